"""`estimate_coupling`: how two recorded rhythms move each other's phase."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ...core.arguments import two, whole_number
from ...core.errors import InputError, JaxneuroWarning
from ..arrays import Axis, as_real, namespace, sampling_rate, take
from ..kinds import Numeric, Signal
from ..spikes.times import refuse_tracing
from ..trains import rows_of
from .advances import PER_CYCLE, Advances, advances
from .regression import Equations, one_thread, posterior, whitening
from .response import half_width

_MOST_HARMONICS = 12
_LEAST_CYCLES = 100
_BLOCKS_PER_UNKNOWN = 5
_LONGEST_GAP = 40
_FORGOTTEN_BELOW = 0.04
_LEAST_COVERED, _MOST_BLURRED = 0.75, 0.7
_SIZES = np.geomspace(1e-5, 0.3, 41)
_DECAYS = 1.0, 2.0, 3.0


def fourier_terms(lead: Numeric, harmonics: int) -> Numeric:
    """The cosines and then the sines of a lead in cycles, on a new last axis."""
    xp, angles = namespace(lead), 2 * np.pi * lead[..., None] * np.arange(1, harmonics + 1)
    return xp.concatenate([xp.cos(angles), xp.sin(angles)], axis=-1)


class Series(NamedTuple):
    """What one rhythm receives, by its sender's lead."""

    coefficients: Float[np.ndarray, " term"]
    root: Float[np.ndarray, "term term"]
    """Times its transpose, their covariance."""

    def terms(self, phi: ArrayLike) -> Float[np.ndarray, "... term"]:
        return fourier_terms(as_real("phi", np.asarray(phi)), len(self.coefficients) // 2)


@dataclasses.dataclass(frozen=True, repr=False)
class MeasuredCoupling:
    r"""The coupling functions of two rhythms, from `estimate_coupling`.

    They have the meaning of those in `interaction`, which takes this for its locked states. With
    $\varphi$ the second rhythm's lead in cycles:

    $$\dot\varphi_1 = \frac{1 + h(\varphi)}{T_1}, \qquad
    \dot\varphi_2 = \frac{1 + h_\text{other}(-\varphi)}{T_2}$$

    A constant in h cannot be told from the period, so h has a mean of zero.

    Attributes:
        period: The first rhythm's.
        other_period: The second rhythm's.
        p_value: Of the hypothesis that the first rhythm's speed does not depend on the lead.
        other_p_value: The same for the second.
        coverage: The share of all leads that the recording visited. Elsewhere h is extrapolated.
    """

    _series: tuple[Series, Series]
    _ratio: tuple[int, int]
    period: float
    other_period: float
    p_value: float
    other_p_value: float
    coverage: float

    def h(self, phi: ArrayLike) -> Float[np.ndarray, "..."]:
        """How much faster the first rhythm goes, as a share, when the second leads by `phi`."""
        return self._series[0].terms(phi) @ self._series[0].coefficients

    def other_h(self, phi: ArrayLike) -> Float[np.ndarray, "..."]:
        """The same for the second rhythm, when the first leads by `phi`."""
        return self._series[1].terms(phi) @ self._series[1].coefficients

    def band(
        self, phi: ArrayLike, level: float = 0.95, *, other: bool = False
    ) -> tuple[Float[np.ndarray, "..."], Float[np.ndarray, "..."]]:
        """The limits that hold `h(phi)`, or with `other` `other_h`, with probability `level`."""
        series = self._series[bool(other)]
        terms = series.terms(phi)
        margin = half_width(level) * np.linalg.norm(terms @ series.root, axis=-1)
        return terms @ series.coefficients - margin, terms @ series.coefficients + margin

    def __repr__(self) -> str:
        sizes = [np.ptp(h(np.arange(200) / 200)) / 2 for h in (self.h, self.other_h)]
        return (
            f"MeasuredCoupling, with the periods {self.period:.6g} and {self.other_period:.6g}\n"
            f"  b drives a: amplitude {sizes[0]:.2g} (h), p_value {self.p_value:.2g}\n"
            f"  a drives b: amplitude {sizes[1]:.2g} (other_h), other_p_value "
            f"{self.other_p_value:.2g}"
        )


def estimate_coupling(
    a: Signal,
    b: Signal,
    *,
    rate: float | None = None,
    harmonics: int = 4,
    ratio: tuple[int, int] = (1, 1),
    axis: Axis = None,
) -> MeasuredCoupling:
    r"""How each of two weakly coupled rhythms speeds up and slows down with the other's lead.

    It regresses each phase's advance in a cycle on a Fourier series in the lead $\varphi$:

    $$h(\varphi) = \sum_{k=1}^{K} \alpha_k \cos 2\pi k\varphi + \beta_k \sin 2\pi k\varphi$$

    The phases may turn unevenly, and may come from spikes, or from a filter whose band reaches the
    difference of the frequencies on each side. The pair must drift or slip: a tight lock shows one
    lead only, and gives a warning.

    Args:
        a: Phases in radians, as from `hilbert_phase` or `spike_phase`. Further axes are trials,
            which are pooled. NaN is skipped.
        b: The other rhythm's phases.
        rate: Samples per unit of time. A DataArray needs none.
        harmonics: K. Those that the data do not support shrink to zero.
        ratio: `(n, m)`, as in `phase_locking`. The lead is m b - n a, in cycles.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        The first rhythm follows the second, with $h = 0.02 \sin 2\pi\varphi$:

        >>> random, a, b = np.random.default_rng(0), np.zeros(40_000), np.zeros(40_000)
        >>> for i in range(1, len(a)):
        ...     a[i] = a[i - 1] + 0.5 * (1 + 0.02 * np.sin(b[i - 1] - a[i - 1]))
        ...     b[i] = b[i - 1] + 0.52 + random.normal(0, 0.02)
        ...     a[i] += random.normal(0, 0.02)
        >>> found = measures.estimate_coupling(a, b, rate=100)
        >>> print(f"{found.h(0.25):.2f} {abs(found.other_h(0.25)):.2f}")
        0.02 0.00
    """
    harmonics = whole_number("harmonics", harmonics, 1, _MOST_HARMONICS)
    n, m = (whole_number("ratio", each, 1, 16) for each in two("ratio", ratio, "(n, m)"))
    n, m = n // (common := int(np.gcd(n, m))), m // common
    phases, layout = take({"a": a, "b": b}, axis)
    refuse_tracing("estimate_coupling", tuple(phases), "call it on the finished recording")
    seen = advances(rows_of(np.asarray(phases[0])), rows_of(np.asarray(phases[1])), (n, m))
    duration = seen.samples / sampling_rate(layout, phases[0].shape[-1], rate)
    with one_thread():
        first, second = _fitted(seen, harmonics)
    # The second rhythm's sender leads by the opposite of the lead.
    signs = np.repeat([1, -1], harmonics)
    back = Series(signs * second.series.coefficients, signs[:, None] * second.series.root)
    visits = np.histogram(seen.lead[seen.usable] % 1, 20, (0, 1))[0]
    coverage = float(np.mean(visits >= 5 * PER_CYCLE))
    if coverage < _LEAST_COVERED:
        warnings.warn(
            f"the lead stays within {coverage:.0%} of the circle, so h is measured only there, "
            "and its level cannot be told from the period; record the pair while it is detuned "
            "or perturbed",
            JaxneuroWarning,
            stacklevel=2,
        )
    periods = float(duration / first.speed), float(duration / second.speed)
    p_values = first.p_value, second.p_value
    return MeasuredCoupling((first.series, back), (m, n), *periods, *p_values, coverage)


class _Fit(NamedTuple):
    series: Series
    speed: float
    """In cycles for each `PER_CYCLE` steps."""
    p_value: float
    residuals: Float[np.ndarray, " step"]
    """0 where a step is not used."""


def _fitted(seen: Advances, harmonics: int) -> list[_Fit]:
    """With the instruments taken early enough that no smoothing has shown them the noise."""
    terms, gap = fourier_terms(seen.lead, harmonics), 2 * PER_CYCLE
    weights = np.pad(np.ones(PER_CYCLE - 1), 1, constant_values=0.5) / PER_CYCLE
    means = sum(weight * np.roll(terms, -lag, axis=0) for lag, weight in enumerate(weights))
    # An advance is averaged over one more cycle than these are, which flattens a drifting lead.
    means = means * np.sinc(seen.drift * np.tile(np.arange(1, harmonics + 1), 2))
    while True:
        used = seen.usable & (seen.run >= gap)
        if (cycles := used.sum() // PER_CYCLE) < _LEAST_CYCLES:
            raise InputError(
                f"too few cycles: {cycles} can be used, once the first {gap // PER_CYCLE} of each "
                f"stretch are left out, and a coupling function needs at least {_LEAST_CYCLES}"
            )
        early = np.roll(terms, gap, axis=0)
        fits = [_fit(advance, np.asarray(means), early, used, gap) for advance in seen.advance]
        needed = max(_memory(each.residuals) for each in fits)
        if needed <= gap:
            if needed / PER_CYCLE * seen.drift > _MOST_BLURRED:
                warnings.warn(
                    f"the phases are smooth over {needed / PER_CYCLE:.0f} cycles, in which their "
                    f"lead moves by {needed / PER_CYCLE * seen.drift:.2g}, so a coupling may have "
                    "been filtered away; let each band reach the difference of the frequencies "
                    "on both sides of its rhythm",
                    JaxneuroWarning,
                    stacklevel=3,
                )
            return fits
        if gap >= _LONGEST_GAP * PER_CYCLE:
            raise InputError(
                f"the rhythms' speeds stay correlated for over {_LONGEST_GAP} cycles, so their "
                "coupling cannot be told from their own drift; widen the filter's band, or take "
                "a steadier stretch"
            )
        gap = min(needed, 2 * gap)


def _memory(residuals: Float[np.ndarray, " step"]) -> int:
    """In how many steps they lose their correlation, and keep it lost for as long again."""
    size = 2 * len(residuals)
    products = np.fft.irfft(np.abs(np.fft.rfft(residuals, size)) ** 2, size)[: len(residuals)]
    correlation = products / (products[0] + 1e-300)
    for lag in range(PER_CYCLE, min(_LONGEST_GAP * PER_CYCLE, len(residuals) // 4)):
        chance = np.sqrt(2 * np.sum(correlation[:lag] ** 2) / np.count_nonzero(residuals))
        if np.abs(correlation[lag : 2 * lag]).max() < max(_FORGOTTEN_BELOW, 3 * chance):
            return lag
    return _LONGEST_GAP * PER_CYCLE + 1


def _fit(
    advance: Float[np.ndarray, " step"],
    terms: Float[np.ndarray, "step term"],
    early: Float[np.ndarray, "step term"],
    used: np.ndarray,
    gap: int,
) -> _Fit:
    from scipy.stats import f

    mean = advance[used].mean()
    values, design, instruments = (
        each[used] - each[used].mean(axis=0) for each in (advance / mean, terms, early)
    )
    count = design.shape[1]
    blocks = np.clip(len(values) // (6 * gap), _BLOCKS_PER_UNKNOWN * count, 1000)
    starts = np.linspace(0, len(values), blocks, endpoint=False).astype(int)

    def weights(errors: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(instruments * errors[:, None], starts)
        sums -= sums.mean(axis=0)
        floor = 1e-16 * np.eye(count)
        return whitening(sums.T @ sums * blocks / (blocks - 1) + floor)

    # Hotelling's test over the blocks. It holds even where the instruments are weak.
    moments = weights(values) @ (instruments.T @ values)
    freedom = len(moments), blocks - len(moments)
    p_value = float(f.sf(moments @ moments * freedom[1] / freedom[0] / (blocks - 1), *freedom))
    errors, series = values, Series(np.zeros(count), np.eye(count))
    for _ in range(3):
        rows = weights(errors) * np.sqrt(freedom[1] / blocks) @ instruments.T
        series = _averaged(Equations(rows @ design, rows @ values))
        errors = values - design @ series.coefficients
    level = 1 - terms[used].mean(axis=0) @ series.coefficients
    residuals = np.zeros(len(advance))
    residuals[used] = errors
    return _Fit(Series(series[0] / level, series[1] / level), mean * level, p_value, residuals)


def _averaged(equations: Equations) -> Series:
    """The posterior, averaged over the size of the harmonics and how fast they fall."""
    orders = np.tile(np.arange(1.0, equations.design.shape[1] // 2 + 1), 2)
    found = [
        posterior(equations, np.diag(size / orders**decay)) for size in _SIZES for decay in _DECAYS
    ]
    means, roots, evidence = map(np.array, zip(*found, strict=True))
    # Weighted towards large sizes, so that a coupling too weak to show is not declared absent.
    evidence += np.log(np.repeat(_SIZES, len(_DECAYS)))
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    apart = means - weights @ means
    covariance = np.tensordot(weights, roots @ roots.mT + apart[:, None] * apart[..., None], 1)
    variances, directions = np.linalg.eigh(covariance)
    return Series(weights @ means, directions * np.sqrt(np.maximum(variances, 0)))
