"""Where a job's tiles run, and where their results go."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import psutil

from ...core.errors import InputError
from ...core.types import PathLike
from ...grids.dataset import Labels
from ...grids.job import Job, result_bytes
from .cluster import Cluster
from .local import Local
from .machine import Devices, usable_memory
from .progress import progress_bar
from .tiles import Deliver, Gathered, Results, Tiles

if TYPE_CHECKING:
    from distributed import Client
    from xarray import DataArray

# With several tiles for each worker, a crash loses less, and workers that join late find work.
_ROUNDS = 8


class Execution:
    """The arguments `store`, `executor`, `device` and `progress`, checked."""

    def __init__(
        self,
        *,
        store: PathLike | None,
        executor: "Client | None",
        device: Devices | None,
        progress: bool,
    ) -> None:
        self._store, self._progress = None, progress
        if store is not None:
            from .stored import store_path

            self._store = store_path(store)
        self._place = Local(device) if executor is None else Cluster(executor, device)
        self.device = self._place.device
        """One that the tiles run on, unless they are on other machines."""
        plain = store is None and executor is None
        self.capacity = self._place.capacity._replace(rounds=1 if plain else _ROUNDS)

    def run(self, job: Job, labels: Labels) -> Mapping[str, "np.ndarray | DataArray"]:
        """Every field of the job, in the grid's shape followed by its own.

        With a store, a large field is an `xarray.DataArray` that reads from it on demand.
        """
        tile_size = min(job.tile_size, self.capacity.largest_tile(job))
        if self._store is None:
            return self._run_in_memory(job, tile_size)
        from .stored import stored_run

        with stored_run(self._store, job, labels, self.capacity, tile_size) as stored:
            try:
                self._run_tiles(job, stored.tiles, stored.add)
            except KeyboardInterrupt:
                stored.writer.close()
                done = job.grid.size - stored.writer.members_left
                raise KeyboardInterrupt(
                    f"interrupted: {done:,} of {job.grid.size:,} members are kept in "
                    f"{self._store}; make the same call, or give the same command, to resume"
                ) from None
            return stored.arrays()

    def _run_in_memory(self, job: Job, tile_size: int) -> Results:
        _check_memory(job)
        members = range(job.grid.size)
        gathered = Gathered(job.fields, members)
        try:
            self._run_tiles(job, Tiles(tile_size, len(members), [members]), gathered.add)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                "interrupted, and nothing is kept; with a store (store='run.zarr', or "
                "--out run.zarr) a run keeps what is done and can resume"
            ) from None
        return {n: a.reshape(job.grid.shape + a.shape[1:]) for n, a in gathered.arrays().items()}

    def _run_tiles(self, job: Job, tiles: Tiles, deliver: Deliver) -> None:
        size = job.grid.size
        with progress_bar(job.name, size, size - tiles.members, self._progress) as advance:
            self._place.run(job, tiles, deliver, advance)


def _check_memory(job: Job) -> None:
    needed = result_bytes(job.fields) * job.grid.size
    room = min(psutil.virtual_memory().available, usable_memory()) / 2  # They are copied once.
    if needed > room:
        raise InputError(
            f"the results would take {needed / 1e9:,.1f} GB, and there is room for "
            f"{room / 1e9:.1f} GB; raise save_every, record less, or give store= a Zarr folder"
        )
