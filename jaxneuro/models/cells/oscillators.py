"""Planar oscillators without units."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model


class StuartLandau(Model):
    """The normal form of a Hopf bifurcation, whose phase is known in closed form.

        dz/dt = (1 + i c0) z - (1 + i c2) |z|^2 z,    z = x + i y

    The cycle is the unit circle, with angular frequency c0 - c2. The asymptotic phase, in
    radians, is arg z - c2 ln |z|.

    Source: Takeshita (2010), eq. 204 without its noise.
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
    """Stuart-Landau with multiplicative noise on x.

        dx gains sqrt(2 D) x dW, in Stratonovich's sense.

    Source: Takeshita (2010), eq. 204.
    """

    calculus = "stratonovich"
    run_defaults = {"dt": 0.01}
    D: float = 0.01

    def diffusion(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2 1"]:
        return jnp.array([[jnp.sqrt(2 * self.D) * y[0]], [0.0]])


class FitzHughNagumo(Model):
    """A spike from a cubic fast variable and a linear slow one.

        dv/dt = v - v^3 / 3 - w + current
        dw/dt = eps (v + a - b w)

    Source: FitzHugh (1961); Nagumo, Arimoto and Yoshizawa (1962).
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
    """An oscillator with nonlinear damping: nearly harmonic for small mu, stiff for large mu.

        dx/dt = y
        dy/dt = mu (1 - x^2) y - x + force

    Source: van der Pol (1926).
    """

    variables = ("x", "y")
    mu: float = 1.0
    force: float = 0.0

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        x, velocity = y
        return jnp.array([velocity, self.mu * (1 - x**2) * velocity - x + self.force])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([2.0, 0.0])
