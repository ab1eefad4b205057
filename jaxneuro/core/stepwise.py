"""Models that are written in terms of a run's steps: maps, and formulas that draw numbers."""

import abc
from typing import NamedTuple, Self

import jax
from jaxtyping import Array, Float, Int

from .abilities import HoldsKey, Iterates, JumpsAtRandom, ResetsAtRandom
from .delays import Past
from .description import SelfDescribing
from .dynamics import Dynamics
from .errors import InputError
from .types import NumericArray, State, Time


class Moment(NamedTuple):
    """Where in a run a model is asked. Its drift and its jumps are not told this otherwise."""

    t: Float[Array, ""]
    dt: Float[Array, ""]
    stage: Int[NumericArray, ""] | None = None
    """Which of a step's evaluations of the drift this is. None while the start is made."""


class Stepwise(SelfDescribing):
    """The base of a model that may be a map, or hold a key."""

    @abc.abstractmethod
    def _at_moment(self, moment: Moment) -> Self: ...

    @abc.abstractmethod
    def _next(self, t: Time, y: State, past: Past | None) -> State:
        """A map's next state, without the rounding of `y + drift`."""


def at_moment(dynamics: Dynamics, moment: Moment) -> Dynamics:
    """With the moment told to each part that draws numbers, however deeply it is wrapped."""

    def is_stepwise(node: object) -> bool:
        return isinstance(node, Stepwise)

    def told(node: object) -> object:
        return node._at_moment(moment) if isinstance(node, Stepwise) else node

    return jax.tree.map(told, dynamics, is_leaf=is_stepwise) if dynamics.has(HoldsKey) else dynamics


def require_flow(dynamics: Dynamics, analysis: str) -> None:
    """Refuse a model that is no differential equation once its noise is left out."""
    if dynamics.has(Iterates):
        raise InputError(
            f"{analysis} is for differential equations, and this model is a map; simulate it"
        )
    if dynamics.has(ResetsAtRandom):
        raise InputError(
            f"{analysis} cannot leave out the random numbers that this model's events draw; "
            "put fixed values in their place, or simulate it"
        )
    if dynamics.has(HoldsKey) and dynamics.has(JumpsAtRandom):
        raise InputError(
            f"{analysis} cannot leave out Markov variables, Poisson spikes, or random numbers that "
            "do not enter the rates linearly; put their mean effect in their place, or simulate it"
        )
