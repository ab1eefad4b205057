"""Cutting members into tiles, running one, and putting their results together."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import jax
import numpy as np

from ...core.errors import InputError
from ...grids.dataset import trim_events
from ...grids.job import Field, Job
from ...programs import Device

Results = dict[str, np.ndarray]
Deliver = Callable[[range, Results], object]


class Tiles:
    """The tiles that cover some runs of members, which are given in rising order.

    A member is always in the same place of the same tile, whatever else is to be computed.
    """

    def __init__(self, size: int, grid_size: int, wanted: Iterable[range]) -> None:
        self.size, self._grid_size = size, grid_size
        self._starts: list[range] = []
        covered = 0
        for members in wanted:
            starts = range(max(covered, members.start // size * size), members.stop, size)
            if starts:
                self._starts.append(starts)
                covered = starts[-1] + size
        self.members = len(self) * size - max(0, covered - grid_size)

    def __len__(self) -> int:
        return sum(map(len, self._starts))

    def __iter__(self) -> Iterator[range]:
        # Not a generator, so that several threads may draw from it.
        return map(self._members, itertools.chain(*self._starts))

    def _members(self, start: int) -> range:
        return range(start, min(start + self.size, self._grid_size))


class Cancelled(Exception):
    """Raised from `tick`: another tile failed, or the user pressed Ctrl-C."""


def run_tile(
    job: Job, members: range, size: int, device: Device, tick: Callable[[float], None]
) -> Results:
    """The results of some members, computed in a tile of `size`."""
    # A short tile repeats its last member, so that it needs no program of its own.
    padded = np.minimum(np.arange(members.start, members.start + size), members[-1])
    try:
        results = job.run(padded, device, tick)
        return {name: values[: len(members)] for name, values in results.items()}
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        if size == 1:
            raise InputError(
                f"one member does not fit in the memory of {device}; record less, use "
                f"dtype='float32', or choose another device ({str(error).splitlines()[0]})"
            ) from None
    # The estimate of the memory was too low, or another program holds some.
    half, gathered = -(-size // 2), Gathered(job.fields, members)
    for part in filter(None, (members[:half], members[half:])):
        gathered.add(part, run_tile(job, part, half, device, tick))
    return gathered.arrays()


class Gathered:
    """Some fields of a run of members, filled in from tiles in any order and from any thread."""

    def __init__(self, fields: Mapping[str, Field], members: range) -> None:
        self._fields, self._members = fields, members
        self._arrays = {n: np.empty((len(members), *f.shape), f.dtype) for n, f in fields.items()}
        self._events: list[tuple[str, slice, np.ndarray]] = []

    def add(self, tile: range, results: Results) -> int:
        """Take the members that belong here, and say how many they were."""
        first, last = max(tile.start, self._members.start), min(tile.stop, self._members.stop)
        place = slice(first - self._members.start, last - self._members.start)
        for name, field in self._fields.items():
            values = results[name][first - tile.start : last - tile.start]
            if field.ragged:
                self._events.append((name, place, trim_events(values).copy()))
            else:
                self._arrays[name][place] = values
        return last - first

    def arrays(self) -> Results:
        arrays = dict(self._arrays)
        for name, field in self._fields.items():
            if field.ragged:
                parts = [(place, values) for n, place, values in self._events if n == name]
                longest = max(values.shape[-1] for _, values in parts)
                arrays[name] = np.full((*arrays[name].shape[:-1], longest), np.nan, field.dtype)
                for place, values in parts:
                    arrays[name][place, ..., : values.shape[-1]] = values
        return arrays
