"""The imaging pipeline, on a synthetic movie and against the same steps written with SciPy."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal, stats

import jaxneuro as jn
from jaxneuro import measures as jm

SMALL = {"rate": 50, "reference": (1, 2), "baseline": (0, 6), "window": 100, "step": 30}


@pytest.fixture(scope="module")
def truth():
    return jm.synthetic_movie(shape=(6000, 16, 16), seed=3)  # This one ends in mid-heartbeat.


@pytest.fixture(scope="module")
def found(truth):
    return jm.imaging_synchrony(
        truth.movie,
        rate=truth.rate,
        reference=truth.focus,
        baseline=(0, truth.seizure[0]),
        triggers=[truth.heartbeats, truth.breaths],
    )


@pytest.fixture(scope="module")
def small():
    return jm.synthetic_movie(shape=(800, 5, 6), rate=50).movie


def test_the_seizure_is_found_where_and_when_it_was_put(truth, found):
    inside = ndimage.binary_erosion(truth.region, np.ones((3, 3)))
    outside = ~ndimage.binary_dilation(truth.region, np.ones((3, 3)))
    during = found.sel(window=40, method="nearest")
    assert during.seizing.values[truth.region].all()
    assert during.seizing.values[outside].mean() < 0.1
    assert during.locking.values[inside].min() > 0.95 and during.locking.values[outside].max() < 0.3
    assert found.seizure_area[-1] < 0.1 * truth.region.sum()
    assert found.peak_before < 0.2 and found.peak_after > 0.5
    assert (
        found.R_1.sel(time=slice(2, 24)).mean()
        < 0.2
        < 0.4
        < found.R_1.sel(time=slice(28, 52)).mean()
    )


def test_the_phase_map_shows_the_rim_lagging(truth, found):
    maps = found.phase.sel(phase_time=slice(*truth.seizure))
    lag = jm.phase_difference(maps[:, 8, 8], maps[:, 8, 12], axis="phase_time")
    assert lag == pytest.approx((4 - 1.07) / 5.6, abs=0.2)  # The 3 x 3 mean radius at 0 is 1.07.


def test_without_the_triggers_the_heartbeat_passes_for_synchrony(truth, found):
    corner = truth.movie[:, 4:12, 4:12]
    assert jm.imaging_synchrony(corner, rate=90, reference=(4, 4)).mean_locking[0] > 0.9
    cleaned = jm.clean_movie(corner, rate=90, triggers=[truth.heartbeats, truth.breaths])
    assert_allclose(cleaned[:, 4, 4], found.cleaned, atol=1e-3)
    during = slice(2500, 4700)
    assert jm.pearson(cleaned[during, 4, 4], truth.activity[during]) > 0.9
    assert cleaned[200:2200, 4, 4].std() == pytest.approx(40 / 3, rel=0.15)  # Only noise is left.


def test_every_step_against_scipy(small):
    t = np.linspace(-1, 1, 800)
    x = small.reshape(800, -1).astype(float)
    x = x - np.polynomial.polynomial.polyval(t, np.polynomial.polynomial.polyfit(t, x, 10)).T
    high_pass = signal.butter(4, 0.2, "highpass", fs=50, output="sos")
    x = signal.sosfiltfilt(high_pass, x, axis=0, padtype="even", padlen=500)
    x = ndimage.uniform_filter(x.reshape(small.shape), (1, 3, 3), mode="constant")
    x /= ndimage.uniform_filter(np.ones((5, 6)), 3, mode="constant")
    assert_allclose(jm.clean_movie(small, rate=50), x, atol=1e-3)
    band = signal.sosfiltfilt(signal.butter(4, (1, 10), "bandpass", fs=50, output="sos"), x, axis=0)
    unit = np.exp(1j * np.angle(signal.hilbert(band, axis=0)))
    windows = [slice(start, start + 100) for start in range(0, 701, 30)]
    locking = np.array([abs((unit / unit[:, 1:2, 2:3])[w].mean(0)) for w in windows])

    def summed_peaks(piece):
        frequencies, power = signal.periodogram(piece, 50)
        peaks = [p for p in signal.find_peaks(power)[0] if 1 <= frequencies[p] <= 10]
        return np.sort(power[peaks])[-5:].sum()

    peaks = np.array([np.apply_along_axis(summed_peaks, 0, x[w]) for w in windows])
    result = jm.imaging_synchrony(small, phase_times=[3, 9], threshold=1.1, **SMALL)
    assert_allclose(result.locking, locking, atol=1e-6)
    assert_allclose(result.mean_locking, (locking.sum((1, 2)) - 1) / 29, atol=1e-6)
    assert_allclose(result.R_1, abs(unit.mean((1, 2))), atol=1e-6)
    assert_allclose(np.exp(1j * result.phase), unit[[150, 450]], atol=1e-5)
    assert_array_equal(result.seizing, peaks > 1.1 * peaks[:7].max(0))
    assert 0 < result.seizing.mean() < 0.5


@pytest.mark.parametrize("piece_bytes", [1, 40_000])
def test_pieces_and_storage_change_nothing(small, piece_bytes, tmp_path):
    whole = jm.imaging_synchrony(small, **SMALL)
    np.save(tmp_path / "movie.npy", small)
    with h5py.File(tmp_path / "movie.h5", "w") as file:
        file["movie"] = small
        for movie in (np.load(tmp_path / "movie.npy", mmap_mode="r"), file["movie"]):
            xr.testing.assert_allclose(
                jm.imaging_synchrony(movie, piece_bytes=piece_bytes, **SMALL), whole
            )


def test_a_labelled_movie_on_a_late_clock(small):
    beats = np.arange(0.3, 16, 0.46)
    labelled = xr.DataArray(small, {"time": 1e6 + np.arange(800) / 50}, ("time", "y", "x"))
    options = SMALL | {"rate": None, "baseline": (1e6, 1e6 + 6)}
    late = jm.imaging_synchrony(
        labelled.transpose("y", "x", ...), triggers=[beats + 1e6], **options
    )
    plain = jm.imaging_synchrony(small, triggers=[beats], **SMALL)
    assert_allclose(late.locking, plain.locking, atol=1e-5)
    assert_array_equal(late.seizing, plain.seizing)


def test_dead_pixels_are_left_out(small):
    movie = small.astype(np.float32)
    movie[:, :, 5], movie[7, 4, 5] = 0, np.nan
    with pytest.warns(jn.JaxneuroWarning, match=r"5 pixels, the first at \(0, 5\)"):
        masked = jm.imaging_synchrony(movie, **SMALL)
    xr.testing.assert_allclose(
        masked.drop_sel(column=5), jm.imaging_synchrony(small[..., :5], **SMALL)
    )
    assert masked.locking.sel(column=5).isnull().all()


def test_unblended_removal_is_the_plain_triggered_average():
    x = np.random.default_rng(0).normal(size=(30, 10))
    cleaned = jm.remove_triggered_average(x.ravel(), np.arange(30) / 10, rate=100, blend=0)
    assert_allclose(cleaned, (x - x.mean(0) + x.mean()).ravel(), atol=1e-6)


def test_blending_leaves_no_steps_at_the_joins():
    beats = np.cumsum(np.random.default_rng(0).uniform(80, 120, 60)) - 100
    t = np.arange(5500)
    x = np.sin(2 * np.pi * np.interp(t, beats, np.arange(60)))
    steps = [
        np.abs(np.diff(jm.remove_triggered_average(x, beats, rate=1, blend=blend))).max()
        for blend in (0, 0.2)
    ]
    assert steps[1] < 0.1 < 0.25 < steps[0]


def test_paired_test_is_scipys():
    before, after = np.random.default_rng(0).normal(size=(2, 9))
    result, expected = (
        jm.paired_test([*before, np.nan], [*after, 1]),
        stats.ttest_rel(after, before),
    )
    assert_allclose(result, [(after - before).mean(), expected.statistic, expected.pvalue, 9])
    with pytest.warns(jn.JaxneuroWarning, match="fewer than two events"):
        assert np.isnan(jm.paired_test([1], [2]).p_value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": (5, 0)}, "outside the movie's 5 rows"),
        ({"baseline": (0, 1)}, "no whole window of 2 s"),
        ({"band": (1, 30)}, "Nyquist"),
        ({"window": 1000}, "longer than"),
        ({"rate": None}, "pass rate="),
        ({"smooth": 2}, "odd"),
        ({"triggers": [1.0, 2.0]}, "list of lists"),
        ({"triggers": [[100, 300, 500]]}, "same unit of time"),
        ({"phase_times": [99]}, "outside the movie"),
    ],
)
def test_bad_input(small, options, message):
    with pytest.raises(jn.InputError, match=message):
        jm.imaging_synchrony(small, **SMALL | options)


def test_a_movie_timed_in_milliseconds_is_refused():
    times = ("time", np.arange(100.0), {"units": "ms"})
    movie = xr.DataArray(np.ones((100, 2, 2)), {"time": times}, ("time", "y", "x"))
    with pytest.raises(jn.InputError, match="in seconds"):
        jm.clean_movie(movie)
