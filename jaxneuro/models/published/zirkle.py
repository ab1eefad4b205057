"""The Morris-Lecar pair with which Zirkle and Rubchinsky study intermittent synchrony."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.errors import unknown_name
from ...core.model import Model
from ..inputs.noise import Noisy
from ..networks.graphs import pair
from ..networks.network import Network
from ..networks.plasticity import STDP
from ..synapses.chemical import KineticSynapse

_START = {"v": [0.1, -0.29], "w": [0.376, 0.127], "s": [0.86, 0.64]}


class ZirkleCell(Model):
    """A Morris-Lecar cell with a sodium current, in scaled voltage.

        dv/dt = current - g_Na m_inf (v - v_Na) - g_K w (v - v_K) - g_L (v - v_L)
        dw/dt = eps cosh((v - v_w1) / (2 beta_tau)) (w_inf - w)
        m_inf = 1 / (1 + exp(-2 (v - v_m1) / v_m2))
        w_inf = 1 / (1 + exp(-2 (v - v_w1) / beta_w))

    Source: Zirkle and Rubchinsky (2020), where beta_w and beta_tau are mostly one beta.
    """

    variables = ("v", "w")
    units = {"t": "ms", "eps": "1/ms"}
    current: float = 0.045
    eps: float = 0.02
    v_w1: float = 0.08
    beta_w: float = 0.145
    beta_tau: float = 0.145
    g_Na: float = 1.0
    g_K: float = 3.1
    g_L: float = 0.5
    v_Na: float = 1.0
    v_K: float = -0.7
    v_L: float = -0.4
    v_m1: float = -0.01
    v_m2: float = 0.15

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        v, w = y
        m_inf = jax.nn.sigmoid(2 * (v - self.v_m1) / self.v_m2)
        w_inf = jax.nn.sigmoid(2 * (v - self.v_w1) / self.beta_w)
        rate = self.eps * jnp.cosh((v - self.v_w1) / (2 * self.beta_tau))
        sodium = self.g_Na * m_inf * (v - self.v_Na)
        potassium = self.g_K * w * (v - self.v_K)
        leak = self.g_L * (v - self.v_L)
        return jnp.array([self.current - sodium - potassium - leak, rate * (w_inf - w)])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([_START["v"][0], _START["w"][0]])


class _ChannelNoiseCell(ZirkleCell):
    """White noise on the open share of the potassium channels, as it reaches the voltage."""

    sigma: float = 0.0

    def diffusion(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2 1"]:
        return jnp.array([[-self.sigma * self.g_K * (y[0] - self.v_K)], [0.0]])


def plastic_pair(
    *,
    eps: float = 0.02,
    beta: float = 0.145,
    v_w1: float = 0.08,
    amplitude: float | None = 0.0,
    decay: float = 1.0,
    ratio: float = 1.2,
    beta_w: float | None = None,
    beta_tau: float | None = None,
    current: float = 0.045,
    g: float = 0.005,
    alpha_s: float = 5.0,
    sigma: float | None = None,
    noise: Literal["additive", "multiplicative", "synaptic"] = "additive",
) -> Model:
    """Two `ZirkleCell`s that excite each other through synapses with STDP.

    The second cell's eps is `ratio` times the first one's. `beta` sets both `beta_w` and
    `beta_tau`, unless they are given. The weights start at `g` and change by
    `amplitude * exp(-decay * lag)`; `amplitude=None` leaves the rule out. A spike is the first
    step that ends at v >= 0.2, and the source's steps are 0.1 ms.

    `sigma` adds Ito noise to each cell: sigma dW to v (additive), -g_K (v - v_K) sigma dW to v
    (multiplicative), or sigma dW to the synapse's s (synaptic).

    Source: Zirkle and Rubchinsky (2020); the noise is from Zirkle (2020), chapters 2 and 5.
    """
    kinds = ["additive", "multiplicative", "synaptic"]
    if noise not in kinds:
        raise unknown_name("noise", noise, kinds)
    settings: dict[str, Any] = {
        "current": current,
        "eps": [eps, ratio * eps],
        "v_w1": v_w1,
        "beta_w": beta if beta_w is None else beta_w,
        "beta_tau": beta if beta_tau is None else beta_tau,
    }
    cell = ZirkleCell(**settings)
    if sigma is not None and noise == "multiplicative":
        cell = _ChannelNoiseCell(**settings, sigma=sigma)
    rule = None if amplitude is None else STDP(amplitude, decay, threshold=0.2, hysteresis=0.1)
    network = Network(cell, KineticSynapse(g=g, alpha=alpha_s), pair(), rule, _START)
    if sigma is None or noise == "multiplicative":
        return network
    return Noisy(network, sigma, variable="v" if noise == "additive" else "s")
