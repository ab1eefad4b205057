"""The stepper alone, with Euler's method, on one trajectory and on several side by side."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxneuro.stepping.events import Events, Locator
from jaxneuro.stepping.stepper import MAX_GROWTH, Control, Stepper, Trial

STEPPER = Stepper(2, Locator(precision=1e-10, least_step=1e-3, instant=1e-9, max_stuck=5))


def first_event(level, shape):
    """When `level(t)` first rises through zero, in steps that no error limits."""

    def advance(loop):
        t, control, found = loop
        h = STEPPER.length(control, control.pace)
        trial = Trial(0 * t, level(t + h)[None], error=0 * t)
        accepted, pace, _, finding = STEPPER.judge(control, trial, h, control.pace, ~found)
        events = STEPPER.locator.landed(finding, h, trial.levels, jnp.zeros_like(finding.fired))
        return jnp.where(accepted, t + h, t), Control(pace, events), found | finding.fired[0]

    t = jnp.zeros(shape)
    start = t, Control(t + 1e-3, Events.start(level(t)[None], t)), t > 0
    return jax.lax.while_loop(lambda loop: ~loop[2].all(), advance, start)[0]


@pytest.mark.parametrize("shape", [(), (16,)])
def test_a_step_ends_just_past_the_level(shape):
    target = np.random.default_rng(0).uniform(0.1, 50, shape)
    found = first_event(lambda t: t**3 - target, shape)
    np.testing.assert_allclose(found, np.cbrt(target), rtol=1e-8)
    assert (found**3 >= target).all()


@pytest.mark.parametrize(
    ("error", "growth", "flaw", "accepted", "pace"),
    [
        (0.0, None, 0.0, True, MAX_GROWTH),
        (1.0, None, 0.0, True, 0.9),
        (16.0, None, 0.0, False, 0.45),
        (0.0, None, np.nan, False, 0.2),
        (0.0, 0.5, 0.0, False, 0.5),
        (0.0, 3.0, 0.0, True, 3.0),
    ],
)
def test_the_next_step_heeds_the_error_and_the_levels(error, growth, flaw, accepted, pace):
    one = jnp.ones(())
    trial = Trial(flaw * one, None, error * one, growth and growth * one)
    verdict = STEPPER.judge(Control(one, None), trial, one, one, one > 0)
    assert (verdict.accepted, verdict.pace) == (accepted, pytest.approx(pace, rel=1e-6))
