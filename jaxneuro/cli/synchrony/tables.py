"""Tables with a row for each pair."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

_MAX_ROWS = 30


def by_pair(matrix: "DataArray", name: str = "channel") -> "DataArray":
    """Each pair of the dimensions `name`_a and `name`_b once, along a first dimension `pair`."""
    import xarray

    first, second = np.triu_indices(matrix.sizes[f"{name}_a"], 1)
    chosen = {f"{name}_a": first, f"{name}_b": second}
    pairs = matrix.isel({dim: xarray.Variable("pair", at) for dim, at in chosen.items()})
    return pairs.transpose("pair", ...)


def shown(table: "DataFrame", rank: str) -> str:
    """All the rows if they are few, and otherwise those that are highest in the column `rank`."""
    heading = ""
    if len(table) > _MAX_ROWS:
        heading = f"the {_MAX_ROWS} most locked of {len(table):,} pairs; --out gives all\n"
        table = table.nlargest(_MAX_ROWS, rank)
    return heading + table.to_string(index=False, float_format="{:.4g}".format)
