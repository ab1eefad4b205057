"""An absolute refractory period for any cell that resets."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.abilities import CountsSpikes, HasNoise, HasReset, HoldsOff
from ...core.arguments import require_number
from ...core.delays import Past
from ...core.description import Description
from ...core.dynamics import is_whole
from ...core.errors import InputError
from ...core.ranges import Ranged
from ...core.types import State, Time
from .extended import Extended, with_first
from .noise import noise_share
from .spiking import Spiking

_FAR = 1e30  # A threshold may be switched off by infinity, which cannot be multiplied by 0.


class Refractory(Extended, Ranged):
    r"""After each reset, the cell's first variable stays at its reset value for `duration`.

    No current, kick or noise reaches it, and its other variables go on. The period ends at the
    exact time, also inside a fixed step, and a kick that comes just then gets in. If the cell has
    several thresholds, each starts the period, and none fires during it.

    It adds the variables `refractory`, which is 1 during the period, `refractory_left`, the time to
    go, and `refractory_value`. Wrapping a network wraps its cells.

    Args:
        cell: A cell that resets, or a network of such cells.
        duration: The length of the period, in the cell's unit of time.

    Examples:
        It adds to the period of $\ln 2$:

        >>> cell = models.Refractory(models.LIF(current=2.0), duration=0.5)
        >>> print(f"{jn.simulate(cell, 10, dt=0.01, record=records.Rate())['mean_interval']:.4f}")
        1.1931
    """

    duration: float

    def _check_ranges(self) -> None:
        require_number("duration", self.duration, least=0, most=_FAR)

    def __check_init__(self) -> None:
        if any(isinstance(each, Spiking) for each in self._inner.layers):
            raise InputError(
                "Refractory would hold a Spiking cell on top of its action potential; such a cell "
                "has a refractory time of its own"
            )
        if not self._inner.has(HasReset):
            raise InputError(
                f"Refractory needs a cell that resets, and {type(self.cell).__name__} has no "
                "threshold(t, y) and reset(t, y)"
            )

    @property
    def _added(self) -> tuple[str, ...]:
        return "refractory", "refractory_left", "refractory_value"

    def _describe(self, declared: Description) -> Description:
        handed_on = super()._describe(declared)
        abilities = handed_on.abilities | {HoldsOff, CountsSpikes}
        if not self._inner.has(HasNoise):
            abilities -= {HasNoise}
        return dataclasses.replace(handed_on, abilities=abilities)

    def _awake(self, y: State) -> Float[Array, ""]:
        return 1 - self._split(y)[1][0]

    def _held_back(self, y: State, change: State, share: Array | None = None) -> State:
        return with_first(change, change[0] * (self._awake(y) if share is None else share))

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        own, (held, _, _) = self._split(y)
        rates = self._held_back(y, self._inner.drift(t, own, past))
        return jnp.concatenate([rates, jnp.array([0, -held, 0], own.dtype)])

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        """The cell's, and last the period's end. Each is -1 while it is not in force."""
        own, (held, left, _) = self._split(y)
        levels = jnp.clip(self._inner.thresholds(t, own), -_FAR, _FAR)
        # A hair early, so that rounding does not decide on a kick that comes just at the end.
        hair = self.duration * (1e-10 if own.dtype == jnp.float64 else 2e-5)
        return jnp.append((1 - held) * levels - held, held * (hair - left) - (1 - held))

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        own, added = self._split(y)
        spiked = self._spikes(t, y, fired).any()
        after = jnp.where(fired[:-1].any(), self._inner.reset(t, own, fired[:-1]), own)
        begun = jnp.array([1, self.duration, after[0]], own.dtype)
        # Putting the value back also undoes a perturbation, so the phase response is 0 until now.
        woken = jnp.concatenate([with_first(after, added[2]), jnp.zeros_like(added)])
        quiet = jnp.where(fired[-1], woken, jnp.concatenate([after, added]))
        return jnp.where(spiked, jnp.concatenate([after, begun]), quiet)

    def _spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, "*cells"]:
        own, inner = self._split(y)[0], self._inner
        return inner.spikes(t, own, fired[:-1].reshape(inner.threshold(t, own).shape))

    def _openness(self, y: State) -> Float[Array, ""]:
        return self._awake(y) * super()._openness(y)

    def _paced(self, y: State, h: Float[Array, ""]) -> State:
        own, (_, left, value) = self._split(super()._paced(y, h))
        share = left * (1 / jnp.where(h > 0, h, jnp.finfo(own.dtype).eps ** 2))
        share = jnp.where(share > 0, share, 0)
        held = jnp.where(share > 1, 1, share)
        return jnp.concatenate([own, jnp.array([held, left, value], own.dtype)])

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        product = super()._noise_product(t, y, increment)
        return self._held_back(y, product, noise_share(self._awake(y)))

    def _stratonovich_shift(self, t: Time, y: State) -> State:
        return self._held_back(y, super()._stratonovich_shift(t, y))

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        jumped = super()._jumped(h, y, draws)
        return with_first(jumped, jnp.where(is_whole(self._awake(y)), jumped[0], y[0]))

    def _is_lowered(self, t: Time, y: State) -> Bool[Array, " events"]:
        return jnp.append(super()._is_lowered(t, y), False)
