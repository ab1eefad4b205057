"""Networks of weakly coupled oscillators, reduced to their phases."""

from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.errors import InputError
from ...core.model import Model
from ...core.states import Values
from .graphs import Graph
from .network import Network

_CELLS = 1024
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2


class ReducedCell(Model):
    """A phase in cycles, not wrapped, that turns at `frequency + mismatch`."""

    variables = ("phase",)
    units = {"phase": "cycles"}
    frequency: float
    mismatch: float

    def drift(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return jnp.array([self.frequency + self.mismatch])

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.zeros(1)


class _Tabulated(eqx.Module):
    """One cubic for each short stretch of phase difference, so that a jump at 0 stays sharp."""

    cubics: Float[Array, "cells 4"]
    strength: float

    def __call__(self, post: Array, pre: Array) -> Array:
        place = (pre[0] - post[0]) % 1 * _CELLS
        cell = jnp.clip(jnp.floor(place), 0, _CELLS - 1)
        a, b, c, d = jnp.asarray(self.cubics)[cell.astype(int)]
        share = place - cell
        return self.strength * (a + share * (b + share * (c + share * d)))


class _Interaction(Protocol):
    @property
    def period(self) -> Any: ...
    def h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]: ...


def phase_network(
    interaction: _Interaction,
    graph: Graph,
    *,
    mismatch: Any = 0.0,
    strength: float = 1.0,
    initial: Values = 0.0,
) -> Network:
    """The phase model of a network, with one variable, `phase`, in cycles.

        d phase_j/dt = 1 / T + mismatch_j + strength / T * sum_k weight_jk h(phase_k - phase_j)

    Args:
        interaction: From `jaxneuro.interaction`; it gives h and the period T.
        graph: Who sends to whom, and the weights.
        mismatch: What each cell's frequency has more: one number, or one for each cell.
        strength: A factor on the coupling.
        initial: The starting phases.
    """
    if not hasattr(interaction, "h") or jnp.ndim(interaction.period):
        raise InputError("phase_network takes the result of interaction(cycle, coupling) first")
    values = interaction.h((np.arange(_CELLS)[:, None] + _NODES) / _CELLS) / interaction.period
    cubics = values @ np.linalg.inv(np.vander(_NODES, increasing=True)).T
    cell = ReducedCell(1 / interaction.period, mismatch)
    return Network(cell, _Tabulated(cubics, strength), graph, initial={"phase": initial})
