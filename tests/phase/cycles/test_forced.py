"""Entrained cycles against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxneuro as jn


class Leak(jn.Model):
    variables = ("v",)
    current: float = 0.0

    def drift(self, t, y):
        return self.current - y

    def initial_state(self):
        return jnp.zeros(1)


def test_a_train_of_pulses_has_its_closed_form():
    width, period, start = 0.02, 3.0, 4.5
    model = Leak(jn.models.PulseTrain(amplitude=50.0, period=period, width=width, start=start))
    cycle = jn.phase.forced_cycle(model, period, after=5.0)
    peak = 50 * np.expm1(-width) / np.expm1(-period)
    since = np.array([0.0, 0.7, 2.9])
    found = cycle.state(start + width + 4 * period + since)[:, 0]
    np.testing.assert_allclose(found, peak * np.exp(-since), rtol=1e-6)
    np.testing.assert_allclose(cycle.multipliers, [np.exp(-period)], rtol=1e-7)
    assert (cycle.forcings, cycle.stable) == (1, True)
    with pytest.raises(jn.InputError, match="do not repeat every 3 from t = 0 on"):
        jn.phase.forced_cycle(model, period)
    with pytest.raises(jn.InputError, match="in plain calls only"):
        jax.vmap(lambda each: jn.phase.forced_cycle(model, each, after=5.0))(np.ones(2))


class Duffing(jn.Model):
    variables = ("x", "v")
    force: float = 0.2

    def drift(self, t, y):
        return jnp.array([y[1], y[0] - y[0] ** 3 - 0.3 * y[1] + self.force * jnp.cos(1.2 * t)])

    def initial_state(self):
        return jnp.array([1.0, 0.0])


@pytest.mark.parametrize(("force", "forcings"), [(0.2, 1), (0.28, 2), (0.37, 5)])
def test_subharmonics_and_their_multipliers_agree_with_scipy(force, forcings):
    cycle = jn.phase.forced_cycle(Duffing(force), 2 * np.pi / 1.2)
    assert cycle.forcings == forcings

    def rates(t, y):
        slopes = np.array([[0, 1], [1 - 3 * y[0] ** 2, -0.3]]) @ y[2:].reshape(2, 2)
        return [y[1], y[0] - y[0] ** 3 - 0.3 * y[1] + force * np.cos(1.2 * t), *slopes.ravel()]

    times = 1.0 + np.linspace(0, float(cycle.period), 9)
    first = np.append(cycle.state(1.0), np.eye(2))
    run = solve_ivp(rates, times[[0, -1]], first, "DOP853", times, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(cycle.state(times), run.y[:2].T, atol=1e-5)
    expected = np.linalg.eigvals(run.y[2:, -1].reshape(2, 2)).astype(complex)
    np.testing.assert_allclose(np.sort(cycle.multipliers), np.sort(expected), atol=1e-4)


class Adler(jn.Model):
    variables = ("theta",)
    circular = {"theta": 2 * np.pi}
    speed: float = 1.0

    def drift(self, t, y):
        return 1 + 0.3 * jnp.sin(self.speed * t - y)

    def initial_state(self):
        return jnp.zeros(1)


def test_a_batch_is_entrained_inside_the_tongue_alone():
    def analysis(speed):
        cycle = jn.phase.forced_cycle(Adler(speed), 2 * np.pi / speed)
        return cycle.state(0.0)[0], cycle.multipliers[0], cycle.status

    speeds = np.array([0.8, 1.25, 1.4142])
    theta, multiplier, status = jax.jit(jax.vmap(analysis))(speeds)
    lags = np.arcsin((speeds[:2] - 1) / 0.3)
    np.testing.assert_allclose(np.exp(1j * theta[:2]), np.exp(-1j * lags), atol=1e-7)
    np.testing.assert_allclose(multiplier[:2], np.exp(-0.6 * np.pi * np.cos(lags) / speeds[:2]))
    assert status.tolist() == [0, 0, jn.Status.QUASIPERIODIC]
