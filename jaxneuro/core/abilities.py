"""All that a model can do beyond its drift, as interfaces.

A user's class has one of the `DECLARABLE` ones just by having its members. The others are granted
by a model that describes itself. `Wrapper` implements them all.
"""

from collections.abc import Callable, Mapping
from typing import Protocol

from jaxtyping import Array, ArrayLike, Bool, Float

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
    """The held part of its state changes after every step, so the steps must be fixed."""

    def _after_step(self, h: Array, before: State, y: State) -> Float[Array, " held"]: ...


class HasCoords(Protocol):
    """It labels the dimensions of its layout."""

    def _coords(self) -> Coords: ...


METHODS = frozenset[type]({HasNoise, HasReset, HasOutputs})
VALUES = frozenset[type]({HasCalculus, HasBounds, HasCapacitance, HasUnits, HasRunDefaults})
DECLARABLE = METHODS | VALUES


def members(ability: type) -> dict[str, Callable[..., object] | property]:
    """What an interface asks for, by name."""
    own = vars(ability).items()
    return {
        name: member
        for name, member in own
        if not name.startswith("__") and (callable(member) or isinstance(member, property))
    }
