"""Cycles of models with protocols, conserved sums and variables on a circle."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxneuro as jn

PHASES = np.linspace(0, 1, 23, endpoint=False) + 0.01
TAU = 2 * np.pi


def circle(x, y, growth=1.0, speed=1.0):
    shrink = growth - x**2 - y**2
    return [shrink * x - speed * y, shrink * y + speed * x]


class Protocol(jn.Model):
    """It oscillates from 5 to 40, and twice as fast during a brief pulse."""

    variables = ("x", "y")
    speed: float = 1.0

    def drift(self, t, y):
        growth = jnp.where((t >= 5) & (t < 40), 1.0, -1.0)
        return jnp.array(circle(*y, growth, self.speed * (1 + (jnp.abs(t - 30) < 1e-4))))

    def initial_state(self):
        return jnp.array([1.0, 0.0])


def test_at_time_freezes_t_and_stimuli():
    stepped = Protocol(jn.models.Step(1.0, 3.0, at=20.0))
    periods = [float(jn.limit_cycle(stepped, at_time=t).period) for t in (10, 25, 30)]
    assert periods == pytest.approx([TAU, TAU / 3, TAU / 6], rel=1e-9)
    with pytest.raises(jn.InputError, match="at_time must be one finite number"):
        jn.limit_cycle(stepped, at_time=np.inf)


def test_a_protocol_is_listed_with_a_time_at_which_the_model_oscillates():
    with pytest.raises(jn.ComputationError, match=r"t = 5, 29\.9999, 30\.0001, 40\. ") as caught:
        jn.limit_cycle(Protocol())
    assert caught.value.status == jn.Status.TIME_DEPENDENT
    suggested = float(str(caught.value).split("at_time=")[1].split()[0])
    assert jn.limit_cycle(Protocol(), at_time=suggested).period == pytest.approx(TAU)


class Switching(jn.Model):
    """A reset by the clock sets the speed, which is otherwise frozen."""

    variables = ("x", "y", "speed")

    def drift(self, t, y):
        return jnp.array([*circle(y[0], y[1], speed=y[2]), 0.0])

    def threshold(self, t, y):
        return t - 7.0

    def reset(self, t, y):
        return y.at[2].set(4.0)

    def initial_state(self):
        return jnp.array([1.0, 0.0, 1.0])


def test_at_time_keeps_what_a_timed_reset_has_done():
    periods = [float(jn.limit_cycle(Switching(), at_time=t).period) for t in (6, 8)]
    assert periods == pytest.approx([TAU, TAU / 4], rel=1e-8)


class Channel(jn.Model):
    """`closed + open / volume` is conserved, `speed` is frozen, and nothing reads `charge`."""

    variables = ("x", "y", "closed", "open", "speed", "charge")
    volume: float = 3.0

    def drift(self, t, state):
        x, y, closed, open_, speed, _ = state
        flux = jnp.exp(x) * closed - open_
        rates = circle(x, y, speed=speed + open_ / 4)
        return jnp.array([*rates, -flux, self.volume * flux, 0.0, open_])

    def initial_state(self):
        return jnp.array([1.0, 0.0, 0.8, 0.6, 1.5, 0.0])


class ReducedByHand(jn.Model):
    variables = ("x", "y", "open")
    volume: float = 3.0
    speed: float = 1.5

    def drift(self, t, state):
        x, y, open_ = state
        flux = jnp.exp(x) * (0.8 + (0.6 - open_) / self.volume) - open_
        return jnp.array([*circle(x, y, speed=self.speed + open_ / 4), self.volume * flux])

    def initial_state(self):
        return jnp.array([1.0, 0.0, 0.6])


def test_conserved_sums_give_the_cycle_of_the_model_reduced_by_hand():
    with pytest.warns(jn.JaxneuroWarning, match="nothing depends on charge"):
        cycle = jn.limit_cycle(Channel())
    reduced = jn.limit_cycle(ReducedByHand())
    assert cycle.period == pytest.approx(float(reduced.period), rel=1e-9)
    np.testing.assert_allclose(cycle.multipliers, reduced.multipliers, atol=1e-9)
    np.testing.assert_allclose(cycle.state(PHASES)[:, [0, 1, 3]], reduced.state(PHASES), atol=1e-7)
    z = jn.phase_response(cycle)(PHASES)
    kicks = np.array([[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, -1 / 3, 1, 0, 0]])
    np.testing.assert_allclose(z @ kicks.T, jn.phase_response(reduced)(PHASES), atol=1e-6)
    np.testing.assert_allclose(z[:, 4:], 0, atol=1e-9)


def test_traced_calls_follow_a_sum_whose_weights_and_total_move():
    def period(volume, speed):
        return jn.limit_cycle(Channel(volume), initial={"speed": speed}).period

    with warnings.catch_warnings(action="ignore", category=jn.JaxneuroWarning):
        found = jax.jit(jax.grad(period, (0, 1)))(2.0, 1.2)

    def by_hand(volume, speed):
        return float(jn.limit_cycle(ReducedByHand(volume, speed)).period)

    point, steps = np.array([2.0, 1.2]), 1e-4 * np.eye(2)
    expected = [(by_hand(*point + h) - by_hand(*point - h)) / 2e-4 for h in steps]
    assert found == pytest.approx(expected, rel=1e-5)


class Gated(jn.Model):
    """`gate` stands still near the start, but not on the cycle."""

    variables = ("x", "y", "gate")

    def drift(self, t, state):
        x, y, gate = state
        rate = jnp.where(x > 900, 1 - gate, 0.0)
        return jnp.array([*(1000 * jnp.array(circle(x / 1000, y / 1000, speed=1 + gate))), rate])

    def initial_state(self):
        return jnp.array([1e-3, 0.0, 0.0])


def test_a_rate_that_is_zero_on_one_side_of_a_switch_is_not_frozen():
    assert jn.limit_cycle(Gated()).period == pytest.approx(TAU / 2, rel=1e-8)


class Rotor(jn.Model):
    variables = ("theta",)
    circular = {"theta": TAU}
    drive: float = 0.25
    sense: float = 1.0

    def drift(self, t, y):
        return self.sense * (1 - jnp.cos(y) + (1 + jnp.cos(y)) * self.drive)

    def initial_state(self):
        return jnp.array([40.0])


def test_a_rotation_is_a_cycle_in_either_sense_plain_and_batched():
    drives, senses = np.array([0.25, 1.0, 0.01, -0.1]), np.array([1.0, 1.0, -1.0, 1.0])

    def analysis(drive, sense):
        cycle = jn.limit_cycle(Rotor(drive, sense))
        theta, z = cycle.state(PHASES)[:, 0], jn.phase_response(cycle)(PHASES)[:, 0]
        return cycle.period, theta, z, cycle.status

    batch = jax.jit(jax.vmap(analysis))(drives, senses)
    assert batch[3].tolist() == [0, 0, 0, jn.Status.AT_REST]
    for number, (drive, sense) in enumerate(zip(drives[:3], senses, strict=False)):
        theta = -2 * sense * np.arctan(np.sqrt(drive) / np.tan(np.pi * PHASES))
        z = sense / (1 - np.cos(theta) + (1 + np.cos(theta)) * drive)
        for found in (analysis(drive, sense), [each[number] for each in batch]):
            assert found[0] == pytest.approx(np.pi / np.sqrt(drive), rel=1e-9)
            np.testing.assert_allclose(found[1], theta, atol=1e-6)
            np.testing.assert_allclose(found[2], z, rtol=1e-5)


def test_the_phase_of_a_rotor_is_read_on_any_turn():
    cycle = jn.limit_cycle(Rotor())
    angles = np.array([-3.0, 0.4, 3.1])
    times = [quad(lambda x: 1 / (1.25 - 0.75 * np.cos(x)), -np.pi, each)[0] for each in angles]
    found = jn.asymptotic_phase(cycle, (angles + TAU * np.array([[0], [5], [-2]]))[..., None])
    np.testing.assert_allclose(found, np.tile(times, (3, 1)) / TAU, atol=1e-7)


class SteepRoot(jn.Model):
    """For x well below 6 the root is exp(x - 6), though the sigmoid under it underflows."""

    variables = ("x", "y")
    steepness: float = 111.0
    is_plain: bool = False

    def drift(self, t, y):
        root = (1 / (1 + jnp.exp((6 - y[0]) * self.steepness))) ** (1 / self.steepness)
        push = 100 * (jnp.exp(y[0] - 6) if self.is_plain else root)
        return jnp.array(circle(*y)) + jnp.array([push, 0.0])

    def initial_state(self):
        return jnp.array([1.0, 0.0])


def test_a_root_of_a_steep_sigmoid_has_the_cycle_of_its_simplified_form():
    steep, plain = (jn.limit_cycle(SteepRoot(is_plain=each)) for each in (False, True))
    assert float(steep.period) == pytest.approx(float(plain.period), rel=1e-9)
    responses = [jn.phase_response(each)(PHASES) for each in (steep, plain)]
    np.testing.assert_allclose(*responses, atol=1e-6)


def test_a_map_is_refused(tmp_path):
    (path := tmp_path / "logistic.ode").write_text("x(t+1)=3.2*x*(1-x)\ninit x=.3\ndone\n")
    with pytest.raises(jn.InputError, match="this model is a map"):
        jn.limit_cycle(jn.load_ode(path))


def test_an_upstroke_too_quick_for_time_to_resolve_is_a_spike(tmp_path):
    (path := tmp_path / "cell.ode").write_text("v'=.5-v+exp(v)\nglobal 1 v-70 {v=v-71}\ndone\n")
    cycle = jn.limit_cycle(jn.load_ode(path))
    period = quad(lambda v: 1 / (0.5 - v + np.exp(v)), -1, 70, epsabs=1e-12)[0]
    assert cycle.period == pytest.approx(period, rel=1e-7)
    v, z = cycle.state(PHASES)[:, 0], jn.phase_response(cycle)(PHASES)[:, 0]
    np.testing.assert_allclose(z, 1 / (0.5 - v + np.exp(v)), rtol=1e-5)


def test_a_timer_that_runs_on_while_its_cell_rests_is_named(tmp_path):
    (path := tmp_path / "cell.ode").write_text("v'=-v\nage'=1\nglobal 1 v-1 {age=0}\ndone\n")
    with pytest.raises(jn.ComputationError, match="age kept moving one way"):
        jn.limit_cycle(jn.load_ode(path))
