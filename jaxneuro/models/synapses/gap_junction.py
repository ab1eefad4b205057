"""The electrical synapse."""

from jaxtyping import Array, Float

from ...core.synapse import Synapse


class GapJunction(Synapse):
    """An electrical synapse.

    $$
    I = g (v_{pre} - v_{post})
    $$

    Source: the delta spike is that of Lewis and Rinzel (2003), as in Middleton (2011).

    Args:
        g: The conductance, in the cell's unit.
        spike: For a cell that resets, the area of the spike that a reset stands for, in voltage
            times time. Each presynaptic reset delivers the charge `g * spike` at once.

    Examples:
        The difference between two cells at rest decays at the rate $g_L + 2 g$:

        >>> cells, junction = models.LIF(current=0.0), models.GapJunction(g=0.5)
        >>> both = models.Network(cells, junction, models.pair(), initial={"v": [0.0, 0.5]})
        >>> first, second = jn.simulate(both, 1, dt=0.01).final_state
        >>> print(f"{second - first:.4f} {0.5 * np.exp(-2):.4f}")
        0.0677 0.0677
    """

    g: float = 0.1
    spike: float = 0.0

    def current(self, s: Float[Array, "0"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return v_pre - v_post

    def kick(self) -> float:
        return self.spike
