"""How often the tests of locking pass independent signals, and how often coupled ones."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxneuro import JaxneuroWarning, measures

from .timing import target, timed

Pairs = Float[np.ndarray, "2 pair time"]
Case = Callable[[np.random.Generator, int, bool], Pairs]
"""From a generator, a number of pairs and whether they are coupled, their phases."""

RATE = 100
NARROW, THETA = (39.5, 40.5), (4.0, 12.0)


def noise(
    seconds: float, band: tuple[float, float] | None, slope: float = 0, **options: Any
) -> Case:
    """Noise with the power 1/f^slope. A coupled pair shares half of it."""

    def phases(random: np.random.Generator, pairs: int, coupled: bool) -> Pairs:
        count = round(seconds * RATE)
        # A third of a longer series is kept, so that its ends do not join.
        signals = random.normal(size=(2 + coupled, pairs, 3 * count if slope else count))
        if slope:
            spectra = np.fft.rfft(signals)
            spectra[..., 1:] /= np.arange(1, spectra.shape[-1]) ** (slope / 2)
            signals = np.fft.irfft(spectra)[..., :count]
        return _phases(signals[:2] + coupled * signals[-1], band, **options)

    return phases


def oscillators(seconds: float, wander: float, added: float = 0.5) -> Case:
    """8 Hz, with a phase that walks `wander` radians in the record. A coupled pair shares it."""

    def phases(random: np.random.Generator, pairs: int, coupled: bool) -> Pairs:
        count = round(seconds * RATE)
        walks = random.normal(0, wander / count**0.5, (2 - coupled, pairs, count)).cumsum(-1)
        angles = 2 * np.pi * (8 * np.arange(count) / RATE + random.uniform(size=(2, pairs, 1)))
        return _phases(np.cos(angles + walks) + random.normal(0, added, angles.shape), THETA)

    return phases


def hum(seconds: float, **options: Any) -> Case:
    """White noise under a shared hum ten times as large, with a shared offset and drift."""

    def phases(random: np.random.Generator, pairs: int, coupled: bool) -> Pairs:
        t = np.arange(round(seconds * 250)) / 250
        shared = 10 * np.sin(2 * np.pi * (50 * t + random.uniform(size=(pairs, 1)))) + 100 + t**2
        signals = random.normal(size=(2 + coupled, pairs, len(t)))
        return _phases(signals[:2] + coupled * signals[-1] + shared, (4, 8), 250, **options)

    return phases


def _phases(
    signals: np.ndarray, band: tuple[float, float] | None, rate: float = RATE, **options: Any
) -> Pairs:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* can be dropped", JaxneuroWarning)
        return measures.hilbert_phase(signals, band=band, rate=rate, axis=-1, **options)


def across_time(case: Case, pairs: int, coupled: bool, seed: int, **options: Any) -> np.ndarray:
    """The pairs' p-values."""
    a, b = case(np.random.default_rng(seed), pairs, coupled)
    return measures.locking_significance(a, b, axis=-1, **options).p_value


def across_trials(
    case: Case, trials: int, pairs: int, coupled: bool, seed: int, shuffle: bool = False
) -> Float[np.ndarray, "pair 3"]:
    """The p-values at the first sample, the middle and the last."""
    phases = case(np.random.default_rng(seed), pairs * trials, coupled)
    a, b = phases[..., [0, phases.shape[-1] // 2, -1]].reshape(2, pairs, trials, 3)
    if shuffle:
        return measures.locking_significance(a, b, method="shuffle", axis=1).p_value
    return measures.rayleigh_test(a - b, axis=1)


ACROSS_TIME = {
    **{f"White, 39.5-40.5 Hz, {t} s": noise(t, NARROW) for t in (2, 4, 10, 30, 120)},
    **{
        f"White, 39.5-40.5 Hz, {t} s, edges dropped": noise(t, NARROW, edges="drop")
        for t in (4, 10)
    },
    **{f"1/f, 4-12 Hz, {t} s": noise(t, THETA, 1) for t in (0.5, 1, 3, 30)},
    "1/f², 1-40 Hz, 4 s": noise(4, (1, 40), 2),
    "White, no band, 72 samples": noise(0.72, None),
    "1/f, no band, 10 s": noise(10, None, 1),
    "Hum and drift, 4-8 Hz, 3 s": hum(3),
    **{
        f"Oscillators, {t} s, wandering {wander} rad": oscillators(t, wander)
        for t, wander in ((2, 1), (2, 3), (20, 20), (20, 6), (20, 2), (20, 1), (20, 0.5))
    },
}
ACROSS_TRIALS = {"1/f, 4-12 Hz, 1 s": noise(1, THETA, 1), "Hum and drift, 4-8 Hz, 1 s": hum(1)}


def _percent(p_values: np.ndarray) -> float:
    return 100 * float(np.mean(p_values <= 0.05))


def _row(name: str, *tests: Callable[..., np.ndarray]) -> None:
    """Each test's false positives in 4,000 pairs, and its power in 500."""
    shares = [
        _percent(np.concatenate([test(500, coupled, seed) for seed in seeds]))
        for test in tests
        for coupled, seeds in ((False, range(100, 108)), (True, [108]))
    ]
    print(f"| {name} | " + " | ".join(f"{share:.1f}" for share in shares) + " |", flush=True)


def main() -> None:
    print("% with p <= 0.05: | Signals | blocks, independent | coupled | shift | coupled |")
    for name, case in ACROSS_TIME.items():
        _row(name, *(functools.partial(across_time, case, method=m) for m in ("blocks", "shift")))
    print("| Signals | rayleigh_test, independent | coupled | shuffle | coupled |")
    for name, case in ACROSS_TRIALS.items():
        for trials in (5, 10, 40):
            test = functools.partial(across_trials, case, trials)
            _row(f"{name}, {trials} trials", test, functools.partial(test, shuffle=True))
    signals = np.random.default_rng(0).normal(size=(64, 60_000))
    for band in (THETA, NARROW):
        phases = measures.hilbert_phase(signals, band=band, rate=1000, edges="drop")
        seconds = timed(functools.partial(measures.pairwise_significance, phases), 1).median
        target(f"seconds for all pairs of 64 x 60,000 samples in {band}", seconds, at_most=10)


if __name__ == "__main__":
    main()
