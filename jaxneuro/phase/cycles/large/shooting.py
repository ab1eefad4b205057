"""Closing a lap by Newton's method, in steps that follow its slow drift towards a stable cycle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.status import Status
from . import polynomials
from .equations import NoCycleError, Vector
from .krylov import Transverse
from .marching import FINE, March, Piece
from .monodromy import Monodromy
from .settling import Guess, rise
from .stages import Collocation

_MOST_NUMBERS = 4e7
"""In an orbit's values. The cycle holds two such arrays, and its functions make a few more."""
_COARSE, _CLOSED, _LONGEST_STEP = 1e-4, 1e-9, 0.3
_MOST_LAPS, _MOST_SOLVES = 60, 16
_TIE = 2e-8  # of the period


class Shot(NamedTuple):
    guess: Guess
    """The best that is known."""
    closed: Transverse | None = None
    error: float = np.inf
    """The size of the step that Newton's method would take next."""
    has_advanced: bool = False
    """Whether the guess is a better place to go on from than the first one."""


def most_pieces(size: int) -> int:
    return int(_MOST_NUMBERS / (6 * size))


def _lap(
    collocation: Collocation, guess: Guess, tolerance: float, least: int, last: list[Piece]
) -> list[Piece]:
    """On the mesh of the `last` lap while that fits, since each new mesh moves the end a little."""
    period, pieces, plan = guess.period, [], last[::-1]
    march = March(collocation, guess.y, guess.scale, tolerance, period / 100, _TIE * period)
    while (left := period - march.t) > 1e-13 * period:
        if len(pieces) > most_pieces(len(guess.y)):
            raise NoCycleError(Status.UNRESOLVED)
        like = plan.pop() if plan else None
        pieces.append(march.advance(left if like else min(left, period / least), like))
        if like and abs(pieces[-1].length - like.length) > 0.1 * like.length + 1e-5 * period:
            plan = []
    return pieces


def extent(collocation: Collocation, pieces: list[Piece]) -> Vector:
    low = np.min([piece.values.min(axis=0) for piece in pieces], axis=0)
    high = np.max([piece.values.max(axis=0) for piece in pieces], axis=0)
    return collocation.equations.within_a_turn(high - low)


def shoot(collocation: Collocation, first: Guess, least: int, mesh: Sequence[Piece] = ()) -> Shot:
    """`least` is the least number of intervals. A guess that is nearly right may bring a `mesh`."""
    equations, guess, best = collocation.equations, first, Shot(first)
    tolerance, plan, steps = FINE if mesh else _COARSE, list(mesh), _Steps()
    relaxed, least_miss, last_step = 0.0, None, np.inf
    for _ in range(_MOST_LAPS):
        try:
            pieces = _lap(collocation, guess, tolerance, least if tolerance == FINE else 8, plan)
        except NoCycleError as failure:
            if failure.status == Status.UNRESOLVED:
                raise
            break
        guess, plan = guess._replace(range=extent(collocation, pieces)), []
        if (guess.range / first.scale).max() < 1e-2 * (first.range / first.scale).max():
            return Shot(guess, has_advanced=True)  # It has shrunk towards an equilibrium.
        lap = Monodromy(collocation, pieces, guess.scale, guess.normal)
        gap = equations.system.wrapped(pieces[-1].values[-1] - guess.y) / guess.scale
        miss = float(np.abs(gap).max())
        if least_miss is not None and miss < least_miss:
            best = Shot(guess, has_advanced=True)
        least_miss = min(miss, least_miss or np.inf)
        if miss < 1e-5 and (period := _shorter_period(collocation, guess, pieces, miss)):
            guess = guess._replace(period=period)
            continue
        if miss < 1e-6 and tolerance != FINE:
            tolerance = FINE
            continue
        if 1e-7 < miss < relaxed / 2:
            # A long step leaves the curved slow manifold. Plain laps come back to it for less.
            change, delay, relaxed = lap.onto_plane(gap), gap @ lap.normal, miss
        else:
            transverse = Transverse(lap, steps.is_crowded)
            change = steps.next(transverse, gap)
            if miss < _CLOSED and tolerance == FINE:
                if steps.is_last or steps.size > last_step / 2:
                    return Shot(guess, transverse, steps.size, has_advanced=True)
                last_step = steps.size
            if steps.count >= _MOST_SOLVES or miss > 1:
                break
            delay = (gap + lap.forward(change[None])[0]) @ lap.normal
            relaxed = np.inf if steps.size > 1e-2 else 0.0
            if steps.size < 1e-3:
                plan, tolerance = pieces if tolerance == FINE else [], FINE
            del transverse  # With its factors, before the next lap's are made.
        period = guess.period - np.clip(delay, -0.2 * guess.period, 0.2 * guess.period)
        guess = guess._replace(y=guess.y + change * guess.scale, period=float(period))
    return best


class _Steps:
    """Each is an implicit step in time of 1 / damping periods, which grows while they are short."""

    def __init__(self) -> None:
        self.count, self.size, self.is_crowded, self._damping = 0, np.inf, False, 1.0

    def next(self, transverse: Transverse, gap: Vector) -> Vector:
        miss = float(np.abs(gap).max())
        damping = self._damping * np.clip(self.size / 0.1, 1e-3, 4) if self.count else 3 * miss
        self._damping, right = (
            float(np.clip(damping, 1e-9, 1)),
            transverse.monodromy.onto_plane(gap),
        )
        change = transverse.solve(
            right, self._damping, 1e-4 if miss > 1e-10 and self.size < 1e-2 else 0.02
        )
        self.count, self.is_crowded = self.count + 1, transverse.is_crowded
        self.size = float(np.abs(change).max())
        return change * min(1, _LONGEST_STEP / (self.size + 1e-300))

    @property
    def is_last(self) -> bool:
        """Whether it was negligible, and not for its damping."""
        return self.size < 3e-8 and self._damping * self.size < 1e-14


def _shorter_period(
    collocation: Collocation, guess: Guess, pieces: list[Piece], miss: float
) -> float | None:
    """The time of one lap, if these pieces go round several times."""
    time = 0.0
    for piece in pieces:
        offsets = piece.values - guess.y
        offsets = offsets - collocation.equations.turn(offsets[0])
        if (fraction := rise(offsets @ guess.normal)) is not None:
            share = (time + fraction * piece.length) / guess.period
            is_back = (
                np.abs(polynomials.at(offsets, fraction)) < (1e-5 + 10 * miss) * guess.scale
            ).all()
            if is_back and 1e-3 < share < 0.6:
                return guess.period / round(1 / share)
        time += piece.length
    return None
