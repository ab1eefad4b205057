"""Morris-Lecar cells: plain or bursting, with or without channel noise."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model
from ...programs import steadied
from ..rates import gating, sigmoid

_BURSTING_UNITS = {"feedback": "uA/cm^2", "eps": "uA/cm^2/mV/ms", "v0": "mV"}


def _rates(v: Array, half: float, slope: float, phi: float) -> tuple[Array, Array]:
    """Opening and closing rates, phi cosh(xi / 2) / (1 + exp(∓2 xi)), from one exponential."""

    def both(v: Array) -> tuple[Array, Array]:
        up = jnp.exp((v - half) / (2 * slope))
        total = phi * (up + 1 / up) / 2
        closing = total / (1 + up**4)
        return closing * up**4, closing

    return steadied(both, v)  # A small slope makes the divisor huge.


def _channel_noise(x: Array, opening: Array, closing: Array, channels: float) -> Array:
    # A solver's trial step can leave [0, 1], where the flux may be negative.
    flux = (1 - x) * opening + x * closing
    return steadied(lambda flux: jnp.sqrt(jnp.maximum(flux, 0.0) / channels), flux)


class MorrisLecar(Model):
    """A membrane with instantaneous calcium channels and slow potassium channels.

        C dv/dt = current - g_Ca m_inf (v - E_Ca) - g_K w (v - E_K) - g_L (v - E_L)
          dw/dt = phi cosh((v - v3) / (2 v4)) (w_inf - w)
          m_inf = (1 + tanh((v - v1) / v2)) / 2,    w_inf = (1 + tanh((v - v3) / v4)) / 2

    With these defaults it can fire for currents from 88.3 to 216.9, and rest is unstable from
    93.9 to 212.0.

    Source: Morris and Lecar (1981), with the parameters of Takeshita (2010) and Dave (2020).
    """

    variables = ("v", "w")
    units = {
        "t": "ms",
        "current": "uA/cm^2",
        "capacitance": "uF/cm^2",
        "phi": "1/ms",
        **dict.fromkeys(["g_Ca", "g_K", "g_L"], "mS/cm^2"),
        **dict.fromkeys(["v", "E_Ca", "E_K", "E_L", "v1", "v2", "v3", "v4"], "mV"),
    }
    current: float = 100.0
    capacitance: float = 20.0
    g_Ca: float = 4.4
    g_K: float = 8.0
    g_L: float = 2.0
    E_Ca: float = 120.0
    E_K: float = -84.0
    E_L: float = -60.0
    v1: float = -1.2
    v2: float = 18.0
    v3: float = 2.0
    v4: float = 30.0
    phi: float = 0.04

    def drift(self, t: float, y: Float[Array, " n"]) -> Float[Array, " n"]:
        v, w = y
        return jnp.array([self._dv(v, w, self._m_inf(v)), gating(w, *self._w_rates(v))])

    def initial_state(self) -> Float[Array, " n"]:
        return jnp.array([-60.0, 0.0])

    def _dv(self, v: Array, w: Array, m: Array, feedback: Array | float = 0.0) -> Array:
        calcium = self.g_Ca * m * (v - self.E_Ca)
        potassium = self.g_K * w * (v - self.E_K)
        leak = self.g_L * (v - self.E_L)
        return (self.current + feedback - calcium - potassium - leak) / self.capacitance

    def _m_inf(self, v: Array) -> Array:
        return sigmoid(2 * (v - self.v1) / self.v2)

    def _w_rates(self, v: Array) -> tuple[Array, Array]:
        return _rates(v, self.v3, self.v4, self.phi)


class BurstingMorrisLecar(MorrisLecar):
    """Morris-Lecar with a slow feedback current, which makes it burst.

        current gains `feedback`,    d feedback/dt = eps (v0 - v)

    With these defaults it fires three spikes every 272.9 ms.

    Source: Dave (2020), eqs. 30 and 31.
    """

    variables = ("v", "w", "feedback")
    units = MorrisLecar.units | _BURSTING_UNITS
    current: float = 0.0
    v3: float = 12.0
    v4: float = 17.4
    phi: float = 0.23
    eps: float = 0.01
    v0: float = -26.0

    def drift(self, t: float, y: Float[Array, "3"]) -> Float[Array, "3"]:
        v, w, feedback = y
        return jnp.array(
            [
                self._dv(v, w, self._m_inf(v), feedback),
                gating(w, *self._w_rates(v)),
                self.eps * (self.v0 - v),
            ]
        )

    def initial_state(self) -> Float[Array, "3"]:
        return jnp.array([-60.0, 0.0, 0.0])


class NoisyMorrisLecar(MorrisLecar):
    """Morris-Lecar with the noise of a finite number of potassium channels.

        dw = (alpha (1 - w) - beta w) dt + sqrt((alpha (1 - w) + beta w) / channels) dW

    in Itô's sense, with alpha and beta the rates at which one channel opens and closes.

    Source: Takeshita (2010), eq. 154.
    """

    bounds = {"w": (0.0, 1.0)}
    run_defaults = {"dt": 0.05}
    channels: float = 1000.0

    def diffusion(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2 1"]:
        v, w = y
        return jnp.array([[0.0], [_channel_noise(w, *self._w_rates(v), self.channels)]])


class LangevinMorrisLecar(MorrisLecar):
    """Morris-Lecar with channel noise on both the potassium gate w and a calcium gate m.

        dx = (alpha (1 - x) - beta x) dt + sqrt((alpha (1 - x) + beta x) / channels) dW

    for x = w and m, in Itô's sense. m relaxes to m_inf at the rate phi_m cosh((v - v1) / (2 v2)),
    so even with infinitely many channels this is not `MorrisLecar`.

    Source: Dave (2020), eqs. 8 to 29, with alpha and beta exchanged and one square root.
    """

    variables = ("v", "w", "m")
    units = MorrisLecar.units | {"phi_m": "1/ms"}
    bounds = {"w": (0.0, 1.0), "m": (0.0, 1.0)}
    run_defaults = {"dt": 0.01}
    phi_m: float = 2.0
    channels: float = 1000.0

    def drift(self, t: float, y: Float[Array, " n"]) -> Float[Array, " n"]:
        v, w, m = y
        return jnp.array(
            [self._dv(v, w, m), gating(w, *self._w_rates(v)), gating(m, *self._m_rates(v))]
        )

    def diffusion(self, t: float, y: Float[Array, " n"]) -> Float[Array, "n 2"]:
        v, w, m, *others = y
        return jnp.array(
            [
                [0.0, 0.0],
                [_channel_noise(w, *self._w_rates(v), self.channels), 0.0],
                [0.0, _channel_noise(m, *self._m_rates(v), self.channels)],
                *[[0.0, 0.0] for _ in others],
            ]
        )

    def initial_state(self) -> Float[Array, " n"]:
        return jnp.array([-60.0, 0.0, 0.0])

    def _m_rates(self, v: Array) -> tuple[Array, Array]:
        return _rates(v, self.v1, self.v2, self.phi_m)


class LangevinBurstingMorrisLecar(LangevinMorrisLecar):
    """`LangevinMorrisLecar` with the slow feedback current of `BurstingMorrisLecar`.

    Source: Dave (2020), eqs. 30 and 32.
    """

    variables = ("v", "w", "m", "feedback")
    units = LangevinMorrisLecar.units | _BURSTING_UNITS
    current: float = 0.0
    v3: float = 12.0
    v4: float = 17.4
    phi: float = 0.23
    eps: float = 0.01
    v0: float = -26.0

    def drift(self, t: float, y: Float[Array, "4"]) -> Float[Array, "4"]:
        v, w, m, feedback = y
        return jnp.array(
            [
                self._dv(v, w, m, feedback),
                gating(w, *self._w_rates(v)),
                gating(m, *self._m_rates(v)),
                self.eps * (self.v0 - v),
            ]
        )

    def initial_state(self) -> Float[Array, "4"]:
        return jnp.array([-60.0, 0.0, 0.0, 0.0])
