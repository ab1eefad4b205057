import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.phase import lyapunov_exponents


class Lorenz(jn.Model):
    variables = ("x", "y", "z")
    rho: float = 28.0
    beta: float = 8 / 3

    def drift(self, t, state):
        x, y, z = state
        return jnp.array([10 * (y - x), x * (self.rho - z) - y, x * y - self.beta * z])

    def initial_state(self):
        return jnp.array([1.0, 1.0, 20.0])


def test_lorenz_has_its_known_spectrum_and_trace():
    found = lyapunov_exponents(Lorenz(), 2000)
    assert (abs(found.exponents - np.array([0.9056, 0, -14.5723])) < 4 * found.error).all()
    assert found.error.max() < 0.01
    assert found.exponents.sum() == pytest.approx(-41 / 3, abs=1e-5)


def test_at_rest_they_are_the_eigenvalues():
    found = lyapunov_exponents(Lorenz(rho=0.5), 100)
    expected = np.sort([*np.roots([1, 11, 5]), -8 / 3])[::-1]
    np.testing.assert_allclose(found.exponents, expected, rtol=1e-6)


def test_failures_name_their_cure():
    with pytest.raises(jn.ComputationError, match="max_steps"):
        lyapunov_exponents(Lorenz(), 100, max_steps=50)
    with pytest.raises(jn.InputError, match="no derivative"):
        jax.grad(lambda rho: lyapunov_exponents(Lorenz(rho=rho), 10).exponents[0])(28.0)
    with pytest.raises(jn.InputError, match="count must be a whole number from 1 to 3"):
        lyapunov_exponents(Lorenz(), 10, count=4)
    with pytest.raises(jn.InputError, match="duration"):
        lyapunov_exponents(Lorenz(), 0)
    with pytest.raises(jn.InputError, match="give dt"):
        lyapunov_exponents(models.Noisy(Lorenz(), 1.0), 10)


def test_a_stiff_cycle_has_its_floquet_exponent():
    mu = 20.0

    def rates(t, y):
        return y[1], mu * (1 - y[0] ** 2) * y[1] - y[0], mu * (1 - y[0] ** 2)

    def rises(t, y):
        return y[0]

    rises.direction = 1
    run = solve_ivp(rates, (0, 160), [2, 0, 0], "LSODA", events=rises, rtol=1e-10, atol=1e-10)
    period, liouville = np.diff(run.t_events[0])[-1], np.diff(run.y_events[0][:, 2])[-1]
    found = lyapunov_exponents(models.VanDerPol(mu=mu), 100 * period)
    miss = abs(found.exponents - np.array([0, liouville / period]))
    assert (miss < found.error).all() and miss.max() < 2e-3


def driven_lif(amplitude, duration):
    """From its spike times, which have a closed form: each reset scales by a ratio of rates."""

    def steady(t):
        angle = 2 * np.pi * t
        return 1.6 + amplitude * (np.sin(angle) - 2 * np.pi * np.cos(angle)) / (1 + 4 * np.pi**2)

    times, grid = [0.0], np.linspace(0, 3, 301)
    while (last := times[-1]) < duration:

        def level(wait, last=last):
            return steady(last + wait) - steady(last) * np.exp(-wait) - 1

        after = np.argmax(level(grid) > 0)
        times.append(last + brentq(level, grid[after - 1], grid[after], xtol=1e-14))
    late = np.array(times[len(times) // 2 :])
    current = 1.6 + amplitude * np.sin(2 * np.pi * late[1:])
    return -1 + np.log(current / (current - 1)).sum() / np.ptp(late)


def test_a_sweep_of_driven_cells_with_one_that_fails():
    def exponent(model):
        return lyapunov_exponents(model, 300).exponents[0]

    def build(amplitude, g_L):
        return models.LIF(current=models.Sine(amplitude, 1.0, baseline=1.6), g_L=g_L)

    over = jn.zipped(amplitude=[0.0, 0.3, 0.5, 0.5], g_L=[1.0, 1.0, 1.0, np.inf])
    with pytest.warns(jn.JaxneuroWarning, match="1 of 4 members"):
        data = jn.sweep(exponent, build, over=over)
    expected = [0, driven_lif(0.3, 200), driven_lif(0.5, 200), np.nan]
    np.testing.assert_allclose(data["value"], expected, atol=1e-5)
    assert data["status"].values.tolist() == [0, 0, 0, jn.Status.DIVERGED]


class Geometric(jn.Model):
    variables = ("x",)

    def drift(self, t, y):
        return -y * 0.01

    def diffusion(self, t, y):
        return 0.3 * y

    def initial_state(self):
        return jnp.zeros(1)


class Stratonovich(Geometric):
    calculus = "stratonovich"


def test_the_calculus_decides_and_the_error_is_the_spread_between_seeds():
    def run(model):
        return jax.vmap(lambda seed: lyapunov_exponents(model, 300, dt=0.5, seed=seed))(seeds)

    seeds = jnp.arange(200)
    ito, stratonovich = run(Geometric()), run(Stratonovich())
    np.testing.assert_allclose(ito.exponents - stratonovich.exponents, -(0.3**2) / 2, atol=1e-5)
    assert stratonovich.exponents.mean() == pytest.approx(-0.01, abs=4 * 0.3 / np.sqrt(300 * 200))
    assert ito.error.mean() == pytest.approx(float(ito.exponents.std()), rel=0.15)


def test_weak_common_noise_synchronizes_as_the_response_curve_says():
    # Z is -sin - c2 cos of the angle, whose rate is 1, so the mean of its slope's square is 1.
    found = lyapunov_exponents(models.Noisy(models.StuartLandau(), 0.1), 5e4, dt=0.2, count=1)
    assert found.error[0] < 5e-4
    assert found.exponents[0] == pytest.approx(-(0.1**2) / 2, abs=3 * float(found.error[0]))


def test_noise_with_resets_matches_an_exact_path():
    sigma, dt, draws = 0.1, 0.05, np.random.default_rng(0).normal(size=200_000)
    v = total = 0.0
    for current in (1.6 + sigma * draws / np.sqrt(dt)).tolist():
        v = current + (v - current) * np.exp(-dt)
        if v >= 1:
            ratio = current / (current - 1)
            v, total = (v - 1) * ratio, total + np.log(ratio)
    with pytest.warns(jn.JaxneuroWarning, match="depend on dt"):
        found = lyapunov_exponents(models.Noisy(models.LIF(), sigma), 1e4, dt=dt)
    expected = -1 + total / (dt * len(draws))
    assert found.exponents[0] == pytest.approx(expected, abs=0.01) and expected < -0.05
    assert found.error[0] > 0.02  # It owns up to the dependence on dt.
