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

    Examples:
        A current whose area is `g`, whatever its time constant:

        >>> class Charge(models.SummedSynapse):
        ...     variables = ("s",)
        ...     g: float = 0.1
        ...     tau: float = 2.0
        ...
        ...     def drift(self, t, s, v_pre):
        ...         return -s / self.tau
        ...
        ...     def on_spike(self, s):
        ...         return s + 1 / self.tau
        ...
        ...     def current(self, s, v_pre, v_post):
        ...         return s[0]
        >>> models.Network(models.LIF(), Charge(), models.ring(4)).variables
        ('v', 's')
    """


def _driven(opened: Array, reversal: ArrayLike | None, v_post: Array) -> Array:
    return opened if reversal is None else opened * (reversal - v_post)


class DeltaSynapse(SummedSynapse):
    r"""Each spike delivers a charge at once.

    $$
    v_{post} \to v_{post} + g / C
    $$

    $C$ is the postsynaptic cell's capacitance.

    Args:
        g: The charge, in the cell's units of current times time. A negative one inhibits.

    Examples:
        Cell 0 fires at $\ln 2$. The jump that it gives cell 1 then decays:

        >>> cells, edge = models.LIF(current=[2.0, 0.0]), models.Graph([0], [1])
        >>> run = jn.simulate(models.Network(cells, models.DeltaSynapse(0.2), edge), 1, dt=0.01)
        >>> print(f"{run.final_state[1]:.4f} {0.2 * np.exp(np.log(2) - 1):.4f}")
        0.1472 0.1472
    """

    g: float = 0.1

    def current(self, s: Float[Array, "0"], v_pre: Array, v_post: Array) -> float:
        return 0.0

    def kick(self) -> float:
        return 1.0


class ExponentialSynapse(SummedSynapse, Ranged):
    r"""A current, or with a `reversal` a conductance, that jumps at each spike and decays.

    $$
    \begin{aligned}
    \frac{ds}{dt} &= -s / \tau, \qquad s \to s + 1 \quad \text{at a spike} \\
    I &= g s \quad \text{or} \quad I = g s (E - v_{post})
    \end{aligned}
    $$

    Args:
        g: The current at $s = 1$, or with a `reversal` the conductance, in the cell's unit.
        tau: The time constant of the decay, in the cell's unit of time.
        reversal: $E$, the reversal potential, or None for a current that ignores the voltage.

    Examples:
        Cell 0 fires at $\ln 2$, and $s$ belongs to the cell that hears it:

        >>> cells, edge = models.LIF(current=[2.0, 0.0]), models.Graph([0], [1])
        >>> network = models.Network(cells, models.ExponentialSynapse(tau=1.0), edge)
        >>> print(f"{jn.simulate(network, 1, dt=0.01)['s'][-1, 1]:.4f} {np.exp(np.log(2) - 1):.4f}")
        0.7358 0.7358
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
    r"""A current or a conductance that rises after each spike, and then decays.

    $$
    \begin{aligned}
    \frac{dx}{dt} &= -x / \tau_r, \qquad x \to x + 1 \quad \text{at a spike} \\
    \tau_d \frac{ds}{dt} &= p x - s, \qquad p = (\tau_d / \tau_r)^{\tau_d / (\tau_d - \tau_r)} \\
    I &= g s \quad \text{or} \quad I = g s (E - v_{post})
    \end{aligned}
    $$

    After one spike, $s$ is a difference of exponentials that peaks at 1. With equal times it is the
    alpha function.

    Args:
        g: The current at $s = 1$, or with a `reversal` the conductance, in the cell's unit.
        rise: $\tau_r$, the time constant of the rise, in the cell's unit of time.
        decay: $\tau_d$, that of the decay.
        reversal: $E$, the reversal potential, or None for a current that ignores the voltage.

    Examples:
        >>> cells, edge = models.LIF(current=[2.0, 0.0]), models.Graph([0], [1])
        >>> synapse = models.DoubleExponentialSynapse(rise=0.1, decay=0.5)
        >>> run = jn.simulate(models.Network(cells, synapse, edge), 1.3, dt=0.01)
        >>> print(f"{run['s'].max():.2f}")
        1.00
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
