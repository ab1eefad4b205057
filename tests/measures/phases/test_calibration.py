"""On independent signals 3 to 7% of p-values are 0.05 or less. The power stands beside each."""

import numpy as np
import pytest

from benchmarks import calibration
from benchmarks.calibration import NARROW, THETA, across_time, across_trials, noise
from jaxneuro import measures as jm

PAIRS = 1200  # A true 5% then has a standard error of 0.6%.


def share(p_values):
    assert np.isfinite(p_values).all()
    return np.mean(p_values <= 0.05, axis=0)


@pytest.mark.parametrize(
    ("case", "method", "power"),
    [
        ("White, 39.5-40.5 Hz, 4 s", "shift", 0.07),
        ("White, 39.5-40.5 Hz, 10 s, edges dropped", "blocks", 0.14),
        ("1/f, 4-12 Hz, 1 s", "blocks", 0.19),
        ("1/f², 1-40 Hz, 4 s", "shift", 0.74),
        ("White, no band, 72 samples", "blocks", 0.86),
        ("Hum and drift, 4-8 Hz, 3 s", "blocks", 0.39),
        ("Oscillators, 2 s, wandering 3 rad", "blocks", 0.97),
        ("Oscillators, 20 s, wandering 6 rad", "blocks", 0.97),
    ],
)
def test_across_time(case, method, power):
    """Each least power is three standard errors below the benchmark's."""
    signals = calibration.ACROSS_TIME[case]
    assert 0.03 <= share(across_time(signals, PAIRS, False, 1, method=method)) <= 0.07
    assert share(across_time(signals, 300, True, 2, method=method)) > power


@pytest.mark.parametrize("signals", [noise(120, NARROW), noise(30, THETA, 1)])
def test_all_pairs_of_long_records(signals):
    phases = np.concatenate(signals(np.random.default_rng(1), 25, False))
    p_values = jm.pairwise_significance(phases).p_value
    assert 0.03 <= share(p_values[np.triu_indices(50, 1)]) <= 0.07
    assert not (jm.false_discovery(p_values) <= 0.05).any()
    assert share(across_time(signals, 30, True, 2)) == 1


def test_few_independent_pairs_get_durations():
    found = jm.checked_desynchronization(
        *noise(2, NARROW)(np.random.default_rng(1), PAIRS, False), axis=-1
    )
    assert 0.03 <= share(found.p_value) == found.synchronized.mean() <= 0.07


def test_gaps_that_both_signals_share_do_not_look_like_locking():
    a, b = noise(4, THETA)(np.random.default_rng(1), PAIRS, False)
    a[:, np.arange(400) % 50 < 7] = np.nan
    assert 0.03 <= share(jm.locking_significance(a, b).p_value) <= 0.07


def test_against_a_periodic_stimulus():
    stimulus = 2 * np.pi * 8 * np.arange(1000) / 100
    signals = np.random.default_rng(1).normal(size=(PAIRS, 1000))
    signals[:100] += 0.3 * np.cos(stimulus)
    phases = jm.hilbert_phase(signals, band=THETA, rate=100)
    p_values = jm.locking_significance(stimulus, phases).p_value
    assert 0.03 <= share(p_values[100:]) <= 0.07 and share(p_values[:100]) > 0.9


@pytest.mark.parametrize(
    ("trials", "shuffle", "power"), [(3, False, 0.08), (6, True, 0.1), (12, False, 0.25)]
)
def test_across_trials_with_the_ends_under_hum(trials, shuffle, power):
    signals = calibration.hum(0.6)
    shares = share(across_trials(signals, trials, PAIRS, False, 1, shuffle))
    assert shares.min() >= 0.03 and shares.max() <= 0.07
    assert share(across_trials(signals, trials, 150, True, 2, shuffle))[1] > power
