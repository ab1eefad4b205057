"""What one signal's phases say of how long it keeps its phase. That decides which test is valid."""

import functools

import numpy as np
from jaxtyping import Complex, Float

from ..circular import unit_vectors, wrap

PIECES = 20
_MODES, _SLOW_MODES = 64, 3
_MIN_TURNS = 20  # Over fewer cycles, most rhythms look periodic.
_SEAM_STEPS = 8
_STRICT, _SCATTER, _LATE_SCATTER = 1e-3, 0.2, 0.005  # Radians.


class Rhythm:
    """Unit vectors without gaps. What is worked out is kept, for the signal's other pairs."""

    def __init__(self, vectors: Complex[np.ndarray, " time"], removed: float = 0.0) -> None:
        """`removed` is a frequency that has been taken out of them."""
        self.vectors, self.removed = vectors, removed
        self._thinned: dict[int, Rhythm] = {}

    def __len__(self) -> int:
        return len(self.vectors)

    def thinned(self, step: int) -> "Rhythm":
        if step == 1:
            return self
        if step not in self._thinned:
            self._thinned[step] = Rhythm(self.vectors[::step])
        return self._thinned[step]

    @functools.cached_property
    def power(self) -> Float[np.ndarray, " frequency"]:
        """The periodogram, padded so that no lag wraps round. Its mean is 1."""
        from scipy import fft

        spectrum = np.asarray(fft.fft(self.vectors, fft.next_fast_len(2 * len(self))))
        return np.abs(spectrum) ** 2 / len(self)

    @functools.cached_property
    def correlation(self) -> Complex[np.ndarray, " lag"]:
        """The autocorrelation, for lags up to a quarter of the record."""
        lags = np.arange(len(self) // 4 + 1)
        return np.fft.ihfft(self.power)[: len(lags)] / (1 - lags / len(self))

    @functools.cached_property
    def coherence_time(self) -> int:
        """The samples in which the autocorrelation first falls to 1/e, or the whole record."""
        fallen = np.abs(self.correlation) < 1 / np.e
        return int(fallen.argmax()) if fallen.any() else len(self)

    @functools.cached_property
    def frequency(self) -> float:
        """The strongest, in cycles per sample."""
        return (int(self.power.argmax()) / len(self.power) + 0.5) % 1 - 0.5

    @functools.cached_property
    def course(self) -> Float[np.ndarray, " piece"]:
        """The phase in each piece of the record, less a steady rotation at `frequency`."""
        still = self.vectors * rotation(-self.frequency, len(self))
        return np.unwrap(np.angle(piece_sums(still, PIECES)))

    @functools.cached_property
    def wobble(self) -> Float[np.ndarray, " mode"]:
        """The power of the phase about its straight line, at 2, 3, ... half cycles a record."""
        from scipy.fft import dct

        drift = np.polyfit(np.arange(PIECES) / PIECES, self.course, 1)[0] / (2 * np.pi * len(self))
        still = self.vectors * rotation(-self.frequency - drift, len(self))
        sums = piece_sums(still, min(_MODES, len(self)))
        deviations = _without_polynomial(np.imag(sums * np.exp(-1j * np.angle(sums.sum()))), 1)
        return np.asarray(dct(deviations))[2:] ** 2

    @functools.cached_property
    def strictly_periodic(self) -> bool:
        return bool(_without_polynomial(self.course, 1).std() < _STRICT)

    @functools.cached_property
    def seam(self) -> float:
        """The cycles to take out over the record, so that its end joins its start without a jump.

        A jump spreads the spectrum, so the spectrum is made as sparse as can be. The first and
        last samples alone would be too noisy.
        """
        spectrum = np.abs(np.fft.fft(self.vectors, _SEAM_STEPS * len(self)))
        spread = spectrum.reshape(-1, _SEAM_STEPS).sum(0)
        best = int(spread.argmin())
        left, middle, right = spread.take([best - 1, best, best + 1], mode="wrap")
        bend = left + right - 2 * middle
        return (best + (0.5 * (left - right) / bend if bend > 0 else 0)) / _SEAM_STEPS

    @functools.cached_property
    def seamless(self) -> tuple[Complex[np.ndarray, " time"], Complex[np.ndarray, " frequency"]]:
        """The rotation that closes the seam, and the Fourier coefficients after it."""
        closing = rotation(-self.seam / len(self), len(self))
        return closing, np.fft.fft(self.vectors * closing, norm="forward")


class Phasors:
    """One oscillator's phases as unit vectors, which are zero in a gap, and its speed."""

    def __init__(self, angles: Float[np.ndarray, " time"], multiple: int = 1) -> None:
        """`angles` are already `multiple` times the oscillator's phase."""
        cosine, sine, self.known = unit_vectors(angles)
        self.vectors = cosine + 1j * sine
        with np.errstate(invalid="ignore"):
            steps = wrap(np.diff(angles / multiple)) / (2 * np.pi)
        self.cycles_per_sample = abs(np.nansum(steps)) / max(np.isfinite(steps).sum(), 1)
        self.cycles_travelled = np.nansum(np.abs(steps))
        self._rhythms: dict[tuple[int, int], Rhythm] = {}

    def rhythms(self, other: "Phasors") -> tuple[Rhythm, Rhythm]:
        """Both signals, where both are known."""
        both = self.known & other.known
        span = int(both.argmax()), len(both) - int(both[::-1].argmax())
        if both[slice(*span)].all():
            return self._within(span), other._within(span)
        # Closing a gap would make both phases jump by its length, which would look like locking.
        frequency = self._within((0, len(both))).frequency
        still = rotation(-frequency, len(both))
        x, y = (Rhythm((each.vectors * still)[both], frequency) for each in (self, other))
        return x, y

    def _within(self, span: tuple[int, int]) -> Rhythm:
        if span not in self._rhythms:
            self._rhythms = {span: Rhythm(self.vectors[slice(*span)])}
        return self._rhythms[span]


def rotation(cycles_per_sample: float, count: int) -> Complex[np.ndarray, " time"]:
    cosine, sine, _ = unit_vectors(2 * np.pi * cycles_per_sample * np.arange(count))
    return cosine + 1j * sine


def piece_sums(values: np.ndarray, pieces: int) -> np.ndarray:
    return np.add.reduceat(values, np.arange(pieces) * len(values) // pieces)


def roughness(deviations: np.ndarray) -> float:
    """Von Neumann's ratio: about 2 for independent values, and near 0 for a slow wander."""
    squares = np.sum(np.abs(deviations) ** 2)
    return float(np.sum(np.abs(np.diff(deviations)) ** 2) / squares) if squares else 2.0


def periodic(*rhythms: Rhythm) -> bool:
    """Whether the phases scatter about steady rotations, rather than wander from them."""
    if min(abs(each.frequency + each.removed) * len(each) for each in rhythms) < _MIN_TURNS:
        return all(each.strictly_periodic for each in rhythms)
    courses = np.stack([each.course for each in rhythms])
    # A transient may come first, so the second half is also tried alone, and more strictly.
    if _scatters(courses[:, PIECES // 2 :], _LATE_SCATTER):
        return True
    return _scatters(courses, _SCATTER) and not _wanders(
        np.sum([each.wobble for each in rhythms], axis=0), len(rhythms)
    )


def _scatters(courses: np.ndarray, allowed: float) -> bool:
    """The rougher the deviations, the less they are like a walk, and the larger they may be."""
    deviations = _without_polynomial(courses, 1)
    return bool(deviations.std() < max(allowed * roughness(deviations) ** 1.5, _STRICT))


def _wanders(wobble: np.ndarray, signals: int) -> bool:
    """Whether the slowest modes stand above the rest. Added noise is flat up to the band's edge."""
    from scipy.special import fdtri

    steps = np.cumsum(wobble * np.arange(2, len(wobble) + 2) ** 2)
    flat = max(int(np.searchsorted(steps, steps[-1] / 2)) + 1, 2 * _SLOW_MODES)
    slow, fast = wobble[:_SLOW_MODES], wobble[_SLOW_MODES:flat]
    return bool(slow.mean() > fdtri(signals * len(slow), signals * len(fast), 0.995) * fast.mean())


def _without_polynomial(values: np.ndarray, degree: int) -> np.ndarray:
    basis = _polynomials(values.shape[-1], degree)
    return values - values @ basis @ basis.T


@functools.cache
def _polynomials(count: int, degree: int) -> np.ndarray:
    return np.linalg.qr(np.vander(np.linspace(-1, 1, count), degree + 1))[0]
