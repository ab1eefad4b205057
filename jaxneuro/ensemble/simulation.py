"""A checked request to simulate: its grid, plan and records, and the results that it will give."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.abilities import LooksBack
from ..core.arguments import Seed, checked_seed
from ..core.dynamics import Dynamics
from ..core.errors import InputError
from ..core.explaining import explaining
from ..core.leaves import normalise
from ..core.states import GivenState
from ..core.types import Attrs, Coords, NumericArray, Span
from ..grids.grid import Grid
from ..grids.job import Field
from ..grids.provenance import describe, model_provenance
from ..grids.ragged import Ragged
from ..programs import has_tracer
from . import noise
from .buffers import Lags
from .digests import record_digest, step_digest, users_records_digest
from .engines.member import opened
from .initial import InitialStates
from .options import Options
from .planning import make_plan
from .program import Ending, Run, with_stimuli_prepared
from .records.base import Record
from .records.spikes import Spikes
from .records.traces import Trace
from .result import FINAL_STATE, Result

Wanted = str | Record | Sequence[str | Record]
"""What `record=` takes."""


class Simulation:
    """Everything about a run that can be settled, or refused, before any work."""

    def __init__(
        self,
        grid: Grid,
        options: Options,
        *,
        record: Wanted | None,
        initial: GivenState | Result | None,
        seed: Seed,
    ) -> None:
        self.grid, self.seed, dynamics = grid, checked_seed(seed), grid.first
        self.state_size = dynamics.size
        t_start, steps_before = 0.0, 0
        continues = isinstance(initial, Result)
        if isinstance(initial, Result):
            if dynamics.has(LooksBack) or dynamics.description.delays_spikes:
                raise InputError(
                    "a result holds neither the history nor the spikes on their way, so a run with "
                    "delays cannot go on from it; run to the end at once, or start afresh with "
                    "initial=result.final_state"
                )
            t_start, steps_before, initial = initial.t_end, initial._steps, initial.final_state
        self.initial = InitialStates(initial, grid, allow_nan=continues)
        records = _as_records(record)
        has_samples = any(type(r).sample is not Record.sample for r in records)
        if not has_samples and (record is None or options.save_every is not None):
            records, has_samples = (Trace(), *records), True
        self.records = normalise(records)
        self.plan = make_plan(
            dynamics,
            options,
            Lags.of(grid),
            t_start=t_start,
            steps_before=steps_before,
            sampled=has_samples,
        )
        recorded = t_start + self.plan.discard, float(self.plan.clock.t_end)
        self.records = tuple(each._for_run(*recorded) for each in self.records)
        for each in self.records:
            each._check(dynamics, adaptive=self.plan.scheme.adaptive, discard=self.plan.discard)
        self._trace_users_code()
        swept = [name for axis in grid.axes for name in axis.columns]
        self._reserved = {
            *swept,
            *grid.dims,
            *dynamics.coords,
            FINAL_STATE,
            "status",
            "time",
            "state",
        }

    def __setstate__(self, state: dict[str, object]) -> None:
        # A worker traces for itself, so that its digests are of what it will run.
        vars(self).update(state)
        self._trace_users_code()

    def _trace_users_code(self) -> None:
        self._records_digest = users_records_digest(self.records, self.grid.first)
        self._step_digest = ""  # The run that it is taken from has none yet.
        self._step_digest = step_digest(self.plan, self.records, self.run_of)
        self.first_run = self.run_of(np.zeros(1, int))
        """Of one member, for questions whose answer is the same for all."""

    def run_of(self, members: np.ndarray) -> Run:
        tile = self.grid.tile(members)
        tile = dataclasses.replace(tile, initial=self.initial.of(members) | tile.initial)
        points, trials = self.grid.places(members)
        keys = noise.member_keys(self.seed, points, trials)
        if self.plan.scheme.shares_trials:
            shared = noise.member_keys(self.seed, points, np.full(len(points), noise.EVERY_TRIAL))
            keys = cast(Array, (jnp if has_tracer(keys) else np).hstack([keys, shared]))
        digest = self._records_digest + self._step_digest
        return Run(tile, keys, self.records, self.plan.clock, self.plan.scheme, digest)

    def fields(self) -> dict[str, Field]:
        """The names, dimensions and types of one member's results."""
        with explaining("a record"):
            run = with_stimuli_prepared(self.first_run, shapes_only=True)
            samples, results = opened(run).programs.outline
        dynamics = self.grid.first
        fields = {}
        for record, sampled, final in zip(self.records, samples, results, strict=True):
            named = record._dims(dynamics)
            order = {name: place for place, name in enumerate([*dynamics.layout, *named])}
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
                shape = array.shape
                dims = named.get(name) or _default_dims(dynamics, name, shape, ragged)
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

    def _holding_nan(self, dtype: np.dtype) -> np.dtype:
        return np.dtype(dtype if jnp.issubdtype(dtype, jnp.inexact) else jnp.result_type(float))

    def outputs(
        self, ending: Ending, traces: Mapping[str, NumericArray]
    ) -> dict[str, NumericArray]:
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

    def coords(self) -> Coords:
        coords = dict(self.grid.first.coords)
        for record in self.records:
            coords |= record._coords(self.grid.first)
        if self.plan.sample_count:
            coords["time"] = (("time",), self.plan.sample_times())
        return coords

    def spans(self) -> dict[str, Span]:
        """When the results that are spike trains were recorded."""
        names = [self.public(each.name) for each in self.records if isinstance(each, Spikes)]
        return dict.fromkeys(names, self.plan.recorded_span())

    def provenance(self) -> Attrs:
        settings = {**model_provenance(self.grid), **self.plan.describe()}
        if self.plan.scheme.noises or self.plan.scheme.jumps or self.plan.scheme.key_draws:
            settings["seed"] = str(self.seed)  # Not every file format has 64-bit integers.
        if self.initial.parts:
            settings["initial"] = describe(self.initial.parts)
        kinds = [type(record).__name__ for record in self.records]
        settings["records"] = json.dumps(
            [{kind: json.loads(describe(r))} for kind, r in zip(kinds, self.records, strict=True)]
        )
        return settings

    def fingerprint(self) -> dict[str, str]:
        dynamics = self.grid.first
        return self.grid.fingerprint() | {
            "solver": eqx.tree_pformat(self.plan.scheme.solver, short_arrays=False),
            "earlier steps": str(self.plan.clock.steps_before),
            "records": ",".join(record_digest(each, dynamics) for each in self.records),
            "code of the solver or a record": self._step_digest,
        }


def _default_dims(
    dynamics: Dynamics, name: str, shape: tuple[int, ...], ragged: bool
) -> tuple[str, ...]:
    lists = shape[:-1] if ragged else shape
    cells = [slot.shape for slot in dynamics.layout.values() if slot.dims == ("cell",)]
    dims = ("cell",) if lists in cells else tuple(f"{name}_axis{i}" for i in range(len(lists)))
    return (*dims, f"{name}_event") if ragged else dims


def _as_records(record: Wanted | None) -> tuple[Record, ...]:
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
