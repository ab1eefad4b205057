"""The drift and its derivatives at a position: the parameters, and then the state."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..calling import Packed
from .systems import Systems


class Derivatives:
    """A diagram calls these many thousand times, so the model is taken apart once only."""

    def __init__(self, systems: Systems) -> None:
        leaves, structure = jax.tree.flatten(Packed(systems))
        self._leaves, self._count = jax.device_put(leaves), len(systems.family.names)
        self._first, self._higher = (_program(each, structure) for each in (_first, _higher))
        self._systems, self._is_bounded = systems, None

    def is_out_of_bounds(self, position: np.ndarray, sizes: np.ndarray) -> bool:
        """Whether the state is one that the model's `bounds` rule out. `sizes` are typical."""
        if self._is_bounded is False:
            return False
        dynamics, state = (
            self._systems.at(position[: self._count]).dynamics,
            position[self._count :],
        )
        self._is_bounded = bool(dynamics.bounds)
        for name, limits in dynamics.bounds.items():
            own = dynamics.layout[name].entries
            if (np.abs(state[own] - np.clip(state[own], *limits)) > 1e-8 * sizes[own]).any():
                return True
        return False

    def at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The drift, its Jacobian, and a level that is negative below every threshold."""
        drift, jacobian, level = map(np.asarray, self._first(self._leaves, position))
        return drift, jacobian, float(level)

    def bends(self, position: np.ndarray, along: np.ndarray) -> np.ndarray:
        """The Jacobian's first and second derivative along a change of the state."""
        direction = np.append(np.zeros(self._count), along)
        return np.asarray(self._higher(self._leaves, position, direction))


@functools.lru_cache(64)
def _program(function: Callable[..., Any], structure: Any) -> Callable[..., Any]:
    return jax.jit(
        lambda leaves, *rest: function(jax.tree.unflatten(structure, leaves).unpack(), *rest)
    )


def _first(systems: Systems, position: Array) -> tuple[Array, Array, Array]:
    count = len(systems.family.names)
    levels = systems.at(position[:count]).thresholds(position[count:])
    drift, jacobian = systems.drift(position), jax.jacfwd(systems.drift)(position)
    return drift, jacobian, jnp.max(levels, initial=-1.0)


def _higher(systems: Systems, position: Array, direction: Array) -> Array:
    def slope(point: Array) -> Array:
        return jax.jvp(jax.jacfwd(systems.drift), (point,), (direction,))[1]

    return jnp.stack(jax.jvp(slope, (position,), (direction,)))
