"""xarray tables that hold traced values, and that JAX takes as results."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import jax
import xarray

from ...core.types import NumericArray
from ...programs import has_tracer

_Dims = tuple[Hashable, ...]


class _Layout(NamedTuple):
    """All of a table but its values."""

    columns: tuple[tuple[Hashable, _Dims], ...]
    coords: tuple[tuple[Hashable, _Dims, tuple[Hashable, ...]], ...]


class TracedColumn(xarray.DataArray):
    """It stands for its array wherever JAX expects one."""

    __slots__ = ()

    def __jax_array__(self) -> NumericArray:
        return self.data

    @property
    def values(self) -> NumericArray:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.data if has_tracer(self.data) else super().values


@jax.tree_util.register_pytree_node_class
class TracedTable(xarray.Dataset):
    """`vmap` gives it a first dimension `batch_0`, and a `vmap` around that one `batch_1`."""

    __slots__ = ("_placeholders",)

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return TracedColumn(found) if isinstance(found, xarray.DataArray) else found

    def tree_flatten(self) -> tuple[Sequence[Any], _Layout]:
        try:
            return object.__getattribute__(self, "_placeholders")
        except AttributeError:
            columns = {name: self.variables[name] for name in self.data_vars}
            dims = tuple((name, column.dims) for name, column in columns.items())
            labels = tuple(
                (name, each.dims, tuple(each.values.flat)) for name, each in self.coords.items()
            )
            return [column.data for column in columns.values()], _Layout(dims, labels)

    @classmethod
    def tree_unflatten(cls, layout: _Layout, arrays: Sequence[Any]) -> "TracedTable":
        if not all(isinstance(array, jax.Array) for array in arrays):
            empty = cls()  # JAX also fills a tree with markers of its own.
            object.__setattr__(empty, "_placeholders", (arrays, layout))
            return empty
        columns = {}
        for (name, dims), array in zip(layout.columns, arrays, strict=True):
            known = sum(str(dim).startswith("batch_") for dim in dims)
            added = range(known, known + array.ndim - len(dims))
            columns[name] = (*(f"batch_{number}" for number in reversed(added)), *dims), array
        coords = {name: (dims, list(at) if dims else at[0]) for name, dims, at in layout.coords}
        return cls(columns, coords)
