import jax
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import jaxneuro as jn
from jaxneuro import measures as jm
from jaxneuro.measures.trains import observed_span

FREQUENCIES = [100, 200, 300, 400, 500, 150]


def assert_mean(samples, expected, reference_error=0.0):
    error = np.hypot(stats.sem(samples), reference_error)
    assert (np.abs(samples.mean(0) - expected) < 4 * error).all()


def test_takeshitas_jittered_train():
    # Means and standard errors of 5,000 trials from an independent NumPy implementation.
    mean = [11425.58, 2953.08, 1340.14, 730.87, 452.71, 1.92368]
    error = [145.08, 41.39, 18.96, 10.43, 6.48, 0.02783]
    trains = jm.jittered_trains(100, jitter=5e-4, t_end=10, trials=2000)
    assert_mean(jm.spike_spectrum(trains, FREQUENCIES, t_end=10), mean, error)


def test_takeshitas_probabilistic_train():
    # With n = 1000 chances: peaks of (n^2 p^2 + n p (1 - p)) / 10 on a floor of n p (1 - p) / 10.
    trains = jm.probabilistic_trains(100, probability=0.2, t_end=10, trials=1000)
    assert_mean(jm.spike_spectrum(trains, FREQUENCIES, t_end=10), [4016] * 5 + [16])
    periodic = jm.probabilistic_trains(100, probability=1, t_end=10)
    assert_allclose(jm.spike_spectrum(periodic, [100, 50], t_end=10), [1e5, 0], atol=1e-8)


def test_a_poisson_train_is_white_and_its_trials_do_not_depend_on_their_number():
    trains = jm.poisson_trains(20, t_end=5, trials=500, seed=2)
    assert_mean(jm.spike_spectrum(trains, [0.2, 7, 300], t_end=5), 20)
    assert_array_equal(jm.poisson_trains(20, t_end=5, seed=2), trains[0])


def test_the_dft_agrees_only_for_spikes_on_the_grid():
    raw = jm.jittered_trains(100, jitter=5e-4, t_end=9.99)
    samples = np.round(raw * 1e4).astype(int)
    frequencies, binned = jm.binned_spike_spectrum(raw, rate=1e4, t_end=10)
    pulses = np.bincount(samples, minlength=100_000) * 1e4
    expected = signal.periodogram(pulses, 1e4, detrend=False, return_onesided=False)[1]
    assert_allclose(binned, expected[:50_001], atol=1e-8)
    frequencies, binned = frequencies[:6000], binned[:6000]
    assert_allclose(jm.spike_spectrum(samples / 1e4, frequencies, t_end=10), binned, atol=1e-7)
    assert np.abs(jm.spike_spectrum(raw, frequencies, t_end=10) - binned).max() > 1


@given(st.lists(st.floats(0, 9), min_size=2, max_size=30), st.integers(1, 40), st.booleans())
def test_vector_strength_is_scipys(train, count, even):
    frequencies = (np.linspace if even else np.geomspace)(0.3, 20, count)
    expected = signal.vectorstrength(train, 1 / frequencies)[0]
    assert_allclose(jm.vector_strength(train, frequencies), expected, atol=1e-11)
    late = np.array(train) + 1e6
    assert_allclose(jm.vector_strength(late, frequencies), expected, atol=1e-7)
    power = jm.spike_spectrum(late, frequencies, t_start=1e6, t_end=1e6 + 10)
    assert_allclose(power, (expected * len(train)) ** 2 / 10, atol=1e-5)


def test_odd_trains():
    trains = [[], [0.3], [0.3, 0.3], [2.5, 0.3, -1]]
    assert_allclose(jm.spike_spectrum(trains, 7, t_end=2), [0, 0.5, 2, 0.5])
    assert_allclose(jm.vector_strength(trains[:3], 7), [np.nan, np.nan, 1])
    assert jm.spike_spectrum([], 7, t_end=2) == 0 and np.isnan(jm.vector_strength([], 7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jm.spike_spectrum([1], 5, t_start=3, t_end=2), "must come after"),
        (lambda: jm.spike_spectrum([np.inf], 5, t_end=2), "infinite"),
        (lambda: jm.binned_spike_spectrum([1], rate=1e4, t_end=1e9), "the limit is"),
        (lambda: jm.binned_spike_spectrum([1], rate=3, t_end=2.5), "whole number"),
        (lambda: jm.poisson_trains(1e6, t_end=1e6), "same unit"),
        (lambda: jm.jittered_trains(10, jitter=1, t_end=1), "at most the period"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jn.InputError, match=message):
        call()


def test_a_spike_on_an_edge_is_in_the_later_window_alone():
    spikes = np.arange(31) / 10
    for start in 0.1 * np.arange(30):  # Some of these are a rounding above their spike.
        span = {"t_start": start, "t_end": start + 0.1}
        assert_allclose(jm.spike_spectrum(spikes, [10, 20], **span), 10)
        assert_allclose(jm.binned_spike_spectrum(spikes, rate=100, **span).power, 10)
        assert_allclose(jm.binless_correlation(spikes, [start, start + 0.1], sigma=0.01, **span), 1)


def test_spikes_halfway_between_samples_all_move_the_same_way():
    power = jm.binned_spike_spectrum((np.arange(100) + 0.5) / 100, rate=100, t_end=1).power
    assert_allclose(power[1:], 0, atol=1e-20)


OVER_A_SPAN = {
    "spectrum": lambda trains, **span: jm.spike_spectrum(trains, 1.0, **span),
    "binned": lambda trains, **span: jm.binned_spike_spectrum(trains, rate=2, **span).power,
    "correlation": lambda trains, **span: jm.binless_correlation(*trains, sigma=0.5, **span),
    "kappa": lambda trains, **span: jm.kappa(trains, 0.5, **span),
    "rate": lambda trains, **span: jm.population_rate(trains, 10, **span).rate,
}
LATE = 3600 + np.sort(np.random.default_rng(0).uniform(0, 60, (2, 300)))


@pytest.mark.parametrize("name", OVER_A_SPAN)
def test_a_late_start_warns_unless_the_start_is_given(name):
    with pytest.warns(jn.JaxneuroWarning, match="t_start="):
        found = OVER_A_SPAN[name](LATE, t_end=3660)
    assert_allclose(OVER_A_SPAN[name](LATE, t_start=0, t_end=3660), found)


def test_a_late_start_is_not_looked_for_in_traced_times():
    traced = jax.jit(lambda trains: jm.spike_spectrum(trains, 1.0, t_end=3660))(LATE)
    assert_allclose(traced, jm.spike_spectrum(LATE, 1.0, t_start=0, t_end=3660), rtol=1e-6)


def test_ordinary_trains_do_not_start_late():
    random = np.random.default_rng(0)
    poisson = [random.uniform(0, 1, random.poisson(mean)) for mean in [2, 4, 10, 100] * 100]
    after_a_transient, one_volley = np.arange(0.5, 1, 0.01), 0.9 + random.normal(0, 1e-3, (50, 1))
    for trains in [*poisson, one_volley]:
        assert observed_span({"spikes": trains}, None, 1) == (0, 1)  # A warning is an error here.
    assert observed_span({"spikes": after_a_transient}, None, 1, silence_biases=False) == (0, 1)
    with pytest.warns(jn.JaxneuroWarning, match="t_start="):
        observed_span({"spikes": after_a_transient}, None, 1)


def test_a_stated_span_is_used_until_the_times_leave_it():
    trains = xarray.DataArray(LATE, dims=("train", "spike"), attrs={"t_start": 3600, "t_end": 3660})
    assert observed_span({"spikes": trains}, None, None) == (3600, 3660)
    assert observed_span({"spikes": trains.copy(data=LATE - 3600)}, None, 60) == (0, 60)
