"""Events that lie inside a step, pile up, or never come."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import jaxneuro as jn
from jaxneuro.models import LIF, GapJunction, Network, PulseTrain, Sine, Step, pair
from jaxneuro.records import Rate, Spikes, Summary
from tests.toys import Dropped, Rotor

pytestmark = pytest.mark.usefixtures("unoptimised")

FALL = np.sqrt(2 / 9.8)


def first_rise(level, start, end):
    times = np.linspace(start, end, 200_001)
    above = np.flatnonzero(level(times) >= 0)
    return brentq(level, times[above[0] - 1], times[above[0]], xtol=1e-13) if len(above) else None


@given(st.floats(0.05, 0.6), st.floats(0.2, 5), st.floats(0.03, 0.3))
def test_a_perfect_integrator_meets_a_swaying_threshold(sway, period, current):
    cell = LIF(current, g_L=0.0, v_threshold=Sine(sway, period, baseline=1.0))
    expected = [0.0]

    def level(t):
        return current * (t - expected[-1]) - 1 - sway * np.sin(2 * np.pi * t / period)

    while (time := first_rise(level, expected[-1], 60)) is not None:
        expected.append(time)
    spikes = jn.simulate(cell, 60, record=Spikes())["spikes"][:]
    np.testing.assert_allclose(spikes, expected[1:], atol=1e-6)


def test_a_fast_sway_in_a_long_run():
    cell = LIF(1e-4, g_L=0.0, v_threshold=Sine(0.5, 1.0, baseline=1.0))
    expected = first_rise(lambda t: 1e-4 * t - 1 - 0.5 * np.sin(2 * np.pi * t), 4990, 5010)
    assert jn.simulate(cell, 6000, record=Spikes())["spikes"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (Step(1.0, 5.0, 10.01), [10.0]),
        (PulseTrain(-5.0, 100.0, 1e-3, start=3.0, baseline=5.01), [3.0]),
        (np.inf, []),
    ],
    ids=["just before it jumps away", "a brief dip", "out of reach"],
)
def test_a_threshold_that_jumps(threshold, expected):
    run = jn.simulate(LIF(0.1, g_L=0.0, v_threshold=threshold), 20, record=Spikes())
    np.testing.assert_allclose(run["spikes"][:], expected, atol=1e-8)


class Passing(jn.Model):
    """x = t and a quartic in t, for which the solver makes no error."""

    variables = ("x", "quartic", "count")

    def drift(self, t, y):
        return jnp.array([1, -4 * (t - 7) ** 3, 0])

    def threshold(self, t, y):
        return jnp.array(
            [0.01 - jnp.abs(y[0] - 3), y[1] + 1e-4, jnp.exp(-((y[0] - 40) ** 2)) - 0.5]
        )

    def reset(self, t, y, fired):
        return y.at[2].add(1)

    def initial_state(self):
        return jnp.array([0, -(7.0**4), 0])


def test_narrow_windows_on_a_simple_path():
    run = jn.simulate(Passing(), 100, record=Spikes())
    expected = [[2.99], [6.9], [40 - np.sqrt(np.log(2))]]
    np.testing.assert_allclose(run["spikes"].padded(), expected, atol=1e-6)
    assert run.final_state[2] == 3


def test_records_follow_an_output_that_is_livelier_than_the_state():
    class Turning(jn.Model):
        variables = ("angle",)

        def drift(self, t, y):
            return jnp.ones(1)

        def outputs(self, t, y):
            return {"wave": jnp.sin(y[0])}

        def initial_state(self):
            return jnp.zeros(1)

    t_end = 2 * np.pi * 2000
    assert jn.simulate(Turning(), t_end, record=Rate("wave", threshold=0.9))["spike_count"] == 2000
    run = jn.simulate(Turning(), t_end, record=Summary("wave"))
    found = [run[f"wave_{name}"] for name in ("mean", "std", "max")]
    np.testing.assert_allclose(found, [0, np.sqrt(0.5), 1], atol=1e-4)


def test_spikes_that_barely_reach_their_level():
    run = jn.simulate(Rotor(), 20, record=Spikes("v", threshold=3.9999))
    expected = np.arange(20) + 0.75 - np.arccos(0.9999) / (2 * np.pi)
    np.testing.assert_allclose(run["spikes"][:], expected, atol=1e-4)


def test_a_kick_across_a_recorded_level_is_a_spike():
    cells = Network(LIF([1.0, 0.0], g_L=0.0), GapJunction(g=1e-9, spike=3e8), pair())
    run = jn.simulate(cells, 2.5, dt=0.01, record=Spikes("v", threshold=0.5))
    np.testing.assert_allclose(run["spikes"][1], [2.0], atol=1e-6)


@pytest.mark.parametrize("dt", [None, 0.01, 2.5])
def test_a_ball_bounces_until_its_bounces_pile_up(dt):
    bounces = np.array([1.0, 0.95, 0.9, 0.5, 0.01, 0.0])
    with pytest.warns(jn.JaxneuroWarning, match="4 too_many_resets"):
        run = jn.simulate(Dropped(), 10, dt=dt, over={"bounce": bounces}, record=Spikes())
    assert run.status.tolist() == [0, 0] + [jn.Status.TOO_MANY_RESETS] * 4
    for place, bounce in enumerate(bounces[:2]):
        times = FALL * (2 * np.cumsum(bounce ** np.arange(50)) - 1)
        np.testing.assert_allclose(run["spikes"][place], times[times < 10], atol=1e-8)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_bounces_pile_up_in_float32_too(dt):
    with pytest.raises(jn.ComputationError, match="too_many_resets"):
        jn.simulate(Dropped(0.5), 10, dt=dt, dtype="float32", record=Rate())


def test_a_ball_that_falls_through_between_unlocated_resets_is_reported():
    with pytest.warns(jn.JaxneuroWarning, match="locate_resets=True"):
        jn.simulate(Dropped(0.5), 10, dt=0.01, locate_resets=False, record=Rate())


def test_a_reset_may_stop_the_state_on_its_threshold():
    class Sticking(Dropped):
        def drift(self, t, y):
            return jnp.where(y[1] == 0, 0, super().drift(t, y))

    run = jn.simulate(Sticking(0.0), 3, dt=0.01, initial=[1.0, -1e-9], record=Rate())
    assert run["spike_count"] == 1
    np.testing.assert_allclose(run.final_state, 0, atol=1e-9)


class Starving(LIF):
    """A logarithm that turns NaN at `t = 1 / pump`, in the drift or in the threshold."""

    pump: float = 0.3
    in_drift: float = 1.0

    def _term(self, t, is_used):
        return jnp.where(is_used, 0.01 * jnp.log(1 - self.pump * t), 0)

    def drift(self, t, y):
        return super().drift(t, y) + self._term(t, self.in_drift == 1)

    def threshold(self, t, y):
        return super().threshold(t, y) + self._term(t, self.in_drift == 0)


@pytest.mark.parametrize(
    "options",
    [{}, {"dt": 0.01}, {"dt": 0.01, "dtype": "float32"}, {"dt": 0.01, "locate_resets": False}],
    ids=str,
)
def test_nan_ends_a_run_with_a_status(options):
    over = {"pump": np.linspace(0.3, 0.9, 25), "in_drift": [0.0, 1.0]}
    with pytest.warns(jn.JaxneuroWarning, match="50 of 50"):
        run = jn.simulate(Starving(), 5, over=over, record=Rate(), **options)
    assert set(np.unique(run.status)) <= {jn.Status.DIVERGED, jn.Status.STEP_TOO_SMALL}


def test_chatter_on_a_switch_ends_with_a_status():
    class Sliding(jn.Model):
        variables = ("x",)

        def drift(self, t, y):
            return -jnp.sign(y)

        def initial_state(self):
            return jnp.ones(1)

    with pytest.raises(jn.ComputationError, match="step_too_small"):
        jn.simulate(Sliding(), 1000, record=[])


@pytest.mark.parametrize("dt", [None, 0.1])
def test_resets_too_fast_to_finish_end_with_a_status(dt):
    with pytest.raises(jn.ComputationError, match="too_many_resets"):
        jn.simulate(LIF(2.0, v_reset=1 - 1e-9), 100, dt=dt, record=Rate())


def test_a_threshold_needs_no_derivative():
    class Calling(LIF):
        def threshold(self, t, y):
            return jax.pure_callback(
                lambda v: np.asarray(v) - 1, y[0], y[0], vmap_method="expand_dims"
            )

    run = jn.simulate(Calling(2.0), 1.0, record=Spikes())
    np.testing.assert_allclose(run["spikes"][:], [np.log(2)], rtol=1e-6)
