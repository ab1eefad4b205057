"""Work over a grid, cut into tiles that can run anywhere and in any order."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from .grid import Grid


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
    fields: Mapping[str, Field]
    coords: Mapping[str, Any]
    """Coordinates of the fields' own dimensions, in xarray's form."""
    tile_size: int

    def provenance(self) -> dict[str, Any]:
        """The settings that decide the numbers, as strings and numbers."""
        ...

    def run(
        self, members: np.ndarray, device: Any, tick: Callable[[float], None]
    ) -> dict[str, np.ndarray]:
        """The fields of exactly `tile_size` numbered members, members first.

        It calls `tick` often with the share that is done; `tick` raises to stop it.
        """
        ...


def tile_size(members: int, largest: int, workers: int) -> int:
    """A size that shares the members evenly among workers, in whole SIMD vectors.

    Every size compiles anew, so it is rounded up to one of a few.
    """
    if members <= min(largest, 16):
        return members
    tiles = -(-members // (largest * workers)) * workers
    size = -(-members // tiles)
    granule = max(8, largest // 8) if size > 32 else min(8, largest)
    return min(largest, -(-size // granule) * granule)
