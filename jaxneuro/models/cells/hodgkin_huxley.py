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
    """The squid giant axon at 6.3 degrees Celsius, resting at -65 mV.

        C dv/dt = current - g_Na m^3 h (v - E_Na) - g_K n^4 (v - E_K) - g_L (v - E_L)
          dx/dt = alpha_x (1 - x) - beta_x x,    x = m, h, n

    Source: Hodgkin and Huxley (1952).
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
    """A fast-spiking hippocampal interneuron, with instantaneous sodium activation.

        C dv/dt = current - g_Na m_inf^3 h (v - E_Na) - g_K n^4 (v - E_K) - g_L (v - E_L)
          dx/dt = phi (alpha_x (1 - x) - beta_x x),    x = h, n

    Source: Wang and Buzsáki (1996).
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
    """A cortical interneuron with a resetting and an afterhyperpolarising potassium current.

        C dv/dt = current - g_Na m^3 h (v - E_Na) - g_L (v - E_L)
                  - (g_reset n_reset + g_AHP n_AHP) (v - E_K)
          dn/dt = (n_inf - n) / (tau_rise n_inf + tau (1 - n_inf)),    n_inf = 1 / (1 + exp(-v))

    where tau is tau_reset or tau_AHP. The gates are fast: RK4 needs dt of at most 0.01 ms.

    Source: Middleton (2011), chapter 4 and appendix C, with 24.186 for the 42.186 in alpha_h.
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
