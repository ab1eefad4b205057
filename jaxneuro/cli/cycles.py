"""What the commands on cycles share: tabulating over a grid, or just once."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import equinox as eqx
import numpy as np

from ..core.arguments import whole_number
from ..core.model import Model
from ..core.synapse import Coupling
from ..core.types import NumericArray
from ..grids.building import ModelSource
from ..grids.grid import Grid
from ..io.results import files
from ..phase.tables import table_dims, with_units
from .execution import execution_options, write_results

if TYPE_CHECKING:
    import xarray

_MAX_POINTS = 100_000


def even_phases(points: int) -> np.ndarray:
    return np.arange(whole_number("--points", points, 2, _MAX_POINTS)) / points


class Pair(Protocol):
    """The network of two cells and one synapse that `load_pair` builds."""

    cell: Model
    synapse: Coupling


def tabulate(
    table: Callable[..., Mapping[str, NumericArray]],
    source: ModelSource,
    over: Mapping[str, np.ndarray],
    phases: np.ndarray,
    destination: tuple[Path | None, str | None, str | None],
    **attributes: float,
) -> "xarray.Dataset":
    """Run and save. One model takes a plain call, which adapts its mesh and explains a failure."""
    import xarray

    from ..grids.provenance import model_provenance
    from ..sweeps.sweep import sweep

    out, grid = destination[0], Grid(source, over)
    if over:
        with execution_options(*destination) as options:
            named = table_dims(eqx.filter_eval_shape(table, grid.first.model))
            dataset = sweep(
                table, source, over=over, dims=named, coords={"phase": phases}, **options
            )
    else:
        if out:
            files.check_writable(out)
        values = table(grid.first.model)
        arrays = {name: (own, np.asarray(values[name])) for name, own in table_dims(values).items()}
        arrays["status"] = (), np.zeros((), np.int8)
        dataset = xarray.Dataset(arrays, {"phase": phases}, model_provenance(grid))
    dataset["phase"].attrs["units"] = "cycles"
    dataset.attrs |= attributes
    if "multiplier" in dataset:
        with_units(dataset, grid.first)
    if over:
        write_results(dataset, out)
    elif out:
        files.save(dataset, out)
    return dataset
