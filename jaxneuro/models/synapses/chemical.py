"""Chemical synapses that open while the presynaptic voltage is high."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.synapse import Synapse
from ..rates import sigmoid


class AlphaSynapse(Synapse):
    r"""A conductance that follows presynaptic spikes through an alpha function.

    $$
    \begin{aligned}
    \tau \frac{df}{dt} &= \Theta(v_{pre} - \theta) - f \\
    \tau \frac{ds}{dt} &= f - s \\
    I &= g s (E - v_{post})
    \end{aligned}
    $$

    $\Theta$ is the unit step. Units are the cell's. The defaults excite a `Wilson` cell, whose
    voltage is in units of 100 mV. A cell that resets has no spike to cross the threshold: give
    `spike`, and a `threshold` above the cell's own.

    Source: Takeshita (2010), eqs. 144 and 145.

    Args:
        g: The conductance at $s = 1$.
        tau: The time from a brief spike to the peak of the conductance.
        reversal: $E$, the reversal potential.
        threshold: $\theta$, the presynaptic voltage above which transmitter is released.
        spike: The time above the threshold that each presynaptic reset stands for.

    Examples:
        Above the threshold, $f$ starts to rise at $1 / \tau$, and $s$ has yet to follow:

        >>> models.AlphaSynapse(tau=0.5).drift(0.0, jnp.zeros(2), v_pre=0.1).tolist()
        [2.0, 0.0]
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
    r"""A conductance that follows the presynaptic voltage without delay.

    $$
    I = \frac{g}{2} \left(1 + \tanh \frac{v_{pre} - \theta}{k}\right) (E - v_{post})
    $$

    Units are the cell's. The defaults, in mV, excite a Morris-Lecar cell; `reversal=-100` inhibits
    it.

    Source: Dave (2020), eqs. 33 and 34.

    Args:
        g: The greatest conductance.
        reversal: $E$, the reversal potential.
        threshold: $\theta$, the presynaptic voltage at which it is half open.
        slope: $k$, the width of the voltages over which it opens.

    Examples:
        At the threshold it is half open, here with a driving force of 160 mV:

        >>> float(models.SigmoidSynapse().current(jnp.zeros(0), v_pre=5.0, v_post=-60.0))
        80.0
    """

    g: float = 1.0
    reversal: float = 100.0
    threshold: float = 5.0
    slope: float = 0.5

    def current(self, s: Float[Array, "0"], v_pre: Array, v_post: Array) -> Float[Array, ""]:
        return sigmoid(2 * (v_pre - self.threshold) / self.slope) * (self.reversal - v_post)


class KineticSynapse(Synapse):
    r"""A conductance whose channels open while the presynaptic voltage is high.

    $$
    \begin{aligned}
    \frac{ds}{dt} &= \frac{\alpha (1 - s)}{1 + e^{-(v_{pre} - \theta) / k}} - \beta s \\
    I &= g s (E - v_{post})
    \end{aligned}
    $$

    Units are the cell's. The defaults excite a `ZirkleCell`; a cell in mV needs its own `reversal`,
    `threshold` and `slope`.

    Source: Zirkle and Rubchinsky (2020).

    Args:
        g: The greatest conductance.
        reversal: $E$, the reversal potential.
        alpha: The rate at which channels open during a spike, per unit time.
        beta: The rate at which they close, per unit time.
        threshold: $\theta$, the presynaptic voltage at which release is half its greatest.
        slope: $k$, the width of the voltages over which release sets in.
        spike: The share of the closed channels that a presynaptic reset opens.

    Examples:
        An inhibitory synapse in mV and ms. Between spikes it closes at the rate $\beta$:

        >>> gaba = models.KineticSynapse(g=0.1, reversal=-75.0, alpha=12.0, beta=0.1, slope=2.0)
        >>> print(f"{gaba.drift(0.0, jnp.array([0.5]), v_pre=-65.0)[0]:.3f}")
        -0.050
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
