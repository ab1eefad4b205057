"""Taking results as datasets, and drawing their variables as lines."""

import itertools
from typing import Any

import numpy as np

from ..core.errors import InputError, unknown_name
from .figures import label, literal, note

_MAX_LINES, _MAX_LEGEND = 200, 10
_MAX_GREY_VALUES = 2 * 10**6


def is_result(value: Any) -> bool:
    return hasattr(value, "to_xarray") or hasattr(value, "data_vars")


def as_dataset(result: Any) -> Any:
    dataset = result.to_xarray() if hasattr(result, "to_xarray") else result
    if not hasattr(dataset, "data_vars"):
        raise InputError(
            f"this plot takes a Result or an xarray Dataset; got {type(result).__name__}"
        )
    return dataset


def variable(dataset: Any, name: str) -> Any:
    if name not in dataset.data_vars:
        raise unknown_name("result", name, dataset.data_vars)
    return dataset[name]


def draw_lines(ax: Any, array: Any, along: str, **style: Any) -> None:
    others = [dim for dim in array.dims if dim != along]
    rows = array.transpose(*others, along).values.reshape(-1, array.sizes[along])
    names = itertools.product(*(_names(array[dim]) for dim in others))
    stride = -(-len(rows) // _MAX_LINES)
    x = array[along].values
    for row, name in itertools.islice(zip(rows, names, strict=True), 0, None, stride):
        [line] = ax.plot(x, row, linewidth=0.9, label=", ".join(name), **style)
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


def _draw_in_grey(ax: Any, x: np.ndarray, rows: np.ndarray) -> str:
    from matplotlib.collections import LineCollection

    style = {"color": "0.7", "linewidth": 0.6, "zorder": 1, "rasterized": True}
    rows = np.where(np.isfinite(rows), rows, np.nan)
    if rows.size > _MAX_GREY_VALUES:
        ax.fill_between(x, np.fmin.reduce(rows), np.fmax.reduce(rows), **style)
        return "the range of all"
    lines = np.stack(np.broadcast_arrays(x, rows), axis=-1)
    ax.add_collection(LineCollection(list(lines), **style))
    ax.scatter(*lines[_is_alone(rows)].T, 4, **style)
    ax.autoscale_view()
    return "the rest"


def _names(coordinate: Any) -> list[str]:
    form = "g" if coordinate.dtype.kind in "iuf" else ""
    return [literal(f"{coordinate.name} = {value:{form}}") for value in coordinate.values]
