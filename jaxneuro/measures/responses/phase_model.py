"""Fitting a noisy phase oscillator to the lengths of its intervals.

Times are in median intervals here, and an interval's stimulus is of size 1. docs/measured.md gives
the method.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .intervals import SHARES, Intervals
from .regression import Equations, Posterior, posterior, whitening

_PIECES = 40
_COUNT = _PIECES + 3
_GRID = np.linspace(0, 1, 129)
_STRETCHED = _GRID + 0.3 * (1 - np.exp(-_GRID / 0.04))
"""The scale on which Z is smooth. Just after a spike it may change much faster than later."""
EDGES = np.interp(np.linspace(0, _STRETCHED[-1], _PIECES + 1), _STRETCHED, _GRID)
_ROUNDS = 6
_BLOCK = 50
"""So many intervals in a row share a period, which lets the cell's rate drift."""
_LEAST_NOISE = 1e-4
_LENGTHS = 0.08, 0.8
_FADINGS = (-0.5, -0.25, 0.0, 0.25, 0.45, 0.6, 0.7, 0.78, 0.85)
_FORGOTTEN = 40
_LEAST_MEMORY, _MEMORY_EVIDENCE = 0.03, 3
_FADING_DOUBT, _ECHO_DOUBT = 0.1, 0.4

_Design = Float[np.ndarray, "interval coefficient"]
"""Each interval's stimulus, summed under each spline."""


def splines(phases: Float[np.ndarray, " phase"]) -> Float[np.ndarray, "phase coefficient"]:
    """Cubic B-splines between the `EDGES`. They are not periodic, as Z may jump at a spike."""
    from scipy.interpolate import BSpline

    knots = np.pad(EDGES, 3, mode="reflect", reflect_type="odd")
    return BSpline.design_matrix(phases, knots, 3).toarray()


class PhaseModel(NamedTuple):
    coefficients: Float[np.ndarray, " coefficient"]
    """Of Z, with what it does to later intervals."""
    root: Float[np.ndarray, "coefficient draws"]
    """Times its transpose, their covariance."""
    periods: Float[np.ndarray, " interval"]
    """Without the stimulus, around each interval."""
    gains: Float[np.ndarray, " interval"]
    """The time that the stimulus took from each."""
    residuals: Float[np.ndarray, " interval"]
    course: Float[np.ndarray, "interval slice+1"]
    """The phase at the edges of the slices."""


class _Prior(NamedTuple):
    """Of the effect on the stimulated interval, followed by that on all later ones together."""

    size: float = 0.1
    length: float = 0.3
    echo: float = 0.0
    """The later effect as a multiple of the first. Adaptation makes it negative."""
    memory: float = _LEAST_MEMORY
    """How much the later effect may differ from that, as a share of `size`."""
    fading: float = 0.25
    """The share of the effect on one later interval that is left in the next."""

    def root(self) -> Float[np.ndarray, "both both"]:
        return self.size * np.kron([[1, 0], [self.echo, self.memory]], _matern_root(self.length))


@functools.lru_cache(8)
def _matern_root(length: float) -> np.ndarray:
    places = np.arange(_COUNT) / _PIECES * _STRETCHED[-1]
    apart = np.sqrt(5) * np.abs(places - places[:, None]) / length
    return np.linalg.cholesky((1 + apart + apart**2 / 3) * np.exp(-apart) + 1e-10 * np.eye(_COUNT))


class _Regression(NamedTuple):
    design: _Design
    instruments: _Design
    values: Float[np.ndarray, " interval"]
    noise: float
    follows: Bool[np.ndarray, " interval"]

    def equations(self, fading: float, *more: Float[np.ndarray, " interval"]) -> Equations:
        """That the errors are uncorrelated with the instruments."""
        design, instruments = (
            np.column_stack([_with_past(each, self.follows, fading), *more]) for each in self[:2]
        )
        instruments = _detrended(instruments)
        weights = whitening(instruments.T @ instruments) / self.noise
        return Equations(*(weights @ (instruments.T @ x) for x in (design, self.values)))


def fitted(intervals: Intervals) -> PhaseModel:
    """Regress on the stimulus by phase, and find the phases again from the result, in turn."""
    length, follows, basis = intervals.length, intervals.follows, splines(_GRID)
    course, residuals = np.tile(SHARES, (len(length), 1)), _detrended(length)
    both, prior, turn = np.zeros(2 * _COUNT), _Prior(), 0
    while True:
        phases = (course[:, 1:] + course[:, :-1]) / 2
        foreseen = _without_hindsight(length, phases, basis @ both[:_COUNT])
        received = _by_phase(intervals.charge, phases) @ basis
        # A long interval holds more of a stimulus that is not centred, which would pass for an
        # effect. It holds no more of the surprise.
        instruments = _by_phase(intervals.surprise, foreseen) @ basis
        noise = max(float(residuals.std()), _LEAST_NOISE)
        regression = _Regression(received, instruments, -length, noise, follows)
        if turn % 2 == 0:
            prior = _likeliest_prior(regression)
        both = posterior(regression.equations(prior.fading), prior.root()).mean
        design = _with_past(received, follows, prior.fading)
        gains, lingering = design @ both, design[:, _COUNT:] @ both[_COUNT:]
        residuals = _detrended(length + gains)
        periods = length + gains - residuals
        course = _course(intervals, course, basis @ both[:_COUNT], periods, lingering)
        if (turn := turn + 1) == _ROUNDS:
            found, total = _with_doubts(regression, prior, both), np.tile(np.eye(_COUNT), 2)
            z, root = total @ found.mean, total @ found.root
            return PhaseModel(z, root, periods, gains, residuals, course)


def _by_phase(
    charges: Float[np.ndarray, "interval slice"], phases: Float[np.ndarray, "interval slice"]
) -> Float[np.ndarray, "interval grid"]:
    """Each slice's charge, shared between the two points of the grid around its phase."""
    places = phases * (len(_GRID) - 1)
    below = np.minimum(places.astype(int), len(_GRID) - 2)
    upper, size = charges * (places - below), len(charges) * len(_GRID)
    flat = (below + len(_GRID) * np.arange(len(charges))[:, None]).ravel()
    sums = np.bincount(flat, (charges - upper).ravel(), size)
    return (sums + np.bincount(flat + 1, upper.ravel(), size)).reshape(len(charges), -1)


def _without_hindsight(
    length: Float[np.ndarray, " interval"],
    phases: Float[np.ndarray, "interval slice"],
    z: Float[np.ndarray, " grid"],
) -> Float[np.ndarray, "interval slice"]:
    """What the instruments take for the phase.

    The phase in hindsight depends on the interval's own noise, which bends Z down where it is still
    large at the spike. There the time since the last spike stands in, though it resolves less.
    """
    lateness = np.mean(z[_GRID > 0.91] ** 2) / (np.mean(z**2) + 1e-300)
    ages = np.minimum(length[:, None] * SHARES[:-1] / (1 + 2 * length.std()), 1)
    return phases + np.clip(2 * lateness - 1, 0, 1) * (ages - phases)


def _detrended(values: Float[np.ndarray, "interval *k"]) -> Float[np.ndarray, "interval *k"]:
    count = len(values)
    starts = np.linspace(0, count, max(count // _BLOCK, 1), endpoint=False).astype(int)
    sizes = np.diff(starts, append=count)
    return values - np.repeat((np.add.reduceat(values, starts).T / sizes).T, sizes, axis=0)


def _with_past(
    design: _Design, follows: Bool[np.ndarray, " interval"], fading: float
) -> Float[np.ndarray, "interval both"]:
    """Beside each interval's own columns, a fading mean of those before it."""
    from scipy.signal import lfilter

    places = np.cumsum(np.where(follows, 1, _FORGOTTEN))
    spaced = np.zeros((places[-1] + 1, design.shape[1]))
    spaced[places] = design
    past = np.asarray(lfilter([0, 1 - fading], [1, -fading], spaced, axis=0))
    return np.hstack([design, past[places]])


def _likeliest_prior(regression: _Regression) -> _Prior:
    """It lets the stimulus act on later intervals only where the data show that it does."""
    from scipy.optimize import minimize

    equations = {fading: regression.equations(fading) for fading in _FADINGS}
    # Below this size, the band would claim more than the data can show.
    least = 3 * regression.noise / np.sqrt(len(regression.values))

    def cost(prior: _Prior) -> float:
        unusual = np.sum(np.square(prior[2:])) / _ECHO_DOUBT**2
        return unusual / 2 - posterior(equations[prior.fading], prior.root()).evidence

    def tuned(prior: _Prior) -> _Prior:
        def at(logs: np.ndarray) -> _Prior:
            return prior._replace(size=np.exp(logs[0]), length=np.exp(logs[1]))

        bounds = np.log([(least, 100), _LENGTHS])
        return at(minimize(lambda x: cost(at(x)), np.log(prior[:2]), bounds=bounds, tol=1e-4).x)

    def remembering(prior: _Prior) -> _Prior:
        def at(x: np.ndarray) -> _Prior:
            return prior._replace(echo=x[0], memory=x[1])

        bounds = (-0.95, 2), (_LEAST_MEMORY, 1)
        return at(minimize(lambda x: cost(at(x)), [0, 0.1], bounds=bounds, tol=1e-4).x)

    plain = tuned(_Prior())
    best = min((remembering(plain._replace(fading=x)) for x in _FADINGS), key=cost)
    return tuned(best) if cost(best) < cost(plain) - _MEMORY_EVIDENCE else plain


def _with_doubts(regression: _Regression, prior: _Prior, both: np.ndarray) -> Posterior:
    """Two more unknowns bring the doubt about the echo and its fading into the band."""
    from scipy.linalg import block_diag

    design, follows = regression.design, regression.follows
    here, nearby = (_with_past(design, follows, prior.fading + x) @ both for x in (0, 1e-4))
    equations = regression.equations(prior.fading, (nearby - here) / 1e-4)
    echo = _ECHO_DOUBT * np.append(np.zeros(_COUNT), both[:_COUNT])
    root = block_diag(np.column_stack([prior.root(), echo]), _FADING_DOUBT)
    found = posterior(equations, np.asarray(root))
    return Posterior(found.mean[:-1], found.root[:-1], found.evidence)


def _course(
    intervals: Intervals,
    course: Float[np.ndarray, "interval slice+1"],
    z: Float[np.ndarray, " grid"],
    periods: Float[np.ndarray, " interval"],
    lingering: Float[np.ndarray, " interval"],
) -> Float[np.ndarray, "interval slice+1"]:
    """A better guess of the phase, given the stimulus and that it is 1 at the next spike."""
    pushes = np.interp((course[:, 1:] + course[:, :-1]) / 2, _GRID, z) * intervals.charge
    steps = pushes + ((intervals.length + lingering) / pushes.shape[1])[:, None]
    free = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0))) / periods[:, None]
    # What is missing is the cell's own noise, most of which enters as a current.
    rates = z**2 + 0.1 * np.mean(z**2) + 1e-300
    arisen = np.append(0, np.cumsum(rates[1:] + rates[:-1]))
    return np.clip(free + (1 - free[:, -1:]) * np.interp(course, _GRID, arisen / arisen[-1]), 0, 1)
