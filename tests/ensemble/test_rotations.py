"""Rotations as spikes, against closed forms and the winding of the trace itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.core.checks import checked
from jaxneuro.measures import spike_times
from jaxneuro.models import Adler, Network, Noisy, Spiking, Theta, pair
from jaxneuro.records import Rate, Spikes

pytestmark = pytest.mark.usefixtures("unoptimised")
TURN = 2 * np.pi


class Pendulum(jn.Model):
    variables = ("angle", "speed")
    circular = {"angle": 360}
    push: float = 1.0

    def drift(self, t, y):
        return jnp.array([jnp.rad2deg(y[1]), -jnp.sin(jnp.deg2rad(y[0]))])

    def initial_state(self):
        return jnp.array([0.0, self.push])


@pytest.mark.parametrize(("dt", "engine"), [(0.01, "kernel"), (0.01, "xla"), (None, "kernel")])
def test_a_theta_neuron_spikes_at_pi_on_every_turn(dt, engine):
    record, over = [Spikes(), Rate()], {"current": [-0.1, 0.25, 1.0]}
    run = jn.simulate(Theta(), 100, dt=dt, over=over, record=record, engine=engine)
    np.testing.assert_array_equal(run["spike_count"], [0, 15, 31])
    np.testing.assert_allclose(run["spikes"][1], TURN * np.arange(1, 16), atol=5e-3)
    np.testing.assert_allclose(run["spikes"][2], np.pi * np.arange(1, 32), atol=5e-3)


@pytest.mark.parametrize("dt", [0.01, None])
def test_swings_count_once_and_rotations_in_either_sense(dt):
    pushes, record = [1.0, 2.5, -2.5], Spikes(threshold=-330.0)
    run = jn.simulate(Pendulum(), 30, dt=dt, over={"push": pushes}, record=record, rtol=1e-9)
    for push, found in zip(pushes, run["spikes"], strict=True):

        def event(t, y):
            return np.sin((y[0] - np.pi / 6) / 2)

        event.direction = 1 if push == 1 else 0
        exact = solve_ivp(
            lambda t, y: [y[1], -np.sin(y[0])], (0, 30), [0, push], events=event, rtol=1e-10
        )
        np.testing.assert_allclose(found, exact.t_events[0], atol=1e-3)


def test_noise_counts_each_turn_once_and_the_measure_agrees():
    record = ["theta", Spikes()]
    run = jn.simulate(Noisy(Theta(), 0.5), 60, dt=0.005, trials=8, seed=0, record=record)
    theta = np.asarray(run["theta"])
    options = {"threshold": np.pi, "rate": 200, "hysteresis": np.pi, "circle": TURN}
    for row, found in zip(theta, run["spikes"], strict=True):
        assert len(found) == (row.max() + np.pi) // TURN
        np.testing.assert_allclose(spike_times(row, **options), found, atol=1e-9)
        np.testing.assert_allclose(spike_times(row % TURN, **options), found, atol=1e-9)
    assert (np.diff((theta + np.pi) // TURN) > 0).sum() > 1.3 * sum(map(len, run["spikes"]))


@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(0.1, 10), st.sampled_from([-1, 1]))
def test_a_steady_rotation_spikes_once_a_turn(start, threshold, circle, sense):
    angles = start + sense * circle * np.arange(200) / 19.3
    found = spike_times(angles, threshold=threshold, rate=19.3, circle=circle)
    assert 9 <= len(found) <= 11
    np.testing.assert_allclose(np.diff(found), 1)
    turns = (start - threshold) / circle + sense * found
    np.testing.assert_allclose(turns, turns.round(), atol=1e-9)


@pytest.mark.parametrize(("wrap", "dt"), [(lambda cell: cell, None), (Spiking, 0.02)])
def test_the_interval_has_the_right_derivative(wrap, dt):
    def interval(current):
        return jn.simulate(wrap(Theta(current)), 20, dt=dt, record=Rate())["mean_interval"]

    assert jax.jacfwd(interval)(0.25) == pytest.approx(-np.pi / 2 * 0.25**-1.5, rel=1e-3)


@pytest.mark.parametrize("cellwise", [False, True])
def test_rotations_drive_synapses_from_starts_on_other_turns(cellwise):
    """Unconnected rotators each send to a cell that only adds up what arrives."""
    starts = np.array([-20.0, -np.pi, -10.0, 0.0, 3.0, 4.0, 7.0, 8.5, 30.0])
    count = len(starts)
    graph = models.Graph(np.arange(count), count + np.arange(count), size=2 * count)
    cell = Spiking(Adler([1.0] * count + [0.0] * count, 0.0))
    initial = {"theta": np.append(starts, np.zeros(count))}
    network = Network(cell, models.DeltaSynapse(0.1), graph, initial=initial, delay=0.1)
    run = jn.simulate(network, 20, dt=0.02, record=Spikes(), cellwise=cellwise)
    for number, start in enumerate(starts):
        expected = np.arange(TURN - (start - np.pi) % TURN, 20, TURN)
        np.testing.assert_allclose(run["spikes"][number], expected, atol=1e-3)
        assert run.final_state[count + number] == pytest.approx(0.1 * (expected < 19.9).sum())


def test_a_spiking_cell_fires_once_a_turn_with_noise_and_never_backwards():
    def counts(cell):
        over = {"detuning": [3.0, -3.0]}
        run = jn.simulate(cell, 40, dt=0.005, over=over, trials=8, seed=0, record=Rate())
        return run["spike_count"]

    noisy = Noisy(Adler(), 0.4)
    (forwards, backwards), plain = counts(Spiking(noisy)), counts(noisy)
    np.testing.assert_allclose(forwards, plain[0], atol=1)
    np.testing.assert_array_equal(backwards, 0)
    np.testing.assert_allclose(plain.mean(axis=1), 40 * np.sqrt(8) / TURN, rtol=0.05)


def test_only_some_groups_may_be_on_a_circle():
    groups = {"A": (Theta(), 1), "B": (models.PhaseOscillator(), 1)}
    network = models.Populations(groups, initial={"B.theta": -1.0})
    run = jn.simulate(network, 20, dt=0.01, record=[Spikes(), jn.records.PopulationRate(20.0)])
    np.testing.assert_allclose(run["spikes"][0], TURN * np.arange(1, 4), atol=1e-4)
    np.testing.assert_allclose(run["spikes"][1], [1.0])
    np.testing.assert_allclose(np.ravel(run["population_rate"]), [3 / 20, 1 / 20])


def test_an_angle_is_measured_on_its_own_circle():
    network = Network(Pendulum(), lambda post, pre: 0 * post, pair(), initial={"angle": [0, 90]})
    run = jn.simulate(network, 0.1, dt=0.1, record=jn.records.OrderParameter(plane="angle"))
    assert run["R_1"][0] == pytest.approx(np.sqrt(0.5))
    for record in (jn.records.Chi(), jn.records.MeanField(), jn.records.OrderParameter()):
        with pytest.raises(jn.InputError, match="plane='angle'"):
            jn.simulate(network, 1, dt=0.1, record=record)


def changed(**members):
    return type("Changed", (Theta,), members)()


def over_pi(self, t, y):
    return y[0] - np.pi


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: changed(circular={"theta": np.pi}), "drift is not the same"),
        (lambda: changed(drift=lambda self, t, y: 1 - 0.001 * y), "drift is not the same"),
        (lambda: changed(diffusion=lambda self, t, y: y), "diffusion is not the same"),
        (lambda: changed(threshold=over_pi, reset=lambda self, t, y: y), "take the turn off"),
        (lambda: Network(Theta(), models.GapJunction(), pair()), "couple by a function"),
        (lambda: Network(Theta(), models.KineticSynapse(), pair(), models.STDP(1, 1)), "Spiking"),
    ],
)
def test_what_is_not_periodic_is_refused(build, message):
    with pytest.raises(jn.InputError, match=message):
        checked(build())


def test_a_rounded_length_and_a_reset_by_a_turn_are_accepted():
    checked(changed(circular={"theta": 6.2832}))
    cell = changed(threshold=over_pi, reset=lambda self, t, y: y - TURN)
    run = jn.simulate(cell, 20, dt=0.01, record=Spikes(threshold=0.0))
    np.testing.assert_allclose(run["spikes"], np.pi * np.array([1, 3, 5]), atol=1e-4)


@pytest.mark.parametrize("engine", ["kernel", "xla"])
def test_a_thousand_turns_do_not_loosen_the_tolerance(engine):
    turns, period = 1000, 2 * np.pi / np.sqrt(1.25**2 - 1)
    run = jn.simulate(Adler(), turns * period, engine=engine)
    assert abs(run["theta"][-1] - 2 * np.pi * turns) < 1e-3


@pytest.mark.parametrize("record", [Spikes(), jn.records.Rate()])
def test_an_angle_that_is_not_circular_does_not_pass_for_silent(record):
    with pytest.warns(jn.JaxneuroWarning, match="does not count the turns of 'theta'"):
        jn.simulate(models.PhaseOscillator(), 100, dt=0.1, record=record)


def test_noise_that_crosses_a_threshold_again_and_again_warns():
    cell = models.Noisy(models.MorrisLecar(), sigma=2.0)
    with pytest.warns(jn.JaxneuroWarning, match="give hysteresis="):
        jn.simulate(cell, 3000, dt=0.02, record=Spikes())
    jn.simulate(cell, 3000, dt=0.02, record=Spikes(hysteresis=20))
