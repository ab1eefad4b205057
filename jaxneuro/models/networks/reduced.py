"""Networks of weakly coupled oscillators, reduced to their phases."""

from collections.abc import Callable
from typing import Any, Protocol, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.errors import InputError
from ...core.model import Model
from ...core.states import Values
from ...programs import has_tracer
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
    ratio: tuple[int, int] = eqx.field(default=(1, 1), static=True)

    def __call__(self, post: Array, pre: Array) -> Array:
        place = (self.ratio[0] * pre[0] - self.ratio[1] * post[0]) % 1 * _CELLS
        cell = jnp.clip(jnp.floor(place), 0, _CELLS - 1)
        a, b, c, d = jnp.asarray(self.cubics)[cell.astype(int)]
        share = place - cell
        return self.strength * (a + share * (b + share * (c + share * d)))


class _Interaction(Protocol):
    @property
    def period(self) -> Any: ...
    def h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]: ...


class _Pair(_Interaction, Protocol):
    @property
    def other_period(self) -> Any: ...
    @property
    def ratio(self) -> tuple[int, int]: ...
    def other_h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]: ...


def phase_network(
    interaction: _Interaction,
    graph: Graph,
    *,
    mismatch: Any = 0.0,
    strength: float = 1.0,
    initial: Values = 0.0,
) -> Network:
    r"""The phase model of a network, with one variable, `phase`, in cycles.

    $$
    \frac{d\phi_j}{dt} = \frac{1}{T} + \delta_j
        + \frac{\epsilon}{T} \sum_k w_{jk} h(\phi_k - \phi_j)
    $$

    Unlike cells take a graph of two, whose cell 1 is the other. The second order takes `pair()`.

    Args:
        interaction: From `jaxneuro.interaction`; it gives $h$ and the period $T$.
        graph: Who sends to whom, and the weights $w$.
        mismatch: $\delta$, which is added to the frequency, in cycles per unit time: one number, or
            one for each cell.
        strength: $\epsilon$, a factor on the coupling.
        initial: The starting phases, in cycles.

    Returns:
        A `Network`, to simulate like any other.

    Examples:
        Gap junctions bring a ring of these cells into step:

        >>> pair = jn.interaction(jn.limit_cycle(models.StuartLandau()), models.GapJunction(g=0.1))
        >>> ring = models.phase_network(pair, models.ring(3), initial=[0.0, 0.1, 0.2])
        >>> print(f"{np.ptp(jn.simulate(ring, 100, dt=0.1).final_state):.3f}")
        0.000
    """
    if not hasattr(interaction, "h") or jnp.ndim(interaction.period):
        raise InputError("phase_network takes the result of interaction(cycle, coupling) first")
    if getattr(interaction, "order", 1) > 1 and not _is_plain_pair(graph, strength):
        raise InputError(
            "the second order holds for pair() at its own strength: it grows as the square, and "
            "in a network has terms in three cells. Change the coupling's strength, or use order=1"
        )
    if not getattr(interaction, "symmetric", True):
        return _unlike_pair(cast(_Pair, interaction), graph, mismatch, strength, initial)
    table = _Tabulated(_cubics(interaction.h, interaction.period), strength)
    cell = ReducedCell(1 / interaction.period, mismatch)
    return Network(cell, table, graph, initial={"phase": initial})


def _cubics(h: Callable[[np.ndarray], Array], period: Array) -> Float[Array, "cells 4"]:
    values = h((np.arange(_CELLS)[:, None] + _NODES) / _CELLS) / period
    return values @ np.linalg.inv(np.vander(_NODES, increasing=True)).T


def _joins_two(graph: Graph) -> bool:
    return isinstance(graph, Graph) and graph.size == 2 and bool((graph.pre != graph.post).all())


def _is_plain_pair(graph: Graph, strength: float) -> bool:
    if not _joins_two(graph) or has_tracer((graph.weights, strength)):
        return False
    weights = np.asarray(graph.weights)
    return sorted(graph.pre) == [0, 1] and bool((weights == 1).all() & np.all(strength == 1))


def _unlike_pair(
    pair: _Pair, graph: Graph, mismatch: Any, strength: float, initial: Values
) -> Network:
    if not _joins_two(graph):
        raise InputError(
            "an interaction of unlike cells describes those two, so the graph must be pair() or "
            "its edges with other weights; for many cells that differ a little, give mismatch="
        )
    m, n = pair.ratio
    tables = [
        _Tabulated(_cubics(pair.h, pair.period), strength, (m, n)),
        _Tabulated(_cubics(pair.other_h, pair.other_period), strength, (n, m)),
    ]
    graphs = [Graph(graph.pre, graph.post, graph.weights * (graph.post == i)) for i in (0, 1)]
    cell = ReducedCell(1 / jnp.stack([pair.period, pair.other_period]), mismatch)  # pyright: ignore[reportArgumentType]
    return Network(cell, tables, graphs, initial={"phase": initial})
