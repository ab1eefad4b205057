"""Plexon's PLX, through Neo.

Neo gives the channels, their scales and the spikes. The samples are gathered here, because Neo
0.14 misplaces blocks of unequal size, zeroes the last one, and ignores when each was recorded.
"""

import functools
import struct
from pathlib import Path

import numpy as np
from jaxtyping import Int

from ....core.errors import InputError
from ..clock import StoredTimes, sample_clock
from ..files import library
from ..streams import Contents, Stream
from .neo_files import raw_reader, trains_of

_BLOCK = struct.Struct("<HHIHHHH")
_CONTINUOUS = 5
_Blocks = Int[np.ndarray, "block 3"]  # Each one's place in the file, tick, and number of samples.


def read_plexon(path: Path) -> Contents:
    ticks_per_second, last_tick, blocks = _index(path)
    reader, streams = raw_reader("PlexonRawIO", path, progress_bar=False), []
    end = (last_tick + 1) / ticks_per_second
    for channel in reader.header["signal_channels"]:
        own, rate = blocks[int(channel["id"])], float(channel["sampling_rate"])
        firsts, starts = np.cumsum(own[:, 2]) - own[:, 2], own[:, 1] / ticks_per_second
        samples, clock = int(own[:, 2].sum()), sample_clock(str(path), rate, float(starts[0]))
        if (np.abs(np.diff(starts) * rate - own[:-1, 2]) > 0.5).any():  # It was paused.
            clock.times = StoredTimes(samples, functools.partial(_times, firsts, starts, rate))
            clock.unit = "s"
        end = max(end, float(starts[-1] + own[-1, 2] / rate))
        read = functools.partial(_read, path, own, firsts, float(channel["gain"]))
        label = str(channel["name"]).strip()
        streams.append(Stream(str(channel["stream_id"]), [label], samples, clock, read))
    return Contents(
        str(path), "Plexon", streams, trains_of(reader, spans=[(0, end)]), is_pooled=True
    )


def _times(firsts: np.ndarray, starts: np.ndarray, rate: float, span: slice) -> np.ndarray:
    samples = np.arange(span.start, span.stop)
    block = np.searchsorted(firsts, samples, "right") - 1
    return starts[block] + (samples - firsts[block]) / rate


def _read(
    path: Path, blocks: _Blocks, firsts: np.ndarray, gain: float, channels: list[int], span: slice
) -> np.ndarray:
    low, high = np.searchsorted(firsts, [span.start, span.stop - 1], "right")
    parts = []
    with path.open("rb") as file:
        for place, _, count in blocks[low - 1 : high].tolist():
            file.seek(place)
            parts.append(file.read(2 * count))
    stored = np.frombuffer(b"".join(parts), "<i2")[span.start - firsts[low - 1] :]
    return gain * stored[None, None, : span.stop - span.start]


def _index(path: Path) -> tuple[float, float, dict[int, _Blocks]]:
    """The clock's rate, its last tick, and each continuous channel's blocks."""
    layout, size = library("neo.rawio.plexonrawio", "neo"), path.stat().st_size
    blocks: dict[int, list[tuple[int, int, int]]] = {}
    with path.open("rb") as file:
        if file.read(4) != b"PLEX":
            raise InputError(f"{path} is not a Plexon file: it does not begin with PLEX")
        header = layout.read_as_dict(file, layout.GlobalHeader, offset=0)
        place = np.dtype(layout.GlobalHeader).itemsize + sum(
            int(header[count]) * np.dtype(fields).itemsize
            for count, fields in (
                ("NumDSPChannels", layout.DspChannelHeader),
                ("NumEventChannels", layout.EventChannelHeader),
                ("NumSlowChannels", layout.SlowChannelHeader),
            )
        )
        last = float(header["LastTimestamp"])
        while place + _BLOCK.size <= size:
            file.seek(place)
            kind, high, low, channel, _, waves, words = _BLOCK.unpack(file.read(_BLOCK.size))
            place, last = place + _BLOCK.size, max(last, (high << 32) + low)
            if kind == _CONTINUOUS and waves * words:
                blocks.setdefault(channel, []).append((place, (high << 32) + low, waves * words))
            place += 2 * waves * words
    if place != size:
        raise InputError(f"{path} is damaged or cut short: it ends in the middle of a block")
    return float(header["ADFrequency"]), last, {key: np.array(own) for key, own in blocks.items()}
