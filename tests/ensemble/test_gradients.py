import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.models import LIF, FitzHughNagumo, Izhikevich, Step
from tests.toys import Decay, Geometric

pytestmark = pytest.mark.usefixtures("unoptimised")


def assert_matches_differences(function, points, derivative=jax.grad):
    points, h = jnp.asarray(points), 1e-5
    values = jax.jit(jax.vmap(function))
    differences = (values(points + h) - values(points - h)) / (2 * h)
    np.testing.assert_allclose(jax.vmap(derivative(function))(points), differences, rtol=1e-5)


@pytest.mark.parametrize("dt", [0.05, None])
def test_a_smooth_model(dt):
    def loss(current):
        run = jn.simulate(FitzHughNagumo(current), 30.0, dt=dt, save_every=3.0, rtol=1e-11)
        return (run["v"] ** 2).sum()

    assert_matches_differences(loss, [0.5, 0.9])


def test_a_state_after_resets_in_reverse_mode():
    def final(current):
        return jn.simulate(Izhikevich(current=current), 60.0, dt=0.05, record=[]).final_state.sum()

    assert_matches_differences(final, [10.0, 14.0])


def test_spike_times_in_forward_mode_against_the_closed_form():
    def second_spike(current):
        return jn.simulate(LIF(current), 3.0, record=jn.records.Spikes())["spikes"][1]

    assert jax.jacfwd(second_spike)(1.6) == pytest.approx(2 * (1 / 1.6 - 1 / 0.6), rel=1e-6)


def test_noise_with_a_fixed_seed_over_a_traced_grid():
    def spread(sigma):
        run = jn.simulate(Geometric(), 1.0, dt=0.01, over={"sigma": [sigma, 2 * sigma]}, trials=4)
        return (run["x"] ** 2).mean()

    assert_matches_differences(spread, [0.2, 0.4])


def test_the_start_and_the_time_of_a_switch():
    def final(start, at):
        model = Decay(drive=Step(0.0, 1.0, at))
        return jn.simulate(model, 2.0, initial={"x": start}, record=[]).final_state[0]

    np.testing.assert_allclose(jax.grad(final, (0, 1))(1.0, 0.5), [np.exp(-2), -np.exp(-1.5)], 1e-6)


def test_a_traced_run_reports_overflow_and_never_truncates():
    def spikes(current):
        run = jn.simulate(LIF(current), 3.0, dt=0.1, record=jn.records.Spikes(), max_events=4)
        return run.status, run["spikes"].counts

    status, counts = jax.vmap(spikes)(jnp.array([1.6, 5.0]))
    assert status.tolist() == [jn.Status.OK, jn.Status.BUFFER_OVERFLOW]
    assert counts.tolist() == [3, 0]


def test_a_changed_global_reaches_a_traced_run():
    settings = {"gain": 1.0}

    class Reading(Decay):
        def drift(self, t, y):
            return -settings["gain"] * y

    def end(start):
        return jn.simulate(Reading(), 1, dt=0.01, initial=start[None], record=[]).final_state[0]

    for gain in (1.0, 2.0):
        settings["gain"] = gain
        np.testing.assert_allclose(jax.vmap(end)(jnp.ones(1)), np.exp(-gain), rtol=1e-7)
