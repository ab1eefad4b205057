"""Linear correlation of signals, and of smoothed spike trains."""

from typing import Literal, SupportsFloat, overload

import numpy as np

from ..core.arguments import choice, positive, whole_number
from ..core.errors import InputError
from ..core.types import NumericArray
from .arrays import Axis, namespace, on_host, quotient, sampling_rate, take
from .foreign import in_seconds
from .kinds import Converted, Kind, RecordingOf, Signal, SignalOf, TrainsOf
from .spikes.bins import Bins
from .spikes.pairs import take_pair
from .trains import observed_span, rows_of

_REACH = 8  # In sigmas. The kernel has fallen to 1e-14 there.
_NODES = 6  # Gauss-Legendre nodes in each panel, which is at most one sigma wide.
_SPIKES_AT_ONCE = 2048


def _standardised(signal: NumericArray) -> NumericArray:
    """With mean 0 and a sum of squares of 1; NaN if it is flat or has a missing sample."""
    xp = namespace(signal)
    if signal.shape[-1] < 2:
        return xp.full((*signal.shape[:-1], 1), xp.nan)
    signal = xp.where(xp.isfinite(signal), signal, xp.nan)
    signal = signal - signal[..., :1]  # A flat signal becomes exactly 0.
    signal = signal - signal.mean(-1, keepdims=True)
    norm = xp.sqrt((signal * signal).sum(-1, keepdims=True))
    return signal * quotient(1, norm, norm > 0)


@overload
def pearson(a: RecordingOf[Converted], b: Signal, *, axis: Axis = None) -> Converted: ...
@overload
def pearson(a: SignalOf[Kind], b: SignalOf[Kind], *, axis: Axis = None) -> Kind: ...
def pearson(a: SignalOf[Kind], b: SignalOf[Kind], *, axis: Axis = None) -> Kind:
    r"""Pearson's correlation along `axis`; NaN if a signal is flat or has a missing sample.

    $$r = \frac{\sum_t (a_t - \bar a)(b_t - \bar b)}{N \sigma_a \sigma_b}$$

    Args:
        a: A signal.
        b: Another, broadcast against `a`.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        >>> print(f"{measures.pearson([1, 2, 3], [1, 3, 2]):.2f}")
        0.50
    """
    (x, y), layout = take({"a": a, "b": b}, axis)
    products = _standardised(x) * _standardised(y)
    return layout.reduced(namespace(products).clip(products.sum(-1), -1, 1))


@overload
def cross_correlation(
    a: RecordingOf[Converted], b: Signal, *, max_lag: int, axis: Axis = None
) -> Converted: ...
@overload
def cross_correlation(
    a: SignalOf[Kind], b: SignalOf[Kind], *, max_lag: int, axis: Axis = None
) -> Kind: ...
def cross_correlation(
    a: SignalOf[Kind], b: SignalOf[Kind], *, max_lag: int, axis: Axis = None
) -> Kind:
    r"""The correlation of a(t) with b(t + lag), for lags of -`max_lag` to `max_lag` samples.

    $$c_k = \frac{\sum_t (a_t - \bar a)(b_{t+k} - \bar b)}{N \sigma_a \sigma_b}$$

    A peak at a positive lag means that `b` follows `a`. Every lag is normalised by the whole
    signals' variances, so lag 0 is `pearson`. The lags make a new last axis; on a DataArray it is
    `lag`, in the unit of the time coordinate.

    Args:
        a: A signal.
        b: Another, broadcast against `a`.
        max_lag: In samples.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        >>> a = np.random.default_rng(0).normal(size=500)
        >>> int(measures.cross_correlation(a, np.roll(a, 3), max_lag=10).argmax()) - 10
        3
    """
    from scipy.fft import next_fast_len

    (x, y), layout = take({"a": a, "b": b}, axis)
    xp, count = namespace(x, y), x.shape[-1]
    if whole_number("max_lag (in samples)", max_lag, least=0) >= count:
        raise InputError(f"max_lag must be less than the signal's {count} samples; got {max_lag}")
    size = next_fast_len(count + max_lag, real=True)
    first, second = (xp.fft.rfft(_standardised(signal), size) for signal in (x, y))
    lags = np.arange(-max_lag, max_lag + 1)
    values = xp.fft.irfft(xp.conj(first) * second, size)[..., lags]
    if layout.coordinate() is not None and count > 1:
        lags = lags / sampling_rate(layout, count, None)
    return layout.reduced(values, {"lag": lags})


def binless_correlation(
    a: TrainsOf[Kind],
    b: TrainsOf[Kind],
    *,
    sigma: SupportsFloat,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    edges: Literal["corrected", "zero"] = "corrected",
) -> Kind:
    r"""Pearson's correlation of two spike trains after smoothing each with a Gaussian.

    $$r = \frac{\int x y \, dt}{\sqrt{\int x^2 \, dt \int y^2 \, dt}}$$

    Here $x$ and $y$ are the smoothed trains less their means over the span.
    The integrals are taken in continuous time. It is NaN if either train has no spike in the span.

    Args:
        a: Spike times, or a batch of trains.
        b: Spike times, broadcast against `a` train by train.
        sigma: The Gaussian's standard deviation, in the spikes' unit. Dave's (2020) bin width
            is $\sigma \sqrt{12}$.
        t_start: When the recording began; by default 0, with a warning if the spikes belie that.
            Spikes outside the span are ignored.
        t_end: When it ended. Simulated and Neo's trains know both.
        edges: `"zero"`, as published, counts no spikes beyond the ends. Both smoothed trains
            then sag there, which makes even unrelated trains correlate under a wide kernel.
            `"corrected"` divides by the share of the kernel that lies inside the span.

    Examples:
        Far from the ends, two lone spikes $d$ apart give $e^{-d^2 / 4 \sigma^2}$:

        >>> r = measures.binless_correlation([5000.0], [5002.0], sigma=1, t_start=0, t_end=1e4)
        >>> print(f"{r:.2f} {np.exp(-1):.2f}")
        0.37 0.37
    """
    start, end = observed_span({"a": a, "b": b}, t_start, t_end, sigma=sigma)
    choice("edges", edges, "corrected", "zero")
    sigma = positive("sigma", in_seconds(sigma))
    if not 1e-12 <= sigma / (end - start) <= 1e3:
        raise InputError(f"sigma={sigma:g} is out of scale with a span of {end - start:g}")
    (first, second), layout = take_pair(a, b)

    def from_start(row: np.ndarray) -> np.ndarray:
        span = Bins.one(start, end)
        inside = span.holds(row, "left") | span.holds(row, "right")
        return np.maximum(row[inside] - start, 0)

    def correlate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        values = [
            _smoothed_correlation(
                [from_start(row) / sigma for row in pair],
                (end - start) / sigma,
                corrected=edges == "corrected",
            )
            for pair in zip(rows_of(x), rows_of(y), strict=True)
        ]
        return np.reshape(values, x.shape[:-1])

    return layout.reduced(on_host(correlate, first.shape[:-1], first, second))


def _smoothed_correlation(trains: list[np.ndarray], length: float, *, corrected: bool) -> float:
    """By quadrature over only the panels that a spike reaches. Times are in sigmas, from 0."""
    from scipy.special import ndtr

    if not all(map(len, trains)):
        return np.nan
    panels = max(int(np.ceil(length)), 2 * _REACH)
    width = length / panels
    reach = min(int(np.ceil(_REACH / width)), panels)
    around = np.arange(-reach, reach + 1)
    homes = [np.minimum(train // width, panels - 1).astype(np.int64) for train in trains]
    used = _panels_near(np.sort(np.concatenate(homes)), reach, panels)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes, weights = (nodes + 1) / 2, weights / (2 * panels)
    smoothed = np.zeros((2, len(used), _NODES))
    for target, train, home in zip(smoothed, trains, homes, strict=True):
        for first in range(0, len(train), _SPIKES_AT_ONCE):
            some = slice(first, first + _SPIKES_AT_ONCE)
            spike, offset = np.nonzero(
                (home[some, None] >= -around) & (home[some, None] < panels - around)
            )
            panel = home[some][spike] + around[offset]
            distance = (panel * width - train[some][spike])[:, None] + nodes * width
            np.add.at(target, np.searchsorted(used, panel), np.exp(-0.5 * distance**2))
    if corrected:
        times = (used[:, None] + nodes) * width
        smoothed /= ndtr(length - times) - ndtr(-times)
    means = (smoothed @ weights).sum(-1)
    centred = ((smoothed - means[:, None, None]) * np.sqrt(weights)).reshape(2, -1)
    covariance = centred @ centred.T + np.outer(means, means) * (1 - len(used) / panels)
    variances = np.diag(covariance)
    if (variances <= 1e-24 * means**2).any():
        return np.nan
    return float(np.clip(covariance[0, 1] / np.sqrt(variances.prod()), -1, 1))


def _panels_near(homes: np.ndarray, reach: int, panels: int) -> np.ndarray:
    """The sorted union of home - reach .. home + reach, within 0 .. panels - 1."""
    stops = np.minimum(homes + reach + 1, panels)
    starts = np.maximum(homes - reach, np.concatenate([[0], stops[:-1]]))
    sizes = stops - starts
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
