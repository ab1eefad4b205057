"""Keeping adaptive steps short enough that no level passes through zero and back inside one.

The solver's error says nothing about a threshold that moves, and is zero for a simple field. So
each level is followed by Hermite's cubic, whose Bézier points change sign at least as often as it
does. One probe inside the step tells how far the cubic can be trusted.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core import dynamics
from ...core.model import Model
from ...core.stimulus import stimuli
from ...programs import has_slope, is_affine
from ...stepping.bounds import bounded, within_bounds
from ...stepping.solvers import inner_node
from ..plan import Clock, Scheme
from ..records.base import Record, Snapshot
from .lanes import Lanes, Uniform
from .motion import Attempt, State, Stepper, at_instant, during_step

Shared = tuple[Sequence[Record], Array, Array]
"""The records, and the relative and absolute tolerances."""

_SAFETY = 4
_DIFFERENCE = 1e-3  # As a share of the step, for levels that JAX cannot differentiate.


class Course(NamedTuple):
    """Values, and their changes over a whole step at their present rates."""

    value: Array
    slope: Array


class Watcher:
    """Follows a model's thresholds, and what its records ask for, through a step.

    The values watched are the thresholds, then the records' levels, then their curves.
    """

    def __init__(
        self,
        stepper: Stepper,
        lanes: Lanes,
        records: Sequence[Record],
        scheme: Scheme,
        clock: Clock,
    ) -> None:
        self._stepper, self._probe = stepper, inner_node(scheme.solver)
        self._records = tuple(records) if scheme.adaptive else ()
        self._shared = Uniform((self._records, clock.rtol, clock.atol))
        self._slopes, self._growth = lanes.map(self._member_slopes), lanes.map(self._member_growth)
        model = lanes.first_model()
        t, y = jnp.zeros_like(clock.t_end), jnp.zeros(dynamics.state_size(model), scheme.dtype)

        def parts(t: Array, y: Array) -> tuple[Array, Array]:
            return _watched(at_instant(model, t, y.dtype), self._records, t, y)

        self._level_count, curve_count = (len(part) for part in jax.eval_shape(parts, t, y))
        self.is_needed = self._level_count + curve_count > 0
        self._example = lambda *point: jnp.concatenate(parts(*point)), t, y
        self._has_slope = has_slope(*self._example)

    def is_linear(self) -> bool:
        """Whether all that is watched is as smooth as the state itself."""
        return is_affine(*self._example)

    def slopes(self, state: State, change: Array, t: Array, h: Array) -> Array:
        """The watched values' changes in a step from `t`, were the state to go on by `change`."""
        return self._slopes(state, change, t, h, self._shared)

    def growth(
        self, state: State, attempt: Attempt, t: Array, h: Array, ends: tuple[Array, Array] | None
    ) -> Float[Array, " members"]:
        """By how much the next step may be longer; under 1 if this one is too long.

        `ends` holds the thresholds outside the step, past any jump of a stimulus.
        """
        reached, (leaving, inner, arriving) = attempt.state, attempt.slopes
        change = self._stepper.change
        leaving = change(state, t, h, 0) if leaving is None else leaving
        arriving = change(reached, t, h, 1) if arriving is None else arriving
        if inner is None:
            course = Course(state.moving, leaving), Course(reached.moving, arriving)
            inner = change(
                State(_hermite(*course, self._probe).value, state.held), t, h, self._probe
            )
        slopes = leaving, inner, arriving
        return self._growth((state, reached), slopes, t, h, ends, self._shared)

    def _member_growth(
        self,
        model: Model,
        states: tuple[State, State],
        slopes: tuple[Array, Array, Array],
        t: Array,
        h: Array,
        ends: tuple[Array, Array] | None,
        shared: Shared,
    ) -> Float[Array, ""]:
        (before, after), (records, rtol, atol), count = states, shared, self._level_count
        start = Course(before.moving, within_bounds(model, before.moving, slopes[0]))
        end = Course(after.moving, within_bounds(model, after.moving, slopes[2]))
        inside = bounded(model, _hermite(start, end, self._probe).value)
        middle = Course(inside, within_bounds(model, inside, slopes[1]))
        first, probe, last = (
            self._course(model, course, before.held, (t, h, share), records)
            for course, share in ((start, 0), (middle, self._probe), (end, 1))
        )
        expected = _hermite(first, last, self._probe)
        doubt = _SAFETY * jnp.abs(probe.value - expected.value)
        doubt += _SAFETY / 4 * jnp.abs(probe.slope - expected.slope)
        points = first.value, first.value + first.slope / 3, last.value - last.slope / 3, last.value
        size = sum(map(jnp.abs, points[1:]), jnp.abs(points[0])) / 2
        allowed = atol + jnp.concatenate([size[:count], jnp.sqrt(rtol) * size[count:]])

        too_long = _may_turn_back([each[:count] for each in points], doubt[:count] - atol).any()
        too_long |= (doubt > allowed)[count:].any()
        if ends is not None and stimuli(model):
            levels = ends[0], first.value[: len(ends[0])], last.value[: len(ends[0])], ends[1]
            a, b, c, d = (level < 0 for level in levels)
            too_long |= ((a != b) & ((b != c) | (c != d)) | (b != c) & (c != d)).any()
        strain = (jnp.where(doubt < jnp.inf, doubt, 0) / allowed).max().astype(jnp.float32)
        growth = 0.8 / jnp.sqrt(jnp.sqrt(strain))
        return jnp.where(too_long, 0.5, jnp.where(growth > 1, growth, 1))

    def _member_slopes(
        self, model: Model, state: State, change: Array, t: Array, h: Array, shared: Shared
    ) -> Array:
        course = Course(state.moving, within_bounds(model, state.moving, change))
        return self._course(model, course, state.held, (t, h, 0), shared[0]).slope

    def _course(
        self,
        model: Model,
        moving: Course,
        held: Array,
        when: tuple[Array, Array, float],
        records: Sequence[Record],
    ) -> Course:
        """`when` is a step's start, its length, and a share of it."""
        t, h, share = when

        def values(now: Array, moved: Array) -> Array:
            y = State(moved, held).joined()
            current = during_step(model, now, t, t + h, y.dtype)
            return jnp.concatenate(_watched(current, records, now, y))

        differentiate = jax.jvp if self._has_slope else _by_difference
        return Course(*differentiate(values, (t + share * h, moving.value), (h, moving.slope)))


def _watched(model: Model, records: Sequence[Record], t: Array, y: Array) -> tuple[Array, Array]:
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


def _hermite(first: Course, last: Course, s: float) -> Course:
    """The cubic through a step's ends, at the share `s` of it."""
    rise = last.value - first.value
    square = 3 * rise - 2 * first.slope - last.slope
    cube = first.slope + last.slope - 2 * rise
    value = first.value + s * (first.slope + s * (square + s * cube))
    return Course(value, first.slope + s * (2 * square + 3 * s * cube))


def _may_turn_back(points: Sequence[Array], doubt: Array) -> Bool[Array, " levels"]:
    """Whether four Bézier points may change sign twice, if the inner ones are off by `doubt`."""
    start, early, late, end = points
    starts_below, ends_below = start < 0, end < 0
    leaves_early = jnp.where(starts_below, -early, early) < doubt
    comes_late = jnp.where(ends_below, -late, late) < doubt
    return jnp.where(
        starts_below == ends_below, leaves_early | comes_late, leaves_early & comes_late
    )
