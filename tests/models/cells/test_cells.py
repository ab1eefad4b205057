"""The cells' equations, integrated by SciPy so that no solver of ours is involved."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import odeint, solve_ivp
from scipy.signal import find_peaks
from scipy.special import bernoulli, factorial

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.core.checks import checked
from jaxneuro.models.catalog import CATALOG
from jaxneuro.models.rates import linoid


def crossings(cell, t_end, level=0.0):
    """Times at which the first variable rises through a level, or at which the cell resets."""
    drift = jax.jit(lambda t, y: cell.drift(t, y))
    resets = hasattr(cell, "reset")

    def event(t, y):
        return float(cell.threshold(t, y)) if resets else y[0] - level

    event.direction, event.terminal = 1, resets
    times, t, y = [], 0.0, np.asarray(cell.initial_state())
    while t < t_end:
        run = solve_ivp(
            lambda t, y: np.asarray(drift(t, y)), (t, t_end), y, "LSODA",
            events=event, rtol=1e-9, atol=1e-10,
        )  # fmt: skip
        times.extend(run.t_events[0])
        t, y = run.t[-1], run.y[:, -1]
        if resets:
            y = np.asarray(cell.reset(t, y))
    return np.array(times)


# Periods from separate SciPy programs (shooting, or roots of the closed-form solutions).
@pytest.mark.parametrize(
    ("cell", "cycles", "period"),
    [
        (models.MorrisLecar(), 4, 85.29064104),
        (models.MorrisLecar(current=90), 5, 102.727165),
        (models.LangevinMorrisLecar(), 4, 90.998507),
        (models.HodgkinHuxley(), 8, 14.63620999),
        (models.Wilson(), 12, 40.88444878),
        (models.Wilson(g_K=0), 4, 86.90913792),
        (models.MiddletonCell(), 6, 1000 / 30.6067),
        (models.MiddletonCell(g_AHP=200, tau_AHP=20, current=1600), 5, 1000 / 30.00652),
        (models.VanDerPol(), 5, 6.66328686),
        (models.StuartLandau(c0=3, c2=0.5), 3, 2 * np.pi / 2.5),
        (models.LIF(), 3, np.log(1.6 / 0.6)),
        (models.LIF(current=1, capacitance=2, g_L=0.25, E_L=-1), 3, 8 * np.log(3 / 2)),
        (models.QIF(current=4), 3, np.arctan(5)),
        (models.PotassiumLIF(), 3, 1.7068094298),
        (models.PotassiumLIF(summing=True, tau=10), 45, 2.098796823),
        (models.PotassiumLIF(1.7, 2, 0.1, conductance=True, kernel="hyperbolic"), 3, 4.9486729933),
        (models.PotassiumLIF(1.7, conductance=True), 3, 1.5888911),
        (models.PotassiumLIF(tau=0.1, kernel="hyperbolic"), 3, 3.1054909),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, jn.Model) else "",
)
def test_period(cell, cycles, period):
    level = -0.2 if isinstance(cell, models.Wilson) else 0.0
    intervals = np.diff(crossings(cell, (cycles + 0.5) * period, level))
    assert intervals[-1] == pytest.approx(period, rel=1e-6)


@pytest.mark.parametrize(
    ("cell", "spikes", "period"),
    [
        (models.BurstingMorrisLecar(), 3, 272.8789),
        (models.LangevinBurstingMorrisLecar(), 11, 590.2675),
    ],
)
def test_bursts(cell, spikes, period):
    """Against SciPy's DOP853 on a separate transcription of the equations."""
    drift, t = jax.jit(lambda y, t: cell.drift(t, y)), np.arange(0, 260 + 3.2 * period, 0.005)
    v = odeint(lambda y, t: np.asarray(drift(y, t)), cell.initial_state(), t, rtol=1e-9)[:, 0]
    times = t[find_peaks(v, height=0)[0]]
    first_spikes = np.flatnonzero(np.diff(times) > 80) + 1
    assert np.diff(first_spikes)[-1] == spikes
    assert np.diff(times[first_spikes])[-1] == pytest.approx(period, abs=0.01)


def test_wang_buzsaki_fires_from_low_rates_up_to_400_hz():
    rates = [
        1000 / np.diff(crossings(models.WangBuzsaki(current=current), t_end, -20))[-1]
        for current, t_end in [(1, 80), (20, 20), (0.2, 400)]
    ]
    assert rates[:2] == pytest.approx([60, 400], rel=0.03)
    assert rates[2] < 10


def test_fitzhugh_nagumo_has_its_hopf_point_where_the_trace_vanishes():
    v = -np.sqrt(1 - 0.08 * 0.8)
    w = (v + 0.7) / 0.8
    cell, rest = models.FitzHughNagumo(current=w - v + v**3 / 3), jnp.array([v, w])
    assert cell.current == pytest.approx(0.3313, abs=1e-4)
    np.testing.assert_allclose(cell.drift(0.0, rest), 0, atol=1e-14)
    eigenvalues = np.linalg.eigvals(jax.jit(jax.jacfwd(cell.drift, 1))(0.0, rest))
    np.testing.assert_allclose(eigenvalues.real, 0, atol=1e-14)


def test_izhikevich_rests_adapts_and_chatters():
    rest = models.Izhikevich(current=0).drift(0.0, jnp.array([-70.0, -14.0]))
    np.testing.assert_allclose(rest, 0, atol=1e-12)
    regular = np.diff(crossings(models.Izhikevich(), 200))
    assert regular[0] < 0.6 * regular[-1]
    assert regular[-1] == pytest.approx(regular[-2], rel=1e-3)
    chattering = np.diff(crossings(models.Izhikevich(c=-50, d=2), 150))
    assert chattering.max() > 10 * np.median(chattering)


def test_adex_against_a_plain_euler_loop():
    v, w, dt, spikes = -70.6, 0.0, 2e-4, []
    for step in range(round(60 / dt)):
        dv = (-30 * (v + 70.6) + 60 * np.exp((v + 50.4) / 2) - w + 1000) / 281
        v, w = v + dt * dv, w + dt * (4 * (v + 70.6) - w) / 144
        if v > -40:
            v, w = -70.6, w + 80.5
            spikes.append((step + 1) * dt)
    assert len(spikes) == 4
    np.testing.assert_allclose(crossings(models.AdEx(), 60), spikes, atol=0.005)
    assert np.isfinite(models.AdEx().drift(0.0, jnp.array([5000.0, 0.0]))).all()


@pytest.mark.parametrize("x", [0.0, 1e-9, -1e-3, 0.4999, 0.5001, -0.4999, -0.5001, 1.5])
def test_linoid_and_four_derivatives_follow_the_bernoulli_series(x):
    signs = (-1.0) ** np.arange(61)
    series = np.polynomial.Polynomial(signs * bernoulli(60) / factorial(np.arange(61)))
    expected = [series.deriv(order)(x) for order in range(5)]
    np.testing.assert_allclose(linoid_derivatives(x), expected, rtol=0, atol=1e-10)


@jax.jit
def linoid_derivatives(x):
    functions = [linoid]
    for _ in range(4):
        functions.append(jax.jacfwd(functions[-1]))
    return jnp.array([function(x) for function in functions])


@pytest.mark.parametrize(
    ("cell", "voltages"),
    [
        (models.HodgkinHuxley(), [-40.0, -55.0]),
        (models.WangBuzsaki(), [-35.0, -34.0]),
        (models.MiddletonCell(), [75.5, -51.25]),
    ],
)
def test_reverse_derivatives_are_continuous_where_rates_are_zero_over_zero(cell, voltages):
    jacobian = jax.jit(lambda v: jax.jacrev(cell.drift, 1)(0.0, cell.initial_state().at[0].set(v)))
    for v in voltages:
        np.testing.assert_allclose(jacobian(v), jacobian(v + 1e-7), rtol=1e-6, equal_nan=False)


@given(st.floats(-100, 80), st.floats(0, 1), st.floats(0, 1))
def test_channel_noise_is_the_root_of_the_total_flux(v, w, m):
    def variance(x, xi, phi):
        alpha, beta = (phi * np.cosh(xi / 2) / (1 + np.exp(s * 2 * xi)) for s in (-1, 1))
        return (alpha * (1 - x) + beta * x) / 50

    plain, calcium = variance(w, (v - 2) / 30, 0.04), variance(m, (v + 1.2) / 18, 2)
    bursting = variance(w, (v - 12) / 17.4, 0.23)
    for kind, state, variances in [
        (models.NoisyMorrisLecar, [v, w], [0, plain]),
        (models.LangevinMorrisLecar, [v, w, m], [0, plain, calcium]),
        (models.LangevinBurstingMorrisLecar, [v, w, m, 3], [0, bursting, calcium, 0]),
    ]:
        matrix = kind(channels=50).diffusion(0.0, jnp.array(state))
        np.testing.assert_allclose(matrix @ matrix.T, np.diag(variances), rtol=1e-10)


@given(st.lists(st.floats(-10, 10), min_size=5, max_size=5), st.floats(-1, 1))
def test_kuramoto_mean_field_equals_the_sum_over_pairs(angles, lag):
    theta, omega = np.array(angles), np.arange(5.0)
    model = models.Kuramoto(n=5, coupling=0.7, omega=omega, lag=lag)
    expected = omega + 0.7 * np.sin(theta - theta[:, None] - lag).mean(axis=1)
    np.testing.assert_allclose(model.drift(0.0, jnp.array(theta)), expected, atol=1e-12)


@pytest.mark.parametrize("name", CATALOG)
def test_built_in_model_is_usable_and_documented(name):
    source = CATALOG[name]
    model = checked(source()).model
    assert "(19" in source.__doc__ or "(20" in source.__doc__, "it cites no source"
    if isinstance(source, type):
        names = {"t", *model.variables, *(field.name for field in dataclasses.fields(model))}
        assert set(getattr(model, "units", {})) <= names


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.PotassiumLIF(kernel="exp0nential"), "did you mean 'exponential'"),
        (lambda: models.PotassiumLIF(kernel="hyperbolic", summing=True), "without bound"),
        (lambda: models.PotassiumLIF(summing="no"), "summing must be True or False"),
        (lambda: models.Kuramoto(n=0), "at least 1"),
        (lambda: models.Kuramoto(omega=[1.0, 2.0]), "n is 100"),
        (lambda: models.Noisy(models.LIF, 0.1), "wraps a model"),
        (lambda: models.Noisy(models.LIF(), 0.1, variable="V"), "did you mean 'v'"),
    ],
)
def test_bad_options_are_refused(build, message):
    with pytest.raises(jn.InputError, match=message):
        build()
