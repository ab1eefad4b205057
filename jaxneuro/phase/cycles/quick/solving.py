"""The collocation equations of `numerics`, for an orbit in one piece, solved by NumPy.

The intervals' maps are multiplied out. That suits a stable orbit; the checks reject any other.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ....numerics.collocation import LONGEST_STEP, MAX_NEWTON_STEPS, Solution, damping
from ....numerics.curves import DEGREE, INTEGRATION, mirrored
from ....numerics.staging import hosted
from ..host import for_rows
from ..orbit import Orbit
from ..system import System

_BLOCK_ENTRIES = 2**23


class Field(NamedTuple):
    """In scaled variables, and in units of the period."""

    rates: Float[np.ndarray, "... n"]
    slopes: Float[np.ndarray, "... n n"]
    levels: Float[np.ndarray, "... switches"]


def field_at(system: System, y: Array) -> tuple[Array, Array, Array]:
    slopes, rates = jax.jacfwd(lambda y: (system.drift(y),) * 2, has_aux=True)(y)
    return rates, slopes, system.switches(y)[0]


def field(system: System, orbit: Orbit, states: Float[np.ndarray, "... n"]) -> Field:
    found = for_rows(field_at, system, states.reshape(-1, states.shape[-1]))
    rates, slopes, levels = (x.reshape(states.shape[:-1] + x.shape[1:]) for x in found)
    pace = np.asarray(orbit.period / orbit.scale)
    return Field(rates * pace, slopes * pace[:, None] * np.asarray(orbit.scale), levels)


def _responses(
    slopes: Float[np.ndarray, "intervals degree n n"],
    sources: Float[np.ndarray, "intervals degree n k"],
) -> Float[np.ndarray, "intervals degree n n+k"]:
    """How the nodes follow from their interval's start, and from each source."""
    count, _, size, _ = slopes.shape
    sides = np.concatenate([np.broadcast_to(np.eye(size), slopes.shape), sources], axis=-1)
    width = DEGREE * size
    for part in np.array_split(
        np.arange(count), min(count, 1 + count * width**2 // _BLOCK_ENTRIES)
    ):
        blocks = INTEGRATION[:, None, :, None] * np.swapaxes(slopes[part], 1, 2)[:, None]
        matrices = np.eye(width) - blocks.reshape(-1, width, width)
        solved = np.linalg.solve(matrices, sides[part].reshape(len(part), width, -1))
        sides[part] = solved.reshape(-1, *sides.shape[1:])
    return sides


def _composed(maps: Float[np.ndarray, "intervals d d"]) -> Float[np.ndarray, "intervals+1 d d"]:
    products = [np.eye(maps.shape[1])]
    for each in maps:
        products.append(each @ products[-1])
    return np.stack(products)


def transitions(orbit: Orbit, along: Field) -> Float[np.ndarray, "intervals n n"]:
    """`along` is the field at the orbit's values."""
    slopes = along.slopes[:, 1:] * np.asarray(orbit.share)[:, None, None, None]
    return _responses(slopes, slopes[..., :0])[:, -1]


def corrected(system: System, orbit: Orbit) -> tuple[Orbit, float] | None:
    """The orbit that Newton's method finds on this mesh, and its residual."""
    converged = False
    for _ in range(MAX_NEWTON_STEPS + 1):
        values, scale, share = map(np.asarray, (orbit.values, orbit.scale, orbit.share))
        along = field(system, orbit, values[:, 1:])
        changes = share[:, None, None] * (INTEGRATION @ along.rates)
        defects = (values[:, 1:] - values[:, :1]) / scale - changes
        gaps = system.wrapped(values[:, -1] - np.roll(values[:, 0], -1, axis=0)) / scale
        miss = max(abs(defects).max(), abs(gaps).max())
        if converged or not np.isfinite(miss + along.slopes.sum()):
            return (orbit, miss) if converged else None
        sources = np.stack([changes, -defects], axis=-1)
        responses = _responses(along.slopes * share[:, None, None, None], sources)
        starts = _closing_starts(responses[:, -1], gaps, _origin(system, orbit, along), miss)
        nodes = np.einsum("ijab,ib->ija", responses, starts)
        change, stretch = np.concatenate([starts[:, None, :-2], nodes], axis=1), starts[0, -2]
        step = max(abs(change).max(), abs(stretch))
        part = min(1, LONGEST_STEP / step) if step else 1
        orbit = orbit.moved(
            hosted(values + part * change * scale), orbit.duration * (1 + part * stretch)
        )
        converged = step < 1e-6 and miss < 1e-7
    return None


def _origin(system: System, orbit: Orbit, along: Field) -> Float[np.ndarray, " n+2"]:
    """What sets phase zero, as a row on the change of the end, the period's stretch, and 1."""
    anchor, row = int(orbit.anchor), np.zeros(system.size + 2)
    if orbit.turn(system)[anchor]:
        past = system.wrapped(np.asarray(orbit.values)[-1, -1] - system.circles / 2)
        row[anchor], row[-1] = 1, (past / orbit.scale)[anchor]
    else:
        row[:-2], row[-1] = along.slopes[-1, -1, anchor], along.rates[-1, -1, anchor]
    return row


def _closing_starts(
    ends: Float[np.ndarray, "intervals n n+2"], gaps: np.ndarray, origin: np.ndarray, miss: float
) -> Float[np.ndarray, "intervals n+2"]:
    """The change of each interval's start, followed by the period's stretch and 1."""
    count, size = gaps.shape
    maps = np.tile(np.eye(size + 2), (count, 1, 1))
    maps[:, :size] = ends
    last = maps[-1].copy()
    maps[:, :size, -1] += gaps
    products = _composed(maps)
    closing = products[-1, :size] - (1 + damping(np.float64(miss))) * np.eye(size, size + 2)
    rows = np.vstack([closing, origin @ last @ products[-2]])
    return products[:-1] @ np.append(np.linalg.solve(rows[:, :-1], -rows[:, -1]), 1)


def adjoint(system: System, orbit: Orbit) -> Solution:
    """Z, as `phase_adjoint` solves for it: in reversed time, and in the frame's units."""
    backwards = field(system, orbit, np.asarray(mirrored(orbit.values)))
    shares = np.asarray(orbit.share)[::-1, None, None, None]
    slopes = np.swapaxes(backwards.slopes[:, 1:], 2, 3) * shares
    responses, size = _responses(slopes, slopes[..., :0]), system.size
    slowest = int(np.argmin(abs(backwards.rates[:, 0]).max(axis=1)))
    products = _composed(np.roll(responses[:, -1], -slowest, axis=0))
    rate = backwards.rates[slowest, 0]
    normal = rate / np.linalg.norm(rate)
    bordered = np.block([[products[-1] - np.eye(size), normal[:, None]], [rate, 0]])
    *first, slack = np.linalg.solve(bordered, np.eye(size + 1)[-1])
    starts = np.roll(products[:-1] @ first, slowest, axis=0)
    nodes = np.einsum("ijab,ib->ija", responses, starts)
    return Solution(hosted(np.column_stack([starts, np.full(len(starts), slack)])), nodes)
