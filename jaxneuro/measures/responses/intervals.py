"""A recording cut at its spikes, with the charge that each slice of each interval received."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

SLICES = 128
SHARES = np.linspace(0, 1, SLICES + 1)
SHORTEST, LONGEST = 0.3, 1.8
"""As shares of the median interval. Beyond them a spike is spurious, or missed."""

_AGES = 256
_FEW = 5
_RESET = 0.7
"""A fall by this share of the voltage's range within a sample is a jump."""


class Sweep(NamedTuple):
    """One unbroken recording. Times count samples, each of which holds until the next."""

    spikes: Float[np.ndarray, " spike"]
    stimulus: Float[np.ndarray, " sample"]
    voltage: Float[np.ndarray, " sample"] | None


class Intervals(NamedTuple):
    """The usable intervals of all sweeps, in samples."""

    sweep: Int[np.ndarray, " interval"]
    start: Float[np.ndarray, " interval"]
    length: Float[np.ndarray, " interval"]
    follows: np.ndarray
    """Whether each begins where the one before it ends."""
    charge: Float[np.ndarray, "interval slice"]
    """The integral of the stimulus, above its baseline."""
    surprise: Float[np.ndarray, "interval slice"]
    """The same above what is usual so long after a spike."""

    def only(self, kept: np.ndarray) -> "Intervals":
        follows = self.follows & np.roll(kept, 1)
        return Intervals(*(each[kept] for each in self._replace(follows=follows)))


def baseline_of(sweeps: list[Sweep]) -> float:
    """The level between pulses, or the mean of a noise."""
    samples = np.concatenate([each.stimulus for each in sweeps])
    median, mean = np.nanmedian(samples), np.nanmean(samples)
    return float(median if abs(median - mean) < 0.5 * np.nanstd(samples) else mean)


def cut(sweeps: list[Sweep], baseline: float) -> Intervals:
    """Without the intervals that are far too short or long, or in which samples are missing."""
    median = np.median(np.concatenate([np.diff(each.spikes) for each in sweeps]))
    ages = np.linspace(0, LONGEST * median, _AGES + 1)
    parts = [_cut(sweep, number, baseline, median, ages) for number, sweep in enumerate(sweeps)]
    sweep, start, length, follows, charge, by_age = map(np.concatenate, zip(*parts, strict=True))
    alive = np.clip(length[:, None] - ages[:-1], 0, ages[1]).sum(axis=0)
    # Few intervals last long, so there the mean of all ages counts too.
    prior = _FEW * ages[1]
    overall = by_age.sum() / max(alive.sum(), prior)
    usual = (by_age.sum(axis=0) + prior * overall) / (alive + prior) * ages[1]
    expected = np.interp(length[:, None] * SHARES, ages, np.append(0, np.cumsum(usual)))
    return Intervals(sweep, start, length, follows, charge, charge - np.diff(expected))


def _cut(
    sweep: Sweep, number: int, baseline: float, median: float, ages: np.ndarray
) -> tuple[np.ndarray, ...]:
    edges = np.arange(len(sweep.stimulus) + 1.0)
    known = np.isfinite(sweep.stimulus)
    running = np.append(0, np.cumsum(np.where(known, sweep.stimulus - baseline, 0)))
    if sweep.voltage is not None:
        known &= np.isfinite(sweep.voltage)
    missing = np.diff(np.interp(sweep.spikes, edges, np.append(0, np.cumsum(~known))))
    length = np.diff(sweep.spikes)
    kept = np.flatnonzero((missing == 0) & (length > SHORTEST * median) & (length < ages[-1]))
    start, length = sweep.spikes[kept], length[kept]

    def charges(since: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(start[:, None] + since, edges, running))

    by_slice, by_age = charges(length[:, None] * SHARES), charges(np.minimum(ages, length[:, None]))
    follows = np.diff(kept, prepend=-2) == 1
    return np.full(len(kept), number), start, length, follows, by_slice, by_age


def mean_voltage(
    sweeps: list[Sweep],
    intervals: Intervals,
    course: Float[np.ndarray, "interval slice+1"],
    phases: Float[np.ndarray, " phase"],
) -> Float[np.ndarray, " phase"]:
    """The mean over the intervals, each read where its phase takes its `course` through these."""
    totals = np.zeros((2, len(phases)))
    rising = np.maximum.accumulate(course, axis=1)
    for sweep, start, length, own in zip(*intervals[:3], rising, strict=True):
        voltage = np.asarray(sweeps[sweep].voltage)
        times = start + length * np.interp(phases, own, SHARES)
        first, last = int(start), min(int(start + length) + 1, len(voltage) - 1)
        places = np.arange(first, last + 1)
        # Without the samples beyond its two spikes, a reset stays sharp.
        for total, used in zip(totals, (places, places[1:-1]), strict=True):
            known = used[np.isfinite(voltage[used])]
            total += np.interp(times, known, voltage[known])
    smooth, sharp = totals / len(course)
    if sharp[-1] - sharp[0] > _RESET * np.ptp(sharp):
        return sharp
    return smooth - (phases - 0.5) * (smooth[-1] - smooth[0])
