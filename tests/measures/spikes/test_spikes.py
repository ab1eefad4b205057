import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import find_peaks

import jaxneuro as jn
from jaxneuro import measures as jm

levels = st.lists(st.integers(-4, 4), min_size=2, max_size=60)


def test_crossings_of_a_sine_converge_at_second_order():
    def error(rate):
        t = np.arange(20 * rate) / rate
        found = jm.spike_times(np.sin(2 * np.pi * t / 1.013), threshold=0.5, rate=rate)
        return np.abs(found - 1.013 * (np.arange(20) + 1 / 12)).max()

    assert error(100) / error(200) == pytest.approx(4, rel=0.15)


@given(levels, st.sampled_from([0, 1, 2.5]), st.sampled_from([0, 1.7, 4.3]))
def test_crossings_follow_the_rule_sample_by_sample(signal, hysteresis, dead_time):
    armed, expected = signal[0] < 1, []
    for i in range(len(signal) - 1):
        before, after = signal[i : i + 2]
        if armed and before < 1 <= after:
            armed, t = False, i + (1 - before) / (after - before)
            if not expected or t - expected[-1] >= dead_time - 1e-12:
                expected.append(t)
        armed = armed or after < 1 - hysteresis
    found = jm.spike_times(signal, threshold=1, rate=1, hysteresis=hysteresis, dead_time=dead_time)
    assert_allclose(found, expected)


@given(levels)
def test_peaks_are_scipys(signal):
    found = jm.spike_times(signal, threshold=1, rate=1, method="peak")
    assert_array_equal(found, find_peaks(signal, height=1)[0])


def test_dead_time_counts_from_the_last_peak_kept():
    signal = [0, 2, 0, 3, 0, 2, 0, 5, 0, 2, 0]
    assert_array_equal(
        jm.spike_times(signal, threshold=1, rate=1, method="peak", dead_time=4), [1, 5, 9]
    )


def test_agreement_with_elephant():
    # Elephant 1.2.1: threshold_detection, peak_detection and cv(isi()) on these arrays.
    v = np.sin(np.arange(400) / 8) + 0.05 * np.random.RandomState(4).standard_normal(400)
    options = {"threshold": 0.5, "rate": 1, "hysteresis": 1e-9}
    assert_array_equal(np.ceil(jm.spike_times(v, **options)), [5, 55, 105, 156, 206, 256, 306, 357])
    assert_array_equal(
        jm.spike_times(v, method="peak", **options), [12, 60, 110, 161, 215, 262, 316, 365]
    )
    train = np.cumsum(np.random.RandomState(2).gamma(3, 0.01, 200))
    assert jm.interval_cv(train) == pytest.approx(0.6739523897367385, rel=1e-12)


def test_int16_does_not_overflow():
    signal = np.array([-32768, 32767, -32768], np.int16)
    assert_allclose(jm.spike_times(signal, threshold=0, rate=1), [32768 / 65535])
    assert_array_equal(jm.intervals(np.array([-30000, 30000], np.int16)), [60000])
    assert jm.pearson(signal, signal) == pytest.approx(1)


def test_a_batch_keeps_each_train_and_its_labels():
    t = 5 + np.arange(1000) / 100
    v = np.sin(2 * np.pi * np.outer(t - 0.1, [1, 0.5, 0]))
    batch = jm.spike_times(v, threshold=0, times=t, axis=0)
    assert [len(train) for train in batch] == [10, 5, 0]
    labelled = jm.spike_times(xr.DataArray(v, {"time": t, "cell": [7, 8, 9]}), threshold=0)
    assert labelled.dims == ("cell", "spike")
    assert_array_equal(labelled.sel(cell=8).dropna("spike"), batch[1])
    assert_allclose(jm.intervals(labelled).mean("interval"), [1, 2, np.nan])
    assert_allclose(jm.interval_cv(batch), [0, 0, np.nan], atol=1e-9)


@pytest.mark.parametrize(
    ("train", "gaps", "cv"),
    [([], [], np.nan), ([3], [], np.nan), ([4, 0, 1], [1, 3], 0.5), ([1, 1, 3], [0, 2], 1)],
    ids=["empty", "one", "unsorted", "duplicate"],
)
def test_odd_trains(train, gaps, cv):
    assert_array_equal(jm.intervals(train), gaps)
    assert_allclose(jm.interval_cv(train), cv)
    assert_allclose(jm.interval_cv([train, [0, 1, 2, 3, 4]]), [cv, 0])


@pytest.mark.parametrize("shift", [0, 1e6])
def test_bursts_with_gaps_exactly_at_the_limit(shift):
    train = np.array([0.3, 0.1, 0.2, 1.0, 2.0, 2.1]) + shift
    start, end, size = jm.bursts(train, max_gap=0.1)
    assert_allclose([start - shift, end - shift, size], [[0.1, 2], [0.3, 2.1], [3, 2]], atol=1e-9)
    assert_array_equal(jm.bursts(train, max_gap=0.1, min_spikes=1).size, [3, 1, 2])
    assert len(jm.bursts([], max_gap=0.1).size) == 0


def test_a_gap_is_reported():
    with pytest.warns(jn.JaxneuroWarning, match="missing samples"):
        assert len(jm.spike_times([0, 2, 0, np.nan, 2], threshold=1, rate=1)) == 1


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (np.zeros(5), {}, "pass rate="),
        (np.zeros(5), {"rate": -1}, "rate must be a finite number greater than 0"),
        (np.zeros(5), {"times": [0, 1]}, "2 times for 5 samples"),
        (np.zeros(3), {"times": [0, 1, 1]}, "do not at sample 2"),
        (np.zeros((500, 2)), {"rate": 1}, "which axis"),
        (np.zeros(5), {"rate": 1, "axis": "time"}, "needs a DataArray"),
        (np.zeros(5), {"rate": 1, "method": "peaks"}, "did you mean 'peak'"),
        (["a", "b"], {"rate": 1}, "real numbers"),
        (xr.DataArray([0, 1], {"time": [0, 1]}), {"rate": 5}, "contradicts"),
    ],
)
def test_bad_input(signal, options, message):
    with pytest.raises(jn.InputError, match=message):
        jm.spike_times(signal, threshold=0, **options)


def test_tracing_points_to_the_record():
    with pytest.raises(jn.InputError, match=r"records\.Spikes"):
        jax.jit(lambda v: jm.spike_times(v, threshold=0, rate=1))(np.zeros(5))
