"""A system's equations as small compiled programs, which take and give NumPy's arrays."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ....core.status import Status
from ..system import System

Vector = Float[np.ndarray, " n"]
Block = Float[np.ndarray, "columns n"]
"""Several directions, one a row."""
Values = Float[np.ndarray, "nodes n"]
Sides = Int[np.ndarray, " switches"]
Flags = Bool[np.ndarray, " guards"]


class NoCycleError(Exception):
    """Ends the search, or one attempt of it."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.explanation)
        self.status = status


class _Mould(NamedTuple):
    """All of a system but its arrays. Its numbers travel as one, which makes a call cheaper."""

    structure: Any
    others: tuple[Hashable, ...]
    kinds: tuple[str, ...]

    def filled(self, numbers: Array, arrays: list[Array]) -> System:
        sources = {"number": iter(numbers), "array": iter(arrays), "other": iter(self.others)}
        return jax.tree.unflatten(self.structure, [next(sources[kind]) for kind in self.kinds])


def _kind(leaf: object) -> str:
    if not eqx.is_array(leaf):
        return "other"
    return "number" if np.shape(leaf) == () and np.result_type(leaf) == np.float64 else "array"  # pyright: ignore[reportArgumentType, reportCallIssue]


@functools.lru_cache(maxsize=128)
def _compiled(program: Callable[..., Any], mould: _Mould) -> Callable[..., Any]:
    return jax.jit(lambda data, *arguments: program(mould.filled(*data), *arguments))


class Equations:
    """`equations(program, *arrays)` is `program(system, *arrays)`, compiled."""

    def __init__(self, system: System) -> None:
        leaves, structure = jax.tree.flatten(system)
        kinds = tuple(map(_kind, leaves))
        numbers, arrays, others = (
            [leaf for leaf, own in zip(leaves, kinds, strict=True) if own == kind]
            for kind in ("number", "array", "other")
        )
        self._mould = _Mould(structure, tuple(others), kinds)
        self._data = jax.device_put((np.array(numbers, float), arrays))
        self._programs: dict[Callable[..., Any], Callable[..., Any]] = {}
        self.system, self.size, self.circles = system, system.size, system.dynamics.circles
        self.threshold_count, self.guard_count = system.threshold_count, system.guard_count
        self.is_jump = system.autonomous.switches(jnp.zeros(()), jnp.zeros(self.size)).is_jump
        self.generic: Vector = np.random.default_rng(0).uniform(-1, 1, self.size)
        """A direction with a part in every mode of a ring, which no sampled wave has."""

    def __call__(self, program: Callable[..., Any], *arguments: object) -> Any:
        if program not in self._programs:
            self._programs[program] = _compiled(program, self._mould)
        result = self._programs[program](self._data, *arguments)
        return tuple(map(np.asarray, result)) if isinstance(result, tuple) else np.asarray(result)

    def rate(self, y: Vector, sides: Sides) -> Vector:
        return self(rates, y[None], sides)[0]

    def turn(self, change: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "... n"]:
        """The part of a change that is whole turns of circular variables."""
        return self.circles * np.round(change / np.where(self.circles > 0, self.circles, np.inf))

    def within_a_turn(self, sizes: Vector) -> Vector:
        return np.where(self.circles > 0, np.minimum(sizes, self.circles), sizes)


def rates(system: System, states: Array, sides: Array) -> Float[Array, "nodes n"]:
    return jax.vmap(lambda y: system.drift(y, sides))(states)


def pushed(system: System, y: Array, sides: Array, block: Array) -> Float[Array, "columns n"]:
    """The Jacobian times each direction."""
    return jax.vmap(lambda x: jax.jvp(lambda at: system.drift(at, sides), (y,), (x,))[1])(block)


def pulled(system: System, y: Array, sides: Array, block: Array) -> Float[Array, "columns n"]:
    """Its transpose times each."""
    return jax.vmap(jax.vjp(lambda at: system.drift(at, sides), y)[1])(block)[0]


def pushed_at_nodes(system: System, states: Array, sides: Array, blocks: Array) -> Array:
    return jax.vmap(lambda y, block: pushed(system, y, sides, block))(states, blocks)


def pulled_at_nodes(system: System, states: Array, sides: Array, blocks: Array) -> Array:
    return jax.vmap(lambda y, block: pulled(system, y, sides, block))(states, blocks)
