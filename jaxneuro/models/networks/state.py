"""A network's flat state, seen as cells and synapses."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...core.abilities import HoldsOff
from ...core.delays import Lag, Past
from ...core.layout import Slot
from ...core.synapse import Synapse
from ...core.types import State, Time
from .cells import Cells, Named
from .circuit import Circuit, Connection
from .pathway import NEVER, Pathway, SummedPathway, coupled_rates

_MAX_UNROLLED_CASCADE = 3


class _Cascade(NamedTuple):
    events: Bool[Array, "thresholds cells"]
    turns: Int[Array, " cells"]
    """At which each cell spikes, from 0; or `NEVER`."""
    turn: Int[Array, ""]


class NetworkState:
    """`rows` holds every variable by name. By default they are 0."""

    def __init__(self, circuit: Circuit, y: State | None = None) -> None:
        self.circuit, self.size, layout = circuit, circuit.size, circuit.layout
        y = jnp.zeros(layout.size) if y is None else jnp.asarray(y)
        self._dtype, self._voltage = y.dtype, circuit.variables[0]
        self.rows: Named = {name: _row(circuit, y, slot) for name, slot in layout.items()}
        self.cells = Cells(circuit)
        self._holds_off = any(group.cell.has(HoldsOff) for group in circuit.groups)
        self._pathways: dict[int, Pathway] = {}
        for number, each in enumerate(circuit.connections):
            if isinstance(each.coupling, Synapse):
                kind, names = SummedPathway if each.is_summed else Pathway, circuit.synapse_names
                is_plastic = number == 0 and circuit.plasticity is not None
                self._pathways[number] = kind(each, each.coupling, names[number], is_plastic)

    @property
    def pathways(self) -> list[Pathway]:
        return [*self._pathways.values()]

    @property
    def spiking(self) -> list[Pathway]:
        """Those along which spikes travel."""
        return [each for each in self.pathways if each.connection.takes_spikes]

    @property
    def v(self) -> Float[Array, " cells"]:
        return self.rows[self._voltage]

    def changed(self, rows: Named) -> "NetworkState":
        other = copy.copy(self)
        other.rows = self.rows | rows
        return other

    def flat(self) -> Float[Array, " n"]:
        return jnp.concatenate([*self.rows.values()], dtype=self._dtype)

    def padded(self, rows: Named) -> Float[Array, " n"]:
        """The rows as a flat state, with zeros for the other variables."""
        return self.changed({n: jnp.zeros_like(row) for n, row in self.rows.items()} | rows).flat()

    def _per_capacitance(self, amounts: Array) -> Array:
        return self.cells.map(lambda cell, _, amount: amount / cell.capacitance, self.rows, amounts)

    def _let_in(self, rates: Array) -> Array:
        if not self._holds_off:
            return rates
        return rates * self.cells.map(lambda cell, y: cell.openness(y), self.rows)

    # Motion

    def _coupled_names(self) -> list[str]:
        """The variables that a coupling function sees: those of the cell inside all wrappers."""
        count = len(self.circuit.groups[0].cell.layers[-1].variables)
        return self.circuit.cell_names[0][:count]

    def _read_late(self, number: int, connection: Connection) -> list[str]:
        """The presynaptic variables that a connection reads with its delay."""
        pathway = self._pathways.get(number)
        if connection.delay is None or not connection.is_continuous:
            return []
        return [self._voltage, *pathway.names] if pathway else self._coupled_names()

    def lags(self) -> Iterator[Lag]:
        yield from self.cells.lags()
        for number, each in enumerate(self.circuit.connections):
            for name in self._read_late(number, each):
                slot, delay = self.circuit.layout[name], jnp.asarray(each.delay)
                yield Lag(
                    slot.start, slot.stop, delay, each.graph._links.pre if delay.ndim else None
                )

    def drift(self, t: Time, past: Past) -> Float[Array, " n"]:
        connections = self.circuit.connections
        counts = [len(self._read_late(*each)) for each in enumerate(connections)]
        rates, late = self.cells.drift(t, self.rows, past), iter(past[len(past) - sum(counts) :])
        sent = [[next(late) for _ in range(count)] or None for count in counts]
        currents = [x.currents(self.rows, self.v, sent[at]) for at, x in self._pathways.items()]
        if currents:
            total = sum(currents[1:], currents[0])
            rates[self._voltage] += self._let_in(self._per_capacitance(total))
        for each in self.pathways:
            rates |= each.drift(t, self.rows, self.v)
        for number, each in enumerate(connections):
            if not isinstance(function := each.coupling, Synapse):
                is_plastic, names = number == 0 and self.circuit.plasticity, self._coupled_names()
                weights = self.rows["weight"] if is_plastic else each.graph.weights
                cells = tuple(self.rows[name] for name in names)
                first, *rest = coupled_rates(each, function, cells, sent[number], weights)
                for name, addition in zip(names, [self._let_in(first), *rest], strict=False):
                    rates[name] += addition
        return self.padded(rates)

    # Spikes

    def levels(self, t: Time) -> Float[Array, "thresholds cells"]:
        return self.cells.by_threshold(lambda cell, y: cell.thresholds(t, y), self.rows, -1)

    def fired(self, t: Time, events: Bool[Array, "thresholds cells"]) -> "NetworkState":
        """After the cells' own resets, with what their spikes do to their own synapses."""
        spiked = self.cells.spikes(t, self.rows, events)
        return self.changed(self.cells.reset(t, self.rows, events)).having_sent(spiked)

    def having_sent(self, spiked: Bool[Array, " cells"]) -> "NetworkState":
        rows: Named = {}
        for each in self.pathways:
            rows |= each.after_spikes(self.rows, spiked)
        return self.changed(rows)

    def kicked(
        self, charges: Sequence[Float[Array, " cells"]], spared: Bool[Array, " cells"] | None
    ) -> "NetworkState":
        if not charges:
            return self
        is_shut = jnp.zeros(self.size, bool) if spared is None else spared
        if self._holds_off:
            is_shut |= ~self.cells.map(lambda cell, y: cell.is_open(y), self.rows)
        v = self.v + jnp.where(is_shut, 0, self._per_capacitance(sum(charges[1:], charges[0])))
        return self.changed({self._voltage: v.astype(self._dtype)})

    def received(
        self, t: Time, arrivals: Sequence[tuple[Pathway, Array, Array | None]]
    ) -> "NetworkState":
        """With the synapses' own share of what has arrived, and is overdue, along each pathway."""
        rows, charges = {}, []
        for pathway, arrived, overdue in arrivals:
            own, missed = pathway.received(t, self.rows, self.v, arrived, overdue)
            rows, charges = rows | own, charges if missed is None else [*charges, missed]
        if charges:
            missed = self._per_capacitance(sum(charges[1:], charges[0]))
            rows[self._voltage] = self.v + self._let_in(missed)
        return self.changed(rows)

    # At once, by sums over all edges

    def _instant(self) -> list[Pathway]:
        return [each for each in self.spiking if each.connection.delay is None]

    def _kicked_by(self, turns: Int[Array, " cells"]) -> "NetworkState":
        """A cell gets the kicks of those that spike at an earlier turn of the instant."""
        kicking = (each for each in self._instant() if each.connection.can_kick)
        return self.kicked([x.charges(x.arriving(self.rows, turns, self.v)) for x in kicking], None)

    def cascade(self, t: Time, fired: Bool[Array, " events"]) -> _Cascade:
        """The thresholds that fired, and those that kicks then lift cells over, in turn."""

        def grown(last: _Cascade, events: Array) -> _Cascade:
            is_new = self.cells.spikes(t, self.rows, events) & (last.turns == NEVER)
            return _Cascade(events, jnp.where(is_new, last.turn, last.turns), last.turn + 1)

        events, never = fired.reshape(-1, self.size), jnp.full(self.size, NEVER, jnp.int32)
        found = grown(_Cascade(events, never, jnp.zeros((), jnp.int32)), events)
        if not any(each.connection.can_kick for each in self._instant()):
            return found
        armed = self.levels(t) < 0

        def spread(last: _Cascade) -> _Cascade:
            return grown(last, last.events | armed & (self._kicked_by(last.turns).levels(t) >= 0))

        if self.size - 1 <= _MAX_UNROLLED_CASCADE:
            for _ in range(self.size - 1):
                found = spread(found)
            return found
        return jax.lax.while_loop(
            lambda last_two: (last_two[0] != last_two[1].events).any(),
            lambda last_two: (last_two[1].events, spread(last_two[1])),
            (jnp.zeros_like(events), found),
        )[1]

    def reset(self, t: Time, fired: Bool[Array, " events"]) -> Float[Array, " n"]:
        events, turns, _ = self.cascade(t, fired)
        spiked = turns != NEVER
        summed = (each for each in self._instant() if each.connection.is_summed)
        arrivals = [(x, x.arriving(self.rows, turns, self.v, to_all=True), None) for x in summed]
        after = self._kicked_by(turns).fired(t, events).received(t, arrivals)
        if rule := self.circuit.plasticity:
            links, rows = self.circuit.connections[0].graph._links, self.rows
            weights, ages = rule._learn(links, rows["weight"], rows["spike_age"], spiked)
            after = after.changed({"weight": weights, "spike_age": ages})
        return after.flat()


def _row(circuit: Circuit, y: State, slot: Slot) -> Array:
    """Cut where the groups are, so that the kernel takes all of a group's rows in one loop."""
    if len(circuit.groups) == 1 or slot.dims != ("cell",):
        return y[slot.entries]
    spans = (group.cells for group in circuit.groups)
    return jnp.concatenate([y[slot.start + x.start : slot.start + x.stop] for x in spans])
