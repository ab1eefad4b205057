"""Spike2 and Open Ephys, and what all of Neo's readers of files share."""

import copy
import functools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import InputError, JaxneuroWarning
from .. import names
from ..clock import Gap, StoredTimes, sample_clock
from ..files import library
from ..streams import Contents, Stream, Trains
from .neo_objects import apart

_FOR_EVER = 1e9  # Seconds. Left to itself, Neo drops spikes after a signal's last sample.
_RECORD = 1024  # Samples in a record of a .continuous file.


def raw_reader(name: str, path: Path, **options: object) -> Any:
    reader = getattr(library("neo.rawio", "neo"), name)(str(path), **options)
    reader.parse_header()
    return reader


def segments_of(reader: Any) -> list[tuple[int, int]]:
    return [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]


def streams_of(where: str, reader: Any, segment: tuple[int, int]) -> list[Stream]:
    def read(index: int, channels: list[int], span: slice) -> np.ndarray:
        # A reader keeps a file open for each sweep that it has read. A copy closes it again.
        stored = copy.copy(reader).get_analogsignal_chunk(
            *segment, span.start, span.stop, index, channels
        )
        return reader.rescale_signal_raw_to_float(stored, "float64", index, channels).T[None]

    streams, every = [], reader.header["signal_channels"]
    for index, stream in enumerate(reader.header["signal_streams"]):
        own = every[every["stream_id"] == stream["id"]]
        rate = float(f"{reader.get_signal_sampling_rate(index):.15g}")
        start = float(f"{reader.get_signal_t_start(*segment, index):.15g}")
        clock = sample_clock(where, rate, start)
        samples = int(reader.get_signal_size(*segment, index))
        labels, units = ([text.strip() for text in own[key].tolist()] for key in ("name", "units"))
        part = functools.partial(read, index)
        streams.append(Stream(str(stream["name"]), labels, samples, clock, part, units))
    return streams


def trains_of(
    reader: Any,
    labels: list[str] | None = None,
    *,
    is_parted: bool = False,
    spans: Sequence[tuple[float, float]] = (),
) -> list[Trains]:
    """Each segment's units, and its events, which may be spikes as well.

    `is_parted` says that the file has one list for all segments, which Neo must part by time.
    `spans` has the start and end of each segment, in seconds.
    """
    segments, found = segments_of(reader), []
    units, events = reader.header["spike_channels"], reader.header["event_channels"]
    limits = (None, None) if is_parted else (0.0, _FOR_EVER)

    def spikes(segment: tuple[int, int], index: int) -> np.ndarray:
        ticks = reader.get_spike_timestamps(*segment, index, *limits)
        return np.ravel(reader.rescale_spike_timestamp(ticks, "float64"))

    def marks(segment: tuple[int, int], index: int) -> np.ndarray:
        ticks = reader.get_event_timestamps(*segment, index, *limits)[0]
        return np.ravel(reader.rescale_event_timestamp(ticks, "float64", index))

    # An id such as ch3#1 ends in the unit's number, which the channel's name lacks.
    labels = labels or [
        f"{str(unit['name']).partition('#')[0].strip()}#{str(unit['id']).rpartition('#')[2]}"
        for unit in units
    ]
    for number, segment in enumerate(segments):
        prefix = f"segment{number}." if len(segments) > 1 else ""
        observed = [np.array([spans[number]], np.float64)] if spans else []
        if len(units):
            read = functools.partial(spikes, segment)
            found.append(
                Trains(f"{prefix}units", names.distinct(labels), read, observed * len(labels))
            )
        if len(events):
            titles = names.distinct([text.strip() for text in events["name"].tolist()])
            read = functools.partial(marks, segment)
            found.append(Trains(f"{prefix}events", titles, read, observed * len(titles), False))
    return found


def read_spike2(path: Path) -> Contents:
    last_tick = _checked_last_tick(path)
    reader, where = raw_reader("Spike2RawIO", path, try_signal_grouping=False), str(path)
    segments = segments_of(reader)
    signals = [streams_of(where, reader, segment) for segment in segments]
    for stream in (stream for streams in signals for stream in streams):
        stream.name = f"{stream.clock.rate:g}Hz"
    # A span ends a tick after its last item, so that a spike there lies inside it.
    tick, last = reader.rescale_spike_timestamp(np.array([1, last_tick]), "float64")
    spans = [(start, end + tick) for start, end in _spans(reader)]
    if len(spans) == 1:
        spans = [(0.0, max(spans[0][1], last + tick))]
    spans = [(start, float(f"{end:.15g}")) for start, end in spans]
    trains = trains_of(reader, is_parted=len(segments) > 1, spans=spans)
    return Contents(where, "Spike2", apart(signals, "segment"), trains, len(segments) == 1)


def _spans(reader: Any) -> list[tuple[float, float]]:
    return [(reader.segment_t_start(*s), reader.segment_t_stop(*s)) for s in segments_of(reader)]


def _checked_last_tick(path: Path) -> int:
    """A cut file is refused: Neo reads what is missing of a channel's last block as zeros."""
    son, size = library("neo.rawio.spike2rawio", "neo"), path.stat().st_size
    with path.open("rb") as file:
        header = son.read_as_dict(file, son.headerDescription)
        last = int(header["max_ftime"])
        for index in range(header["channels"]):
            file.seek(512 + 140 * index)
            channel = son.read_as_dict(file, son.channelHeaderDesciption1)
            if channel["kind"] and channel["blocks"] < 0:
                raise InputError(f"{path} has more blocks than Neo can count; export it in parts")
            if channel["kind"] and channel["blocks"]:
                end = int(channel["lastblock"]) * (512 if header["system_id"] == 9 else 1) + 20
                if end <= size:
                    file.seek(end - 20)
                    block = son.read_as_dict(file, son.blockHeaderDesciption)
                    last, items = max(last, int(block["end_time"])), int(block["items"]) % 2**16
                    end += items * son.get_channel_dtype(channel).itemsize
                if end > size:
                    raise InputError(f"{path} is cut short, in the channel {channel['title']!r}")
    return last


def read_open_ephys(path: Path) -> Contents:
    """The binary format."""
    reader, where = raw_reader("OpenEphysBinaryRawIO", path.resolve()), str(path)
    segments = []
    for segment in segments_of(reader):
        segments.append(streams := streams_of(where, reader, segment))
        for stream, own in zip(streams, reader.header["signal_streams"], strict=True):
            stored = reader.get_analogsignal_buffer_description(*segment, own["buffer_id"])
            _check_numbers(stream, Path(stored["file_path"]))
            stream.is_default = not stream.name.endswith(("_ADC", "SYNC"))
    unread = (
        "is in Open Ephys's binary format, whose spikes and events are not read. Give a sorter's "
        "folder, or one electrode's sample_numbers.npy with --time-unit samples and --rate"
    )
    return Contents(where, "Open Ephys", apart(segments, "segment"), without_trains=unread)


def _check_numbers(stream: Stream, data: Path) -> None:
    """Neo takes only the first of the samples' numbers, and so misses lost samples."""
    file = data.with_name("sample_numbers.npy")
    file = file if file.is_file() else data.with_name("timestamps.npy")
    numbers, rate = np.load(file, mmap_mode="r", allow_pickle=False), stream.clock.rate or 1.0
    if numbers.dtype.kind == "f":
        stream.fault = f"{data.with_name('sample_numbers.npy')} is missing"
    elif len(numbers) != stream.samples:
        stream.fault = (
            f"a file is cut short: {data} has {stream.samples} samples, and {file.name} "
            f"numbers {len(numbers)}"
        )
    elif len(numbers) and numbers[-1] - numbers[0] != len(numbers) - 1:
        stream.clock.times = StoredTimes(len(numbers), lambda span: numbers[span] / rate)
        stream.clock.unit = "s"


def read_open_ephys_legacy(path: Path) -> Contents:
    """The format with a .continuous file for each channel."""
    module, where = library("neo.rawio.openephysrawio", "neo"), str(path)
    nodes = sorted({file.parent for file in path.rglob("*.continuous")})
    if len(nodes) > 1:  # Neo would mix their files.
        listed = ", ".join(repr(str(node)) for node in nodes[:10])
        raise InputError(f"{path} has {len(nodes)} record nodes or recordings; give one: {listed}")
    (path,) = nodes
    reader, record = raw_reader("OpenEphysRawIO", path), np.dtype(module.continuous_dtype)
    recordings = sorted(module.explore_folder(path)["continuous"].items())
    segments = [streams_of(where, reader, segment) for segment in segments_of(reader)]
    for streams, (_, files) in zip(segments, recordings, strict=True):
        sizes = {file.stat().st_size - module.HEADER_SIZE: file for file in files}
        if len(sizes) > 1 or min(sizes) % record.itemsize:
            message = f"{sizes[min(sizes)]} is cut short; using the time that all channels cover"
            warnings.warn(message, JaxneuroWarning, stacklevel=2)
        lost: set[tuple[int, int]] = set()
        for file in files:  # Neo fills lost records with zeros.
            count = (file.stat().st_size - module.HEADER_SIZE) // record.itemsize
            stamps = np.array(np.memmap(file, record, "r", module.HEADER_SIZE, count)["timestamp"])
            before = np.flatnonzero(np.diff(stamps) != _RECORD)
            lost |= {(int(stamps[i]) + _RECORD, int(stamps[i + 1])) for i in before}
        for stream in streams:
            zero = round(stream.clock.start * (stream.clock.rate or 0))
            stream.clock.gaps = [Gap(a - zero, b - zero, "lost records") for a, b in sorted(lost)]
            stream.is_default = stream.name.endswith("CH")
    trains = [own for own in trains_of(reader, spans=_spans(reader)) if own.is_default]
    for own in trains:  # Spikes may be saved from before the first record, or after the last.
        times = np.concatenate([own.read(index) for index in range(len(own.labels))])
        (start, end), tick = own.observed[0][0], 1 / reader.get_signal_sampling_rate(0)
        span = [times.min(initial=start), (times + tick).max(initial=end)]
        own.observed = [np.array([span])] * len(own.labels)
    return Contents(where, "Open Ephys", apart(segments, "segment"), trains)
