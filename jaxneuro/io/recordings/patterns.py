"""What a run of numbers looks like: a clock, spike times, samples or labels."""

from typing import Literal

import numpy as np
from jaxtyping import Float

from ...measures.trains import present

Run = Float[np.ndarray, " n"]
Grid = Float[np.ndarray, "row column"]
Direction = Literal["down", "across"]

ENOUGH = 16
"""Fewer numbers than this show no pattern."""
_LOOKED_AT = 4096


def _start(values: Run) -> Run:
    return values[np.isfinite(values)][:_LOOKED_AT]


def ascends(values: Run) -> bool:
    return bool((np.diff(present(values)) >= 0).all())


def ticks(values: Run) -> bool:
    """Whether nearly all steps are alike, or are the two that rounding makes of one."""
    steps = np.diff(_start(values))
    if len(steps) < 2 or (usual := np.median(steps)) <= 0:
        return False
    if np.mean(np.abs(steps / usual - 1) < 0.05) >= 0.9:
        return True
    counts = np.sort(np.unique(np.round(steps / usual, 2), return_counts=True)[1])
    return (
        len(steps) >= ENOUGH and np.mean(steps > 0) > 0.9 and counts[-2:].sum() > 0.9 * len(steps)
    )


def repeats(values: Run) -> bool:
    """Whether they are whole numbers that each come twice or more on average, as labels do."""
    values = present(values)
    return bool((values % 1 == 0).all()) and 0 < 2 * len(np.unique(values)) <= len(values)


def _roughness(lines: Grid) -> float:
    """About 1 where neighbours in a row are unrelated, and near 0 where the rows are smooth."""
    lines = lines[:256, :_LOOKED_AT]
    lines = lines[np.isfinite(lines).all(1)]
    lines = lines[lines.max(1) > lines.min(1)]
    if not len(lines):
        return np.nan
    lines = lines / np.abs(lines).max(1, keepdims=True)
    return float(np.median(np.mean(np.diff(lines) ** 2, 1) / (2 * lines.var(1))))


def smooth_direction(grid: Grid) -> Direction | None:
    """The way in which samples follow each other, if the other way shows no order at all."""
    if min(grid.shape) < ENOUGH:
        return None
    down, across = _roughness(grid.T), _roughness(grid)
    if min(down, across) < 0.4 and max(down, across) > 0.7:
        return "down" if down < across else "across"
    return None


def wanders(values: Run) -> bool:
    """Whether they go up and down as samples do, and not as spike times out of order would."""
    values = _start(values)
    if len(values) < ENOUGH or ascends(values) or ascends(values[::-1]):
        return False
    if 4 * len(np.unique(values)) <= len(values) and np.mean(np.diff(values) > 0) < 0.6:
        return True
    steps = np.diff(values)
    # Trains or trials one after another rise, but for a leap back between them.
    if np.mean(steps < 0) < 0.25 and np.median(steps[steps < 0]) < -np.ptp(values) / 4:
        return False
    is_spread_evenly = values.min() >= 0 and values.std() > 0.23 * np.ptp(values)
    return not (is_spread_evenly and _roughness(values[None]) > 0.5)


def fires(values: Run) -> bool:
    """Whether they only rise, by steps too erratic for a clock or for a signal that grows."""
    values = _start(values)
    steps = np.diff(values)
    if len(steps) < 2 or not ascends(values) or np.mean(steps > 0) < 0.6 or ticks(values):
        return False
    return len(steps) < ENOUGH or _roughness(steps[None]) > 0.3


def without_padding(grid: Grid) -> Grid | None:
    """With NaN for the 0 or -1 that fills up rising rows, if the rows are so filled."""
    for filler in (0, -1):
        padding = np.logical_and.accumulate(grid[:, ::-1] == filler, axis=1)[:, ::-1]
        if not padding.any() or padding.all(1).sum() > len(grid) - 1 or len(grid) < 2:
            continue
        rest = np.where(padding, np.nan, grid)
        if (np.nanmax(rest) > 1 or not repeats(rest.ravel())) and not (
            (np.diff(rest) <= 0).any() or (rest < filler).any()
        ):
            return rest
    return None
