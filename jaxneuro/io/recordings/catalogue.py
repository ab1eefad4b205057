"""Listing what a file holds, without loading its samples."""

from collections.abc import Sequence

import numpy as np

from ...core.errors import InputError
from ...core.types import PathLike
from . import names
from .choosing import matching
from .files import reading
from .libraries.opening import opened
from .streams import Contents, Stream, Trains
from .streams import Holding as Holding


def holdings(source: PathLike, variables: Sequence[str] = ()) -> list[Holding] | None:
    """All the signals and spike trains of a library's format. None for text and plain arrays.

    If `variables` names some of them, only those are listed. `signals.outline` gives the same
    of the signal in any file.
    """
    with opened(source, variables) as contents:
        return None if contents is None else _listed(contents, variables)


def _listed(contents: Contents, variables: Sequence[str]) -> list[Holding]:
    streams = [stream for name in variables for stream in matching(name, contents.streams)]
    sets = [trains for name in variables for trains in matching(name, contents.trains)]
    if not streams and not sets:
        streams, sets = contents.streams, contents.trains
    groups: dict[str, list[Stream]] = {}
    for stream in streams:
        groups.setdefault(stream.name, []).append(stream)
    with reading(contents.where, contents.what):
        held = [*map(_signal, groups.values()), *map(_spikes, sets)]
    # A file has channels for events whether or not any came.
    return [holding for holding in held if holding.count] or held


def _signal(streams: list[Stream]) -> Holding:
    first = streams[0]
    clock, remark = first.clock, first.fault
    rate, start, end = clock.rate, clock.start, None
    if clock.times is not None and len(clock.times) > 1:
        start, last = float(clock.times[:1][0]), float(clock.times[-1:][0])
        try:
            rate = clock.window(first.samples, None, None, start, _early(first)).rate
            if abs((last - start) * rate + 1 - first.samples) > 0.5 + 1e-4 * first.samples:
                remark = remark or "its times have gaps"
        except InputError:
            rate, remark = None, remark or "its times are uneven, or have gaps"
        end = last + (1 / rate if rate else 0)
    elif rate:
        end = start + first.samples / rate
    if clock.gaps and rate and not remark:
        gap = clock.gaps[0]
        remark = f"{len(clock.gaps)} gap(s), the first at {start + gap.first / rate:g} s"
    labels = names.distinct([label for stream in streams for label in stream.labels])
    units = [unit for stream in streams for unit in stream.units or [""] * len(stream.labels)]
    units = units if any(units) else []
    return Holding(
        "signal", first.name, labels, first.samples, rate, start, end, first.trials, units, remark
    )


def _early(stream: Stream) -> float:
    """A time up to which a long clock is cheap to check."""
    times, count = stream.clock.times, 2**20
    return np.inf if times is None or len(times) <= count else float(times[count : count + 1][0])


def _spikes(trains: Trains) -> Holding:
    count = sum(len(trains.read(index)) for index in range(len(trains.labels)))
    limits = np.concatenate([np.empty((0, 2)), *trains.observed])
    start, end = (float(limits.min()), float(limits.max())) if limits.size else (None, None)
    return Holding("spikes", trains.name, trains.labels, count, None, start, end)
