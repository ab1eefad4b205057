"""`estimate_response`: a phase response curve from noise or pulses that were injected."""

import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np

from ...core.errors import InputError, JaxneuroWarning
from ...numerics.curves import Curve, nodes_between
from ..arrays import Axis
from ..kinds import Signal, Trains
from .intervals import LONGEST, SHORTEST, Intervals, Sweep, baseline_of, cut, mean_voltage
from .phase_model import EDGES, PhaseModel, fitted, splines
from .regression import one_thread
from .response import SPIKE_EDGES, MeasuredResponse
from .sweeps import take_sweeps

_LEAST_INTERVALS = 50
_MOST_INTERVALS = 200_000
_MOST_SHIFT, _SHIFT_PER_WIDTH = 0.2, 0.33
"""How far noise may move the phase: at all, and as a share of the curve's width."""
_MOST_DROPPED = 0.05
_MOST_DRIFT = 0.25
_MOST_ERROR = 0.3
_REFITS, _OUTLIER, _LEAST_OUTLIER = 2, 7.5, 0.1  # Five standard deviations, and of a period.
_LEAST_VARIETY, _MOST_CLUSTERED = 0.01, 0.6
_EVEN = (np.arange(200) + 0.5) / 200


def estimate_response(
    spikes: Trains,
    stimulus: Signal,
    *,
    rate: float | None = None,
    voltage: Signal | None = None,
    t_start: float | None = None,
    axis: Axis = None,
) -> MeasuredResponse:
    r"""The phase response curve of a regularly firing cell, from noise or pulses that it was given.

    It fits a noisy phase oscillator to the intervals between spikes:

    $$T \frac{d\varphi}{dt} = 1 + Z(\varphi)\,(I(t) - I_0) + \text{noise}$$

    where $I_0$ is the level between pulses, or the mean of a noise. As with `phase_response`, $Z$
    includes what a kick does to later intervals. It warns if the cell is overdriven, irregular or
    drifting, or if the stimulus has too little effect.

    Args:
        spikes: The cell's spike times, or a train for each sweep. Phase 0 is where they were timed.
        stimulus: The injected current, each sample holding until the next. Further axes are
            sweeps, which are pooled. Intervals with a missing sample (NaN) are left out.
        rate: Samples per unit of the spike times. A DataArray or a Neo signal needs none.
        voltage: The cell's voltage, sampled like the stimulus. Its mean cycle is kept, for gap
            junctions and conductances in `interaction`.
        t_start: The time of a plain array's first sample; by default 0.
        axis: The time axis: by default the last, or the dimension `time`.

    Returns:
        The curve, in time gained per unit of stimulus times time, with its band and the period.

    Examples:
        An integrate-and-fire cell, for which $Z = 2^\varphi / 2$:

        >>> times = np.arange(40_000) / 50
        >>> noise = np.random.default_rng(0).normal(0, 0.5, len(times))
        >>> cell = jn.models.LIF(current=jn.models.Sampled(times, 2 + noise, hold=True))
        >>> spikes = jn.simulate(cell, 800, dt=0.02, record=jn.records.Spikes())["spikes"]
        >>> z = measures.estimate_response(spikes, noise, rate=50)
        >>> print(f"{z.period:.2f} {z(0.5):.2f}")
        0.69 0.71
    """
    sweeps, rate = take_sweeps(spikes, stimulus, voltage, rate, t_start, axis)
    total = _count_intervals(sweeps)
    intervals = cut(sweeps, baseline_of(sweeps))
    if len(intervals.length) < _LEAST_INTERVALS:
        raise InputError(
            f"only {len(intervals.length)} of {total} intervals can be used; the others have "
            f"missing samples, or are under {SHORTEST} or over {LONGEST} times the median. A "
            f"response curve needs at least {_LEAST_INTERVALS} from a cell that fires regularly; "
            "of a bursting cell, give each burst's first spike"
        )
    with one_thread():
        intervals, model, unit = _without_outliers(intervals)
    response = _response(model, unit, float(np.median(intervals.length)) / rate)
    if voltage is not None:
        phases = nodes_between(SPIKE_EDGES)
        cycle = mean_voltage(sweeps, intervals, model.course, phases.ravel()).reshape(phases.shape)
        response = dataclasses.replace(response, _voltage=Curve(SPIKE_EDGES, cycle))  # pyright: ignore[reportArgumentType]
    for caveat in _caveats(response, model, intervals, total):
        warnings.warn(caveat, JaxneuroWarning, stacklevel=2)
    return response


def _count_intervals(sweeps: list[Sweep]) -> int:
    total = sum(max(len(each.spikes) - 1, 0) for each in sweeps)
    if total < _LEAST_INTERVALS:
        raise InputError(
            f"too few spikes: {total} intervals lie within the stimulus, and a response curve "
            f"needs at least {_LEAST_INTERVALS}; about 1,000 give a good one"
        )
    if total > _MOST_INTERVALS:
        raise InputError(
            f"there are {total:,} intervals, and the limit is {_MOST_INTERVALS:,}; take a part"
        )
    if not any(np.isfinite(each.stimulus).any() for each in sweeps):
        raise InputError("the stimulus has no finite sample")
    return total


def _without_outliers(intervals: Intervals) -> tuple[Intervals, PhaseModel, float]:
    """A missed or a spurious spike may leave an interval of a plausible length, but not a fit."""
    refits = _REFITS
    while True:
        scaled, unit = _in_own_units(intervals)
        model = fitted(scaled)
        misses = np.abs(model.residuals - np.median(model.residuals))
        kept = misses < max(_OUTLIER * np.median(misses), _LEAST_OUTLIER)
        if kept.all() or not refits or kept.sum() < _LEAST_INTERVALS:
            return intervals, model, unit
        intervals, refits = intervals.only(kept), refits - 1


def _in_own_units(intervals: Intervals) -> tuple[Intervals, float]:
    """As `fitted` takes them, and the factor from its Z to the user's."""
    period = np.median(intervals.length)
    size = np.sqrt(np.mean(intervals.surprise.reshape(-1, 16, 8).sum(axis=-1) ** 2) * 16)
    if not size > 1e-6 * np.abs(intervals.charge).sum(axis=1).max():
        raise InputError(
            "the stimulus is constant, or the same in every interval, so its effect cannot be "
            "seen; give the noise or the pulses that were injected"
        )
    scaled = intervals._replace(
        length=intervals.length / period,
        charge=intervals.charge / size,
        surprise=intervals.surprise / size,
    )
    return scaled, float(period / size)


def _response(model: PhaseModel, unit: float, median: float) -> MeasuredResponse:
    phases = nodes_between(EDGES)
    basis = unit * splines(phases.ravel()).reshape(*phases.shape, -1)
    z, doubt = basis @ model.coefficients, basis @ model.root
    even = splines(_EVEN)
    period, gains = model.periods.mean(), model.gains
    # Weighted by its own square, so that intervals without a pulse do not count.
    drive = np.sqrt((gains**4).sum() / (gains**2).sum() / 3) / period
    return MeasuredResponse(
        Curve(EDGES, z),  # pyright: ignore[reportArgumentType]
        Curve(EDGES, doubt),  # pyright: ignore[reportArgumentType]
        None,
        period=float(period * median),
        error=float(np.linalg.norm(even @ model.root) / np.linalg.norm(even @ model.coefficients)),
        drive=float(drive),
        jitter=float(model.residuals.std() / period),
        intervals=len(gains),
    )


def _caveats(
    response: MeasuredResponse, model: PhaseModel, intervals: Intervals, total: int
) -> Iterator[str]:
    eighths = intervals.surprise.reshape(len(intervals.surprise), 8, -1).sum(axis=-1)
    shapes = np.linalg.eigvalsh(eighths.T @ eighths)
    if shapes[-3] < _LEAST_VARIETY * shapes[-1]:
        yield (
            "the stimulus takes too few shapes within a period to determine the curve, as a sine "
            "or a slow noise does, so neither it nor its band can be trusted; use a fast noise, "
            "or pulses at all phases"
        )
        return
    powers = np.histogram(model.course[:, 1:], 10, (0, 1), weights=intervals.charge**2)[0]
    if np.sort(powers)[-2:].sum() > _MOST_CLUSTERED * powers.sum():
        yield (
            f"most of the stimulus comes near phase {(powers.argmax() + 0.5) / 10:g}, as when the "
            "cell locks to periodic pulses, so the rest of the curve is guessed; give the pulses "
            "random intervals"
        )
        return
    z = response(_EVEN)
    limit = min(_SHIFT_PER_WIDTH * np.mean(z**2) ** 2 / np.mean(z**4), _MOST_SHIFT)
    # The second-order effects of a noise's two signs cancel, and those of like pulses add.
    cubes = intervals.surprise**3
    most_drive = limit / (1 + abs(cubes.sum()) / np.abs(cubes).sum())
    if response.drive > most_drive:
        yield (
            f"the cell is overdriven: the stimulus moves spikes by {response.drive:.1%} of a "
            f"period, and beyond {most_drive:.1%} a curve this narrow depends on its strength, so "
            "the true one may lie outside the band; use a weaker stimulus"
        )
    if response.error > _MOST_ERROR:
        yield (
            f"the stimulus explains too little to show the curve, whose standard error is "
            f"{response.error:.0%} of it. Check that spikes and stimulus share a clock; or record "
            "for longer, with a stimulus that is fast and reaches all phases"
        )
    if response.jitter > limit:
        yield (
            f"the cell is irregular: apart from the stimulus its intervals vary by "
            f"{response.jitter:.0%}, so the curve is blurred, and the true one may lie outside "
            "the band"
        )
    if (dropped := total - response.intervals) > _MOST_DROPPED * total:
        yield (
            f"{dropped} of {total} intervals were left out, for missing samples or for being far "
            "too short or long; the cell may pause or burst, be overdriven, or have missed or "
            "spurious spikes"
        )
    low, high = np.quantile(model.periods, [0.05, 0.95]) / model.periods.mean()
    if high - low > _MOST_DRIFT:
        yield (
            f"the cell's period drifts from {low * response.period:.4g} to "
            f"{high * response.period:.4g}, so the curve is a mean over several states; take a part"
        )
