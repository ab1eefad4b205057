"""A checked request to simulate: its grid, plan and records, and the results that it will give."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..core import dynamics
from ..core.arguments import checked_seed
from ..core.checks import explaining
from ..core.errors import InputError
from ..core.leaves import normalise
from ..core.model import Model
from ..core.stimulus import at_time
from ..grids.grid import Grid, Tile
from ..grids.job import Field
from ..grids.provenance import describe, model_provenance
from ..grids.ragged import Ragged
from ..programs import Fingerprint, fingerprint, forget_if_changed, has_tracer
from . import noise
from .initial import InitialStates
from .plan import Options, make_plan
from .program import Ending, Machine, Run
from .records.base import Record, Snapshot, Step
from .records.traces import Trace
from .result import FINAL_STATE, Result
from .steps.recorder import empty_buffers


class Simulation:
    """Everything about a run that can be settled, or refused, before any work."""

    def __init__(
        self, grid: Grid, options: Options, *, record: Any, initial: Any, seed: Any, on_cpu: bool
    ) -> None:
        self.grid, self.seed, model = grid, checked_seed(seed), grid.first
        self.state_size = dynamics.state_size(model)
        t_start, steps_before = 0.0, 0
        self._continues = isinstance(initial, Result)
        if self._continues:
            t_start, steps_before, initial = initial.t_end, initial._steps, initial.final_state
        self.initial = InitialStates(initial, grid, allow_nan=self._continues)
        records = _as_records(record)
        has_samples = any(type(r).sample is not Record.sample for r in records)
        if not has_samples and (record is None or options.save_every is not None):
            records, has_samples = (Trace(), *records), True
        self.records = normalise(records)
        self.plan = make_plan(
            model,
            options,
            t_start=t_start,
            steps_before=steps_before,
            sampled=has_samples,
            on_cpu=on_cpu,
        )
        self.digest = grid.digest
        """A hash of what the model and the users' own records compute now."""
        for each in self.records:
            each._check(model, adaptive=self.plan.scheme.adaptive, discard=self.plan.discard)
            if not type(each).__module__.startswith("jaxneuro."):
                found = _record_fingerprint(each, model)
                forget_if_changed((each, model), found)
                self.digest += found.digest
        swept = [name for axis in grid.axes for name in axis.columns]
        self._reserved = {
            *swept,
            *grid.dims,
            *model._coords(),
            FINAL_STATE,
            "status",
            "time",
            "state",
        }

    def run_of(self, members: np.ndarray) -> Run:
        tile = self.grid.tile(members)
        tile = Tile(tile.varying, tile.shared, self.initial.of(members) | tile.initial)
        keys = noise.member_keys(self.seed, *self.grid.places(members))
        return Run(tile, keys, self.records, self.plan.clock, self.plan.scheme)

    def fields(self, tile_size: int) -> dict[str, Field]:
        """The names, dimensions and types of one member's results."""
        with explaining("a record"):
            samples, results = eqx.filter_eval_shape(
                _outline, self.run_of(np.zeros(tile_size, int))
            )
        model = self.grid.first
        fields = {}
        for record, sampled, final in zip(self.records, samples, results, strict=True):
            named = record._dims(model)
            order = {name: place for place, name in enumerate([*model._layout(), *named])}
            listed = [(name, value, True) for name, value in sampled.items()]
            listed += [(name, value, False) for name, value in final.items()]
            for name, value, timed in sorted(
                listed, key=lambda item: order.get(item[0], len(order))
            ):
                if self.public(name) in fields:
                    raise InputError(
                        f"two results are named {name!r}; rename one, or drop a record that repeats"
                    )
                ragged = isinstance(value, Ragged)
                array = value._values if ragged else value
                shape = array.shape[:-1] if timed else array.shape[1:]
                dims = named.get(name) or _default_dims(model, name, shape, ragged)
                if timed:
                    shape, dims = (self.plan.sample_count, *shape), ("time", *dims)
                shape = (*shape[:-1], 0) if ragged else shape
                fields[self.public(name)] = Field(
                    dims, shape, self._holding_nan(array.dtype), ragged
                )
        fields[FINAL_STATE] = Field(("state",), (self.state_size,), self.plan.scheme.dtype)
        fields["status"] = Field((), (), np.dtype(np.int8))
        for dim in set(self.grid.dims) & {dim for field in fields.values() for dim in field.dims}:
            raise InputError(
                f"the swept name {dim!r} is also a dimension of the results; "
                "sweep a function that builds the model from an argument of another name"
            )
        return fields

    def public(self, name: str) -> str:
        """A result's name. It gains an underscore where a coordinate or `status` has it already."""
        return f"{name}_" if name in self._reserved else name

    def _holding_nan(self, dtype: Any) -> np.dtype:
        return np.dtype(dtype if jnp.issubdtype(dtype, jnp.inexact) else jnp.result_type(float))

    def outputs(self, ending: Ending, traces: Mapping[str, Any]) -> dict[str, Any]:
        """A tile's fields, members first, with NaN for the members that failed."""
        arrays = dict(traces) | {FINAL_STATE: ending.y}
        for results in ending.results:
            for name, value in results.items():
                arrays[self.public(name)] = value._values if isinstance(value, Ragged) else value
        failed = ending.status != 0
        traced = has_tracer(ending)
        for name, array in arrays.items():
            array = array.astype(self._holding_nan(array.dtype), copy=False)
            if traced or failed.any():
                flags = failed.reshape(-1, *[1] * (array.ndim - 1))
                array = (jnp if traced else np).where(flags, np.nan, array)
            arrays[name] = array
        return arrays | {"status": ending.status}

    def coords(self) -> dict[str, Any]:
        coords = dict(self.grid.first._coords())
        for record in self.records:
            coords |= record._coords(self.grid.first)
        if self.plan.sample_count:
            coords["time"] = (("time",), self.plan.sample_times())
        return coords

    def provenance(self) -> dict[str, Any]:
        settings = model_provenance(self.grid) | self.plan.describe()
        if self.plan.scheme.noises:
            settings["seed"] = str(self.seed)  # Not every file format has 64-bit integers.
        if self.initial.parts:
            settings["initial"] = describe(self.initial.parts)
        kinds = [type(record).__name__ for record in self.records]
        settings["records"] = json.dumps(
            [{kind: json.loads(describe(r))} for kind, r in zip(kinds, self.records, strict=True)]
        )
        return settings

    def fingerprint(self) -> dict[str, str]:
        model = self.grid.first
        return self.grid.fingerprint() | {
            "solver": eqx.tree_pformat(self.plan.scheme.solver, short_arrays=False),
            "earlier steps": str(self.plan.clock.steps_before),
            "records": ",".join(_record_fingerprint(each, model).digest for each in self.records),
        }


def _record_fingerprint(record: Record, model: Model) -> Fingerprint:
    def exercise(record: Record, model: Any, t: Any, y: Any) -> Any:
        now, fired = Snapshot(at_time(model, t), t, y), None
        if dynamics.has_reset(model):
            fired = dynamics.thresholds(now.model, t, y) > 0
            fired = now.model._spikes(t, y, fired) if model._defines("_spikes") else fired
        step = Step(now, now, t, fired, False)
        memory = jax.tree.map(jnp.asarray, record.begin(record.start(now), now))
        event = record.detect(memory, step)
        events = event and jax.tree.map(lambda v: jnp.zeros((*jnp.shape(event[0]), 4)), event[1])
        results = dict(record.sample(memory, now)), dict(record.finish(memory, events))
        return record.update(memory, step), event, results

    with explaining(type(record).__name__):
        y = np.zeros(dynamics.state_size(model))
        return fingerprint(exercise, record, model, np.zeros(()), y)


@eqx.filter_jit
def _outline(run: Run) -> Any:
    machine = Machine(run)
    carry = machine.start()
    events = tuple(None if b is None else b.values for b in empty_buffers(carry.notes, 64))
    return machine.arrive(carry, jnp.int8(0))[1], machine.finish(carry, events).results


def _default_dims(model: Any, name: str, shape: tuple[int, ...], ragged: bool) -> tuple[str, ...]:
    lists = shape[:-1] if ragged else shape
    cells = [slot.shape for slot in model._layout().values() if slot.dims == ("cell",)]
    dims = ("cell",) if lists in cells else tuple(f"{name}_axis{i}" for i in range(len(lists)))
    return (*dims, f"{name}_event") if ragged else dims


def _as_records(record: Any) -> tuple[Record, ...]:
    if record is None:
        return ()
    listed = (
        list(record) if isinstance(record, Sequence) and not isinstance(record, str) else [record]
    )
    names = [item for item in listed if isinstance(item, str)]
    records = [item for item in listed if not isinstance(item, str)]
    for item in records:
        if isinstance(item, type) and issubclass(item, Record):
            raise InputError(f"record got the class {item.__name__}; write {item.__name__}()")
        if not isinstance(item, Record):
            raise InputError(f"record takes variable names and jaxneuro.records; got {item!r}")
    return (*([Trace(*names)] if names else []), *records)
