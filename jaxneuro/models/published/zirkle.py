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
    r"""A Morris-Lecar cell with a sodium current, in scaled voltage.

    $$
    \begin{aligned}
    \frac{dv}{dt} &= I - g_{Na} m_\infty (v - v_{Na}) - g_K w (v - v_K) - g_L (v - v_L) \\
    \frac{dw}{dt} &= \epsilon \cosh\left(\frac{v - v_{w1}}{2 \beta_\tau}\right) (w_\infty - w) \\
    m_\infty &= \frac{1}{1 + e^{-2 (v - v_{m1}) / v_{m2}}} \\
    w_\infty &= \frac{1}{1 + e^{-2 (v - v_{w1}) / \beta_w}}
    \end{aligned}
    $$

    Time is in ms. Voltages have no unit, so currents and conductances are per ms.

    Source: Zirkle and Rubchinsky (2020), where `beta_w` and `beta_tau` are mostly one beta.

    Args:
        current: $I$, the applied current.
        eps: $\epsilon$, the potassium gate's rate at `v_w1` (1/ms).
        v_w1: The voltage at which half of the potassium channels are open.
        beta_w: The width of their opening curve.
        beta_tau: The width of the voltages at which their gate is slow.
        g_Na: The greatest sodium conductance.
        g_K: The greatest potassium conductance.
        g_L: The leak conductance.
        v_Na: The sodium reversal potential.
        v_K: The potassium reversal potential.
        v_L: The leak's reversal potential.
        v_m1: The voltage at which half of the sodium channels are open.
        v_m2: The width of their opening curve.

    Examples:
        The time between spikes:

        >>> cell = models.ZirkleCell()
        >>> run = jn.simulate(cell, 1000, discard=500, record=records.Rate(threshold=0.2))
        >>> print(f"{run['mean_interval']:.0f} ms")
        99 ms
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
    r"""Two `ZirkleCell`s that excite each other through synapses with STDP.

    The synapses are `KineticSynapse`s. Two spikes a time $\Delta$ apart change a weight by
    $A e^{-k \Delta}$, as in `STDP`. A spike is the first step that ends at $v \ge 0.2$, and the
    source's steps are 0.1 ms.

    Source: Zirkle and Rubchinsky (2020); the noise is from Zirkle (2020), chapters 2 and 5.

    Args:
        eps: The rate of the first cell's potassium gate (1/ms).
        beta: Both `beta_w` and `beta_tau`, unless they are given.
        v_w1: The voltage at which half of the potassium channels are open.
        amplitude: $A$, the greatest change of a weight. At 0 they stay as they are, and None
            leaves the rule out.
        decay: $k$, how fast that change falls off, per ms.
        ratio: The second cell's `eps` over the first one's.
        beta_w: The width of the potassium channels' opening curve.
        beta_tau: The width of the voltages at which their gate is slow.
        current: The current applied to each cell.
        g: The weight of each synapse at the start.
        alpha_s: The rate at which the synapses open, per ms.
        sigma: The strength of each cell's Itô noise, or None for no noise.
        noise: `"additive"` adds $\sigma \, dW$ to $v$, `"multiplicative"` adds
            $-g_K (v - v_K) \sigma \, dW$ to $v$, and `"synaptic"` adds $\sigma \, dW$ to the
            synapse's $s$.

    Returns:
        A `Network` of two cells, which additive and synaptic noise wrap in `Noisy`.

    Examples:
        What one synapse gains, the other loses, so their sum stays $2 g$:

        >>> pair = models.plastic_pair(amplitude=0.0005, decay=0.05)
        >>> weights = jn.simulate(pair, 500, dt=0.1, record="weight")["weight"][-1]
        >>> print(f"{weights.sum():.4f}", bool(weights[0] != weights[1]))
        0.0100 True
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
