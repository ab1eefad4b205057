"""Planar oscillators without units."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model


class StuartLandau(Model):
    r"""The normal form of a Hopf bifurcation, whose phase is known in closed form.

    $$
    \frac{dz}{dt} = (1 + i c_0) z - (1 + i c_2) |z|^2 z, \qquad z = x + i y
    $$

    It has no units. The cycle is the unit circle, with angular frequency $c_0 - c_2$. The
    asymptotic phase, in radians, is $\arg z - c_2 \ln |z|$.

    Source: Takeshita (2010), eq. 204 without its noise.

    Args:
        c0: The angular frequency near the origin, in radians per unit time.
        c2: The shear: how much the angular frequency falls from there to the cycle.

    Examples:
        The period is $2 \pi / (c_0 - c_2)$:

        >>> print(f"{jn.limit_cycle(models.StuartLandau(c0=2.0, c2=1.0)).period:.4f}")
        6.2832
    """

    variables = ("x", "y")
    c0: float = 2.0
    c2: float = 1.0

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        re, im = y
        r2 = re**2 + im**2
        return jnp.array(
            [
                re - self.c0 * im - r2 * (re - self.c2 * im),
                im + self.c0 * re - r2 * (im + self.c2 * re),
            ]
        )

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([1.0, 0.0])


class NoisyStuartLandau(StuartLandau):
    r"""Stuart-Landau with multiplicative noise on x.

    In Stratonovich's sense, $dx$ gains $\sqrt{2 D} \, x \, dW$.

    Source: Takeshita (2010), eq. 204.

    Args:
        c0: The angular frequency near the origin, in radians per unit time.
        c2: The shear: how much the angular frequency falls from there to the cycle.
        D: The intensity of the noise, per unit time.

    Examples:
        >>> cell = models.NoisyStuartLandau(D=0.02)
        >>> print(cell.calculus, f"{cell.diffusion(0.0, jnp.array([1.0, 0.0]))[0, 0]:.2f}")
        stratonovich 0.20
    """

    calculus = "stratonovich"
    run_defaults = {"dt": 0.01}
    D: float = 0.01

    def diffusion(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2 1"]:
        return jnp.array([[jnp.sqrt(2 * self.D) * y[0]], [0.0]])


class FitzHughNagumo(Model):
    r"""A spike from a cubic fast variable and a linear slow one.

    $$
    \begin{aligned}
    \frac{dv}{dt} &= v - v^3 / 3 - w + I \\
    \frac{dw}{dt} &= \epsilon (v + a - b w)
    \end{aligned}
    $$

    It has no units.

    Source: FitzHugh (1961); Nagumo, Arimoto and Yoshizawa (1962).

    Args:
        current: $I$, the applied current.
        eps: $\epsilon$, the speed of the recovery $w$ beside that of $v$.
        a: The offset of the recovery's nullcline, $w = (v + a) / b$.
        b: The inverse of that nullcline's slope.

    Examples:
        The time between spikes:

        >>> cell = models.FitzHughNagumo(current=0.5)
        >>> run = jn.simulate(cell, 400, discard=200, record=records.Rate())
        >>> print(f"{run['mean_interval']:.1f}")
        39.5
    """

    variables = ("v", "w")
    current: float = 0.5
    eps: float = 0.08
    a: float = 0.7
    b: float = 0.8

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        v, w = y
        return jnp.array([v - v**3 / 3 - w + self.current, self.eps * (v + self.a - self.b * w)])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([-1.0, 1.0])


class VanDerPol(Model):
    r"""An oscillator with nonlinear damping: nearly harmonic for small mu, stiff for large mu.

    $$
    \begin{aligned}
    \frac{dx}{dt} &= y \\
    \frac{dy}{dt} &= \mu (1 - x^2) y - x + F
    \end{aligned}
    $$

    It has no units.

    Source: van der Pol (1926).

    Args:
        mu: The strength of the damping.
        force: $F$, a force from outside. Give a `Sine` to drive the oscillator.

    Examples:
        At $\mu = 1$ the period is 6.6633:

        >>> cell = models.VanDerPol(mu=1.0)
        >>> run = jn.simulate(cell, 100, discard=50, record=records.Rate())
        >>> print(f"{run['mean_interval']:.2f}")
        6.66
    """

    variables = ("x", "y")
    mu: float = 1.0
    force: float = 0.0

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        x, velocity = y
        return jnp.array([velocity, self.mu * (1 - x**2) * velocity - x + self.force])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([2.0, 0.0])
