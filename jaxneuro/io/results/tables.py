"""A dataset as a plain CSV table, with a JSON file beside it that says how to restore it."""

import csv
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TextIO, TypedDict

import numpy as np

from ...core.errors import InputError
from ...core.status import Status
from ..atomic import replacing
from ..format import Json
from ..names import unused

if TYPE_CHECKING:
    import xarray

_LONG_DIMENSIONS = ("time", "phase")
# A spreadsheet runs text that starts with one of these. The quote is listed so that it reverses.
_ESCAPED_STARTS = (*"=+-@'\t\r\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_BLOCK_CELLS = 2**20


class _Outline(TypedDict):
    dims: Sequence[Hashable]
    dtype: str
    attrs: Mapping[str, Json]


class _Coordinate(_Outline):
    data: np.ndarray | Json


class _Schema(TypedDict):
    """The JSON file beside a table."""

    attrs: Mapping[str, Json]
    rows: Sequence[Hashable]
    """The dimensions that run down the table."""
    sizes: Mapping[Hashable, int]
    variables: dict[Hashable, _Outline]
    coords: dict[Hashable, _Coordinate]
    sha256: str


class _UnixLines(NamedTuple):
    """A writer quotes only the line breaks that its own ending has, so it is given both."""

    file: TextIO

    def write(self, line: str) -> int:
        return self.file.write(f"{line[:-2]}\n")


def _schema_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _row_dims(dataset: "xarray.Dataset") -> tuple[Hashable, ...]:
    if "status" in dataset:
        members = dataset["status"].dims
        return (*members, *(d for d in _LONG_DIMENSIONS if d in dataset.dims and d not in members))
    return max((variable.dims for variable in dataset.data_vars.values()), key=len, default=())


def _escaped(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(_ESCAPED_STARTS) else text


def _code(dtype: str) -> str:
    """As `np.dtype` takes it. Text of varying length has a `str` that it does not take."""
    return "T" if "StringDType" in dtype else dtype


def _holds_status(name: Hashable, dtype: np.dtype) -> bool:
    return name == "status" and dtype.kind in "iu"


def _cells(values: np.ndarray, is_status: bool = False) -> list[str]:
    if is_status:
        return [Status(code).name.lower() for code in values.tolist()]
    if values.dtype.kind == "f":
        # Python's repr is the quickest, but would spell out a float32's rounding error.
        texts = map(repr, values.tolist()) if values.dtype == np.float64 else map(str, values)
        return [text.removesuffix(".0") for text in texts]
    if values.dtype.kind in "iubc":
        return [str(value) for value in values.tolist()]
    return [_escaped(str(value)) for value in values]


def _table(dataset: "xarray.Dataset", rows: tuple[Hashable, ...]) -> Iterator[Sequence[str]]:
    """The header, then the rows: coordinates, then variables, with `status` last."""
    shape = tuple(dataset.sizes[dim] for dim in rows)
    along = [name for name, coord in dataset.coords.items() if set(coord.dims) & set(rows)]
    along.sort(key=lambda name: min(rows.index(d) for d in dataset[name].dims if d in rows))
    unlabelled = [dim for dim in rows if dim not in along]
    header, columns = [], []
    for name in (*unlabelled, *along, *_variable_names(dataset)):
        variable = dataset[name].variable
        own = [dim for dim in variable.dims if dim not in rows]
        labels = ([text.lstrip("'") for text in _cells(dataset[dim].values)] for dim in own)
        header += ["_".join((str(name), *parts)) for parts in itertools.product(*labels)]
        sizes = {dim: dataset.sizes[dim] for dim in (*rows, *own)}
        values = np.asarray(variable.set_dims(sizes).transpose(*sizes).values)
        columns.append((values, _holds_status(name, values.dtype)))
    distinct: dict[str, None] = {}  # A variable `rate_0` may meet the first column of `rate`.
    for name in header:
        distinct[unused(_escaped(name), distinct.__contains__)] = None
    yield list(distinct)
    count, block = math.prod(shape), max(1, _BLOCK_CELLS // max(len(header), 1))
    for start in range(0, count, block):
        numbers = np.arange(start, min(start + block, count))
        places = np.unravel_index(numbers, shape) if shape else None
        parts = [(values[places].reshape(len(numbers), -1), flag) for values, flag in columns]
        yield from zip(*(_cells(c, flag) for part, flag in parts for c in part.T), strict=True)


def _variable_names(dataset: "xarray.Dataset") -> list[Hashable]:
    return sorted(dataset.data_vars, key=lambda name: name == "status")


def _hashing(
    rows: Iterable[Sequence[str]], update: Callable[[bytes], None]
) -> Iterator[Sequence[str]]:
    for row in rows:
        update("\x1f".join(row).encode() + b"\x1e")
        yield row


def write(dataset: "xarray.Dataset", path: Path) -> None:
    rows, digest = _row_dims(dataset), hashlib.sha256()

    def outline(variable: "xarray.DataArray") -> _Outline:
        return {"dims": variable.dims, "dtype": _code(variable.dtype.str), "attrs": variable.attrs}

    with replacing(path) as table, replacing(_schema_path(path)) as beside:
        with table.open("w", newline="", encoding="utf-8") as file:
            csv.writer(_UnixLines(file), lineterminator="\r\n").writerows(
                _hashing(_table(dataset, rows), digest.update)
            )
        schema: _Schema = {
            "attrs": dataset.attrs,
            "rows": rows,
            "sizes": dict(dataset.sizes),
            "variables": {name: outline(dataset[name]) for name in _variable_names(dataset)},
            "coords": {n: {**outline(c), "data": c.values} for n, c in dataset.coords.items()},
            "sha256": digest.hexdigest(),
        }
        text = json.dumps(schema, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
        beside.write_text(text + "\n", encoding="utf-8")


def read_schema(path: Path) -> _Schema:
    beside = _schema_path(path)
    try:
        schema = json.loads(beside.read_bytes())
        for outline in (*schema["variables"].values(), *schema["coords"].values()):
            outline["dtype"] = _code(outline["dtype"])  # Earlier files hold NumPy's `str`.
            np.dtype(outline["dtype"])
        return _Schema(**{key: schema[key] for key in _Schema.__required_keys__})
    except FileNotFoundError:
        raise InputError(f"{path} needs {beside.name} beside it; or read it with pandas") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{beside} is damaged; read {path.name} with pandas") from error


def read(path: Path, schema: _Schema) -> "xarray.Dataset":
    import xarray

    digest = hashlib.sha256()
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        try:
            table = list(_hashing(filter(None, csv.reader(file)), digest.update))
        except csv.Error:
            table = []
    if not table or digest.hexdigest() != schema["sha256"]:
        raise InputError(f"{path} has changed since it was written; read it with pandas")
    cells = np.array(table[1:], object).reshape(-1, len(table[0]))
    rows, sizes, variables, end = schema["rows"], schema["sizes"], {}, cells.shape[1]
    for name, outline in reversed(schema["variables"].items()):
        dims = (*rows, *(dim for dim in outline["dims"] if dim not in rows))
        start = end - math.prod(sizes[dim] for dim in dims[len(rows) :])
        texts = xarray.Variable(dims, cells[:, start:end].reshape([sizes[dim] for dim in dims]))
        texts = texts.isel({dim: 0 for dim in rows if dim not in outline["dims"]})
        values = _parsed(name, texts.transpose(*outline["dims"]).values, np.dtype(outline["dtype"]))
        variables[name], end = (outline["dims"], values, outline["attrs"]), start
    coords = {
        name: (c["dims"], np.array(c["data"], c["dtype"]), c["attrs"])
        for name, c in schema["coords"].items()
    }
    return xarray.Dataset(dict(reversed(variables.items())), coords, schema["attrs"])


def _parsed(name: Hashable, texts: np.ndarray, dtype: np.dtype) -> np.ndarray:
    def value(text: str) -> Status | bool | np.generic | str:
        if _holds_status(name, dtype):
            return Status[text.upper()]
        if dtype.kind == "b":
            return text == "True"
        return dtype.type(text) if dtype.kind in "fiuc" else text.removeprefix("'")

    return np.array([value(str(text)) for text in texts.flat], dtype).reshape(texts.shape)
