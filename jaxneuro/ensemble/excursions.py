"""Keeping adaptive steps short enough that no level passes through zero and back inside one.

The solver's error says nothing about a threshold that moves, and is zero for a simple field. So
each level is followed by Hermite's cubic, whose Bézier points change sign at least as often as it
does. One probe inside the step tells how far the cubic can be trusted.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..core import dynamics
from ..core.switches import has_slope, is_affine
from .lanes import Lanes, Uniform, per_member
from .plan import Clock, Scheme
from .records.base import Record, Snapshot
from .stepper import Attempt, State, Stepper, during_step, over_rows

_PROBE = 0.3  # Off the middle, where a symmetric misfit has no slope.
_SAFETY = 4
_DIFFERENCE = 1e-3  # As a share of the step, for levels that JAX cannot differentiate.


class Course(NamedTuple):
    """Values, and their changes over a whole step at their present rates."""

    value: Float[Array, "rows members"]
    slope: Float[Array, "rows members"]


class Verdict(NamedTuple):
    too_long: Bool[Array, " members"]
    growth: Float[Array, " members"]
    """By how much the next step may be longer."""


class Watcher:
    """Follows a model's thresholds, and what its records ask for, through a step.

    The rows are the thresholds, then the records' levels, then their curves.
    """

    def __init__(
        self,
        stepper: Stepper,
        lanes: Lanes,
        records: Sequence[Record],
        scheme: Scheme,
        clock: Clock,
    ) -> None:
        self._stepper, self._clock = stepper, clock
        self._records = tuple(records) if scheme.adaptive else ()
        self._course = lanes.map(self._member_course)
        model = eqx.combine(jax.tree.map(lambda x: x[..., 0], lanes.varying), lanes.shared)
        t, y = jnp.zeros_like(clock.t_end), jnp.zeros(dynamics.state_size(model), scheme.dtype)

        def parts(t: Array, y: Array) -> tuple[Array, Array]:
            return _watched(during_step(model, t, t, t, y.dtype), self._records, t, y)

        self._level_count, self._curve_count = (len(part) for part in jax.eval_shape(parts, t, y))
        self.is_needed = self._level_count + self._curve_count > 0
        self._example = lambda *point: jnp.concatenate(parts(*point)), t, y
        self._has_slope = has_slope(*self._example)

    def is_linear(self) -> bool:
        """Whether all that is watched is as smooth as the state itself."""
        return is_affine(*self._example)

    def course(self, state: State, change: Array, t: Array, h: Array, share: float) -> Course:
        """At that share of the step from `t`, where the state is `state`."""
        change = self._stepper.within_bounds(state, change)
        shared = Uniform((jnp.asarray(share, t.dtype), self._records))
        return self._course(state, change, per_member(t), per_member(h), shared)

    def judge(
        self, state: State, attempt: Attempt, t: Array, h: Array, ends: tuple[Array, Array] | None
    ) -> Verdict:
        """`ends` holds the thresholds outside the step, past any jump of a stimulus."""
        stepper, reached = self._stepper, attempt.state
        leaving, arriving = (
            stepper.within_bounds(at, stepper.change(at, t, h, share) if known is None else known)
            for at, share, known in zip((state, reached), (0, 1), attempt.slopes, strict=True)
        )
        inside = _hermite(Course(state.moving, leaving), Course(reached.moving, arriving)).value
        inside = State(stepper.once(stepper.bounded(inside)), state.held)
        probe = self.course(inside, stepper.change(inside, t, h, _PROBE), t, h, _PROBE)
        first, last = self.course(state, leaving, t, h, 0), self.course(reached, arriving, t, h, 1)
        expected = _hermite(first, last)
        doubt = _SAFETY * jnp.maximum(
            jnp.abs(probe.value - expected.value), jnp.abs(probe.slope - expected.slope) / 4
        )
        points = first.value, first.value + first.slope / 3, last.value - last.slope / 3, last.value
        size = jnp.maximum(*(jnp.abs(points[i]) + jnp.abs(points[i + 1]) for i in (0, 2)))

        atol, count = self._clock.atol, self._level_count
        allowed = atol + jnp.concatenate([size[:count], jnp.sqrt(self._clock.rtol) * size[count:]])
        hidden = _may_turn_back([each[:count] for each in points], doubt[:count] - atol)
        flags = [hidden, (doubt > allowed)[count:]]
        if ends is not None:
            levels = ends[0], points[0][: len(ends[0])], points[3][: len(ends[0])], ends[1]
            a, b, c, d = (level < 0 for level in levels)
            flags.append((a != b) & ((b != c) | (c != d)) | (b != c) & (c != d))
        strain = over_rows(jnp.maximum, jnp.where(doubt < jnp.inf, doubt / allowed, 0))
        growth = 0.8 * jax.lax.rsqrt(jnp.sqrt(strain))
        return Verdict(over_rows(jnp.logical_or, jnp.concatenate(flags)), jnp.maximum(growth, 1))

    def _member_course(
        self, model: Any, state: State, change: Array, t: Array, h: Array, shared: Any
    ) -> Course:
        share, records = shared

        def values(now: Array, moving: Array) -> Array:
            y = State(moving, state.held).joined()
            return jnp.concatenate(
                _watched(during_step(model, now, t, t + h, y.dtype), records, now, y)
            )

        differentiate = jax.jvp if self._has_slope else _by_difference
        return Course(*differentiate(values, (t + share * h, state.moving), (h, change)))


def _watched(model: Any, records: Sequence[Record], t: Array, y: Array) -> tuple[Array, Array]:
    now = Snapshot(model, t, y)
    levels = [dynamics.thresholds(model, t, y)] if dynamics.has_reset(model) else []
    levels += [level for record in records for level in record._levels(now)]
    curves = [curve for record in records for curve in record._curves(now)]
    levels, curves = (
        jnp.concatenate([*map(jnp.ravel, part), y[:0]], dtype=y.dtype) for part in (levels, curves)
    )
    return levels, curves


def _by_difference(
    function: Callable[..., Array], point: tuple[Array, ...], direction: tuple[Array, ...]
) -> tuple[Array, Array]:
    behind, here, ahead = (
        function(*(x + shift * dx for x, dx in zip(point, direction, strict=True)))
        for shift in (-_DIFFERENCE, 0, _DIFFERENCE)
    )
    return here, (ahead - behind) / (2 * _DIFFERENCE)


def _hermite(first: Course, last: Course) -> Course:
    """The cubic through a step's ends, at the probe."""
    s, rise = _PROBE, last.value - first.value
    square = 3 * rise - 2 * first.slope - last.slope
    cube = first.slope + last.slope - 2 * rise
    value = first.value + s * (first.slope + s * (square + s * cube))
    return Course(value, first.slope + s * (2 * square + 3 * s * cube))


def _may_turn_back(points: Sequence[Array], doubt: Array) -> Bool[Array, "rows members"]:
    """Whether four Bézier points may change sign twice, if the inner ones are off by `doubt`."""
    start, early, late, end = points
    starts_below, ends_below = start < 0, end < 0
    leaves_early = jnp.where(starts_below, -early, early) < doubt
    comes_late = jnp.where(ends_below, -late, late) < doubt
    return jnp.where(
        starts_below == ends_below, leaves_early | comes_late, leaves_early & comes_late
    )
