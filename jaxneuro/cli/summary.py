"""What a sweep prints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from ..core.errors import ComputationError

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MAX_ROWS, _MAX_COLUMNS, _MAX_MODE = 24, 10, 5


def require_a_result(failed: "DataArray", what: str = "member") -> None:
    """Called once the data is written: a script must not take NaN throughout for success."""
    if np.all(failed):
        raise ComputationError(f"every {what} failed, so there is no result")


def mode_shares(modes: np.ndarray) -> str:
    """The share of members with each desynchronization mode."""
    groups = {f"mode {mode}": modes == mode for mode in range(1, _MAX_MODE + 1)}
    groups |= {"longer": modes > _MAX_MODE, "no mode": np.isnan(modes)}
    shown = {name: flags for name, flags in groups.items() if flags.any()}
    return "\n".join(f"{name}: {100 * flags.mean():.1f}%" for name, flags in shown.items())


def one_row(values: Mapping[str, SupportsFloat]) -> str:
    """As `overview` shows a single member."""
    cells = {name: f"{float(value):.6g}" for name, value in values.items()} | {"status": "ok"}
    widths = [max(len(name), len(text)) for name, text in cells.items()]
    return "\n".join(" ".join(map(str.rjust, line, widths)) for line in (cells, cells.values()))


def overview(dataset: "Dataset") -> str:
    """A row for each member if there are few, and otherwise each measure's range."""
    import pandas

    from ..core.status import Status

    members = dataset["status"].dims
    columns = {}
    for name, array in dataset.data_vars.items():
        if array.dims == members and name != "status":
            columns[name] = array.values.ravel()
        elif array.dims == (*members, "cell") and array.sizes["cell"] <= 2:
            columns |= {f"{name}_{i}": array.values[..., i].ravel() for i in array["cell"].values}
        elif array.dims == (*members, "population"):
            groups = enumerate(array["population"].values)
            columns |= {f"{name}_{group}": array.values[..., i].ravel() for i, group in groups}
    if not columns:
        sizes = [", ".join(f"{d}: {n}" for d, n in a.sizes.items()) for a in dataset.values()]
        return "\n".join(f"{name}: ({size})" for name, size in zip(dataset, sizes, strict=True))
    table = pandas.DataFrame(columns)
    if len(table) > _MAX_ROWS:
        ranges = table.astype(float).agg(["count", "min", "median", "max"]).T
        return ranges.to_string(float_format="{:.6g}".format)
    table = table.iloc[:, :_MAX_COLUMNS].assign(
        status=[Status(code).name.lower() for code in dataset["status"].values.flat]
    )
    if members:
        table.index = dataset["status"].to_dataframe().index
    text = table.reset_index(drop=not members).to_string(index=False, float_format="{:.6g}".format)
    more = len(columns) - _MAX_COLUMNS
    return text + (f"\n({more} more columns go to --out)" if more > 0 else "")
