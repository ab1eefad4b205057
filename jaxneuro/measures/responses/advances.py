"""Two measured phases, made to turn evenly, as their lead and their advances in a cycle."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...core.errors import InputError
from ..circular import wrap

PER_CYCLE = 4
"""Steps in the time in which both rhythms come round."""
_QUANTILES = np.linspace(0, 1, 65)
_MOST_PER_SAMPLE = 0.25
_MOST_DETUNING = 0.3


class Advances(NamedTuple):
    """All trials one after the other. The phases are averaged over a cycle."""

    lead: Float[np.ndarray, " step"]
    advance: Float[np.ndarray, "2 step"]
    """In cycles, over the next `PER_CYCLE` steps."""
    usable: Bool[np.ndarray, " step"]
    """Whether no sample is missing in that time."""
    run: Int[np.ndarray, " step"]
    """How many steps before each are usable without a break."""
    samples: float
    """In `PER_CYCLE` steps."""
    drift: float
    """How far the lead moves in that time, on average and either way."""


def advances(
    a: Float[np.ndarray, "trial sample"],
    b: Float[np.ndarray, "trial sample"],
    ratio: tuple[int, int],
) -> Advances:
    """For the lead m b - n a, where `ratio` is (n, m)."""
    (first, speed), (second, other) = _evened("a", a), _evened("b", b)
    n, m = ratio
    if abs(m * other - n * speed) > _MOST_DETUNING * min(speed, other):
        raise InputError(
            f"b turns {other / speed:.3g} times for each turn of a, too far from {n}:{m} for a "
            "slowly moving lead; give phases in radians, and the nearest ratio=(n, m)"
        )
    samples = (m / speed + n / other) / 2
    count = int((a.shape[-1] - 1) / samples * PER_CYCLE) + 1
    edges, places = np.arange(count) * samples / PER_CYCLE, np.arange(a.shape[-1])

    def over_a_cycle(rows: np.ndarray) -> np.ndarray:
        areas = np.pad(np.cumsum(rows[:, 1:] + rows[:, :-1], axis=1) / 2, ((0, 0), (1, 0)))
        running = np.array([np.interp(edges, places, row) for row in areas])
        return _ahead(running) / samples

    # Without the steady turning the sums stay small, and interpolating them is exact enough.
    x, y = (over_a_cycle(own - pace * places) for own, pace in ((first, speed), (second, other)))
    x, y = x + speed * (edges + samples / 2), y + other * (edges + samples / 2)
    missing = over_a_cycle(1.0 * ~np.isfinite(a + b))
    usable = (_ahead(missing) + 2 * missing == 0).ravel()
    steps = np.arange(len(usable))
    run = steps - np.maximum.accumulate(np.where(usable, -1, steps)) - 1
    advance = np.stack([_ahead(x).ravel(), _ahead(y).ravel()])
    lead, drift = np.nan_to_num(m * y - n * x).ravel(), abs(m * other - n * speed) * samples
    return Advances(lead, advance, usable, run, samples, drift)


def _ahead(rows: Float[np.ndarray, "trial step"]) -> Float[np.ndarray, "trial step"]:
    """The change over the next cycle, and NaN where that passes the end."""
    padded = np.pad(rows, ((0, 0), (0, PER_CYCLE)), constant_values=np.nan)
    return padded[:, PER_CYCLE:] - rows


def _evened(name: str, angles: Float[np.ndarray, "trial sample"]) -> tuple[np.ndarray, float]:
    """Rising cycles with the same zero, each part of which takes equally long, and their speed.

    This is the transformation from a protophase of Kralemann et al. (2008).
    """
    angles = np.where(np.isfinite(angles), angles, np.nan)
    turned = wrap(np.diff(angles)) / (2 * np.pi)
    known = np.isfinite(turned)
    if abs(total := turned[known].sum()) < 2:
        raise InputError(
            f"too few cycles: {name} turns {abs(total):.2g} times; it must be phases in radians, "
            "as from hilbert_phase or spike_phase"
        )
    if (speed := abs(total) / known.sum()) > _MOST_PER_SAMPLE:
        raise InputError(f"{name} has {1 / speed:.2g} samples a cycle, and at least 4 are needed")
    cycles = np.sign(total) * angles / (2 * np.pi)
    # Across a gap the count of turns is lost, which no advance and no lead depends on.
    within = np.nan_to_num(cycles % 1)
    jumps = np.nan_to_num(np.diff(cycles % 1) - np.sign(total) * turned)
    whole = -np.pad(np.cumsum(np.round(jumps), axis=1), ((0, 0), (1, 0)))
    marks = np.quantile(within[np.isfinite(cycles)], _QUANTILES)
    marks[[0, -1]] = 0, 1
    return whole + np.interp(within, marks, _QUANTILES), float(speed)
