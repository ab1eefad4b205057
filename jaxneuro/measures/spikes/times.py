"""Finding spikes in a signal, and the intervals and bursts of a train."""

import functools
import warnings
from typing import Any, Literal, NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from ...core.arguments import choice, finite_number, positive, whole_number
from ...core.errors import InputError, JaxneuroWarning
from ...core.types import NumericArray
from ...programs import has_tracer
from ..arrays import Axis, namespace, quotient, sample_times, take
from ..foreign import in_seconds, warn_of_plain_times
from ..kinds import Kind, Signal, Trains, TrainsOf
from ..trains import give_events, pad, present, rows_of, take_trains, time_slack
from .turns import Armed


def spike_times(
    signal: Signal,
    *,
    threshold: float,
    rate: float | None = None,
    times: ArrayLike | None = None,
    hysteresis: float = 0.0,
    dead_time: float = 0.0,
    method: Literal["crossing", "peak"] = "crossing",
    axis: Axis = None,
    circle: float | None = None,
) -> Any:
    """The times of the spikes in each signal. Negate a signal whose spikes point down.

    Args:
        signal: Samples, with time along `axis`.
        threshold: The level that a spike rises through.
        rate: Samples per unit of time, the first being at 0. A DataArray needs none.
        times: The time of each sample, instead of `rate`. The steps may be uneven.
        hysteresis: The next spike can come only once the signal has fallen below
            `threshold - hysteresis`. Noisy signals need it.
        dead_time: A spike sooner than this after the last one kept is dropped.
        method: `"crossing"` interpolates linearly between the samples around the threshold.
            `"peak"` takes each local maximum at or above it; with hysteresis, only the highest
            until the signal has fallen again.
        axis: The time axis: by default the last, or the dimension `time`.
        circle: For an angle, wrapped or not, the length of its circle. It then meets the threshold
            on every turn, also backwards, as for `records.Spikes`.

    Returns:
        An array for one signal, a `Ragged` for a batch, and for a DataArray one with a last
        dimension `spike`, padded with NaN.

    Examples:
        >>> measures.spike_times([-60, 20, -60, -20, 20], threshold=0, rate=1).tolist()
        [0.75, 3.5]
    """
    (values,), layout = take({"signal": signal}, axis)
    refuse_tracing("spike_times", values, "record jaxneuro.records.Spikes instead")
    choice("method", method, "crossing", "peak")
    clock = sample_times(layout, values.shape[-1], rate, times)
    threshold = finite_number("threshold", threshold)
    rearm = threshold - finite_number("hysteresis", hysteresis, least=0)
    dead_time = finite_number("dead_time", dead_time, least=0)
    missing = ~np.isfinite(values)
    if gapped := np.sum(missing.any(-1) & ~missing.all(-1)):
        message = f"{gapped} of the signals have missing samples, in which spikes may be lost"
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    detect = _crossings if method == "crossing" else _peaks
    if circle is not None:
        if method == "peak":
            raise InputError("an angle has no peaks; with circle, use method='crossing'")
        detect = functools.partial(_rotations, circle=positive("circle", circle))
    found = [detect(row, clock, threshold, rearm) for row in rows_of(np.asarray(values))]
    kept = [row[outside_dead_time(row, dead_time)] for row in found]
    return give_events(layout, pad(kept, values.shape[:-1]), "spike")


def refuse_tracing(name: str, values: NumericArray | tuple[NumericArray, ...], cure: str) -> None:
    if has_tracer(values):
        raise InputError(f"{name} cannot run under jit, vmap or grad, as its size varies; {cure}")


def _crossings(row: np.ndarray, clock: np.ndarray, threshold: float, rearm: float) -> np.ndarray:
    before = np.flatnonzero((row[:-1] < threshold) & (row[1:] >= threshold))
    if before.size and rearm < threshold:
        # Between two re-armings only the first crossing counts.
        excursion = np.cumsum(row < rearm)[before]
        before = before[np.diff(excursion, prepend=-1 if row[0] < threshold else 0) > 0]
    share = (threshold - row[before]) / (row[before + 1] - row[before])
    return clock[before] + share * (clock[before + 1] - clock[before])


def _rotations(
    row: np.ndarray, clock: np.ndarray, threshold: float, rearm: float, circle: float
) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(row))
    places, slack = (row[known] - threshold) / circle, (threshold - rearm) / circle
    if len(places) < 2:
        return np.zeros(0)
    if np.ptp(places) < 1 + 1e-6:  # It may have been wrapped.
        places = places - np.cumsum(np.round(np.diff(places, prepend=places[0])))
    marks = np.floor(places + np.array([[0], [slack], [-0.5]]))
    armed, found = Armed.at(np, places[0]), []
    for at in np.flatnonzero(np.diff(marks).any(axis=0)):
        (start, end), (first, last) = places[at : at + 2], known[at : at + 2]
        if (end >= armed.above or end < armed.below) and last == first + 1:
            share = ((armed.above if end > start else armed.below) - start) / (end - start)
            found.append(clock[first] + share * (clock[last] - clock[first]))
        armed = armed.passed(np, end).renewed(np, end, slack)
    return np.array(found)


def _peaks(row: np.ndarray, clock: np.ndarray, threshold: float, rearm: float) -> np.ndarray:
    from scipy.signal import find_peaks

    peaks = find_peaks(row, height=threshold)[0]
    if rearm < threshold:
        excursion = np.cumsum(row < rearm)[peaks]
        highest_first = np.lexsort((-row[peaks], excursion))
        peaks = peaks[highest_first][np.diff(excursion, prepend=-1) > 0]
    return clock[peaks]


def outside_dead_time(times: np.ndarray, dead_time: float) -> np.ndarray:
    """The indices of the events that come at least `dead_time` after the last one kept."""
    dead_time -= time_slack(times)
    if (np.diff(times) >= dead_time).all():
        return np.arange(len(times))
    following = np.searchsorted(times, times + dead_time).tolist()
    kept, index = [], 0
    while index < len(following):
        kept.append(index)
        index = max(following[index], index + 1)
    return np.array(kept)


def intervals(spikes: Trains) -> Any:
    """The intervals between successive spikes, after sorting. A repeated time gives a 0.

    Args:
        spikes: Spike times, or a batch of trains.

    Returns:
        In the spikes' unit: an array for one train, a `Ragged` for a batch, and for a DataArray
        one with a last dimension `interval`, padded with NaN.

    Examples:
        >>> measures.intervals([1.0, 7.0, 3.0]).tolist()
        [2.0, 4.0]
    """
    times, layout = take_trains("spikes", spikes)
    return give_events(layout, times[..., 1:] - times[..., :-1], "interval")


def interval_cv(spikes: TrainsOf[Kind]) -> Kind:
    """The intervals' standard deviation (over n, not n - 1) divided by their mean.

    It is NaN for a train of fewer than three spikes.

    Args:
        spikes: Spike times, or a batch of trains.

    Examples:
        >>> print(f"{measures.interval_cv([0, 1, 4]):.2f}")  # Intervals of 2 ± 1
        0.50
    """
    times, layout = take_trains("spikes", spikes)
    xp = namespace(times)
    gaps = times[..., 1:] - times[..., :-1]
    known = ~xp.isnan(gaps)
    gaps, count = xp.where(known, gaps, 0), known.sum(-1)
    mean = gaps.sum(-1) / xp.maximum(count, 1)
    variance = (xp.where(known, gaps - mean[..., None], 0) ** 2).sum(-1) / xp.maximum(count, 1)
    return layout.reduced(quotient(xp.sqrt(variance), mean, (count > 1) & (mean > 0)))


class Bursts(NamedTuple):
    """One entry a burst, in each field.

    Attributes:
        start: The time of its first spike.
        end: The time of its last spike.
        size: How many spikes it has.
    """

    start: Any
    end: Any
    size: Any


def bursts(spikes: Trains, *, max_gap: SupportsFloat, min_spikes: int = 2) -> Bursts:
    """Runs of at least `min_spikes` spikes in which no interval exceeds `max_gap`.

    The first and the last may have been cut short by the ends of the recording.

    Args:
        spikes: Spike times, or a batch of trains.
        max_gap: The longest interval within a burst, in the spikes' unit.
        min_spikes: The fewest spikes that make a burst.

    Examples:
        >>> found = measures.bursts([10, 12, 14, 50, 90, 93], max_gap=5)
        >>> found.start.tolist(), found.size.astype(int).tolist()
        ([10.0, 90.0], [3, 2])
    """
    times, layout = take_trains("spikes", spikes)
    refuse_tracing("bursts", times, "call it on the finished result")
    warn_of_plain_times(spikes, max_gap=max_gap)
    max_gap = positive("max_gap", in_seconds(max_gap))
    min_spikes = whole_number("min_spikes", min_spikes)
    starts, ends, sizes = [], [], []
    for row in map(present, rows_of(np.asarray(times))):
        first = np.flatnonzero(np.diff(row, prepend=-np.inf) > max_gap + time_slack(row))
        size = np.diff(first, append=len(row))
        first, size = first[size >= min_spikes], size[size >= min_spikes]
        starts.append(row[first])
        ends.append(row[first + size - 1])
        sizes.append(size)
    fields = (pad(rows, times.shape[:-1]) for rows in (starts, ends, sizes))
    return Bursts(*(give_events(layout, field, "burst") for field in fields))
