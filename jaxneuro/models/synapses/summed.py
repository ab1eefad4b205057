"""Synapses that spikes drive, and whose effects add up."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import require_number
from ...core.ranges import Ranged
from ...core.synapse import Synapse


class SummedSynapse(Synapse):
    """The base of synapses whose spikes are delivered one by one, each along its own edges.

    `drift` and `current` must be linear in the state and ignore `v_pre`, and `on_spike` must add a
    constant. A network then keeps one state for each postsynaptic cell, the weighted sum over its
    edges, and a parameter with one value for each cell belongs to the postsynaptic cell too.
    """


def _driven(opened: Array, reversal: ArrayLike | None, v_post: Array) -> Array:
    return opened if reversal is None else opened * (reversal - v_post)


class DeltaSynapse(SummedSynapse):
    """Each spike delivers the charge `g` at once: the voltage jumps by g / capacitance."""

    g: float = 0.1

    def current(self, s: Float[Array, "0"], v_pre: Array, v_post: Array) -> float:
        return 0.0

    def kick(self) -> float:
        return 1.0


class ExponentialSynapse(SummedSynapse, Ranged):
    """A current, or with a `reversal` a conductance, that jumps at each spike and decays.

    ds/dt = -s / tau;    at a spike, s -> s + 1
    current = g s,    or g s (reversal - v_post)
    """

    variables = ("s",)
    g: float = 0.1
    tau: float = 5.0
    reversal: float | None = None

    def _check_ranges(self) -> None:
        require_number("tau", self.tau, above=0)

    def drift(self, t: float, s: Float[Array, "1"], v_pre: Array) -> Float[Array, "1"]:
        return -s / self.tau

    def on_spike(self, s: Float[Array, "1"]) -> Float[Array, "1"]:
        return s + 1

    def current(self, s: Float[Array, "1"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return _driven(s[0], self.reversal, v_post)


class DoubleExponentialSynapse(SummedSynapse, Ranged):
    """The same with a rise: after one spike, s is a difference of exponentials that peaks at 1.

        dx/dt = -x / rise;    at a spike, x -> x + 1
        ds/dt = (peak x - s) / decay,    peak = (decay / rise)^(decay / (decay - rise))
        current = g s,    or g s (reversal - v_post)

    With equal times it is the alpha function.
    """

    variables = ("x", "s")
    g: float = 0.1
    rise: float = 0.5
    decay: float = 5.0
    reversal: float | None = None

    def _check_ranges(self) -> None:
        require_number("rise", self.rise, above=0)
        require_number("decay", self.decay, above=0)

    def drift(self, t: float, s: Float[Array, "2"], v_pre: Array) -> Float[Array, "2"]:
        gap = 1 - self.rise / self.decay
        is_small = jnp.abs(gap) < 1e-4
        safe = jnp.where(is_small, 0.5, gap)
        peak = jnp.exp(jnp.where(is_small, 1 + gap / 2 + gap**2 / 3, -jnp.log1p(-safe) / safe))
        return jnp.array([-s[0] / self.rise, (peak * s[0] - s[1]) / self.decay])

    def on_spike(self, s: Float[Array, "2"]) -> Float[Array, "2"]:
        return jnp.array([s[0] + 1, s[1]])

    def current(self, s: Float[Array, "2"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return _driven(s[1], self.reversal, v_post)
