"""A driven model as an autonomous one, whose last variable tells the time."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.abilities import HasReset
from ...core.dynamics import Dynamics
from ...core.layout import Layout, Slot
from ...core.model import Model
from ...core.types import NumericArray, State, Time
from ..calling import Packed
from .system import System

_CLOCK = "the clock"
_MARGIN = 1e-10  # of a period


class _Clocked(Model):
    """The time is `origin + span * clock`. With `breaks`, the clock is on a circle of length 1."""

    inner: Packed[Dynamics]
    origin: Float[Array, ""]
    span: Float[Array, ""]
    breaks: Float[NumericArray, " breaks"] | None
    """Where the drive jumps. Each is made a switch, since a remainder's jump is none."""

    def _now(self, y: State) -> tuple[Dynamics, Array, Array]:
        clock, sides = y[-1], jnp.zeros(0)
        if self.breaks is not None:
            sides = jnp.where(jnp.sin(2 * np.pi * (clock - self.breaks)) > 0, 1.0, -1.0)
            clock = _within_period(clock, self.breaks, sides)
        t = self.origin + self.span * clock
        return self.inner.unpack().at(t), t, sides

    def drift(self, t: Time, y: State) -> State:
        now, t, sides = self._now(y)
        # The product keeps them switches where they only feed the model's own comparisons.
        return jnp.append(now.drift(t, y[:-1]), 1 / self.span + 0 * sides.sum())

    def initial_state(self) -> State:
        return jnp.append(self.inner.unpack().at(self.origin).initial_state(), 0.0)

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        now, t, _ = self._now(y)
        return now.thresholds(t, y[:-1])

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:
        now, t, _ = self._now(y)
        return jnp.append(now.reset(t, y[:-1], fired), y[-1])


@jax.custom_jvp
def _within_period(clock: Array, breaks: NumericArray, sides: Array) -> Array:
    """From 0 to 1, and just short of any break whose side is held."""
    past = (clock - breaks + 0.5) % 1 - 0.5
    shifts = jnp.where((abs(past) < 0.25) & (sides * past < _MARGIN), sides * _MARGIN - past, 0)
    return (clock + shifts.min(initial=0) + shifts.max(initial=0)) % 1


_within_period.defjvp(lambda primals, tangents: (_within_period(*primals), tangents[0]))


def clocked(
    dynamics: Dynamics, origin: Array, span: Array, breaks: NumericArray | None = None
) -> System:
    own = dynamics.description
    description = dataclasses.replace(
        own,
        kind=_Clocked,
        variables=(*own.variables, _CLOCK),
        layout=Layout((*own.layout.slots, (_CLOCK, Slot(dynamics.size, ())))),
        abilities=own.abilities & {HasReset},
        circular=(*own.circular, *([] if breaks is None else [(_CLOCK, 1.0)])),
    )
    return System.of(Dynamics(_Clocked(Packed(dynamics), origin, span, breaks), description))


def unclocked(system: System) -> Dynamics:
    """The driven model that `clocked` was given."""
    model = system.dynamics.model if system.leaf is None else system.leaf.model
    return cast(_Clocked, model).inner.unpack()
