import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxneuro as jn
from jaxneuro import measures as jm


def angles(*shape, seed=0):
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, shape)


def test_von_mises_differences():
    a = angles(200_000)
    b = a - np.random.default_rng(1).vonmises(0.7, 2.0, a.size)
    expected = special.i1(2) / special.i0(2)
    assert jm.phase_locking(a, b) == pytest.approx(expected, abs=0.004)
    assert jm.phase_locking_squared(a, b) == pytest.approx(expected**2, abs=0.006)
    assert jm.phase_locking(a, b) == pytest.approx(1 - stats.circvar(a - b), abs=1e-13)
    assert jm.phase_difference(a, b) == pytest.approx(stats.circmean(a - b), abs=1e-13)


def test_half_turns_and_long_unwrapped_phases_are_exact():
    a = np.array([np.pi, -np.pi, 3 * np.pi, 1e9 + 0.3, 0])
    assert jm.phase_locking(a, 0 * a) == pytest.approx(abs(np.exp(1j * a).mean()), abs=1e-15)


def test_n_to_m():
    turn = 2 * np.pi * np.arange(1000) / 100
    slow, fast = np.angle(np.exp(2j * turn)), np.angle(np.exp(3j * turn))
    values = [jm.phase_locking(slow, fast, ratio=r) for r in [(3, 2), (2, 3), (1, 1)]]
    assert_allclose(values, [1, 0, 0], atol=1e-12)


def test_agreement_with_mne_connectivity():
    # mne-connectivity 0.9.0: spectral_connectivity_epochs(x, method="plv", mode="fourier",
    # sfreq=100) at 10 Hz, which takes the phases of the Hann-tapered DFT.
    x = np.random.RandomState(1).standard_normal((12, 3, 200))
    x[:, 1] += x[:, 0]
    phases = np.angle(np.fft.rfft((x - x.mean(-1, keepdims=True)) * np.hanning(200)))[..., 20]
    assert_allclose(
        jm.pairwise_locking(phases, axis=0)[[1, 2, 2], [0, 0, 1]],
        [0.583696430705668, 0.12187688633458382, 0.04444918331469291],
        rtol=1e-10,
    )


def test_over_trials_agrees_with_elephant():
    # Elephant 1.2.1: phase_locking_value(a, b), and mean_phase_vector of the first column.
    random = np.random.RandomState(3)
    a = random.uniform(-np.pi, np.pi, (20, 3))
    b = a + random.normal(0.5, 1, (20, 3))
    expected = [0.5824723196065463, 0.5438472639545753, 0.6926092540934761]
    assert_allclose(jm.phase_locking(a, b, axis=0), expected, rtol=1e-12)
    assert jm.phase_difference(a, b, axis=0)[0] == pytest.approx(-0.8336413356251435)
    a, b = (xr.DataArray(x, dims=("trial", "time")) for x in (a, b))
    assert_allclose(jm.phase_locking(a, b.T, axis="trial"), expected, rtol=1e-12)
    assert np.isnan(jm.phase_locking(a[:1], b[:1], axis="trial")).all()


@given(st.integers(2, 40), st.integers(1, 50))
def test_windows_are_slices(window, step):
    a, b = angles(2, 60)
    a[10:14] = np.nan
    starts = range(0, 61 - window, step)
    expected = [jm.phase_locking(a[s : s + window], b[s : s + window]) for s in starts]
    assert_allclose(jm.phase_locking(a, b, window=window, step=step), expected, atol=1e-12)
    pairs = jm.pairwise_locking([a, b], window=window, step=step)
    assert_allclose(pairs[:, 0, 1], expected, atol=1e-12)


@pytest.mark.parametrize("samples", [50, 5000])
def test_all_pairs_skip_missing_samples(samples):
    phases = angles(2, 19, samples)
    phases[0, 1, :20], phases[1, 2] = np.nan, np.nan
    vectors = np.ma.masked_invalid(np.exp(1j * (phases[:, :, None] - phases[:, None])))
    assert_allclose(jm.pairwise_locking(phases), abs(vectors.mean(-1)).filled(np.nan), atol=1e-12)


def test_labels():
    coords = {"gain": [1.0, 2.0], "time": np.arange(40) / 10, "cell": [5, 6, 7]}
    phases = xr.DataArray(angles(2, 40, 3), coords)
    sliding = jm.phase_locking(phases.sel(cell=5), phases.sel(cell=7), window=20, step=10)
    assert_allclose(sliding.time, [0.95, 1.95, 2.95])
    assert "cell" not in sliding.coords
    pairs = jm.pairwise_locking(phases, window=20, step=10)
    assert pairs.dims == ("gain", "time", "cell_a", "cell_b")
    assert_allclose(pairs.sel(cell_a=5, cell_b=7), sliding)
    against_one = jm.phase_locking(phases.sel(cell=5), phases)
    assert_allclose(against_one.sel(cell=6), jm.pairwise_locking(phases)[:, 0, 1])
    assert_allclose(jm.order_parameter(phases), abs(np.exp(1j * phases).mean("cell")))
    with pytest.raises(jn.InputError, match="coordinates differ"):
        jm.phase_locking(phases[:, 1:], phases[:, :-1])


def test_order_parameters_tell_clusters_apart():
    phases = 0.3 + np.pi * np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 0.5, 1, 1.5]])
    assert_allclose(jm.order_parameter(phases, axis=1), [1, 0, 0], atol=1e-15)
    assert_allclose(jm.order_parameter(phases, m=4, axis=1), [1, 1, 1])
    assert_allclose(jm.clustering_index(phases, axis=1), [0, 1, 0], atol=1e-15)
    assert np.isnan(jm.order_parameter([1, 1, np.nan]))
    assert jm.order_parameter([1, 1, np.nan], skip_missing=True) == pytest.approx(1)


def test_rayleigh_p_values_are_uniform_without_a_preferred_angle():
    p = jm.rayleigh_test(angles(20_000, 12))
    assert_allclose([np.mean(p < level) for level in (0.01, 0.05, 0.5)], [0.01, 0.05, 0.5], 0.15)
    with pytest.warns(jn.JaxneuroWarning, match="fewer than two angles"):
        assert np.isnan([jm.rayleigh_test([]), jm.rayleigh_test([1.0])]).all()


def test_measures_agree_under_jit_and_vmap():
    def measures(x):
        train = abs(x[0, :9]).cumsum()
        return (
            jm.phase_locking(x[0], x[1], window=20),
            jm.pairwise_locking(jm.hilbert_phase(x, band=(0.1, 0.3), rate=1)),
            jm.clustering_index(x, axis=0),
            jm.geometric_phase(x[0], x[1]),
            jm.cross_correlation(x[0], x[1], max_lag=2),
            jm.interval_cv(train),
            jm.spike_spectrum(train, [0.5, 1], t_end=8),
            jm.spike_phase(train, np.arange(5)),
            jm.binless_correlation(train, abs(x[1, :4]), sigma=0.5, t_end=8),
            jm.locking_significance(x[0], x[1], method="shift").p_value,
        )

    batch = angles(2, 3, 60)
    for traced, plain in zip(jax.jit(jax.vmap(measures))(batch), measures(batch[1]), strict=True):
        assert_allclose(traced[1], plain, atol=1e-10)


def test_the_gradient_ignores_missing_samples():
    b = np.array([0, 0, np.nan])
    slope = jax.jit(jax.grad(lambda x: jm.phase_locking(x * np.array([0, 1, 1]), b)))(1.0)
    assert slope == pytest.approx(-np.sin(0.5) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: jm.phase_locking(x, x[:-1]), "do not match"),
        (lambda x: jm.phase_locking(x, x[:, None]), "same length"),
        (lambda x: jm.phase_locking(x, x, window=99), "longer than"),
        (lambda x: jm.phase_locking(x, x, window=2.5), "whole number"),
        (lambda x: jm.phase_locking(x, x, step=2), "pass window="),
        (lambda x: jm.phase_locking(x, x, ratio=(0, 1)), "ratio must be"),
        (lambda x: jm.order_parameter([x, x]), "which axis"),
        (lambda x: jm.phase_locking(x * 1j, x), "real numbers"),
        (lambda x: jm.pairwise_locking(np.broadcast_to(x, (10**5, 40))), "100000 channels"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jn.InputError, match=message):
        call(angles(40))
