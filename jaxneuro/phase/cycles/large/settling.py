"""Running a large model until it returns to where it was, by Brent's cycle finding."""

from typing import NamedTuple

import numpy as np

from ....core.status import Status
from ....numerics.curves import NODES
from . import polynomials
from .equations import NoCycleError, Vector
from .marching import March, Piece
from .stages import Collocation

_FIRST_WINDOW, _STILL_STEPS = 32, 16
_LOOSEST, _TIGHTEST = 3e-4, 1e-5


class Guess(NamedTuple):
    """A state that comes back after about `period`, on a slow stretch that is far from events."""

    y: Vector
    period: float
    normal: Vector
    """Of a plane across the flow there."""
    range: Vector
    floor: Vector
    """The scale of a variable that hardly moves."""

    @property
    def scale(self) -> Vector:
        return np.maximum(self.range, self.floor)


class _Window:
    """The steps since the reference point, in the middle of `piece`, was chosen."""

    def __init__(self, piece: Piece, now: float, scale: Vector, patience: int) -> None:
        self.reference, self.start = polynomials.at(piece.values, 0.5), now - piece.length / 2
        chord = (piece.values[-1] - piece.values[0]) / scale
        self.normal = chord / (np.linalg.norm(chord) + 1e-300) / scale
        self.low, self.high = piece.values.min(axis=0), piece.values.max(axis=0)
        self.steps, self.patience, self.longest = 0, patience, 0.0
        self.first_miss = np.inf
        """Of the first return that came at all near."""


class Settling:
    def __init__(self, collocation: Collocation, y: Vector) -> None:
        self._collocation, self._equations = collocation, collocation.equations
        self._low = self._high = y
        self._patience, self.first_misses = _FIRST_WINDOW, []
        self.ranges = [np.zeros_like(y), np.zeros_like(y)]
        """In the last two whole windows."""
        self.resume(y)

    def resume(self, y: Vector) -> None:
        self.march = March(self._collocation, y, self._floor(y, 1e-6), _LOOSEST)
        self._window, self._still = None, 0

    def _floor(self, y: Vector, least: float) -> Vector:
        """`least` is a share of the widest range, for variables that have yet to leave zero."""
        whole, size = map(self._equations.within_a_turn, (self._high - self._low, np.abs(y)))
        floor = 1e-3 * whole + 1e-4 * size + least * whole.max()
        return np.where(floor > 0, floor, 1.0)

    def run(self, closeness: float, wait: int, limit: int) -> Guess | None:
        """Go on to the first return within `closeness` after `wait` work in all, or to `limit`."""
        march, collocation = self.march, self._collocation
        march.tolerance = float(np.clip(closeness / 3, _TIGHTEST, _LOOSEST))
        while collocation.work < limit:
            piece = march.advance()
            low, high = piece.values.min(axis=0), piece.values.max(axis=0)
            self._low, self._high = np.minimum(self._low, low), np.maximum(self._high, high)
            if piece.crossing is None:
                self._still = (self._still + 1) * bool((high - low < 1e-7 * march.scale).all())
                if self._still >= _STILL_STEPS:
                    raise NoCycleError(Status.AT_REST)
            if (window := self._window) is None:
                self._window = _Window(piece, march.t, march.scale, self._patience)
                continue
            window.low, window.high = np.minimum(window.low, low), np.maximum(window.high, high)
            extent = self._equations.within_a_turn(window.high - window.low)
            floor = self._floor(march.y, 1e-6)
            march.scale = np.maximum(np.maximum(extent, self.ranges[-1]), floor)
            miss, time, y = self._return(window, piece, extent, 100 * floor)
            if window.first_miss == np.inf and miss < 0.3:
                window.first_miss = miss
            if miss < closeness and collocation.work >= wait:
                self._window = None if piece.crossing else self._renewed(piece)
                return Guess(y, time - window.start, window.normal, extent, self._floor(y, 1e-9))
            window.steps += 1
            # The longest steps are far from events and from spikes. Older ones count for less.
            window.longest = max(window.longest * (1 - 1 / window.patience), piece.length)
            if window.steps >= window.patience and piece.length > 0.7 * window.longest:
                self.ranges = [self.ranges[-1], extent]
                self.first_misses.append(window.first_miss)
                self._patience += self._patience // 2
                self._window = self._renewed(piece)
        return None

    def _renewed(self, piece: Piece) -> _Window:
        return _Window(piece, self.march.t, self.march.scale, self._patience)

    def _return(
        self, window: _Window, piece: Piece, extent: Vector, floor: Vector
    ) -> tuple[float, float, Vector]:
        """By what share of the range a piece misses the reference, when, and where."""
        offsets = piece.values - window.reference
        offsets = offsets - self._equations.turn(offsets[0])
        fraction = rise(offsets @ window.normal)
        if fraction is None:
            return np.inf, 0.0, window.reference
        scale, offset = np.maximum(extent, floor), polynomials.at(offsets, fraction)
        miss = (np.abs(offset) / scale).max() / ((extent / scale).max() + 1e-300)
        return miss, self.march.t - (1 - fraction) * piece.length, window.reference + offset


def rise(levels: np.ndarray) -> float | None:
    """Where in an interval the polynomial through these values first rises through zero."""
    rises = (levels[:-1] < 0) & (levels[1:] >= 0)
    if not rises.any():
        return None
    fractions = np.linspace(NODES[rises.argmax()], NODES[rises.argmax() + 1], 65)
    fine = polynomials.at(levels[:, None], fractions)[:, 0]
    return float(np.interp(0, np.maximum.accumulate(fine), fractions))
