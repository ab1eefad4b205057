"""A system's thresholds and switches, as levels that a step must end on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...core.types import State
from ...numerics.cubic import Course, Cubic
from ...stepping.excursions import allowed_growth, doubt_at
from ...stepping.solvers.stride import Stride
from ...stepping.stepper import MAX_GROWTH
from ..calling import generic_direction
from .system import System

_LARGEST_LEVEL = 1e300
# A walk has no length that would bound its steps, so it probes each more than once. The shares are
# uneven, so that no periodic level looks flat on them.
_SHARES = np.array([0.0, 0.093, 0.228, 0.337, 0.489, 0.608, 0.767, 0.894, 1.0])
# Of the time so far. A level that jumps is never close to a cubic, so steps this short pass.
_SHORTEST_WATCHED_STEP = 1e-9


class Guards(NamedTuple):
    """In a step that holds the switches on these sides."""

    system: System
    sides: Int[Array, " switches"]

    def levels(self, y: State, held: bool = False) -> Float[Array, " guards"]:
        """A switch's is negative on its own side. With `held`, none jumps as another flips."""
        thresholds = jnp.clip(self.system.thresholds(y), -_LARGEST_LEVEL, _LARGEST_LEVEL)
        switches = self.system.switches(y, self.sides if held else None)[0]
        return jnp.concatenate([thresholds, -self.sides * switches - 1e-290])

    def growth(self, y: State, stride: Stride, h: Array, t: Array, blur: State) -> Array:
        """What the levels' course allows the step from `y`. The state is only known to `blur`."""
        chord = stride.end - y

        def course(point: State) -> Course:
            bend = h * self.system.drift(point, self.sides) - chord
            return Course(point, chord + stride.without_stiffness(bend))

        def along(point: Course) -> Course:
            return Course(*jax.jvp(lambda y: self.levels(y, True), (point.value,), (point.slope,)))

        ends = jax.vmap(course)(jnp.stack([y, stride.end]))
        path = Cubic(*(Course(ends.value[end], ends.slope[end]) for end in (0, 1)))
        shifts = generic_direction(2 * len(y)).reshape(2, -1) * blur
        points = zip(
            path.at(jnp.asarray(_SHARES)[:, None]), (jnp.stack([y, y]), shifts), strict=True
        )
        values, slopes = jax.vmap(along)(Course(*map(jnp.concatenate, points)))
        noise = jnp.abs(jnp.nan_to_num(slopes[-2:], posinf=0, neginf=0)).sum(axis=0)
        # A level may be NaN in a branch that the drift does not take.
        is_known = jnp.isfinite(values).all(axis=0)
        values = jnp.where(is_known, values[:-2], -1)
        slopes = jnp.where(is_known & jnp.isfinite(slopes[:-2]), slopes[:-2], 0)
        cubic = Cubic(Course(values[0], slopes[0]), Course(values[-1], slopes[-1]))
        probes = Course(values[1:-1], slopes[1:-1])
        doubt = doubt_at(cubic, jnp.asarray(_SHARES)[1:-1, None], probes).max(axis=0)
        growth = allowed_growth(cubic, doubt, len(doubt), noise + 1e-280)
        return jnp.where(h > _SHORTEST_WATCHED_STEP * t, growth, MAX_GROWTH)
