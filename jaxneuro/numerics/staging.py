"""Control flow that is Python's in a plain call, and JAX's in a traced one.

A plain call spends its time compiling. Run as separate stages, each is compiled once however often
it is used, and only if it is reached; those that do not hold the model serve every model of a size.
Between stages there must be no operation on JAX arrays, since each would be compiled too.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool
from numpy.typing import DTypeLike

from ..programs import any_in_batch, is_traced
from .batches import Tree, choose

Flag = Bool[Array, ""] | np.bool_
"""NumPy's until a stage has computed it."""


class _Progress(Protocol):
    @property
    def running(self) -> Flag: ...


State = TypeVar("State", bound=_Progress)


def repeat(advance: Callable[[State], State], state: State) -> State:
    """Advance while `state.running`. In a batch, a member that has finished keeps its state."""
    if is_traced(state):
        return lax.while_loop(
            lambda state: any_in_batch(state.running),
            lambda state: choose(state.running, advance(state), state),
            state,
        )
    while state.running:
        state = advance(state)
    return state


def when(needed: ArrayLike, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`compute()` if needed. In a batch, every member gets it if any one needs it."""
    if is_traced(needed):
        return lax.cond(any_in_batch(needed), compute, lambda: otherwise)
    return compute() if needed else otherwise


def hosted(array: ArrayLike) -> Array:
    """A NumPy array, for code that is written for JAX's and takes either."""
    return cast(Array, array)


def blank(*shape: int, fill: float = 0, dtype: DTypeLike = float) -> Any:
    """A NumPy array that holds the place of a JAX one until a stage has computed that."""
    return np.full(shape, fill, dtype)
