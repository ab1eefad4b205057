"""Lyapunov exponents of drawn cells that are linear between their events, in closed form."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models
from tests.crossing.draws import draws

AXES = {
    "drive": ("stimulus", "remainder"),
    "cell": ("resetting", "switching"),
    "noise": ("quiet", "noisy"),
}


class Cell(jn.Model):
    """v oscillates with the exponent 0, and drives w, whose leak comes in pulses."""

    variables = ("v", "w")
    current: float
    leak: float
    width: float
    has_remainder: bool = eqx.field(static=True)

    def drift(self, t, y):
        leak = self.leak * (1 + (t % 1.0 < self.width)) if self.has_remainder else self.leak
        return jnp.array([self.speed(y[0]), jnp.sin(y[0]) - leak * y[1]])

    def initial_state(self):
        return jnp.array([0.1, 0.0])


class Switching(Cell):
    circular = {"v": 2 * np.pi}

    def speed(self, v):
        return self.current + jnp.where(jnp.sin(v) > 0, 3.0, 1.0)


class Resetting(Cell):
    def speed(self, v):
        return self.current - v

    def threshold(self, t, y):
        return y[0] - 1

    def reset(self, t, y):
        return jnp.array([0.0, y[1] / 2])


@pytest.mark.parametrize("draw", draws(AXES), ids=str)
def test_exponents(draw):
    drive, cell, noise = draw.features.values()
    current, leak, width = np.random.default_rng(draw.seed).uniform([1.3, 0.5, 0.2], [2, 2, 0.8])
    pulses = leak if drive == "remainder" else models.PulseTrain(leak, 1.0, width, baseline=leak)
    kind = Resetting if cell == "resetting" else Switching
    model = kind(current, pulses, width, drive == "remainder")
    model = models.Noisy(model, 0.3, variable="w") if noise == "noisy" else model
    found = jn.phase.lyapunov_exponents(model, 600, dt=0.1)
    halvings = 1 / np.log(current / (current - 1)) if cell == "resetting" else 0
    miss = abs(found.exponents - np.array([0, -leak * (1 + width) - np.log(2) * halvings]))
    assert miss.max() < 1e-3 and (miss < 4 * found.error + 1e-7).all()
