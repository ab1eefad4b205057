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
    """A cell that receives the fluctuating current `ou`, which starts at 0.

        d ou = -ou / tau dt + sigma sqrt(2 / tau) dW
        the first variable's rate gains ou / capacitance

    So the current has the standard deviation `sigma` and the correlation time `tau`. Euler's
    method inflates the variance by dt / (2 tau), which `method="heun"` avoids.
    `correlation` and `between` share it as in `Noisy`. Wrapping a network wraps its cells.

    Source: Uhlenbeck and Ornstein (1930).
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
