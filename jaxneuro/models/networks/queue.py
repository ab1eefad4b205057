"""The spikes on their way along one graph."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...numerics.batches import item
from ...programs import any_in_batch
from .routes import Batch, Routes, along, for_each, spared
from .wiring import Links

Totals = TypeVar("Totals")
Receive = Callable[[Totals, Batch, Array, Array], Totals]
"""Adds some edges to the totals, given their sender and their times of arrival."""


class Queue(NamedTuple):
    """A ring in the order of sending. A spike stays until its slowest edge has delivered it."""

    head: Int[Array, ""]
    tail: Int[Array, ""]
    """These count on, and may wrap round; only their difference is compared."""
    due: Float[Array, " slots"]
    """When each arrives along its next edge; infinite after its last."""
    senders: Int[Array, " slots"]
    sent: Float[Array, " slots"] | None
    cursors: Int[Array, " slots"] | None
    """Where edges have delays of their own: when each was sent, and its next edge's place."""
    sorted_routes: Routes | None
    """And then each cell's edges, the quickest first."""
    soonest: Float[Array, ""]
    has_overflowed: Bool[Array, ""]


class Line:
    """One graph with its delay: one number, or one for each edge."""

    def __init__(self, links: Links, delay: Float[ArrayLike, "*edges"]) -> None:
        self._links, self._delay = links, jnp.asarray(delay)

    def empty(self, capacity: int, t: Array) -> Queue:
        """With room for at least so many spikes, and a last slot that takes unwanted writes."""
        slots, zero = (1 << (capacity - 1).bit_length()) + 1, jnp.zeros((), jnp.int32)
        times, whole = jnp.full(slots, jnp.inf, t.dtype), jnp.zeros(slots, jnp.int32)
        own = (times, whole, self._by_delay()) if self._delay.ndim else (None, None, None)
        return Queue(zero, zero, times, whole, *own, times[0], jnp.asarray(False))

    def _by_delay(self) -> Routes:
        links = self._links
        order = jnp.lexsort((self._delay, jnp.asarray(links.pre))).astype(jnp.int32)
        ends = spared(item(links.post, order).astype(jnp.uint32))
        return Routes(jnp.asarray(links.outgoing.starts), ends, spared(order))

    def _routes(self, queue: Queue) -> Routes:
        return queue.sorted_routes or self._links.outgoing

    def _delay_at(self, routes: Routes, place: Array) -> Array:
        return item(self._delay, place if routes.edges is None else item(routes.edges, place))

    def send(self, queue: Queue, listed: tuple[Array, Array], times: Array) -> Queue:
        """`times` is one number, or one for each cell. A cell without edges takes no slot."""
        routes, room = self._routes(queue), len(queue.due) - 1

        def add(queue: Queue, cell: Array, is_real: Array) -> Queue:
            start, stop = routes.span(cell)
            wanted, fits = is_real & (start < stop), queue.tail - queue.head < room
            slot = jnp.where(wanted & fits, queue.tail & (room - 1), room)
            sent = item(times, cell)
            due = sent + self._delay_at(routes, start)
            return queue._replace(
                tail=queue.tail + (wanted & fits),
                due=_set(queue.due, slot, due),
                senders=_set(queue.senders, slot, cell),
                sent=None if queue.sent is None else _set(queue.sent, slot, sent),
                cursors=None if queue.cursors is None else _set(queue.cursors, slot, start),
                soonest=jnp.where(wanted & (due < queue.soonest), due, queue.soonest),
                has_overflowed=queue.has_overflowed | wanted & ~fits,
            )

        filled = for_each(listed, add, queue._replace(sorted_routes=None))
        return filled._replace(sorted_routes=queue.sorted_routes)

    def deliver(
        self, queue: Queue, until: Array, receive: Receive[Totals], totals: Totals
    ) -> tuple[Queue, Totals]:
        routes, room = self._routes(queue), len(queue.due) - 1
        has_work = queue.soonest <= until
        last = jnp.where(has_work, queue.tail, queue.head)

        def visit(loop: tuple[Array, Queue, Totals]) -> tuple[Array, Queue, Totals]:
            number, queue, totals = loop
            is_real = last - number > 0
            slot = jnp.where(is_real, number & (room - 1), room)
            due, sender = item(queue.due, slot), item(queue.senders, slot)
            start, stop = routes.span(sender)
            is_due = is_real & (due <= until)
            if queue.sent is None or queue.cursors is None:
                _, totals = along(
                    routes,
                    (start, jnp.where(is_due, stop, start)),
                    lambda totals, batch: (receive(totals, batch, sender, due), None),
                    totals,
                )
                due = jnp.where(is_due, jnp.inf, due)
            else:
                sent, start = item(queue.sent, slot), item(queue.cursors, slot)

                def arrived(totals: Totals, batch: Batch) -> tuple[Totals, Array]:
                    times = sent + item(self._delay, batch.edges)
                    batch = batch._replace(is_real=batch.is_real & (times <= until))
                    return receive(totals, batch, sender, times), batch.is_real.sum()

                span = start, jnp.where(is_due, stop, start)
                cursor, totals = along(routes, span, arrived, totals, width=2)
                due = jnp.where(cursor < stop, sent + self._delay_at(routes, cursor), jnp.inf)
                queue = queue._replace(cursors=_set(queue.cursors, slot, cursor))
            queue = queue._replace(
                head=queue.head + (is_real & (number == queue.head) & (due == jnp.inf)),
                due=_set(queue.due, slot, due),
                soonest=jnp.where(is_real & (due < queue.soonest), due, queue.soonest),
            )
            return number + 1, queue, totals

        opened = queue._replace(
            soonest=jnp.where(has_work, jnp.inf, queue.soonest), sorted_routes=None
        )
        _, emptied, totals = jax.lax.while_loop(
            lambda loop: any_in_batch(last - loop[0] > 0), visit, (queue.head, opened, totals)
        )
        return emptied._replace(sorted_routes=queue.sorted_routes), totals


def _set(values: Array, slot: Array, value: Array) -> Array:
    return values.at[slot].set(value.astype(values.dtype), mode="clip", wrap_negative_indices=False)
