import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage, signal, stats

import jaxneuro as jn
from jaxneuro import measures as jm


def test_pearson_and_lags_are_scipys():
    a, b = np.random.default_rng(0).normal(size=(2, 300))
    b = b + 2 * np.roll(a, 7) + 1e6
    assert jm.pearson(a, b) == pytest.approx(stats.pearsonr(a, b).statistic, abs=1e-12)
    expected = signal.correlate(stats.zscore(b), stats.zscore(a)) / 300
    assert_allclose(jm.cross_correlation(a, b, max_lag=299), expected, atol=1e-9)
    a, b = (xr.DataArray(x, {"time": np.arange(300) / 10}) for x in (a, b))
    assert jm.cross_correlation(a, b, max_lag=20).idxmax() == pytest.approx(0.7)


@pytest.mark.parametrize("a", [[0.1, 0.1, 0.1], [1, np.nan, 2], [1], []])
def test_pearson_is_nan_where_undefined(a):
    assert np.isnan(jm.pearson(a, np.arange(len(a))))


@pytest.mark.parametrize("edges", ["zero", "corrected"])
@pytest.mark.parametrize("sigma", [8, 60, 700])
def test_binless_correlation_against_a_sampled_convolution(edges, sigma):
    random = np.random.default_rng(1)
    a = random.integers(0, 3000, 25)
    b = np.concatenate([a[:10] + 3, random.integers(0, 3000, 9), [0, 0, 2999]])

    def smooth(x):
        return ndimage.gaussian_filter1d(x * 1.0, sigma, mode="constant", truncate=7)

    mass = smooth(np.ones(3000)) if edges == "corrected" else 1
    expected = np.corrcoef([smooth(np.bincount(x, minlength=3000)) / mass for x in (a, b)])[0, 1]
    for shift in (0, 1e6):
        span = {"t_start": shift - 0.5, "t_end": shift + 2999.5}
        found = jm.binless_correlation(a + shift, b + shift, sigma=sigma, edges=edges, **span)
        assert found == pytest.approx(expected, abs=1e-4)


def test_two_lone_spikes_have_a_closed_form():
    sigma, span = 1e-3, 1e5
    mean_term = 2 * np.sqrt(np.pi) * sigma / span
    expected = (np.exp(-1) - mean_term) / (1 - mean_term)
    found = jm.binless_correlation([50], [50 + 2 * sigma], sigma=sigma, t_end=span)
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_correction_removes_the_correlation_of_unrelated_trains():
    a, b = (jm.jittered_trains(0.01, jitter=20, t_end=4000, trials=60, seed=s) for s in (0, 1))
    options = {"sigma": 144, "t_start": 1000, "t_end": 4000}
    assert jm.binless_correlation(a, b, edges="zero", **options).mean() > 0.7
    assert abs(jm.binless_correlation(a, b, **options).mean()) < 0.1


def test_empty_trains_and_broadcasting():
    found = jm.binless_correlation([[], [1, 4], [99]], [4, 1], sigma=0.3, t_end=5)
    assert_allclose(found, [np.nan, 1, np.nan])
    trains = xr.DataArray([[1, 4], [2, np.nan]], {"cell": [3, 4]}, ("cell", "spike"))
    assert jm.binless_correlation(trains, [2], sigma=0.3, t_end=5).sel(cell=4) == pytest.approx(1)
    with pytest.raises(jn.InputError, match="pass t_end="):
        jm.binless_correlation([1], [2], sigma=1)
