"""The phase functions' own stepper must lose no event, and must end with a status."""

import copy

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxneuro as jn

pytestmark = pytest.mark.usefixtures("unoptimised")


class Ball(jn.Model):
    """Each bounce keeps a share of the speed, and adds a push."""

    variables = ("height", "speed")
    keeps: float = 0.5
    push: float = 1.0
    gravity: float = 9.8

    def drift(self, t, y):
        return jnp.array([y[1], -self.gravity])

    def threshold(self, t, y):
        return -y[0]

    def reset(self, t, y):
        return jnp.array([y[0], self.push - self.keeps * y[1]])

    def initial_state(self):
        return jnp.array([1.0, 0.0])


@pytest.mark.parametrize(("keeps", "push"), [(0.5, 1.0), (0.1, 0.01), (0.9, 30.0)])
def test_a_ball_never_falls_through_the_floor(keeps, push):
    cycle, speed = jn.limit_cycle(Ball(keeps, push)), push / (1 - keeps)
    assert cycle.period == pytest.approx(2 * speed / 9.8, rel=1e-9)
    assert cycle.multipliers[1] == pytest.approx(keeps, rel=1e-8)
    # The flights' excess over the period is a geometric series.
    launches = speed * np.array([0.3, 1.7, 5.2])
    expected = -(launches - speed) / speed / (1 - keeps)
    found = jn.asymptotic_phase(cycle, np.stack([np.full(3, 1e-14), launches], axis=1))
    np.testing.assert_allclose((found - expected + 0.5) % 1, 0.5, atol=1e-6)


@pytest.mark.parametrize("keeps", [0.01, 0.5, 0.9])
def test_bounces_that_pile_up_are_named(keeps):
    with pytest.raises(jn.ComputationError, match="too_many_resets"):
        jn.limit_cycle(Ball(keeps, push=0.0))


class Integrator(jn.Model):
    """A perfect integrator, under a threshold that ripples with the time since the last spike."""

    variables = ("v", "age")
    rate: float = 0.1
    ripple: float = 0.5
    frequency: float = 6.0
    drift_ends: float = np.inf
    threshold_ends: float = np.inf

    def drift(self, t, y):
        return jnp.array([self.rate + _nan_past(self.drift_ends, y[0]), 1.0])

    def threshold(self, t, y):
        ripple = self.ripple * jnp.sin(self.frequency * y[1])
        return y[0] - 1 + ripple + _nan_past(self.threshold_ends, y[0])

    def reset(self, t, y):
        return jnp.zeros(2)

    def initial_state(self):
        return jnp.zeros(2)


def _nan_past(end, v):
    return 0 * jnp.sqrt(1 - v / end)


def first_rise(rate, ripple, frequency):
    def level(t):
        return rate * t - 1 + ripple * np.sin(frequency * t)

    peaks = (np.arccos(-rate / ripple / frequency) + 2 * np.pi * np.arange(10_000)) / frequency
    peak = peaks[np.argmax(level(peaks) > 0)]
    return brentq(level, peak - np.pi / frequency, peak, xtol=1e-14)


def test_the_first_rise_of_a_moving_threshold_fires():
    random = np.random.default_rng(0)
    for rate, ripple, frequency in random.uniform([0.02, 0.1, 2], [0.2, 0.8, 20], (12, 3)):
        cycle = jn.limit_cycle(Integrator(rate, ripple, frequency))
        assert cycle.period == pytest.approx(first_rise(rate, ripple, frequency), rel=1e-9)


@pytest.mark.parametrize("excess", [1e-3, 1e-6, -1e-6])
def test_a_graze_fires_and_a_near_miss_does_not(excess):
    def third_peak(ripple):
        t = (np.arccos(-0.1 / ripple / 6) + 4 * np.pi) / 6
        return 0.1 * t - 1 + ripple * np.sin(6 * t) - excess

    ripple = brentq(third_peak, 0.5, 1, xtol=1e-14)
    cycle = jn.limit_cycle(Integrator(ripple=ripple))
    assert cycle.period == pytest.approx(first_rise(0.1, ripple, 6.0), rel=1e-8)


@pytest.mark.parametrize("name", ["drift_ends", "threshold_ends"])
@pytest.mark.parametrize("end", [1e-3, 0.31, 0.45])
def test_equations_that_turn_nan_have_diverged(name, end):
    with pytest.raises(jn.ComputationError, match="diverged"):
        jn.limit_cycle(Integrator(**{name: end}))


class Hastening(jn.Model):
    """Each reset leaves it closer to the threshold, by the share `keeps`."""

    variables = ("v", "gap")
    keeps: float = 0.5

    def drift(self, t, y):
        return jnp.array([2 - y[0], 0.0])

    def threshold(self, t, y):
        return y[0] - 1

    def reset(self, t, y):
        return jnp.array([1 - y[1], self.keeps * y[1]])

    def initial_state(self):
        return jnp.array([0.0, 1.0])


@pytest.mark.parametrize("keeps", [0.001, 0.1, 0.5, 0.95])
def test_spikes_that_pile_up_are_named(keeps):
    with pytest.raises(jn.ComputationError, match="too_many_resets"):
        jn.limit_cycle(Hastening(keeps))


class Window(jn.Model):
    """It rises at a steady rate, but slowly within a window that one switch marks."""

    variables = ("x",)
    width: float = 0.02

    def drift(self, t, y):
        return jnp.where((y - 0.6) ** 2 < (self.width / 2) ** 2, 0.25, 1.0)

    def threshold(self, t, y):
        return y[0] - 1

    def reset(self, t, y):
        return jnp.zeros(1)

    def initial_state(self):
        return jnp.zeros(1)


def test_a_switch_that_flips_and_flips_back_is_seen():
    for width in (0.1, 0.002):
        assert jn.limit_cycle(Window(width)).period == pytest.approx(1 + 3 * width, rel=1e-10)


class Bell(Window):
    """The level that marks its window is flat everywhere else."""

    centre: float = 0.5

    def drift(self, t, y):
        is_inside = jnp.exp(-(((y - self.centre) / self.width) ** 2)) > np.exp(-1)
        return jnp.where(is_inside, self.width, 1.0)


@pytest.mark.parametrize(("width", "centre"), [(0.05, 0.8), (0.03, 0.8), (0.01, 0.5)])
def test_a_window_under_a_bell_is_seen_in_every_lap(width, centre):
    cycle = jn.limit_cycle(Bell(width, centre), intervals=128)
    assert cycle.period == pytest.approx(3 - 2 * width, rel=1e-9)


@pytest.mark.parametrize("keeps", [0.5, 0.9])
def test_bounces_that_die_away_are_no_chaos(keeps):
    with pytest.raises(jn.ComputationError, match="too_many_resets"):
        jn.limit_cycle(Ball(keeps, push=0.0, gravity=1.0))


def test_bounces_far_shorter_than_the_first_step_do_not_count_as_stuck():
    assert jn.limit_cycle(Ball(gravity=1e9), initial=[1e-9, 0]).period == pytest.approx(
        4e-9, rel=1e-8, abs=0
    )


def test_a_state_just_after_a_bounce_has_phase_zero_also_on_a_copied_cycle():
    cycle = copy.deepcopy(jn.limit_cycle(Ball()))
    phase = jn.asymptotic_phase(cycle, [0.0, 2.0])
    assert (phase + 0.5) % 1 == pytest.approx(0.5, abs=1e-8)
