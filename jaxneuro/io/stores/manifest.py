"""Describing a run for its store, and telling whether a store belongs to a run."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.types import Attrs
from ...grids.dataset import Labels
from ...grids.job import ENGINE, Field
from ...programs import UNSEEN
from ..format import FORMAT_ATTRIBUTE, FORMAT_VERSION, later_format
from ..names import is_awkward, require_text
from .layout import (
    MANIFEST,
    Document,
    Manifest,
    StoredCoordinate,
    StoredResult,
    as_json,
    contiguous_block,
    encode,
    read_json,
)

_CHUNK_BYTES = 2**25
# More chunks would save little work after a crash, and each costs a file for every result.
_ENOUGH_CHUNKS = 128
_EVENTS_IN_A_FILE = 128


def plan_store(
    labels: Labels, fingerprint: Mapping[str, str], platform: str, tile_size: int
) -> Manifest:
    """The manifest of a new store. A chunk is about one tile, or several in a large grid."""
    coordinates = {
        name: _coordinate(name, labels.coords[name][0], values, labels.attributes(name))
        for name, values in coordinate_values(labels).items()
    }
    results = {n: _result(n, field, labels.attributes(n)) for n, field in labels.fields.items()}
    labels.refuse_shared_names()
    require_text([*coordinates, *results, *(d for f in labels.fields.values() for d in f.dims)])
    for name in filter(is_awkward, (*coordinates, *results)):
        raise InputError(
            f"a store cannot hold an array named {name!r}, since that names its folder; rename "
            "it, or run in memory and then save the result, which takes any name"
        )
    member_bytes = sum(
        math.prod(result["block"]) * np.dtype(result["dtype"]).itemsize
        for result in results.values()
    )
    tiles = math.ceil(math.prod(labels.shape) / (tile_size * _ENOUGH_CHUNKS))
    block = contiguous_block(labels.shape, min(tiles * tile_size, _CHUNK_BYTES // member_bytes))
    described = Manifest(
        attributes={**labels.attrs, FORMAT_ATTRIBUTE: FORMAT_VERSION},
        fingerprint=dict(fingerprint),
        dims=list(labels.dims),
        shape=list(labels.shape),
        block=list(block),
        coordinates=coordinates,
        results=results,
        platform=platform,
        tile_size=tile_size,
    )
    # Through JSON, so that it compares with one that is read from a store.
    return Manifest(**json.loads(as_json(vars(described))))


def coordinate_values(labels: Labels) -> dict[str, np.ndarray]:
    used = {*labels.dims, *(dim for field in labels.fields.values() for dim in field.dims)}
    arrays = {
        n: np.asarray(values) for n, (dims, values) in labels.coords.items() if dims[0] in used
    }
    return {
        n: array.astype(str) if array.dtype.kind in "OST" else array for n, array in arrays.items()
    }


def _coordinate(
    name: str, dims: Sequence[str], values: np.ndarray, attributes: Document
) -> StoredCoordinate:
    if values.dtype.kind not in "biufcU":
        raise InputError(
            f"a store holds numbers and text; the coordinate {name!r} is {values.dtype}"
        )
    ends = f" from {values.flat[0]} to {values.flat[-1]}" if values.size else ""
    return {
        "dims": list(dims),
        "shape": list(values.shape),
        "dtype": "string" if values.dtype.kind == "U" else values.dtype.name,
        "attributes": attributes,
        "summary": f"{values.size:,} values{ends}",
        "sha256": hashlib.sha256(b"".join(map(bytes, encode(values)))).hexdigest(),
    }


def _result(name: str, field: Field, attributes: Document) -> StoredResult:
    if field.dtype.kind not in "biufc" or field.dtype.isbuiltin == 2:
        raise InputError(f"a store cannot hold {name!r}, which is {field.dtype}; make it float32")
    events = (_EVENTS_IN_A_FILE,) if field.ragged else ()
    most = _CHUNK_BYTES // (field.dtype.itemsize * math.prod(events))
    block = contiguous_block(field.shape[: len(field.shape) - len(events)], most)
    return {
        "dims": list(field.dims),
        "shape": list(field.shape),
        "block": [*block, *events],
        "dtype": field.dtype.name,
        "ragged": field.ragged,
        "attributes": attributes,
    }


def sealed(manifest: Manifest) -> bytes:
    """The manifest's file."""
    document = dataclasses.asdict(manifest)
    return as_json(document | {"sha256": _hash(document)})


def _hash(document: Document) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def read_manifest(path: Path) -> Manifest:
    document = read_json(path / MANIFEST)
    attributes = document.get("attributes")
    version = attributes.get(FORMAT_ATTRIBUTE) if isinstance(attributes, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise later_format(path, version)
    if document.pop("sha256", None) != _hash(document):
        raise InputError(
            f"{path / MANIFEST} is missing or damaged, so the store cannot be checked or resumed. "
            "Restore that file, or run into a new store; xarray.open_zarr may still read this one"
        )
    return Manifest(**document)


def refuse_other_run(path: Path, stored: Manifest, wanted: Manifest) -> None:
    """Refuse a store whose numbers could differ from this run's, with the cause and the cure."""
    afresh = "choose another store, or delete this one to start afresh"
    settings = _changes(_settings(stored), _settings(wanted)) + _grid_changes(stored, wanted)
    # Other software traces the same equations to other hashes, so then those say nothing.
    if software := _software_changes(stored, wanted):
        also = f" The call differs too: {_listed(settings)}." if settings else ""
        raise InputError(
            f"{path} was begun with other software, whose numbers could differ: "
            f"{'; '.join(software)}.{also} It is untouched, and jaxneuro.io.load opens it; "
            f"finish it with the software that began it, or {afresh}"
        )
    if changes := settings or _deeper_changes(stored, wanted):
        raise InputError(
            f"{path} holds a different run: {_listed(changes)}. It is untouched; {afresh}"
        )
    if UNSEEN in wanted.fingerprint:
        raise InputError(
            f"{path} cannot be resumed: {unseen_input(wanted)}. It is untouched, and "
            f"jaxneuro.io.load opens it; {afresh}"
        )


def unseen_input(manifest: Manifest) -> str:
    return (
        f"a callback uses {manifest.fingerprint[UNSEEN]}, so nothing shows whether it still "
        "computes the same (read its data beforehand, into an array)"
    )


def _listed(changes: list[str]) -> str:
    return "; ".join(changes[:6]) + ("; and more" if changes[6:] else "")


def _software_changes(stored: Manifest, wanted: Manifest) -> list[str]:
    there, here = (json.loads(str(m.attributes.get("versions", "{}"))) for m in (stored, wanted))
    changes = _changes(there, {name: here.get(name, "absent") for name in there})
    if there.get("jaxneuro") == here.get("jaxneuro") and (
        stored.fingerprint.get(ENGINE) != wanted.fingerprint.get(ENGINE)
    ):
        changes.append(f"jaxneuro's own code changed, though both say {here.get('jaxneuro')}")
    return changes


def _deeper_changes(stored: Manifest, wanted: Manifest) -> list[str]:
    """Consequences are left out where their cause is known."""
    names = {**stored.fingerprint, **wanted.fingerprint}
    hashes = [n for n in names if stored.fingerprint.get(n) != wanted.fingerprint.get(n)]
    return (
        _changes(_outline(stored), _outline(wanted))
        or [f"the {name} changed" for name in hashes[:1]]
        or _coordinate_changes(stored, wanted, {**stored.coordinates, **wanted.coordinates})
    )


def _settings(manifest: Manifest) -> Attrs:
    settings = {
        n: v
        for n, v in manifest.attributes.items()
        if n not in ("versions", "engine_reason", FORMAT_ATTRIBUTE)
    }
    parameters = json.loads(str(settings.pop("parameters", "{}")))
    return settings | {f"the parameter {name}": json.dumps(v) for name, v in parameters.items()}


def _outline(manifest: Manifest) -> dict[str, str]:
    return {
        f"the result {name}": f"{r['dtype']} {dict(zip(r['dims'], r['shape'], strict=True))}"
        + (" events" if r["ragged"] else "")
        for name, r in manifest.results.items()
    }


def _changes(stored: Attrs, wanted: Attrs) -> list[str]:
    return [
        f"{name} is {stored.get(name, 'absent')} there and {wanted.get(name, 'absent')} here"
        for name in {**stored, **wanted}
        if stored.get(name) != wanted.get(name)
    ]


def _grid_changes(stored: Manifest, wanted: Manifest) -> list[str]:
    if (stored.dims, stored.shape) != (wanted.dims, wanted.shape):
        sizes = [str(dict(zip(m.dims, m.shape, strict=True))) for m in (stored, wanted)]
        return _changes({"the grid": sizes[0]}, {"the grid": sizes[1]})
    coordinates = {**stored.coordinates, **wanted.coordinates}
    swept = [name for name, each in coordinates.items() if each["dims"][0] in stored.dims]
    return [f"the grid's {change}" for change in _coordinate_changes(stored, wanted, swept)]


def _coordinate_changes(stored: Manifest, wanted: Manifest, names: Iterable[str]) -> list[str]:
    changes = []
    for name in names:
        there, here = (m.coordinates.get(name, {"summary": "no values"}) for m in (stored, wanted))
        if any(there.get(key) != here.get(key) for key in ("sha256", "shape", "dims", "dtype")):
            other = (
                "other values between" if there["summary"] == here["summary"] else here["summary"]
            )
            changes.append(f"{name} has {there['summary']} there and {other} here")
    return changes
