"""Spectra of spike trains, by circular statistics and by the DFT (Takeshita 2010, chapter 2)."""

import math
from typing import Any, Generic, NamedTuple, SupportsFloat

import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from ...core.arguments import positive
from ...core.errors import InputError
from ...core.types import NumericArray
from ..arrays import Layout, as_real, namespace, on_host
from ..circular import mean_length, resultant, unit_vectors
from ..foreign import in_hertz
from ..kinds import Kind, TrainsOf
from ..trains import observed_span, present, rows_of, take_trains, time_slack
from .bins import Bins

_MAX_SPECTRUM_VALUES = 200_000_000
_BLOCK = 2**17


def spike_spectrum(
    spikes: TrainsOf[Kind],
    frequencies: ArrayLike,
    *,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
) -> Kind:
    r"""The power spectrum of each train, without binning.

    $$S(f) = \frac{\left| \sum_k e^{2 \pi i f t_k} \right|^2}{t_\mathrm{end} - t_\mathrm{start}}$$

    This is a two-sided density with the mean left in: a Poisson train gives its rate at every
    nonzero multiple of 1 / (t_end - t_start), and an empty train gives 0. Average it over trials
    or segments to reduce its scatter.

    Args:
        spikes: Spike times, or a batch of trains.
        frequencies: One, or a list that becomes a last axis; in cycles per unit of time.
        t_start: When the recording began; by default 0, with a warning if the spikes belie that.
        t_end: When it ended. Only spikes in [t_start, t_end) count.
            Simulated and Neo's trains know both.

    Examples:
        >>> regular = np.arange(10) / 10
        >>> measures.spike_spectrum(regular, [5, 10], t_end=1).round(6).tolist()
        [0.0, 100.0]
    """
    start, end = observed_span({"spikes": spikes}, t_start, t_end)
    times, layout = take_trains("spikes", spikes)
    xp = namespace(times)
    times = xp.where(Bins.one(start, end).holds(times, "left"), times - start, xp.nan)
    frequencies = _checked_frequencies(frequencies, times)
    total = _resultants(times, frequencies.reshape(-1))
    power = (np.real(total) ** 2 + np.imag(total) ** 2) / (end - start)
    return _by_frequency(layout, power, frequencies)


def vector_strength(spikes: TrainsOf[Kind], frequencies: ArrayLike) -> Kind:
    r"""How well each train's spikes lock to a frequency: 1 if they all fall at one phase.

    $$\left| \frac1N \sum_k e^{2 \pi i f t_k} \right|$$

    Fewer than two spikes give NaN. Chance alone gives about $0.9 / \sqrt N$; see `rayleigh_test`.

    Args:
        spikes: Spike times, or a batch of trains.
        frequencies: One, or a list that becomes a last axis; in cycles per unit of time.

    Examples:
        >>> measures.vector_strength([0, 0.1, 0.2, 0.3], [5, 10]).round(3).tolist()
        [0.0, 1.0]
    """
    times, layout = take_trains("spikes", spikes)
    frequencies = _checked_frequencies(frequencies, times)
    total = _resultants(times - times[..., :1], frequencies.reshape(-1))
    count = (~namespace(times).isnan(times)).sum(-1, keepdims=True)
    return _by_frequency(layout, mean_length(total, count), frequencies)


def _checked_frequencies(frequencies: ArrayLike, times: NumericArray) -> NumericArray:
    frequencies = as_real("frequencies", in_hertz(frequencies))
    if frequencies.ndim > 1 or (
        namespace(frequencies) is np and not np.isfinite(frequencies).all()
    ):
        raise InputError("frequencies must be one finite number, or one list of them")
    _check_size(times, frequencies.size)
    return frequencies


def _check_size(times: NumericArray, count: float) -> None:
    if (size := math.prod(times.shape[:-1]) * count) > _MAX_SPECTRUM_VALUES:
        raise InputError(
            f"the spectra would hold {size:.3g} values, and the limit is {_MAX_SPECTRUM_VALUES:,}; "
            f"check the unit of time, or take fewer trains or frequencies at a time"
        )


def _by_frequency(layout: Layout, values: NumericArray, frequencies: NumericArray) -> Any:
    if frequencies.ndim == 0:
        return layout.reduced(values[..., 0])
    return layout.reduced(values, {"frequency": frequencies})


def _resultants(
    times: Float[NumericArray, "*trains spike"], frequencies: Float[NumericArray, " frequency"]
) -> Complex[NumericArray, "*trains frequency"]:
    """The sum of exp(2 pi i f t) over each train, with the frequencies last."""
    xp = namespace(times, frequencies)
    if xp is not np:
        known = ~xp.isnan(times)[..., None, :]
        angles = 2 * np.pi * frequencies[:, None] * xp.nan_to_num(times)[..., None, :]
        return resultant(xp.where(known, angles, xp.nan))[0]
    coarse, fine = _split(np.asarray(frequencies))
    total = np.zeros((math.prod(times.shape[:-1]), len(coarse), len(fine)), complex)
    block = max(_BLOCK // max(len(coarse), 1), 1)
    for target, row in zip(total, map(present, rows_of(np.asarray(times))), strict=True):
        for first in range(0, len(row), block):
            some = row[first : first + block]
            target += _waves(coarse, some) @ _waves(fine, some).T
    return total.reshape(*times.shape[:-1], len(coarse) * len(fine))[..., : len(frequencies)]


def _split(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two short lists whose sums are the frequencies, if these are evenly spaced.

    exp(i (f + g) t) is a product, so the sum over spikes becomes a matrix product and only the
    square root of the number of exponentials is needed.
    """
    if len(frequencies) > 8:
        even, spacing = np.linspace(frequencies[0], frequencies[-1], len(frequencies), retstep=True)
        if np.abs(even - frequencies).max() <= time_slack(frequencies):
            stride = math.isqrt(len(frequencies))
            return frequencies[::stride], np.arange(stride) * spacing
    return frequencies, np.zeros(1)


def _waves(frequencies: np.ndarray, times: np.ndarray) -> np.ndarray:
    cycles = np.outer(frequencies, times)
    cosine, sine, _ = unit_vectors(2 * np.pi * (cycles - np.round(cycles)))
    return cosine + 1j * sine


class Spectrum(NamedTuple, Generic[Kind]):
    """Power by frequency.

    Attributes:
        frequencies: From 0 to half the rate, in steps of 1 / (t_end - t_start).
        power: With the frequencies on the last axis.
    """

    frequencies: Float[np.ndarray, " frequency"]
    power: Kind


def binned_spike_spectrum(
    spikes: TrainsOf[Kind],
    *,
    rate: float,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
) -> Spectrum[Kind]:
    """The spectrum by the DFT, after moving each spike to the nearest of `rate` samples a unit.

    It equals `spike_spectrum` only for spikes that already lie on the samples. One halfway between
    two goes to the later. The span must hold a whole number of samples.

    Args:
        spikes: Spike times, or a batch of trains.
        rate: Samples per unit of time.
        t_start: When the recording began; by default 0, with a warning if the spikes belie that.
        t_end: When it ended. Only spikes in [t_start, t_end) count.
            Simulated and Neo's trains know both.

    Examples:
        >>> spectrum = measures.binned_spike_spectrum([0.0, 0.5], rate=4, t_end=1)
        >>> spectrum.frequencies.tolist(), spectrum.power.round(6).tolist()
        ([0.0, 1.0, 2.0], [4.0, 0.0, 4.0])
    """
    start, end = observed_span({"spikes": spikes}, t_start, t_end)
    times, layout = take_trains("spikes", spikes)
    exact = (end - start) * positive("rate", rate)
    _check_size(times, exact)
    if (samples := round(exact)) < 2 or abs(exact - samples) > 1e-4:
        raise InputError(f"the span must hold a whole number of samples, 2 or more; got {exact:g}")
    around = Bins(start - 0.5 / rate, end + 0.5 / rate, 1 / rate, samples + 1)

    def power(padded: np.ndarray) -> np.ndarray:
        result = np.empty((*padded.shape[:-1], samples // 2 + 1))
        for target, row in zip(rows_of(result), rows_of(padded), strict=True):
            nearest = around.place(row[Bins.one(start, end).holds(row, "left")], "left")
            counts = np.bincount(np.asarray(nearest, int) % samples, minlength=samples)
            target[:] = np.abs(np.fft.rfft(counts)) ** 2 / (end - start)
        return result

    frequencies = np.fft.rfftfreq(samples, 1 / rate)
    values = on_host(power, (*times.shape[:-1], len(frequencies)), times)
    return Spectrum(frequencies, _by_frequency(layout, values, frequencies))
