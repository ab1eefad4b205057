"""Running a trajectory until it returns to where it was, or comes to rest.

A reference point and the plane across the flow there are renewed at growing intervals (Brent's
cycle finding). The first close return to it gives the least period, however many spikes it holds.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...core.status import Status
from ...numerics.batches import choose
from ...programs import any_in_batch
from .system import Event, System
from .walk import Walk, attempt, begin

MAX_ATTEMPTS = 200_000
_FIRST_WINDOW = 48
# At rest each step is ten times as long as the last, so this many span any slow passage.
_STILL_STEPS = 20


class Window(NamedTuple):
    """The steps since the reference point was chosen."""

    reference: Float[Array, " n"]
    normal: Float[Array, " n"]
    low: Float[Array, " n"]
    high: Float[Array, " n"]
    steps: Int[Array, ""]
    patience: Int[Array, ""]
    anchor: Int[Array, ""]
    """The first variable that moves. Its highest peak is phase zero."""
    earlier_range: Float[Array, " n"]


class Rows(NamedTuple):
    """The window's steps, one a row."""

    length: Float[Array, " rows"]
    start: Float[Array, "rows n"]
    end: Float[Array, "rows n"]
    sides: Int[Array, "rows switches"]
    event: Event
    peaks: Bool[Array, " rows"]


class Settling(NamedTuple):
    walk: Walk
    window: Window
    attempts: Int[Array, ""]
    still: Int[Array, ""]
    chatters: Bool[Array, ""]
    """Whether a reset has fired since it has stood still."""
    mismatch: Float[Array, ""]
    """How far the return missed the reference, as a share of the range; infinite before one."""


def start(system: System, y: Float[Array, " n"]) -> Settling:
    zero, flat = jnp.int32(0), jnp.zeros_like(y)
    window = Window(y, flat, y, y, zero, zero + _FIRST_WINDOW, zero, flat)
    return Settling(
        begin(system, y, mark_count=2), window, zero, zero, zero > 0, jnp.full((), jnp.inf)
    )


def scale_floor(walk: Walk, share: float) -> Float[Array, " n"]:
    """The least scale of each variable, for those that hardly move on the attractor."""
    floor = share * (walk.high - walk.low) + 1e-4 * jnp.abs(walk.y)
    return jnp.where(floor > 0, floor, 1.0)


def settle(
    system: System, state: Settling, active: Array, closeness: Array, wait: Array, capacity: int
) -> tuple[Settling, Rows]:
    """Go on to the first return within `closeness` that comes after `wait` attempts in all."""
    size, count = len(state.walk.y), system.threshold_count

    def is_running(state: Settling) -> Array:
        unfinished = (state.walk.status == 0) & (state.mismatch == jnp.inf)
        return active & unfinished & (state.attempts < MAX_ATTEMPTS)

    def advance(loop: tuple[Settling, Array]) -> tuple[Settling, Array]:
        state, table = loop
        window, running = state.window, is_running(state)

        def marks(y: Array, sides: Array) -> Array:
            peak = -system.drift(y, sides)[window.anchor]
            offset = y - window.reference
            if (circles := system.circles).any():  # As a sine, so that the level has no jump.
                radii = np.where(circles, circles, 1) / (2 * np.pi)
                offset = jnp.where(circles > 0, radii * jnp.sin(offset / radii), offset)
            return jnp.stack([peak, (window.normal * offset).sum()])

        tolerance = jnp.maximum(1e-3 * closeness, 3e-8)
        walk, step = attempt(system, state.walk, running, tolerance, marks=marks)
        flags = [step.sides, *step.event[1:], step.event.number[None], step.marked[:1]]
        row = jnp.concatenate([step.length[None], state.walk.y, step.end, *flags], dtype=float)
        place = jnp.where(step.accepted, window.steps, capacity)  # The last row is a bin.
        table = lax.dynamic_update_index_in_dim(table, row, place, 0)

        ends = jnp.where(step.accepted, step.end, walk.y), walk.y
        low = jnp.minimum(window.low, jnp.minimum(*ends))
        high = jnp.maximum(window.high, jnp.maximum(*ends))
        window = window._replace(low=low, high=high, steps=window.steps + step.accepted)
        extent = system.capped(high - low)
        scale = jnp.maximum(extent, scale_floor(walk, 0.1))
        mismatch = jnp.max(jnp.abs(system.wrapped(step.end - window.reference)) / scale)
        mismatch /= jnp.max(extent / scale)
        returned = step.marked[1] & (mismatch < closeness) & (state.attempts >= wait)

        chord = (step.end - state.walk.y) / scale
        renewed = _window(walk.y, chord / scale, window, scale)
        is_due = step.accepted & (window.steps >= window.patience)
        # A reference cannot lie on an event, so steps that all end in one are shortened.
        is_put_off = is_due & (step.event.number >= 0) & (step.length > 0)
        walk = walk._replace(pace=jnp.where(is_put_off, step.length / 3, walk.pace))
        is_due &= step.event.number < 0
        window = choose(is_due & ~returned, renewed, window)
        still = jnp.where(step.accepted, (state.still + 1) * (jnp.abs(chord).max() < 1e-7), 0)
        still = jnp.where(step.accepted | (walk.is_searching), jnp.maximum(still, 0), 0)
        still = jnp.where(walk.is_searching, state.still, still)
        at_rest = running & (still >= _STILL_STEPS) & (walk.status == 0)
        chatters = (still > 0) & (state.chatters | step.event.fired.any())
        ending = jnp.where(chatters, Status.TOO_MANY_RESETS, Status.AT_REST).astype(jnp.int8)
        walk = walk._replace(status=jnp.where(at_rest, ending, walk.status))
        mismatch = jnp.where(returned, mismatch, state.mismatch)
        return Settling(walk, window, state.attempts + running, still, chatters, mismatch), table

    widths = [1, size, size, system.switch_count, count, system.switch_count, 1, 1]
    state, table = lax.while_loop(
        lambda loop: any_in_batch(is_running(loop[0])),
        advance,
        (state, jnp.zeros((capacity + 1, sum(widths)))),
    )
    return state, _unpacked(table[:-1], widths)


def _window(y: Array, normal: Array, last: Window, scale: Array) -> Window:
    anchor = jnp.argmax(last.high - last.low > 1e-3 * scale).astype(jnp.int32)
    patience = last.patience + last.patience // 2
    return Window(y, normal, y, y, 0 * last.steps, patience, anchor, last.high - last.low)


def _unpacked(table: Array, widths: list[int]) -> Rows:
    cuts = [sum(widths[: index + 1]) for index in range(len(widths) - 1)]
    length, first, last, sides, fired, flipped, number, peaks = jnp.split(table, cuts, axis=1)
    event = Event(number[:, 0].astype(jnp.int32), fired > 0, flipped > 0)
    return Rows(length[:, 0], first, last, sides.astype(jnp.int8), event, peaks[:, 0] > 0)


def resumed(system: System, state: Settling, y: Float[Array, " n"], afresh: Array) -> Settling:
    """Ready to go on from `y`. `afresh` forgets the ranges and the step, as after a rest."""
    fresh = start(system, y)._replace(attempts=state.attempts)
    # The next reference is chosen at once, and keeps the patience that the period needs.
    patience = jnp.maximum(state.window.patience * 2 // 3, _FIRST_WINDOW)
    window = state.window._replace(normal=0 * y, steps=patience, patience=patience)
    kept = fresh._replace(walk=state.walk._replace(y=y, events=fresh.walk.events), window=window)
    return choose(afresh, fresh, kept)
