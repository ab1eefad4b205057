import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxneuro as jn
from jaxneuro import measures as jm

TURN = 2 * np.pi * (np.arange(4000) + 0.5) / 20  # 200 cycles


@pytest.fixture(scope="module")
def unrelated():
    noise = np.random.default_rng(0).normal(size=(2, 400, 1500))
    return jm.hilbert_phase(noise, band=(8, 12), rate=50)


@pytest.mark.parametrize("method", ["blocks", "shift"])
def test_unrelated_rhythms_pass_at_about_the_stated_rate(unrelated, method):
    p = jm.locking_significance(*unrelated, method=method, surrogates=99).p_value
    assert 0.02 < np.mean(p <= 0.05) < 0.09  # 0.05, give or take three standard errors


@pytest.mark.parametrize("method", ["blocks", "shift", "shuffle"])
def test_coupled_rhythms_are_found_and_the_seed_decides(unrelated, method):
    a = unrelated[0, :2]
    b = a + np.random.default_rng(1).normal(0, 1, a.shape)
    test = jm.locking_significance(a, b, method=method, surrogates=99, seed=3)
    assert_array_equal(test.p_value, 0.01)
    assert_allclose(test.locking, jm.phase_locking(a, b))
    alone = [
        jm.locking_significance(a[1], b[1], method=method, surrogates=99, seed=s) for s in (3, 4)
    ]
    assert alone[0].chance_level == test.chance_level[1] != alone[1].chance_level


def test_periodic_signals():
    assert jm.locking_significance(TURN, TURN + 1).p_value == 0.001
    assert jm.locking_significance(TURN, TURN + 1, method="shift").p_value == 1
    assert jm.locking_significance(TURN, 2 * TURN, ratio=(2, 1)).p_value == 0.001
    detuned = np.outer(np.linspace(1.02, 1.3, 50), TURN)
    assert jm.locking_significance(TURN, detuned, surrogates=99).p_value.min() > 0.05


def test_periodic_signals_after_a_transient_under_noise_or_unfiltered_are_locked():
    settling = np.exp(-np.arange(4000) / 150)
    assert jm.locking_significance(TURN + settling, TURN - settling).p_value == 0.001
    for added, band in ((0, None), (1, (0.04, 0.06))):
        waves = np.cos(1.003 * TURN + [[0], [1]]) + np.random.default_rng(0).normal(
            0, added, (2, 4000)
        )
        assert jm.locking_significance(*jm.hilbert_phase(waves, band=band, rate=1)).p_value == 0.001
    assert jm.locking_significance(1.003 * TURN, 1.003 * TURN, method="shift").p_value == 1


WALK = TURN + np.random.default_rng(0).normal(0, 0.03, 4000).cumsum()


@pytest.mark.parametrize(
    ("a", "b", "method", "cause"),
    [
        (TURN[:400], TURN[:400], "blocks", "periodic signals need 32 cycles"),
        (TURN, WALK, "blocks", "the other keeps its phase for too long"),
        (WALK[:30], WALK[:30], "blocks", "fewer than 2 cycles"),
        (WALK[:9], WALK[:9], "shift", "fewer than 20 samples"),
        (WALK, WALK * np.nan, "blocks", "flat, or has missing samples"),
        (WALK[:3], WALK[:3], "shuffle", "fewer than 4 trials"),
    ],
)
def test_a_missing_p_value_says_why(a, b, method, cause):
    with pytest.warns(jn.JaxneuroWarning, match=f"1 of 1 p-values are NaN: .*{cause}") as caught:
        assert np.isnan(jm.locking_significance(a, b, method=method).p_value)
    assert caught[0].filename == __file__


def test_all_pairs_agree_with_single_ones_and_one_locked_pair_survives_the_correction():
    noise = np.random.default_rng(0).normal(size=(24, 3000))
    noise[5] += 2 * noise[3]
    noise[23] = 0
    signals = xr.DataArray(noise, {"channel": np.arange(24) + 100}, ("channel", "time"))
    phases = jm.hilbert_phase(signals, band=(39.5, 40.5), rate=100, edges="drop")
    with pytest.warns(jn.JaxneuroWarning, match="23 of 276"):
        found = jm.pairwise_significance(phases.T)
    q = jm.false_discovery(found.p_value)
    assert np.argwhere(q.values < 0.05).tolist() == [[3, 5], [5, 3]]
    assert q.sel(channel_a=103, channel_b=105) == pytest.approx(253 * found.p_value.values[3, 5])
    single = jm.locking_significance(phases.values[0], phases.values[1:23])
    assert_allclose(found.locking[0, 1:23], single.locking)
    assert_allclose(found.chance_level[0, 1:23], single.chance_level)
    assert_allclose(np.maximum(found.p_value[0, 1:23], 0.05), np.maximum(single.p_value, 0.05))


def test_false_discovery_by_hand():
    p = np.array([0.01, 0.04, np.nan, 0.045])
    assert_allclose(jm.false_discovery(p), [0.03, 0.045, np.nan, 0.045])
    assert_allclose(jax.jit(jm.false_discovery)(p), jm.false_discovery(p), rtol=1e-6)
    assert_allclose(jm.false_discovery(p, method="by"), jm.false_discovery(p) * (1 + 1 / 2 + 1 / 3))
    matrix = np.array([[0, 0.01, 0.5], [0.01, 0, 0.04], [0.5, 0.04, 0]])
    assert_allclose(jm.false_discovery(matrix)[1], [0.03, np.nan, 0.06])
    whole = stats.false_discovery_control(matrix, axis=None)
    assert_allclose(jm.false_discovery(matrix, symmetric=False).ravel(), whole)
    with pytest.raises(jn.InputError, match="between 0 and 1"):
        jm.false_discovery([0.5, 5])
    with pytest.raises(jn.InputError, match="transpose"):
        jm.false_discovery(p, symmetric=True)


@pytest.mark.parametrize("count", range(2, 11))
def test_rayleighs_test_is_exact_for_few_angles(count):
    """A walk of n unit steps ends within one step of its start with the chance 1 / (n + 1)."""
    angles = np.append(
        2 * np.pi * np.arange(count - 1) / (count - 1), 0 if count > 2 else np.pi / 1.5
    )
    assert jm.rayleigh_test(angles) == pytest.approx(count / (count + 1), abs=1e-3)


def test_durations_by_hand():
    far = np.array([1, 0, 0, 1, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 1, 0, 0, 0, 0, 1])
    result = jm.desynchronization(0.3 + 3 * far)
    assert result.counts[:4].tolist() == [1, 2, 1, 0]
    assert (result.mode, result.mean_duration, result.cycles) == (2, 2, 21)
    assert result.preferred_phase == pytest.approx(np.pi / 10)
    assert_allclose(result.transition_rates, [4 / 6, 1 / 4, 3 / 4, 4 / 5])


@pytest.mark.parametrize("sign", [1, -1])
def test_strobing_follows_the_way_the_phase_turns(sign):
    other = np.arange(4000.0)
    assert_array_equal(jm.strobe_phases(sign * TURN, other), other[20::20])
    assert_array_equal(jm.strobe_phases(sign * TURN, other, dead_time=3, rate=10), other[20::40])
    assert not len(jm.strobe_phases(sign * TURN, other, direction=["falling", "rising"][sign < 0]))


def test_durations_need_a_synchronized_state_and_skip_gaps():
    slipped = np.isin(np.round(TURN / (2 * np.pi)), [20, 21, 50, 51, 90, 120, 121, 122])
    b = np.stack([TURN + 0.2 + np.pi * slipped] * 2 + [1.13 * TURN])
    b[1, 2405:2410] = np.nan
    b = xr.DataArray(b, {"pair": ["slips", "gap", "drifts"]}, ("pair", "time"))
    result = jm.checked_desynchronization(TURN, b)
    assert result.synchronized.values.tolist() == [True, True, False]
    assert_array_equal(result.pattern.mode, [2, 2, np.nan])
    assert_array_equal(
        result.pattern.counts.sel(duration=[1, 2, 3]), [[1, 2, 1], [1, 2, 0], [0] * 3]
    )
    with pytest.raises(jn.InputError, match="gap"):
        jm.strobe_phases(TURN, b)
    with pytest.raises(jn.InputError, match="alpha"):
        jm.checked_desynchronization(TURN, b, surrogates=9)
