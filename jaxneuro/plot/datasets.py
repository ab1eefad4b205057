"""Taking results as datasets, and drawing their variables as lines."""

import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError, unknown_name
from .figures import label, literal, note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import TypeIs
    from xarray import DataArray, Dataset

    from ..ensemble.result import Result
    from ..phase.continuation.diagram import Diagram

    Data = Result | Diagram | Dataset
    """A dataset, or what gives one by `to_xarray`."""

_MAX_LINES, _MAX_LEGEND = 200, 10
_MAX_GREY_VALUES = 2 * 10**6


def is_result(value: object) -> "TypeIs[Data]":
    return hasattr(value, "to_xarray") or _is_dataset(value)


def _is_dataset(value: object) -> "TypeIs[Dataset]":
    return hasattr(value, "data_vars")


def as_dataset(result: "Data") -> "Dataset":
    dataset = result.to_xarray() if hasattr(result, "to_xarray") else result
    if not _is_dataset(dataset):
        raise InputError(
            f"this plot takes a Result or an xarray Dataset; got {type(result).__name__}. A plain "
            "array has no coordinates; take it, or a measure's input, from run.to_xarray()"
        )
    return dataset


def variable(dataset: "Dataset", name: str) -> "DataArray":
    if name not in dataset.data_vars:
        raise unknown_name("result", name, map(str, dataset.data_vars))
    return dataset[name]


def draw_lines(ax: "Axes", array: "DataArray", along: Hashable, **style: Any) -> None:
    others = [dim for dim in array.dims if dim != along]
    rows = array.transpose(*others, along).values.reshape(-1, array.sizes[along])
    names = itertools.product(*(_names(array[dim]) for dim in others))
    stride = -(-len(rows) // _MAX_LINES)
    x = array[along].values
    for row, name in itertools.islice(zip(rows, names, strict=True), 0, None, stride):
        [line] = ax.plot(x, row, linewidth=0.9, label=", ".join(name), **style)
        if name and not np.isfinite(row).any():
            line.set_label(f"{line.get_label()} (no result)")
        if not style.get("marker") and (alone := _is_alone(row)).any():
            line.set(marker=".", markevery=alone.tolist())
    if x.dtype.kind in "iuf":  # Where every line is NaN, the axis must still go on.
        ax.update_datalim(np.column_stack([x, x]), updatey=False)
        ax.autoscale_view()
    ax.set(xlabel=label(array[along]), ylabel=label(array))
    if stride > 1:
        rest = _draw_in_grey(ax, x, rows)
        note(ax, f"one in {stride} of {len(rows):,} lines in colour, {rest} in grey")
    elif 1 < len(rows) <= _MAX_LEGEND:
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _is_alone(values: np.ndarray) -> np.ndarray:
    """Numbers with no number on either side, through which no line runs."""
    known = np.pad(np.isfinite(values), [(0, 0)] * (values.ndim - 1) + [(1, 1)])
    return known[..., 1:-1] & ~known[..., :-2] & ~known[..., 2:]


def _draw_in_grey(ax: "Axes", x: np.ndarray, rows: np.ndarray) -> str:
    from matplotlib.collections import LineCollection

    style: dict[str, Any] = {"color": "0.7", "linewidth": 0.6, "zorder": 1, "rasterized": True}
    rows = np.where(np.isfinite(rows), rows, np.nan)
    if rows.size > _MAX_GREY_VALUES:
        ax.fill_between(x, np.fmin.reduce(rows), np.fmax.reduce(rows), **style)
        return "the range of all"
    lines = np.stack(np.broadcast_arrays(x, rows), axis=-1)
    ax.add_collection(LineCollection(list(lines), **style))
    ax.scatter(*lines[_is_alone(rows)].T, s=4, **style)
    ax.autoscale_view()
    return "the rest"


def _names(coordinate: "DataArray") -> list[str]:
    form = "g" if coordinate.dtype.kind in "iuf" else ""
    return [literal(f"{coordinate.name} = {value:{form}}") for value in coordinate.values]


def log_if_geometric(ax: "Axes", values: np.ndarray) -> None:
    """Over few decades Matplotlib labels its minor ticks too, and they overlap."""
    from matplotlib import ticker

    if _is_geometric(values):
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        if values[-1] < 1000 * values[0]:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")


def _is_geometric(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf" or len(values) < 4 or not 0 < 10 * values[0] <= values[-1]:
        return False
    ratios = np.log(values[1:] / values[:-1])
    return bool(ratios.max() < 2 * ratios.min())
