"""A system for each value of the parameters."""

import dataclasses
import warnings
from collections.abc import Iterable

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.changes import fingerprint
from ...core.description import Description
from ...core.dynamics import Dynamics
from ...core.errors import InputError, JaxneuroWarning, callers_level
from ...core.model import Model
from ...core.states import GivenState, Parts, state_parts, with_parts
from ...core.types import NumericArray
from ...grids.family import Family
from ..cycles.admission import checked_for_phase
from ..cycles.conserved import on_its_leaf
from ..cycles.protocol import frozen_at, has_timed_resets, state_at
from ..cycles.system import System
from ..cycles.wrappers import OnLeaf, rewrapped

# Of each range. No round value lies there, at which a rate might vanish by chance.
_GENERIC_SHARES = np.array([[0.3819660], [0.7071068]])
_MAX_VARIABLES = 128


class _Leaf(eqx.Module):
    """An `OnLeaf` without its model, and the start that sets its totals."""

    weights: Float[Array, "sums n"]
    directions: Float[Array, "n sums"]
    decay: Float[Array, ""]
    tallies: tuple[int, ...] = eqx.field(static=True)
    start: Parts

    def holding(self, dynamics: Dynamics) -> Dynamics:
        origin = with_parts(dynamics, dynamics.at(0.0).initial_state(), self.start)
        parts = self.weights, self.directions, origin, self.decay, self.tallies
        return rewrapped(dynamics, OnLeaf(dynamics.model, *parts))


class Systems(eqx.Module):
    family: Family[Model]
    description: Description = eqx.field(static=True)
    digest: str = eqx.field(static=True)
    """Of how the family makes a model, since a builder may read a global too."""
    at_time: NumericArray | None = None
    leaf: _Leaf | None = None

    @classmethod
    def of(
        cls,
        family: Family[Model],
        box: Float[np.ndarray, "parameters 2"],
        initial: GivenState | None,
        at_time: float | None,
    ) -> tuple["Systems", Parts]:
        """Within those ranges, and where they start. The model at one value stands for all."""
        places = box[:, 0] + _GENERIC_SHARES * (box[:, 1] - box[:, 0])
        given = checked_for_phase(family.at(places[0]))
        if given.size > _MAX_VARIABLES:
            raise InputError(
                f"the model has {given.size:,} variables, and continuation takes up to "
                f"{_MAX_VARIABLES}; follow one cell, or sweep limit_cycle over the parameter"
            )
        built = fingerprint(lambda f, at: eqx.filter(f.at(at), eqx.is_array), family, places[0])
        frozen_at(given, at_time)  # It refuses what is no time.
        time = None if at_time is None else np.asarray(at_time, float)
        systems = cls(family, given.description, built.digest, time)
        start = state_parts("initial", given, initial)
        is_timed = time is not None and has_timed_resets(given)
        starts = [
            state_at(systems._given(place), start, time) if is_timed else start  # pyright: ignore[reportArgumentType]
            for place in places
        ]
        first, second = (
            System.of(on_its_leaf(systems.at(place).dynamics, own)).leaf
            for place, own in zip(places, starts, strict=True)
        )
        if first is None:
            return systems, starts[0]
        _check_leaf(first, second, is_timed, given.layout.entry_names, family.names)
        leaf = _Leaf(first.weights, first.directions, first.decay, first.tallies, starts[0])
        return dataclasses.replace(systems, leaf=leaf), starts[0]

    def _given(self, values: Iterable[ArrayLike]) -> Dynamics:
        return Dynamics(self.family.at(values), self.description)

    def at(self, values: Iterable[ArrayLike]) -> System:
        dynamics = frozen_at(self._given(values), self.at_time)
        return System.of(dynamics if self.leaf is None else self.leaf.holding(dynamics))

    def drift(self, position: Array) -> Array:
        """At the parameters and then the state."""
        count = len(self.family.names)
        return self.at(position[:count]).drift(position[count:])


def _check_leaf(
    first: OnLeaf, second: OnLeaf | None, is_timed: bool, names: list[str], varied: tuple[str, ...]
) -> None:
    """The leaves at two values of the parameters must be alike."""

    def agree(a: Array, b: Array) -> bool:
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-7, atol=0)

    held = ", ".join(np.array(names)[np.asarray(first.weights).any(axis=0)][:8])
    if second is None or not agree(first.weights, second.weights):
        raise InputError(
            f"the model conserves a sum of {held} whose weights change with {' or '.join(varied)}; "
            "write one of those variables as the total less the others"
        )
    if is_timed and not agree(*(each.weights @ each.origin for each in (first, second))):
        raise InputError(
            f"resets in time leave {held} at values that change with {' or '.join(varied)}; "
            "make what they set a parameter, and follow that"
        )
    if first.tallies:
        warnings.warn(
            f"nothing depends on {', '.join(names[i] for i in first.tallies[:8])}, which is held "
            "at its start. If it is an angle, list it in the model's `circular`",
            JaxneuroWarning,
            stacklevel=callers_level(),
        )
