import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxneuro as jn
from jaxneuro.models import LIF
from jaxneuro.records import Spikes
from tests.toys import lif_period


def spike_error(current=1.6, **options):
    spikes = jn.simulate(LIF(current), 10.0, record=Spikes(), **options)["spikes"][:]
    exact = np.arange(lif_period(current), 10, lif_period(current))
    return np.abs(spikes - exact).max()


@pytest.mark.parametrize(("method", "order"), [("heun", 2), ("rk4", 4)])
def test_spike_times_keep_the_solvers_order(method, order):
    coarse, fine = (spike_error(method=method, dt=dt) for dt in (0.04, 0.01))
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(order, abs=0.15)


@given(st.floats(1.01, 500))
def test_adaptive_spike_times_match_the_closed_form(current):
    assert spike_error(current, rtol=1e-11, atol=1e-13) < 1e-7


def test_several_resets_in_one_step_are_all_found():
    assert lif_period(200.0) < 0.04 / 5
    assert spike_error(200.0, dt=0.04) < 1e-6


def test_unlocated_resets_fall_on_the_grid():
    run = jn.simulate(LIF(), 10.0, dt=0.1, record=Spikes(), locate_resets=False)
    np.testing.assert_allclose(run["spikes"][:9], np.arange(1, 10))


class Ball(jn.Model):
    """It bounces without loss between a floor and a ceiling, and counts each."""

    variables = ("x", "speed", "floors", "ceilings")

    def drift(self, t, y):
        return jnp.array([y[1], 0, 0, 0])

    def threshold(self, t, y):
        return jnp.array([-y[0], y[0] - 1])

    def reset(self, t, y, fired):
        return jnp.array([y[0], -y[1], y[2] + fired[0], y[3] + fired[1]])

    def initial_state(self):
        return jnp.array([0.5, 1.0, 0, 0])


def test_each_of_several_thresholds_fires_once_a_crossing():
    run = jn.simulate(Ball(), 5.2, dt=0.3, record=Spikes())
    np.testing.assert_allclose(run.final_state, [0.3, -1, 2, 3], atol=1e-9)
    np.testing.assert_allclose(run["spikes"][1], [0.5, 2.5, 4.5])


def test_a_threshold_that_a_reset_leaves_above_zero_does_not_fire_again():
    over = {"v_reset": [0.0, 1.5]}
    run = jn.simulate(LIF(2.0), 3.0, dt=0.1, over=over, initial=[0.0], record=Spikes())
    assert np.isfinite(run["spikes"].padded()).sum(-1).tolist() == [4, 1]


def test_noisy_intervals_have_the_inverse_gaussian_moments():
    model = jn.models.Noisy(LIF(1.0, g_L=0.0), sigma=0.2)
    spikes = jn.simulate(model, 40.0, dt=0.001, trials=128, record=Spikes())["spikes"]
    intervals = np.diff(spikes.padded()[:, :30])
    assert intervals.mean() == pytest.approx(1, abs=0.012)
    assert intervals.var() == pytest.approx(0.04, rel=0.08)
