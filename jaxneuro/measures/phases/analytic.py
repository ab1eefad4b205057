"""Analytic signals, for the measures that take either a recording or complex coefficients."""

import numpy as np
from jaxtyping import Complex, Float

from ...core.errors import InputError
from ...core.types import NumericArray
from ..arrays import Layout, namespace, on_host, sampling_rate
from ..edges import DEFAULT_ORDER, BandPass
from ..filters import checked_band
from ..trains import rows_of
from .extraction import hilbert_phase

Band = tuple[float, float] | None


def refuse_band(name: str, band: Band) -> None:
    if band is not None:
        raise InputError(f"{name} is complex, and so already filtered; leave out band=")


def checked_rate(layout: Layout, count: int, band: Band, rate: float | None) -> float | None:
    """The rate where it matters. Labelled samples must be even, with or without a band."""
    if band is None and layout.coordinate() is None:
        return None
    return sampling_rate(layout, count, rate)


def settled_phase(
    signals: Float[NumericArray, "*batch time"], band: Band, rate: float | None
) -> Float[NumericArray, "*batch time"]:
    """The Hilbert phase, with NaN where the filter rings."""
    return hilbert_phase(signals, band=band, rate=rate, edges="drop", axis=-1)


def analytic(
    signals: Float[NumericArray, "*batch time"], band: Band, rate: float | None
) -> Complex[NumericArray, "*batch time"]:
    """With the angle, and the gaps, of `settled_phase`."""
    phases = settled_phase(signals, band, rate)
    return envelope(signals, band, rate) * namespace(phases).exp(1j * phases)


def envelope(
    signals: Float[NumericArray, "*batch time"], band: Band, rate: float | None
) -> Float[NumericArray, "*batch time"]:
    """The length of the analytic signal. Its ends are poor where the filter rings."""
    from scipy import fft

    count = length = signals.shape[-1]
    padding, gain = 0, np.ones(count // 2 + 1)
    if band is not None and rate is not None:
        low, high = checked_band(band, rate)
        passed = BandPass(low / rate, high / rate, DEFAULT_ORDER)
        padding = min(2 * passed.ringing(), count - 1)
        length = fft.next_fast_len(count + 2 * padding, real=True) or count
        gain = passed.gain(np.fft.rfftfreq(length))
    fade = np.cos(np.linspace(0, np.pi / 2, padding)) ** 2
    taper = np.concatenate([fade[::-1], np.ones(count), fade])

    def lengths(values: np.ndarray) -> np.ndarray:
        result = np.full(values.shape, np.nan)
        for target, row in zip(rows_of(result), rows_of(values), strict=True):
            if np.isfinite(row).all():
                padded = np.pad(row - row.mean(), padding, "reflect") * taper
                spectrum = np.asarray(fft.rfft(padded, length)) * gain
                parts = np.asarray(fft.irfft(np.stack([spectrum, -1j * spectrum]), length))
                target[:] = np.sqrt((parts[:, padding : padding + count] ** 2).sum(0))
        return result

    return on_host(lengths, signals.shape, signals)
