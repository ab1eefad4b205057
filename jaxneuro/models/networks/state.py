"""A network's flat state, seen as cells and synapses."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.dynamics import Dynamics
from ...core.synapse import CouplingFunction, Synapse
from ...core.types import State, Time
from .circuit import Circuit
from .graphs import Graph
from .population import Population, Rows
from .projection import Projection, coupled_rates

_MAX_UNROLLED_CASCADE = 3


def _is_one_cell(cell: Dynamics) -> bool:
    """Whether all that it computes has the shape of one cell's. Any part may use a parameter."""
    t, y = jnp.zeros(()), jnp.zeros(cell.size)
    levels, noises = cell.thresholds(t, y), jnp.zeros(cell.noise_count())
    states = [cell.initial_state(), cell.drift(t, y), cell.reset(t, y, levels > 0)]
    states += [cell.noise_product(t, y, noises)]
    fits = jnp.ndim(cell.capacitance) == 0 and levels.ndim == 1
    return fits and all(state.shape == y.shape for state in states)


class NetworkState:
    """`rows` is the cells' part of the state; `state[name]` is any variable. By default it is 0."""

    def __init__(self, circuit: Circuit, y: State | None = None) -> None:
        self.circuit, self.size, self._slots = circuit, circuit.graph.size, circuit.layout
        self._y = jnp.zeros(self._slots.size) if y is None else jnp.asarray(y)
        self.rows: Rows = tuple(self[name] for name in circuit.cell.variables)
        self.cells = Population(circuit.cell, self.size, _is_one_cell)
        self.projections: list[Projection] = []
        self._functions: list[tuple[CouplingFunction, Graph, Array | None]] = []
        for index, (coupling, graph, names) in enumerate(circuit.connections):
            learnt = self["weight"] if index == 0 and circuit.plasticity else None
            if isinstance(coupling, Synapse):
                state = tuple(self[name] for name in names.values())
                self.projections.append(Projection(coupling, graph, state, learnt))
            else:
                self._functions.append((coupling, graph, learnt))

    def __getitem__(self, name: str) -> Array:
        return self._y[self._slots[name].entries]

    def padded(self, rows: Sequence[Array]) -> Float[Array, " n"]:
        """The rows as a flat state, with zeros for the variables after them."""
        rest = jnp.zeros(len(self._y) - sum(map(len, rows)), self._y.dtype)
        return jnp.concatenate([*rows, rest], dtype=self._y.dtype)

    def _per_capacitance(self, amounts: Array) -> Array:
        return self.cells.map(lambda cell, amount: amount / cell.capacitance, amounts)

    def inputs(self) -> Iterator[tuple[int, Float[Array, " cells"]]]:
        """What the connections add to the rates, each with the number of its variable."""
        for each in self.projections:
            yield 0, self._per_capacitance(each.currents(self.rows[0]))
        for function, graph, learnt in self._functions:
            yield from enumerate(coupled_rates(function, graph, self.rows, learnt))

    def levels(self, t: Time, rows: Rows | None = None) -> Float[Array, "thresholds cells"]:
        return jnp.stack(self.cells.map_state(lambda c, y: c.thresholds(t, y), rows or self.rows))

    def kicked(self, spiked: Bool[Array, " cells"], spared: Bool[Array, " cells"]) -> Rows:
        """The cells after the delta spikes of those that `spiked`."""
        v = self.rows[0]
        for each in self.projections:
            if each.can_kick:
                v = v + jnp.where(spared, 0, self._per_capacitance(each.charges(spiked, v.dtype)))
        return (v, *self.rows[1:])

    def cascade(self, t: Time, fired: Bool[Array, " events"]) -> Bool[Array, "thresholds cells"]:
        """The thresholds that fired, and those that kicks then lift cells over, in turn."""
        events = fired.reshape(-1, self.size)
        if not any(each.can_kick for each in self.projections):
            return events
        armed = self.levels(t) < 0

        def spread(events: Array) -> Array:
            spiked = events.any(axis=0)
            return events | (armed & (self.levels(t, self.kicked(spiked, spiked)) >= 0))

        if self.size - 1 <= _MAX_UNROLLED_CASCADE:
            for _ in range(self.size - 1):
                events = spread(events)
            return events
        return jax.lax.while_loop(
            lambda last_two: (last_two[0] != last_two[1]).any(),
            lambda last_two: (last_two[1], spread(last_two[1])),
            (jnp.zeros_like(events), events),
        )[1]
