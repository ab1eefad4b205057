"""A recorded value's course inside one step."""

import jax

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
