"""The weighted phase-lag index and the pairwise phase consistency against mne-connectivity."""

import mne
import numpy as np
import pytest
import scipy.signal
from mne_connectivity import spectral_connectivity_epochs, spectral_connectivity_time

import jaxneuro as jn
from jaxneuro import measures

BELOW = np.tril_indices(3, -1)


@pytest.fixture(scope="module")
def trials():
    random = np.random.default_rng(0)
    source = random.normal(size=(12, 300))
    lagged = np.stack([np.roll(source, lag, -1) for lag in (0, 3, 0)], axis=1)
    return lagged + random.normal(size=lagged.shape)


def test_across_trials_they_equal_mnes(trials):
    wavelets = {"cwt_freqs": np.array([10.0, 25.0]), "cwt_n_cycles": 4}
    methods = ["wpli", "wpli2_debiased", "ppc"]
    found = spectral_connectivity_epochs(
        trials, method=methods, sfreq=200, mode="cwt_morlet", verbose=False, **wavelets
    )
    z = mne.time_frequency.tfr_array_morlet(trials, 200, [10.0, 25.0], 4, zero_mean=True)
    ours = [
        (measures.wpli, measures.pairwise_wpli, z, {}),
        (measures.wpli, measures.pairwise_wpli, z, {"debiased": True}),
        (measures.ppc, measures.pairwise_ppc, np.angle(z), {}),
    ]
    for each, (pair, pairs, x, options) in zip(found, ours, strict=True):
        theirs = each.get_data("dense")
        np.testing.assert_allclose(pair(x[:, 1], x[:, 0], axis=0, **options), theirs[1, 0], 0, 1e-9)
        matrices = np.moveaxis(pairs(x, axis=0, channel_axis=1, **options), (2, 3), (0, 1))
        np.testing.assert_allclose(matrices[BELOW], theirs[BELOW], atol=1e-9)


def test_across_time_it_equals_mnes(trials):
    theirs = spectral_connectivity_time(
        trials[:2], [10.0], "wpli", sfreq=200, mode="cwt_morlet", n_cycles=4, verbose=False
    ).get_data("dense")[..., 0]
    z = mne.time_frequency.tfr_array_morlet(trials[:2], 200, [10.0], 4, zero_mean=False)[:, :, 0]
    np.testing.assert_allclose(measures.pairwise_wpli(z)[:, *BELOW], theirs[:, *BELOW], atol=1e-9)


def test_real_signals_give_what_scipys_filter_does_between_the_edges(trials):
    signals = np.concatenate(list(trials), axis=-1)
    sections = scipy.signal.butter(4, (8, 16), "bandpass", fs=200, output="sos")
    z = scipy.signal.hilbert(scipy.signal.sosfiltfilt(sections, signals))
    settled = np.isfinite(measures.hilbert_phase(signals[0], band=(8, 16), rate=200, edges="drop"))
    ours = measures.pairwise_wpli(signals, band=(8, 16), rate=200)
    np.testing.assert_allclose(ours, measures.pairwise_wpli(z[:, settled]), atol=2e-3)
    assert ours[0, 1] > 4 * ours[0, 2]  # The third shares the source without a lag.
    whole = scipy.signal.hilbert(signals - signals.mean(-1, keepdims=True))
    np.testing.assert_allclose(measures.pairwise_wpli(signals), measures.pairwise_wpli(whole))


def test_shared_hum_with_a_lag_does_not_leak_in_at_the_edges():
    random, t = np.random.default_rng(0), np.arange(1500) / 500
    hum = 30 * np.sin(2 * np.pi * 50 * t + random.uniform(0, 7, (200, 1, 1)) + np.array([[0], [1]]))
    a, b = np.swapaxes(hum + random.normal(size=hum.shape), 0, 1)
    found = measures.wpli(a, b, band=(8, 12), rate=500, axis=0, time_axis=-1, debiased=True)
    assert np.isnan(found[[0, -1]]).all() and np.nanmax(found) < 0.1
    sections = scipy.signal.butter(4, (8, 12), "bandpass", fs=500, output="sos")
    ringing = scipy.signal.hilbert(scipy.signal.sosfiltfilt(sections, [a, b]))
    assert measures.wpli(*ringing, axis=0, debiased=True).max() > 0.9


def test_copies_have_no_lag_and_flat_signals_no_index(trials):
    x = trials[0, 0]
    for debiased in (False, True):
        options = {"band": (8, 16), "rate": 200, "debiased": debiased}
        row = measures.pairwise_wpli([x, 1e-6 * x, 5 - 3 * x, 0 * x], **options)[0]
        np.testing.assert_array_equal(row, [0, 0, 0, np.nan])
    assert np.isnan(measures.wpli([1j], [1 + 0j])) and np.isnan(measures.ppc([1.0], [0.0]))


def test_few_trials_bias_neither_the_debiased_index_nor_the_consistency():
    a, b = np.random.default_rng(0).normal(size=(2, 20_000, 6, 2)) @ [1, 1j]
    assert measures.wpli(a, b, axis=1).mean() > 0.4
    assert abs(measures.wpli(a, b, axis=1, debiased=True).mean()) < 0.01
    assert abs(measures.ppc(np.angle(a), np.angle(b), axis=1).mean()) < 0.005


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: measures.wpli(x, x, axis=0), "time_axis="),
        (lambda x: measures.wpli(x, x + 0j), "both"),
        (lambda x: measures.wpli(x + 0j, x + 0j, band=(4, 8), rate=200), "already filtered"),
        (lambda x: measures.wpli(x, x, band=(4, 8)), "rate="),
        (lambda x: measures.pairwise_wpli(x + 0j, axis=0), "channel_axis="),
    ],
)
def test_mistakes(trials, call, message):
    with pytest.raises(jn.InputError, match=message):
        call(trials)
