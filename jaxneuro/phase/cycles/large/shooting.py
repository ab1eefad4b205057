"""Closing a lap by Newton's method, in steps that follow its slow drift towards a stable cycle."""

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
_COARSE, _LONGEST_STEP = 1e-4, 0.3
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


def _lap(collocation: Collocation, guess: Guess, tolerance: float, least: int) -> list[Piece]:
    period, pieces = guess.period, []
    march = March(collocation, guess.y, guess.scale, tolerance, period / 100, _TIE * period)
    while (left := period - march.t) > 1e-13 * period:
        if len(pieces) > most_pieces(len(guess.y)):
            raise NoCycleError(Status.UNRESOLVED)
        pieces.append(march.advance(min(left, period / least)))
    return pieces


def extent(collocation: Collocation, pieces: list[Piece]) -> Vector:
    low = np.min([piece.values.min(axis=0) for piece in pieces], axis=0)
    high = np.max([piece.values.max(axis=0) for piece in pieces], axis=0)
    return collocation.equations.within_a_turn(high - low)


def shoot(collocation: Collocation, first: Guess, least: int) -> Shot:
    """`least` is the least number of intervals."""
    equations, guess, best = collocation.equations, first, Shot(first)
    tolerance, is_crowded, solves = _COARSE, False, 0
    damping, step, relaxed, least_miss = None, 0.0, 0.0, None
    last_step = np.inf  # Among those taken from laps that closed.
    for _ in range(_MOST_LAPS):
        try:
            pieces = _lap(collocation, guess, tolerance, least if tolerance == FINE else 8)
        except NoCycleError as failure:
            if failure.status == Status.UNRESOLVED:
                raise
            break
        guess = guess._replace(range=extent(collocation, pieces))
        if (guess.range / first.scale).max() < 1e-2 * (first.range / first.scale).max():
            return Shot(guess, has_advanced=True)  # It has shrunk towards an equilibrium.
        monodromy = Monodromy(collocation, pieces, guess.scale, guess.normal)
        gap = pieces[-1].values[-1] - guess.y
        gap = (gap - equations.turn(gap)) / guess.scale
        miss, change = np.abs(gap).max(), monodromy.onto_plane(gap)
        if least_miss is not None and miss < least_miss:
            best = Shot(guess, has_advanced=True)
        least_miss = min(miss, least_miss or np.inf)
        if miss < 1e-6 and tolerance != FINE:
            tolerance = FINE
            continue
        if 1e-7 < miss < relaxed / 2:
            # A long step leaves the curved slow manifold. Plain laps come back to it for less.
            relaxed, delay = miss, gap @ monodromy.normal
        else:
            damping = 3 * miss if damping is None else damping * np.clip(step / 0.1, 0.01, 2)
            damping = float(np.clip(damping, 1e-9, 1))
            transverse, solves = Transverse(monodromy, is_crowded), solves + 1
            change = transverse.solve(change, damping, 0.03 if miss < 1e-10 else 1e-4)
            step, is_crowded = float(np.abs(change).max()), transverse.is_crowded
            if miss < 1e-9:
                if (step < 1e-8 and damping < 1e-6) or step > last_step / 2:
                    return Shot(guess, transverse, step, has_advanced=True)
                last_step = step
            if solves >= _MOST_SOLVES or miss > 1:
                break
            change *= min(1, _LONGEST_STEP / (step + 1e-300))
            delay = (gap + monodromy.forward(change[None])[0]) @ monodromy.normal
            relaxed = np.inf if step > 1e-2 else 0.0
            tolerance = FINE if step < 1e-3 else tolerance
            del transverse
        period = guess.period - np.clip(delay, -0.2 * guess.period, 0.2 * guess.period)
        guess = guess._replace(y=guess.y + change * guess.scale, period=float(period))
    return best


def shorter_period(collocation: Collocation, guess: Guess, pieces: list[Piece]) -> float | None:
    """The time of one lap, if these pieces go round several times."""
    time = 0.0
    for piece in pieces:
        offsets = piece.values - guess.y
        offsets = offsets - collocation.equations.turn(offsets[0])
        if (fraction := rise(offsets @ guess.normal)) is not None:
            share = (time + fraction * piece.length) / guess.period
            is_back = (np.abs(polynomials.at(offsets, fraction)) < 1e-5 * guess.scale).all()
            if is_back and 1e-3 < share < 0.6:
                return guess.period / round(1 / share)
        time += piece.length
    return None
