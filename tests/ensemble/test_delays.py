"""Delay equations, and networks that are coupled with a delay."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.models import LIF, DeltaSynapse, GapJunction, Graph, Network


class Hutchinson(jn.Model):
    variables = ("x",)
    delays: float = 1.0

    def drift(self, t, y, past):
        return -past[0]

    def initial_state(self):
        return jnp.ones(1)


class Still(jn.Model):
    variables = ("x",)

    def drift(self, t, y):
        return 0 * y

    def initial_state(self):
        return jnp.ones(1)


def exact(t, delay):
    """x' = -x(t - delay) from a history of 1, by the method of steps."""
    if delay == 0:
        return np.exp(-t)
    terms = range(int(t / delay) + 2)
    return sum((-(t - (k - 1) * delay)) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize(
    ("settings", "allowed"),
    [
        ({}, 1e-7),
        ({"method": "rodas5"}, 1e-6),
        ({"dt": 0.02}, 1e-8),
        ({"dt": 0.02, "engine": "xla"}, 1e-8),
        ({"dt": 0.02, "locate_resets": False}, 1e-4),
        ({"dt": 0.02, "dtype": "float32"}, 1e-5),
    ],
    ids=str,
)
def test_a_swept_delay_gives_the_closed_form(settings, allowed):
    delays = [0.0, 0.313, 0.5, 1.0, 1.77, 5.0]
    run = jn.simulate(Hutchinson(), 3, over={"delays": delays}, record=[], **settings)
    assert exact(3, 1.0) == pytest.approx(-1 / 6)
    np.testing.assert_allclose(run.final_state[:, 0], [exact(3, d) for d in delays], 0, allowed)


def test_two_delays_and_a_history_keep_the_fourth_order():
    class Wave(jn.Model):
        """It is sin(t) for all time."""

        variables = ("x",)
        delays = (0.731, 1.9)

        def drift(self, t, y, past):
            (a, b), (first, second) = self.delays, past
            return (np.cos(b) * first - np.cos(a) * second) / np.sin(b - a)

        def history(self, t):
            return jnp.sin(t)[None]

        def initial_state(self):
            return jnp.zeros(1)

    errors = [abs(jn.simulate(Wave(), 6, dt=dt).final_state[0] - np.sin(6)) for dt in (0.1, 0.025)]
    assert errors[1] < 1e-7 and math.log(errors[0] / errors[1], 4) == pytest.approx(4, abs=0.3)


def test_a_stimulus_in_the_history_is_read_at_its_own_time():
    class Primed(Hutchinson):
        level: float = 0.0

        def history(self, t):
            return jnp.array([self.level])

    run = jn.simulate(Primed(level=models.Step(3.0, 7.0, at=0.5)), 1, dt=0.1)
    assert run.final_state[0] == pytest.approx(-2)


@pytest.mark.parametrize("settings", [{}, {"dt": 0.01}], ids=str)
def test_each_edge_of_a_continuous_coupling_has_its_own_delay(settings):
    delays = np.array([0.313, 1.0, 0.0])
    graph = Graph([2, 0, 1], [2, 0, 1])
    network = Network(Still(), lambda post, pre: -pre, graph, delay=delays)
    found = jn.simulate(network, 3, **settings).final_state
    np.testing.assert_allclose(found, [exact(3, delays[k]) for k in (1, 2, 0)], 0, 1e-6)


def test_cells_with_delays_of_their_own_can_be_joined():
    network = Network(Hutchinson([0.5, 1.0]), GapJunction(0.0), models.pair(), delay=0.7)
    found = jn.simulate(network, 3, dt=0.01).final_state
    np.testing.assert_allclose(found, [exact(3, 0.5), exact(3, 1.0)], 0, 1e-8)


@pytest.mark.parametrize("settings", [{}, {"dt": 0.01}], ids=str)
def test_a_delayed_synapse_is_the_prompt_one_moved_in_time(settings):
    """Its state, its sender's voltage and its kick all arrive late, and so do their jumps."""
    synapses = [
        models.AlphaSynapse(0.2, reversal=2.0, threshold=5.0, spike=0.3),
        GapJunction(0.1, 0.5),
    ]
    cells, edge = LIF(current=[1.6, 0.0]), Graph([0], [1])
    prompt = jn.simulate(Network(cells, synapses, edge), 3, **settings)
    late = jn.simulate(Network(cells, synapses, edge, delay=0.4567), 3.4567, **settings)
    assert prompt.final_state[1] > 0.1
    assert late.final_state[1] == pytest.approx(float(prompt.final_state[1]), abs=1e-7)


def test_each_graph_has_its_own_delay():
    graphs = [Graph([0], [1], size=3), Graph([0], [2], size=3)]
    cells, kicks = LIF(current=[1.6, 0.0, 0.0]), [DeltaSynapse(1.1)] * 2
    network = Network(cells, kicks, graphs, delay=[0.003, 0.4567])
    run = jn.simulate(
        network, 1.9, dt=0.01, over={"delay.1": [0.0, 0.8]}, record=jn.records.Spikes()
    )
    for member, second in enumerate([0.0, 0.8]):
        lags = [run["spikes"][member][cell][0] - np.log(1.6 / 0.6) for cell in range(3)]
        np.testing.assert_allclose(lags, [0, 0.003, second], 0, 1e-9)


def chain(delay):
    return Network(LIF(current=[100.0, 0.0]), DeltaSynapse(1e-3), Graph([0], [1]), delay=delay)


@pytest.mark.parametrize("locate", [True, False])
def test_a_full_queue_fails_its_member_and_names_the_cure(locate):
    settings = {"dt": 0.005, "locate_resets": locate, "over": {"delay": [0.1, 5.0]}, "record": []}
    with pytest.warns(jn.JaxneuroWarning, match="1 queue_overflow .*raise max_in_flight"):
        assert list(jn.simulate(chain(1.0), 6, **settings).ok) == [True, False]
    assert jn.simulate(chain(1.0), 6, max_in_flight=256, **settings).ok.all()


def test_a_history_that_is_too_short_or_a_traced_bad_delay_gets_a_status():
    with pytest.raises(jn.ComputationError, match="raise max_history"):
        jn.simulate(Hutchinson(), 3, dt=0.01, max_history=64)

    def status(delay):
        return jn.simulate(Hutchinson(delay), 30, dt=0.005, record=[]).status

    found = jax.vmap(status)(jnp.array([1.0, -1.0, 0.001, 25.0, 0.0]))
    names = ["OK", "DELAY_TOO_SHORT", "DELAY_TOO_SHORT", "OK", "OK"]
    assert [jn.Status(int(code)).name for code in found] == names


class Forgetful(Still):
    def drift(self, t, y, past):
        return past[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: chain(-1.0), "not negative; got -1"),
        (lambda: chain([1.0, 2.0]), "each of the graph's 1 edges"),
        (lambda: chain(models.Sine(1.0, 1.0)), "constant"),
        (lambda: jn.simulate(chain(1.0), 1, over={"delay": [1, -2]}), "not negative; got -2"),
        (lambda: jn.simulate(chain(0.01), 1, dt=0.1, locate_resets=False), "reduce dt to 0.01"),
        (lambda: jn.simulate(Hutchinson(0.01), 1, dt=0.1), "reduce dt to 0.01"),
        (lambda: jn.simulate(Hutchinson(models.Sine(1.0, 1.0)), 1), "constant"),
        (lambda: jn.simulate(Hutchinson(1e5), 1e6, dt=1e-3, record=[]), "GB .* raise dt"),
        (lambda: jn.simulate(chain(1.0), 1, max_in_flight=10**9), "lower max_in_flight"),
        (lambda: jn.simulate(Forgetful(), 1), "needs `delays`"),
        (lambda: jn.simulate(Hutchinson(), 2, initial=jn.simulate(Still(), 1)), "cannot go on"),
        (lambda: jn.limit_cycle(Hutchinson()), "no model with delays"),
        (lambda: jn.limit_cycle(chain(1.0)), "no model with delays"),
        (lambda: jax.grad(lambda d: jn.simulate(chain(d), 1).final_state[1])(1.0), "differences"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(jn.InputError, match=words):
        call()


def test_the_past_is_flat_to_the_end_of_a_refractory_period_that_is_not_located():
    class Ramp(jn.Model):
        variables = ("v", "area")
        delays = (1.0,)

        def drift(self, t, y, past):
            return jnp.array([1.0, past[0][0]])

        def threshold(self, t, y):
            return y[0] - 0.45

        def reset(self, t, y):
            return y.at[0].set(0.0)

        def initial_state(self):
            return jnp.zeros(2)

    run = jn.simulate(jn.models.Refractory(Ramp(), 0.2), 2.4, dt=0.1, locate_resets=False)
    assert run["area"][-1] == pytest.approx(0.25, abs=1e-12)  # Two ramps from 0 to 0.5.
