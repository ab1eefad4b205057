"""Writing a store chunk by chunk, so that it is valid at every moment."""

import collections
import contextlib
import math
import os
import shutil
import threading
import warnings
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Shaped, UInt64

from ...core.errors import InputError, JaxneuroWarning
from ...programs import UNSEEN
from ..names import folded, ignores_case
from . import layout
from .layout import LEDGER, MANIFEST, METADATA, OWN_FOLDER, Document, Manifest
from .lock import Lease, sole_writer
from .manifest import read_manifest, refuse_other_run, sealed, unseen_input
from .reader import audit, damaged_coordinates, is_run_store

_PARTIAL = f"{OWN_FOLDER}/partial"


class UnwritableStore(InputError, OSError):
    """The disk is full, or the folder cannot be written."""


@contextlib.contextmanager
def writing(
    path: Path, wanted: Manifest, coordinates: Mapping[str, np.ndarray]
) -> Generator["Writer"]:
    """Create the store, or check and resume it. Nothing is touched until it is known to fit."""
    with contextlib.ExitStack() as stack:
        with _explaining(path):
            _own_manifest(path, wanted)
            (path / OWN_FOLDER).mkdir(parents=True, exist_ok=True)
            lease = stack.enter_context(sole_writer(path))
            # Asked again, because another run may have created it in the meantime.
            writer = Writer(path, _own_manifest(path, wanted), wanted, coordinates, lease)
        stack.callback(writer.close)
        yield writer


@contextlib.contextmanager
def _explaining(path: Path) -> Generator[None]:
    try:
        yield
    except OSError as error:
        raise UnwritableStore(
            f"cannot write to {path}: {error.strerror or error}. The finished chunks are kept; "
            "make room or fix the folder, then make the same call again to resume"
        ) from error


def _own_manifest(path: Path, wanted: Manifest) -> Manifest | None:
    """The manifest of this run's store, or None where there is no store yet."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, and a store is a folder; choose another name")
    others = path.is_dir() and any(entry.name != OWN_FOLDER for entry in path.iterdir())
    if not others and not (path / MANIFEST).exists():
        return None
    if not is_run_store(path):
        raise InputError(
            f"{path} holds files that are not a run's store; choose another name, or delete it"
        )
    stored = read_manifest(path)
    refuse_other_run(path, stored, wanted)
    return stored


class Writer:
    """An open store. Any thread may write a chunk.

    Each file appears whole, by renaming. A chunk's status comes last, after its other files and
    its checksum, so a chunk that shows a status is complete.
    """

    def __init__(
        self,
        path: Path,
        stored: Manifest | None,
        wanted: Manifest,
        coordinates: Mapping[str, np.ndarray],
        lease: Lease,
    ) -> None:
        self.path, self.manifest, self._lease = path, stored or wanted, lease
        self._lock, self._closed = threading.Lock(), False
        self._check_case()
        if stored is None:
            self._put(MANIFEST, sealed(wanted), durable=True)
        found = audit(path, self.manifest)
        self.ledger = found.ledger
        for key in sorted(found.untrusted, key=lambda key: not key.startswith("status/")):
            (path / key).unlink()
        (path / _PARTIAL).unlink(missing_ok=True)
        self._update(LEDGER, self.ledger.tobytes())
        self._update(f"{OWN_FOLDER}/{METADATA}", layout.as_json(layout.GROUP))
        for name in damaged_coordinates(path, self.manifest):
            values = coordinates[name]
            self._put(layout.key_of(name, [0] * values.ndim), *layout.encode(values))
        self._documents: dict[str, Document] = {}
        self._describe(self.ledger[:, 1:].max(axis=0))
        for caution in self._cautions(len(found.damaged)):
            warnings.warn(f"{path}: {caution}", JaxneuroWarning, stacklevel=2)

    @property
    def pending(self) -> list[int]:
        return np.flatnonzero(self.ledger[:, 0] == 0).tolist()

    @property
    def members_left(self) -> int:
        return sum(len(self.manifest.chunks.members(chunk)) for chunk in self.pending)

    def write(self, chunk: int, arrays: Mapping[str, Shaped[np.ndarray, "member ..."]]) -> None:
        """Store every result of a chunk's members, which are on the first axis."""
        manifest, longest = self.manifest, dict.fromkeys(self.manifest.event_dims, 0)
        for name, result in manifest.results.items():
            if result["ragged"]:
                dim = result["dims"][-1]
                longest[dim] = max(longest[dim], arrays[name].shape[-1])
        counts = np.array(list(longest.values()), "<u8")
        [(status_key, status)] = manifest.files(chunk, "status", arrays["status"])
        crcs = {status_key: status.crc}
        with self._lock, _explaining(self.path):
            if self._closed:
                return  # A tile that outlived Ctrl-C; another run may own the store by now.
            self._lease.confirm()
            if (counts > self._event_counts).any():
                self._describe(np.maximum(counts, self._event_counts))
            for name in manifest.results.keys() - {"status"}:
                for key, (content, crcs[key]) in manifest.files(chunk, name, arrays[name]):
                    self._put(key, content, crcs[key])
            row = np.array([layout.checksum(crcs, list(longest.values())), *counts], "<u8")
            with (self.path / LEDGER).open("r+b") as ledger:
                ledger.seek(chunk * row.nbytes)
                ledger.write(row.tobytes())
            self._put(status_key, *status)
            self.ledger[chunk] = row
            if self.ledger[:, 0].all():
                self._describe(self._event_counts)

    def close(self) -> None:
        with self._lock:
            self._closed = True

    def _describe(self, event_counts: UInt64[np.ndarray, " event_dims"]) -> None:
        documents = self.manifest.metadata(event_counts.tolist(), bool(self.ledger[:, 0].all()))
        for name, document in documents.items():
            if document != self._documents.get(name):
                self._update(f"{name}/{METADATA}", layout.as_json(document))
        if documents != self._documents:
            top = self.manifest.root(documents, layout.read_json(self.path / METADATA))
            self._update(METADATA, layout.as_json(top))
        self._documents, self._event_counts = documents, event_counts

    def _update(self, key: str, content: bytes) -> None:
        file = self.path / key
        if not file.is_file() or file.read_bytes() != content:
            self._put(key, content)

    def _put(self, key: str, *parts: bytes | memoryview, durable: bool = False) -> None:
        partial, target = self.path / _PARTIAL, self.path / key
        try:
            with partial.open("wb") as file:
                file.writelines(parts)
                if durable:  # All else can be checked, and made again, after a power cut.
                    file.flush()
                    os.fsync(file.fileno())
            if not target.parent.is_dir():
                target.parent.mkdir(parents=True)
            partial.replace(target)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def _check_case(self) -> None:
        names = [*self.manifest.coordinates, *self.manifest.results]
        counts = collections.Counter(map(folded, names))
        alike = [name for name in names if counts[folded(name)] > 1]
        if alike and ignores_case(self.path / OWN_FOLDER):
            raise InputError(f"the disk of {self.path} cannot tell {alike} apart; rename one")

    def _cautions(self, damaged: int) -> Iterator[str]:
        if damaged:
            yield f"{damaged} of {len(self.ledger)} chunks were damaged, and are computed again"
        if UNSEEN in self.manifest.fingerprint:
            yield f"it will not be resumed if it is interrupted: {unseen_input(self.manifest)}"
        needed = self.members_left * sum(
            math.prod(result["shape"]) * np.dtype(result["dtype"]).itemsize
            for result in self.manifest.results.values()
        )
        if needed > (free := shutil.disk_usage(self.path).free):
            yield (
                f"the results need {needed / 1e9:,.3g} GB more, and the disk has {free / 1e9:,.3g} "
                "GB free; the run will stop when it is full"
            )
