"""A network's flat state, seen as cells and synapses."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core import dynamics
from ...core.model import Slot
from ...core.synapse import Synapse
from .population import Population, Rows
from .projection import Projection, coupled_rates

_MAX_UNROLLED_CASCADE = 3


def as_tuple(parts: Any) -> tuple[Any, ...]:
    return parts if isinstance(parts, tuple) else (parts,)


def synapse_names(network: Any) -> list[dict[str, str]]:
    """The network's name for each synapse's variables: `s`, or `s_2` if `s` is taken."""
    taken, renamed = set(network.cell.variables), []
    for synapse in as_tuple(network.synapse):
        names = {}
        for name in getattr(synapse, "variables", ()):
            options = (f"{name}_{number}" if number > 1 else name for number in range(1, 1000))
            names[name] = next(option for option in options if option not in taken)
            taken.add(names[name])
        renamed.append(names)
    return renamed


def layout(network: Any) -> dict[str, Slot]:
    """Variable after variable, each with all of its cells or edges."""
    graph, slots, start = as_tuple(network.graph)[0], {}, 0
    for name in (*network.variables, *(("spike_age", "spike_armed") if network.plasticity else ())):
        on_edges = name == "weight" and network.plasticity is not None
        length, dim = (len(graph.pre), "edge") if on_edges else (graph.size, "cell")
        slots[name], start = Slot(start, (length,), (dim,)), start + length
    return slots


def _is_one_cell(cell: Any) -> bool:
    """Whether all that it computes has the shape of one cell's. Any part may use a parameter."""
    t, y = jnp.zeros(()), jnp.zeros(len(cell.variables))
    states = [dynamics.initial_state(cell), dynamics.drift(cell, t, y)]
    fits = jnp.ndim(dynamics.capacitance(cell)) == 0
    if dynamics.has_noise(cell):
        noises = jnp.zeros(dynamics.noise_count(cell, y))
        states += [dynamics.noise_product(cell, t, y, noises)]
    if dynamics.has_reset(cell):
        levels = dynamics.thresholds(cell, t, y)
        states += [dynamics.reset(cell, t, y, levels > 0)]
        fits &= levels.ndim == 1
    return fits and all(state.shape == y.shape for state in states)


class NetworkState:
    """`rows` is the cells' part of the state; `state[name]` is any variable."""

    def __init__(self, network: Any, y: Float[Array, " n"]) -> None:
        self._y, self._slots = jnp.asarray(y), layout(network)
        synapses, graphs = as_tuple(network.synapse), as_tuple(network.graph)
        self.size = graphs[0].size
        self.rows: Rows = tuple(self[name] for name in network.cell.variables)
        self.cells = Population(network.cell, self.size, _is_one_cell)
        self.projections: list[Projection] = []
        self._functions = []
        for index, names in enumerate(synapse_names(network)):
            synapse, graph = synapses[index], graphs[index % len(graphs)]
            learnt = self["weight"] if index == 0 and network.plasticity else None
            if isinstance(synapse, Synapse):
                state = tuple(self[name] for name in names.values())
                self.projections.append(Projection(synapse, graph, state, learnt))
            else:
                self._functions.append((synapse, graph, learnt))

    def __getitem__(self, name: str) -> Array:
        return self._y[self._slots[name].start : self._slots[name].stop]

    def padded(self, rows: Sequence[Array]) -> Float[Array, " n"]:
        """The rows as a flat state, with zeros for the variables after them."""
        rest = jnp.zeros(len(self._y) - sum(map(len, rows)), self._y.dtype)
        return jnp.concatenate([*rows, rest], dtype=self._y.dtype)

    def _per_capacitance(self, amounts: Array) -> Array:
        return self.cells.map(lambda cell, amount: amount / dynamics.capacitance(cell), amounts)

    def inputs(self) -> Iterator[tuple[int, Float[Array, " cells"]]]:
        """What the connections add to the rates, each with the number of its variable."""
        for each in self.projections:
            yield 0, self._per_capacitance(each.currents(self.rows[0]))
        for function, graph, learnt in self._functions:
            yield from enumerate(coupled_rates(function, graph, self.rows, learnt))

    def levels(self, t: Any, rows: Rows | None = None) -> Float[Array, "thresholds cells"]:
        return jnp.stack(
            self.cells.map_state(lambda c, y: dynamics.thresholds(c, t, y), rows or self.rows)
        )

    def kicked(self, spiked: Bool[Array, " cells"], spared: Bool[Array, " cells"]) -> Rows:
        """The cells after the delta spikes of those that `spiked`."""
        v = self.rows[0]
        for each in self.projections:
            if each.can_kick:
                v = v + jnp.where(spared, 0, self._per_capacitance(each.charges(spiked, v.dtype)))
        return (v, *self.rows[1:])

    def cascade(self, t: Any, fired: Bool[Array, " events"]) -> Bool[Array, "thresholds cells"]:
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
