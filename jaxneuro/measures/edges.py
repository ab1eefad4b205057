"""A band-pass whose ends do not ring with what lies outside its band.

To a filter, the end of a record is a step. It rings with any hum or drift there, in the same phase
on every channel that shares them. So each signal is first continued by linear prediction.
"""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Float

DEFAULT_ORDER = 4
# The share of the impulse response's energy that may fall beyond an end of the record.
_RINGING, _NEGLIGIBLE = 1e-3, 1e-7
_LAGS, _LAGS_PER_CYCLE, _FITTED_SPANS = 24, 8, 12
_MIN_WIDTHS = 1.5  # The record's length times the band's width.
_MAX_PADDING = 4  # Records, at each end.
_MAX_GROWTH = 2.0  # The logarithm of the factor by which a mode may grow in the padding.


@dataclasses.dataclass(frozen=True)
class BandPass:
    """A Butterworth band-pass run forwards and backwards. Its edges are in cycles per sample."""

    low: float
    high: float
    order: int

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        low, high, warped = (np.tan(np.pi * f) for f in (self.low, self.high, frequencies))
        with np.errstate(divide="ignore", over="ignore"):
            detuning = (warped**2 - low * high) / (warped * (high - low))
            return 1 / (1 + (detuning**2) ** self.order)

    def ringing(self, share: float = _RINGING) -> int:
        """The samples after which `share` of the energy of the response to an impulse is left."""
        return _ringing(self, share)

    def dropped(self, count: int) -> int:
        """How many of `count` samples to drop at each end.

        Half of the record always stays, and enough to hold two independent values of the phase.
        """
        spare = (count - round(2 / (self.high - self.low))) // 2
        return max(min(self.ringing(), count // 4, spare), 0)

    def resolved_by(self, count: int) -> bool:
        """Whether the record is long enough for any signal's phase to wander in this band."""
        return (self.high - self.low) * count >= _MIN_WIDTHS * (1 - 1e-9)

    def shortfall(self, count: int, rate: float, dropping: bool) -> str:
        """What a record that is too short for the band cannot give, or nothing."""
        band = f"the band {self.low * rate:g} to {self.high * rate:g}"
        if not self.resolved_by(count):
            return (
                f"in a record of {count / rate:g}, {band} turns any signal into a steady tone, so "
                f"locking across time is high by chance and cannot be tested; widen the band, or "
                f"take a record of at least {_MIN_WIDTHS / (self.high - self.low) / rate:.3g}"
            )
        if dropping and self.dropped(count) < self.ringing():
            return (
                f"{band} rings for {self.ringing() / rate:.3g} at each end of a record of "
                f"{count / rate:g}, and only {self.dropped(count) / rate:.3g} can be dropped; "
                f"widen the band, or take a longer record"
            )
        return ""

    def angle(self, signals: Float[np.ndarray, "row time"]) -> Float[np.ndarray, "row time"]:
        """The angle of the filtered analytic signal."""
        from scipy import fft

        count = signals.shape[-1]
        padding = min(self.ringing(_NEGLIGIBLE), _MAX_PADDING * count)
        spacing = max(min(int(1 / (_LAGS_PER_CYCLE * self.high)), count // (4 * _LAGS)), 1)
        signals = _without_trend(signals)
        fade = np.cos(np.linspace(0, np.pi / 2, padding)) ** 2
        fitted = _FITTED_SPANS * _LAGS * spacing
        ends = np.stack([signals[:, :fitted][:, ::-1], signals[:, -fitted:]])
        # The fit is the same backwards, so one serves both ends of a short record.
        smooth = _smoothed(ends[:1] if count <= fitted else ends, spacing)
        weights = _predictor(smooth, spacing, -(-padding // spacing))
        before, after = _predicted(ends, weights, spacing, padding) * fade
        length = fft.next_fast_len(count + 2 * padding, real=True) or count + 2 * padding
        padded = np.concatenate([before[:, ::-1], signals, after], axis=-1)
        spectrum = np.asarray(fft.rfft(padded, length)) * self.gain(np.fft.rfftfreq(length))
        real, imaginary = (
            np.asarray(fft.irfft(part, length))[:, padding : padding + count]
            for part in (spectrum, -1j * spectrum)
        )
        return np.arctan2(imaginary, real)


@functools.lru_cache(maxsize=64)
def _ringing(band: BandPass, share: float) -> int:
    # The envelope of the response needs only the frequencies near the band, however narrow it is.
    width = band.high - band.low
    start, stop = max(band.low - 8 * width, 0), min(band.high + 8 * width, 0.5)
    slowest = min(width, band.low, 0.5 - band.high)
    points = min(2 ** math.ceil(math.log2(32 * band.order * (stop - start) / slowest)), 2**20)
    gain = band.gain(np.linspace(start, stop, points, endpoint=False))
    energy = np.abs(np.fft.rfft(gain, 4 * points)) ** 2
    left = np.cumsum(energy[::-1])[::-1] / (2 * energy.sum())
    return math.ceil(np.count_nonzero(left > share) / (4 * (stop - start)))


def _without_trend(signals: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, signals.shape[-1])
    signals = signals - signals.mean(-1, keepdims=True)
    signals /= np.abs(signals).max(-1, keepdims=True)
    return signals - np.outer(signals @ ramp / (ramp @ ramp), ramp)


def _smoothed(signals: np.ndarray, spacing: int) -> np.ndarray:
    """Without the fast noise, which would make the fit shrink hum and drift towards zero."""
    from scipy.signal import fftconvolve

    # An exponential has no frequency at which it would hide the hum.
    kernel = np.exp(-np.arange(4 * spacing - 3) / spacing)
    return fftconvolve(signals, kernel[None, None], "valid", axes=-1)


def _predictor(signals: np.ndarray, spacing: int, steps: int) -> Float[np.ndarray, "*batch lag"]:
    """The weights that predict a sample from those 1, 2, ... times `spacing` before it.

    They are fitted by least squares, forwards and backwards. Burg's fit would bend a drift.
    """
    lags = min(_LAGS, signals.shape[-1] // (4 * spacing))
    spans = np.lib.stride_tricks.sliding_window_view(signals, lags * spacing + 1, axis=-1)
    spans = np.ascontiguousarray(spans[..., :: max(spacing // 2, 1), ::spacing])
    products = spans.mT @ spans
    products = products + products[..., ::-1, ::-1]
    # Without a floor, the rounding errors of a noiseless signal would be fitted too.
    floor = 1e-12 * np.trace(products, axis1=-2, axis2=-1) + 1e-30
    products += floor[..., None, None] * np.eye(lags + 1)
    weights = np.linalg.solve(products[..., 1:, 1:], products[..., 1:, :1])[..., 0]
    return _stable(weights, np.exp(_MAX_GROWTH / steps))


def _stable(weights: np.ndarray, limit: float) -> np.ndarray:
    """With no mode that grows by more than the factor `limit` in a step."""
    lags = weights.shape[-1]
    # The Schur-Cohn recursion finds the few that have one, far faster than their roots would.
    rest, growing = -weights / limit ** np.arange(1, lags + 1), np.zeros(weights.shape[:-1], bool)
    for _ in range(lags):
        growing |= np.abs(rest[..., -1]) >= 1
        last, rest = np.where(growing[..., None], 0, rest[..., -1:]), rest[..., :-1]
        rest = (rest - last * rest[..., ::-1]) / (1 - last**2)
    for index in map(tuple, np.argwhere(growing)):
        roots = np.roots(np.append(1, -weights[index]))
        roots = roots / np.where(np.abs(roots) > limit, np.abs(roots), 1)
        weights[index] = -np.real(np.poly(roots))[1:]
    return weights


def _predicted(signals: np.ndarray, weights: np.ndarray, spacing: int, count: int) -> np.ndarray:
    """The `count` samples that follow each signal."""
    *batch, lags = *signals.shape[:-1], weights.shape[-1]
    steps = -(-count // spacing)
    series = np.empty((*batch, lags + steps, spacing))
    series[..., :lags, :] = signals[..., -lags * spacing :].reshape(*batch, lags, spacing)
    oldest_first = np.ascontiguousarray(weights[..., None, ::-1])
    for step in range(steps):
        series[..., lags + step, :] = (oldest_first @ series[..., step : step + lags, :])[..., 0, :]
    return series[..., lags:, :].reshape(*batch, -1)[..., :count]
