"""Spikes, a stimulus and a voltage in any form, as sweeps on one clock."""

import numpy as np

from ...core.arguments import finite_number
from ...core.errors import InputError
from ..arrays import Axis, Layout, is_labelled, sample_times, sampling_rate, take
from ..foreign import from_foreign, in_seconds
from ..kinds import Signal, Trains
from ..spikes.times import refuse_tracing
from ..trains import present, rows_of, take_trains
from .intervals import Sweep


def take_sweeps(
    spikes: Trains,
    stimulus: Signal,
    voltage: Signal | None,
    rate: float | None,
    t_start: float | None,
    axis: Axis,
) -> tuple[list[Sweep], float]:
    """The sweeps, and their rate."""
    trains, labels = take_trains("spikes", spikes)
    signals = {"stimulus": stimulus} | ({} if voltage is None else {"voltage": voltage})
    values, layout = take({name: _one_channel(name, x) for name, x in signals.items()}, axis)
    refuse_tracing("estimate_response", (trains, *values), "call it on the finished recording")
    count = values[0].shape[-1]
    if count < 2:
        raise InputError(f"the stimulus must be a series of samples; got {count}")
    rate, first = sampling_rate(layout, count, rate), _first_time(layout, count, rate, t_start)
    rows, given = rows_of(np.asarray(trains)), [rows_of(np.asarray(each)) for each in values]
    if labels.like is not None and "trial" in labels.like.dims and len(given[0]) == 1:
        given[0] = np.broadcast_to(given[0], (labels.like.sizes["trial"], count))
    if len(rows) != len(given[0]) or len(rows) != len(given[-1]):
        raise InputError(
            f"there are {len(rows)} spike trains for {len(given[-1])} recorded sweeps; give one "
            "cell's spikes, with a train for each sweep. For a stimulus that was repeated, give "
            "it once for each train"
        )
    places = [(np.unique(present(row)) - first) * rate for row in rows]
    inside = [row[(row >= 0) & (row <= count)] for row in places]
    _require_overlap(places, inside, first, rate, count)
    voltages = [None] * len(rows) if voltage is None else given[1]
    return list(map(Sweep, inside, given[0], voltages)), rate


def _one_channel(name: str, signal: Signal) -> Signal:
    signal = from_foreign(signal)
    if not (is_labelled(signal) and "channel" in signal.dims):
        return signal
    if signal.sizes["channel"] > 1:
        names = ", ".join(map(str, signal["channel"].values[:8]))
        raise InputError(f"the {name} has the channels {names}; choose one with .sel(channel=...)")
    return signal.isel(channel=0, drop=True)


def _first_time(layout: Layout, count: int, rate: float | None, t_start: float | None) -> float:
    if t_start is None:
        return float(sample_times(layout, count, rate)[0])
    if layout.coordinate() is not None:
        raise InputError("the stimulus has times of its own; leave t_start out")
    return finite_number("t_start", in_seconds(t_start))


def _require_overlap(
    places: list[np.ndarray], inside: list[np.ndarray], first: float, rate: float, count: int
) -> None:
    """Spikes in another unit of time mostly lie outside the stimulus, or crowd its start."""
    every, kept = np.concatenate(places), np.concatenate(inside)
    if len(every) < 2:
        return
    gaps = np.concatenate([np.diff(row) for row in places])
    is_crowded = len(gaps) and np.median(gaps) < 4
    if is_crowded or len(kept) < min(len(every) / 100 + 1, 30):
        fault = "less than 4 samples lie between spikes" if is_crowded else "they barely overlap"
        low, high = first + every.min() / rate, first + every.max() / rate
        raise InputError(
            f"the spikes run from {low:g} to {high:g}, "
            f"and the stimulus from {first:g} to {first + count / rate:g}, so {fault}; give the "
            "rate in samples per unit of the spike times, and the first sample's time as t_start"
        )
