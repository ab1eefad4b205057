"""Records of variables as they are: samples, the mean over cells, and summaries over time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from ...core import dynamics
from ...core.errors import InputError
from ...core.model import Model
from .base import Record, Snapshot, Step
from .cubic import Cubic


def _checked_names(record: str, names: tuple[Any, ...]) -> tuple[str, ...]:
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'{record} takes names, as in {record}("v", "w"); got {names!r}')
    return names


class Trace(Record):
    """Samples of the named variables and outputs, or of all, every `save_every`.

    A plastic network's weights are the variable `weight`.
    """

    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, *names: str) -> None:
        self.names = _checked_names("Trace", names)

    def sample(self, memory: None, now: Snapshot) -> Mapping[str, Array]:
        everything = (*now.model.variables, *dynamics.outputs(now.model, now.t, now.y))
        return {name: now[name] for name in self.names or everything}

    def _dims(self, model: Model) -> Mapping[str, tuple[str, ...]]:
        return {name: slot.dims for name, slot in model._layout().items()}


class MeanField(Record):
    """`mean_field`: the mean over cells of a variable, the first by default, every `save_every`."""

    variable: str | None = eqx.field(default=None, static=True)

    def sample(self, memory: None, now: Snapshot) -> Mapping[str, Array]:
        return {"mean_field": now[self.variable or now.model.variables[0]].mean()}


class _Moments(NamedTuple):
    origin: Array
    """The first value. Integrating the distance from it keeps the variance from cancelling."""
    integral: Array
    squares: Array
    least: Array
    most: Array


class Summary(Record):
    """`v_mean`, `v_std`, `v_min` and `v_max` over time, for each named variable or for all."""

    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, *names: str) -> None:
        self.names = _checked_names("Summary", names)

    def start(self, now: Snapshot) -> tuple[Array, dict[str, _Moments]]:
        moments = {}
        for name in self.names or now.model.variables:
            zero = jnp.zeros(now[name].shape, now.t.dtype)
            moments[name] = _Moments(now[name], zero, zero, now[name], now[name])
        return jnp.zeros_like(now.t), moments

    def update(self, memory: Any, step: Step) -> tuple[Array, dict[str, _Moments]]:
        elapsed, moments = memory
        return elapsed + step.dt, {n: _extended(seen, n, step) for n, seen in moments.items()}

    def finish(self, memory: Any, events: None) -> Mapping[str, Array]:
        elapsed, moments = memory
        results = {}
        for name, seen in moments.items():
            shift = seen.integral / elapsed
            results[f"{name}_mean"] = seen.origin + shift
            results[f"{name}_std"] = jnp.sqrt(jnp.maximum(seen.squares / elapsed - shift**2, 0))
            results[f"{name}_min"], results[f"{name}_max"] = seen.least, seen.most
        return results

    def _dims(self, model: Model) -> Mapping[str, tuple[str, ...]]:
        slots = model._layout().items()
        return {f"{n}_{kind}": s.dims for n, s in slots for kind in ("mean", "std", "min", "max")}

    def _curves(self, now: Snapshot) -> Sequence[Array]:
        return [now[name] for name in self.names or now.model.variables]


def _extended(seen: _Moments, name: str, step: Step) -> _Moments:
    values = [step.before[name], step.after[name]]
    a, b = (value - seen.origin for value in values)
    mean, mean_square = (a + b) / 2, (a * a + b * b) / 2
    if step.adaptive:
        cubic = Cubic.of(step, name)
        mean += (cubic.leaving - cubic.arriving) / 12
        mean_square += (a * cubic.leaving - b * cubic.arriving) / 6
        values.append(cubic.turning_value())
    least, most = seen.least, seen.most
    for value in values:
        least, most = jnp.minimum(least, value), jnp.maximum(most, value)
    integrals = seen.integral + step.dt * mean, seen.squares + step.dt * mean_square
    return _Moments(seen.origin, *integrals, least, most)
