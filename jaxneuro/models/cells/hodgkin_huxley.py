"""Cells with sodium and potassium channels in Hodgkin and Huxley's formalism."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model
from ..rates import gating, linoid, sigmoid

_PER_AREA = {
    "t": "ms",
    "current": "uA/cm^2",
    "capacitance": "uF/cm^2",
    **dict.fromkeys(["g_Na", "g_K", "g_L"], "mS/cm^2"),
    **dict.fromkeys(["v", "E_Na", "E_K", "E_L"], "mV"),
}


class HodgkinHuxley(Model):
    r"""The squid giant axon at 6.3 degrees Celsius, resting at -65 mV.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - g_{Na} m^3 h (v - E_{Na}) - g_K n^4 (v - E_K) - g_L (v - E_L) \\
    \frac{dx}{dt} &= \alpha_x (1 - x) - \beta_x x, \qquad x = m, h, n \\
    \alpha_m &= \frac{0.1 (v + 40)}{1 - e^{-(v + 40) / 10}}, \qquad
        \beta_m = 4 e^{-(v + 65) / 18} \\
    \alpha_h &= 0.07 e^{-(v + 65) / 20}, \qquad \beta_h = \frac{1}{1 + e^{-(v + 35) / 10}} \\
    \alpha_n &= \frac{0.01 (v + 55)}{1 - e^{-(v + 55) / 10}}, \qquad
        \beta_n = 0.125 e^{-(v + 65) / 80}
    \end{aligned}
    $$

    The voltage $v$ is in mV and time in ms. The gates $m$ and $h$ open and close the sodium
    channels, and $n$ opens the potassium channels.

    Source: Hodgkin and Huxley (1952).

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Na: The greatest sodium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Na: The sodium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).

    Examples:
        It fires at 68 Hz:

        >>> cell = models.HodgkinHuxley(current=10.0)
        >>> run = jn.simulate(cell, 200, discard=100, record=records.Rate())
        >>> print(f"{run['mean_interval']:.1f} ms")
        14.6 ms
    """

    variables = ("v", "m", "h", "n")
    units = _PER_AREA
    current: float = 10.0
    capacitance: float = 1.0
    g_Na: float = 120.0
    g_K: float = 36.0
    g_L: float = 0.3
    E_Na: float = 50.0
    E_K: float = -77.0
    E_L: float = -54.387

    def drift(self, t: float, y: Float[Array, "4"]) -> Float[Array, "4"]:
        v, m, h, n = y
        sodium = self.g_Na * m**3 * h * (v - self.E_Na)
        potassium = self.g_K * n**4 * (v - self.E_K)
        leak = self.g_L * (v - self.E_L)
        return jnp.array(
            [
                (self.current - sodium - potassium - leak) / self.capacitance,
                gating(m, linoid((v + 40) / 10), 4 * jnp.exp(-(v + 65) / 18)),
                gating(h, 0.07 * jnp.exp(-(v + 65) / 20), sigmoid((v + 35) / 10)),
                gating(n, 0.1 * linoid((v + 55) / 10), 0.125 * jnp.exp(-(v + 65) / 80)),
            ]
        )

    def initial_state(self) -> Float[Array, "4"]:
        return jnp.array([-65.0, 0.053, 0.596, 0.318])


class WangBuzsaki(Model):
    r"""A fast-spiking hippocampal interneuron, with instantaneous sodium activation.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - g_{Na} m_\infty^3 h (v - E_{Na}) - g_K n^4 (v - E_K) - g_L (v - E_L) \\
    \frac{dx}{dt} &= \phi (\alpha_x (1 - x) - \beta_x x), \qquad x = h, n \\
    m_\infty &= \frac{\alpha_m}{\alpha_m + \beta_m} \\
    \alpha_m &= \frac{0.1 (v + 35)}{1 - e^{-(v + 35) / 10}}, \qquad
        \beta_m = 4 e^{-(v + 60) / 18} \\
    \alpha_h &= 0.07 e^{-(v + 58) / 20}, \qquad \beta_h = \frac{1}{1 + e^{-(v + 28) / 10}} \\
    \alpha_n &= \frac{0.01 (v + 34)}{1 - e^{-(v + 34) / 10}}, \qquad
        \beta_n = 0.125 e^{-(v + 44) / 80}
    \end{aligned}
    $$

    The voltage $v$ is in mV and time in ms. The gate $h$ closes the sodium channels, and $n$ opens
    the potassium channels.

    Source: Wang and Buzsáki (1996).

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Na: The greatest sodium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Na: The sodium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        phi: A factor on the speed of the gates, without a unit.

    Examples:
        It fires at 60 Hz:

        >>> cell = models.WangBuzsaki(current=1.0)
        >>> run = jn.simulate(cell, 200, discard=100, record=records.Rate())
        >>> print(f"{run['mean_interval']:.0f} ms")
        17 ms
    """

    variables = ("v", "h", "n")
    units = _PER_AREA
    current: float = 1.0
    capacitance: float = 1.0
    g_Na: float = 35.0
    g_K: float = 9.0
    g_L: float = 0.1
    E_Na: float = 55.0
    E_K: float = -90.0
    E_L: float = -65.0
    phi: float = 5.0

    def drift(self, t: float, y: Float[Array, "3"]) -> Float[Array, "3"]:
        v, h, n = y
        alpha_m, beta_m = linoid((v + 35) / 10), 4 * jnp.exp(-(v + 60) / 18)
        sodium = self.g_Na * (alpha_m / (alpha_m + beta_m)) ** 3 * h * (v - self.E_Na)
        potassium = self.g_K * n**4 * (v - self.E_K)
        leak = self.g_L * (v - self.E_L)
        dh = gating(h, 0.07 * jnp.exp(-(v + 58) / 20), sigmoid((v + 28) / 10))
        dn = gating(n, 0.1 * linoid((v + 34) / 10), 0.125 * jnp.exp(-(v + 44) / 80))
        dv = (self.current - sodium - potassium - leak) / self.capacitance
        return jnp.array([dv, self.phi * dh, self.phi * dn])

    def initial_state(self) -> Float[Array, "3"]:
        return jnp.array([-64.0, 0.78, 0.09])


class MiddletonCell(Model):
    r"""A cortical interneuron with a resetting and an afterhyperpolarising potassium current.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - g_{Na} m^3 h (v - E_{Na}) - g_L (v - E_L) \\
        &\quad - (g_{reset} n_{reset} + g_{AHP} n_{AHP}) (v - E_K) \\
    \frac{dx}{dt} &= \alpha_x (1 - x) - \beta_x x, \qquad x = m, h \\
    \frac{dn_j}{dt} &= \frac{n_\infty - n_j}{\tau_{rise} n_\infty + \tau_j (1 - n_\infty)}, \qquad
        j = \text{reset}, \text{AHP} \\
    n_\infty &= \frac{1}{1 + e^{-v}} \\
    \alpha_m &= \frac{40 (v - 75.5)}{1 - e^{-(v - 75.5) / 13.5}}, \qquad
        \beta_m = 1.2262 e^{-v / 42.248} \\
    \alpha_h &= 0.0035 e^{-v / 24.186}, \qquad
        \beta_h = \frac{0.017 (v + 51.25)}{1 - e^{-(v + 51.25) / 5.2}}
    \end{aligned}
    $$

    The voltage $v$ is in mV and time in ms. The gates are fast: RK4 needs `dt` of at most 0.01 ms.

    Source: Middleton (2011), chapter 4 and appendix C, with 24.186 for the 42.186 in $\alpha_h$.

    Args:
        current: $I$, the applied current (pA).
        capacitance: $C$, the membrane's capacitance (pF).
        g_Na: The greatest sodium conductance (nS).
        g_reset: The greatest resetting potassium conductance (nS).
        g_AHP: The greatest afterhyperpolarising conductance (nS).
        g_L: The leak conductance (nS).
        E_Na: The sodium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        tau_rise: The time in which both potassium gates open during a spike (ms).
        tau_reset: The time in which the resetting gate closes (ms).
        tau_AHP: The time in which the afterhyperpolarising gate closes (ms).

    Examples:
        The time between spikes:

        >>> cell = models.MiddletonCell(current=120.0)
        >>> run = jn.simulate(cell, 200, discard=100, record=records.Rate())
        >>> print(f"{run['mean_interval']:.0f} ms")
        33 ms
    """

    variables = ("v", "m", "h", "n_reset", "n_AHP")
    units = {
        "current": "pA",
        "capacitance": "pF",
        **dict.fromkeys(["t", "tau_rise", "tau_reset", "tau_AHP"], "ms"),
        **dict.fromkeys(["g_Na", "g_reset", "g_AHP", "g_L"], "nS"),
        **dict.fromkeys(["v", "E_Na", "E_K", "E_L"], "mV"),
    }
    current: float = 120.0
    capacitance: float = 40.0
    g_Na: float = 4500.0
    g_reset: float = 900.0
    g_AHP: float = 100.0
    g_L: float = 10.0
    E_Na: float = 74.0
    E_K: float = -90.0
    E_L: float = -70.0
    tau_rise: float = 0.1
    tau_reset: float = 1.0
    tau_AHP: float = 5.0

    def drift(self, t: float, y: Float[Array, "5"]) -> Float[Array, "5"]:
        v, m, h, n_reset, n_AHP = y
        sodium = self.g_Na * m**3 * h * (v - self.E_Na)
        potassium = (self.g_reset * n_reset + self.g_AHP * n_AHP) * (v - self.E_K)
        leak = self.g_L * (v - self.E_L)
        n_inf = sigmoid(v)
        return jnp.array(
            [
                (self.current - sodium - potassium - leak) / self.capacitance,
                gating(m, 40 * 13.5 * linoid((v - 75.5) / 13.5), 1.2262 * jnp.exp(-v / 42.248)),
                gating(h, 0.0035 * jnp.exp(-v / 24.186), 0.017 * 5.2 * linoid((v + 51.25) / 5.2)),
                (n_inf - n_reset) / (self.tau_rise * n_inf + self.tau_reset * (1 - n_inf)),
                (n_inf - n_AHP) / (self.tau_rise * n_inf + self.tau_AHP * (1 - n_inf)),
            ]
        )

    def initial_state(self) -> Float[Array, "5"]:
        return jnp.array([-70.0, 0.02, 0.88, 0.0, 0.0])
