"""Following a tile's thresholds, and what its records ask for, through an adaptive step."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.dynamics import Dynamics
from ...numerics.cubic import Course, Cubic
from ...programs import has_slope, is_affine
from ...stepping.bounds import bounded, within_bounds
from ...stepping.excursions import TOO_LONG, allowed_growth, doubt_at
from ...stepping.solvers.runge_kutta import inner_node
from ..plan import Clock, Scheme
from ..records.base import Record, Snapshot
from .lanes import Lanes, Uniform
from .motion import Attempt, Motion
from .state import TileState, at_instant, during_step

Shared = tuple[Sequence[Record], Array, Array]
"""The records, and the relative and absolute tolerances."""

_DIFFERENCE = 1e-3  # As a share of the step, for levels that JAX cannot differentiate.


class Watcher:
    """The values watched are the thresholds, then the records' levels, then their curves."""

    def __init__(
        self,
        motion: Motion,
        lanes: Lanes[Dynamics],
        records: Sequence[Record],
        scheme: Scheme,
        clock: Clock,
    ) -> None:
        self._motion, self._probe = motion, inner_node(scheme.solver)
        self._records = tuple(records) if scheme.adaptive else ()
        self._shared = Uniform((self._records, clock.rtol, clock.atol))
        self._slopes, self._growth = lanes.map(self._member_slopes), lanes.map(self._member_growth)
        dynamics = lanes.first()
        t, y = jnp.zeros_like(clock.t_end), jnp.zeros(dynamics.size, scheme.dtype)

        def parts(t: Array, y: Array) -> tuple[Array, Array]:
            return _watched(at_instant(dynamics, t, y.dtype), self._records, t, y)

        self._level_count, curve_count = (len(part) for part in jax.eval_shape(parts, t, y))
        self.threshold_count = jax.eval_shape(lambda: dynamics.at(t).thresholds(t, y)).size
        self.is_needed = self._level_count + curve_count > 0
        self._example = lambda *point: jnp.concatenate(parts(*point)), t, y
        self._has_slope = has_slope(*self._example)

    def is_linear(self) -> bool:
        """Whether all that is watched is as smooth as the state itself."""
        return is_affine(*self._example)

    def slopes(self, state: TileState, change: Array, t: Array, h: Array) -> Array:
        """The watched values' changes in a step from `t`, were the state to go on by `change`."""
        return self._slopes(state, change, t, h, self._shared)

    def growth(
        self,
        state: TileState,
        attempt: Attempt,
        t: Array,
        h: Array,
        ends: tuple[Array, Array] | None,
    ) -> Float[Array, " members"]:
        """By how much the next step may be longer; under 1 if this one is too long.

        `ends` holds the thresholds outside the step, past any jump of a stimulus.
        """
        reached, inner = attempt.state, attempt.inner
        leaving, arriving = self._motion.end_slopes(state, attempt, t, h)
        if inner is None:
            path = Cubic(Course(state.moving, leaving), Course(reached.moving, arriving))
            probed = TileState(path.at(self._probe).value, state.held)
            inner = self._motion.change(probed, t, h, self._probe)
        slopes = leaving, inner, arriving
        return self._growth((state, reached), slopes, t, h, ends, self._shared)

    def _member_growth(
        self,
        dynamics: Dynamics,
        states: tuple[TileState, TileState],
        slopes: tuple[Array, Array, Array],
        t: Array,
        h: Array,
        ends: tuple[Array, Array] | None,
        shared: Shared,
    ) -> Float[Array, ""]:
        (before, after), (records, rtol, atol), count = states, shared, self._level_count
        start = Course(before.moving, within_bounds(dynamics, before.moving, slopes[0]))
        end = Course(after.moving, within_bounds(dynamics, after.moving, slopes[2]))
        inside = bounded(dynamics, Cubic(start, end).at(self._probe).value)
        middle = Course(inside, within_bounds(dynamics, inside, slopes[1]))
        first, probe, last = (
            self._course(dynamics, course, before.held, (t, h, share), records)
            for course, share in ((start, 0), (middle, self._probe), (end, 1))
        )
        cubic = Cubic(first, last)
        growth = allowed_growth(cubic, doubt_at(cubic, self._probe, probe), count, atol, rtol)
        if ends is None or not dynamics.stimuli:
            return growth
        levels = ends[0], first.value[: len(ends[0])], last.value[: len(ends[0])], ends[1]
        a, b, c, d = (level < 0 for level in levels)
        flips_twice = (a != b) & ((b != c) | (c != d)) | (b != c) & (c != d)
        return jnp.where(flips_twice.any(), TOO_LONG, growth)

    def _member_slopes(
        self,
        dynamics: Dynamics,
        state: TileState,
        change: Array,
        t: Array,
        h: Array,
        shared: Shared,
    ) -> Array:
        course = Course(state.moving, within_bounds(dynamics, state.moving, change))
        return self._course(dynamics, course, state.held, (t, h, 0), shared[0]).slope

    def _course(
        self,
        dynamics: Dynamics,
        moving: Course,
        held: Array,
        when: tuple[Array, Array, float],
        records: Sequence[Record],
    ) -> Course:
        """`when` is a step's start, its length, and a share of it."""
        t, h, share = when

        def values(now: Array, moved: Array) -> Array:
            y = TileState(moved, held).joined()
            current = during_step(dynamics, now, t, t + h, y.dtype)
            return jnp.concatenate(_watched(current, records, now, y))

        differentiate = jax.jvp if self._has_slope else _by_difference
        return Course(*differentiate(values, (t + share * h, moving.value), (h, moving.slope)))


def _watched(
    dynamics: Dynamics, records: Sequence[Record], t: Array, y: Array
) -> tuple[Array, Array]:
    now = Snapshot(dynamics, t, y)
    levels = [dynamics.thresholds(t, y)]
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
