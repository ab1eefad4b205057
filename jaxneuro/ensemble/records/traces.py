"""Records of variables as they are: samples, the mean over cells, and summaries over time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from ...core.dynamics import Dynamics
from ...core.errors import InputError
from .base import Record, Snapshot, Step
from .cubic import cubic_of, step_means
from .turns import refuse_circle


def _checked_names(record: str, names: tuple[str, ...]) -> tuple[str, ...]:
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'{record} takes names, as in {record}("v", "w"); got {names!r}')
    return names


def _dims_of(dynamics: Dynamics, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Of every variable, and of the groups' parts among the names."""
    slots = {name: dynamics.layout.find(name) for name in (*dynamics.layout, *names)}
    return {name: slot.dims for name, slot in slots.items() if slot is not None}


class Trace(Record):
    """Samples of the named variables and outputs, or of all, every `save_every`.

    A plastic network's weights are the variable `weight`. A variable on a circle is not wrapped.

    Args:
        *names: What to keep. In `record=`, a name alone stands for its trace.

    Examples:
        >>> run = jn.simulate(models.LIF(current=1.0), 2, save_every=1, record=records.Trace("v"))
        >>> run.t.tolist(), np.round(run["v"].tolist(), 4).tolist()  # 1 - exp(-t)
        ([0.0, 1.0, 2.0], [0.0, 0.6321, 0.8647])
    """

    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, *names: str) -> None:
        self.names = _checked_names("Trace", names)

    def sample(self, memory: None, now: Snapshot) -> Mapping[str, Array]:
        everything = (*now._dynamics.variables, *now._dynamics.outputs(now.t, now.y))
        return {name: now[name] for name in self.names or everything}

    def _dims(self, dynamics: Dynamics) -> Mapping[str, tuple[str, ...]]:
        return _dims_of(dynamics, self.names)


class MeanField(Record):
    """`mean_field`: the mean over cells of a variable, the first by default, every `save_every`.

    Args:
        variable: What to average. The result has its unit.

    Examples:
        Two uncoupled cells on the unit circle, a quarter of a turn apart.

        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(0.0), models.pair())
        >>> apart = {"x": [1.0, 0.0], "y": [0.0, 1.0]}
        >>> run = jn.simulate(pair, np.pi, initial=apart, record=records.MeanField("x"))
        >>> print(f"{run['mean_field'][0]:.4f} {run['mean_field'][-1]:.4f}")
        0.5000 -0.5000
    """

    variable: str | None = eqx.field(default=None, static=True)

    def sample(self, memory: None, now: Snapshot) -> Mapping[str, Array]:
        name = self.variable or now._dynamics.variables[0]
        refuse_circle(now._dynamics, name, "MeanField")
        return {"mean_field": now[name].mean()}


class _Moments(NamedTuple):
    origin: Array
    """The first value. Integrating the distance from it keeps the variance from cancelling."""
    integral: Array
    squares: Array
    least: Array
    most: Array


_Totals = tuple[Array, dict[str, _Moments]]
"""The time that has passed, and each variable's moments."""


class Summary(Record):
    r"""`v_mean`, `v_std`, `v_min` and `v_max` over time, for each named variable or for all.

    $$
    \bar v = \frac{1}{T} \int v\,dt, \qquad \sigma_v^2 = \frac{1}{T} \int (v - \bar v)^2\,dt
    $$

    The integrals run over every step after `discard`, a time $T$. Each has the variable's unit.

    Args:
        *names: Variables and outputs.

    Examples:
        A cosine has a standard deviation of $1 / \sqrt{2}$.

        >>> cell = models.StuartLandau()
        >>> run = jn.simulate(cell, 2 * np.pi, initial=[1, 0], record=records.Summary("x"))
        >>> print(f"{run['x_std']:.4f} {run['x_min']:.4f} {run['x_max']:.4f}")
        0.7071 -1.0000 1.0000
    """

    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, *names: str) -> None:
        self.names = _checked_names("Summary", names)

    def start(self, now: Snapshot) -> _Totals:
        moments = {}
        for name in self.names or now._dynamics.variables:
            zero = jnp.zeros(now[name].shape, now.t.dtype)
            moments[name] = _Moments(now[name], zero, zero, now[name], now[name])
        return jnp.zeros_like(now.t), moments

    def update(self, memory: _Totals, step: Step) -> _Totals:
        elapsed, moments = memory
        return elapsed + step.dt, {n: _extended(seen, n, step) for n, seen in moments.items()}

    def finish(self, memory: _Totals, events: None) -> Mapping[str, Array]:
        elapsed, moments = memory
        results = {}
        for name, seen in moments.items():
            shift = seen.integral / elapsed
            results[f"{name}_mean"] = seen.origin + shift
            results[f"{name}_std"] = jnp.sqrt(jnp.maximum(seen.squares / elapsed - shift**2, 0))
            results[f"{name}_min"], results[f"{name}_max"] = seen.least, seen.most
        return results

    def _dims(self, dynamics: Dynamics) -> Mapping[str, tuple[str, ...]]:
        named = _dims_of(dynamics, self.names).items()
        return {f"{n}_{kind}": dims for n, dims in named for kind in ("mean", "std", "min", "max")}

    def _curves(self, now: Snapshot) -> Sequence[Array]:
        return [now[name] for name in self.names or now._dynamics.variables]


def _extended(seen: _Moments, name: str, step: Step) -> _Moments:
    values = [step.before[name], step.after[name]]
    ends, slopes = [value - seen.origin for value in values], None
    if step.adaptive:
        cubic = cubic_of(step, name)
        slopes = cubic.first.slope, cubic.last.slope
        values.append(cubic.turning_value())
    mean, mean_square = step_means(ends, slopes)
    least, most = seen.least, seen.most
    for value in values:
        least, most = jnp.minimum(least, value), jnp.maximum(most, value)
    integrals = seen.integral + step.dt * mean, seen.squares + step.dt * mean_square
    return _Moments(seen.origin, *integrals, least, most)
