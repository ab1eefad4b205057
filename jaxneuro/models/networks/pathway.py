"""One synapse on one graph: what it sends to each cell."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...core.errors import InputError
from ...core.synapse import CouplingFunction, Synapse
from ...core.types import Time
from ...numerics.batches import item
from .cells import Named
from .circuit import Connection
from .population import Population, Rows, joined
from .wiring import summed_by_edge, total_for_spikes

NEVER = 2**31 - 1
"""The turn of a cell that does not spike."""
Pre = TypeVar("Pre")
Post = TypeVar("Post")
Tree = TypeVar("Tree")


class Pathway:
    """A synapse's state and its per-cell parameters belong to the presynaptic cell.

    If it `is_plastic`, the variable `weight` holds the edges' strengths, which stand in for `g`.
    """

    def __init__(
        self, connection: Connection, synapse: Synapse, names: Mapping[str, str], is_plastic: bool
    ) -> None:
        self.connection, self.names, self._is_plastic = connection, [*names.values()], is_plastic
        self._synapse, self.links = synapse, connection.graph._links
        self.synapses = Population(synapse, self.links.size, _is_one_synapse)

    def state(self, named: Named) -> Rows:
        return tuple(named[name] for name in self.names)

    def by_name(self, rows: Rows) -> Named:
        return dict(zip(self.names, rows, strict=True))

    def weights(self, named: Named) -> Float[ArrayLike, "*edges"]:
        return named["weight"] if self._is_plastic else self.connection.graph.weights

    def _scaled(self, synapse: Synapse, value: ArrayLike) -> Array:
        value = jnp.asarray(value)
        if value.ndim:
            raise InputError(
                f"{type(synapse).__name__} must give one number for an edge's current and "
                f"kick; got shape {value.shape}"
            )
        return value if self._is_plastic else synapse.g * value

    def first_weights(self) -> Float[Array, " edges"]:
        return self._strengths()[self.links.pre] * self.connection.graph.weights

    def _strengths(self) -> Float[Array, " cells"]:
        return self._synapse.g * jnp.ones(self.links.size)

    def drift(self, t: Time, named: Named, v: Float[Array, " cells"]) -> Named:
        return self.by_name(
            self.synapses.map_state(lambda each, s, v: each.drift(t, s, v), self.state(named), v)
        )

    # Without spikes

    def currents(
        self, named: Named, v: Float[Array, " cells"], sent: Sequence[Array] | None
    ) -> Float[Array, " cells"]:
        """`sent` is the presynaptic voltage and the synapse's state, if they are delayed."""
        if not self.connection.is_continuous:
            return jnp.zeros_like(v)

        def along(sender: tuple[Synapse, Rows], v_post: Array) -> Array:
            synapse, (v_pre, *s) = self.synapses.member(sender[0]), sender[1]
            return self._scaled(synapse, synapse.current(joined(s), v_pre, v_post))

        rows = (v, *self.state(named)) if sent is None else tuple(sent)
        return total(self.connection, along, self.synapses.own, rows, v, self.weights(named))

    # With spikes

    def after_spikes(self, named: Named, spiked: Bool[Array, " cells"]) -> Named:
        """What a spike does at its sender."""
        return self.by_name(
            self.synapses.map_state(
                lambda each, s, flag: jnp.where(flag, jnp.asarray(each.on_spike(s)), s),
                self.state(named),
                spiked,
            )
        )

    def amounts(self) -> Float[Array, "*cells"]:
        """What each cell's spike sends along an edge of weight 1."""

        def kick(synapse: Synapse) -> Array:
            return self._scaled(synapse, synapse.kick())

        synapses = self.synapses
        return synapses.map(kick) if jax.tree.leaves(synapses.own) else kick(synapses.first())

    def arriving(
        self, named: Named, turns: Int[Array, " cells"], v: Array, *, to_all: bool = False
    ) -> Float[Array, " cells"]:
        """What an instant's spikes bring, by a sum over all edges; see `NetworkState.cascade`.

        Unless it goes `to_all`, a spike reaches only the cells whose turn comes later, or never.
        """
        sent = (self.amounts() * jnp.ones_like(v)).astype(v.dtype)
        own = jnp.full_like(turns, NEVER) if to_all else turns
        return total_for_spikes(
            self.links,
            lambda pre, turn: jnp.where(pre[1] < turn, pre[0], 0),
            (sent, turns),
            own,
            self.weights(named),
        )

    def charges(self, arrived: Float[Array, " cells"]) -> Float[Array, " cells"]:
        """The kicks in what has arrived."""
        return arrived

    def received(
        self, t: Time, named: Named, v: Array, arrived: Array, overdue: Array | None
    ) -> tuple[Named, Array | None]:
        """The synapse's state after an arrival, and the charge that it would have let in by now.

        `overdue` is the same sum with each spike's part multiplied by how late it is.
        """
        return {}, None


class SummedPathway(Pathway):
    """The state is the weighted sum over each postsynaptic cell's edges, and is that cell's."""

    @property
    def is_plain(self) -> bool:
        """Whether a spike only adds to the state, and the same for every cell."""
        return not self.connection.can_kick and not jax.tree.leaves(self.synapses.own)

    def first_weights(self) -> Float[Array, " edges"]:
        return self._strengths()[self.links.post] * self.connection.graph.weights

    def currents(
        self, named: Named, v: Float[Array, " cells"], sent: Sequence[Array] | None
    ) -> Float[Array, " cells"]:
        return self.synapses.map(
            lambda each, s, v: self._scaled(each, each.current(joined(s), v, v)),
            self.state(named),
            v,
        )

    def current_of(self, cell: Array, s: Float[Array, " k"], v: Array) -> Float[Array, ""]:
        synapse = self.synapses.one(cell)
        return self._scaled(synapse, synapse.current(s, v, v))

    def after_spikes(self, named: Named, spiked: Bool[Array, " cells"]) -> Named:
        return {}

    def amounts(self) -> Float[Array, ""]:
        return jnp.ones((), bool)

    def charges(self, arrived: Float[Array, " cells"]) -> Float[Array, " cells"]:
        return self.synapses.map(lambda each, x: self._scaled(each, each.kick()) * x, arrived)

    def received(
        self, t: Time, named: Named, v: Array, arrived: Array, overdue: Array | None
    ) -> tuple[Named, Array | None]:
        if not self.names:
            return {}, None

        def receive(
            synapse: Synapse, rows: Rows, v: Array, arrived: Array, overdue: Array | None
        ) -> tuple[Rows, Array | None]:
            s = joined(rows)
            jump = jnp.asarray(synapse.on_spike(jnp.zeros_like(s)))
            if overdue is None:
                return tuple(s + arrived * jump), None
            missed = overdue * self._scaled(synapse, synapse.current(jump, v, v))
            return tuple(s + arrived * jump + overdue * synapse.drift(t, jump, v)), missed

        rows, missed = self.synapses.map(receive, self.state(named), v, arrived, overdue)  # pyright: ignore[reportArgumentType]
        return self.by_name(rows), missed


def _is_one_synapse(synapse: Synapse) -> bool:
    s, v = jnp.zeros(len(synapse.variables)), jnp.zeros(())
    states = synapse.initial_state(), synapse.drift(0.0, s, v), synapse.on_spike(s)
    sent = synapse.g * synapse.current(s, v, v) + synapse.kick()
    return jnp.ndim(sent) == 0 and all(jnp.asarray(state).size == s.size for state in states)


def total(
    connection: Connection,
    along: Callable[[tuple[Pre, Rows], Post], Tree],
    own: Pre,
    sent: Rows,
    post: Post,
    weights: Float[ArrayLike, "*edges"],
) -> Tree:
    """The sum over each cell's edges. `sent` has a row for each edge if each has its own delay."""
    links = connection.graph._links
    if connection.delay is None or not jnp.ndim(connection.delay):
        return links.total(along, (own, sent), post, weights)
    own = jax.tree.map(lambda x: item(x, links.pre), own)
    return summed_by_edge(links, along, (own, sent), post, weights)


def coupled_rates(
    connection: Connection,
    coupling: CouplingFunction,
    cells: Rows,
    sent: Sequence[Array] | None,
    weights: Float[ArrayLike, "*edges"],
) -> Rows:
    """What a function `coupling(y_post, y_pre)` adds to the first variables' rates.

    It sees the cells without the variables that wrappers add, and gives their rates.
    """

    def along(pre: tuple[None, Rows], post: Rows) -> tuple[Array, ...]:
        rates = jnp.asarray(coupling(joined(post), joined(pre[1])))
        if rates.shape not in ((), (len(cells),)):
            raise InputError(
                f"the coupling function returned shape {rates.shape}; it must return the addition "
                f"to the postsynaptic cell's rates, of shape ({len(cells)},)"
            )
        return tuple(jnp.atleast_1d(rates))

    return total(connection, along, None, cells if sent is None else tuple(sent), cells, weights)
