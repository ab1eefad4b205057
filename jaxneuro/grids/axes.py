"""The axes of a grid, as a user gives them in `over=`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from ..core.errors import InputError
from ..core.states import Values
from ..core.types import Coord, NumericArray
from ..programs import has_tracer

_Swept = Values | npt.ArrayLike
Over = Mapping[Any, _Swept | Mapping[str, _Swept]]
"""A key is a name, or `zipped`'s tuple of names. A mapping's type admits one type of key only."""


def zipped(
    values: Mapping[str, _Swept] | None = None, /, **more: _Swept
) -> dict[tuple[str, ...], dict[str, _Swept]]:
    """Parameters that vary together along one dimension, which is named after the first.

    Args:
        values: Lists of equal length by name, for dotted names.
        **more: Such lists as keywords.

    Returns:
        A value for `over`. Combine it with other dimensions by `|`.

    Examples:
        >>> over = jn.zipped(c0=[2, 3, 4], c2=[1, 1, 0])
        >>> table = jn.sweep(lambda m: m.c0 - m.c2, models.StuartLandau(), over=over)
        >>> table["value"].dims, table["value"].values.tolist()
        (('c0',), [1.0, 2.0, 4.0])
    """
    columns = {**(values or {}), **more}
    return {tuple(columns): columns}


def is_initial(name: str) -> bool:
    """Whether a swept name is the whole starting state, `initial`, or a part, `initial.v`."""
    return name == "initial" or name.startswith("initial.")


class Axis(NamedTuple):
    name: str
    columns: dict[str, NumericArray]

    @property
    def size(self) -> int:
        return len(self.columns[self.name])

    def coords(self) -> dict[str, Coord]:
        """A swept array gets an index, and its values beside it."""
        coords: dict[str, Coord] = {}
        for name, column in self.columns.items():
            if column.ndim == 1:
                coords[name] = ((self.name,), column)
                continue
            inner = tuple(f"{name}_axis{index}" for index in range(1, column.ndim))
            coords[f"{name}_values"] = ((self.name, *inner), column)
            coords.setdefault(self.name, ((self.name,), np.arange(self.size)))
        return coords


def parse_axes(over: Over | None, *, has_trials: bool) -> list[Axis]:
    """Checked, and with names that differ from each other and from the grid's own."""
    if over is not None and not isinstance(over, Mapping):
        raise InputError(f'over must be a dict such as {{"current": [0.4, 0.5]}}; got {over!r}')
    axes = [_axis(key, values) for key, values in (over or {}).items()]
    names = [name for axis in axes for name in axis.columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"over names {name!r} twice")
    own = [f"{name}_values" for axis in axes for name, c in axis.columns.items() if c.ndim > 1]
    for name in set(names) & {*own, *(["trial"] if has_trials else [])}:
        raise InputError(f"over names {name!r}, which the grid needs for itself; rename it")
    return axes


def _axis(key: str | tuple[str, ...], values: _Swept | Mapping[str, _Swept]) -> Axis:
    if isinstance(key, str):
        return Axis(key, {key: _column(key, values)})
    if not (isinstance(values, Mapping) and values):
        raise InputError(f"over's keys are names; got {key!r}. To vary several together use zipped")
    columns = {name: _column(name, column) for name, column in values.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"zipped values must have equal lengths; got {lengths}")
    return Axis(next(iter(columns)), columns)


def _column(name: str, values: _Swept | Mapping[str, _Swept]) -> NumericArray:
    if has_tracer(values):
        column = jnp.asarray(values, float)
    else:
        try:
            if np.asarray(values).dtype.kind not in "iufb":
                raise ValueError
            column = np.asarray(values, float)
        except ValueError:
            raise InputError(f"over[{name!r}] must be real numbers; got {values!r}") from None
        if np.isnan(column).any():
            raise InputError(f"over[{name!r}] holds NaN; remove it")
    if column.ndim == 0 or column.size == 0:
        raise InputError(f"over[{name!r}] must list at least one value; got {values!r}")
    return column
