"""A recorded value's course inside one step."""

from collections.abc import Sequence

import jax
from jaxtyping import Array

from ...numerics.cubic import Course, Cubic
from ...stepping.bounds import within_bounds
from .base import Snapshot, Step


def cubic_of(step: Step, name: str) -> Cubic:
    def course(now: Snapshot) -> Course:
        dynamics = now._dynamics
        velocity = dynamics.drift(now.t, now.y)
        if step.adaptive:
            velocity = within_bounds(dynamics, step.before.y, velocity)
        tangents = step.dt, velocity * step.dt.astype(velocity.dtype)
        return Course(*jax.jvp(lambda *at: Snapshot(dynamics, *at)[name], (now.t, now.y), tangents))

    return Cubic(course(step.before), course(step.after))


def step_means(ends: Sequence[Array], slopes: Sequence[Array] | None) -> tuple[Array, Array]:
    """Of a value and of its square, by the trapezoid rule, which slopes raise to fourth order."""
    a, b = ends
    mean, mean_square = (a + b) / 2, (a * a + b * b) / 2
    if slopes:
        mean += (slopes[0] - slopes[1]) / 12
        mean_square += (a * slopes[0] - b * slopes[1]) / 6
    return mean, mean_square
