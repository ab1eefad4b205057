"""The named arrays in NPY, NPZ, MAT and HDF5 files. Nothing is unpickled."""

import dataclasses
import errno
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ...core.errors import InputError, unknown_name
from . import names
from .files import check_size, is_mapped, option, reading
from .matlab import Field, Sparse, fields_of, hdf5_sparse

if TYPE_CHECKING:
    import h5py

_LABELS = {"channels", "ch_names", "channel_names", "chan_names", "label", "labels", "names"}
# What a cluster's file system may answer when HDF5 asks for a lock. The last is Lustre's.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524


_Index = int | slice | tuple[int | slice, ...]


class ArrayOnDisk(Protocol):
    """An array that is read when it is sliced, such as HDF5's."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, index: _Index, /) -> np.ndarray: ...
    def __array__(self) -> np.ndarray: ...


_Value = np.ndarray | ArrayOnDisk | list[np.ndarray]


class Reordered:
    """An array on disk with its axes in another order. It reads only what is sliced."""

    def __init__(self, source: ArrayOnDisk, axes: Sequence[int]) -> None:
        self._source, self._axes = source, tuple(axes)
        self.shape, self.dtype = tuple(source.shape[axis] for axis in axes), source.dtype

    def __getitem__(self, index: _Index) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        parts = dict(zip(self._axes, index, strict=False))
        own = tuple(parts.get(axis, slice(None)) for axis in range(len(self.shape)))
        kept = [axis for axis in self._axes if isinstance(own[axis], slice)]
        return np.asarray(self._source[own]).transpose(np.argsort(np.argsort(kept)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


@dataclasses.dataclass
class Variables:
    """A value is an array, perhaps still on disk, or a list of them from MATLAB's cells."""

    where: str
    values: dict[str, _Value]

    def numeric(self, wanted: Sequence[str]) -> dict[str, _Value]:
        """The wanted variables, or else all that hold several real numbers."""
        real = {name: value for name, value in self.values.items() if _is_real(value)}
        for name in wanted:
            if name not in real:
                raise unknown_name("variable of real numbers", name, real, self.where)
        found = {n: real[n] for n in wanted} or self.plain()
        found = found or {name: value for name, value in real.items() if size(value) > 1}
        if not found:
            raise InputError(f"{self.where} holds no array of real numbers")
        return found

    def plain(self) -> dict[str, _Value]:
        """Struct arrays, masks and sparse matrices are left out: they often describe the rest."""
        return {
            name: value
            for name, value in self.values.items()
            if _is_real(value) and size(value) > 1 and not isinstance(value, Field | Sparse)
            if isinstance(value, list) or value.dtype.kind != "b"
        }

    def loaded(self, name: str) -> np.ndarray:
        check_size(self.where, 8 * size(self.values[name]))
        with reading(Path(self.where), "an array"):
            return np.array(self.values[name], np.float64)

    def rate(self, chosen: Iterable[str] = ()) -> float | None:
        """The one positive number named like a sampling rate: a variable, or else an attribute.

        HDF5's attributes count only for the `chosen` arrays that they belong to.
        """
        rates = {
            self.loaded(name).item()
            for name, value in self.values.items()
            if names.is_rate(leaf(name)) and _is_real(value) and size(value) == 1
        }
        if len(rates) != 1:
            own = {name: _attached_rate(self.values[name]) for name in chosen}
            if len(rates := {rate for rate in own.values() if rate}) > 1:
                raise self.unclear({n: self.values[n] for n in own}, "has arrays of several rates")
        return rates.pop() if len(rates) == 1 and 0 < min(rates) < np.inf else None

    def labels(self, count: int) -> list[str] | None:
        """The channels' names, if a variable lists that many."""
        for name, value in self.values.items():
            if leaf(name).lower() in _LABELS and not (_is_real(value) or isinstance(value, Field)):
                texts = (
                    np.ravel(value)
                    if all(np.size(item) == 1 for item in np.atleast_1d(value))
                    else ()
                )
                if len(texts) == count:
                    return [text.strip() for text in np.asarray(texts).astype(str).tolist()]
        return None

    def unclear(self, found: Mapping[str, _Value], problem: str) -> InputError:
        listed = ", ".join(
            f"{n} {getattr(v, 'shape', '(cells)')}" for n, v in [*found.items()][:20]
        )
        return InputError(f"{self.where} {problem}: {listed}; choose with {option('variables')}")


def leaf(name: str) -> str:
    """`srate` for `EEG.srate`."""
    return name.rpartition(".")[2]


def size(value: _Value) -> int:
    return sum(map(size, value)) if isinstance(value, list) else int(np.prod(value.shape))


def _is_real(value: _Value) -> bool:
    return all(map(_is_real, value)) if isinstance(value, list) else value.dtype.kind in "fiub"


def _attached_rate(value: _Value) -> float | None:
    """From the attributes of an HDF5 dataset, or of the nearest group around it that has one."""
    node: Any = value
    while hasattr(node, "attrs"):
        stated = [np.asarray(node.attrs[key]) for key in node.attrs if names.is_rate(key)]
        if rates := {float(x.item()) for x in stated if x.size == 1 and x.dtype.kind in "fiu"}:
            return rates.pop() if len(rates) == 1 else None
        node = None if node.name == "/" else node.parent
    return None


def read_variables(path: Path, kind: str) -> Variables:
    with reading(path, {"mat": "a MAT file", "hdf5": "MAT 7.3 or HDF5"}.get(kind, kind.upper())):
        return Variables(str(path), dict(_READERS[kind](path)))


def _numpy_variables(path: Path) -> Iterator[tuple[str, _Value]]:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            fields = stored.dtype.names
            yield from ((name, stored[name]) for name in fields) if fields else [("", stored)]
        else:
            with stored, zipfile.ZipFile(path) as archive:
                for member in archive.infolist():
                    name = member.filename.removesuffix(".npy")
                    mapped = _mapped(path, member) if is_mapped(member) else None
                    yield name, stored[name] if mapped is None else mapped
    except ValueError as error:
        if "object" not in str(error).lower():
            raise
        raise InputError(
            f"{path} holds pickled Python objects, which could run code when loaded; "
            f"save plain arrays instead, with numpy.savez(path, a=..., b=...)"
        ) from None


def _mapped(path: Path, member: zipfile.ZipInfo) -> np.ndarray | None:
    """An uncompressed array of an NPZ file, left on disk."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)  # To the lengths of the name and the extra field.
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        if np.lib.format.read_magic(file) != (1, 0):
            return None
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.hasobject:
            return None
        return np.memmap(path, dtype, "r", file.tell(), shape, "F" if is_fortran else "C")


def _mat_variables(path: Path) -> Iterator[tuple[str, _Value]]:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    def unpack(name: str, value: object) -> Iterator[tuple[str, _Value]]:
        if isinstance(value, dict):
            for field, inner in value.items():
                if not field.startswith("__"):
                    yield from unpack(f"{name}.{field}".lstrip("."), inner)
        elif isinstance(value, list):
            yield from fields_of(name, value).items()
        elif issparse(value):
            yield name, Sparse(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            yield name, [np.asarray(cell) for cell in value.flat]
        elif isinstance(value, np.ndarray | int | float | str):
            yield name, np.asarray(value)

    with path.open("rb") as file:
        return unpack("", loadmat(file, simplify_cells=True, spmatrix=False))


def open_hdf5(path: Path) -> "h5py.File":
    """It closes when its last array is dropped."""
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return h5py.File(path, "r", locking=False)


def _hdf5_variables(path: Path) -> Iterator[tuple[str, _Value]]:
    import h5py

    file = open_hdf5(path)
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB"

    def value(node: object, inside_cell: bool = False) -> _Value:
        if isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs:
            return hdf5_sparse(node)
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return np.array(None)  # Data kept in other files are not followed.
        if node.attrs.get("MATLAB_empty") or node.shape is None:
            return np.empty(0)
        if node.attrs.get("MATLAB_class") == b"char":
            return np.array(["".join(map(chr, row)) for row in node[()].T]).squeeze()
        if h5py.check_ref_dtype(node.dtype) and not inside_cell:
            return [np.asarray(value(node.file[cell], True)) for cell in node[()].T.flat]
        # MATLAB stores its axes in reverse.
        return Reordered(node, range(node.ndim)[::-1]) if is_matlab else node

    found: list[str] = []
    file.visit(found.append)
    found = [name for name in found if "MATLAB_sparse" not in file[name].parent.attrs]
    return ((name.replace("/", "."), value(file[name])) for name in found if name[0] != "#")


_READERS = {
    "npy": _numpy_variables,
    "npz": _numpy_variables,
    "mat": _mat_variables,
    "hdf5": _hdf5_variables,
}
ARRAY_FORMATS = tuple(_READERS)
