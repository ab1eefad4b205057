"""One trajectory, by adaptive steps of Radau collocation that end on each reset and switch."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ....core.status import Status
from ....numerics.curves import DEGREE, NODES
from ..system import System
from . import polynomials
from .crossings import Course, Crossing, first_event
from .equations import NoCycleError, Sides, Values, Vector
from .stages import REACH, Collocation

FINE = 1e-6
"""The roughness of a final mesh."""
_WORTH_FACTORS = 4 * REACH
_LARGEST_STATE, _MOST_STUCK = 1e50, 100


class Piece(NamedTuple):
    """One interval of a trajectory."""

    length: float
    values: Values
    sides: Sides
    radius: float
    """The rate of the fastest mode."""
    crossing: Crossing | None = None
    """What it ends on."""


class March:
    """`tolerance` bounds each step's roughness, as a share of `scale`. The ends are far better.

    Given a `slack`, the time within which events count as one, it is exact: it holds kinks too.
    """

    def __init__(
        self,
        collocation: Collocation,
        y: Vector,
        scale: Vector,
        tolerance: float,
        pace: float = 1e-4,
        slack: float | None = None,
    ) -> None:
        self._collocation, self._equations = collocation, collocation.equations
        self.t, self.y, self.scale, self.tolerance, self.pace = 0.0, y, scale, tolerance, pace
        self._slack, self._stuck, self._last = slack, 0, None
        self._radius = self._radius_expires = 0.0
        equations, count = self._equations, self._equations.threshold_count
        self.sides = equations(_sides, y) if len(equations.is_jump) else np.zeros(0, np.int8)
        if slack is None:
            self.sides = self.sides * equations.is_jump
        self._usual_start = np.where(np.arange(equations.guard_count) < count, 0, -1e-300)
        self._start = self._usual_start

    def advance(self, longest: float = np.inf, like: Piece | None = None) -> Piece:
        """`like` is this piece on an earlier lap, whose length it takes if that will still do."""
        piece, growth = (like and self._repeated(like, longest)) or self._accepted(longest)
        wanted, self._last = piece.length * growth, piece
        found = None
        if self._equations.guard_count:
            found = first_event(self._equations, piece.values, piece.sides, self.scale, self._start)
        if found is None:
            self.y, self._stuck, self._start = piece.values[-1], 0, self._usual_start
        else:
            piece = self._cross(piece, *found)
            wanted = min(wanted, max(self.pace, 10 * piece.length))
        self.t, self.pace = self.t + piece.length, wanted
        if not np.abs(self.y).max() < _LARGEST_STATE:
            raise NoCycleError(Status.DIVERGED)
        return piece

    def _accepted(self, longest: float) -> tuple[Piece, float]:
        """A step, and by how much the next may grow."""
        if self.t >= self._radius_expires:
            self._radius = self._collocation.radius(self.y, self.sides, self.scale)
        while self.pace > max(1e-14 * self.t, 1e-100):
            h = min(self.pace, longest)
            if REACH < h * self._radius < _WORTH_FACTORS:
                h = REACH / self._radius
            piece, excess = self._tried(self._guess(h), h, self._radius)
            if piece is not None and excess <= 1:
                if self.t >= self._radius_expires:
                    self._radius_expires = self.t + h / 2
                return piece, 0.85 / excess
            self.pace = h * max(0.8 / excess, 0.1)
        raise NoCycleError(Status.DIVERGED)

    def _repeated(self, like: Piece, longest: float) -> tuple[Piece, float] | None:
        h = like.length if like.crossing is None else 1.02 * like.length + 1e3 * (self._slack or 0)
        if h > 1.03 * longest:
            return None
        h = longest if h > 0.97 * longest else h
        guess = self._guess(h)
        if h < 1.2 * like.length:
            guess = self.y + polynomials.at(like.values - like.values[0], NODES * h / like.length)
            guess[0] = self.y
        piece, excess = self._tried(guess, h, like.radius)
        return (piece, 0.85 / excess) if piece is not None and excess < 1.15 else None

    def _tried(self, guess: Values, h: float, radius: float) -> tuple[Piece | None, float]:
        """A step, and its length over the longest that would do."""
        accuracy, circles = self.tolerance**2 / 10, self._equations.circles
        values = self._collocation.step(guess, h, self.sides, radius, self.scale, accuracy)
        if values is None:
            return None, 2.5
        moves = np.ptp(values, axis=0)
        rough = polynomials.roughness(values, np.maximum(self.scale, moves)) / self.tolerance
        # A steady rotation is never rough, but its turns must be told apart.
        turned = 8 * (moves[circles > 0] / circles[circles > 0]).max(initial=0)
        return Piece(h, values, self.sides, radius), max(rough ** (1 / DEGREE), turned, 0.1)

    def _guess(self, h: float) -> Values:
        guess, last = np.tile(self.y, (len(NODES), 1)), self._last
        if last is not None and h < 10 * last.length:
            degree = 4 if self.tolerance < 1e-5 and h < 2 * last.length else 2
            change = polynomials.continued(last.values, h / last.length, degree)
            guess[1:] += np.clip(change, -0.3 * self.scale, 0.3 * self.scale)
        return guess

    def _cross(self, whole: Piece, fraction: float, guard: int) -> Piece:
        equations, sides = self._equations, whole.sides
        slack = self._slack or 1e-6 * whole.length
        piece = part(
            self._collocation, whole, whole.values[0], 0, fraction, self.scale, self.tolerance
        )
        course = Course.at(equations, piece.values[-1], sides, None)
        lags = course.lags
        if abs(lag := lags[guard]) < min(1e-2 * whole.length, piece.length):
            # The polynomial only estimated the time; this is one step of Newton's method.
            shift = lag / piece.length * NODES[:, None] * polynomials.slopes(piece.values)
            piece = piece._replace(length=piece.length - lag, values=piece.values - shift)
            lags = lags - lag
        # Others come with it that are due, or overdue but were not yet when the step began.
        overdue = min(piece.length, 1e-2 * whole.length) + slack * (self._start < 0)
        crossed = (lags > -slack) & (lags < overdue) & (self._start <= 0)
        crossed[guard] = True
        crossing = Crossing(equations, piece.values[-1], sides, crossed, self.scale)
        self.y = crossing.landed(1e-6 * self._slack if self._slack else np.inf)
        self.sides, self._start = crossing.following, self._usual_start
        if self._slack is None and crossing.is_continuous:  # A kink, written as a comparison.
            self.sides = self.sides * ~crossing.flipped
        if crossing.fired.any():
            # A threshold that stays at zero has just been passed, unless its level turns back.
            after, count = crossing.after, len(crossing.fired)
            stays = crossed & (np.abs(after.levels) <= 10 * slack * np.abs(course.speeds))
            self._start = self._usual_start.copy()
            self._start[:count] = (1e-300 * stays * np.where(after.speeds < 0, -1, 1))[:count]
        self._stuck = self._stuck + 1 if piece.length < 10 * slack else 0
        if self._stuck > _MOST_STUCK + 2 * equations.size:
            raise NoCycleError(
                Status.TOO_MANY_RESETS if crossing.fired.any() else Status.NOT_SMOOTH
            )
        self._last = piece if piece.length > whole.length / 10 else None
        return piece._replace(crossing=crossing)


def _sides(system: System, y: Array) -> Array:
    return system.switches(y)[1]


def part(
    collocation: Collocation,
    piece: Piece,
    y: Vector,
    start: float,
    stop: float,
    scale: Vector,
    tolerance: float = FINE,
) -> Piece:
    """The piece between two fractions of it, solved anew from `y`."""
    guess = polynomials.at(piece.values, start + (stop - start) * NODES)
    guess, h = np.vstack([y, guess[1:]]), piece.length * (stop - start)
    values = collocation.step(guess, h, piece.sides, piece.radius, scale, tolerance**2 / 10)
    return Piece(h, guess if values is None else values, piece.sides, piece.radius)


def split(collocation: Collocation, piece: Piece, cuts: list[float], scale: Vector) -> list[Piece]:
    parts, y = [], piece.values[0]
    for start, stop in zip([0.0, *cuts], [*cuts, 1.0], strict=True):
        parts.append(part(collocation, piece, y, start, stop, scale))
        y = parts[-1].values[-1]
    return [*parts[:-1], parts[-1]._replace(crossing=piece.crossing)]
