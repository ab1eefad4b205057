"""Locked states where the options of `interaction` meet, against a pair that is solved exactly.

Two Stuart-Landau cells with a linear coupling lock on circles, whatever their delay and detuning.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import fsolve

import jaxneuro as jn
from tests.crossing.draws import IS_QUICK, draws

AXES = {
    "cells": ["like", "unlike"],
    "delay": ["instant", "delayed"],
    "order": ["first", "second"],
    "call": ["plain", "batch", "derivative"],
}
COSTS = {"second": 2, "unlike": 1.5, "derivative": 2}
STRENGTH = 0.002


class Linear(eqx.Module):
    strength: jax.Array

    def __call__(self, post, pre):
        return self.strength * (pre - post + 0.3 * jnp.array([-pre[1], pre[0]]))


def exact_lead(c0, c2, strength, delay, guess):
    def equations(unknowns):
        *radii, angle, speed = unknowns
        z = np.array(radii) * np.exp([0, 1j * angle])
        sent = (1 + 0.3j) * z[::-1] * np.exp(-1j * speed * delay)
        rates = 1 + 1j * (c0 - speed) - (1 + 1j * c2) * abs(z) ** 2 + strength * (sent / z - 1)
        return [*rates.real, *rates.imag]

    first, second, angle, _ = fsolve(equations, [1, 1, 2 * np.pi * guess, c0[0] - c2], xtol=1e-11)
    return (angle - c2 * np.log(second / first)) / (2 * np.pi)


@pytest.mark.parametrize("draw", draws(AXES, COSTS), ids=str)
def test_a_locked_state(draw, unoptimised):
    random, features = np.random.default_rng(draw.seed), draw.features.values()
    if IS_QUICK and "second" in features and "plain" not in features:
        pytest.skip("it compiles for half a minute; the other rounds run it")
    c0, c2, order = random.uniform(2, 3), random.uniform(0.3, 0.8), 1 + ("second" in features)
    delay = random.uniform(0.1, 0.3) if "delayed" in features else 0.0
    speeds = c0 + np.array([0, 0.4 * STRENGTH * ("unlike" in features)])
    cycle, other = (jn.limit_cycle(jn.models.StuartLandau(each, c2)) for each in speeds)
    # Like cells leave 0 only with a mismatch, which is of the first order.
    mismatch = 0.0 if "unlike" in features else 0.4 * STRENGTH / (2 * np.pi)
    speeds[1] += 2 * np.pi * mismatch

    def lead(strength):
        second = other if "unlike" in features else None
        pair = jn.interaction(cycle, Linear(strength), second, delay=delay, order=order)
        return pair.locked_states(mismatch)._phase[0]

    strength = jnp.asarray(STRENGTH)
    if "derivative" in features:
        found, slope = jax.jit(jax.value_and_grad(lead))(strength)
        ends = [exact_lead(speeds, c2, STRENGTH * k, delay, found) for k in (0.999, 1.001)]
        assert slope == pytest.approx(np.diff(ends)[0] / (0.002 * STRENGTH), rel=10 * STRENGTH)
    elif "batch" in features:
        _, found = jax.vmap(lead)(strength * jnp.array([3.0, 1.0]))
    else:
        found = lead(strength)
    # A mismatch is added to a frequency, so the second order lacks what it does to the delay.
    is_whole = order == 2 and ("unlike" in features or not delay)
    tolerance = STRENGTH**2 if is_whole else STRENGTH / 4
    assert 0.01 < found < 0.2
    assert found == pytest.approx(exact_lead(speeds, c2, STRENGTH, delay, found), abs=tolerance)
