"""Chemical synapses that open while the presynaptic voltage is high."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.synapse import Synapse
from ..rates import sigmoid


class AlphaSynapse(Synapse):
    """A conductance that follows presynaptic spikes through an alpha function.

        df/dt = (Heaviside(v_pre - threshold) - f) / tau
        ds/dt = (f - s) / tau
        current = g s (reversal - v_post)

    The defaults excite a `Wilson` cell, whose voltage is in units of 100 mV. A cell that resets
    has no spike to cross the threshold: give `spike`, the time above threshold that each reset
    stands for, and a `threshold` above the cell's own.

    Source: Takeshita (2010), eqs. 144 and 145.
    """

    variables = ("f", "s")
    g: float = 0.1
    tau: float = 0.5
    reversal: float = 0.0
    threshold: float = -0.2
    spike: float = 0.0

    def drift(self, t: float, s: Float[Array, "2"], v_pre: Array) -> Float[Array, "2"]:
        released, opened = s
        trigger = jnp.where(v_pre > self.threshold, 1.0, 0.0)
        return jnp.array([(trigger - released) / self.tau, (released - opened) / self.tau])

    def on_spike(self, s: Float[Array, "2"]) -> Float[Array, "2"]:
        return jnp.array([s[0] + self.spike / self.tau, s[1]])

    def current(self, s: Float[Array, "2"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return s[1] * (self.reversal - v_post)


class SigmoidSynapse(Synapse):
    """A conductance that follows the presynaptic voltage without delay.

        current = g (1 + tanh((v_pre - threshold) / slope)) / 2 * (reversal - v_post)

    The defaults, in mV, excite a Morris-Lecar cell; `reversal=-100` inhibits it.

    Source: Dave (2020), eqs. 33 and 34.
    """

    g: float = 1.0
    reversal: float = 100.0
    threshold: float = 5.0
    slope: float = 0.5

    def current(self, s: Float[Array, "0"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return sigmoid(2 * (v_pre - self.threshold) / self.slope) * (self.reversal - v_post)


class KineticSynapse(Synapse):
    """A conductance whose channels open while the presynaptic voltage is high.

        ds/dt = alpha (1 - s) / (1 + exp(-(v_pre - threshold) / slope)) - beta s
        current = g s (reversal - v_post)

    A presynaptic reset opens the share `spike` of the closed channels. The defaults excite a
    `ZirkleCell`; a cell in mV needs its own `reversal`, `threshold` and `slope`.

    Source: Zirkle and Rubchinsky (2020).
    """

    variables = ("s",)
    bounds = {"s": (0, 1)}
    g: float = 0.005
    reversal: float = 0.5
    alpha: float = 5.0
    beta: float = 0.2
    threshold: float = 0.0
    slope: float = 0.2
    spike: float = 0.0

    def drift(self, t: float, s: Float[Array, "1"], v_pre: Array) -> Float[Array, "1"]:
        release = jax.nn.sigmoid((v_pre - self.threshold) / self.slope)
        return self.alpha * (1 - s) * release - self.beta * s

    def on_spike(self, s: Float[Array, "1"]) -> Float[Array, "1"]:
        return s + self.spike * (1 - s)

    def current(self, s: Float[Array, "1"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return s[0] * (self.reversal - v_post)
