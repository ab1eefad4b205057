"""Models with closed-form solutions. Tests share them, and with them their compiled programs."""

import jax.numpy as jnp
import numpy as np

import jaxneuro as jn


class Decay(jn.Model):
    variables = ("x",)
    rate: float = 1.0
    drive: float = 0.0

    def drift(self, t, y):
        return self.drive - self.rate * y

    def initial_state(self):
        return jnp.ones(1)


class Riccati(jn.Model):
    """x = 1 / (1 - a sin t), which blows up if a >= 1."""

    variables = ("x",)
    a: float = 0.5

    def drift(self, t, y):
        return self.a * jnp.cos(t) * y**2

    def initial_state(self):
        return jnp.ones(1)


class Rotor(jn.Model):
    """(v, w) = (sin, cos)(-omega t) + (3, -2): it turns as a voltage and its recovery do."""

    variables = ("v", "w")
    omega: float = 2 * np.pi

    def drift(self, t, y):
        return self.omega * jnp.array([-(y[1] + 2), y[0] - 3])

    def initial_state(self):
        return jnp.array([3.0, -1.0])


class Geometric(jn.Model):
    """dx = mu x dt + sigma x dW."""

    variables = ("x",)
    mu: float = -0.5
    sigma: float = 0.6

    def drift(self, t, y):
        return self.mu * y

    def diffusion(self, t, y):
        return self.sigma * y[:, None]

    def initial_state(self):
        return jnp.ones(1)


class StratonovichGeometric(Geometric):
    calculus = "stratonovich"


class Walk(jn.Model):
    """Three independent Wiener processes."""

    variables = ("x", "y", "z")
    sigma: float = 1.0

    def drift(self, t, y):
        return jnp.zeros(3)

    def diffusion(self, t, y):
        return jnp.full(3, self.sigma)

    def initial_state(self):
        return jnp.zeros(3)


def lif_period(current):
    return np.log(current / (current - 1))


class UnitInterval(jn.Model):
    """A noisy variable that resets from 1 to 0. A subclass gives `drift` and `sigma`."""

    variables = ("x",)

    def diffusion(self, t, y):
        return jnp.full(1, self.sigma)

    def threshold(self, t, y):
        return y[0] - 1

    def reset(self, t, y):
        return jnp.zeros(1)

    def initial_state(self):
        return jnp.zeros(1)


class Dropped(jn.Model):
    """A ball that falls from a height of 1, and keeps the share `bounce` of its speed."""

    variables = ("height", "speed")
    bounce: float = 1.0

    def drift(self, t, y):
        return jnp.array([y[1], -9.8])

    def threshold(self, t, y):
        return -y[0]

    def reset(self, t, y):
        return jnp.array([y[0], -self.bounce * y[1]])

    def initial_state(self):
        return jnp.array([1.0, 0.0])
