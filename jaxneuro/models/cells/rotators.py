"""Oscillators whose only variable is an angle. A rotation is a cycle, and a spike."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model


class Theta(Model):
    r"""The theta neuron: the normal form of firing that sets in at zero frequency.

    $$
    \frac{d\theta}{dt} = 1 - \cos \theta + (1 + \cos \theta) I
    $$

    It spikes as $\theta$, in radians, passes $\pi$. With a positive current its period is
    $\pi / \sqrt{I}$, and with a negative one it rests. $v = \tan(\theta / 2)$ obeys
    $dv/dt = v^2 + I$.

    Source: Ermentrout and Kopell (1986).

    Args:
        current: $I$, the applied current, without a unit.

    Examples:
        >>> run = jn.simulate(models.Theta(current=1.0), 20, dt=0.01, record=records.Rate())
        >>> print(f"{run['mean_interval']:.3f}")
        3.142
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
    r"""The phase difference between an oscillator and a weak periodic drive.

    $$
    \frac{d\theta}{dt} = \Delta - K \sin \theta
    $$

    The angle $\theta$ is in radians. It locks while $|\Delta| \le |K|$. Otherwise it slips by a
    turn in every $2 \pi / \sqrt{\Delta^2 - K^2}$.

    Source: Adler (1946).

    Args:
        detuning: $\Delta$, the difference of the two frequencies, in radians per unit time.
        coupling: $K$, the strength of the drive, in radians per unit time.

    Examples:
        It locks where $\sin \theta = \Delta / K$:

        >>> run = jn.simulate(models.Adler(detuning=0.5, coupling=1.0), 30, dt=0.1)
        >>> print(f"{np.degrees(run.final_state[0]):.1f} degrees")
        30.0 degrees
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
