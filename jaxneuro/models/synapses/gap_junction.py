"""The gap junction and the kinetic chemical synapse."""

import jax
from jaxtyping import Array, Float

from ...core.synapse import Synapse


class GapJunction(Synapse):
    """An electrical synapse.

        current = g (v_pre - v_post)

    A cell that resets has no spike of its own. `spike` is the area of the one that it stands for,
    so each presynaptic reset delivers the charge g * spike at once.

    Source: the delta spike is that of Lewis and Rinzel (2003), as in Middleton (2011).
    """

    g: float = 0.1
    spike: float = 0.0

    def current(self, s: Float[Array, "0"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return v_pre - v_post

    def kick(self) -> float:
        return self.spike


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
