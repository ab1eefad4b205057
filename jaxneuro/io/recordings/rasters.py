"""Spikes as a raster: a 1 in each sample that has a spike, and 0 in the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from . import names, patterns
from .doubts import which_way
from .files import check_size, option, reading
from .matlab import Sparse
from .sources import CLEARLY_LONGER
from .spike_tables import Train
from .table import Table
from .variables import ArrayOnDisk, Variables, size

_MOST_IN_A_BIN = 20


class Raster(NamedTuple):
    """The trains' times count samples, of which there are `samples`."""

    trains: list[Train]
    samples: int


def raster_in_variables(
    file: Variables, wanted: Sequence[str], layout: list[str] | None
) -> Raster | None:
    """None unless all that is chosen are rasters of one length."""
    if any(name not in file.values for name in wanted):
        return None
    chosen, rasters = wanted or list(file.numeric(())), []
    for name in chosen:
        value = file.values[name]
        if isinstance(value, list) or value.dtype.kind not in "fiub" or not size(value):
            return None
        if (raster := _of_array(file.where, name, value, layout)) is None:
            return None
        rasters.append(raster)
    if len({raster.samples for raster in rasters}) > 1:
        raise file.unclear({n: file.values[n] for n in chosen}, "has unequal rasters")
    return Raster([train for raster in rasters for train in raster.trains], rasters[0].samples)


def raster_in_table(table: Table, layout: list[str] | None) -> Raster | None:
    """Its first column may name or number the rows."""
    grid = table.grid(table.has_row_names and not names.is_time(table.columns[0].name))
    is_list = any(names.is_train_label(column.name) for column in table.columns[1:])
    if table.picked or is_list or not grid.size:
        return None
    told = layout or (None if table.is_unnamed else ["spike", "train"])
    if (raster := _of_array(table.where, "", grid, told)) is None:
        return None
    if not _time_runs_down(table.where, grid.shape, told):
        labels = [column.name for column in table.turned().columns]
    else:
        labels = [c.name for c in table.columns[table.has_row_names :] if c.has_numbers]
    trains = [own._replace(name=x) for own, x in zip(raster.trains, labels, strict=True)]
    return Raster(trains, raster.samples)


def refuse_clocked_raster(table: Table) -> None:
    """The advice for other samples, to name the layout, would read the clock as a train."""
    clock, *rest = table.columns
    if table.picked or not rest or not names.is_time(clock.name) or len(clock.values) < 100:
        return
    is_said = any(names.is_train_label(c.name) or names.is_place(c.name) for c in rest)
    is_rare = all(np.isin(c.values, (0, 1)).all() and c.values.mean() < 0.25 for c in rest)
    if is_rare and not is_said and patterns.ticks(clock.values):
        raise InputError(
            f"{table.where} holds 0s and 1s beside a clock. To read them as a raster of spikes, "
            f"delete the column {clock.name!r} and give {option('rate')}; as samples, give --signal"
        )


def refuse_raster_among(where: str, trains: list[Train]) -> None:
    """A raster beside other arrays is not read unasked, and its values are no times."""
    for train in trains:
        is_long = len(train.times) >= patterns.ENOUGH
        if is_long and np.isin(train.times, (0, 1)).all() and train.times.sum() > 1:
            raise InputError(
                f"{where} has 0s and 1s among its times. To read a raster as spikes, name that "
                f"array alone with {option('variables')}, and give {option('rate')}"
            )


def _of_array(
    where: str, name: str, array: np.ndarray | ArrayOnDisk, layout: list[str] | None
) -> Raster | None:
    shape = tuple(length for length in array.shape if length > 1)
    if len(shape) not in (1, 2) or max(shape) < patterns.ENOUGH:
        return None
    with reading(where, "an array"):
        corner = np.asarray(array[(slice(256),) * len(array.shape)])
        if not (patterns.is_whole(corner * 1.0) and (corner <= _MOST_IN_A_BIN).all()):
            return None
        if isinstance(array, Sparse):
            stored = array.matrix.tocoo()
            places, values = np.ravel_multi_index(stored.coords, array.shape), stored.data
            places, values = places[values != 0], values[values != 0]
        else:
            check_size(where, size(array) * array.dtype.itemsize)
            flat = np.asarray(array).ravel()
            values = flat[places := np.flatnonzero(flat)]
    if not len(places):
        return None
    indices = np.unravel_index(places, shape)
    if (values != 1).any():
        _refuse_counts(where, shape, indices, values)
        return None
    if len(shape) == 1:
        return Raster([Train(name, indices[0].astype(float), "samples")], shape[0])
    axis = 0 if _time_runs_down(where, shape, layout) else 1
    times, whose = indices[axis].astype(float), indices[1 - axis]
    ends = np.cumsum(np.bincount(whose, minlength=shape[1 - axis]))
    each = np.split(times[np.argsort(whose, kind="stable")], ends[:-1])
    trains = [Train(f"{name}_{i}".lstrip("_"), own, "samples") for i, own in enumerate(each)]
    return Raster(trains, shape[axis])


def _time_runs_down(where: str, shape: tuple[int, ...], layout: list[str] | None) -> bool:
    if layout and min(shape) > 1:
        return layout[0] != "train"
    if max(shape) < CLEARLY_LONGER * min(shape):
        raise which_way(where, shape, "train", "spike")
    return shape[0] > shape[1]


def _refuse_counts(
    where: str, shape: tuple[int, ...], indices: tuple[np.ndarray, ...], values: np.ndarray
) -> None:
    """Small whole numbers strewn among zeros. Zeros that fill up trains would all come last."""
    is_small = np.isin(values, range(_MOST_IN_A_BIN + 1)).all()
    if not is_small or 2 * len(values) > np.prod(shape) or np.mean(values == 1) < 0.5:
        return
    if indices[int(np.argmax(shape))].mean() > max(shape) / 4:
        raise InputError(
            f"{where} looks like counts of spikes in bins, up to {values.max():g}, which do not "
            "give their times. Save the times or a raster of 0s and 1s, or give --signal"
        )
