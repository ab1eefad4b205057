"""One member's latest steps, as cubics from which its delayed values are read."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...core.delays import Lag, Past
from ...core.dynamics import Dynamics
from ...core.types import State
from ...numerics.batches import item
from ..plan import Clock, Scheme

_HEADER = 2


class History(NamedTuple):
    rows: Float[Array, " values"]
    """A ring of steps, and a spare row. Each has its start, its length and its coefficients."""
    steps: Int[Array, ""]
    start: State


def kept_ranges(lags: Sequence[Lag]) -> list[range]:
    """The parts of the state that any lag reads."""
    merged: list[range] = []
    for start, stop in sorted((lag.start, lag.stop) for lag in lags):
        if merged and start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(stop, merged[-1].stop))
        else:
            merged.append(range(start, stop))
    return merged


def row_width(lags: Sequence[Lag], is_noisy: bool) -> int:
    return _HEADER + _terms(is_noisy) * sum(map(len, kept_ranges(lags)))


def _terms(is_noisy: bool) -> int:
    """A noisy path has no slopes, so straight lines join its points."""
    return 2 if is_noisy else 4


class Historian:
    def __init__(self, dynamics: Dynamics, scheme: Scheme, clock: Clock) -> None:
        self._dynamics, self._scheme, self._clock = dynamics, scheme, clock
        self._lags, self._room = dynamics.at(clock.t_start).lags(), scheme.history
        self._ranges, self._terms = kept_ranges(self._lags), _terms(bool(scheme.noises))
        self._columns = sum(map(len, self._ranges))
        self._width = _HEADER + self._terms * self._columns

    def empty(self, y: State) -> History:
        rows = jnp.zeros((self._room + 1) * self._width, self._clock.t_end.dtype)
        return History(rows, jnp.zeros((), jnp.int32), y)

    def kept(self, values: Array) -> Float[Array, " columns"]:
        padded = jnp.pad(values, (0, max(0, self._ranges[-1].stop - len(values))))
        return jnp.concatenate([padded[each.start : each.stop] for each in self._ranges])

    def is_kept(self, length: int) -> Bool[np.ndarray, " length"]:
        flags = np.zeros(length, bool)
        for each in self._ranges:
            flags[each.start : each.stop] = True
        return flags

    def extended(
        self,
        history: History,
        times: tuple[Array, Array],
        ends: tuple[State, State],
        slopes: tuple[Array, Array] | None,
        wanted: Bool[Array, ""] | bool,
    ) -> History:
        """With one more step. `slopes` are its changes at the rates of its two ends."""
        first, last = map(self.kept, ends)
        terms = [first, last - first]
        if slopes is not None:
            (leaving, arriving), rise = map(self.kept, slopes), last - first
            terms = [
                first,
                leaving,
                3 * rise - 2 * leaving - arriving,
                leaving + arriving - 2 * rise,
            ]
        row = jnp.concatenate([jnp.stack(times), *terms], dtype=history.rows.dtype)
        row = jax.lax.optimization_barrier(row)  # No part is written before all are known.
        slot = jnp.where(wanted, history.steps & (self._room - 1), self._room)
        rows = jax.lax.dynamic_update_slice_in_dim(
            history.rows, row, slot * self._width, 0, allow_negative_indices=False
        )
        return History(rows, history.steps + wanted, history.start)

    def _base(self, step: Array) -> Array:
        return (step & (self._room - 1)) * self._width

    def _step_at(self, history: History, time: Array) -> Array:
        """The number of the kept step that holds each time, or is nearest to it."""
        oldest, newest = jnp.maximum(history.steps - self._room, 0), history.steps - 1
        if self._scheme.lockstep:
            number = jnp.floor((time - self._clock.t_start) / self._clock.dt)
            return jnp.clip(number, oldest, newest).astype(jnp.int32)

        def halve(turn: Array, found: Array) -> Array:
            tried = found + (self._room >> (turn + 1)).astype(jnp.int32)
            has_begun = item(history.rows, self._base(tried)) <= time
            return jnp.where((tried <= newest) & has_begun, tried, found)

        first = oldest + jnp.zeros(time.shape, jnp.int32)
        return jax.lax.fori_loop(0, self._room.bit_length() - 1, halve, first)

    def recall(self, history: History, now: Array, nudge: Array, y: State) -> Past:
        """The model's past. Where that jumps, the side counts on which `now + nudge` falls."""
        return [self._value(history, lag, now, nudge, y) for lag in self._lags]

    def _value(self, history: History, lag: Lag, now: Array, nudge: Array, y: State) -> Array:
        delay, t_start = jnp.asarray(lag.delay, now.dtype), self._clock.t_start
        time = now - delay
        side = jax.lax.stop_gradient(time + nudge)
        base = self._base(self._step_at(history, side))
        begun, length = item(history.rows, base), item(history.rows, base + 1)
        share = (time - begun) / jnp.where(length > 0, length, 1)
        before = [each for each in self._ranges if each.start <= lag.start]
        column = _HEADER + sum(map(len, before[:-1])) + lag.start - before[-1].start

        def term(power: int) -> Array:
            place = base + column + power * self._columns
            if lag.picks is not None:
                return item(history.rows, place + lag.picks)
            return jax.lax.dynamic_slice_in_dim(
                history.rows, place, lag.stop - lag.start, allow_negative_indices=False
            )

        def earlier(time: Array) -> State:
            time = jnp.where(time < t_start, time, t_start)
            return self._dynamics.at(time).history(time, history.start)

        value = term(self._terms - 1)
        for power in range(self._terms - 2, -1, -1):
            value = term(power) + share * value
        if delay.ndim and lag.picks is not None:
            old = jax.vmap(lambda t, at: item(earlier(t), lag.start + at))(time, lag.picks)
        else:
            old = lag.of(earlier(time))
        value = jnp.where((side < t_start) | (history.steps == 0), old, value)
        return jnp.where(delay == 0, lag.of(y), value).astype(y.dtype)

    def delays(self) -> Float[Array, " delays"]:
        dtype = self._clock.t_end.dtype
        return jnp.concatenate([jnp.ravel(lag.delay) for lag in self._lags], dtype=dtype)

    def has_forgotten(self, history: History, t: Array) -> Bool[Array, ""]:
        """Whether a step from `t` needs one that is no longer kept."""
        oldest = item(history.rows, self._base(history.steps))
        return (history.steps > self._room) & (oldest > t - self.delays().max())
