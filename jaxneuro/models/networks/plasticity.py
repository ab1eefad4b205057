"""Spike-timing-dependent plasticity."""

from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.arguments import require_number
from ...numerics.batches import item
from ...programs import any_in_batch, flagged
from .routes import Batch, Routes, along, for_each
from .wiring import Links, Wiring

NEVER = -1.0
"""The age of the latest spike of a cell that has had none."""


class STDP(eqx.Module):
    r"""Spike-timing-dependent plasticity of each edge's weight, $w$.

    Each spike pairs with the latest spike of the cell at the edge's other end, a time $\Delta$
    earlier:

    $$
    \begin{aligned}
    w &\to w + A e^{-k \Delta} \quad \text{at a postsynaptic spike} \\
    w &\to w - d A e^{-k \Delta} \quad \text{at a presynaptic spike}
    \end{aligned}
    $$

    The weight is then clipped to [0, `maximum`]. Spikes in the same step change nothing. A cell
    that resets spikes then. Any other spikes at the first step that ends at or above `threshold`.

    Source: Zirkle and Rubchinsky (2020).

    Args:
        amplitude: $A$, the greatest gain, in the unit of the synapse's `g`.
        decay: $k$, the inverse of the window's time constant, per unit time.
        depression: $d$, the greatest loss over the greatest gain.
        maximum: The greatest weight.
        threshold: The voltage of a spike, for cells without a reset.
        hysteresis: How far below the threshold such a cell must fall before it spikes again.

    Examples:
        Cell 0 fires at $\ln 2$ and cell 1 at $\ln 3$, so the edge gains $A e^{-\ln 1.5} = 2 A / 3$:

        >>> cells, edge = models.LIF(current=[2.0, 1.5]), models.Graph([0], [1])
        >>> rule = models.STDP(amplitude=0.3, decay=1.0)
        >>> network = models.Network(cells, models.DeltaSynapse(g=0.0), edge, plasticity=rule)
        >>> print(f"{jn.simulate(network, 1.2, dt=0.01)['weight'][-1, 0]:.3f}")
        0.200
    """

    amplitude: float
    decay: float
    depression: float = eqx.field(default=1.0, kw_only=True)
    maximum: float = eqx.field(default=np.inf, kw_only=True)
    threshold: float = eqx.field(default=0.0, kw_only=True)
    hysteresis: float = eqx.field(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        for name in ("decay", "maximum", "hysteresis"):
            require_number(name, getattr(self, name), least=0)

    def _detect(
        self, armed: Float[Array, " cells"], before: Array, after: Array
    ) -> tuple[Bool[Array, " cells"], Float[Array, " cells"]]:
        """Which cells spiked in a step, and which may spike in the next."""
        spiked = (armed > 0) & (before < self.threshold) & (after >= self.threshold)
        armed = jnp.where(after >= self.threshold, 0, armed)
        return spiked, jnp.where(after < self.threshold - self.hysteresis, 1, armed)

    def _learn(
        self, graph: Links, weights: Array, ages: Array, spiked: Bool[Array, " cells"]
    ) -> tuple[Float[Array, " edges"], Float[Array, " cells"]]:
        """The weights after these spikes, and the ages of the cells' latest spikes."""

        def changed() -> Float[Array, " edges"]:
            traces = jnp.where(ages < 0, 0, jnp.exp(-self.decay * jnp.where(ages < 0, 0, ages)))
            # One number for each cell, so that an edge fetches two: its trace, or -1 if it spiked.
            marks = jnp.where(spiked, -1, traces)
            pre, post = marks[graph.pre], marks[graph.post]
            gain = jnp.where((post < 0) & (pre >= 0), pre, 0)
            loss = jnp.where((pre < 0) & (post >= 0), post, 0)
            return (weights + self.amplitude * (gain - self.depression * loss)).astype(
                weights.dtype
            )

        learnt = jax.lax.cond(any_in_batch(spiked), changed, lambda: weights)
        return jnp.clip(learnt, 0, self.maximum), jnp.where(spiked, 0, ages)

    def _learn_along(
        self,
        graph: Links,
        weights: Float[Array, " edges"],
        ages: Float[Array, " cells"],
        spiked: Bool[Array, " cells"],
        early: Float[Array, "*cells"],
    ) -> Float[Array, " edges"]:
        """The same weights, at the cost of the spikes' own edges. Those came so `early`."""
        wiring = cast(Wiring, graph)

        def pair(weights: Array, cell: Array, is_real: Array, routes: Routes, gain: Array) -> Array:
            def visit(weights: Array, batch: Batch) -> tuple[Array, None]:
                age = item(ages, batch.ends)
                trace = jnp.exp(-self.decay * jnp.maximum(age - item(early, cell), 0))
                trace = jnp.where((age < 0) | item(spiked, batch.ends), 0, trace)
                learnt = jnp.clip(item(weights, batch.edges) + gain * trace, 0, self.maximum)
                edges = jnp.where(batch.is_real, batch.edges, len(weights))
                return weights.at[edges].set(learnt.astype(weights.dtype), mode="drop"), None

            start, stop = routes.span(cell)
            return along(routes, (start, jnp.where(is_real, stop, start)), visit, weights, 4)[1]

        def learn(weights: Array, cell: Array, is_real: Array) -> Array:
            amplitude = jnp.asarray(self.amplitude)
            weights = pair(weights, cell, is_real, wiring.incoming, amplitude)
            return pair(weights, cell, is_real, wiring.outgoing, -self.depression * amplitude)

        return for_each(flagged(spiked), learn, weights)
