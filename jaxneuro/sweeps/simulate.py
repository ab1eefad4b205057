"""`simulate`: one model, or a grid of them, through time."""

import warnings
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from ..core.arguments import Seed, whole_number
from ..core.errors import InputError, JaxneuroWarning
from ..core.states import GivenState
from ..core.status import report
from ..core.types import PathLike
from ..ensemble.caveats import caveats
from ..ensemble.engines.choice import Engine, checked_engine, choose
from ..ensemble.job import SimulationJob
from ..ensemble.options import Options
from ..ensemble.result import Result
from ..ensemble.simulation import Simulation, Wanted
from ..ensemble.traced import Place, run_whole
from ..grids.axes import Over
from ..grids.building import ModelSource
from ..grids.dataset import Labels
from ..grids.grid import Grid
from ..grids.job import Field
from ..programs import is_traced
from ..stepping.solvers.runge_kutta import Solver
from .executors.execute import Execution
from .executors.machine import Devices, find_devices, matmul_precision, usable_cores

if TYPE_CHECKING:
    from distributed import Client


def simulate(
    model: ModelSource,
    t_end: float | None = None,
    *,
    dt: float | None = None,
    method: str | Solver | None = None,
    over: Over | None = None,
    trials: int | None = None,
    seed: Seed = 0,
    initial: GivenState | Result | None = None,
    discard: float | None = None,
    save_every: float | None = None,
    record: Wanted | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    dtype: DTypeLike | None = None,
    locate_resets: bool = True,
    max_events: int = 1024,
    progress: bool = False,
    store: PathLike | None = None,
    executor: "Client | None" = None,
    device: Devices | None = None,
    engine: Engine = "auto",
    cellwise: bool | None = None,
    bridge: bool = True,
    max_history: int | None = None,
    max_in_flight: int | None = None,
) -> Result:
    r"""Integrate a model, once or for every member of a grid. It works under `jit`, `vmap`, `grad`.

    All times are in the model's own unit. What is not given comes from its `run_defaults`, if any.

    Args:
        model: A `Model`, or a function that builds one from the names in `over`.
        t_end: When the run ends. It starts at 0, or where the result given as `initial` ended.
        dt: The fixed step. Without it, each member chooses its own steps.
        method: `"euler"`, `"heun"`, `"rk4"`, `"bosh3"`, `"tsit5"`, `"dopri5"`, `"dopri8"`,
            `"rodas5"` for stiff models, `"implicit_euler"`, `"kvaerno3"`, `"kvaerno5"`, or a
            diffrax solver. The default is `"tsit5"` without `dt` and `"rk4"` with it; with noise it
            is `"euler"` for Itô and `"heun"` for Stratonovich. Every method keeps the model's
            calculus.
        over: Values by parameter name, as a Cartesian product; see also `zipped`. The names
            `"initial"` and `"initial.v"` sweep the starting state.
        trials: Noise realizations for each grid point, along a dimension `trial`.
        seed: With a member's place in the grid, it decides that member's noise.
        initial: A starting state, one for each member, a dict of variables, or a `Result`.
        discard: How long a transient to leave out of every record, to the nearest step.
        save_every: The time between samples: by default each fixed step, or 1/1000 of the run.
        record: Variable names and `records`. By default, a trace of every variable.
        rtol: Relative tolerance of adaptive and implicit steps: 1e-8, or 1e-5 in float32.
        atol: Absolute tolerance: 1e-10, or 1e-6 in float32.
        max_step: The longest adaptive step. Give it if the drift or a threshold has a narrow bump
            that a step could jump over; a `Stimulus` needs none.
        dtype: `"float64"` or `"float32"`. Time stays in float64.
        locate_resets: Whether to find the time of each reset and of each delayed arrival inside
            its step. `False` leaves them to the step's end, which is first-order accurate and
            much cheaper in large networks.
        max_events: The room in each list of events when the call is traced. A plain call needs
            no limit.
        progress: Whether to show a progress bar, once the run has taken a second.
        store: A Zarr folder that receives chunks as they finish. The same call again resumes.
        executor: A Dask `Client` to run on.
        device: A JAX device, a list of them or a platform's name. By default, every local device.
        engine: `"kernel"` compiles the whole time loop, and `"xla"` is plain JAX. `"auto"` takes
            the kernel if it has every operation of the model. Derivatives are always XLA's.
        cellwise: Whether a network whose spikes are delayed, or drive a `SummedSynapse`, locates
            them by interpolating each cell's step, and not by ending all cells' step. That is of
            second order, and kicks wait for the step's end. By default it does above 256 cells.
        bridge: Whether a noisy path also fires where it touches its threshold inside a step.
        max_history: How many steps a drift with delays keeps. By default, enough for a fixed
            step, and about 4,096 adaptive ones.
        max_in_flight: How many delayed spikes a network's queue holds for each cell, on average.
            By default 8, and up to 64 in a small network.

    Returns:
        The recorded results by name, and each member's `status`. A member that failed has NaN.

    Raises:
        ComputationError: A run without `over` and `trials` failed. A grid warns instead.

    Examples:
        This cell turns on the unit circle at one radian per unit of time.

        >>> run = jn.simulate(models.StuartLandau(), np.pi, initial=[1.0, 0.0])
        >>> print(run["x"].shape, f"{run['x'][-1]:.6f}")
        (1001,) -1.000000

        A leaky cell fires every $\ln(I / (I - 1))$, if its current $I$ is over 1.

        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> run = jn.simulate(cell, 10, dt=0.01, over=over, record=records.Rate())
        >>> np.round(run["mean_interval"].tolist(), 4).tolist()
        [nan, 0.6931]
    """
    engine = checked_engine(engine)
    execution = Execution(store=store, executor=executor, device=device, progress=progress)
    grid = Grid(model, over, trials)
    stepping = t_end, dt, method, discard, save_every, rtol, atol, max_step, dtype
    options = Options(*stepping, locate_resets, cellwise, bridge, max_history, max_in_flight)
    simulation = Simulation(grid, options, record=record, initial=initial, seed=seed)
    if is_traced(simulation.first_run):
        if store is not None or executor is not None:
            raise InputError("store and executor are for a plain call, not one under jit or vmap")
        fields, arrays = _traced(simulation, max_events, engine)
        labels = Labels.of(grid, fields, simulation.coords(), {}, simulation.spans())
    else:
        job = SimulationJob(simulation, execution.capacity, engine, execution.device)
        labels = Labels.of(grid, job.fields, job.coords, job.provenance(), simulation.spans())
        arrays = execution.run(job, labels)
        for caveat in caveats(simulation, arrays):
            warnings.warn(f"simulate: {caveat}", JaxneuroWarning, stacklevel=2)
        # What is too large to load stays in the store.
        home = None if device is None else execution.device
        arrays = {
            n: jax.device_put(a, home) if isinstance(a, np.ndarray) else a
            for n, a in arrays.items()
        }
    clock = simulation.plan.clock
    result = Result(arrays, labels, float(clock.t_end), int(clock.steps_before + clock.steps))
    report(result.status, "simulate")
    return result


def _traced(
    simulation: Simulation, max_events: int, engine: Engine
) -> tuple[dict[str, Field], dict[str, jax.Array]]:
    max_events = whole_number("max_events", max_events)
    grid = simulation.grid
    fields, run = simulation.fields(), simulation.run_of(np.arange(grid.size))
    [device, *_], plan = find_devices(None), simulation.plan
    # The traced program is the same on every platform, and so is its digest.
    kernel_on = ("cpu",) * (choose(engine, run, plan, "cpu", grid.size, device).engine == "kernel")
    if kernel_on and device.platform != "cpu":
        on_device = choose(engine, run, plan, device.platform, grid.size, device)
        kernel_on += ("cuda",) * (on_device.engine == "kernel")
    place = Place(kernel_on, usable_cores(), matmul_precision(device.platform))
    ending, samples = run_whole(run, plan, max_events, place)
    traces = {simulation.public(name): rows for each in samples for name, rows in each.items()}
    arrays = simulation.outputs(ending, traces)
    return fields, {n: jnp.reshape(a, grid.shape + a.shape[1:]) for n, a in arrays.items()}
