"""Results on disk: CSV, netCDF and Zarr, with a format version and provenance."""

import contextlib
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ...core.errors import InputError, JaxneuroWarning
from .. import names
from ..atomic import checked_target, replacing
from ..format import FORMAT_ATTRIBUTE, FORMAT_VERSION, Json, in_order, later_format

# --help imports this file, so whatever imports JAX or xarray is imported where it is used.
if TYPE_CHECKING:
    import xarray

    from ...core.types import PathLike

_SUFFIXES = (".csv", ".nc", ".zarr")


class _Convertible(Protocol):
    """Such as a `Result` or a bifurcation diagram."""

    def to_xarray(self) -> "xarray.Dataset | xarray.DataArray": ...


def check_writable(path: "PathLike") -> Path:
    """Refuse, before any work, a path that `save` could not write."""
    from ..stores.reader import is_run_store

    path = checked_target(path, _SUFFIXES)
    if is_run_store(path):
        raise InputError(f"cannot write {path}: it is a run's store; choose another, or delete it")
    if path.is_dir() and any(path.iterdir()) and not _is_ours(path):
        raise InputError(
            f"cannot write {path}: that folder holds no jaxneuro result; choose another"
        )
    return path


def is_result_folder(path: Path) -> bool:
    from ..stores.reader import is_run_store

    return is_run_store(path) or _is_ours(path)


def load_if_it_names(path: Path, ending: str) -> "xarray.Dataset | None":
    """The result in this file, if it has an attribute or a dimension whose name ends so.

    Of any other file, only the names are read.
    """
    from . import tables

    if path.is_dir():
        dataset = load(path) if is_result_folder(path) else None
        named = [] if dataset is None else [*dataset.attrs, *dataset.dims]
        return dataset if any(str(name).endswith(ending) for name in named) else None
    named = []
    with contextlib.suppress(OSError, InputError):
        if path.suffix.lower() == ".csv":
            schema = tables.read_schema(path)
            named = [*schema["attrs"], *schema["sizes"]]
        elif path.suffix.lower() == ".nc":
            import h5py

            with path.open("rb") as file, h5py.File(file) as opened:
                named = [*opened.attrs, *opened]
    is_meant = FORMAT_ATTRIBUTE in named and any(str(name).endswith(ending) for name in named)
    return load(path) if is_meant else None


def _is_ours(folder: Path) -> bool:
    try:
        return FORMAT_ATTRIBUTE in json.loads((folder / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def save(result: "_Convertible | xarray.Dataset | xarray.DataArray", path: "PathLike") -> None:
    """Write a `Result` or an xarray Dataset as `.csv`, `.nc` or `.zarr`, whole or not at all.

    A CSV has one row a member, or one for each member and saved time or phase. Other dimensions
    become columns, such as `rate_0` and `rate_1`. Its provenance goes into `NAME.csv.json`.
    A name that the format cannot hold, such as `dv/dt`, gets a stand-in there; `load` restores it.

    Args:
        result: A `Result`, anything else with `to_xarray`, or an xarray Dataset or DataArray.
        path: Where to write; its ending chooses the format. An earlier result there is replaced.

    Examples:
        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> run = jn.simulate(cell, 10, dt=0.01, over=over, record=records.Rate())
        >>> jn.io.save(run.to_xarray()["rate"], "rates.csv")
        >>> np.loadtxt("rates.csv", delimiter=",", skiprows=1).round(6).tolist()
        [[0.5, 0.0], [2.0, 1.4]]
    """
    import xarray

    from . import tables

    path = check_writable(path)
    dataset = result.to_xarray() if hasattr(result, "to_xarray") else result
    if isinstance(dataset, xarray.DataArray):
        dataset = dataset.to_dataset(name=dataset.name or "value")
    if not isinstance(dataset, xarray.Dataset):
        raise InputError(f"save takes a Result or an xarray Dataset; got {type(result).__name__}")
    names.require_text(names.all_names(dataset))
    dataset = dataset.drop_encoding()
    attrs = {name: _storable(value) for name, value in dataset.attrs.items() if value is not None}
    dataset.attrs = attrs | {FORMAT_ATTRIBUTE: FORMAT_VERSION}
    if path.suffix.lower() == ".csv":
        tables.write(dataset, path)
        return
    with replacing(path) as draft:
        if path.suffix.lower() == ".nc":
            dataset = names.with_stand_ins(dataset, ignoring_case=False)
            # Given a path, HDF5 would lock it, which some cluster file systems refuse.
            with draft.open("w+b") as file:
                dataset.as_numpy().to_netcdf(file, engine="h5netcdf")
        else:
            dataset = names.with_stand_ins(dataset, ignoring_case=names.ignores_case(draft.parent))
            # Zarr 3 specifies strings of varying length only.
            texts = {
                n: v.astype(object) for n, v in dataset.variables.items() if v.dtype.kind == "U"
            }
            dataset.attrs[names.ORDER_ATTRIBUTE] = list(dataset.data_vars)
            dataset.assign(texts).to_zarr(draft, zarr_format=3, consolidated=False)


def _storable(value: object) -> Json:
    """An attribute in a form that all three formats hold."""
    if isinstance(value, str):
        return value
    array = np.asarray(value) if not isinstance(value, dict | Path) else None
    if array is not None and array.dtype.kind in "biuf" and array.ndim <= 1:
        return (array.astype(int) if array.dtype.kind == "b" else array).tolist()
    return str(value) if isinstance(value, Path) else json.dumps(value, default=str)


def load(path: "PathLike") -> "xarray.Dataset":
    """Open what `save`, `store=` or `--out` wrote, in this release or an earlier one.

    Args:
        path: A `.csv` or `.nc` file, or a `.zarr` folder.

    Returns:
        The results, with their provenance in `attrs`. A Zarr folder is read on demand.

    Examples:
        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> jn.io.save(jn.simulate(cell, 10, dt=0.01, over=over, record=records.Rate()), "run.nc")
        >>> table = jn.io.load("run.nc")
        >>> table.attrs["model"], table["spike_count"].values.tolist()
        ('LIF', [0.0, 14.0])
    """
    import xarray

    from ..stores.reader import is_run_store, open_store
    from . import tables

    path = Path(path).expanduser()
    if is_run_store(path):
        return open_store(path)
    if not path.exists():
        raise InputError(f"there is no {path}")
    if path.suffix.lower() == ".csv":
        schema = tables.read_schema(path)
        _check_version(path, schema["attrs"])
        return tables.read(path, schema)
    try:
        if path.is_dir():
            dataset = xarray.open_zarr(
                path, chunks=None, consolidated=False, decode_timedelta=False
            )
            written = dataset.attrs.pop(names.ORDER_ATTRIBUTE, ())
            if lost := [name for name in written if name not in dataset]:
                message = f"{path} should hold {', '.join(map(repr, lost))}, and does not"
                warnings.warn(message, JaxneuroWarning, stacklevel=2)
            dataset = in_order(dataset, written)
        else:
            with path.open("rb") as file:
                dataset = xarray.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
        dataset = names.restored(dataset)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is damaged, or is no netCDF file or Zarr store") from error
    _check_version(path, dataset.attrs)
    return dataset


def _check_version(path: Path, attrs: Mapping[str, Json]) -> None:
    if FORMAT_ATTRIBUTE not in attrs:
        raise InputError(f"jaxneuro did not write {path}; open it with xarray")
    if attrs[FORMAT_ATTRIBUTE] != FORMAT_VERSION:
        raise later_format(path, attrs[FORMAT_ATTRIBUTE])
