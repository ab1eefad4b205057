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
    r"""The leaky integrate-and-fire cell, scaled so that it fires for currents above 1.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - g_L (v - E_L) \\
    v &\to v_{reset} \qquad \text{at } v = v_{threshold}
    \end{aligned}
    $$

    The defaults have no units. Any that fit together will do, such as mV, ms, pA, pF and nS. A
    spike reaches other cells as a delta function: see `GapJunction(spike=)`.

    Source: Lapicque (1907), scaled as in Middleton (2011), eq. 1.2.5.

    Args:
        current: $I$, the applied current.
        capacitance: $C$. The membrane's time constant is $C / g_L$.
        g_L: The leak conductance.
        E_L: The voltage at rest without a current.
        v_threshold: The voltage at which it spikes.
        v_reset: The voltage just after a spike, and at the start.

    Examples:
        With the other defaults, the period is $\ln(I / (I - 1))$:

        >>> run = jn.simulate(models.LIF(current=2.0), 10, record=records.Rate())
        >>> print(f"{run['mean_interval']:.4f} {np.log(2):.4f}")
        0.6931 0.6931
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
    r"""A leaky integrate-and-fire cell whose spikes trigger a potassium current.

    $$
    \begin{aligned}
    \frac{dv}{dt} &= I - v - g_K k \\
    \frac{dk}{dt} &= -k / \tau \\
    v &\to 0, \quad k \to 1 / \tau \qquad \text{at } v = 1
    \end{aligned}
    $$

    $k$ is zero until the first spike. Time is in units of the membrane's time constant, and voltage
    in units of the threshold. The two flags can be swept like numbers.

    Source: Middleton (2011): chapter 2 has the exponential current, chapter 3 the hyperbolic
    conductance, and appendix B the other two.

    Args:
        current: $I$, the applied current. The cell fires if it is above 1.
        g_K: The strength of the potassium current.
        tau: The time in which $k$ decays.
        E_K: The potassium reversal potential, which only `conductance=True` uses.
        summing: Whether a spike adds $1 / \tau$ to $k$, in place of setting it.
        conductance: Whether the potassium current is $g_K k (v - E_K)$, in place of $g_K k$.
        kernel: A time $s$ after a spike, $k$ is $e^{-s / \tau} / \tau$ for `"exponential"`, and
            $1 / (s + \tau)$ for `"hyperbolic"`, where $dk/dt = -k^2$.

    Examples:
        The first spike is that of `LIF`, at $\ln 2$. Then the potassium current slows the cell:

        >>> run = jn.simulate(models.PotassiumLIF(current=2.0), 4, record=records.Spikes())
        >>> np.diff(run["spikes"], prepend=0).round(3).tolist()
        [0.693, 1.146, 1.146]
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
    r"""The quadratic integrate-and-fire cell: the normal form of firing from zero frequency.

    $$
    \begin{aligned}
    \frac{dv}{dt} &= v^2 + I \\
    v &\to v_{reset} \qquad \text{at } v = v_{peak}
    \end{aligned}
    $$

    It has no units.

    Source: Ermentrout and Kopell (1986); Latham, Richmond, Nelson and Nirenberg (2000).

    Args:
        current: $I$, the applied current. The cell fires if it is positive.
        v_peak: The voltage at which it spikes.
        v_reset: The voltage just after a spike, and at the start.

    Examples:
        >>> run = jn.simulate(models.QIF(current=1.0), 10, record=records.Rate())
        >>> print(f"{run['mean_interval']:.3f} {2 * np.arctan(10):.3f}")
        2.942 2.942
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
    r"""A quadratic cell with recovery. The defaults spike regularly; `c=-50, d=2` chatters.

    $$
    \begin{aligned}
    \frac{dv}{dt} &= 0.04 v^2 + 5 v + 140 - u + I \\
    \frac{du}{dt} &= a (b v - u) \\
    v &\to c, \quad u \to u + d \qquad \text{at } v = v_{peak}
    \end{aligned}
    $$

    The voltage $v$ is in mV, the recovery $u$ in mV/ms, and time in ms.

    Source: Izhikevich (2003).

    Args:
        current: $I$, the applied current over the capacitance (mV/ms).
        a: The rate of recovery (1/ms).
        b: How strongly the recovery follows the voltage (1/ms).
        c: The voltage just after a spike, and at the start (mV).
        d: What a spike adds to the recovery (mV/ms).
        v_peak: The voltage at which it spikes (mV).

    Examples:
        The time between spikes, once it has adapted:

        >>> cell = models.Izhikevich(current=10.0)
        >>> run = jn.simulate(cell, 400, discard=200, record=records.Rate())
        >>> print(f"{run['mean_interval']:.1f} ms")
        44.8 ms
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
    r"""The adaptive exponential integrate-and-fire cell.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - g_L (v - E_L) + g_L \delta_T e^{(v - v_T) / \delta_T} - w \\
    \tau_w \frac{dw}{dt} &= a (v - E_L) - w \\
    v &\to v_{reset}, \quad w \to w + b \qquad \text{at } v = v_{peak}
    \end{aligned}
    $$

    The voltage $v$ is in mV, the adaptation current $w$ in pA, and time in ms. The source resets at
    +20 mV, which $v$ reaches only 0.05 ms after the default `v_peak`, and at a speed that no solver
    can follow.

    Source: Brette and Gerstner (2005).

    Args:
        current: $I$, the applied current (pA).
        capacitance: $C$, the membrane's capacitance (pF).
        g_L: The leak conductance (nS).
        E_L: The leak's reversal potential, and the voltage at the start (mV).
        v_T: The voltage at which the upstroke takes over (mV).
        delta_T: The width of the upstroke's onset (mV).
        tau_w: The time constant of adaptation (ms).
        a: How strongly the adaptation follows the voltage (nS).
        b: What a spike adds to the adaptation (pA).
        v_peak: The voltage at which it spikes (mV).
        v_reset: The voltage just after a spike (mV).

    Examples:
        It adapts, so the intervals between spikes grow:

        >>> run = jn.simulate(models.AdEx(), 100, record=records.Spikes())
        >>> np.diff(run["spikes"]).round().tolist()
        [14.0, 16.0, 19.0, 22.0]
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
