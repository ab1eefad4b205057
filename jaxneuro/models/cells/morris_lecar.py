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
    r"""A membrane with instantaneous calcium channels and slow potassium channels.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - g_{Ca} m_\infty (v - E_{Ca}) - g_K w (v - E_K) - g_L (v - E_L) \\
    \frac{dw}{dt} &= \phi \cosh\left(\frac{v - v_3}{2 v_4}\right) (w_\infty - w) \\
    m_\infty &= (1 + \tanh((v - v_1) / v_2)) / 2 \\
    w_\infty &= (1 + \tanh((v - v_3) / v_4)) / 2
    \end{aligned}
    $$

    The voltage $v$ is in mV and time in ms; $w$ is the open share of the potassium channels. With
    these defaults it can fire for currents from 88.3 to 216.9, and rest is unstable from 93.9 to
    212.0.

    Source: Morris and Lecar (1981), with the parameters of Takeshita (2010) and Dave (2020).

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Ca: The greatest calcium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Ca: The calcium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        v1: The voltage at which half of the calcium channels are open (mV).
        v2: The width of their opening curve (mV).
        v3: The voltage at which half of the potassium channels are open (mV).
        v4: The width of their opening curve (mV).
        phi: The potassium gate's rate at `v3` (1/ms).

    Examples:
        The time between spikes:

        >>> cell = models.MorrisLecar(current=100.0)
        >>> run = jn.simulate(cell, 1000, discard=500, record=records.Rate())
        >>> print(f"{run['mean_interval']:.1f} ms")
        85.3 ms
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
    r"""Morris-Lecar with a slow feedback current, which makes it burst.

    The variable `feedback`, $f$, in µA/cm², is added to the current $I$ of `MorrisLecar`:

    $$
    \frac{df}{dt} = \epsilon (v_0 - v)
    $$

    Source: Dave (2020), eqs. 30 and 31.

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Ca: The greatest calcium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Ca: The calcium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        v1: The voltage at which half of the calcium channels are open (mV).
        v2: The width of their opening curve (mV).
        v3: The voltage at which half of the potassium channels are open (mV).
        v4: The width of their opening curve (mV).
        phi: The potassium gate's rate at `v3` (1/ms).
        eps: $\epsilon$, how fast the feedback changes (µA/cm²/mV/ms).
        v0: The mean voltage that the feedback holds (mV).

    Examples:
        With the defaults it fires three spikes every 272.9 ms:

        >>> run = jn.simulate(models.BurstingMorrisLecar(), 3000, record=records.Spikes())
        >>> print(f"{run['spikes'][-1] - run['spikes'][-4]:.1f} ms")
        272.9 ms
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
    r"""Morris-Lecar with the noise of a finite number of potassium channels.

    The voltage is that of `MorrisLecar`. In Itô's sense, and within [0, 1],

    $$
    dw = (\alpha (1 - w) - \beta w) \, dt + \sqrt{(\alpha (1 - w) + \beta w) / N} \, dW
    $$

    One channel opens at the rate $\alpha = r w_\infty$ and closes at $\beta = r (1 - w_\infty)$,
    where $r = \phi \cosh((v - v_3) / (2 v_4))$.

    Source: Takeshita (2010), eq. 154.

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Ca: The greatest calcium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Ca: The calcium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        v1: The voltage at which half of the calcium channels are open (mV).
        v2: The width of their opening curve (mV).
        v3: The voltage at which half of the potassium channels are open (mV).
        v4: The width of their opening curve (mV).
        phi: The potassium gate's rate at `v3` (1/ms).
        channels: $N$, the number of potassium channels.

    Examples:
        At $v = v_3$ both rates are $\phi / 2$, so the noise is $\sqrt{\phi / (2 N)}$:

        >>> noise = models.NoisyMorrisLecar(channels=200).diffusion(0.0, jnp.array([2.0, 0.3]))
        >>> print(f"{noise[1, 0]:.4f}")
        0.0100
    """

    bounds = {"w": (0.0, 1.0)}
    run_defaults = {"dt": 0.05}
    channels: float = 1000.0

    def diffusion(self, t: float, y: Float[Array, "2"]) -> Float[Array, "2 1"]:
        v, w = y
        return jnp.array([[0.0], [_channel_noise(w, *self._w_rates(v), self.channels)]])


class LangevinMorrisLecar(MorrisLecar):
    r"""Morris-Lecar with channel noise on both the potassium gate w and a calcium gate m.

    $m$ takes the place of $m_\infty$ in `MorrisLecar`. In Itô's sense, and within [0, 1],

    $$
    \begin{aligned}
    dx &= (\alpha (1 - x) - \beta x) \, dt + \sqrt{(\alpha (1 - x) + \beta x) / N} \, dW_x \\
    \alpha &= r_x x_\infty, \qquad \beta = r_x (1 - x_\infty), \qquad x = w, m \\
    r_w &= \phi \cosh((v - v_3) / (2 v_4)), \qquad r_m = \phi_m \cosh((v - v_1) / (2 v_2))
    \end{aligned}
    $$

    $m$ takes time to relax, so even with infinitely many channels this is not `MorrisLecar`.

    Source: Dave (2020), eqs. 8 to 29, with alpha and beta exchanged and one square root.

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Ca: The greatest calcium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Ca: The calcium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        v1: The voltage at which half of the calcium channels are open (mV).
        v2: The width of their opening curve (mV).
        v3: The voltage at which half of the potassium channels are open (mV).
        v4: The width of their opening curve (mV).
        phi: The potassium gate's rate at `v3` (1/ms).
        phi_m: The calcium gate's rate at `v1` (1/ms).
        channels: $N$, the number of channels of each kind.

    Examples:
        At $v = v_1$ the noise on $m$ is $\sqrt{\phi_m / (2 N)}$:

        >>> cell = models.LangevinMorrisLecar(channels=100)
        >>> print(f"{cell.diffusion(0.0, jnp.array([-1.2, 0.3, 0.5]))[2, 1]:.3f}")
        0.100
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
    r"""`LangevinMorrisLecar` with the slow feedback current of `BurstingMorrisLecar`.

    Source: Dave (2020), eqs. 30 and 32.

    Args:
        current: $I$, the applied current (µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_Ca: The greatest calcium conductance (mS/cm²).
        g_K: The greatest potassium conductance (mS/cm²).
        g_L: The leak conductance (mS/cm²).
        E_Ca: The calcium reversal potential (mV).
        E_K: The potassium reversal potential (mV).
        E_L: The leak's reversal potential (mV).
        v1: The voltage at which half of the calcium channels are open (mV).
        v2: The width of their opening curve (mV).
        v3: The voltage at which half of the potassium channels are open (mV).
        v4: The width of their opening curve (mV).
        phi: The potassium gate's rate at `v3` (1/ms).
        phi_m: The calcium gate's rate at `v1` (1/ms).
        channels: $N$, the number of channels of each kind.
        eps: $\epsilon$, how fast the feedback changes (µA/cm²/mV/ms).
        v0: The mean voltage that the feedback holds (mV).

    Examples:
        The feedback grows at $\epsilon (v_0 - v)$, which at -60 mV is $0.01 \cdot 34$:

        >>> cell = models.LangevinBurstingMorrisLecar()
        >>> print(cell.variables[3], f"{cell.drift(0.0, cell.initial_state())[3]:.2f}")
        feedback 0.34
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
