"""Neo's signals, trains, segments and blocks as streams and trains."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....measures.foreign import in_seconds, is_from, is_train_list
from .. import names
from ..clock import sample_clock
from ..streams import Contents, Stream, Trains

_WHERE = "the recording"
_SIGNALS = ("AnalogSignal", "AnalogSignalProxy", "IrregularlySampledSignal")
_TRAINS = ("SpikeTrain", "SpikeTrainProxy")


def from_neo(source: Any) -> Contents | None:
    """None if it is not Neo's."""
    if is_from(source, "neo", *_SIGNALS):
        return Contents(_WHERE, "Neo's object", [_stream(source.name or "signal", source)])
    if is_from(source, "neo", "Block", "Segment"):
        segments = source.segments if is_from(source, "neo", "Block") else [source]
        signals = [[*s.analogsignals, *s.irregularlysampledsignals] for s in segments]
        trains = [list(segment.spiketrains) for segment in segments]
    else:
        is_list = is_train_list(source) or is_from(source, "neo", "ObjectList")
        items = list(source) if is_list else [source]
        if not items or not all(is_from(item, "neo", *_SIGNALS, *_TRAINS) for item in items):
            return None
        signals = [[item for item in items if is_from(item, "neo", *_SIGNALS)]]
        trains = [[item for item in items if is_from(item, "neo", *_TRAINS)]]
    streams = as_trials([_streams(listed) for listed in signals], "segment")
    sets = [
        _trains(f"segment{index}.spikes" if len(trains) > 1 else "spikes", listed)
        for index, listed in enumerate(trains)
        if listed
    ]
    is_pooled = len(streams) == len(signals[0]) if signals else False
    return Contents(_WHERE, "Neo's object", streams, sets, is_pooled)


def as_trials(segments: Sequence[Sequence[Stream]], word: str) -> list[Stream]:
    """Segments that are alike as trials, each from time 0. Others stay apart, under `word`."""
    if len(segments) == 1:
        return list(segments[0])
    forms = [
        [(s.labels, s.units, s.samples, s.clock.rate, _lag(s, streams)) for s in streams]
        for streams in segments
    ]
    is_even = all(stream.clock.times is None for streams in segments for stream in streams)
    if not is_even or any(form != forms[0] for form in forms):
        return apart(segments, word)

    def stacked(sweeps: tuple[Stream, ...]) -> Stream:
        def read(channels: list[int], span: slice) -> np.ndarray:
            return np.concatenate([sweep.read(channels, span) for sweep in sweeps])

        clock = dataclasses.replace(sweeps[0].clock, start=_lag(sweeps[0], segments[0]))
        return dataclasses.replace(sweeps[0], clock=clock, read=read, trials=len(sweeps))

    return [stacked(sweeps) for sweeps in zip(*segments, strict=True)]


def _lag(stream: Stream, streams: Sequence[Stream]) -> float:
    return round(stream.clock.start - min(other.clock.start for other in streams), 9)


def apart(segments: Sequence[Sequence[Stream]], word: str) -> list[Stream]:
    return [
        dataclasses.replace(s, name=f"{word}{index}.{s.name}") if len(segments) > 1 else s
        for index, streams in enumerate(segments)
        for s in streams
    ]


def _streams(signals: list[Any]) -> list[Stream]:
    titles = names.distinct([str(s.name or f"signal{i}") for i, s in enumerate(signals)])
    streams = [_stream(title, signal) for title, signal in zip(titles, signals, strict=True)]
    for stream, signal in zip(streams, signals, strict=True):
        if "channel_names" not in signal.array_annotations:
            is_single = len(stream.labels) == 1
            stream.labels = [
                stream.name if is_single else f"{stream.name}_{x}" for x in stream.labels
            ]
    return streams


def _stream(name: str, signal: Any) -> Stream:
    samples, count = signal.shape
    labels = [str(label) for label in signal.array_annotations.get("channel_names", range(count))]
    clock = sample_clock(_WHERE)
    if is_from(signal, "neo", "IrregularlySampledSignal"):
        clock.times, clock.unit = in_seconds(signal.times), "s"
    else:
        clock.rate = float(f"{float(signal.sampling_rate.rescale('Hz')):.15g}")
        clock.start = float(in_seconds(signal.t_start))

    def read(channels: list[int], span: slice) -> np.ndarray:
        if not is_from(signal, "neo", "AnalogSignalProxy"):
            return signal.magnitude[span, channels].T[None]
        # A proxy takes times, so ask for a sample more on each side and count from what comes.
        ends = (max(span.start - 1, 0), min(span.stop + 1, samples))
        times = tuple(signal.t_start + end * signal.sampling_period for end in ends)
        part = signal.load(times, strict_slicing=False, channel_indexes=channels)
        first = round(float(((part.t_start - signal.t_start) * signal.sampling_rate).simplified))
        return part.magnitude[span.start - first : span.stop - first].T[None]

    unit = signal.units.dimensionality.string.replace("dimensionless", "")
    return Stream(name, labels, samples, clock, read, [unit] * count)


def _trains(name: str, trains: list[Any]) -> Trains:
    labels = names.distinct([str(train.name or "") for train in trains])
    spans = [np.array([[in_seconds(t.t_start), in_seconds(t.t_stop)]]) for t in trains]
    return Trains(name, labels, lambda index: np.asarray(in_seconds(trains[index])), spans)
