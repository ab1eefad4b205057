"""From the pieces of a lap to an `Orbit` that starts at phase zero, and back."""

import numpy as np
from jaxtyping import Array, Float

from ....core.abilities import CountsSpikes
from ....numerics.collocation import Solution
from ....numerics.curves import NODES
from ..orbit import Orbit
from ..system import NO_EVENT, Event, System
from . import polynomials
from .crossings import Crossing
from .equations import Equations, Vector
from .marching import Piece, split
from .response import Response
from .settling import rise
from .stages import Collocation

_BATCH = 32
"""Meshes are multiples of this, so that the cycles of like models share compiled programs."""


def cut_at_phase_zero(
    collocation: Collocation, pieces: list[Piece], anchor: int, scale: Vector
) -> tuple[list[Piece], float]:
    """The pieces, now with an edge at phase zero, and that edge's time."""
    equations = collocation.equations
    ends = np.cumsum([piece.length for piece in pieces])
    places = [(index, 1.0) for index, piece in enumerate(pieces) if _spikes(equations, piece)]
    places = places or _half_turns(equations, pieces, anchor)
    if places:  # The first spike of a burst: the one after the longest wait.
        times = np.array([ends[index] - (1 - at) * pieces[index].length for index, at in places])
        index, fraction = places[int(np.argmax(np.diff(times, prepend=times[-1] - ends[-1])))]
    else:
        index, fraction = _highest_peak(collocation, pieces, anchor, scale)
    if fraction == 1:
        return pieces, ends[index]
    halves = split(collocation, pieces[index], [float(np.clip(fraction, 1e-9, 1 - 1e-9))], scale)
    return [*pieces[:index], *halves, *pieces[index + 1 :]], ends[index] - halves[1].length


def _spikes(equations: Equations, piece: Piece) -> bool:
    if piece.crossing is None or not piece.crossing.fired.any():
        return False
    if not equations.system.dynamics.has(CountsSpikes):
        return True
    return bool(equations(_any_spike, piece.values[-1], piece.crossing.fired))


def _any_spike(system: System, y: Array, fired: Array) -> Array:
    """The end of a refractory period is none."""
    return system.autonomous.spikes(0.0, y, fired).any()


def _half_turns(equations: Equations, pieces: list[Piece], anchor: int) -> list[tuple[int, float]]:
    """Where the anchor passes half a turn, if it rotates."""
    way = np.sign(equations.turn(pieces[-1].values[-1] - pieces[0].values[0])[anchor])
    found = []
    for index, piece in enumerate(pieces if way else ()):
        turns = way * piece.values[:, anchor] / equations.circles[anchor]
        turns[0] = way * pieces[index - 1].values[-1, anchor] / equations.circles[anchor]
        turns[0] += np.round(turns[1] - turns[0])  # So the lap's seam hides none.
        if (fraction := rise(turns - np.floor(turns[0] + 0.5) - 0.5)) is not None:
            found.append((index, fraction))
    return found


def _highest_peak(
    collocation: Collocation, pieces: list[Piece], anchor: int, scale: Vector
) -> tuple[int, float]:
    equations, found = collocation.equations, []
    for index, piece in enumerate(pieces):
        own, last = piece.values[:, anchor, None], pieces[index - 1]
        slopes = polynomials.slopes(own)[:, 0]
        if last.crossing is None:  # The polynomial's slope is exact only at the Radau nodes.
            ending = polynomials.slopes(last.values[:, anchor, None])[-1, 0]
            slopes[0] = ending * piece.length / last.length
        if (fraction := rise(-slopes)) is not None:
            found.append((polynomials.at(own, fraction)[0], index, fraction, slopes))
        if piece.crossing is not None:  # A peak may be a corner.
            found.append((own[-1, 0] + 1e-9 * scale[anchor], index, 1.0, slopes))
    if not found:
        return len(pieces) - 1, 1.0
    _, index, fraction, slopes = max(found, key=lambda each: each[0])
    if 0 < fraction < 1:  # One step of Newton's method, on the true rate.
        piece = pieces[index]
        y = split(collocation, piece, [fraction], scale)[0].values[-1]
        bend = polynomials.at(polynomials.slopes(slopes[:, None]), fraction)[0]
        miss = equations.rate(y, piece.sides)[anchor] * piece.length
        fraction -= miss / bend if abs(miss) < 1e-2 * abs(bend) else 0
    return index, fraction


def as_orbit(
    collocation: Collocation,
    response: Response,
    zero: float,
    anchor: int,
    floor: Vector,
    scale: Vector,
) -> tuple[Orbit, Solution]:
    """The orbit from the time `zero` on, and Z as `Assessment.adjoint` has it."""
    equations, system = collocation.equations, collocation.equations.system
    pieces, z = response.pieces, response.values
    turn = equations.turn(pieces[-1].values[-1] - pieces[0].values[0])
    first = int(np.argmin(np.abs(np.cumsum([piece.length for piece in pieces]) - zero))) + 1
    moved = (
        [each._replace(values=each.values + turn) for each in pieces[:first]]
        if turn.any()
        else None
    )
    pieces, z = pieces[first:] + (moved or pieces[:first]), z[first:] + z[:first]
    while len(pieces) % _BATCH:
        index = int(np.argmax([piece.length for piece in pieces]))
        pieces[index : index + 1] = split(collocation, pieces[index], [0.5], scale)
        z[index : index + 1] = [polynomials.at(z[index], (half + NODES) / 2) for half in (1, 0)]

    crossed = np.zeros((len(pieces), equations.guard_count), bool)
    number = np.full(len(pieces), NO_EVENT, np.int32)
    number[-1] = equations.guard_count
    for index, piece in enumerate(pieces):
        if piece.crossing is not None:
            crossed[index], number[index] = piece.crossing.crossed, piece.crossing.crossed.argmax()
    steps = np.array([piece.length for piece in pieces])
    segment = np.cumsum(np.append(0, number[:-1] != NO_EVENT))
    duration = np.bincount(segment, steps)[segment]
    values = np.stack([piece.values for piece in pieces])
    orbit = Orbit(
        values if equations.threshold_count else system.centred(values),  # pyright: ignore[reportArgumentType]
        duration,  # pyright: ignore[reportArgumentType]
        steps / duration,  # pyright: ignore[reportArgumentType]
        Event(number, *np.split(crossed, [equations.threshold_count], axis=1)),  # pyright: ignore[reportArgumentType]
        np.stack([piece.sides for piece in pieces]).astype(np.int8),  # pyright: ignore[reportArgumentType]
        np.int32(anchor),  # pyright: ignore[reportArgumentType]
        floor,  # pyright: ignore[reportArgumentType]
    )
    scaled = np.stack(z[::-1])
    scaled *= np.asarray(orbit.scale) / steps.sum()
    return orbit, Solution(np.pad(scaled[:, 0], ((0, 0), (0, 1))), scaled[:, 1:])  # pyright: ignore[reportArgumentType]


def as_pieces(collocation: Collocation, orbit: Orbit) -> list[Piece]:
    """One lap, from the end of the longest interval that ends on no event."""
    scale, pieces = np.asarray(orbit.scale), []
    steps: Float[np.ndarray, " intervals"] = np.asarray(orbit.duration) * np.asarray(orbit.share)
    crossings = np.concatenate([orbit.event.fired, orbit.event.flipped], axis=1)
    each = steps, np.asarray(orbit.values), np.asarray(orbit.sides), crossings
    for step, values, sides, crossed in zip(*each, strict=True):
        radius, crossing = collocation.radius(values[0], sides, scale), None
        if crossed.any():
            crossing = Crossing(collocation.equations, values[-1], sides, crossed, scale)
        pieces.append(Piece(float(step), values, sides, radius, crossing))
    first = int(np.argmax(steps * ~crossings.any(axis=1))) + 1
    return pieces[first:] + pieces[:first]
