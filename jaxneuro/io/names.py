"""Names that netCDF or Zarr would drop, refuse or take for something of their own."""

import json
import os
import re
import tempfile
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError

if TYPE_CHECKING:
    import xarray

_NAMES_ATTRIBUTE = "jaxneuro_names"
ORDER_ATTRIBUTE = "jaxneuro_order"

_MAX_BYTES = 255
_AWKWARD = re.compile(r"[/\\\0]|^(\.|__|_nc4_|$)|^(zarr\.json|_jaxneuro)$", re.IGNORECASE)
_AWKWARD_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x01-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE
)
# The formats keep these for themselves, or xarray would act on them and change the values.
_RESERVED_ATTRIBUTE = re.compile(
    r"\0|^(_|$)|^(coordinates|dtype|scale_factor|add_offset|missing_value|jaxneuro_(names|order)"
    r"|CLASS|NAME|DIMENSION_LIST|DIMENSION_LABELS|REFERENCE_LIST)$"
)


def is_awkward(name: str) -> bool:
    """Whether an array cannot have this name in a netCDF file or as a folder."""
    on_windows = os.name == "nt" and _AWKWARD_ON_WINDOWS.search(name)
    return bool(_AWKWARD.search(name) or on_windows or len(name.encode()) > _MAX_BYTES)


def folded(name: str) -> str:
    """What is left of a name on a disk that ignores case."""
    return unicodedata.normalize("NFC", name).casefold()


def ignores_case(folder: Path) -> bool:
    with tempfile.NamedTemporaryFile(prefix=".jaxneuro-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()


def require_text(names: Iterable[Hashable]) -> None:
    for name in names:
        if not isinstance(name, str) or re.search("[\ud800-\udfff]", name):
            raise InputError(f"a name in a file must be Unicode text; rename {name!r}")


def _owners(dataset: "xarray.Dataset") -> "list[xarray.Dataset | xarray.Variable]":
    """All that has attributes."""
    return [dataset, *dataset.variables.values()]


def all_names(dataset: "xarray.Dataset") -> list[Hashable]:
    """Of the variables, coordinates and dimensions, then of the attributes."""
    owners = _owners(dataset)
    return [*dataset.variables, *dataset.dims, *(name for each in owners for name in each.attrs)]


def with_stand_ins(dataset: "xarray.Dataset", *, ignoring_case: bool) -> "xarray.Dataset":
    """A copy whose awkward names are replaced, with an attribute that says how to restore them."""
    names = [n for n in dict.fromkeys([*dataset.variables, *dataset.dims]) if isinstance(n, str)]
    first = {folded(name): name for name in reversed(names)}

    def needs_one(name: str) -> bool:
        # Coordinates beside a dimension's own are listed in an attribute, between spaces.
        is_split = name in dataset.coords and dataset.variables[name].dims != (name,)
        is_twin = ignoring_case and first[folded(name)] != name
        return is_awkward(name) or is_twin or (is_split and name.split() != [name])

    arrays = _stand_ins(filter(needs_one, names), names)
    renamed, attributes = _renamed(dataset, arrays), {}
    owners = _owners(renamed)
    taken = {name for owner in owners for name in owner.attrs}
    stand_ins = _stand_ins(filter(_RESERVED_ATTRIBUTE.search, sorted(taken)), taken)
    stand_ins |= _stand_ins(["units"], taken | {*stand_ins.values()})
    for owner in owners:
        # xarray would read the values of "ms since onset" as dates.
        is_dated = "since" in str(owner.attrs.get("units"))
        own = {
            n: stand_ins[n] for n in owner.attrs if n in stand_ins and (n != "units" or is_dated)
        }
        owner.attrs = {own.get(name, name): value for name, value in owner.attrs.items()}
        attributes |= own
    if arrays or attributes:
        renamed.attrs[_NAMES_ATTRIBUTE] = json.dumps({"arrays": arrays, "attributes": attributes})
    return renamed


def restored(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """With the names that `with_stand_ins` replaced."""
    if _NAMES_ATTRIBUTE not in dataset.attrs:
        return dataset
    listed = json.loads(dataset.attrs.pop(_NAMES_ATTRIBUTE))
    arrays, attributes = ({b: a for a, b in listed[k].items()} for k in ("arrays", "attributes"))
    dataset = _renamed(dataset, arrays)
    for owner in _owners(dataset):
        owner.attrs = {attributes.get(name, name): value for name, value in owner.attrs.items()}
    return dataset


def _renamed(dataset: "xarray.Dataset", names: dict[str, str]) -> "xarray.Dataset":
    present = {old: new for old, new in names.items() if old in dataset or old in dataset.dims}
    return dataset.rename(present).copy()


def _stand_ins(names: Iterable[str], others: Collection[str]) -> dict[str, str]:
    taken, stand_ins = set(map(folded, others)), {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:64] or "name"
        stand_ins[name] = unused(
            plain, lambda new: folded(new) in taken or is_awkward(new) or _is_reserved(new)
        )
        taken.add(folded(stand_ins[name]))
    return stand_ins


def _is_reserved(name: str) -> bool:
    return name in ("units", "calendar") or bool(_RESERVED_ATTRIBUTE.search(name))


def unused(name: str, is_taken: Callable[[str], bool]) -> str:
    """The name, with as many underscores after it as it needs."""
    while is_taken(name):
        name += "_"
    return name
