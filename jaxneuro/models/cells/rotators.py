"""Oscillators whose only variable is an angle. A rotation is a cycle, and a spike."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model


class Theta(Model):
    """The theta neuron: the normal form of firing that sets in at zero frequency.

        d theta/dt = 1 - cos(theta) + (1 + cos(theta)) current

    It spikes as theta passes pi. With a positive current its period is pi / sqrt(current), and
    with a negative one it rests. v = tan(theta / 2) obeys dv/dt = v^2 + current.

    Source: Ermentrout and Kopell (1986).
    """

    variables = ("theta",)
    circular = {"theta": 2 * math.pi}
    units = {"theta": "rad"}
    current: float = 0.25

    def drift(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return 1 - jnp.cos(y) + (1 + jnp.cos(y)) * self.current

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.array([-math.pi])


class Adler(Model):
    """The phase difference between an oscillator and a weak periodic drive.

        d theta/dt = detuning - coupling sin(theta)

    It locks while |detuning| <= |coupling|. Otherwise it slips by a turn in every
    2 pi / sqrt(detuning^2 - coupling^2).

    Source: Adler (1946).
    """

    variables = ("theta",)
    circular = {"theta": 2 * math.pi}
    units = {"theta": "rad"}
    detuning: float = 1.25
    coupling: float = 1.0

    def drift(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return self.detuning - self.coupling * jnp.sin(y)

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.zeros(1)
