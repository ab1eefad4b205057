"""A rough trajectory by explicit steps, and its last lap."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ....numerics.batches import choose
from ....numerics.staging import hosted
from ..host import iterated
from ..system import System

# Dormand and Prince's pair. The last row of stages is the solution.
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_TOLERANCE = 3e-7
_ROWS, _ATTEMPTS_A_ROW = 256, 400
_MAX_ROWS, _MAX_ATTEMPTS = 2**16, 3_000_000
_ROW_MOVE = 0.01  # of the range. Steps that stiffness keeps short are not all kept.
_FINE = np.linspace(0, 1, 33)


class _Place(NamedTuple):
    t: Float[Array, ""]
    y: Float[Array, " n"]
    rate: Float[Array, " n"]
    pace: Float[Array, ""]
    low: Float[Array, " n"]
    high: Float[Array, " n"]
    attempts: Float[Array, ""]


def _attempt(system: System, place: _Place) -> _Place:
    y, h = place.y, place.pace

    def stage(index: Array, known: tuple[Array, Array]) -> tuple[Array, Array]:
        point = y + h * (jnp.asarray(_STAGES)[index][:, None] * known[0]).sum(axis=0)
        return jnp.where(np.arange(7)[:, None] == index, system.drift(point), known[0]), point

    rates, end = lax.fori_loop(0, 7, stage, (jnp.zeros((7, len(y))), y))
    low, high = jnp.minimum(place.low, end), jnp.maximum(place.high, end)
    extent, size = system.capped(high - low), system.capped(jnp.maximum(abs(y), abs(end)))
    allowed = _TOLERANCE * (jnp.minimum(extent, size) + 1e-3 * (extent + size)) + 1e-150
    error = (h * abs((_ERROR[:, None] * rates).sum(axis=0)) / allowed).max()
    growth = jnp.where(jnp.isnan(error), 0.2, jnp.clip(0.85 * error**-0.2, 0.2, 5))
    is_good = error < 1
    if system.has_resets:  # Nothing is located, so a step that fires must be a short one.
        fired = (system.thresholds(y) < 0) & (system.thresholds(end) >= 0)
        is_long = fired.any() & (abs(end - y) > 1e-3 * (extent + size)).any()
        is_good, growth = is_good & ~is_long, jnp.where(is_long, 0.3, growth)
        end = system.reset(end, fired)
    moved = place._replace(t=place.t + h, y=end, rate=rates[-1], low=low, high=high)
    pace = jnp.minimum(jnp.minimum(h * growth, system.longest_step(rates[0])), 1e100)
    return choose(is_good, moved, place)._replace(pace=pace, attempts=place.attempts + 1)


def _next_row(system: System, *parts: Array) -> _Place:
    first = _Place(*parts)

    def lingers(place: _Place) -> Array:
        is_near = abs(place.y - first.y) <= _ROW_MOVE * system.capped(place.high - place.low)
        return is_near.all() & (place.attempts < first.attempts + _ATTEMPTS_A_ROW)

    return lax.while_loop(lingers, lambda place: _attempt(system, place), first)


def _leg(system: System, place: _Place) -> tuple[_Place, list[np.ndarray]]:
    """Where some more rows end, and their times, states and rates."""
    rows = iterated(_next_row, system, place, _ROWS)
    return _Place(*(each[-1] for each in rows)), rows[:3]


class Sketch(NamedTuple):
    times: Float[np.ndarray, " rows"]
    states: Float[np.ndarray, "rows n"]
    rates: Float[np.ndarray, "rows n"]
    extent: Float[np.ndarray, " n"]
    """The range since the start."""

    def at(self, place: Float[np.ndarray, "..."]) -> Float[np.ndarray, "... n"]:
        """The state at a row's number, which need not be whole."""
        row = np.clip(np.floor(place).astype(int), 0, len(self.times) - 2)
        s, span = (place - row)[..., None], np.diff(self.times)[row][..., None]
        chord = self.states[row + 1] - self.states[row]
        # On a stiff slow manifold the rates magnify the state's error, so their say is limited.
        most = abs(chord) + 0.02 * np.ptp(self.states, axis=0)
        first, last = (np.clip(span * self.rates[row + k] - chord, -most, most) for k in (0, 1))
        return self.states[row] + s * (chord + (1 - s) * ((1 - s) * first - s * last))

    def time(self, place: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.interp(place, np.arange(len(self.times)), self.times)

    def place(self, time: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.interp(time, self.times, np.arange(len(self.times)))

    def floor(self, system: System, share: float) -> Float[np.ndarray, " n"]:
        """The least scale of each variable, for those that hardly move on the attractor."""
        floor = share * self.extent + 1e-4 * system.capped(abs(self.states[-1]))
        return np.where(floor > 0, floor, 1.0)

    def is_still(self, system: System) -> bool:
        moved = np.ptp(self.states[-_ROWS // 2 :], axis=0)
        return bool((moved < self.floor(system, 1e-4)).all())


def _first_place(y: Float[np.ndarray, " n"]) -> _Place:
    return _Place(*map(hosted, (0.0, y, 0 * y, 1e-4, y, y, 0.0)))


def sketches(system: System, y: Float[np.ndarray, " n"]) -> Iterator[Sketch]:
    """Ever longer ones, until the state rests or runs away, or the effort is spent."""
    place, legs = _first_place(y), []
    while len(legs) * _ROWS < _MAX_ROWS and place.attempts < _MAX_ATTEMPTS:
        for _ in range(1 + len(legs) // 4):
            place, rows = _leg(system, place)
            legs.append(rows)
        times, states, rates = map(np.concatenate, zip(*legs[len(legs) // 4 :], strict=True))
        if not (abs(states).max() < 1e120 and (np.diff(times) >= 0).all() and times[-1] > times[0]):
            return
        yield (
            sketch := Sketch(
                times, states, rates, np.asarray(system.capped(place.high - place.low))
            )
        )
        if sketch.is_still(system):
            return


def _long_sketch(system: System, y: Float[np.ndarray, " n"]) -> Sketch | None:
    """Of a few thousand steps, or as far as it gets."""
    sketch = None
    for sketch in sketches(system, y):
        if len(sketch.times) >= 8 * _ROWS:
            break
    return sketch


def _motions(system: System, sketch: Sketch) -> tuple[np.ndarray, np.ndarray]:
    """Which variables move at its end, and which of those never turn back."""
    late = sketch.states[len(sketch.times) // 2 :]
    extent = np.ptp(late, axis=0)
    moves = extent > sketch.floor(system, 1e-3)
    is_steady = abs(np.diff(late, axis=0)).sum(axis=0) < 1.001 * extent
    return moves, moves & is_steady & (system.circles == 0)


def keeps_moving(system: System, y: Float[np.ndarray, " n"]) -> bool:
    """Whether something still goes to and fro, or round, after a few thousand steps."""
    if (sketch := _long_sketch(system, y)) is None:
        return False
    moves, drifts = _motions(system, sketch)
    return bool((moves & ~drifts).any()) and not sketch.is_still(system)


def drifting(system: System, y: Float[np.ndarray, " n"]) -> list[str]:
    """The names of the variables that by then still move one way."""
    if (sketch := _long_sketch(system, y)) is None:
        return []
    names = system.dynamics.layout.entry_names
    return [names[place] for place in np.flatnonzero(_motions(system, sketch)[1])]


def time_between_blow_ups(system: System, y: Float[np.ndarray, " n"]) -> float | None:
    """If the state again and again moves far while time all but stands still."""
    place, moments, shortest = _first_place(y), np.zeros(0), np.inf
    for _ in range(32):
        place, (times, states, _) = _leg(system, place)
        moves = (abs(np.diff(states, axis=0)) > _ROW_MOVE / 2 * (place.high - place.low)).any(
            axis=1
        )
        is_sudden = moves & (np.diff(times) < 1e-12 * times[1:])
        # A reset is one such row, and an upstroke several.
        is_upstroke = is_sudden[2:] & is_sudden[1:-1] & is_sudden[:-2]
        moments = np.append(moments, times[3:][is_upstroke])
        shortest = (times[3:] - times[:-3])[is_upstroke].min(initial=shortest)
        gaps = np.diff(moments)[np.diff(moments) > 1e-9 * moments[1:]]
        if len(gaps) >= 3:
            return gap if shortest < 1e-13 * (gap := float(np.median(gaps))) else None
    return None


def last_return(system: System, sketch: Sketch, closeness: float) -> float | None:
    """The latest place at which it passed its last state, within a share of the range since."""
    states, floor = sketch.states, sketch.floor(system, 0.1)
    since = states[::-1]
    ranges = system.capped(np.maximum.accumulate(since) - np.minimum.accumulate(since))[::-1]
    normal = (states[-1] - states[-2]) / np.maximum(ranges[len(states) // 2], floor) ** 2
    offsets = system.wrapped(states - states[-1])
    levels = offsets @ normal
    rises = (levels[:-3] < 0) & (levels[1:-2] >= 0)
    rises &= (abs(offsets) < 0.5 * np.maximum(ranges, floor)).all(axis=1)[:-3]
    [rows] = np.nonzero(rises)
    fine = system.wrapped(sketch.at(rows[:, None] + _FINE) - states[-1])
    for row, near in zip(rows[::-1], fine[::-1], strict=True):
        share = float(np.interp(0, np.maximum.accumulate(near @ normal), _FINE))
        miss = system.wrapped(sketch.at(np.asarray(row + share)) - states[-1])
        scale = np.maximum(ranges[row], floor)
        if (abs(miss) / scale).max() < closeness * (ranges[row] / scale).max():
            return row + share
    return None
