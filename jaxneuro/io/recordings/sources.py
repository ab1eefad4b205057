"""Plain arrays as signals of shape (trial, channel, sample), with their clock."""

import functools
import mmap
import re
from collections.abc import Sequence, Sized

import numpy as np
from jaxtyping import Real

from ...core.errors import InputError
from . import names
from .choosing import deferred
from .clock import StoredTimes, rises_steadily, sample_clock
from .files import option
from .streams import Signals as Signals
from .streams import Stream
from .variables import ArrayOnDisk, Variables, leaf, size

_AXES = ("trial", "channel", "time")
# One axis must be this many times longer than the other to be taken for time unasked.
CLEARLY_LONGER = 4
_PROBED = 2**17


def parse_layout(layout: str | Sequence[str] | None, axes: Sequence[str]) -> list[str] | None:
    """The names of a file's axes, in order. The last of `axes` must be among them."""
    if layout is None:
        return None
    words = re.split(r"[,\s]+", layout.strip()) if isinstance(layout, str) else layout
    listed = [str(word).lower().removesuffix("s") for word in words]
    if axes[-1] not in listed or len(set(listed) & set(axes)) < len(listed):
        raise InputError(
            f"the layout lists the file's axes in order, from {', '.join(axes)}, and must "
            f"include {axes[-1]}; got {layout!r}"
        )
    return listed


def read_part(
    array: np.ndarray | ArrayOnDisk, axes: Sequence[str | None], channels: list[int], span: slice
) -> Real[np.ndarray, "trial channel sample"]:
    """`axes` names each of the array's axes, or is None for one of length 1."""
    low, high = min(channels), max(channels) + 1
    if "trial" in axes and high - low > 2 * len(channels):
        return np.concatenate([read_part(array, axes, [one], span) for one in channels], axis=1)
    index = {"trial": slice(None), "channel": slice(low, high), "time": span, None: 0}
    part = np.asarray(array[tuple(index[axis] for axis in axes)])
    order = [*filter(None, axes), *(axis for axis in _AXES if axis not in axes)]
    part = part.reshape(*part.shape, *[1] * (len(_AXES) - part.ndim))
    part = part.transpose([order.index(axis) for axis in _AXES])[:, np.array(channels) - low]
    if isinstance(mapping := getattr(array, "base", None), mmap.mmap) and hasattr(
        mmap, "MADV_DONTNEED"
    ):
        mapping.madvise(mmap.MADV_DONTNEED)  # Or every page that was passed stays in memory.
    return part


def from_variables(
    file: Variables, wanted: Sequence[str], channels: names.Channels, layout: list[str] | None
) -> Signals:
    timers = [
        name
        for name, value in file.numeric(()).items()
        if names.is_time(leaf(name)) and not isinstance(value, list) and size(value) in value.shape
    ]
    found = {n: v for n, v in file.numeric(wanted).items() if n in wanted or n not in timers}
    if not found:
        raise InputError(f"{file.where} holds times, but no signal")
    clock = sample_clock(file.where, file.rate(found))
    shapes = {tuple(n for n in getattr(v, "shape", ()) if n != 1) for v in found.values()}
    if len(shapes) > 1 or () in shapes:
        raise file.unclear(found, "holds arrays that are not signals of one shape")
    shape = shapes.pop()
    for name in [name for name in timers if size(file.values[name]) in shape][:1]:
        clock.times = _as_times(_stream(file, name, ["time"]))
        clock.unit = names.unit_of(leaf(name))
    layout = layout or _evident_layout(file.where, shape, clock.times, several=len(found) > 1)
    if len(layout) != len(shape):
        raise InputError(f"the layout names {len(layout)} axes, but {file.where} holds {shape}")
    streams = [_stream(file, name, layout) for name in found]
    first, count = streams[0], len(streams[0].labels)
    places = [(stream, index) for stream in streams for index in range(count)]
    labels = file.labels(len(places)) or [""] * len(places)
    if not any(labels) and (len(found) > 1 or count == 1):
        labels = [f"{n}_{index}" if count > 1 else n for n in found for index in range(count)]
    if clock.times is not None and len(clock.times) != first.samples:
        clock.times = None
    if clock.times is None and len(places) > 1 and first.trials and _is_clock(_as_times(first)):
        clock.times, places, labels = _as_times(first), places[1:], labels[1:]
    labels = names.distinct(labels)
    chosen = names.choose(channels, labels, file.where)
    values = deferred(file.where, "an array", [(*places[i], 0) for i in chosen], first.samples)
    return Signals(values, [labels[index] for index in chosen], clock)


def _stream(file: Variables, name: str, layout: list[str]) -> Stream:
    array = file.values[name]
    if isinstance(array, list):
        raise file.unclear({name: array}, "holds cells, not a signal")
    listed = iter(layout)
    axes = [None if length == 1 else next(listed) for length in array.shape]
    lengths = dict(zip(axes, array.shape, strict=True))
    return Stream(
        name,
        [""] * lengths.get("channel", 1),
        lengths.get("time", 1),
        sample_clock(file.where),
        functools.partial(read_part, array, axes),
        trials=lengths.get("trial", 1),
    )


def _as_times(stream: Stream) -> StoredTimes:
    """The first channel of the first trial."""
    where = stream.clock.where
    column = deferred(where, "an array", [(stream, 0, 0)], stream.samples)
    return StoredTimes(stream.samples, lambda span: column.read(span)[0, 0])


def _is_clock(column: StoredTimes) -> bool:
    """A long column is judged by its beginning and by samples from all over it."""
    if not rises_steadily(column[:_PROBED]):
        return False
    spread = range(0, len(column), len(column) // 200 + 1)
    return len(column) <= _PROBED or rises_steadily(np.hstack([column[n : n + 1] for n in spread]))


def _evident_layout(
    where: str, shape: tuple[int, ...], times: Sized | None, *, several: bool
) -> list[str]:
    """With several variables, each is a channel, and their other axis counts trials."""
    if len(shape) == 1:
        return ["time"]
    if len(shape) == 2:
        other = "trial" if several else "channel"
        if times is not None and shape[0] != shape[1]:
            return ["time", other] if shape[0] == len(times) else [other, "time"]
        if max(shape) >= CLEARLY_LONGER * min(shape):
            return ["time", other] if shape[0] > shape[1] else [other, "time"]
    raise InputError(
        f"which axis of {where}'s shape {shape} is which? Name them in order with "
        f"{option('layout')}, such as {','.join(_AXES[-len(shape) :])}"
    )
