import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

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
