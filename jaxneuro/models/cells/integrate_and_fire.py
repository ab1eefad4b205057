"""Cells whose spike is a reset."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...core.errors import InputError, unknown_name
from ...core.model import Model
from ...programs import has_tracer


class LIF(Model):
    """The leaky integrate-and-fire cell, scaled so that it fires for currents above 1.

        C dv/dt = current - g_L (v - E_L);    at v = v_threshold, v -> v_reset

    A spike reaches other cells as a delta function: see `GapJunction(spike=)`.

    Source: Lapicque (1907), scaled as in Middleton (2011), eq. 1.2.5.
    """

    variables = ("v",)
    current: float = 1.6
    capacitance: float = 1.0
    g_L: float = 1.0
    E_L: float = 0.0
    v_threshold: float = 1.0
    v_reset: float = 0.0

    def drift(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return (self.current - self.g_L * (y - self.E_L)) / self.capacitance

    def threshold(self, t: float, y: Float[Array, "1"]) -> Float[Array, ""]:
        return y[0] - self.v_threshold

    def reset(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return jnp.array([self.v_reset])

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.array([self.v_reset])


class PotassiumLIF(Model):
    """A leaky integrate-and-fire cell whose spikes trigger a potassium current.

        dv/dt = current - v - g_K k               or, with `conductance=True`,
        dv/dt = current - v - g_K k (v - E_K)
        at v = 1:  v -> 0,  k -> 1 / tau          or, with `summing=True`, k -> k + 1 / tau

    A time s after a spike, k is exp(-s / tau) / tau for `kernel="exponential"` and 1 / (s + tau)
    for `kernel="hyperbolic"`. It is zero until the first spike. The two flags can be swept like
    numbers.

    Source: Middleton (2011): chapter 2 has the exponential current, chapter 3 the hyperbolic
    conductance, and appendix B the other two.
    """

    variables = ("v", "k")
    current: float = 1.6
    g_K: float = 1.0
    tau: float = 1.0
    E_K: float = -0.5
    summing: bool = False
    conductance: bool = False
    kernel: Literal["exponential", "hyperbolic"] = eqx.field(default="exponential", static=True)

    def __check_init__(self) -> None:
        if self.kernel not in ("exponential", "hyperbolic"):
            raise unknown_name("kernel", self.kernel, ["exponential", "hyperbolic"])
        for name, flag in (("summing", self.summing), ("conductance", self.conductance)):
            if not has_tracer(flag) and not np.isin(flag, (0, 1)).all():
                raise InputError(f"{name} must be True or False; got {flag!r}")
        if self.kernel == "hyperbolic" and not has_tracer(self.summing) and np.any(self.summing):
            raise InputError(
                "a sum of hyperbolic kernels grows without bound; "
                "use summing=False or kernel='exponential'"
            )

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        v, k = y
        potassium = self.g_K * k * jnp.where(self.conductance, v - self.E_K, 1.0)
        decay = k / self.tau if self.kernel == "exponential" else k**2
        return jnp.array([self.current - v - potassium, -decay])

    def threshold(self, t: float, y: Float[Array, "2"]) -> Float[Array, ""]:
        return y[0] - 1

    def reset(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        return jnp.array([0.0, jnp.where(self.summing, y[1], 0.0) + 1 / self.tau])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.zeros(2)


class QIF(Model):
    """The quadratic integrate-and-fire cell: the normal form of firing from zero frequency.

        dv/dt = v^2 + current;    at v = v_peak, v -> v_reset

    Source: Ermentrout and Kopell (1986); Latham, Richmond, Nelson and Nirenberg (2000).
    """

    variables = ("v",)
    current: float = 1.0
    v_peak: float = 10.0
    v_reset: float = -10.0

    def drift(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return y**2 + self.current

    def threshold(self, t: float, y: Float[Array, "1"]) -> Float[Array, ""]:
        return y[0] - self.v_peak

    def reset(self, t: float, y: Float[Array, "1"]) -> Float[Array, "1"]:
        return jnp.array([self.v_reset])

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.array([self.v_reset])


class Izhikevich(Model):
    """A quadratic cell with recovery. The defaults spike regularly; c=-50, d=2 chatters.

        dv/dt = 0.04 v^2 + 5 v + 140 - u + current
        du/dt = a (b v - u);    at v = v_peak, v -> c and u -> u + d

    Source: Izhikevich (2003).
    """

    variables = ("v", "u")
    units = {
        "t": "ms",
        **dict.fromkeys(["v", "c", "v_peak"], "mV"),
        **dict.fromkeys(["u", "d", "current"], "mV/ms"),
        **dict.fromkeys(["a", "b"], "1/ms"),
    }
    current: float = 10.0
    a: float = 0.02
    b: float = 0.2
    c: float = -65.0
    d: float = 8.0
    v_peak: float = 30.0

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        v, u = y
        return jnp.array([0.04 * v**2 + 5 * v + 140 - u + self.current, self.a * (self.b * v - u)])

    def threshold(self, t: float, y: Float[Array, "2"]) -> Float[Array, ""]:
        return y[0] - self.v_peak

    def reset(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        return jnp.array([self.c, y[1] + self.d])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([self.c, self.b * self.c])


class AdEx(Model):
    """The adaptive exponential integrate-and-fire cell.

        C dv/dt = current - g_L (v - E_L) + g_L delta_T exp((v - v_T) / delta_T) - w
          dw/dt = (a (v - E_L) - w) / tau_w;    at v = v_peak, v -> v_reset and w -> w + b

    The source resets at +20 mV, which v reaches only 0.05 ms after the default v_peak, and at a
    speed that no solver can follow.

    Source: Brette and Gerstner (2005).
    """

    variables = ("v", "w")
    units = {
        "capacitance": "pF",
        **dict.fromkeys(["t", "tau_w"], "ms"),
        **dict.fromkeys(["g_L", "a"], "nS"),
        **dict.fromkeys(["w", "b", "current"], "pA"),
        **dict.fromkeys(["v", "E_L", "v_T", "delta_T", "v_peak", "v_reset"], "mV"),
    }
    current: float = 1000.0
    capacitance: float = 281.0
    g_L: float = 30.0
    E_L: float = -70.6
    v_T: float = -50.4
    delta_T: float = 2.0
    tau_w: float = 144.0
    a: float = 4.0
    b: float = 80.5
    v_peak: float = -40.0
    v_reset: float = -70.6

    def drift(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        # A solver's trial step past the peak would overflow the exponential.
        v, w = jnp.minimum(y[0], self.v_peak + self.delta_T), y[1]
        upstroke = self.g_L * self.delta_T * jnp.exp((v - self.v_T) / self.delta_T)
        dv = (self.current - self.g_L * (v - self.E_L) + upstroke - w) / self.capacitance
        return jnp.array([dv, (self.a * (v - self.E_L) - w) / self.tau_w])

    def threshold(self, t: float, y: Float[Array, "2"]) -> Float[Array, ""]:
        return y[0] - self.v_peak

    def reset(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2"]:
        return jnp.array([self.v_reset, y[1] + self.b])

    def initial_state(self) -> Float[Array, "2"]:
        return jnp.array([self.E_L, 0.0])
