"""What a run of numbers looks like: a clock, spike times, samples or labels."""

import numpy as np
from jaxtyping import Float

from ...measures.trains import present

Run = Float[np.ndarray, " n"]
Grid = Float[np.ndarray, "row column"]

ENOUGH = 16
"""Fewer numbers than this show no pattern."""
LOOKED_AT = 4096
SMOOTH, ROUGH = 0.4, 0.7


def _start(values: Run) -> Run:
    return values[np.isfinite(values)][:LOOKED_AT]


def _steps(lines: Run | Grid) -> Run:
    return present(np.diff(np.where(np.isfinite(lines), lines, np.nan)))


def rises(lines: Run | Grid) -> bool:
    """Whether nearly every number is above the one before it in its row."""
    steps = _steps(lines)
    return bool(len(steps) and np.mean(steps > 0) >= 0.9)


def falls(values: Run) -> float:
    """The share of steps that go down. A list in reverse counts as one in order."""
    steps = _steps(_start(values))
    return float(np.mean(steps < 0)) if (steps > 0).any() else 0.0


def varies(values: Run) -> bool:
    return bool(_steps(present(values)).any())


def counts(values: Run) -> bool:
    """Whether they are 0, 1, 2... or 1, 2, 3..."""
    return bool(len(values) and values[0] in (0, 1) and (np.diff(values) == 1).all())


def ticks(values: Run) -> bool:
    """Whether nearly all steps are alike, or are the two that rounding makes of one."""
    steps = _steps(_start(values))
    if len(steps) < 2 or (usual := np.median(steps)) <= 0:
        return False
    if np.mean(np.abs(steps / usual - 1) < 0.05) >= 0.9:
        return True
    near = steps[(steps > 0.49 * usual) & (steps < 2.01 * usual)]
    tally = np.sort(np.unique(np.round(near / usual, 2), return_counts=True)[1])
    return len(steps) >= ENOUGH and bool(tally[-2:].sum() > 0.9 * len(steps))


def is_whole(values: Run) -> bool:
    return bool((np.floor(values) == values)[~np.isnan(values)].all())


def repeats(values: Run) -> bool:
    """Whether they are whole numbers that come twice or more on average, as labels do."""
    values = present(values)
    return is_whole(values) and 0 < 2 * len(np.unique(values)) <= len(values)


def roughness(lines: Grid) -> float:
    """About 1 where neighbours in a row are unrelated, and near 0 where the rows are smooth."""
    each = [line for line in map(_start, lines[:256, :LOOKED_AT]) if varies(line)]
    each = [line / np.abs(line).max() for line in each]
    ratios = [np.mean(np.diff(line) ** 2) / (2 * line.var()) for line in each]
    return float(np.median(ratios)) if ratios else np.nan


def wanders(values: Run) -> bool:
    """Whether they go up and down as samples do, and not as spike times out of order would."""
    values = _start(values)
    if len(values) < ENOUGH:
        return False
    steps = np.diff(values)
    if 4 * len(np.unique(values)) <= len(values) and np.mean(steps == 0) > 0.5:
        return len(np.unique(values)) <= 4 or falls(values) > 0
    if not falls(values):
        return False
    # Trains or trials one after another rise, but for a leap back between them.
    if falls(values) < 0.25 and np.median(steps[steps < 0]) < -np.ptp(values) / 4:
        return ticks(values)
    if falls(values) < 0.1:
        return False
    is_spread_evenly = 0 <= values.min() < np.ptp(values) < values.std() / 0.23
    return not (is_spread_evenly and roughness(values[None]) > SMOOTH)


def fires(values: Run) -> bool:
    """Whether they only rise, by steps too erratic for a clock or for a signal that grows."""
    values = _start(values)
    steps = np.diff(values)
    if (
        len(steps) < 2
        or (steps < 0).any()
        or repeats(values)
        or np.mean(steps > 0) < 0.6
        or ticks(values)
    ):
        return False
    return len(steps) < ENOUGH or roughness(steps[None]) > SMOOTH


def without_padding(grid: Grid) -> Grid:
    """With NaN for the 0 or -1 that fills up rising rows, if the rows are so filled."""
    for filler in (0, -1):
        padding = np.logical_and.accumulate(grid[:, ::-1] == filler, axis=1)[:, ::-1]
        if padding.any() and not padding.all():
            rest = np.where(padding, np.nan, grid)
            # A filler after a lesser time may be a spike.
            if rises(rest) and not (_steps(rest) < 0).any() and (_steps(grid) < 0).any():
                return np.where(padding & ~(rest < filler).any(1, keepdims=True), np.nan, grid)
    return grid


def has_holes(grid: Grid) -> bool:
    """Whether a number follows a blank in some row."""
    return bool((np.isnan(grid[:, :-1]) & ~np.isnan(grid[:, 1:])).any())


def are_ragged(grid: Grid) -> bool:
    """Whether rows rise, and differ in length as trains do."""
    grid = without_padding(grid)
    is_ragged = np.isnan(grid[:, -1]).mean() > 0.05 and not has_holes(grid)
    return bool(is_ragged) and rises(grid) and not are_stacked(grid)


def are_stacked(grid: Grid) -> bool:
    """Whether the rows rise only because the columns are signals, each on a higher baseline."""
    grid = grid[:LOOKED_AT, :LOOKED_AT]
    if len(grid) < ENOUGH or grid.shape[1] < 2 or not rises(grid):
        return False
    return roughness(grid.T) < SMOOTH and all(0.1 < falls(line) < 0.9 for line in grid.T[1:4])


def are_trains(grid: Grid) -> bool:
    """Whether every row only rises, and they are not just a clock beside growing signals."""
    grid = without_padding(grid[:64, :LOOKED_AT])
    if grid.shape[1] < 3 or not rises(grid) or (_steps(grid) < 0).any() or are_stacked(grid):
        return False
    return any(map(fires, grid)) or all(map(ticks, grid))


def are_short_trains(grid: Grid) -> bool:
    """Whether each of many short rows rises erratically, over a span that the columns share.

    Channels on rising baselines keep apart or move together, and the columns of a list rise.
    """
    grid = grid[:LOOKED_AT, :LOOKED_AT]
    if len(grid) < ENOUGH or grid.shape[1] < 3 or not np.isfinite(grid).all():
        return False
    steps = np.diff(grid)
    if (steps < 0).any() or not rises(grid) or any(map(rises, grid.T)) or are_stacked(grid):
        return False
    low, high = np.quantile(grid, [0.05, 0.95], axis=0)
    return bool((high[:-1] > low[1:]).all() and (steps.std(0) > 0.1 * steps.mean(0)).all())


def is_a_list(grid: Grid) -> bool:
    """Whether one of a few rows holds labels, and another the rising times of each label."""
    grid = grid[:, :LOOKED_AT]
    if len(grid) > 4 or any(ticks(row) and not counts(row) for row in grid):
        return False
    for labels in filter(repeats, grid):
        own = grid[:, labels == labels[0]]
        in_order = any(fires(row) or (varies(labels) and ticks(row)) for row in own)
        if own.shape[1] > 4 and in_order and not any(map(counts, grid)):
            return True
    return False
