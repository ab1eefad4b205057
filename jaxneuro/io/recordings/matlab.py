"""MATLAB's struct arrays and sparse matrices, as variables."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike


class Field(list[np.ndarray]):
    """One field of a struct array, such as `unit(i).times`, with an array for each element."""


def fields_of(name: str, structs: list[Any]) -> dict[str, Field]:
    """SciPy gives a struct array as a list of dictionaries. Nested ones are taken in order."""
    fields: dict[str, Field] = {}

    def gather(path: str, value: object) -> None:
        if isinstance(value, dict):
            for key, inner in value.items():
                gather(f"{path}.{key}", inner)
        elif isinstance(value, list):
            for inner in value:
                gather(path, inner)
        else:
            fields.setdefault(path, Field()).append(np.asarray(value))

    gather(name, structs)
    return fields


class Sparse:
    """One of SciPy's sparse matrices. Only what is sliced is made dense."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix.tocsr()
        self.shape: tuple[int, ...] = matrix.shape
        self.dtype: np.dtype = matrix.dtype

    def __getitem__(self, index: int | slice | tuple[int | slice, ...]) -> np.ndarray:
        axes = (*(index if isinstance(index, tuple) else (index,)), slice(None), slice(None))[:2]
        kept = tuple(a if isinstance(a, slice) else slice(a, a + 1 or None) for a in axes)
        dropped = tuple(slice(None) if isinstance(a, slice) else 0 for a in axes)
        return self.matrix[kept].toarray()[dropped]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


def hdf5_sparse(group: Any) -> Sparse:
    """MAT 7.3 keeps compressed columns, and the number of rows in an attribute."""
    from scipy.sparse import csc_array

    values, rows, starts = (group[n][()] if n in group else [] for n in ("data", "ir", "jc"))
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    matrix = csc_array((values, rows, starts), shape)
    matrix.check_format()
    return Sparse(matrix)
