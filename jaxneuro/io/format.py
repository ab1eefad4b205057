"""What whole results and stores share: the format's version, and the order of variables."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
FORMAT_ATTRIBUTE = "jaxneuro_format"

Json = Mapping[str, "Json"] | Sequence["Json"] | str | int | float | None


def later_format(path: Path, version: Json) -> InputError:
    return InputError(
        f"{path} has format {version}, and this release reads format {FORMAT_VERSION}; "
        "upgrade jaxneuro"
    )


def in_order(dataset: "xarray.Dataset", names: Iterable[str]) -> "xarray.Dataset":
    """With these variables first. Zarr lists them in any order, and figures go by the first."""
    listed = dict.fromkeys([*(name for name in names if name in dataset), *dataset.data_vars])
    return dataset[[*listed, *dataset.coords]]
