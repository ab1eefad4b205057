"""Synchronous networks, whose cells reset at one instant."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.models import LIF, GapJunction, Graph, Network

pytestmark = pytest.mark.usefixtures("unoptimised")

CURRENT = 1.5
PERIOD = np.log(CURRENT / (CURRENT - 1))


def pair(g, spike=0.0, lead=0.0, currents=(CURRENT, CURRENT), weights=(1.0, 1.0), capacitance=1.0):
    """Every parameter has one shape throughout, so that all share a compiled program."""
    cells = LIF(current=jnp.asarray(currents), capacitance=capacitance * jnp.ones(2))
    graph = Graph([0, 1], [1, 0], weights)
    return Network(cells, GapJunction(g, spike), graph, initial={"v": [0.0, lead]})


@pytest.mark.parametrize("lead", [0.0, 0.05])
def test_the_multiplier_of_a_pair_that_fires_together(lead):
    # Between the two resets the follower's rate changes by -g, and the leader's by g.
    g = -0.2
    expected = np.exp(-(1 + 2 * g) * PERIOD) * (CURRENT + g) / (CURRENT - 1 - g)
    cycle = jn.limit_cycle(pair(g, lead=lead))
    assert cycle.period == pytest.approx(PERIOD, rel=1e-10)
    assert cycle.multipliers[1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("spike", [0.0, -0.5])
def test_unstable_synchrony_is_left_for_antiphase(spike):
    cycle = jn.limit_cycle(pair(0.2, spike))
    np.testing.assert_allclose(cycle.state(0.2), cycle.state(0.7)[::-1], rtol=1e-8)


def test_uncoupled_cells_have_no_isolated_cycle():
    with pytest.raises(jn.ComputationError, match="not_isolated"):
        jn.limit_cycle(pair(0.0))


def test_a_kick_that_fires_the_other_cell_erases_the_lag():
    cycle = jn.limit_cycle(pair(0.2, spike=0.5, lead=0.05))
    assert cycle.period == pytest.approx(PERIOD, rel=1e-10)
    assert abs(cycle.multipliers[1]) < 1e-12


def test_what_depends_on_who_leads_is_refused():
    with pytest.raises(jn.ComputationError, match=r"not_smooth.*pulse_response"):
        jn.phase_response(jn.limit_cycle(pair(-0.2)))
    lopsided = jn.limit_cycle(pair(-0.2, weights=(1.0, 0.9)))
    assert lopsided.period == pytest.approx(PERIOD, rel=1e-10)
    with pytest.raises(jn.ComputationError, match=r"multipliers failed \(not_smooth"):
        _ = lopsided.multipliers


def test_each_cell_has_its_share_of_the_periods_derivative():
    slopes = jax.grad(lambda each: jn.limit_cycle(pair(-0.2, currents=each)).period)
    whole = 1 / CURRENT - 1 / (CURRENT - 1)
    np.testing.assert_allclose(slopes(jnp.full(2, CURRENT)), whole / 2, rtol=1e-8)


def test_a_synapse_between_networks_joins_their_first_cells():
    capacitances = np.array([2.0, 2.02])
    cycle = jn.limit_cycle(pair(0.2, capacitance=capacitances))
    phases = (np.arange(20_000) + 0.5) / 20_000
    v, z = np.asarray(cycle.state(phases)[:, 0]), np.asarray(jn.phase_response(cycle)(phases)[:, 0])
    lead, spike_at = 3000, np.argmax(v) + 1
    expected = np.mean(z * (np.roll(v, -lead) - v)) + 0.3 * z[spike_at - lead] / cycle.period
    found = jn.interaction(cycle, GapJunction(1.0, spike=0.3)).h(lead / len(phases))
    np.testing.assert_allclose(found, expected / capacitances[0], rtol=2e-3)
