"""Work over a grid, cut into tiles that can run anywhere and in any order."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..programs import Device
from .grid import Grid

# The entry of a job's fingerprint that stands for our own code.
ENGINE = "code of jaxneuro"
_WARP = 32
# Fewer members than this leave much of a large GPU idle.
_BUSY_GPU = 2**15


class Field(NamedTuple):
    """One result of one member."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    ragged: bool = False
    """Whether the last axis lists events. Its length then varies by tile, and NaN fills it."""


class Job(Protocol):
    """What `simulate` and `sweep` hand over to be run. Every job has an int8 field `status`."""

    name: str
    grid: Grid
    fields: dict[str, Field]
    tile_size: int
    """The members in a tile, if memory allows."""
    working_bytes: int
    """About how much of the device's memory one member needs while it runs."""

    def fingerprint(self) -> dict[str, str]:
        """Hashes of the equations, under names that fit "the ... changed"."""
        ...

    def run(
        self, members: np.ndarray, device: Device, tick: Callable[[float], None]
    ) -> dict[str, np.ndarray]:
        """The fields of the numbered members, members first.

        It calls `tick` often with the share that is done; `tick` raises to stop it.
        """
        ...


class Capacity(NamedTuple):
    """What a job may use. A worker is a thread that runs one tile at a time."""

    platform: str
    workers: int
    device_bytes: int
    """One worker's share of its device's memory."""
    host_bytes: int
    """One worker's share of its machine's memory."""
    rounds: int = 1
    """How many tiles each worker should get, where that costs little speed."""

    @property
    def on_cpu(self) -> bool:
        return self.platform == "cpu"

    def tile_size(self, members: int, fastest: int) -> int:
        """A size up to `fastest` that shares the members evenly, in whole SIMD vectors.

        Every size compiles anew, so it is rounded to one of a few.
        """
        if not self.on_cpu:
            return self._gpu_tile_size(members, fastest)
        if self.rounds > 1:
            share = power_of_two(members // (self.workers * self.rounds))
            fastest = min(fastest, max(share, fastest // 2))
        if members <= min(fastest, 16):
            return members
        tiles = -(-members // (fastest * self.workers)) * self.workers
        size = -(-members // tiles)
        granule = max(8, fastest // 32) if size > 32 else min(8, fastest)
        return min(fastest, -(-size // granule) * granule)

    def _gpu_tile_size(self, members: int, fastest: int) -> int:
        """Every GPU gets a share, and a store several, of whole warps with little padding."""
        share = -(-members // self.workers)
        most = min(fastest, max(-(-share // self.rounds), _BUSY_GPU))
        size = -(-share // -(-share // most))
        granule = max(_WARP, power_of_two(size) // 16) if size > _WARP else 1
        return min(fastest, -(-size // granule) * granule)

    def largest_tile(self, job: Job) -> int:
        """The most members that fit in a worker's memory, with room for copies of their results."""
        on_device = self.device_bytes // (2 * max(job.working_bytes, 1))
        return power_of_two(min(on_device, self.host_bytes // (16 * result_bytes(job.fields))))


def power_of_two(most: int) -> int:
    """The largest up to `most`, and at least 1."""
    return 1 << max(most, 1).bit_length() - 1


def result_bytes(fields: Mapping[str, Field]) -> int:
    """The size of one member's results, without its lists of events."""
    return sum(math.prod(field.shape) * field.dtype.itemsize for field in fields.values())
