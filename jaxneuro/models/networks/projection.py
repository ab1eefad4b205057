"""One synapse on one graph: what it sends to each cell."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ...core.errors import InputError
from ...core.synapse import CouplingFunction, Synapse
from ...core.types import Time
from .graphs import Graph
from .population import Population, Rows, joined

Pre = TypeVar("Pre")
Post = TypeVar("Post")


class Projection:
    """A synapse's state and its per-cell parameters belong to the presynaptic cell.

    `learnt` holds the edges' strengths if they are plastic. They then stand in for `g`.
    """

    def __init__(self, synapse: Synapse, graph: Graph, state: Rows, learnt: Array | None) -> None:
        self.state, self._graph, self._learnt = state, graph, learnt
        self.can_kick = synapse._can_kick
        self.synapses = Population(synapse, graph.size, _is_one_synapse)

    def _total(
        self, along: Callable[[Synapse, Pre, Post], ArrayLike], pre: Pre, post: Post
    ) -> Float[Array, " cells"]:
        def scaled(sender: tuple[Synapse, Pre], receiver: Post) -> Array:
            synapse = self.synapses.member(sender[0])
            value = jnp.asarray(along(synapse, sender[1], receiver))
            if value.ndim:
                raise InputError(
                    f"{type(synapse).__name__} must give one number for an edge's current and "
                    f"kick; got shape {value.shape}"
                )
            return value if self._learnt is not None else synapse.g * value

        weights = self._graph.weights if self._learnt is None else self._learnt
        return self._graph._wiring.total(scaled, (self.synapses.own, pre), post, weights)

    def currents(self, v: Float[Array, " cells"]) -> Float[Array, " cells"]:
        return self._total(
            lambda synapse, pre, v_post: synapse.current(joined(pre[0]), pre[1], v_post),
            (self.state, v),
            v,
        )

    def charges(self, fired: Bool[Array, " cells"], dtype: np.dtype) -> Float[Array, " cells"]:
        """What the delta spikes of the cells that fired deliver to each cell."""
        return self._total(lambda synapse, pre, _: synapse.kick() * pre, fired.astype(dtype), ())

    def drift(self, t: Time, v: Float[Array, " cells"]) -> Rows:
        return self.synapses.map_state(
            lambda each, s, v_pre: each.drift(t, s, v_pre), self.state, v
        )

    def after_spikes(self, fired: Bool[Array, " cells"]) -> Rows:
        return self.synapses.map_state(
            lambda each, s, flag: jnp.where(flag, jnp.asarray(each.on_spike(s)), s),
            self.state,
            fired,
        )


def _is_one_synapse(synapse: Synapse) -> bool:
    s, v = jnp.zeros(len(synapse.variables)), jnp.zeros(())
    states = synapse.initial_state(), synapse.drift(0.0, s, v), synapse.on_spike(s)
    sent = synapse.g * synapse.current(s, v, v) + synapse.kick()
    return jnp.ndim(sent) == 0 and all(jnp.asarray(state).size == s.size for state in states)


def coupled_rates(
    coupling: CouplingFunction, graph: Graph, cells: Rows, learnt: Array | None
) -> Rows:
    """What a function `coupling(y_post, y_pre)` adds to the first variables' rates."""

    def along(pre: Rows, post: Rows) -> tuple[Array, ...]:
        rates = jnp.asarray(coupling(joined(post), joined(pre)))
        if rates.shape not in ((), (len(cells),)):
            raise InputError(
                f"the coupling function returned shape {rates.shape}; it must return the addition "
                f"to the postsynaptic cell's rates, of shape ({len(cells)},)"
            )
        return tuple(jnp.atleast_1d(rates))

    return graph._wiring.total(along, cells, cells, graph.weights if learnt is None else learnt)
