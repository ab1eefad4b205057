"""The electrical synapse."""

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
