"""Spikes as events, for cells that make their own action potentials."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.abilities import HasReset
from ...core.errors import InputError
from ...core.model import Model
from ...core.types import State, Time
from ...core.wrapper import Wrapper


class Spiking(Wrapper):
    """A cell without a reset, which spikes when its first variable rises through `level`.

    Its motion is unchanged. In a network, its spikes can then drive `ExponentialSynapse` and the
    like. With noise, choose a level that the spike passes steeply, or it may count twice.
    """

    cell: Model
    level: float = 0.0

    def __check_init__(self) -> None:
        if not isinstance(self.cell, Model) or self._inner.layout.cells > 1:
            raise InputError(
                f"Spiking wraps one cell, as in Spiking(WangBuzsaki()); got {self.cell!r}"
            )
        if self._inner.has(HasReset):
            raise InputError(f"{type(self.cell).__name__} spikes when it resets; drop Spiking")

    @property
    def _wrapped(self) -> Model:
        return self.cell

    def threshold(self, t: Time, y: State) -> Float[Array, ""]:
        return y[0] - self.level

    def reset(self, t: Time, y: State, *fired: Array) -> State:
        return jnp.asarray(y)
