"""The weighted phase-lag index, which is blind to what two channels share without a lag."""

import math
from collections.abc import Mapping
from typing import overload

import numpy as np
from jaxtyping import Complex, Float

from ...core.errors import InputError
from ...core.types import NumericArray
from ..arrays import Axis, is_complex, is_labelled, namespace, quotient, take
from ..foreign import from_foreign
from ..kinds import Converted, Kind, RecordingOf, Signal, SignalOf
from .analytic import Band, analytic, checked_rate, refuse_band
from .locking import channels_of, pair_dimensions

_CACHED_VALUES, _SAMPLES_AT_ONCE = 2**15, 1024


def wpli(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    band: Band = None,
    rate: float | None = None,
    debiased: bool = False,
    axis: Axis = None,
    time_axis: Axis = None,
) -> Kind:
    r"""The weighted phase-lag index (Vinck et al. 2011), from 0 to 1.

    With $s = \operatorname{Im}(a \bar b)$ of the analytic signals, it and its debiased square are

    $$\frac{|\sum s|}{\sum |s|}, \qquad \frac{(\sum s)^2 - \sum s^2}{(\sum |s|)^2 - \sum s^2}.$$

    A source that reaches both channels at once adds nothing to the mean of $s$. Two copies of one
    signal give 0. NaN is skipped, as are the ends at which the filter rings; a flat signal, or
    fewer than two samples, gives NaN.

    Args:
        a: A real signal, not its phases; or complex values, such as wavelet coefficients.
        b: Likewise, broadcast against `a`.
        band: `(low, high)` for real signals, as in `hilbert_phase`.
        rate: Samples per unit of time. A DataArray with a time coordinate needs none.
        debiased: Give the square without the bias that few trials cause. It may be negative.
            Successive samples are not independent, and across time a bias remains.
        axis: What to average over: by default the last axis, or the dimension `time`.
        time_axis: Along which real signals are filtered: by default the dimension `time`. A plain
            array must name it if `axis` is not the last.

    Examples:
        >>> t = np.arange(4000) / 500
        >>> a, b = np.sin(2 * np.pi * 8 * t), np.sin(2 * np.pi * 8 * t - 0.5)
        >>> measures.wpli(a, [b, 3 * a], band=(6, 10), rate=500).round(3).tolist()
        [1.0, 0.0]
    """
    given = _coefficients({"a": a, "b": b}, band, rate, axis, time_axis)
    (first, second), layout = take(given, axis, as_complex=True)
    xp = namespace(first, second)
    known = xp.isfinite(first) & xp.isfinite(second)
    first, second = xp.where(known, first, 0), xp.where(known, second, 0)
    lags = first.imag * second.real - first.real * second.imag
    sums = (x.sum(-1) for x in (lags, abs(lags), lags**2, abs(first) * abs(second), known))
    return layout.reduced(_index(*sums, debiased=debiased))


@overload
def pairwise_wpli(
    signals: RecordingOf[Converted],
    *,
    band: Band = None,
    rate: float | None = None,
    debiased: bool = False,
    axis: Axis = None,
    channel_axis: Axis = None,
    time_axis: Axis = None,
) -> Converted: ...
@overload
def pairwise_wpli(
    signals: SignalOf[Kind],
    *,
    band: Band = None,
    rate: float | None = None,
    debiased: bool = False,
    axis: Axis = None,
    channel_axis: Axis = None,
    time_axis: Axis = None,
) -> Kind: ...
def pairwise_wpli(
    signals: SignalOf[Kind],
    *,
    band: Band = None,
    rate: float | None = None,
    debiased: bool = False,
    axis: Axis = None,
    channel_axis: Axis = None,
    time_axis: Axis = None,
) -> Kind:
    """`wpli` between all pairs of channels. The diagonal is 0.

    Args:
        signals: Real signals or complex values, by default of shape (..., channel, time).
        band: `(low, high)` for real signals, as in `hilbert_phase`.
        rate: Samples per unit of time. A DataArray with a time coordinate needs none.
        debiased: Give the debiased square, as `wpli` does.
        axis: What to average over: by default the last axis, or the dimension `time`.
        channel_axis: By default the dimension `cell`, `channel` or `train`. A plain array of
            more than two axes must name it if `axis` is not the last.
        time_axis: Along which real signals are filtered, as for `wpli`.

    Returns:
        Shape (..., channel, channel). A dimension `cell` becomes `cell_a` and `cell_b`.

    Examples:
        >>> trials = np.array([[1, 1j], [1, 3j], [1, -1j]])  # trial, channel
        >>> measures.pairwise_wpli(trials, axis=0).tolist()
        [[0.0, 0.6], [0.6, 0.0]]
    """
    given = _coefficients({"signals": signals}, band, rate, axis, time_axis)
    across = channels_of(given["signals"], axis, channel_axis)
    (values,), layout = take(given, axis, across=across, as_complex=True)
    if channel_axis is None and across == -1 and values.ndim > 2:
        raise InputError(
            "which axis holds the channels? Pass channel_axis=1 for (trial, channel, time)"
        )
    dims = pair_dimensions(layout, math.prod(values.shape[:-2]), values.shape[-2])
    if namespace(values) is not np:
        return layout.reduced(_index(*_pair_sums(values), debiased=debiased), dims)
    result = np.empty((*values.shape[:-1], values.shape[-2]))
    if not result.size or not values.size:
        return layout.reduced(result * np.nan, dims)
    # Small matrices go several at a time, and long records in pieces, to stay in the cache.
    stacked = np.reshape(values, (-1, *values.shape[-2:]))
    matrices = result.reshape(-1, *result.shape[-2:])
    size = max(_CACHED_VALUES // stacked[0].size, 1)
    for first in range(0, len(stacked), size):
        sums: np.ndarray = np.zeros((5, *matrices[first : first + size].shape))
        for start in range(0, values.shape[-1], _SAMPLES_AT_ONCE):
            sums += _pair_sums(stacked[first : first + size, :, start : start + _SAMPLES_AT_ONCE])
        matrices[first : first + size] = _index(*sums, debiased=debiased)
    return layout.reduced(result, dims)


def _coefficients(
    given: Mapping[str, Signal], band: Band, rate: float | None, axis: Axis, time_axis: Axis
) -> dict[str, Signal]:
    """Each argument as complex values, in its own shape."""
    given = {name: from_foreign(value) for name, value in given.items()}
    if len(kinds := {is_complex(value) for value in given.values()}) > 1:
        raise InputError("a and b must both be real signals, or both complex")
    if kinds.pop():
        refuse_band(next(iter(given)), band)
        return given
    if time_axis is None and not any(is_labelled(x) and "time" in x.dims for x in given.values()):
        if isinstance(axis, str):
            raise InputError("there is no dimension 'time'; name the one to filter with time_axis=")
        if take(given, axis)[1].position != -1:
            raise InputError(
                f"which axis is time? Pass time_axis={axis} to average over time, or "
                "time_axis=-1 to average over the trials of (trial, ..., time)"
            )
        time_axis = axis
    signals, layout = take(given, time_axis)
    rate = checked_rate(layout, signals[0].shape[-1], band, rate)
    filtered = (layout.restored(analytic(each, band, rate)) for each in signals)
    return dict(zip(given, filtered, strict=True))


def _index(
    total: NumericArray,
    size: NumericArray,
    squares: NumericArray,
    amplitude: NumericArray,
    count: NumericArray,
    *,
    debiased: bool,
) -> NumericArray:
    """From the sums of s, |s|, s² and |a| |b|, and the number of samples."""
    xp = namespace(total)
    # A filter magnifies rounding, which must not pass for a lag between two copies of a signal.
    rounding = xp.finfo(size.dtype).eps ** 0.5
    top, bottom = (total**2 - squares, size**2 - squares) if debiased else (abs(total), size)
    has_lag = size > rounding * amplitude
    if debiased:
        has_lag &= bottom > rounding * size**2
    index = xp.where(has_lag, xp.clip(quotient(top, bottom, has_lag), -1, 1), 0)
    return quotient(index, 1, (count > 1) & (amplitude > 0))


def _pair_sums(values: Complex[NumericArray, "*batch channel time"]) -> list[NumericArray]:
    """The arguments of `_index` for all pairs."""
    xp = namespace(values)
    known = xp.isfinite(values)
    values = xp.where(known, values, 0)
    real, imaginary = xp.array(xp.real(values)), xp.array(xp.imag(values))
    lengths, weights = xp.sqrt(real**2 + imaginary**2), known.astype(real.dtype)
    products = [lengths @ lengths.mT, weights @ weights.mT]
    if xp is np:
        return [*_lag_sums(np.asarray(real), np.asarray(imaginary)), *products]
    lags = imaginary[..., None, :] * real[..., None, :, :]
    lags = lags - lags.swapaxes(-2, -3)
    return [lags.sum(-1), abs(lags).sum(-1), (lags**2).sum(-1), *products]


def _lag_sums(
    real: Float[np.ndarray, "batch channel time"],
    imaginary: Float[np.ndarray, "batch channel time"],
) -> list[Float[np.ndarray, "batch channel channel"]]:
    batch, channels, count = real.shape
    sums, ones = np.zeros((3, batch, channels, channels)), np.ones(count)
    rows = max(_CACHED_VALUES // (batch * count), 1)
    for first in range(0, channels, rows):
        for one in range(first + 1, channels):
            some = slice(first, min(first + rows, one))
            lags = imaginary[:, one, None] * real[:, some]
            lags -= real[:, one, None] * imaginary[:, some]
            sums[0, :, one, some], sums[2, :, one, some] = lags @ ones, np.vecdot(lags, lags)
            sums[1, :, one, some] = np.abs(lags, out=lags) @ ones
    return [sums[0] - sums[0].mT, *(sums[1:] + sums[1:].mT)]
