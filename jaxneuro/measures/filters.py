"""Zero-phase Butterworth filters."""

from collections.abc import Sequence

import numpy as np

from ..core.arguments import finite_number, two, whole_number
from ..core.errors import InputError


def checked_band(band: Sequence[float], rate: float) -> tuple[float, float]:
    low, high = (finite_number("band", edge) for edge in two("band", band, "(low, high)"))
    if not 0 < low < high:
        raise InputError(f"the band needs 0 < low < high; got {low:g} to {high:g}")
    if high >= rate / 2 * (1 - 1e-9):
        raise InputError(
            f"the band {low:g} to {high:g} reaches the Nyquist frequency, {rate / 2:g} at a rate "
            f"of {rate:g}; lower the band, and give it in cycles per unit of the signal's time"
        )
    return low, high


def butterworth(edges: float | tuple[float, float], rate: float, order: int) -> np.ndarray:
    """A band-pass between two edges, or a high-pass above one, as second-order sections."""
    from scipy.signal import butter

    kind = "bandpass" if isinstance(edges, tuple) else "highpass"
    return np.asarray(butter(whole_number("order", order), edges, kind, fs=rate, output="sos"))


def check_length(sections: np.ndarray, count: int) -> None:
    padding = 3 * (2 * len(sections) + 1)
    if count <= padding:
        raise InputError(
            f"the filter needs more than {padding} samples, but the time axis has {count}"
        )


def zero_phase(sections: np.ndarray, signals: np.ndarray, mirrored: int = 0) -> np.ndarray:
    """Filter forwards and backwards along the last axis.

    SciPy's own padding turns the last sample into a step, which a slow high-pass then rings with.
    `mirrored` pads with that many reflected samples instead.
    """
    from scipy.signal import sosfiltfilt

    if mirrored:
        padding = min(mirrored, signals.shape[-1] - 1)
        return sosfiltfilt(sections, signals, padtype="even", padlen=padding)
    return sosfiltfilt(sections, signals)
