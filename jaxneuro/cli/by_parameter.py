"""A grid's results as tables of a readable size, with the swept values down their side."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from xarray import Dataset

_MAX_ROWS, _MAX_COLUMNS, _WIDTH = 24, 10, 100
_SAMPLED_ROWS, _MAP_ROWS, _MAP_COLUMNS, _MAX_MAPS, _MARGIN_ROWS = 21, 11, 6, 3, 6
_ANGLES, _MODE = ("phase_difference", "preferred_phase"), "desync_mode"

_Column = list[str]
"""Its heading, and then its cells."""
_Place = tuple[int | slice, ...]
"""The members that one cell of a table stands for."""


class _Grid(NamedTuple):
    dataset: "Dataset"
    dims: tuple[str, ...]
    status: np.ndarray
    results: dict[str, np.ndarray]
    """One number for each member; NaN if it failed."""

    def place(self, at: dict[str, int]) -> _Place:
        return tuple(at.get(dim, slice(None)) for dim in self.dims)

    def size(self, dim: str) -> int:
        return self.dataset.sizes[dim]

    def labels(self, dim: str, indices: Sequence[int]) -> list[_Column]:
        """A column for each name that varies along the dimension, as zipped names do."""
        coords = {str(n): c.values for n, c in self.dataset.coords.items() if c.dims == (dim,)}
        coords = {dim: np.arange(self.size(dim))} | coords
        return [[name, *_distinct(values[list(indices)])] for name, values in coords.items()]


def tables(dataset: "Dataset", numbers: Mapping[str, np.ndarray], notes: list[str]) -> str:
    """By parameter; then, unless that showed every member, each result's range over them all."""
    status = dataset["status"].values
    results = {name: np.where(status == 0, values, np.nan) for name, values in numbers.items()}
    grid = _Grid(dataset, tuple(map(str, dataset["status"].dims)), status, results)
    axes = [dim for dim in grid.dims if dim != "trial"]
    varying = [dim for dim in axes if grid.size(dim) > 1]
    points = math.prod(map(grid.size, axes))
    if not results:
        return "\n".join(notes + _failures(status))
    if points <= _MAX_ROWS or len(varying) == 1:
        blocks = [_rows(grid, axes, _MAX_ROWS if points <= _MAX_ROWS else _SAMPLED_ROWS)]
    elif len(varying) == 2:
        blocks = [_map(grid, name, *varying) for name in list(results)[:_MAX_MAPS]]
    else:
        blocks = [_rows(grid, [dim], _MARGIN_ROWS) for dim in varying]
    if status.size > min(points, _MAX_ROWS):
        blocks.append(_pooled(grid))
        notes = _legend(grid, points > _MAX_ROWS and len(varying) > 2) + notes + _failures(status)
    if (more := len(results) - _MAX_COLUMNS) > 0:
        notes = [*notes, f"({more} more columns go to --out)"]
    return "\n\n".join(filter(None, [*blocks, "\n".join(notes)]))


def _distinct(values: np.ndarray) -> list[str]:
    """With enough digits to tell them apart."""
    digits = (n for n in range(6, 18) if len({f"{x:.{n}g}" for x in values}) == len(set(values)))
    precision = next(digits, 17)
    return [f"{value:.{precision}g}" for value in values]


def _spaced(size: int, most: int) -> list[int]:
    """Evenly spaced places, with both ends."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int).tolist()


def _cell(name: str, values: np.ndarray) -> str:
    """One member's value, or the centre and the spread of several."""
    if values.size == 1:
        return f"{values.item():.6g}".replace("nan", "NaN")
    known = values[~np.isnan(values)]
    if not known.size:
        return "NaN"
    with np.errstate(all="ignore"):
        if name == _MODE:
            modes, counts = np.unique(known, return_counts=True)
            text = f"{modes[counts.argmax()]:g} in {counts.max() / known.size:.0%}"
        elif known.size == 1:
            text = f"{known[0]:.4g}"
        elif name in _ANGLES:
            mean = np.exp(1j * (known - known[0])).mean()
            spread = np.sqrt(2 * np.log(max(1 / abs(mean), 1)))
            text = f"{np.angle(mean * np.exp(1j * known[0])):.4g} ± {spread:.2g}"
        else:
            text = f"{known.mean():.4g} ± {(known - known[0]).std(ddof=1):.2g}"
    return text + (f" (n={known.size})" if known.size < values.size else "")


def _outcome(codes: np.ndarray) -> str:
    from ..core.status import Status

    if codes.size == 1:
        return Status(codes.item()).name.lower()
    return f"{np.count_nonzero(codes)} of {codes.size}"


def _rows(grid: _Grid, dims: Sequence[str], most: int) -> str:
    """A row for each combination of these dimensions' values."""
    shape = [grid.size(dim) for dim in dims]
    total = math.prod(shape)
    points = [np.unravel_index(flat, shape) if dims else () for flat in _spaced(total, most)]
    places = [grid.place(dict(zip(dims, map(int, point), strict=True))) for point in points]
    side = [c for i, dim in enumerate(dims) for c in grid.labels(dim, [int(p[i]) for p in points])]
    columns = [
        [name, *(_cell(name, np.asarray(values[place])) for place in places)]
        for name, values in list(grid.results.items())[:_MAX_COLUMNS]
    ]
    outcomes = [_outcome(np.asarray(grid.status[place])) for place in places]
    columns.append(["status" if grid.status.size == total else "failed", *outcomes])
    title = f"At {len(points)} of {total:,} values:\n" if len(points) < total else ""
    return title + _aligned(side, columns)


def _map(grid: _Grid, name: str, down: str, across: str) -> str:
    # It is not worth leaving out one value or two.
    rows, columns = (
        _spaced(size, size if size <= most + 2 else most)
        for size, most in ((grid.size(down), _MAP_ROWS), (grid.size(across), _MAP_COLUMNS))
    )

    def cell(row: int, column: int) -> str:
        place = grid.place({down: row, across: column})
        codes = np.asarray(grid.status[place])
        if codes.all():
            return _outcome(codes) if codes.size == 1 else "failed"
        return _cell(name, np.asarray(grid.results[name][place]))

    headings = grid.labels(across, columns)[0][1:]
    body = [[h, *(cell(row, c) for row in rows)] for h, c in zip(headings, columns, strict=True)]
    side = grid.labels(down, rows)
    side[-1][0] += f" \\ {across}"
    sizes = grid.size(down), grid.size(across)
    part = f", at {len(rows)} x {len(columns)} of {sizes[0]:,} x {sizes[1]:,} values"
    return f"{name}{part if (len(rows), len(columns)) != sizes else ''}:\n{_aligned(side, body)}"


def _pooled(grid: _Grid) -> str:
    rows = [["", "count", "min", "median", "max"]]
    for name, values in list(grid.results.items())[:_MAX_ROWS]:
        known = values[~np.isnan(values)]
        with np.errstate(all="ignore"):
            found = [known.min(), np.median(known), known.max()] if known.size else [np.nan] * 3
        rows.append([name, str(known.size), *(_cell(name, np.asarray(each)) for each in found)])
    side, *columns = map(list, zip(*rows, strict=True))
    return f"All {grid.status.size:,} members:\n{_aligned([side], columns)}"


def _legend(grid: _Grid, pools_parameters: bool) -> list[str]:
    trials = grid.dataset.sizes.get("trial", 1)
    over = ["the other parameters"] * pools_parameters + [f"{trials:,} trials"] * (trials > 1)
    if not over:
        return []
    lines = [f"Mean ± standard deviation over {' and '.join(over)}."]
    if any(np.isnan(values).any() for values in grid.results.values()):
        lines.append("Where some have no value, n counts those that do.")
    if angles := [name for name in _ANGLES if name in grid.results]:
        lines.append(f"Both are circular for {' and '.join(angles)}.")
    return lines + [f"{_MODE} is the commonest, with its share."] * (_MODE in grid.results)


def _failures(status: np.ndarray) -> list[str]:
    codes, counts = np.unique(status[status != 0], return_counts=True)
    causes = ", ".join(f"{n:,} {_outcome(code)}" for code, n in zip(codes, counts, strict=True))
    return [f"{counts.sum():,} of {status.size:,} members failed: {causes}"] if causes else []


def _aligned(side: Sequence[_Column], columns: Sequence[_Column]) -> str:
    """Columns that do not fit the width go on below, with the side repeated."""

    def width(block: Sequence[_Column]) -> int:
        return sum(max(map(len, column)) + 2 for column in block) - 2

    blocks = [[*side, columns[0]]]
    for column in columns[1:]:
        if width([*blocks[-1], column]) > _WIDTH:
            blocks.append([*side])
        blocks[-1].append(column)
    padded = ([[cell.rjust(width([c])) for cell in c] for c in block] for block in blocks)
    return "\n\n".join("\n".join(map("  ".join, zip(*block, strict=True))) for block in padded)
