"""Oscillators whose cycle and asymptotic phase are known in closed form, with what may be added.

Each model's `clock` is its asymptotic phase in units of time, and `forwards` moves only that.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import jaxneuro as jn
from jaxneuro import models


class Ring(jn.Model):
    """The unit circle attracts at the rate `pull`, along isochrons that are spirals."""

    variables = ("x", "y")
    speed: float
    pull: float
    shear: float
    capacitance: float

    def angle(self, y, xp=jnp):
        return xp.arctan2(y[1], y[0]) - self.shear * xp.log(y[0] ** 2 + y[1] ** 2) / 2

    def turning(self, y, xp=jnp):
        return self.speed

    def period(self, xp=jnp):
        return 2 * np.pi / self.speed

    def clock(self, y, xp=jnp):
        return self.angle(y, xp) / self.speed

    def forwards(self, y):
        return self.turning(y) * jnp.array([-y[1], y[0]])

    def drift(self, t, y):
        growth = self.pull * (1 - y[0] ** 2 - y[1] ** 2) / 2
        return self.forwards(y) + growth * (y + self.shear * jnp.array([-y[1], y[0]]))

    def initial_state(self):
        return jnp.array([0.7, -0.4])

    def corners(self):
        return []

    def multiplier(self):
        return np.exp(-self.pull * self.period(np))

    def state(self, phase):
        return np.array([np.cos(2 * np.pi * phase), np.sin(2 * np.pi * phase)])

    def z(self, y):
        slope = np.array([-y[1], y[0]]) - self.shear * y
        return slope / (y[0] ** 2 + y[1] ** 2) / self.turning(y, np)


class SwitchedRing(Ring):
    """It turns at another speed while the angle's sine is above `level`."""

    other: float
    level: float

    def turning(self, y, xp=jnp):
        return xp.where(xp.sin(self.angle(y, xp)) > self.level, self.other, self.speed)

    def _arc(self, xp):
        return xp.arcsin(self.level), np.pi - 2 * xp.arcsin(self.level)

    def period(self, xp=jnp):
        return 2 * np.pi / self.speed + self._arc(xp)[1] * (1 / self.other - 1 / self.speed)

    def clock(self, y, xp=jnp):
        first, length = self._arc(xp)
        angle = (self.angle(y, xp) + np.pi / 2) % (2 * np.pi) - np.pi / 2
        on_arc = xp.clip(angle - first, 0, length)
        return (angle - on_arc) / self.speed + on_arc / self.other

    def corners(self):
        first, length = self._arc(np)
        return list(np.cumsum([first / self.speed, length / self.other]) / self.period(np))

    def state(self, phase):
        first, length = self._arc(np)
        turns = np.array([0, first, first + length, 2 * np.pi]) / (2 * np.pi)
        return super().state(np.interp(phase % 1, [0, *self.corners(), 1], turns))


class Adapting(jn.Model):
    """A perfect integrator with adaptation, seen through x = exp(v) so that its Z varies."""

    variables = ("x", "w")
    speed: float
    tau: float
    jump: float
    top: float
    capacitance: float

    def period(self, xp=jnp):
        return (self.top + self.tau * self.jump) / self.speed

    def _highest(self, xp):
        return self.jump / (1 - xp.exp(-self.period(xp) / self.tau))

    def clock(self, y, xp=jnp):
        return (xp.log(y[0]) - self.tau * (y[1] - self._highest(xp))) / self.speed

    def forwards(self, y):
        return jnp.array([self.speed * y[0], 0.0])

    def drift(self, t, y):
        return jnp.array([(self.speed - y[1]) * y[0], -y[1] / self.tau])

    def threshold(self, t, y):
        return y[0] - jnp.exp(self.top)

    def reset(self, t, y):
        return jnp.array([1.0, y[1] + self.jump])

    def initial_state(self):
        return jnp.array([1.2, 0.1])

    def corners(self):
        return []

    def multiplier(self):
        w, decay = self._highest(np), np.exp(-self.period(np) / self.tau)
        return decay * (self.speed - w) / (self.speed - w * decay)

    def state(self, phase):
        t, highest = phase % 1 * self.period(np), self._highest(np)
        w = highest * np.exp(-t / self.tau)
        return np.array([np.exp(self.speed * t + self.tau * (w - highest)), w])

    def z(self, y):
        return np.array([1 / y[0], -self.tau + 0 * y[1]]) / self.speed


class Doublet(jn.Model):
    """The same without adaptation. Every other spike leaves it at v = `skip`, and not at 0."""

    variables = ("x", "is_short")
    speed: float
    skip: float
    top: float
    capacitance: float

    def period(self, xp=jnp):
        return (2 * self.top - self.skip) / self.speed

    def clock(self, y, xp=jnp):
        return (xp.log(y[0]) - self.skip + self.top * (y[1] < 0.5)) / self.speed

    def forwards(self, y):
        return jnp.array([self.speed * y[0], 0.0])

    def drift(self, t, y):
        return self.forwards(y)

    def threshold(self, t, y):
        return y[0] - jnp.exp(self.top)

    def reset(self, t, y):
        return jnp.where(y[1] < 0.5, jnp.array([jnp.exp(self.skip), 1.0]), jnp.array([1.0, 0.0]))

    def initial_state(self):
        return jnp.array([1.2, 0.0])

    def corners(self):
        return [(self.top - self.skip) / self.speed / self.period()]

    def multiplier(self):
        return 0.0

    def state(self, phase):
        v = self.skip + phase % 1 * self.period() * self.speed
        return np.array([np.exp(v % self.top), v < self.top])

    def z(self, y):
        return np.array([1 / y[0], 0 * y[1]]) / self.speed


def with_noise(kind):
    class WithNoise(kind):
        calculus = "stratonovich"

        def diffusion(self, t, y):
            return jnp.array([[OWN_NOISE * y[0]], [0.0]])

    return WithNoise


OWN_NOISE, ADDED_NOISE, BINDING = 0.3, 0.2, 0.11
KINDS = {"smooth": Ring, "stiff": Ring, "reset": Adapting, "switch": SwitchedRing}
KINDS["burst"] = Doublet
NOISY = {kind: with_noise(kind) for kind in set(KINDS.values())}
_RING = {"speed": (2, 3), "pull": (0.6, 0.9), "shear": (0.3, 1), "capacitance": (2, 4)}
RANGES = {
    "smooth": _RING,
    "stiff": _RING | {"pull": (1e3, 1e4)},
    "switch": _RING | {"other": (4, 6), "level": (0.3, 0.6)},
    "burst": {"speed": (1.5, 2), "skip": (0.2, 0.4), "top": (0.9, 1.3), "capacitance": (2, 4)},
    "reset": {
        "speed": (1.5, 2),
        "tau": (0.6, 0.9),
        "jump": (0.3, 0.5),
        "top": (0.9, 1.3),
        "capacitance": (2, 4),
    },
}


class Binding(eqx.Module):
    """It draws two clocks together and leaves their mean alone, so that is the pair's clock.

    A switched ring's clock has corners, so its angles are drawn together instead. That is the
    same to first order in the cells' difference.
    """

    cell: jn.Model

    def __call__(self, post, pre):
        if isinstance(self.cell, SwitchedRing):
            lead = self.cell.angle(pre) - self.cell.angle(post)
            return BINDING * jnp.sin(lead) * jnp.array([-post[1], post[0]])
        turn = 2 * np.pi / self.cell.period()
        lead = self.cell.clock(pre) - self.cell.clock(post)
        return BINDING * jnp.sin(turn * lead) / turn * self.cell.forwards(post)


def build(dynamics, addition, values, drive=0.0):
    kind = KINDS[dynamics]
    if addition == "stimulus":
        values = values | {"speed": models.Sine(drive, 0.37, baseline=values["speed"])}
    cell = (NOISY[kind] if addition == "noise" else kind)(**values)
    return models.Network(cell, Binding(cell), models.pair()) if addition == "network" else cell
