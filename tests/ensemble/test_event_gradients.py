"""Derivatives where events move, against closed forms."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.models import LIF, GapJunction, Network, PulseTrain, Sampled, Step, pair, ring
from jaxneuro.records import Rate, Spikes, Summary
from tests.toys import Decay, Dropped

pytestmark = pytest.mark.usefixtures("unoptimised")


def period(current):
    return jnp.log(current / (current - 1))


def interval_and_end(current, **options):
    run = jn.simulate(LIF(current), 2.5, record=Rate(), **options)
    return jnp.stack([run["mean_interval"], run.final_state[0]])


def exact_interval_and_end(current):
    """For a cell that fires twice."""
    return jnp.stack([period(current), current * (1 - jnp.exp(2 * period(current) - 2.5))])


def derivative(function, order):
    return function if order == 0 else jax.jacfwd(derivative(function, order - 1))


@pytest.mark.parametrize(("order", "dt"), [(2, None), (3, 0.01)])
def test_higher_derivatives_through_resets(order, dt):
    found = derivative(lambda current: interval_and_end(current, dt=dt), order)(1.5)
    np.testing.assert_allclose(found, derivative(exact_interval_and_end, order)(1.5), rtol=1e-4)


def test_unlocated_resets_move_too_and_keep_their_values():
    def run(current):
        return interval_and_end(current, dt=0.001, locate_resets=False)

    value, slope = jax.jvp(run, (1.6,), (1.0,))
    np.testing.assert_allclose(value, run(1.6), rtol=1e-11)
    np.testing.assert_allclose(slope, jax.jacfwd(exact_interval_and_end)(1.6), rtol=5e-3)


@pytest.mark.parametrize(
    "options", [{}, {"dt": 0.01}, {"dt": 0.001, "locate_resets": False}], ids=str
)
def test_cells_that_reset_at_one_instant_keep_their_own_derivatives(options):
    def ends(currents):
        cells = Network(LIF(currents), GapJunction(g=0.0), ring(3))
        run = jn.simulate(cells, 2.5, record=Rate(), **options)
        return jnp.stack([run["mean_interval"], run.final_state])

    currents = jnp.full(3, 1.5)
    expected = jax.jacfwd(jax.vmap(exact_interval_and_end, out_axes=1))(currents)
    tolerance = 1e-6 if options.get("locate_resets", True) else 0.02
    mode = jax.jacrev if options == {"dt": 0.01} else jax.jacfwd  # Reverse compiles for longer.
    np.testing.assert_allclose(mode(ends)(currents), expected, atol=tolerance)


def test_cells_that_kick_each_other_in_synchrony_move_together():
    def ends(current):
        cells = Network(LIF(current), GapJunction(g=0.3, spike=0.5), pair())
        return jn.simulate(cells, 2.5, dt=0.01, record=[]).final_state

    expected = jax.jacfwd(exact_interval_and_end)(1.5)[1]
    np.testing.assert_allclose(jax.jacfwd(ends)(1.5), [expected, expected], rtol=1e-6)


def test_the_bounces_of_a_ball():
    def third_bounce(bounce):
        return jn.simulate(Dropped(bounce), 2.0, record=Spikes())["spikes"][2]

    assert jax.grad(third_bounce)(0.8) == pytest.approx(np.sqrt(2 / 9.8) * (2 + 4 * 0.8))


@pytest.mark.parametrize("dt", [None, 0.125])
def test_a_reset_on_a_sample_does_not_move_the_sample(dt):
    class Timed(Decay):
        variables = ("x", "count")
        alarm: float = 1.0

        def drift(self, t, y):
            return jnp.array([-y[0], 0])

        def threshold(self, t, y):
            return t - self.alarm

        def reset(self, t, y):
            return y.at[1].add(1)

        def initial_state(self):
            return jnp.array([1.0, 0])

    def samples(alarm):
        return jn.simulate(Timed(alarm=alarm), 2.0, dt=dt, save_every=1.0)["x"]

    np.testing.assert_allclose(jax.jacfwd(samples)(1.0), 0, atol=1e-5)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_spike_moves_with_the_jump_of_the_threshold_that_fires_it(dt):
    def second_spike(p):
        cell = LIF(p[0], g_L=0.0, v_threshold=Step(1.0, 0.001, p[1]))
        return jn.simulate(cell, 1.0055, dt=dt, record=Spikes())["spikes"][1]

    np.testing.assert_allclose(jax.jacfwd(second_spike)(jnp.array([1.0, 1.005])), [0, 1], atol=1e-6)


class OwnStep(jn.Stimulus):
    at: float

    def __call__(self, t):
        return jnp.where(t >= self.at, 1.0, 0.0)

    def next_jump(self, t):
        return jnp.where(t < self.at, self.at, jnp.inf)

    def within(self, t, start, end):
        return jnp.where(end <= self.at, 0, jnp.minimum((end - self.at) / (end - start), 1))


def response(t, edge):
    return jnp.where(t > edge, 1 - jnp.exp(edge - t), 0)


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize(
    ("stimulus", "exact"),
    [
        (lambda x: Step(0.0, 1.0, x), lambda x: response(2, x)),
        (OwnStep, lambda x: response(2, x)),
        (lambda x: PulseTrain(1.0, 9.0, x, start=0.3), lambda x: -response(2, 0.3 + x)),
        (lambda x: Sampled(jnp.array([0, x]), [0, 1.0], hold=True), lambda x: response(2, x)),
    ],
    ids=["step", "own", "width", "held"],
)
def test_an_edge_on_the_grid_of_steps_and_samples(stimulus, exact, dt):
    def end(x):
        return jn.simulate(Decay(drive=stimulus(x)), 2.0, dt=dt, save_every=0.1)["x"][-1]

    edges = jnp.array([0.07, 0.3, 0.57, 1.0, 1.1, 1.15])
    mode = jax.grad if dt else jax.jacfwd
    found, expected = (jax.vmap(mode(f))(edges) for f in (end, exact))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_edges_of_one_instant_keep_their_own_derivatives():
    def ends(at):
        cells = Network(Decay(drive=Step(0.0, 1.0, at)), GapJunction(g=0.0), pair())
        return jn.simulate(cells, 2.0, save_every=1.0).final_state

    np.testing.assert_allclose(jax.jacfwd(ends)(jnp.ones(2)), -np.eye(2) / np.e, atol=1e-6)


def test_an_edge_in_a_parameter_that_the_drift_is_not_linear_in():
    def end(at, **options):
        cell = LIF(0.5, capacitance=Step(1.0, 2.0, at))
        return jn.simulate(cell, 2.0, save_every=1.0, **options).final_state[0]

    def exact(at):
        return 0.5 * (1 - jnp.exp(-at - (2 - at) / 2))

    assert derivative(end, 2)(1.0) == pytest.approx(float(derivative(exact, 2)(1.0)), rel=1e-5)
    with pytest.warns(jn.JaxneuroWarning, match="leave out dt"):
        jax.eval_shape(jax.grad(lambda at: end(at, dt=0.01)), 1.0)


def test_a_rejected_step_that_meets_nan_leaves_the_gradient_alone():
    class Draining(Decay):
        def drift(self, t, y):
            return -self.rate * jnp.sqrt(y)

    def end(rate):
        return jn.simulate(Draining(rate), 1.99, rtol=1e-6, record=[]).final_state[0]

    assert jax.grad(end)(1.0) == pytest.approx(-1.99 * (1 - 1.99 / 2), rel=1e-2)


def test_a_variable_on_its_bound_keeps_its_derivative():
    class Bounded(Decay):
        bounds = {"x": (0, 2)}

    def end(drive):
        model = Bounded(drive=drive)
        return jn.simulate(model, 1.0, dt=0.1, initial=[0.0], record=[]).final_state[0]

    assert jax.grad(end)(0.0) == pytest.approx(1 - 1 / np.e, rel=1e-5)


class Periodic(Decay):
    def drift(self, t, y):
        return jnp.where(t % self.drive < 0.1, 1, 0) - y


class Stairs(Decay):
    def drift(self, t, y):
        return self.drive - jnp.floor(3 * y)


class Indexed(Decay):
    index: Callable = None

    def drift(self, t, y):
        return self.drive * jnp.array([2.0, 1.0])[self.index(y[0])] + 0 * y


def in_a_branch(x):
    return jax.lax.cond(x == 9, lambda: 0, lambda: jnp.where(x > 0.5, 1, 0))


INDICES = (
    lambda x: (2 * x).astype(int),
    lambda x: jnp.searchsorted(jnp.array([0.5]), x),
    lambda x: jnp.argmax(jnp.array([0.5, x])),
    lambda x: jnp.signbit(0.5 - x) * 1,
    in_a_branch,
)


class ByComparison(LIF):
    def threshold(self, t, y):
        return jnp.where(y[0] > 1, 1.0, -1.0)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x: Periodic(drive=x), "use a stimulus"),
        (lambda x: Stairs(drive=x), "drift switches"),
        *[
            (lambda x, index=index: Indexed(drive=x, index=index), "leaves out")
            for index in INDICES
        ],
        (ByComparison, "threshold switches"),
    ],
)
def test_a_derivative_warns_of_each_kind_of_jump_that_it_cannot_follow(build, words):
    with pytest.warns(jn.JaxneuroWarning, match=words):
        jax.eval_shape(jax.grad(lambda x: jn.simulate(build(x), 1.0).final_state[0]), 0.5)


def test_a_second_derivative_through_eulers_resets_warns():
    def interval(current):
        return interval_and_end(current, dt=0.01, method="euler")[0]

    with pytest.warns(jn.JaxneuroWarning, match="method='rk4'"):
        jax.eval_shape(jax.hessian(interval), 1.5)


def test_a_table_that_is_interpolated_has_no_jump_to_warn_of():
    class Tabled(Decay):
        def drift(self, t, y):
            return -self.rate * jnp.interp(y, jnp.array([0, 0.5, 2]), jnp.array([0, 0.5, 2]))

    def end(rate):
        return jn.simulate(Tabled(rate), 1.0, record=[]).final_state[0]

    assert jax.jacfwd(end)(1.0) == pytest.approx(-1 / np.e, rel=1e-6)


class Duty(Decay):
    def outputs(self, t, y):
        return {"up": 1.0 * (y[0] > 0.5)}


@pytest.mark.parametrize(
    ("build", "name", "dt", "words"),
    [
        (Duty, "up", None, "output switches"),
        (lambda at: Decay(drive=Step(2.0, 0.0, at)), "x", 0.1, "greatest values"),
    ],
)
def test_a_summary_warns_of_what_its_derivative_misses(build, name, dt, words):
    def mean(x):
        return jn.simulate(build(x), 1.0, dt=dt, record=Summary(name))[f"{name}_mean"]

    with pytest.warns(jn.JaxneuroWarning, match=words):
        jax.eval_shape(jax.jacfwd(mean), 0.9)
