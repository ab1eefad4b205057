import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxneuro as jn
from jaxneuro.models import GapJunction, Network, PulseTrain, Sampled, Sine, Step, pair
from tests.toys import Decay


def charge(stimulus, t_end, dt):
    return jn.simulate(Decay(0.0, stimulus), t_end, dt=dt, record=[]).final_state[0] - 1


@pytest.mark.parametrize("dt", [0.25, None])
@given(st.floats(0.1, 3), st.floats(0.001, 1), st.floats(-2, 4), st.sampled_from([0, 2, np.inf]))
def test_every_pulse_delivers_its_charge_however_brief(dt, period, duty, start, count):
    onsets = start + period * np.arange(min(count, 200))
    time_on = (np.clip(onsets + duty * period, 0, 10) - np.clip(onsets, 0, 10)).sum()
    train = PulseTrain(2.0, period, duty * period, start=start, count=count, baseline=0.5)
    assert charge(train, 10.0, dt) == pytest.approx(5 + 2 * time_on, abs=1e-9)


@pytest.mark.parametrize("dt", [0.01, None])
def test_a_parameter_switches_at_a_swept_time(dt):
    run = jn.simulate(Decay(Step(1.0, 3.0, at=0)), 1.0, dt=dt, over={"at": [0.5, 0.123]}, record=[])
    np.testing.assert_allclose(run.final_state[:, 0], np.exp(2 * np.array([0.5, 0.123]) - 3), 1e-7)


def test_a_sine():
    exact = 1.0 + 2 * 3 / (2 * np.pi) * (np.cos(0.5) - np.cos(2 * np.pi / 3 + 0.5))
    assert charge(Sine(2.0, 3.0, phase=0.5, baseline=1.0), 1.0, None) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("hold", "area"), [(False, 2 + 0.03 + 4.95 + 7), (True, 2 + 0.02 + 7.92 + 7)]
)
def test_samples_are_joined_or_held_and_their_ends_extend(hold, area):
    assert charge(Sampled([1, 1.01, 2.99], [2, 4, 1], hold=hold), 9.99, None) == pytest.approx(area)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PulseTrain(1, 1, 2), "exceeds their period"),
        (lambda: Sine(1, 0), "period must be a number greater than 0"),
        (lambda: Sampled([0, 2, 1], [1, 2, 3]), "got 2 and then 1"),
        (lambda: Sampled([0, 1], [1, 2, 3]), "a value for each"),
    ],
)
def test_an_impossible_stimulus_is_refused(build, message):
    with pytest.raises(jn.InputError, match=message):
        build()


BRIEF = np.array([0.0, 1.03, 1.031, 1.033, 4.0]), np.array([0.0, 0.0, 500.0, 0.0, 0.0])


@pytest.mark.parametrize("method", ["euler", "rk4"])
@pytest.mark.parametrize(("hold", "area"), [(False, 0.75), (True, 1.0)])
def test_a_sampled_pulse_inside_one_fixed_step_keeps_its_charge(hold, area, method):
    times, values = BRIEF
    run = jn.simulate(
        lambda gain: Decay(0.0, Sampled(times, gain * values, hold=hold)),
        5.0,
        dt=0.1,
        method=method,
        over={"gain": [1.0, 3.0]},
        record=[],
    )
    np.testing.assert_allclose(run.final_state[:, 0] - 1, [area, 3 * area], rtol=1e-9)


def test_each_cell_keeps_the_charge_of_its_own_samples():
    times, values = BRIEF
    cells = Network(
        Decay(0.0, Sampled(times, values[:, None] * [1, 2])), GapJunction(g=0.0), pair()
    )
    run = jn.simulate(cells, 5.0, dt=0.1, record=[])
    np.testing.assert_allclose(run.final_state - 1, [0.75, 1.5], rtol=1e-9)


def _added(second_start=2.0):
    first = jn.models.PulseTrain(0.5, period=50.0, width=1.0, start=1.0)
    second = jn.models.PulseTrain(0.25, period=50.0, width=0.5, start=second_start)
    return first + second + jn.models.Sampled([0.0, 3.5, 9.0], [0.0, 0.125, 0.125], hold=True)


@pytest.mark.parametrize("engine", ["kernel", "xla"])
@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_sum_of_stimuli_gives_the_sum_of_a_linear_cells_responses(dt, engine):
    def switched_on(at):
        return -np.expm1(at - 4.0)

    run = jn.simulate(jn.models.LIF(current=_added()), 4, dt=dt, engine=engine)
    expected = 0.5 * (switched_on(1) - switched_on(2)) + 0.25 * (switched_on(2) - switched_on(2.5))
    assert run["v"][-1] == pytest.approx(expected + 0.125 * switched_on(3.5), abs=1e-7)


@pytest.mark.parametrize("dt", [None, 0.001])
def test_the_derivative_by_the_time_of_one_part_of_a_sum(dt):
    def end(start):
        return jn.simulate(jn.models.LIF(current=_added(start)), 4, dt=dt).final_state[0]

    expected = 0.25 * (np.exp(-1.2995) - np.exp(-1.7995))
    assert jax.grad(end)(2.2005) == pytest.approx(expected, rel=1e-3)


def test_a_stimulus_inside_a_built_in_one_is_refused_with_the_cure():
    with pytest.raises(jn.InputError, match="add stimuli with"):
        jn.models.Sine(1.0, 2.0, baseline=jn.models.Step(0.0, 1.0, at=5.0))
    with pytest.raises(jn.InputError, match="baseline"):
        jn.models.Step(0.0, 1.0, at=5.0) + 1.0
