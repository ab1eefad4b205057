"""Z on a closed lap, whose mesh is refined wherever Z needs it."""

from typing import NamedTuple

import numpy as np

from ....core.status import Status
from ....numerics.curves import DEGREE
from . import polynomials
from .equations import NoCycleError, Values, Vector
from .krylov import Transverse
from .marching import FINE, Piece, split
from .monodromy import Monodromy
from .shooting import most_pieces
from .stages import Collocation

_MOST_SWEEPS = 4


class Response(NamedTuple):
    pieces: list[Piece]
    values: list[Values]
    """Z on each piece, backwards in time and in the model's units."""
    error: float
    """As a share of the size of Z."""
    imbalance: float
    """How far Z · F strays from 1."""


def response(collocation: Collocation, transverse: Transverse, pieces: list[Piece]) -> Response:
    """`pieces` are those of the lap, or parts of them."""
    monodromy = transverse.monodromy
    z, sizes, sweeps = monodromy.normal, None, 0
    gap = monodromy.off_flow(monodromy.backward(z[None])[0] - z)
    z = z + transverse.solve(gap, 0.0, 1e-10, transposed=True)
    while True:
        pieces, values = _sweep(collocation, monodromy, pieces, z, sizes)
        sizes = np.max([np.abs(each).max(axis=0) for each in values], axis=0) * monodromy.scale
        sizes, sweeps = np.maximum(sizes, 1e-3 * sizes.max()), sweeps + 1
        rough = max(polynomials.roughness(each, sizes / monodromy.scale) for each in values)
        # Multipliers near 1 magnify what the sweep fails to close by.
        gap = monodromy.off_flow(values[0][-1] * monodromy.scale - z)
        change = transverse.solve(gap / sizes.max(), 0.0, 0.01, transposed=True) * sizes.max()
        doubt = float(np.abs(change / sizes).max())
        if (doubt < 1e-7 and rough < 2 * FINE) or sweeps == _MOST_SWEEPS:
            error = max(rough ** (1 + 1 / DEGREE), doubt)
            return Response(pieces, values, error, _imbalance(collocation, pieces, values))
        z = z + change


def _sweep(
    collocation: Collocation, lap: Monodromy, pieces: list[Piece], end: Vector, sizes: Vector | None
) -> tuple[list[Piece], list[Values]]:
    """Back from `end`, which like `sizes` is in scaled variables."""
    waiting, done, values = list(pieces), [], []
    z, shortest = end / lap.scale, 1e-9 * sum(piece.length for piece in pieces)
    sizes = np.full_like(end, np.abs(end).max()) if sizes is None else sizes
    while waiting:
        piece = waiting.pop()
        start = z[None] if piece.crossing is None else piece.crossing.backward(z[None])
        nodes = np.vstack([start, lap.collocated(piece, backward=True)(start)[:, 0]])
        sizes = np.maximum(sizes, np.abs(nodes).max(axis=0) * lap.scale)
        excess = polynomials.roughness(nodes, sizes / lap.scale) / (1.5 * FINE)
        if excess > 1 and piece.length > shortest:
            count = min(int(1.1 * excess ** (1 / DEGREE)) + 1, 4)
            waiting += split(collocation, piece, [k / count for k in range(1, count)], lap.scale)
            if len(waiting) + len(done) > most_pieces(len(z)):
                raise NoCycleError(Status.UNRESOLVED)
        else:
            done.append(piece)
            values.append(nodes)
            z = nodes[-1]
    return done[::-1], values[::-1]


def _imbalance(collocation: Collocation, pieces: list[Piece], values: list[Values]) -> float:
    worst = 0.0
    for piece, z in zip(pieces, values, strict=True):
        terms = z[0] * collocation.equations.rate(piece.values[-1], piece.sides)
        worst = max(worst, abs(terms.sum() - 1) / np.abs(terms).sum())
    return worst
