"""Noticing mains hum that a band's filter lets through. All channels share it, so it locks them."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import JaxneuroWarning

if TYPE_CHECKING:
    from xarray import DataArray

_MAINS, _HARMONICS = (50, 60), (1, 2, 3, 4, 5)
_SEGMENT, _LOOKED_AT = 2.0, 60.0  # Seconds.
_MOST_ROWS = 128
_LINE_BINS, _FLANK_BINS = 2, 8


def warn_of_hum(signals: "DataArray", band: tuple[float, float] | None) -> None:
    """If its share of the band's power is at least half of the locking that chance gives."""
    from scipy.signal import welch

    from ...measures.edges import DEFAULT_ORDER, BandPass

    rate, count = signals.attrs["rate"], signals.sizes["time"]
    rows = signals.values.reshape(-1, count)[:_MOST_ROWS, : int(_LOOKED_AT * rate) + 1]
    length = min(rows.shape[1], int(_SEGMENT * rate))
    if rate <= 2 * min(_MAINS):
        return
    frequencies, power = welch(rows, rate, nperseg=length)
    low, high = band or (0, rate / 2)
    passed = BandPass(low / rate, high / rate, DEFAULT_ORDER)
    gain = passed.gain(frequencies / rate) ** 2 if band else np.ones(len(frequencies))
    power = (power / np.maximum(power @ gain, 1e-300)[:, None]).mean(axis=0)
    scatter = 1 / np.sqrt(rows.size / length)
    chance = 1 / np.sqrt((high - low) * signals.size / signals.sizes["channel"] / rate)
    for line in np.outer(_HARMONICS, _MAINS).ravel().tolist():
        apart = np.abs(frequencies - line) / frequencies[1]
        own, flanks = apart <= _LINE_BINS, (apart > _LINE_BINS) & (apart <= _FLANK_BINS)
        if line >= rate / 2 or not flanks.any():
            continue
        floor = max(np.median(power[flanks & side]) for side in _sides(frequencies, line, flanks))
        share = (power[own] - floor) @ gain[own]
        if power[apart.argmin()] > floor * (2 + 8 * scatter) and share > chance / 2:
            warnings.warn(
                f"a line at {line} Hz makes up {share:.1%} of the power that is analysed. If it is "
                "mains hum, it looks like locking; remove it first, or take a --band further away",
                JaxneuroWarning,
                stacklevel=2,
            )
            return


def _sides(frequencies: np.ndarray, line: float, flanks: np.ndarray) -> list[np.ndarray]:
    return [side for side in (frequencies < line, frequencies > line) if (side & flanks).any()]
