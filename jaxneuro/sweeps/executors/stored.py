"""Turning finished tiles into a store's chunks, and the store into a call's results."""

import contextlib
import math
import os
import threading
from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import InputError
from ...core.types import PathLike
from ...grids.dataset import Labels
from ...grids.job import Capacity, Job, result_bytes
from ...io.stores.manifest import coordinate_values, plan_store
from ...io.stores.writer import Writer, writing
from .tiles import Gathered, Results, Tiles

if TYPE_CHECKING:
    from xarray import DataArray

_LOADED_BYTES = 2**27
"""A result that is larger stays on disk."""


def store_path(store: PathLike) -> Path:
    if not isinstance(store, str | os.PathLike) or not str(store) or "://" in str(store):
        raise InputError(f"store must be the path of a folder, such as 'run.zarr'; got {store!r}")
    return Path(store).expanduser()


@contextlib.contextmanager
def stored_run(
    path: Path, job: Job, labels: Labels, capacity: Capacity, tile_size: int
) -> Generator["StoredRun"]:
    wanted = plan_store(labels, job.fingerprint(), capacity.platform, tile_size)
    with writing(path, wanted, coordinate_values(labels)) as writer:
        begun = writer.manifest
        # The same tiles give the same bits, even if the number of cores has changed.
        if begun.platform == capacity.platform and begun.tile_size <= capacity.largest_tile(job):
            tile_size = begun.tile_size
        yield StoredRun(job, writer, tile_size)


class StoredRun:
    """The tiles that a store still needs, and the place where they are delivered."""

    def __init__(self, job: Job, writer: Writer, tile_size: int) -> None:
        self._job, self.writer, self._chunks = job, writer, writer.manifest.chunks
        pending = {chunk: self._chunks.members(chunk) for chunk in writer.pending}
        self.tiles = Tiles(tile_size, job.grid.size, pending.values())
        self._missing = {chunk: len(members) for chunk, members in pending.items()}
        self._begun: dict[int, Gathered] = {}
        self._lock = threading.Lock()
        # Keeping small results as they pass is much quicker than reading them back.
        kept = {
            name: field
            for name, field in job.fields.items()
            if len(pending) == len(self._chunks)
            and not field.ragged
            and result_bytes({name: field}) * job.grid.size <= _LOADED_BYTES
        }
        self._kept = Gathered(kept, range(job.grid.size))

    def add(self, tile: range, results: Results) -> None:
        self._kept.add(tile, results)
        for chunk in range(self._chunks.holding(tile[0]), self._chunks.holding(tile[-1]) + 1):
            if chunk not in self._missing:
                continue
            with self._lock:
                if chunk not in self._begun:
                    self._begun[chunk] = Gathered(self._job.fields, self._chunks.members(chunk))
            added = self._begun[chunk].add(tile, results)
            with self._lock:
                self._missing[chunk] -= added
                complete = not self._missing[chunk]
            if complete:
                self.writer.write(chunk, self._begun.pop(chunk).arrays())

    def arrays(self) -> dict[str, "np.ndarray | DataArray"]:
        """Every field in the grid's shape: a NumPy array, or a lazy one of xarray if large."""
        shape, writer = self._job.grid.shape, self.writer
        arrays: dict[str, np.ndarray | DataArray] = {
            name: array.reshape(shape + array.shape[1:])
            for name, array in self._kept.arrays().items()
        }
        if unread := self._job.fields.keys() - arrays.keys():
            from ...io.stores.view import lazy_dataset

            dataset = lazy_dataset(writer.path, writer.manifest, writer.ledger)
            for name in unread:
                array = dataset[name]
                small = math.prod(array.shape) * array.dtype.itemsize <= _LOADED_BYTES
                arrays[name] = np.asarray(array) if small or name == "status" else array
        return {name: arrays[name] for name in self._job.fields}
