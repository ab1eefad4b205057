"""All that a model can do beyond its drift, as interfaces.

A user's class has one of the `DECLARABLE` ones just by having its members. The others are granted
by a model that describes itself. `Wrapper` implements them all.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .delays import Lag, Post
from .types import Bounds, Coords, RunDefaults, State, Time


class HasNoise(Protocol):
    def diffusion(self, t: Time, y: State) -> Float[Array, "n *noises"]:
        """The noise matrix, or its diagonal."""
        ...


class HasReset(Protocol):
    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        """One level or a vector of them. The reset fires where one rises through zero."""
        ...

    def reset(self, t: Time, y: State, *fired: Bool[Array, " events"]) -> State:
        """It is given `fired` only if the threshold is a vector."""
        ...


class HasOutputs(Protocol):
    def outputs(self, t: Time, y: State) -> Mapping[str, Array]: ...


class HasCalculus(Protocol):
    @property
    def calculus(self) -> str: ...


class HasBounds(Protocol):
    @property
    def bounds(self) -> Bounds: ...


class HasCapacitance(Protocol):
    @property
    def capacitance(self) -> Float[ArrayLike, "*cells"]: ...


class HasUnits(Protocol):
    @property
    def units(self) -> Mapping[str, str]: ...


class HasRunDefaults(Protocol):
    @property
    def run_defaults(self) -> RunDefaults: ...


class MultipliesNoise(Protocol):
    """Its noise matrix is too large or too sparse to build at every step."""

    def _noise_count(self) -> int: ...

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State: ...


class ShiftsCalculus(Protocol):
    """It finds the Itô drift minus the Stratonovich drift without its whole noise matrix."""

    def _stratonovich_shift(self, t: Time, y: State) -> State: ...


class CountsSpikes(Protocol):
    """Its spikes are by cell, not by threshold, and one may cause others at once."""

    def _spikes(
        self, t: Time, y: State, fired: Bool[Array, " events"]
    ) -> Bool[Array, " cells"]: ...


class Learns(Protocol):
    """The held part of its state changes after every step. Without resets, those must be fixed."""

    def _after_step(self, h: Array, before: State, y: State) -> Float[Array, " held"]: ...


class HasCoords(Protocol):
    """It labels the dimensions of its layout."""

    def _coords(self) -> Coords: ...


class LooksBack(Protocol):
    """Its drift takes a third argument: the `Past` that its lags ask for."""

    def _lags(self) -> Sequence[Lag]: ...

    def _history(self, t: Time, start: State) -> State:
        """The state at a time before the run, which starts from `start`."""
        ...


class SendsSpikes(Protocol):
    """Its spikes can be delivered one by one, and must be if they are delayed."""

    def _post(self) -> Post: ...


class HoldsOff(Protocol):
    """Its cells take no input for a while after a spike."""

    def _openness(self, y: State) -> Float[Array, "*cells"]:
        """The share of an addition to the first variable that gets in."""
        ...

    def _paced(self, y: State, h: Float[Array, "*cells"]) -> State:
        """Ready for a step that locates nothing: held off for just the share of it that is due."""
        ...


class JumpsAtRandom(Protocol):
    """Its state jumps at the end of each fixed step, by uniform draws."""

    def _jump_count(self) -> int: ...

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State: ...


class HoldsKey(JumpsAtRandom, Protocol):
    """Its formulas draw numbers, from a key in its state. A jump of no length draws that key."""


class RenewsKey(Protocol):
    """It needs a new key for each step, so those must be fixed."""


class ResetsAtRandom(Protocol):
    """Its resets draw numbers, which cannot be left out as noise can."""


class Iterates(Protocol):
    """It is a map. Its drift is the change in one step, so Euler's method with dt = 1 runs it."""


class SharesNoise(Protocol):
    def _noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        """Which noises are the same for a network's cells, and which for a point's trials."""
        ...


class TellsLowered(Protocol):
    """Firing all of its thresholds at once would not show which of them a reset takes down."""

    def _is_lowered(self, t: Time, y: State) -> Bool[Array, " events"]: ...


METHODS = frozenset[type]({HasNoise, HasReset, HasOutputs})
VALUES = frozenset[type]({HasCalculus, HasBounds, HasCapacitance, HasUnits, HasRunDefaults})
DECLARABLE = METHODS | VALUES


@functools.cache
def members(ability: type) -> dict[str, Callable[..., object] | property]:
    """What an interface asks for, by name."""
    own = vars(ability).items()
    return {
        name: member
        for name, member in own
        if not name.startswith("__") and (callable(member) or isinstance(member, property))
    }
