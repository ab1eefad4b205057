"""Noise with a correlation time."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.arguments import require_number
from ...core.delays import Past
from ...core.ranges import Ranged
from ...core.types import RunDefaults, State, Time
from .extended import Extended, with_first
from .noise import Between, Source, without_method


class OrnsteinUhlenbeck(Extended, Ranged):
    r"""A cell that receives a fluctuating current, the variable `ou`, which starts at 0.

    $$
    du = -\frac{u}{\tau} \, dt + \sigma \sqrt{2 / \tau} \, dW
    $$

    The first variable's rate gains $u / C$, where $C$ is the cell's capacitance. Euler's method
    inflates the variance by the share $dt / (2 \tau)$, which `method="heun"` avoids.

    Source: Uhlenbeck and Ornstein (1930).

    Args:
        cell: Any cell. Wrapping a network wraps its cells.
        sigma: The current's standard deviation, in the cell's unit of current.
        tau: Its correlation time, in the cell's unit of time.
        correlation: The share of the noise's variance that is shared, from 0 to 1. Without it, each
            cell and each trial has its own noise.
        between: What shares it: the `"cells"` of a network, the `"trials"` of a point of the grid,
            or `"both"`.

    Examples:
        >>> cell = models.OrnsteinUhlenbeck(models.LIF(current=0.0), sigma=0.2, tau=1.0)
        >>> run = jn.simulate(cell, 5, dt=0.01, trials=2000)
        >>> print(f"{run['ou'][:, -1].std():.1f}")
        0.2
    """

    sigma: float
    tau: float
    correlation: float | None = eqx.field(default=None, kw_only=True)
    between: Between = eqx.field(default="cells", static=True, kw_only=True)

    def _check_ranges(self) -> None:
        require_number("tau", self.tau, above=0)
        Source.check(self.correlation, self.between)

    @property
    def _added(self) -> tuple[str, ...]:
        return ("ou",)

    @property
    def _source(self) -> Source:
        return Source(1, self.correlation, self.between)

    @property
    def run_defaults(self) -> RunDefaults:
        return without_method(self._inner.run_defaults)

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        (own, current), inner = self._split(y), self._inner
        rates = inner.drift(t, own, past)
        gained = current[0] / inner.capacitance * inner.openness(own)
        return jnp.concatenate([with_first(rates, rates[0] + gained), -current / self.tau])

    def _noise_count(self) -> int:
        return self._source.count + self._inner.noise_count()

    def _noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        return np.hstack([self._source.sharing(), self._inner.noise_sharing()])

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        added, rest = jnp.split(increment, [self._source.count])
        own = self._inner.noise_product(t, self._split(y)[0], rest)
        change = self.sigma * jnp.sqrt(2 / self.tau) * self._source.mixed(added)
        return jnp.concatenate([own, change], dtype=own.dtype)
