"""A simulation as a job: tiles of members, each run by the engine that was chosen."""

import math
from collections.abc import Callable

import numpy as np

from ..core.errors import ComputationError
from ..core.types import Attrs, Coords
from ..grids.job import Capacity, power_of_two
from ..grids.provenance import job_fingerprint
from ..programs import Device, is_gpu
from .engines.by_kernel import run_by_kernel
from .engines.by_xla import ByXla
from .engines.choice import Engine, choose, gpu_fault
from .engines.member import opened
from .program import with_stimuli_prepared
from .simulation import Simulation

# State values in a tile. For XLA, the stages of a step should stay in the second-level cache.
_CPU_TILE_VALUES, _CPU_TILE_MEMBERS = 8192, 1024
_LEAST_TILE_VALUES = 24
_GPU_TILE_VALUES = 2**21
_TILE_KEPT_BYTES = 2**27
_WIDE_STATE = 2**16
# XLA does not vectorise across fewer members than this.
_FEWEST_LANES = 32
_STATE_COPIES = 64  # A solver's stages, the records' memories and the buffers of events.


class SimulationJob:
    """Implements `grids.job.Job`."""

    name = "simulate"

    def __init__(
        self, simulation: Simulation, capacity: Capacity, engine: Engine, device: Device | None
    ) -> None:
        """`device` is one that the job will run on, if that is on this machine."""
        self.simulation, self.grid, plan = simulation, simulation.grid, simulation.plan
        self.fields = simulation.fields()
        first = simulation.first_run
        self._choice = choose(engine, first, plan, capacity.platform, self.grid.size, device)
        self.tile_size = _tile_size(simulation, capacity, self._choice.engine == "kernel")
        sampled = [field for field in self.fields.values() if field.dims[:1] == ("time",)]
        sample_size = sum(math.prod(field.shape[1:]) for field in sampled)
        self.working_bytes = _STATE_COPIES * simulation.state_size * 8 + 4 * _kept_bytes(simulation)
        if self._choice.engine == "kernel" and not capacity.on_cpu:
            self.working_bytes += 8 * sample_size * plan.sample_count
        is_wide = self.grid.size == 1 and simulation.state_size > _WIDE_STATE
        self._by_xla = ByXla(plan, sample_size, is_wide=is_wide)

    @property
    def coords(self) -> Coords:
        return self.simulation.coords()

    def provenance(self) -> Attrs:
        engine, reason = self._choice
        return {**self.simulation.provenance(), "engine": engine, "engine_reason": reason}

    def fingerprint(self) -> dict[str, str]:
        return job_fingerprint(self.simulation.fingerprint())

    def run(
        self, members: np.ndarray, device: Device, tick: Callable[[float], None]
    ) -> dict[str, np.ndarray]:
        simulation = self.simulation
        run = simulation.run_of(members)
        if self._choice.engine == "xla":
            ending, samples = self._by_xla.run(run, device, tick)
        else:
            if is_gpu(device.platform):  # A worker's GPU has not been tried yet.
                parts = opened(with_stimuli_prepared(run, shapes_only=True))
                if fault := gpu_fault(parts, run, simulation.plan, device):
                    raise ComputationError(f"{fault}; give engine='xla'")
            wanted = int(np.argmax(members)) + 1  # A short tile repeats its last member.
            ending, samples = run_by_kernel(run, simulation.plan, device, tick, wanted=wanted)
        traces = {simulation.public(name): rows for name, rows in samples.items()}
        return {name: np.asarray(x) for name, x in simulation.outputs(ending, traces).items()}


def _kept_bytes(simulation: Simulation) -> int:
    """Of one member's history and queues."""
    scheme, cells = simulation.plan.scheme, simulation.grid.first.layout.cells
    return 8 * scheme.history * (scheme.history_width + 2) + 48 * scheme.mail * cells


def _tile_size(simulation: Simulation, capacity: Capacity, by_kernel: bool) -> int:
    most = power_of_two(max(1, _TILE_KEPT_BYTES // max(1, _kept_bytes(simulation))))
    return min(most, _fastest_tile_size(simulation, capacity, by_kernel))


def _fastest_tile_size(simulation: Simulation, capacity: Capacity, by_kernel: bool) -> int:
    members, size = simulation.grid.size, simulation.state_size
    if not capacity.on_cpu:
        return capacity.tile_size(members, power_of_two(_GPU_TILE_VALUES // size))
    moving = max(1, size - simulation.plan.scheme.held)
    # Members that take equally long need no small tiles to even them out.
    is_even = by_kernel and simulation.plan.scheme.lockstep and capacity.rounds == 1
    fitting = power_of_two(
        min(_CPU_TILE_VALUES // moving, _CPU_TILE_VALUES if is_even else _CPU_TILE_MEMBERS)
    )
    if 2 * fitting < _FEWEST_LANES:
        return 1  # A network's cells fill the lanes.
    size = capacity.tile_size(members, max(fitting, _FEWEST_LANES))
    if by_kernel and size == members:  # The kernel is as quick with a few lanes as with many.
        return min(size, max(-(-members // capacity.workers), _LEAST_TILE_VALUES // moving, 1))
    return size
