import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import jaxneuro as jn
from jaxneuro import measures as jm


def assert_same_angle(a, b, atol=1e-9):
    assert_allclose(np.exp(1j * np.asarray(a)), np.exp(1j * np.asarray(b)), atol=atol)


def test_geometric_phase_of_a_circle():
    angle = np.linspace(0, 2 * np.pi, 101)
    v, w = 3 + np.sin(angle), np.cos(angle) - 1
    assert_same_angle(jm.geometric_phase(v, w), angle)
    assert_same_angle(jm.geometric_phase(v[:9], w[:9], centre=(3, -1)), angle[:9])
    assert np.isnan(jm.geometric_phase(np.ones(9), np.ones(9))).all()


@pytest.mark.parametrize("count", [1000, 1001])
def test_hilbert_phase_is_scipys(count):
    x = np.random.default_rng(0).normal(size=(2, count))
    filtered = signal.sosfiltfilt(signal.butter(4, (8, 12), "bandpass", fs=100, output="sos"), x)
    reflected = jm.hilbert_phase(x, band=(8, 12), rate=100, edges="reflect")
    assert_same_angle(reflected, np.angle(signal.hilbert(filtered)))


@pytest.mark.parametrize(("band", "order"), [((8, 12), 4), ((39.5, 40.5), 4), ((2, 30), 2)])
def test_what_is_kept_is_what_a_longer_record_gives(band, order):
    x = np.random.default_rng(0).normal(size=(50, 9000))
    sections = signal.butter(order, band, "bandpass", fs=100, output="sos")
    true = signal.hilbert(signal.sosfiltfilt(sections, x))[:, 3000:6000]
    phase = jm.hilbert_phase(x[:, 3000:6000], band=band, rate=100, order=order, edges="drop")
    error = np.abs(np.abs(true) * np.exp(1j * phase) - true) / true.std()
    assert error[:, 1000:2000].max() < 1e-3  # The padding omits 1e-7 of the energy.
    assert np.nanmax(error.mean(0)) < 0.04

    impulse = signal.hilbert(signal.sosfiltfilt(sections, np.arange(9000) == 4500))
    left = np.cumsum(np.abs(impulse) ** 2) / np.sum(np.abs(impulse) ** 2)
    ringing = np.count_nonzero(left[:4500] > 1e-3)
    assert np.isnan(phase[0]).sum() / 2 == pytest.approx(ringing, rel=0.02, abs=1.5)


def test_a_rhythm_keeps_its_phase_to_the_ends_under_hum_and_drift():
    t = np.arange(2000) / 1000
    x = np.cos(2 * np.pi * 6.1 * t + 1) + 50 * np.sin(2 * np.pi * 50 * t + 2) + 1e4 + 20 * t**2
    for scale in (1e-15, 1e15):
        phase = jm.hilbert_phase(scale * x, band=(4, 8), rate=1000)
        assert_same_angle(phase, 2 * np.pi * 6.1 * t + 1, atol=0.02)


def test_the_prediction_cannot_run_away():
    t = np.arange(600.0)
    x = np.stack([np.exp(t / 3), t == 599, t > 590, t, t % 2, np.exp(t / 20) * np.cos(t)])
    assert np.isfinite(jm.hilbert_phase(x, band=(0.1, 0.104), rate=1)).all()


@pytest.mark.parametrize(
    ("count", "edges", "message", "dropped"),
    [(100, "predict", "steady tone", 0), (300, "drop", "rings for 1.87.* only 0.5 ", 100)],
)
def test_a_record_too_short_for_its_band_is_named(count, edges, message, dropped):
    x = np.random.default_rng(0).normal(size=count)
    with pytest.warns(jn.JaxneuroWarning, match=message):
        phase = jm.hilbert_phase(x, band=(39.5, 40.5), rate=100, edges=edges)
    assert np.isnan(phase).sum() == dropped


def test_the_filter_shifts_no_phase_and_labels_survive_a_late_clock():
    t = np.arange(5000) / 500
    x = 20000 * np.cos(2 * np.pi * 9 * t + 1) + 9000 * np.cos(2 * np.pi * 40 * t)
    data = xr.DataArray(x.astype(np.int16)[:, None], {"time": t + 1e6, "cell": [4]})
    phase = jm.hilbert_phase(data, band=(6, 14))
    assert phase.dims == data.dims and phase.coords.equals(data.coords)
    assert_same_angle(phase[1000:-1000, 0], 2 * np.pi * 9 * t[1000:-1000] + 1, atol=0.01)


def test_flat_and_gapped_signals_have_no_phase():
    x = np.tile(np.cos(np.arange(100.0)), (3, 1))
    x[0], x[1, 5] = 0.1, np.nan
    assert np.isnan(jm.hilbert_phase(x)).sum(-1).tolist() == [100, 100, 0]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.zeros(99), {"band": (10, 50), "rate": 100}, "Nyquist frequency, 50"),
        (np.zeros(99), {"band": (12, 8), "rate": 100}, "low < high"),
        (np.zeros(99), {"band": (8, 12)}, "pass rate="),
        (np.zeros(99), {"edges": "trim"}, "edges"),
        (np.zeros(20), {"band": (8, 12), "rate": 100}, "more than 27 samples"),
        (np.zeros(99), {"band": (8, 12), "rate": 1e5}, "less than one cycle"),
        (xr.DataArray(np.zeros(4), {"time": [0, 1, 3, 4]}), {"band": (1, 2)}, "follows sample 1"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(jn.InputError, match=message):
        jm.hilbert_phase(x, **options)


@pytest.mark.parametrize("shift", [0, 1e6])
def test_spike_phase(shift):
    trains = [np.array(train) + shift for train in ([6, 0, 2, 2], [3], [])]
    phase = jm.spike_phase(trains, np.array([-1, 0, 0.5, 2, 5, 6, 7]) + shift)
    assert_allclose(phase[0], np.array([np.nan, 0, 0.5, 0, -0.5, 0, np.nan]) * np.pi)
    assert np.isnan(phase[1:]).all()


def test_a_gap_in_the_times_is_refused_without_a_band_too():
    times = np.delete(np.arange(100.0), slice(40, 43))
    with pytest.raises(jn.InputError, match="uneven"):
        jm.hilbert_phase(xr.DataArray(np.sin(times), {"time": times}))
