"""Where everything lies in a store. The layout is described in docs/clusters.md and never changes.

Zarr reads these files, but they are written here: a write through Zarr takes several times as
long, and gives no hold on the checksums or on the order in which files appear.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import google_crc32c
import numcodecs
import numpy as np
from jaxtyping import Shaped, UInt8, UInt64

from ...core.status import Status
from ...core.types import Attrs
from ..format import Json

OWN_FOLDER = "_jaxneuro"
MANIFEST = f"{OWN_FOLDER}/run.json"
LEDGER = f"{OWN_FOLDER}/checksums"
METADATA = "zarr.json"
GROUP: dict[str, Json] = {"zarr_format": 3, "node_type": "group", "attributes": {}}

_ZSTD = {"level": 1, "checksum": False}

Document = Mapping[str, Json]
Ledger = UInt64[np.ndarray, "chunk 1+event_dims"]
"""For each chunk, its checksum and its longest lists of events; zeros unless it is sound."""


class StoredCoordinate(TypedDict):
    """A coordinate's entry in the manifest."""

    dims: list[str]
    shape: list[int]
    dtype: str
    attributes: Document
    summary: str
    sha256: str


class StoredResult(TypedDict):
    """A result's entry in the manifest. `dims`, `shape` and `block` are those of one member."""

    dims: list[str]
    shape: list[int]
    block: list[int]
    dtype: str
    ragged: bool
    attributes: Document


class _Encoded(NamedTuple):
    content: memoryview
    crc: bytes


def contiguous_block(shape: Sequence[int], most: int) -> tuple[int, ...]:
    """A block of at most `most` entries that are neighbours in C order."""
    block: list[int] = []
    for length in reversed(shape):
        length = max(length, 1)
        side = max(1, min(length, most))
        if side != math.prod(shape):
            side = math.ceil(length / math.ceil(length / side))  # A short last block wastes room.
        block.insert(0, side)
        most = most // length
    return tuple(block)


@dataclasses.dataclass(frozen=True)
class Chunks:
    """A grid cut into blocks, each of which is a run of consecutive members."""

    shape: tuple[int, ...]
    block: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(
            -(-length // side) for length, side in zip(self.shape, self.block, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def place(self, chunk: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(chunk, self.counts)))

    def extent(self, chunk: int) -> tuple[int, ...]:
        """The block's shape, less what lies outside the grid."""
        sides = zip(self.shape, self.block, self.place(chunk), strict=True)
        return tuple(min(side, length - index * side) for length, side, index in sides)

    def members(self, chunk: int) -> range:
        corner = [index * side for index, side in zip(self.place(chunk), self.block, strict=True)]
        first = _flat(corner, self.shape)
        return range(first, first + math.prod(self.extent(chunk)))

    def holding(self, member: int) -> int:
        indices = zip(np.unravel_index(member, self.shape), self.block, strict=True)
        return _flat([int(index) // side for index, side in indices], self.counts)

    def of_key(self, key: str) -> int | None:
        """The chunk that a result's file, such as `v/c/3/0`, belongs to."""
        parts = key.split("/")[1:]
        indices = parts[1 : 1 + len(self.shape)]
        if parts[:1] != ["c"] or not all(part.isdecimal() for part in parts[1:]):
            return None
        inside = [int(index) < count for index, count in zip(indices, self.counts, strict=False)]
        return (
            _flat(list(map(int, indices)), self.counts) if sum(inside) == len(self.shape) else None
        )


def _flat(indices: Sequence[int], shape: Sequence[int]) -> int:
    return sum(index * math.prod(shape[axis + 1 :]) for axis, index in enumerate(indices))


def key_of(name: str, place: Sequence[int]) -> str:
    return "/".join([name, "c", *map(str, place)])


def encode(array: np.ndarray, compressed: bool = False) -> _Encoded:
    """A file's content, and the CRC-32C that follows it."""
    if array.dtype.kind == "U":
        content = numcodecs.VLenUTF8().encode(array.astype(object).ravel())
    else:
        content = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().view(np.uint8)
    content = numcodecs.Zstd(**_ZSTD).encode(content) if compressed else content
    content = np.frombuffer(content, np.uint8)
    return _Encoded(content.data, crc(content))


def crc(content: UInt8[np.ndarray, " byte"]) -> bytes:
    return google_crc32c.value(content).to_bytes(4, "little")


def checksum(crcs: Mapping[str, bytes], event_counts: Sequence[int]) -> int:
    """One number for all of a chunk's files, which also shows one that is missing or misplaced."""
    text = "".join(f"{key} {crcs[key].hex()}\n" for key in sorted(crcs))
    text += "".join(f"{count}\n" for count in event_counts)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def as_json(document: Document) -> bytes:
    return json.dumps(document, indent=1, default=lambda value: value.tolist()).encode()


def read_json(path: Path) -> dict[str, Any]:
    """The file's document, which is empty if the file is missing or damaged."""
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


@dataclasses.dataclass(frozen=True)
class Manifest:
    """What a store was made for, and how it is cut. It is written once."""

    attributes: Attrs
    fingerprint: dict[str, str]
    dims: list[str]
    shape: list[int]
    block: list[int]
    coordinates: dict[str, StoredCoordinate]
    results: dict[str, StoredResult]
    platform: str
    tile_size: int

    @property
    def chunks(self) -> Chunks:
        return Chunks(tuple(self.shape), tuple(self.block))

    @property
    def event_dims(self) -> list[str]:
        return sorted({result["dims"][-1] for result in self.results.values() if result["ragged"]})

    def stored_type(self, name: str) -> tuple[np.dtype, int | float | complex]:
        """A result's type on disk, and the value that stands for an unfinished member."""
        dtype = np.dtype(self.results[name]["dtype"])
        if name == "status":
            return dtype, int(Status.UNFINISHED)
        if dtype.kind in "fc":
            return dtype, np.nan if dtype.kind == "f" else complex(np.nan, np.nan)
        limits = np.iinfo(np.int8 if dtype.kind == "b" else dtype)
        return limits.dtype, limits.min or limits.max

    def files(
        self, chunk: int, name: str, values: Shaped[np.ndarray, "member ..."]
    ) -> Iterator[tuple[str, _Encoded]]:
        """The keys and encodings of one result of a chunk, whose members are on the first axis."""
        chunks, result = self.chunks, self.results[name]
        dtype, fill = self.stored_type(name)
        own = Chunks(values.shape[1:], tuple(result["block"]))
        values = values.reshape(chunks.extent(chunk) + own.shape).astype(dtype, copy=False)
        for place in np.ndindex(own.counts):
            cuts = [slice(i * n, (i + 1) * n) for i, n in zip(place, own.block, strict=True)]
            part = values[(..., *cuts)]
            if part.shape != chunks.block + own.block:
                whole = np.full(chunks.block + own.block, fill, dtype)
                whole[tuple(map(slice, part.shape))] = part
                part = whole
            yield key_of(name, chunks.place(chunk) + place), encode(part, result["ragged"])

    def metadata(self, event_counts: Sequence[int], finished: bool) -> dict[str, Document]:
        """Zarr's document for each array."""
        documents = {}
        for name, coordinate in self.coordinates.items():
            shape, dtype = coordinate["shape"], coordinate["dtype"]
            fill = "" if dtype == "string" else np.dtype(dtype).type(0).item()
            dims, block = coordinate["dims"], [max(n, 1) for n in shape]
            documents[name] = _array(dims, shape, block, dtype, fill, coordinate["attributes"])
        lengths = dict(zip(self.event_dims, map(int, event_counts), strict=True))
        for name, result in self.results.items():
            dtype, fill = self.stored_type(name)
            dims, attributes = self.dims + result["dims"], dict(result["attributes"])
            sizes = self.shape + result["shape"]
            shape = [lengths.get(dim, size) for dim, size in zip(dims, sizes, strict=True)]
            beside = [
                other
                for other, coordinate in self.coordinates.items()
                if coordinate["dims"] != [other] and set(coordinate["dims"]) <= set(dims)
                if other.split() == [other]  # The list is split at spaces.
            ]
            if beside:
                attributes["coordinates"] = " ".join(beside)
            # Until the end, xarray is told to read whole numbers as floats, which can be NaN.
            if not finished and isinstance(fill, int) and name != "status":
                attributes["_FillValue"] = fill
            elif result["dtype"] == "bool":
                attributes["dtype"] = "bool"
            block, ragged = self.block + result["block"], result["ragged"]
            documents[name] = _array(dims, shape, block, dtype.name, fill, attributes, ragged)
        return documents

    def root(self, arrays: Mapping[str, Document], previous: Mapping[str, Any]) -> Document:
        """The top document. Attributes and arrays that a user added to the `previous` one stay."""
        listed = (previous.get("consolidated_metadata") or {}).get("metadata", {})
        index = {"kind": "inline", "must_understand": False, "metadata": {**listed, **arrays}}
        attributes = previous.get("attributes", {}) | self.attributes
        return GROUP | {"attributes": attributes, "consolidated_metadata": index}


def _array(
    dims: list[str],
    shape: list[int],
    block: list[int],
    dtype: str,
    fill: str | int | float | complex,
    attributes: Document,
    compressed: bool = False,
) -> Document:
    codecs: list[Document]
    if dtype == "string":
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
    else:
        codecs = [{"name": "bytes", "configuration": {"endian": "little"}}]
    if compressed:
        codecs.append({"name": "zstd", "configuration": _ZSTD})
    not_a_number = ["NaN", "NaN"] if isinstance(fill, complex) else "NaN"
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": block}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill if isinstance(fill, str | int) else not_a_number,
        "codecs": [*codecs, {"name": "crc32c"}],
        "dimension_names": dims,
        "attributes": attributes,
    }
