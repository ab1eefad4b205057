"""Integrate-and-fire cells, against Middleton's closed forms as corrected in the manual."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

import jaxneuro as jn
from experiments.takeshita.phase import Passage
from jaxneuro import models, phase
from jaxneuro.models import GapJunction, PotassiumLIF
from tests.toys import UnitInterval

pytestmark = pytest.mark.usefixtures("unoptimised")


def summing(period, tau):
    """The summing cell with g_K = 1 that fires with that period."""
    amplitude = 1 / (1 - np.exp(-period / tau)) / (tau - 1)
    current = (1 + amplitude * (np.exp(-period / tau) - np.exp(-period))) / (1 - np.exp(-period))
    return PotassiumLIF(current=current, tau=tau, summing=1.0), amplitude


@pytest.mark.parametrize("tau", [0.1, 10.0])
def test_the_asymptotic_response_of_a_summing_current(tau):
    model, amplitude = summing(2.5, tau)
    cycle, t = jn.limit_cycle(model), np.array([0.0, 1.0, 2.49])
    assert cycle.period == pytest.approx(2.5, rel=1e-10)
    speed = model.current + amplitude * (np.expm1(2.5) / (tau * np.expm1(2.5 / tau)) - 1)
    np.testing.assert_allclose(
        jn.phase_response(cycle)(t / 2.5)[:, 0], np.exp(t) / speed, rtol=1e-7
    )


def test_the_multiplier_is_the_slope_of_the_spike_to_spike_map():
    model, amplitude = summing(2.5, 10.0)
    k, decay = amplitude * 0.9, np.exp(-0.25)
    delay = (decay - np.exp(-2.5)) / 0.9 / (model.current - 1 - k * decay)
    expected = decay * (1 - k * delay / 10)
    assert jn.limit_cycle(model).multipliers[1] == pytest.approx(expected, rel=1e-8)


def coupled(model, spike=0.2):
    return jn.interaction(jn.limit_cycle(model), GapJunction(g=1.0, spike=spike))


def test_delta_spikes_make_g_jump_at_zero():
    pair = coupled(PotassiumLIF(current=1.15, g_K=0.0, summing=0.0), spike=0.1)
    T, phi = np.log(1.15 / 0.15), np.array([1e-9, 0.25, 0.6])
    below = 2 * (phi * np.sinh((1 - phi) * T) - (1 - phi) * np.sinh(phi * T))
    spikes = 0.1 / (1.15 * T) * (np.exp(phi * T) - np.exp((1 - phi) * T))
    np.testing.assert_allclose(pair.g(phi), below + spikes, rtol=1e-8)
    synchrony, edge, antiphase, _ = pair.locked_states()
    assert (synchrony.phase, synchrony.rate, synchrony.stable) == (0, -np.inf, True)
    assert edge.phase == pytest.approx(0.08842757, abs=1e-8)
    assert synchrony.basin == pytest.approx(2 * edge.phase)
    assert (antiphase.phase, antiphase.rate) == (0.5, pytest.approx(-0.52949974))


def test_gradients_through_a_reset_agree_with_central_differences():
    def results(tau):
        pair = coupled(PotassiumLIF(current=1.7, tau=tau, summing=1.0))
        return jnp.stack([pair.period, pair.g(0.3)])

    central = (results(2 + 1e-4) - results(2 - 1e-4)) / 2e-4
    np.testing.assert_allclose(jax.jacrev(results)(2.0), central, rtol=1e-6)


def test_the_critical_frequency_along_tau():
    def antiphase(model):
        pair = coupled(model)
        return {"rate": pair.rate(0.5), "frequency": 1 / pair.period}

    within = {"tau": (0.1, 1.0), "current": (1.3, 2.0)}
    [curve] = phase.critical_curve(antiphase, PotassiumLIF(summing=1.0), within).branches
    assert curve["tau"][[0, -1]] == pytest.approx([0.1, 1])
    assert curve["frequency"][[0, -1]] == pytest.approx([0.7284799667, 0.5239333902], abs=1e-7)


def test_locked_states_meet_in_a_pitchfork():
    diagram = phase.locked_branches(
        coupled, PotassiumLIF(g_K=0.0, summing=0.0), {"current": (1.1, 1.5)}
    )
    [pitchfork] = diagram.bifurcations
    assert pitchfork.value == pytest.approx(1.259221127, abs=1e-7)
    synchrony, antiphase, lower, upper = diagram.branches
    assert synchrony["stable"].all() and not lower["stable"].any()
    assert antiphase["stable"][0] and not antiphase["stable"][-1]
    assert lower["current"][-1] == pytest.approx(pitchfork.value, abs=1e-5)
    np.testing.assert_allclose(lower["phase"] + upper["phase"], 1)


def test_orders_above_two_are_refused():
    with pytest.raises(jn.InputError, match="up to order 2"):
        jn.phase_tensors(jn.limit_cycle(PotassiumLIF(summing=0.0)), 3)


class TwoSpeeds(UnitInterval):
    """Its drift jumps halfway to the threshold."""

    later: float = 3.0
    sigma: float = 0.02

    def drift(self, t, y):
        return jnp.where(y > 0.5, self.later, 1.0) - 0.3 * y


def test_a_jump_of_the_drift_enters_the_response_and_the_noisy_period():
    cycle = jn.limit_cycle(TwoSpeeds())
    assert cycle.period == pytest.approx(np.log(1 / 0.85 * 2.85 / 2.7) / 0.3, rel=1e-12)
    x = cycle.state(np.array([0.2, 0.9]))[:, 0]
    np.testing.assert_allclose(
        jn.phase_response(cycle)([0.2, 0.9])[:, 0], 1 / (np.array([1, 3]) - 0.3 * x)
    )
    exact = phase.first_passage(TwoSpeeds(), 0.0, (-0.2, 1.0), reflecting="low")
    # The backward equation to first order: two smooth stretches, and the layer after the jump.
    smooth = (1 - 0.85**-2 + 2.85**-2 - 2.7**-2) / 2
    shift = 0.02**2 / 2 * (smooth + (1 / 0.85 - 1 / 2.85) / 2.85)
    assert exact.mean == pytest.approx(float(cycle.period) + shift, rel=1e-5)
    for section in (None, "reset"):
        weak = jn.period_statistics(cycle, section=section)
        assert weak.mean - cycle.period == pytest.approx(shift, rel=1e-6)
        assert weak.variance == pytest.approx(float(exact.variance), rel=0.01)


def test_first_passage_exact_and_outer():
    # The noise vanishes at several points.
    # The exact values are from SciPy's quadrature and from a spectral method.
    exact = phase.first_passage(Passage(), [0.0, 0.9], (-1, 1))
    np.testing.assert_allclose(exact.mean, [1.90601795, 0.1859226338], atol=1e-7)
    np.testing.assert_allclose(exact.variance, [0.2624809829, 0.02029353125], atol=1e-7)
    outer = phase.first_passage(Passage(), 0.0, (-1, 1), method="outer", speed=0.5)
    assert (outer.mean, outer.variance) == pytest.approx((1.9, 0.4))


def test_first_passage_over_a_high_barrier_matches_siegerts_formula():
    cell = models.Noisy(models.LIF(current=0.4), 0.1)
    expected = np.sqrt(np.pi) * quad(lambda u: erfcx(-u), -4, 6)[0]
    found = phase.first_passage(cell, 0.0, (-1, 1), reflecting="low")
    assert expected > 1e14
    assert found.mean == pytest.approx(expected, rel=1e-6)
