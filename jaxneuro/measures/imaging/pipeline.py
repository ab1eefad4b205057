"""Synchrony and seizure area in voltage-sensitive dye imaging (Takeshita 2010, chapter 3)."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arguments import finite_number, positive, two, whole_number
from ...core.errors import InputError, JaxneuroWarning
from ..arrays import as_real, as_times
from ..circular import mean_length, unit_vectors
from ..filters import butterworth, check_length, checked_band
from ..phases.extraction import analytic_angle
from ..phases.locking import window_starts, window_sums
from ..trains import time_slack
from .cleaning import FILTER_ORDER, Cleaner
from .pieces import PIECE_BYTES, Frames, Piece, map_pixels

if TYPE_CHECKING:
    import xarray

_MAX_MAP_VALUES = 1_000_000_000
_PEAKS = 5
_DEFAULT_PHASE_MAPS = 8


def imaging_synchrony(
    movie: Frames | ArrayLike,
    *,
    reference: tuple[int, int],
    rate: float | None = None,
    baseline: tuple[float, float] | None = None,
    triggers: Sequence[ArrayLike] = (),
    band: tuple[float, float] = (1.0, 10.0),
    window: int = 1000,
    step: int = 100,
    threshold: float = 1.5,
    phase_times: ArrayLike | None = None,
    degree: int = 10,
    high_pass: float | None = 0.2,
    smooth: int = 3,
    piece_bytes: float = PIECE_BYTES,
    progress: bool = True,
) -> "xarray.Dataset":
    """Clean a movie as `clean_movie` does, then map its synchrony and its seizure area.

    The defaults are Takeshita's.

    Args:
        movie: Shape (frames, rows, columns), in memory or on disk.
        reference: The (row, column) against which every pixel's locking is measured, from 0.
        rate: Frames per second. A DataArray with a time coordinate needs none.
        baseline: (start, end), in seconds, of a stretch before the event. Without it there is no
            seizure area.
        triggers: A list of times in seconds for each artefact, `[heartbeats, breaths]`.
        band: In Hz, for the phases and for the spectral peaks.
        window: The sliding window's length, in frames.
        step: Frames from one window to the next.
        threshold: A pixel is seizing in a window if the sum of its five highest spectral peaks in
            the band exceeds this multiple of that sum's maximum in the baseline.
        phase_times: When to map the phase, in seconds; by default at eight even times.
        degree: The degree of the polynomial drift that is subtracted from each pixel.
        high_pass: The edge of the filter against slow waves, in Hz, or None.
        smooth: Each pixel becomes the mean of a square with this side; 1 for none.
        piece_bytes: How much of the movie to hold at once.
        progress: Show a progress bar.

    Returns:
        `locking` (window, row, column), which is unsquared; `mean_locking` (window), over all but
        the reference; `R_1` (time); `phase` (phase_time, row, column); and the reference's
        `raw` and `cleaned` signals. With a baseline also `seizing` (window, row, column),
        `seizure_area` (window) in pixels, and `peak_before` and `peak_after`, the highest
        `mean_locking` of the windows inside the baseline and of those after it. The coordinate
        `window` is each one's middle, in seconds.

    Examples:
        >>> made = measures.synthetic_movie(shape=(1800, 8, 8))
        >>> maps = measures.imaging_synchrony(
        ...     made.movie, rate=made.rate, reference=made.focus, window=300, baseline=(0, 7),
        ...     triggers=[made.heartbeats, made.breaths],
        ... )
        >>> maps.locking.shape, bool(maps.peak_after > maps.peak_before)
        ((16, 8, 8), True)
    """
    import xarray

    cleaner = Cleaner(movie, rate, triggers, degree, high_pass, smooth)
    analysis = _Analysis(cleaner, reference, baseline, band, window, step, threshold, phase_times)
    times, starts, field = cleaner.times, analysis.starts, tuple(cleaner.movie.shape[1:])
    locking = np.full((len(starts), *field), np.nan, np.float32)
    seizing = np.zeros(locking.shape, bool)
    phase = np.full((len(analysis.mapped), *field), np.nan, np.float32)
    total, live, summed = np.zeros(len(times), complex), 0, np.zeros(len(starts))
    size = positive("piece_bytes", piece_bytes)
    for row, columns, found in map_pixels(cleaner.movie, analysis, cleaner.margin, size, progress):
        locking[:, row, columns], phase[:, row, columns] = found.locking.T, found.phase.T
        seizing[:, row, columns] = found.seizing.T
        total, live = total + found.resultant, live + len(columns)
        summed += found.locking.sum(0)
    if dead := field[0] * field[1] - live:
        first = tuple(np.argwhere(np.isnan(locking[0]))[0].tolist())
        message = f"{dead} pixels, the first at {first}, are flat or have gaps, and are left out"
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    mean_locking = (summed - 1) / (live - 1) if live > 1 else np.full(len(starts), np.nan)
    maps = ("window", "row", "column")
    variables = {
        "locking": (maps, locking),
        "mean_locking": ("window", mean_locking),
        "R_1": ("time", mean_length(total, live)),
        "phase": (("phase_time", "row", "column"), phase, {"units": "rad"}),
        "raw": ("time", analysis.raw),
        "cleaned": ("time", analysis.cleaned),
    }
    attrs = {"rate": cleaner.rate, "reference": list(analysis.reference), "band": [*analysis.band]}
    attrs |= {"window": window, "step": step, "degree": degree, "high_pass": high_pass or 0.0}
    attrs |= {"smooth": smooth, "artefacts_removed": len(triggers)}
    if baseline is not None:
        attrs |= {"baseline": [float(time) for time in baseline], "threshold": threshold}
        after = mean_locking[analysis.after]
        variables |= {
            "seizing": (maps, seizing),
            "seizure_area": ("window", seizing.sum((1, 2)), {"units": "pixels"}),
            "peak_before": mean_locking[analysis.before].max(),
            "peak_after": after.max() if after.size else np.nan,
        }
    middles = (times[starts] + times[starts + window - 1]) / 2
    clocks = {"window": middles, "time": times, "phase_time": times[analysis.mapped]}
    coords = {name: (name, values, {"units": "s"}) for name, values in clocks.items()}
    pixels = {"row": np.arange(field[0]), "column": np.arange(field[1])}
    return xarray.Dataset(variables, coords | pixels, attrs)


class _Found(NamedTuple):
    locking: np.ndarray
    seizing: np.ndarray
    phase: np.ndarray
    resultant: np.ndarray


class _Analysis:
    """The checked settings and the reference's phase. Calling it analyses a block of pixels."""

    def __init__(
        self,
        cleaner: Cleaner,
        reference: tuple[int, int],
        baseline: tuple[float, float] | None,
        band: tuple[float, float],
        window: int,
        step: int,
        threshold: float,
        phase_times: ArrayLike | None,
    ) -> None:
        frames, height, width = cleaner.movie.shape
        self.cleaner, self.window, self.step = cleaner, window, whole_number("step", step)
        self.threshold = positive("threshold", threshold)
        self.band = checked_band(band, cleaner.rate)
        self.sections = butterworth(self.band, cleaner.rate, FILTER_ORDER)
        check_length(self.sections, frames)
        self.starts = window_starts(frames, window, step)
        self.mapped = _frames_at(cleaner.times, phase_times)
        if (size := (len(self.starts) + len(self.mapped)) * height * width) > _MAX_MAP_VALUES:
            raise InputError(
                f"the maps would hold {size:,} values, and the limit is {_MAX_MAP_VALUES:,}; "
                f"take a longer step or fewer phase_times"
            )
        self.before, self.after = self._split_windows(baseline)
        frequencies = np.fft.rfftfreq(window, 1 / cleaner.rate)[:-1]
        self.bins = np.flatnonzero((frequencies >= self.band[0]) & (frequencies <= self.band[1]))
        if not self.bins.size:
            raise InputError(f"a window of {window} frames is too short to resolve the band")
        pair = two("reference", reference, "(row, column)")
        row, column = self.reference = tuple(whole_number("reference", x, least=0) for x in pair)
        if row >= height or column >= width:
            raise InputError(
                f"the reference {self.reference} is outside the movie's {height} rows and "
                f"{width} columns, which count from 0"
            )
        here = range(column, column + 1)
        piece = Piece.read(cleaner.movie, range(row, row + 1), here, cleaner.margin)
        signal, live = piece.signals(row, here)
        if not live.all():
            raise InputError(f"the reference pixel {self.reference} is flat or has a gap")
        self.raw = piece.values[row - piece.top, column - piece.left].astype(float)
        self.cleaned = cleaner.clean(signal)[0]
        self.reference_phase = analytic_angle(self.cleaned, self.sections)

    def _split_windows(self, baseline: tuple[float, float] | None) -> tuple[np.ndarray, np.ndarray]:
        """Which windows lie inside the baseline, and which after it."""
        if baseline is None:
            return np.zeros(0, bool), np.zeros(0, bool)
        start, end = (
            finite_number("baseline", x) for x in two("baseline", baseline, "(start, end)")
        )
        times, slack = self.cleaner.times, time_slack(self.cleaner.times)
        first, last = times[self.starts] + slack, times[self.starts + self.window - 1] - slack
        if not (inside := (first >= start) & (last <= end)).any():
            raise InputError(
                f"the baseline, {start:g} to {end:g} s, holds no whole window of "
                f"{self.window / self.cleaner.rate:g} s in a movie that runs from {times[0]:g} to "
                f"{times[-1]:g} s; lengthen it or shorten the window"
            )
        return inside, first >= end

    def __call__(self, signals: np.ndarray) -> _Found:
        cleaned = self.cleaner.clean(signals)
        phase = analytic_angle(cleaned, self.sections)
        cosine, sine, _ = unit_vectors(phase - self.reference_phase)
        real, imaginary = (window_sums(x, self.starts, self.window) for x in (cosine, sine))
        locking = mean_length(real + 1j * imaginary, self.window)
        seizing = np.zeros(locking.shape, bool)
        if self.before.any():
            strength = self._summed_peaks(cleaned)
            seizing = strength > self.threshold * strength[:, self.before].max(-1, keepdims=True)
        # Turning every phase by the reference's leaves the length of their sum, R_1, as it is.
        return _Found(locking, seizing, phase[:, self.mapped], cosine.sum(0) + 1j * sine.sum(0))

    def _summed_peaks(self, signals: np.ndarray) -> np.ndarray:
        """The sum of the highest local maxima of each window's periodogram, within the band."""
        from scipy.fft import rfft

        sums = []
        for signal in signals:
            windows = np.lib.stride_tricks.sliding_window_view(signal, self.window)[:: self.step]
            spectra = np.asarray(rfft(windows))[:, self.bins[0] - 1 : self.bins[-1] + 2]
            power = np.real(spectra) ** 2 + np.imag(spectra) ** 2
            middle = power[:, 1:-1]
            peaks = middle * ((middle > power[:, :-2]) & (middle >= power[:, 2:]))
            sums.append(np.sort(peaks)[:, -_PEAKS:].sum(-1))
        return np.array(sums)


def _frames_at(times: np.ndarray, wanted: ArrayLike | None) -> np.ndarray:
    if wanted is None:
        frames = (np.arange(_DEFAULT_PHASE_MAPS) + 0.5) * len(times) / _DEFAULT_PHASE_MAPS
        return frames.astype(int)
    wanted = as_times("phase_times", np.atleast_1d(wanted))
    frames = np.round((wanted - times[0]) / np.diff(times).mean())
    if (outside := wanted[(frames < 0) | (frames >= len(times))]).size:
        raise InputError(
            f"the phase time {outside[0]:g} is outside the movie, {times[0]:g} to {times[-1]:g} s"
        )
    return frames.astype(int)


class PairedTest(NamedTuple):
    """A two-sided paired t-test.

    Attributes:
        difference: The mean of after - before.
        t: Student's statistic.
        p_value: NaN for fewer than two events, or if all differences are equal.
        events: How many pairs had both values.
    """

    difference: float
    t: float
    p_value: float
    events: int


def paired_test(before: ArrayLike, after: ArrayLike) -> PairedTest:
    r"""Compare one value before each event with one after, such as `peak_before` and `peak_after`.

    $$t = \frac{\bar d}{s_d / \sqrt n}, \quad d = \mathrm{after} - \mathrm{before}$$

    A maximum over more windows is larger by chance alone, so compare stretches of like length.

    Args:
        before: One value for each event.
        after: The same events' later values. A pair with a NaN is left out.

    Examples:
        >>> test = measures.paired_test([1, 1, 1], [2, 3, 4])
        >>> print(f"{test.difference:.1f} {test.t:.3f} {test.p_value:.3f}")
        2.0 3.464 0.074
    """
    from scipy.stats import ttest_1samp

    before, after = as_real("before", before), as_real("after", after)
    if before.ndim != 1 or before.shape != after.shape:
        raise InputError(
            f"before and after must be lists of one length; got {before.shape} and {after.shape}"
        )
    changes = (after - before)[np.isfinite(before) & np.isfinite(after)]
    mean = float(changes.mean()) if changes.size else np.nan
    if changes.size < 2 or np.ptp(changes) <= time_slack(np.append(before, after)):
        cause = (
            "fewer than two events have both values"
            if changes.size < 2
            else "all changes are equal"
        )
        warnings.warn(f"the p-value is NaN: {cause}", JaxneuroWarning, stacklevel=2)
        return PairedTest(mean, np.nan, np.nan, changes.size)
    t, p_value = np.asarray(ttest_1samp(changes, 0))
    return PairedTest(mean, float(t), float(p_value), changes.size)
