"""Spike-field locking against Elephant, and the order parameter over time."""

import neo
import numpy as np
import pytest
import scipy.signal
import scipy.special
from elephant import phase_analysis
from quantities import Hz, s

import jaxneuro as jn
from jaxneuro import measures
from tests.measures.spikes.trains import KINDS


def test_phases_at_spikes_equal_elephants():
    random = np.random.default_rng(0)
    signal = random.normal(size=400)
    signal -= signal.mean()
    real, analytic = (
        neo.AnalogSignal(x, "mV", sampling_rate=128 * Hz, t_start=64 * s)
        for x in (signal, scipy.signal.hilbert(signal))
    )
    edges = 64 + np.array([-1, 0, 17, 399, 399.5, 400]) / 128
    times = np.sort(np.append(random.uniform(64, 67, 50), edges))
    train = neo.SpikeTrain(times * s, t_stop=70 * s)
    [theirs], _, _ = phase_analysis.spike_triggered_phase(analytic, train, interpolate=True)
    assert len(theirs) == 54
    for field in (real, analytic):
        np.testing.assert_allclose(measures.spike_triggered_phase(train, field)[0], theirs, 0, 1e-9)
        found = measures.spike_field_locking(train, field)
        angle, length = phase_analysis.mean_phase_vector(theirs)
        np.testing.assert_allclose(found.locking, length)
        np.testing.assert_allclose(np.exp(1j * found.mean_phase), np.exp(1j * angle))
        np.testing.assert_allclose(found.ppc, (54 * length**2 - 1) / 53)
        assert found.spikes == 54


@pytest.fixture(scope="module")
def fields():
    noise = np.random.default_rng(1).normal(size=(500, 1500))
    return {
        band: measures.hilbert_phase(noise, band=band, rate=50, edges="drop")
        for band in ((4, 12), (7.5, 8.5))
    }


@pytest.mark.parametrize("kind", KINDS)
def test_the_test_is_calibrated_where_rayleighs_is_not(fields, kind):
    random = np.random.default_rng(0)
    for band, phases in fields.items():
        trains = [[KINDS[kind](random, 30) for _ in phases] for _ in range(2)]
        field = np.exp(1j * phases)
        p = measures.spike_field_locking(trains, field, rate=50).p_value
        assert 0.03 < np.mean(p < 0.05) < 0.07
        if kind != "poisson" and band == (7.5, 8.5):
            angles = measures.spike_triggered_phase(trains[0], field, rate=50).padded()
            assert np.mean(measures.rayleigh_test(angles) < 0.05) > 0.3


def test_it_finds_locking_to_a_wandering_and_to_a_periodic_field(fields):
    random, t = np.random.default_rng(0), np.arange(1500) / 50
    for phases in (fields[4, 12][:100], np.tile(2 * np.pi * 7 * t, (100, 1))):
        chance = 0.12 * np.exp(0.6 * np.cos(phases - 1))
        trains = [t[row] for row in random.uniform(size=phases.shape) < chance]
        found = measures.spike_field_locking(trains, np.exp(1j * phases), rate=50)
        assert np.mean(found.p_value < 0.05) > 0.95
        assert found.mean_phase.mean() == pytest.approx(1, abs=0.05)
        true = scipy.special.i1(0.6) / scipy.special.i0(0.6)
        assert found.ppc.mean() == pytest.approx(true**2, rel=0.1)


def test_it_finds_locking_that_comes_and_goes(fields):
    random, t, phases = np.random.default_rng(0), np.arange(1500) / 50, fields[4, 12][:100]
    strength = 2 * (t < 12)
    chance = 0.15 * np.exp(strength * np.cos(phases)) / np.i0(strength)
    trains = [t[row] for row in random.uniform(size=phases.shape) < chance]
    p = measures.spike_field_locking(trains, np.exp(1j * phases), rate=50).p_value
    assert np.mean(p < 0.05) > 0.9


def test_a_lopsided_wave_is_no_locking():
    turn = 2 * np.pi * 7 * np.arange(6000) / 200
    trains = measures.poisson_trains(20, t_end=30, trials=400)
    found = measures.spike_field_locking(trains, np.exp(1j * (turn + 0.6 * np.sin(turn))), rate=200)
    assert found.locking.mean() > 0.25 and 0.02 < np.mean(found.p_value < 0.05) < 0.08


def test_clocks_and_too_few_spikes():
    field, train = np.cos(np.arange(2000) / 4), np.arange(1, 100) / 10
    with pytest.raises(jn.InputError, match=r"from 100\.1 to 109\.9, and it from 0 to 9\.995"):
        measures.spike_field_locking(train + 100, field, rate=200)
    with pytest.warns(jn.JaxneuroWarning, match="90 of 99 spikes lie outside"):
        measures.spike_triggered_phase(10 * train, field, rate=200)
    with pytest.warns(jn.JaxneuroWarning, match="2 of 3 p-values are NaN.* 10 cycles"):
        found = measures.spike_field_locking([train, 1 + train / 100, []], field, rate=200)
    assert found.spikes.tolist() == [99, 99, 0] and np.isnan(found.p_value[1:]).all()


@pytest.mark.parametrize("cells", [2, 3, 10, 200])
def test_independent_cells_pass_the_chance_level_one_time_in_twenty(cells):
    times = np.arange(5, 4000.0)
    found = measures.spike_order(measures.poisson_trains(4, t_end=4005, trials=cells), times)
    assert (found.cells == cells).all()
    assert 0.03 < np.mean(found.order > found.chance_level) < 0.07


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_cells_to_fire_do_not_look_synchronous(kind):
    random, times = np.random.default_rng(0), np.arange(0.01, 12, 0.04)
    trains = [[KINDS[kind](random, 12) for _ in range(100)] for _ in range(20)]
    assert np.nanmean(measures.spike_order(trains, times, edges="keep").order[:, 0]) > 0.5
    order = measures.spike_order(trains, times).order
    known = order[:, np.isfinite(order).all(0)]
    assert known.shape[1] > 150 and known.mean(0).max() < 0.2


def test_signals_are_summed_in_blocks_without_the_flat_ones():
    signals = np.random.default_rng(0).normal(size=(300, 4000))
    signals[7] = 1
    found = measures.signal_order(signals, band=(5, 15), rate=100, m=2)
    phases = measures.hilbert_phase(signals, band=(5, 15), rate=100, edges="drop")
    expected = measures.order_parameter(phases, m=2, axis=0, skip_missing=True)
    np.testing.assert_allclose(found.order, expected, atol=1e-9)
    assert found.cells[[0, 2000]].tolist() == [0, 299] and np.isnan(found.chance_level[0])


def test_it_is_calibrated_with_many_spikes_in_each_of_few_cycles():
    random = np.random.default_rng(0)
    spikes, walks = random.uniform(0, 30, (1500, 600)), random.normal(size=(1500, 600)).cumsum(-1)
    p = measures.spike_field_locking(spikes, walks, band=(1, 4), rate=20).p_value
    assert 0.03 <= np.mean(p <= 0.05) <= 0.07
