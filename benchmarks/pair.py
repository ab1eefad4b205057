"""The model of the headline benchmarks: Zirkle's pair, written as a user would write it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp

import jaxneuro as jn


class Pair(jn.Model):
    """Two Morris-Lecar cells with kinetic synapses. `collect` spells the return value."""

    variables = ("v1", "w1", "s1", "v2", "w2", "s2")
    eps: float = 0.05
    current: float = 0.045
    g: float = 0.005
    collect: Callable[..., Any] = eqx.field(default=jnp.array, static=True)

    def cell(self, v: Any, w: Any, s: Any, s_other: Any, eps: Any) -> list[Any]:
        m_inf = 1 / (1 + jnp.exp(-2 * (v + 0.01) / 0.15))
        w_inf = 1 / (1 + jnp.exp(-2 * (v - 0.08) / 0.145))
        rate = eps * jnp.cosh((v - 0.08) / (2 * 0.145))
        ionic = m_inf * (v - 1) + 3.1 * w * (v + 0.7) + 0.5 * (v + 0.4)
        return [
            self.current - ionic - self.g * s_other * (v - 0.5),
            rate * (w_inf - w),
            5 * (1 - s) / (1 + jnp.exp(-v / 0.2)) - 0.2 * s,
        ]

    def drift(self, t: Any, y: Any) -> Any:
        v1, w1, s1, v2, w2, s2 = y
        first = self.cell(v1, w1, s1, s2, self.eps)
        return self.collect(first + self.cell(v2, w2, s2, s1, 1.2 * self.eps))

    def initial_state(self) -> Any:
        return jnp.array([0.1, 0.376, 0.86, -0.29, 0.127, 0.64])


class NoisyPair(Pair):
    sigma: float = 0.005

    def diffusion(self, t: Any, y: Any) -> Any:
        return jnp.zeros((6, 2)).at[0, 0].set(self.sigma).at[3, 1].set(self.sigma)
