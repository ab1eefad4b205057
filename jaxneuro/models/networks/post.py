"""Carrying a network's spikes one by one; see `core.delays.Post`."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...core.delays import Fired
from ...core.types import NumericArray, State, Time
from ...numerics.batches import item
from ...programs import flagged
from .circuit import Circuit
from .firing import Firing
from .pathway import Pathway, SummedPathway
from .queue import Line, Queue
from .routes import Batch
from .state import NetworkState

Mail = tuple[Queue, ...]
"""One queue for each pathway that takes spikes."""
_Sums = tuple[Float[Array, " cells+1"], ...]
"""What has arrived, and perhaps what is overdue. The last place takes edges that are not real."""


class NetworkPost:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._size = circuit, circuit.size
        self._connections = [each for each in circuit.connections if each.takes_spikes]
        self._lines = [
            Line(each.graph._links, 0.0 if each.delay is None else each.delay)
            for each in self._connections
        ]
        self.can_kick = any(each.can_kick for each in self._connections)

    def delays(self) -> list[Float[NumericArray, "*edges"]]:
        return self._circuit.spike_delays()

    def empty(self, capacity: int, t: Array) -> Mail:
        """`capacity` is for each cell. Without a delay, one for each is always enough."""
        return tuple(
            line.empty(self._size * (1 if each.delay is None else capacity), t)
            for line, each in zip(self._lines, self._connections, strict=True)
        )

    def next_arrival(self, mail: Mail) -> Float[Array, ""]:
        return jnp.stack([queue.soonest for queue in mail]).min()

    def has_overflowed(self, mail: Mail) -> Bool[Array, ""]:
        return jnp.stack([queue.has_overflowed for queue in mail]).any()

    def fire(
        self, t: Time, y: State, fired: Bool[Array, " events"]
    ) -> tuple[State, Bool[Array, " cells"]]:
        state, events = NetworkState(self._circuit, y), fired.reshape(-1, self._size)
        return state.fired(t, events).flat(), state.cells.spikes(t, state.rows, events)

    def fire_few(
        self,
        when: tuple[Array, Array, Array],
        y: State,
        above: Int[Array, " events"],
        touched: Bool[Array, " events"] | None,
        passed: Bool[Array, " cells"] | None,
        *,
        is_cellwise: bool,
    ) -> Fired:
        firing = Firing(NetworkState(self._circuit, y), *when, is_cellwise=is_cellwise)
        return firing.fire(y, above, touched, passed)

    def carry(
        self,
        mail: Mail,
        y: State,
        now: Array,
        until: Array,
        spikes: Bool[Array, " cells"] | None = None,
        spared: Bool[Array, " cells"] | None = None,
        early: Float[Array, " cells"] | None = None,
    ) -> tuple[Mail, State]:
        state, listed = NetworkState(self._circuit, y), None if spikes is None else flagged(spikes)
        moving, held = jnp.split(y, [len(y) - self._circuit.layout.held])
        queues, arrivals = [], []
        for pathway, line, queue in zip(state.spiking, self._lines, mail, strict=True):
            if listed is not None:
                queue = line.send(queue, listed, now if early is None else now - early)
            receiver = _Receiver(pathway, state, now)
            if early is None and isinstance(pathway, SummedPathway) and pathway.is_plain:
                queue, moving = line.deliver(queue, until, receiver.into_state, moving)
            else:
                count = 1 + (
                    early is not None and pathway.connection.is_summed and any(pathway.names)
                )
                sums = (jnp.zeros(self._size + 1, y.dtype),) * count
                queue, sums = line.deliver(queue, until, receiver.into_sums, sums)
                arrivals.append((pathway, sums[0][:-1], sums[1][:-1] if sums[1:] else None))
            queues.append(queue)
        state = NetworkState(self._circuit, jnp.concatenate([moving, held]))
        charges = [each.charges(sums) for each, sums, _ in arrivals if each.connection.can_kick]
        return tuple(queues), state.kicked(charges, spared).received(now, arrivals).flat()

    def learn(self, y: State, spikes: Bool[Array, " cells"], early: Array | None) -> State:
        if (rule := self._circuit.plasticity) is None:
            return y
        state, links = NetworkState(self._circuit, y), self._circuit.connections[0].graph._links
        weights, ages = state.rows["weight"], state.rows["spike_age"]
        early = jnp.zeros((), y.dtype) if early is None else early
        weights = rule._learn_along(links, weights, ages, spikes, early)
        return state.changed(
            {"weight": weights, "spike_age": jnp.where(spikes, early, ages)}
        ).flat()


class _Receiver:
    """Adds a batch of edges to what has arrived along one pathway."""

    def __init__(self, pathway: Pathway, state: NetworkState, now: Array) -> None:
        self._weights, self._amounts = pathway.weights(state.rows), pathway.amounts()
        self._now, self._pathway, self._layout = now, pathway, state.circuit.layout

    def into_state(self, moving: Array, batch: Batch, sender: Array, arrival: Array) -> Array:
        """At once, which saves two passes over the cells."""
        names, cells = self._pathway.names, batch.ends.astype(jnp.int32)
        jumps = jnp.asarray(self._pathway.synapses.first().on_spike(jnp.zeros(len(names))))
        sent = jnp.where(batch.is_real, item(self._weights, batch.edges), 0)
        for name, jump in zip(names, jumps, strict=True):
            moving = moving.at[self._layout[name].start + cells].add(
                (sent * jump).astype(moving.dtype), mode="clip", wrap_negative_indices=False
            )
        return moving

    def into_sums(self, sums: _Sums, batch: Batch, sender: Array, arrival: Array) -> _Sums:
        targets = jnp.where(batch.is_real, batch.ends, len(sums[0]) - 1)
        sent = item(self._weights, batch.edges) * item(self._amounts, sender)
        lateness = jnp.where(arrival < self._now, self._now - arrival, 0)
        return tuple(
            total.at[targets].add(part.astype(total.dtype), mode="clip")
            for total, part in zip(sums, (sent, sent * lateness), strict=False)
        )
