"""Whether trains and channels lie in the columns of a table or in its rows."""

import numpy as np

from . import names, patterns
from .clock import rises_steadily
from .doubts import sampled, which_way
from .patterns import ENOUGH, ROUGH, SMOOTH, Grid
from .table import Table

_CLEARLY_LONGER = 4
# So long an axis is time even if it is rough, and the channels of a dense probe are smooth.
_SURELY_LONGER = 200


def channels_in_rows(table: Table) -> bool:
    """Time runs the longer way, unless a clock says otherwise or the values raise a doubt."""
    if any(names.is_time(column.name) and len(column.name) > 1 for column in table.columns):
        return False
    if names.is_time(table.columns[0].texts.get(0, "")):
        return True
    grid = table.grid(table.has_row_names)
    if min(grid.shape) < 2:
        return table.looks_turned
    clocks = [_starts_with_clock(lines) for lines in (grid.T, grid)]
    if clocks[0] != clocks[1]:
        return clocks[1] and table.is_unnamed
    across = table.looks_turned
    is_square = min(grid.shape) >= ENOUGH and len(grid) < 2 * grid.shape[1]
    is_customary = not across and not (table.is_unnamed and is_square)
    channels = grid if across else grid.T
    if in_doubt(channels, channels.shape, is_customary=is_customary):
        raise which_way(table.where, grid.shape, "channel", "time")
    return across


def _starts_with_clock(lines: Grid) -> bool:
    """Not if the next line rises too, as it does across traces that were stacked for a plot."""
    return rises_steadily(lines[0]) and patterns.ticks(lines[0]) and not patterns.rises(lines[1])


def in_doubt(channels: Grid, shape: tuple[int, ...], *, is_customary: bool) -> bool:
    """Whether time might run down these rows of supposed channels, and not along them.

    Samples resemble their neighbours, and channels seldom do. Where neither way is smooth, only a
    much longer axis or the custom of a column for each channel settles it. `channels` may be
    just a corner of the whole `shape`.
    """
    count, samples = shape
    if samples >= _SURELY_LONGER * count:
        return False
    if patterns.are_stacked(channels.T) or patterns.are_stacked(-channels.T):
        return False
    along, down = patterns.roughness(channels), patterns.roughness(channels.T)
    if count >= ENOUGH and down < SMOOTH and along > min(ROUGH, 4 * down):
        return True
    if count >= ENOUGH and along > ROUGH > down + 0.1 and samples < _CLEARLY_LONGER * count:
        return True
    return not (is_customary or samples >= _CLEARLY_LONGER * count or along < min(ROUGH, down / 2))


def trains_in_rows(table: Table) -> bool:
    grid = table.grid(table.has_row_names)
    _refuse_stacked(table.where, grid)
    if table.is_unnamed:
        if table.has_row_names and table.columns[0].texts and patterns.rises(grid):
            return True
        by_shape = table.looks_turned or len(table.columns) > table.usual_width + 1
        return rows_are_trains(table.where, grid, by_shape=by_shape)
    if grid.shape[1] < 3 or not patterns.rises(grid):
        return False
    # The heading may stop at the first of each row's times.
    if table.has_row_names and not any(column.name for column in table.columns[2:]):
        return True
    if any(names.is_spike_time(column.name) for column in table.columns):
        return False
    if table.has_row_names and names.is_train_label(table.columns[0].name):
        return True
    if (
        len(grid) > 2
        and not patterns.rises(grid.T)
        and (patterns.are_ragged(grid) or table.has_row_names)
    ):
        raise which_way(table.where, grid.shape, "train", "spike")
    return False


def rows_are_trains(where: str, grid: Grid, *, by_shape: bool) -> bool:
    """Spike times rise along a train. `by_shape` is the answer where their order shows nothing."""
    rows, columns = grid.shape
    if rows < 2 or columns < 2:
        return by_shape
    _refuse_stacked(where, grid)
    if (bare := patterns.without_padding(grid)) is grid:
        bare = patterns.without_padding(grid.T).T
    lines = bare if rows < columns else bare.T
    is_full = not np.isnan(bare).any() or (len(lines) == 2 and np.isnan(lines).all(1).any())
    if (
        len(lines) <= 3
        and is_full
        and any(map(patterns.repeats, grid if rows < columns else grid.T))
    ):
        return by_shape  # Times, and labels beside them.
    across, down = patterns.rises(bare), patterns.rises(bare.T)
    if columns == 2 or not (across or down):
        return by_shape
    if across != down:
        is_tall = rows >= _CLEARLY_LONGER * columns
        return across and (
            not is_tall or patterns.are_ragged(bare) or patterns.are_short_trains(bare)
        )
    if patterns.has_holes(bare) != patterns.has_holes(bare.T):
        return patterns.has_holes(bare.T)
    # Trains either share their span, which is then longer than their lags, or follow each other.
    trains = bare if by_shape else bare.T
    in_turn = patterns.rises(trains[~np.isnan(trains)]) and patterns.fires(trains[0])
    if in_turn or _extent(trains) >= _extent(trains.T):
        return by_shape
    raise which_way(where, grid.shape, "train", "spike")


def _refuse_stacked(where: str, grid: Grid) -> None:
    if min(grid.shape) > 2 and (patterns.are_stacked(grid) or patterns.are_stacked(grid.T)):
        raise sampled(where, "its values rise one way, but go smoothly up and down the other")


def _extent(grid: Grid) -> float:
    return float(np.nanmedian(np.fmax.reduce(grid, 1) - np.fmin.reduce(grid, 1)))
