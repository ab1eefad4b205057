"""Phases of signals, in radians on [-pi, pi]."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from ...core.arguments import choice, two
from ...core.errors import InputError, JaxneuroWarning
from ...core.types import NumericArray
from ..arrays import Axis, as_times, is_labelled, namespace, on_host, sampling_rate, take
from ..edges import DEFAULT_ORDER, BandPass
from ..filters import butterworth, check_length, checked_band, zero_phase
from ..foreign import warn_of_plain_times
from ..kinds import Converted, Kind, RecordingOf, SignalOf, TrainsOf
from ..trains import present, rows_of, take_trains

_BLOCK = 2**19

_Edges = Literal["predict", "drop", "reflect"]


def geometric_phase(
    v: SignalOf[Kind],
    w: SignalOf[Kind],
    *,
    centre: Sequence[ArrayLike] | NumericArray | None = None,
    axis: Axis = None,
) -> Kind:
    r"""The angle, in radians, in the plane of two variables (Zirkle 2020).

    $$\phi = \operatorname{atan2}(v - v_\mathrm{centre}, w - w_\mathrm{centre})$$

    With a voltage as `v` and its recovery variable as `w`, the angle falls with time.

    Args:
        v: The first variable, with time along `axis`.
        w: The second variable.
        centre: `(v_centre, w_centre)`, which must lie inside the orbit. By default each is the
            signal's (min + max) / 2, so drop the transient first; a flat signal then gives NaN.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        >>> measures.geometric_phase([0, 1, 0], [1, 0, -1], centre=(0, 0)).round(2).tolist()
        [0.0, 1.57, 3.14]
    """
    if centre is not None:
        pair: Any = centre  # `two` also takes a JAX array, though its annotation has none.
        v_centre, w_centre = two("centre", pair, "(v, w)")
        (v, w), layout = take({"v": v, "w": w}, axis)
        v, w = (layout.restored(x) - c for x, c in ((v, v_centre), (w, w_centre)))
    (y, x), layout = take({"v": v, "w": w}, axis)
    xp = namespace(y, x)
    if centre is None and y.shape[-1]:
        y, x = _about_midrange(y), _about_midrange(x)
    return layout.restored(xp.arctan2(y, x))


def _about_midrange(signal: NumericArray) -> NumericArray:
    xp = namespace(signal)
    known = xp.isfinite(signal)
    top = xp.where(known, signal, -xp.inf).max(-1, keepdims=True)
    bottom = xp.where(known, signal, xp.inf).min(-1, keepdims=True)
    return signal - (xp.where(top > bottom, top, xp.nan) + bottom) / 2


@overload
def hilbert_phase(
    signal: RecordingOf[Converted],
    *,
    band: tuple[float, float] | None = None,
    rate: float | None = None,
    order: int = DEFAULT_ORDER,
    edges: _Edges = "predict",
    axis: Axis = None,
) -> Converted: ...
@overload
def hilbert_phase(
    signal: SignalOf[Kind],
    *,
    band: tuple[float, float] | None = None,
    rate: float | None = None,
    order: int = DEFAULT_ORDER,
    edges: _Edges = "predict",
    axis: Axis = None,
) -> Kind: ...
def hilbert_phase(
    signal: SignalOf[Kind],
    *,
    band: tuple[float, float] | None = None,
    rate: float | None = None,
    order: int = DEFAULT_ORDER,
    edges: _Edges = "predict",
    axis: Axis = None,
) -> Kind:
    r"""The angle of the analytic signal, 0 at the peaks, after a zero-phase band-pass.

    $$\varphi = \arg(x + i\,\mathcal{H}x)$$

    A flat signal, or one with a missing sample, gives NaN throughout.

    Args:
        signal: Evenly spaced samples, with time along `axis`.
        band: `(low, high)` in cycles per unit of time: Hz for seconds, kHz for milliseconds.
            Without it only the mean is removed, which suits a signal with a single rhythm.
        rate: Samples per unit of time. A DataArray with a time coordinate needs none.
        order: The Butterworth filter's order. It runs forwards, then backwards.
        edges: What to do at the ends of the record, where the filter of a `band` rings.
            `"predict"` continues the signal by linear prediction, so that hum and drift outside
            the band hardly leak into it.
            `"drop"` also gives NaN, which the measures skip, for as long as the filter rings:
            about 2 / (high - low). A record too short for that loses less, with a warning.
            `"reflect"` pads as SciPy's `sosfiltfilt` does. Shared hum then looks like locking.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        >>> wave = np.cos(2 * np.pi * 6 * np.arange(3000) / 1000 + 1)
        >>> measures.hilbert_phase(wave, band=(4, 8), rate=1000)[[0, 1500]].round(1).tolist()
        [1.0, 1.0]
        >>> phase = measures.hilbert_phase(wave, band=(4, 8), rate=1000, edges="drop")
        >>> np.isnan(phase[[0, 1500]]).tolist()
        [True, False]
    """
    choice("edges", edges, "predict", "drop", "reflect")
    (values,), layout = take({"signal": signal}, axis)
    count, sections, passed = values.shape[-1], None, None
    if count < 3:
        raise InputError(f"a phase needs at least 3 samples, but the time axis has {count}")
    if band is not None:
        rate = sampling_rate(layout, count, rate)
        low, high = checked_band(band, rate)
        sections = butterworth((low, high), rate, order)
        check_length(sections, count)
        if high * count < rate:
            raise InputError(
                f"the signal lasts {count / rate:g}, less than one cycle of any frequency in the "
                f"band {low:g} to {high:g}; check the rate and the band's unit"
            )
        passed = None if edges == "reflect" else BandPass(low / rate, high / rate, order)
        if passed and (advice := passed.shortfall(count, rate, edges == "drop")):
            warnings.warn(advice, JaxneuroWarning, stacklevel=2)
    elif layout.coordinate() is not None:
        sampling_rate(layout, count, rate)  # The transform, too, needs even samples.

    def phases(signals: np.ndarray) -> np.ndarray:
        rows = rows_of(signals)
        result = np.full(rows.shape, np.nan)
        usable = np.flatnonzero(np.isfinite(rows).all(-1) & (rows.max(-1) > rows.min(-1)))
        block = max(_BLOCK // count, 1)
        for start in range(0, len(usable), block):
            chosen = usable[start : start + block]
            some = rows[chosen]
            result[chosen] = passed.angle(some) if passed else analytic_angle(some, sections)
        if passed and edges == "drop":
            dropped = passed.dropped(count)
            result[:, :dropped] = result[:, count - dropped :] = np.nan
        return result.reshape(signals.shape)

    return layout.restored(on_host(phases, values.shape, values))


def analytic_angle(signals: np.ndarray, sections: np.ndarray | None) -> np.ndarray:
    from scipy import fft

    signals = signals - signals.mean(-1, keepdims=True)
    if sections is not None:
        signals = zero_phase(sections, signals)
    # The Hilbert transform through real FFTs, which cost half of scipy.signal.hilbert's.
    quadrature = fft.irfft(-1j * np.asarray(fft.rfft(signals)), signals.shape[-1])
    return np.arctan2(np.asarray(quadrature), signals)


def spike_phase(spikes: TrainsOf[Kind], times: ArrayLike) -> Kind:
    r"""A phase that is 0 at each spike and grows evenly by 2 pi until the next, at `times`.

    $$\phi(t) = 2 \pi \frac{t - t_k}{t_{k+1} - t_k}, \quad t_k \le t < t_{k+1}$$

    It is wrapped to $[-\pi, \pi]$.
    It is NaN before a train's first spike and after its last, and throughout for a train with
    fewer than two. A repeated spike time counts once. The result has a last axis of time.

    Args:
        spikes: Spike times, or a batch of trains.
        times: When to give the phase, in the spikes' unit.

    Examples:
        >>> measures.spike_phase([10, 20, 40], [5, 12.5, 35]).round(2).tolist()
        [nan, 1.57, -1.57]
    """
    trains, layout = take_trains("spikes", spikes)
    warn_of_plain_times(spikes, times=times)
    clock = as_times("times", times)

    def phases(padded: np.ndarray) -> np.ndarray:
        result = np.full((*padded.shape[:-1], len(clock)), np.nan)
        for target, row in zip(rows_of(result), rows_of(padded), strict=True):
            if len(row := np.unique(present(row))) > 1:
                cycles = np.interp(clock, row, np.arange(len(row)), left=np.nan, right=np.nan)
                target[:] = 2 * np.pi * (cycles - np.round(cycles))
        return result

    values = on_host(phases, (*trains.shape[:-1], len(clock)), trains)
    return layout.reduced(values, {"time": times if is_labelled(times) else clock})
