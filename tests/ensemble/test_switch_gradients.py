"""Derivatives where the drift jumps, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.models import LIF, Sine
from tests.toys import Decay

pytestmark = pytest.mark.usefixtures("unoptimised")

SPELLINGS = {
    "where": lambda above, extra: jnp.where(above > 0, extra, 0),
    "twice": lambda above, extra: (above > 0) * 2 * extra + (above <= 0) * extra - extra,
    "nested": lambda above, extra: jnp.where(jnp.sign(above) > 0.5, extra, 0),
    "cond": lambda above, extra: jax.lax.cond(above > 0, lambda: extra, lambda: 0 * extra),
}


class Relay(jn.Model):
    variables = ("x",)
    drive: float
    level: float
    extra: float
    spelling: str = "where"

    def drift(self, t, y):
        return self.drive + SPELLINGS[self.spelling](y[0] - self.level, self.extra) - y

    def initial_state(self):
        return jnp.zeros(1)


POINT = np.array([1.0, 0.5, 2.0])


def relay_end(p, spelling="where", **options):
    return jn.simulate(Relay(*p, spelling), 2.0, record=[], **options).final_state[0]


def exact_relay_end(p):
    drive, level, extra = p
    arrival = -jnp.log(1 - level / drive)
    return drive + extra + (level - drive - extra) * jnp.exp(arrival - 2)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_jump_on_the_state_however_it_is_spelt(spelling):
    mode = jax.grad if spelling == "where" else jax.jacfwd
    found = mode(relay_end)(POINT, spelling)
    np.testing.assert_allclose(found, jax.grad(exact_relay_end)(POINT), rtol=1e-5)


def test_a_fixed_step_follows_the_jump_to_first_order_and_says_so():
    with pytest.warns(jn.JaxneuroWarning, match="first order in dt"):
        found = jax.jacfwd(relay_end)(POINT, dt=0.001)
    np.testing.assert_allclose(found, jax.grad(exact_relay_end)(POINT), rtol=5e-3)


def test_a_second_derivative_warns():
    with pytest.warns(jn.JaxneuroWarning, match="second derivative.*steep sigmoid"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(relay_end)), POINT)


def test_a_state_that_slides_along_the_level_moves_with_the_level_alone():
    found = jax.jacfwd(relay_end)(np.array([1.0, 0.5, -2.0]), rtol=1e-3, max_step=0.005)
    np.testing.assert_allclose(found, [0, 1, 0], atol=0.01)


def test_branches_that_meet_keep_the_derivative_of_the_steps():
    class Bent(Decay):
        def drift(self, t, y):
            return jnp.where(y > 0.5, 3 * (0.5 - y), 0) - self.rate * y

    def end(rate):
        return jn.simulate(Bent(rate), 1.0, dt=0.05, record=[]).final_state[0]

    with pytest.warns(jn.JaxneuroWarning, match="If it jumps there"):
        found = jax.jacfwd(end)(1.0)
    assert found == pytest.approx(float(end(1 + 1e-6) - end(1 - 1e-6)) / 2e-6, rel=1e-6)


def test_a_level_that_is_a_stimulus():
    class Rectified(Decay):
        def drift(self, t, y):
            return jnp.where(self.drive > self.rate, 1.0, 0) + 0 * y

    def time_above(p):
        model = Rectified(p[0], Sine(p[1], 2 * np.pi))
        return jn.simulate(model, 3.0, max_step=0.1, record=[]).final_state[0]

    point, exact = np.array([0.5, 1.0]), jax.grad(lambda p: -2 * jnp.arcsin(p[0] / p[1]))
    np.testing.assert_allclose(jax.jacfwd(time_above)(point), exact(point), rtol=1e-5)


def test_a_jump_in_time_after_a_reset_that_moves():
    class Boosted(LIF):
        onset: float = 1.5

        def drift(self, t, y):
            return self.current + jnp.where(t > self.onset, 0.3, 0) - y

    def end(p):
        return jn.simulate(Boosted(p[0], onset=p[1]), 1.7, record=[]).final_state[0]

    def exact(p):
        reset = jnp.log(p[0] / (p[0] - 1))
        return p[0] * (1 - jnp.exp(reset - 1.7)) + 0.3 * (1 - jnp.exp(p[1] - 1.7))

    point = np.array([1.5, 1.5])
    np.testing.assert_allclose(jax.jacfwd(end)(point), jax.grad(exact)(point), rtol=1e-5)


def test_a_refractory_period_written_with_a_clock():
    class Resting(jn.Model):
        variables = ("v", "clock")
        current: float
        rest: float

        def drift(self, t, y):
            return jnp.array([jnp.where(y[1] > 0, 0, self.current - y[0]), -1])

        def threshold(self, t, y):
            return y[0] - 1

        def reset(self, t, y):
            return jnp.array([0, self.rest])

        def initial_state(self):
            return jnp.array([0.0, -1.0])

    def interval(p):
        return jn.simulate(Resting(*p), 4.0, record=jn.records.Rate())["mean_interval"]

    with pytest.warns(jn.JaxneuroWarning, match="spike on that very level"):
        found = jax.grad(interval)(np.array([1.5, 0.2]))
    np.testing.assert_allclose(found, [-1 / (1.5 * 0.5), 1], rtol=1e-5)
