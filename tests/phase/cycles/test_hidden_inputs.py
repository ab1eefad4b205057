"""Results must follow a global that has changed, and must not ignore a drive in time."""

import jax
import jax.numpy as jnp
import pytest

import jaxneuro as jn
from jaxneuro import phase
from jaxneuro.models import Sine
from tests.toys import UnitInterval

pytestmark = pytest.mark.usefixtures("unoptimised")

GLOBALS = {"gain": 1.0, "other": 1.0}


class Ramp(UnitInterval):
    """It rises from 0 to 1."""

    rate: float = 1.0
    growth: float = 0.0
    sigma: float = 0.1

    def drift(self, t, y):
        return self.rate * GLOBALS["gain"] + self.growth * y


def other(*_):
    return GLOBALS["other"]


def outer_mean(model, start=0.0, **options):
    return phase.first_passage(model, start, (-1, 1), method="outer", **options).mean


def test_a_traced_model_follows_a_global(monkeypatch):
    for gain in (1.0, 2.0):
        monkeypatch.setitem(GLOBALS, "gain", gain)
        assert jax.vmap(lambda rate: outer_mean(Ramp(rate)))(jnp.ones(1)) == pytest.approx(1 / gain)


def test_a_speed_and_a_traced_coupling_follow_a_global(monkeypatch):
    cycle = jn.limit_cycle(Ramp())
    for value in (1.0, 2.0):
        monkeypatch.setitem(GLOBALS, "other", value)
        assert outer_mean(Ramp(value), speed=other) == pytest.approx(1 / value)
        assert jax.jit(lambda: jn.interaction(cycle, other).h(0.3))() == pytest.approx(value)


def test_a_drive_that_vanishes_at_the_start_is_refused():
    with pytest.raises(jn.ComputationError, match="time_dependent"):
        jn.limit_cycle(Ramp(growth=Sine(0.5, 3.0)))


def test_noise_that_varies_in_time_is_refused():
    model = Ramp(sigma=Sine(0.05, 3.0, baseline=0.1))
    with pytest.raises(jn.ComputationError, match="time_dependent"):
        outer_mean(model)
    with pytest.raises(jn.ComputationError, match="time_dependent"):
        jn.period_statistics(jn.limit_cycle(model))


def test_the_outer_expansion_refuses_a_start_on_an_equilibrium():
    with pytest.raises(jn.ComputationError, match="no_solution"):
        outer_mean(Ramp(rate=0.0, growth=-1.0))


def test_a_branch_follows_a_global_of_its_builder(monkeypatch):
    def build(rate):
        return Ramp(rate * other(), growth=-1.0)

    for value in (1.0, 2.0):
        monkeypatch.setitem(GLOBALS, "other", value)
        [branch] = phase.branches(build, {"rate": (0.1, 0.4)}, cycles=False).branches
        assert branch["x"] == pytest.approx(value * branch["rate"])


def test_a_brief_late_pulse_in_a_sampled_stimulus_is_seen():
    pulse = jn.models.Sampled([0, 777.1, 777.2, 777.3, 9000], [0.5, 0.5, 1.0, 0.5, 0.5])
    with pytest.raises(jn.ComputationError, match="time_dependent"):
        jn.limit_cycle(jn.models.FitzHughNagumo(current=pulse))
