"""Wilson's polynomial model of a neocortical neuron."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.model import Model


class Wilson(Model):
    r"""A regular-spiking neocortical neuron with polynomial kinetics. v is in units of 100 mV.

    $$
    \begin{aligned}
    C \frac{dv}{dt} &= I - m_\infty (v - 0.5) - (g_K R + g_H H) (v + 0.95) - g_T T (v - 1.2) \\
    \tau_R \frac{dR}{dt} &= 1.24 + 3.7 v + 3.2 v^2 - R \\
    \tau_T \frac{dT}{dt} &= 8 (v + 0.725)^2 - T \\
    \tau_H \frac{dH}{dt} &= 3 T - H \\
    m_\infty &= 17.8 + 47.6 v + 33.8 v^2
    \end{aligned}
    $$

    $R$, $T$ and $H$ scale the potassium, calcium and calcium-gated potassium conductances. Time is
    in ms.

    Source: Wilson (1999), as in Takeshita (2010), eqs. 138 to 143, which leave `tau_R` unstated.

    Args:
        current: $I$, the applied current (100 µA/cm²).
        capacitance: $C$, the membrane's capacitance (µF/cm²).
        g_K: The potassium conductance at $R = 1$ (mS/cm²).
        g_T: The calcium conductance at $T = 1$ (mS/cm²).
        g_H: The calcium-gated potassium conductance at $H = 1$ (mS/cm²).
        tau_R: The time constant of $R$ (ms).
        tau_T: The time constant of $T$ (ms).
        tau_H: The time constant of $H$ (ms).

    Examples:
        The time between spikes, once it has adapted:

        >>> cell = models.Wilson(current=0.7)
        >>> run = jn.simulate(cell, 1000, discard=500, record=records.Rate(threshold=-0.2))
        >>> print(f"{run['mean_interval']:.0f} ms")
        41 ms
    """

    variables = ("v", "R", "T", "H")
    units = {
        "v": "100 mV",
        "current": "100 uA/cm^2",
        "capacitance": "uF/cm^2",
        **dict.fromkeys(["g_K", "g_T", "g_H"], "mS/cm^2"),
        **dict.fromkeys(["t", "tau_R", "tau_T", "tau_H"], "ms"),
    }
    current: float = 0.7
    capacitance: float = 1.0
    g_K: float = 26.0
    g_T: float = 0.1
    g_H: float = 5.0
    tau_R: float = 4.2
    tau_T: float = 14.0
    tau_H: float = 45.0

    def drift(self, t: float, y: Float[Array, "4"]) -> Float[Array, "4"]:
        v, R, T, H = y
        sodium = (17.8 + 47.6 * v + 33.8 * v**2) * (v - 0.5)
        potassium = (self.g_K * R + self.g_H * H) * (v + 0.95)
        calcium = self.g_T * T * (v - 1.2)
        return jnp.array(
            [
                (self.current - sodium - potassium - calcium) / self.capacitance,
                (1.24 + 3.7 * v + 3.2 * v**2 - R) / self.tau_R,
                (8 * (v + 0.725) ** 2 - T) / self.tau_T,
                (3 * T - H) / self.tau_H,
            ]
        )

    def initial_state(self) -> Float[Array, "4"]:
        return jnp.array([-0.75, 0.26, 0.0, 0.0])
