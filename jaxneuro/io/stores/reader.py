"""Checking and reading a store that a run wrote chunk by chunk."""

import hashlib
import os
import warnings
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.errors import InputError, JaxneuroWarning
from ...core.types import PathLike
from .layout import LEDGER, OWN_FOLDER, Ledger, Manifest, checksum, crc, key_of
from .manifest import read_manifest

if TYPE_CHECKING:
    import xarray


class _Audit(NamedTuple):
    """What was found in a store."""

    ledger: Ledger
    damaged: list[int]
    """The chunks that claim to be finished and are not sound."""
    untrusted: list[str]
    """The files of every chunk that is not sound."""


def is_run_store(path: PathLike) -> bool:
    """Whether `store=` made this folder."""
    return Path(path, OWN_FOLDER).is_dir()


def open_store(path: PathLike) -> "xarray.Dataset":
    """Check every file, and give a dataset that reads its values when they are asked for.

    The members of a damaged chunk appear as unfinished.
    """
    from .view import lazy_dataset  # It imports xarray and Zarr.

    path = Path(path)
    manifest = read_manifest(path)
    for name in damaged_coordinates(path, manifest):
        raise InputError(
            f"the coordinate {name!r} in {path} is damaged; make the same call again to repair it"
        )
    found, chunks = audit(path, manifest), manifest.chunks
    missing = [int(chunk) for chunk in np.flatnonzero(found.ledger[:, 0] == 0)]
    if missing:
        members = sum(len(chunks.members(chunk)) for chunk in missing)
        cause = f" ({len(found.damaged)} of {len(chunks)} chunks are damaged)" * bool(found.damaged)
        warnings.warn(
            f"{path}: {members:,} of {np.prod(chunks.shape, dtype=int):,} members are unfinished "
            f"and have NaN results{cause}; make the same call again to resume",
            JaxneuroWarning,
            stacklevel=3,
        )
    return lazy_dataset(path, manifest, found.ledger)


def damaged_coordinates(path: Path, manifest: Manifest) -> list[str]:
    def is_sound(name: str, sha256: str, axes: int) -> bool:
        file = path / key_of(name, [0] * axes)
        return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == sha256

    listed = manifest.coordinates.items()
    return [name for name, each in listed if not is_sound(name, each["sha256"], len(each["dims"]))]


def audit(path: Path, manifest: Manifest) -> _Audit:
    """Read every chunk, one file at a time, and compare it with its checksum."""
    chunks, keys = manifest.chunks, defaultdict(list)
    # A writer may be at work. Looking in the reverse of its order never mistakes that for damage.
    for name in sorted(manifest.results, key=lambda name: name != "status"):
        for folder, _, files in os.walk(path / name):
            prefix = Path(folder).relative_to(path).as_posix()
            for key in (f"{prefix}/{file}" for file in files):
                keys[chunks.of_key(key)].append(key)
    ledger = np.zeros((len(chunks), 1 + len(manifest.event_dims)), "<u8")
    if (path / LEDGER).is_file():
        written = np.fromfile(path / LEDGER, "<u8", ledger.size)
        ledger.flat[: written.size] = written
    damaged, untrusted = [], []
    for chunk, row in enumerate(ledger):
        claims = key_of("status", chunks.place(chunk)) in keys[chunk]
        crcs = {key: _sound_crc(path / key) for key in keys[chunk] if claims}
        if claims and row[0] == checksum(crcs, row[1:].tolist()):
            continue
        damaged += [chunk] * claims
        untrusted += keys[chunk]
        row[:] = 0
    return _Audit(ledger, damaged, untrusted)


def _sound_crc(file: Path) -> bytes:
    try:
        content = np.fromfile(file, np.uint8)
    except FileNotFoundError:
        return b""
    stated = content[-4:].tobytes()
    return stated if crc(content[:-4]) == stated else b""
