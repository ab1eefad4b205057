"""Spikes as events, for cells that make their own action potentials."""

import dataclasses
from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.abilities import CountsSpikes, HasReset
from ...core.description import Description
from ...core.errors import InputError
from ...core.model import Model
from ...core.types import State, Time
from ...core.wrapper import Wrapper
from .extended import with_first

# In turns: an angle that falls back this far behind the level can spike there again.
_FALLBACK = 0.25


class Spiking(Wrapper):
    r"""A cell without a reset, which spikes when its first variable rises through `level`.

    Its motion is unchanged. In a network, its spikes can then drive `ExponentialSynapse` and the
    like. With noise, choose a level that the spike passes steeply, or it may count twice.

    A variable on a circle has a turn taken off at each spike, and noise does not make that count
    twice. A start between one and two turns below the level skips a spike.

    Args:
        cell: One cell that makes its own action potentials.
        level: In the first variable's unit. By default it is 0, or half a turn on a circle.

    Examples:
        Here $x = \cos t$, which first rises through zero at $3 \pi / 2$:

        >>> run = jn.simulate(models.Spiking(models.StuartLandau()), 9, record=records.Spikes())
        >>> print(f"{run['spikes'][0]:.3f}")
        4.712
    """

    cell: Model
    level: float = cast(float, None)

    def __post_init__(self) -> None:
        if not isinstance(self.cell, Model) or self._inner.layout.cells > 1:
            raise InputError(
                f"Spiking wraps one cell, as in Spiking(WangBuzsaki()); got {self.cell!r}"
            )
        if self._inner.has(HasReset):
            raise InputError(f"{type(self.cell).__name__} spikes when it resets; drop Spiking")
        if cast(float | None, self.level) is None:
            self.level = self._circle / 2

    @property
    def _wrapped(self) -> Model:
        return self.cell

    @property
    def _circle(self) -> float:
        return float(self._inner.circles[0])

    def _describe(self, declared: Description) -> Description:
        handed_on = super()._describe(declared)
        added = {CountsSpikes} if self._circle else set()
        return dataclasses.replace(handed_on, abilities=handed_on.abilities | added)

    def _turns(self, y: State) -> Float[Array, ""]:
        return (y[0] - self.level) / self._circle

    def threshold(self, t: Time, y: State) -> Float[Array, ""]:
        if not self._circle:
            return y[0] - self.level
        # It rises through zero at every whole turn, wherever the cell starts, and falls a fallback
        # before each. The two zeros next to where a spike leaves the angle are divided out.
        turns = self._turns(y)
        return -jnp.sinc(turns + 1) * jnp.sinc(turns + _FALLBACK) * (1 + turns**2) * self._circle

    def reset(self, t: Time, y: State, *fired: Array) -> State:
        y = jnp.asarray(y)
        if not self._circle:
            return y
        whole = jnp.floor(self._turns(y) + _FALLBACK / 2) + 1
        return with_first(y.astype(jnp.result_type(y, float)), y[0] - whole * self._circle)

    def _spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, "*cells"]:
        """Falling back fires the threshold too, but only to arm it."""
        return fired & ((self._turns(y) + _FALLBACK / 2) % 1 < 1 - _FALLBACK)
