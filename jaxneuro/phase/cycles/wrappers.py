"""Models that phase analysis makes of a user's, so that it has an isolated cycle."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.delays import Past
from ...core.dynamics import Dynamics
from ...core.model import Model
from ...core.types import State, Time
from ...core.wrapper import Wrapper


def rewrapped(dynamics: Dynamics, model: Model) -> Dynamics:
    """A checked model with one of these put on or taken off. Its digest serves for both."""
    described = Dynamics.of(model).description
    return Dynamics(model, dataclasses.replace(described, digest=dynamics.description.digest))


class Frozen(Wrapper):
    """A model whose equations are those of one moment. Its stimuli are numbers already."""

    model: Model
    at_time: Float[Array, ""]

    @property
    def _wrapped(self) -> Model:
        return self.model

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        return super().drift(self.at_time, y, past)

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        return super().threshold(self.at_time, y)

    def reset(self, t: Time, y: State, *fired: Bool[Array, " events"]) -> State:
        return super().reset(self.at_time, y, *fired)

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        return super().outputs(self.at_time, y)

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        return super()._noise_product(self.at_time, y, increment)

    def _stratonovich_shift(self, t: Time, y: State) -> State:
        return super()._stratonovich_shift(self.at_time, y)

    def _overrides(self, name: str) -> bool:
        return False  # It adds no ability.


class Anticipating(Wrapper):
    """A model that fires as soon as its present speed would take it to a threshold within `lead`.

    An exponential upstroke may take less time than a number can resolve. This skips its end.
    """

    model: Model
    lead: Float[Array, ""]

    @property
    def _wrapped(self) -> Model:
        return self.model

    def _ahead(self, t: Time, y: State) -> State:
        return y + self.lead * self._inner.drift(t, y)

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        return super().threshold(t, self._ahead(t, y))

    def reset(self, t: Time, y: State, *fired: Bool[Array, " events"]) -> State:
        return super().reset(t, self._ahead(t, y), *fired)

    def _overrides(self, name: str) -> bool:
        return False  # It adds no ability.


class OnLeaf(Wrapper):
    """A model on the leaf where its conserved sums have the totals of `origin`, times a decay onto
    that leaf. Its period, multipliers and responses are those of the model reduced by hand."""

    model: Model
    weights: Float[Array, "sums n"]
    directions: Float[Array, "n sums"]
    """Along which a state is moved onto the leaf."""
    origin: Float[Array, " n"]
    decay: Float[Array, ""]
    tallies: tuple[int, ...] = eqx.field(static=True)
    """Variables that nothing reads, such as a count of spikes. The last weights hold them still."""

    @property
    def _wrapped(self) -> Model:
        return self.model

    def across(self, change: State) -> State:
        """The part of a change that leaves the leaf."""
        return (self.directions * (self.weights * change).sum(axis=1)).sum(axis=1)

    def _onto(self, y: State) -> State:
        return y - self.across(y - self.origin)

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        rate = jnp.asarray(super().drift(t, self._onto(y)), y.dtype)
        return rate - self.across(rate) - self.decay * self.across(y - self.origin)

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        return super().threshold(t, self._onto(y))

    def reset(self, t: Time, y: State, *fired: Bool[Array, " events"]) -> State:
        return self._onto(super().reset(t, self._onto(y), *fired))

    def _overrides(self, name: str) -> bool:
        return False  # It adds no ability.
