"""A stable, smooth cycle, or nothing. All that is doubtful is left to the general search."""

import contextlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ....core.status import Status
from ....numerics.curves import EVEN_SHARE, NODES, interpolate, mirrored
from ....numerics.staging import hosted
from ...calling import off_start
from ..conserved import leaf_projector
from ..host import once
from ..orbit import Orbit, starts_rightly
from ..refining import AIMED_ERROR, LARGEST_ERROR, MAX_PASSES, NEUTRAL, Assessment, mesh_quality
from ..system import NO_EVENT, Event, System
from .sketch import Sketch, last_return, sketches
from .solving import adjoint, corrected, field, field_at, transitions

_CLOSENESSES = 1e-3, 1e-4, 2e-5
_PROBES_A_ROW, _ROWS_AN_INTERVAL = 8, 10


class Found(NamedTuple):
    orbit: Orbit
    assessment: Assessment
    residual: float


def quick_cycle(
    system: System, y: Float[np.ndarray, " n"], sizes: list[int]
) -> Found | Status | None:
    """On the first mesh of these sizes that resolves it. The one status is `AT_REST`."""
    closenesses = list(_CLOSENESSES)
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for sketch in sketches(system, y):
            if sketch.is_still(system):
                return Status.AT_REST if _rests(system, sketch) else None
            if not closenesses or (first := last_return(system, sketch, closenesses[0])) is None:
                continue
            closenesses.pop(0)
            rows = len(sketch.times) - first
            for intervals in (size for size in sizes if _ROWS_AN_INTERVAL * size > rows):
                guess = _last_lap(system, sketch, first, intervals)
                if not _avoids_switches(system, guess):
                    return None
                found = _refined(system, guess)
                if found is not None and found.assessment.error < LARGEST_ERROR:
                    if _is_sound(system, found):
                        return found
                    break
                if found is None and 4 * intervals > rows:
                    break
    return None


def is_regular(system: System, y: Float[np.ndarray, " n"]) -> bool:
    """Whether the Jacobian near `y` is far from singular. Then nothing is conserved, or unread."""
    slope = once(field_at, system, off_start(y))[1]
    for axis in (0, 1, 0, 1):
        slope = slope / abs(slope).max(axis=axis, keepdims=True)
    return bool(np.isfinite(slope).all() and np.linalg.cond(slope) < 1e8)


def _rests(system: System, sketch: Sketch) -> bool:
    """Whether it has ended at an equilibrium that attracts."""
    rate, slope, levels = once(field_at, system, sketch.states[-1])
    is_there = (abs(np.linalg.solve(slope, rate)) < sketch.floor(system, 1e-4)).all()
    growth = np.linalg.eigvals(slope).real
    return bool(not len(levels) and is_there and growth.max() < 1e-12 * growth.min() < 0)


def _last_lap(system: System, sketch: Sketch, first: float, intervals: int) -> Orbit:
    """From the return at `first` to the end, turned to start at phase zero."""
    last = len(sketch.times) - 1.0
    places = np.linspace(first, last, int(_PROBES_A_ROW * (last - first)) + 2)
    states, times = sketch.at(places), sketch.time(places)
    floor, period = sketch.floor(system, 1e-3), times[-1] - times[0]
    extent = np.ptp(states, axis=0)
    anchor = np.argmax(extent > 1e-3 * np.maximum(extent, sketch.floor(system, 0.1)))
    turn = states[-1] - states[0] - system.wrapped(states[-1] - states[0])
    origin = np.argmax(states[:, anchor])
    if turn[anchor]:
        laps = np.floor(states[:, anchor] / system.circles[anchor] + 0.5)
        [passes] = np.nonzero(np.diff(laps) * turn[anchor] > 0)
        if len(passes):  # After the longest wait, as for resets.
            origin = passes[np.argmax(np.diff(times[passes], prepend=times[passes[-1]] - period))]
    times = np.concatenate([times[origin:], times[1 : origin + 1] + period])
    edges = _even_edges(np.diff(times), np.ones(len(times) - 1), intervals)
    at = times[0] + period * (edges[:-1, None] + np.diff(edges)[:, None] * NODES)
    is_next = at > sketch.times[-1]
    values = sketch.at(sketch.place(at - period * is_next)) + turn * is_next[..., None]
    values = system.centred(values)
    number = np.where(np.arange(intervals) == intervals - 1, system.switch_count, NO_EVENT)
    sides = np.zeros((intervals, system.switch_count), np.int8)
    event = Event(
        *map(hosted, (number.astype(np.int32), np.zeros((intervals, 0), bool), sides != 0))
    )
    spans = hosted(np.full(intervals, period)), hosted(np.diff(edges))
    return Orbit(values, *spans, event, hosted(sides), hosted(np.int32(anchor)), hosted(floor))


def _even_edges(steps: np.ndarray, weights: np.ndarray, count: int) -> Float[np.ndarray, " edges"]:
    """Phases that part the weights evenly, as `regrid` does."""
    weights = (1 - EVEN_SHARE) * weights / weights.sum() + EVEN_SHARE * steps / steps.sum()
    weight, phase = (np.append(0, np.cumsum(x)) / x.sum() for x in (weights, steps))
    return np.interp(np.linspace(0, 1, count + 1), weight, phase)


def _adapted(orbit: Orbit, weights: np.ndarray) -> Orbit:
    share, curve = np.asarray(orbit.share), orbit.curve()
    edges = _even_edges(share, weights, len(share))
    at = np.minimum(edges[:-1, None] + np.diff(edges)[:, None] * NODES, 1 - 1e-15)
    return orbit.moved(
        interpolate(orbit.values, *curve.locate(hosted(at))), orbit.duration, hosted(np.diff(edges))
    )


def _refined(system: System, guess: Orbit) -> Found | None:
    mesh, found = guess, None
    for _ in range(MAX_PASSES):
        try:
            solved = corrected(system, mesh)
        except np.linalg.LinAlgError:
            solved = None
        if solved is None:
            return None
        orbit, last = solved[0], found
        if (orbit.range / guess.scale).max() < 0.5 * (guess.range / guess.scale).max():
            return None
        found = Found(orbit, _assessed(system, orbit), solved[1])
        error = found.assessment.error
        if not error >= AIMED_ERROR or (last and error > 0.5 * last.assessment.error):
            break
        mesh = _adapted(orbit, np.asarray(found.assessment.weights))
    return found


def _assessed(system: System, orbit: Orbit) -> Assessment:
    solution, along = adjoint(system, orbit), field(system, orbit, np.asarray(orbit.values))
    z = mirrored(solution.values)
    error, imbalance, weights = mesh_quality(orbit, z, z[:, -1] * along.rates[:, -1])
    largest = abs(other_multipliers(system, orbit)).max(initial=1e-300)
    return Assessment(solution, error, imbalance, weights, np.log(largest))


def other_multipliers(system: System, orbit: Orbit) -> Complex[np.ndarray, " fewer"]:
    """As `floquet.multipliers`, without the trivial one."""
    along = field(system, orbit, np.asarray(orbit.values))
    flow = along.rates[:, -1] / np.linalg.norm(along.rates[:, -1], axis=1, keepdims=True)
    product = leaf_projector(system, orbit.scale)
    for direction, step in zip(flow, transitions(orbit, along), strict=True):
        product = step @ product
        product = product - np.outer(direction, direction @ product)
    values = np.linalg.eigvals(product).astype(complex)
    return values[np.lexsort((-np.imag(values), -abs(values)))][: system.dimension - 1]


def _avoids_switches(system: System, orbit: Orbit) -> bool:
    """Whether each level stays further from zero than it moves in three intervals."""
    levels = field(system, orbit, np.asarray(orbit.values)).levels
    low, high = levels.min(axis=1), levels.max(axis=1)
    moves = sum(np.roll(high - low, shift, axis=0) for shift in (-1, 0, 1))
    return bool(((low > moves).all(axis=0) | (high < -moves).all(axis=0)).all())


def _is_sound(system: System, found: Found) -> bool:
    orbit, assessment = found.orbit, found.assessment
    attracts = assessment.imbalance < 1e-6 and assessment.growth < -NEUTRAL
    return bool(attracts and starts_rightly(system, orbit) and _avoids_switches(system, orbit))
