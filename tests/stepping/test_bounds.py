"""Variables that meet their bounds, with adaptive steps, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.models import GapJunction, Network, StuartLandau, pair
from jaxneuro.records import Summary

pytestmark = pytest.mark.usefixtures("unoptimised")


class Filling(jn.Model):
    """w' = push - turn t, and `area` sums w."""

    variables = ("w", "area")
    bounds = {"w": (0, 1)}
    push: float = 1.0
    turn: float = 0.0

    def drift(self, t, y):
        return jnp.array([self.push - self.turn * t, y[0]])

    def initial_state(self):
        return jnp.zeros(2)


@pytest.mark.parametrize("method", ["tsit5", "dopri8", "kvaerno5"])
def test_other_variables_see_the_bound(method):
    push = np.array([0.1, 1.0, 7.0])
    run = jn.simulate(Filling(), 1000.0, method=method, over={"push": push}, record=Summary("w"))
    np.testing.assert_allclose(run.final_state[:, 1], 1000 - 0.5 / push, rtol=1e-8)
    np.testing.assert_allclose(run["w_max"], 1, rtol=1e-7)


def test_a_variable_leaves_its_bound_when_its_rate_turns():
    """Unbounded, w would peak at push² / 2 at t = push. It falls from 1 instead."""
    push = np.array([1.42, 1.5, 1.9])
    run = jn.simulate(Filling(turn=1.0), 2.5, over={"push": push}, record=[])
    np.testing.assert_allclose(run.final_state[:, 0], 1 - (2.5 - push) ** 2 / 2, atol=1e-6)


def test_a_start_outside_and_a_float32_network():
    cells = Network(Filling(jnp.array([1.0, 2.0])), GapJunction(g=0.0), pair())
    run = jn.simulate(cells, 10.0, initial=[-1.0, 3.0, 0, 0], dtype="float32", record=[])
    np.testing.assert_allclose(run.final_state[2:], [9.5, 10], rtol=1e-4)


def test_the_derivative_through_meeting_a_bound():
    def end(push):
        return jn.simulate(Filling(push), 10.0, record=[]).final_state

    np.testing.assert_allclose(jax.jacfwd(end)(2.0), [0, 0.5 / 2**2], atol=1e-6)


def test_a_cycle_that_leaves_its_bounds_warns():
    class Cramped(StuartLandau):
        bounds = {"x": (-0.5, 2)}

    with pytest.warns(jn.JaxneuroWarning, match="leaves the bounds of x"):
        jn.limit_cycle(Cramped())
