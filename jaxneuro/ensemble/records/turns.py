"""Watching a variable on a circle for spikes, step by step."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, ArrayLike

from ...core.abilities import HasNoise, HasReset
from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...measures.spikes.turns import Armed

# Where only some groups of a network are on a circle, the others are on one too long to go round.
_ENDLESS = 2.0**40


def circle_of(dynamics: Dynamics, name: str) -> np.ndarray | None:
    """The circle's length, or one for each cell if they differ. None for a variable on none."""
    if not dynamics.circular or (slot := dynamics.layout.find(name)) is None:
        return None
    lengths = dynamics.circles[slot.entries]
    if not lengths.any():
        return None
    return lengths if np.ptp(lengths) else np.asarray(lengths[0])


def refuse_circle(dynamics: Dynamics, name: str, record: str) -> None:
    """For a record that averages over cells."""
    if circle_of(dynamics, name) is not None:
        raise InputError(
            f"{record} takes the mean over cells, and {name!r} lies on a circle; record "
            f"OrderParameter(plane={name!r}), or name an output such as its cosine"
        )


class Turns(NamedTuple):
    """A threshold on a circle."""

    length: Array
    level: Array
    slack: Array
    """The hysteresis, in turns."""
    counts_falls: bool

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        name: str,
        threshold: ArrayLike | None,
        hysteresis: ArrayLike,
        dtype: np.dtype,
    ) -> "Turns | None":
        if (circle := circle_of(dynamics, name)) is None:
            return None
        length = np.where(circle > 0, circle, _ENDLESS)
        if dynamics.has(HasNoise):  # It passes each level many times.
            hysteresis = jnp.where(jnp.asarray(hysteresis) > 0, hysteresis, circle / 2)
        level = jnp.asarray(circle / 2 if threshold is None else threshold, dtype)
        slack = jnp.asarray(hysteresis / length, dtype)
        # A reset may take a turn off, which is no rotation.
        return cls(jnp.asarray(length, dtype), level, slack, not dynamics.has(HasReset))

    def place(self, value: Array) -> Array:
        return stop_gradient((value - self.level) / self.length)

    def levels(self, value: Array) -> tuple[Array, Array]:
        """Zero where a spike comes, and where the next is armed."""
        angle, size = jnp.pi * (value - self.level) / self.length, self.length / jnp.pi
        return size * jnp.sin(angle), size * jnp.sin(angle + jnp.pi * self.slack)

    def look(self, armed: Armed, before: Array, after: Array) -> tuple[Armed, Array, Array, Array]:
        """What is armed after a step, whether it spiked, at which value, and in which sense."""
        start, end = self.place(before), self.place(after)
        slack = stop_gradient(self.slack)
        armed = armed.renewed(jnp, start, slack)
        rose = (start >= armed.above) | (end >= armed.above)
        fell = (end < armed.below) & ~rose & self.counts_falls
        met = self.level + jnp.where(fell, armed.below, armed.above) * self.length
        armed = armed.passed(jnp, start).passed(jnp, end).renewed(jnp, end, slack)
        return armed, rose | fell, met, jnp.where(fell, -1, 1).astype(met.dtype)
