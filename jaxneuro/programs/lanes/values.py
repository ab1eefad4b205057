"""The two forms that a member's array takes in the interpreter: whole, or element by element."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..tracing import Shape


@dataclasses.dataclass(frozen=True, eq=False)
class Value:
    """One array of a member's program. NumPy `data` is a constant known while tracing."""

    data: Any
    has_lanes: bool = False
    """Whether `data` has a last axis of members."""
    fixed: bool = True
    """Whether it depends on parameters alone, and so stays the same throughout a run."""
    from_state: bool = False
    from_exponential: bool = False
    """Whether an exponential went into it, which may cancel one that it is divided by."""
    form: "Form | None" = None
    """What `data` is a function of, for a later operation to start from. XLA drops unused work."""

    @property
    def shape(self) -> Shape:
        return self.data.shape[:-1] if self.has_lanes else self.data.shape

    @property
    def is_constant(self) -> bool:
        return isinstance(self.data, np.ndarray)

    def equals(self, number: float) -> bool:
        return self.is_constant and self.data.size == 1 and self.data.item() == number

    def argument_of(self, function: str) -> "Value | None":
        return self.form.argument if self.form and self.form.function == function else None


class Form(NamedTuple):
    function: Literal["exp", "1 + exp", "pow"]
    argument: Value


# An object array of scalar Values, in the shape of the member's array.
Elements = np.ndarray
Operand = Value | Elements


def derived(data: Array | np.ndarray, sources: Sequence[Value]) -> Value:
    """A result, with what it inherits from its operands."""
    return Value(
        data,
        has_lanes=any(source.has_lanes for source in sources),
        fixed=all(source.fixed for source in sources),
        from_state=any(source.from_state for source in sources),
        from_exponential=any(source.from_exponential for source in sources),
    )


def spread(value: Value, shape: Shape, lanes: int | None) -> Array | np.ndarray:
    """The data broadcast to `shape`, followed by the member axis if `lanes` is given."""
    target = shape if lanes is None else (*shape, lanes)
    if value.data.shape == target and value.has_lanes == (lanes is not None):
        return value.data
    kept = (*range(len(value.shape)), *([len(shape)] if value.has_lanes else []))
    return lax.broadcast_in_dim(value.data, target, kept)


def as_elements(operand: Operand) -> Elements:
    if isinstance(operand, np.ndarray):
        return operand
    elements = np.empty(operand.shape, object)
    for index in np.ndindex(operand.shape):
        data = operand.data[index] if index else operand.data
        elements[index] = dataclasses.replace(
            operand,
            data=np.asarray(data) if operand.is_constant else data,
            form=None if index else operand.form,
        )
    return elements


def as_whole(operand: Operand, lanes: int) -> Value:
    if isinstance(operand, Value):
        return operand
    parts: list[Value] = list(operand.flat)
    if all(part.is_constant for part in parts):
        return Value(np.array([part.data for part in parts]).reshape(operand.shape))
    if operand.ndim == 0:
        return parts[0]
    width = lanes if any(part.has_lanes for part in parts) else None
    rows = jnp.stack([spread(part, (), width) for part in parts])
    return derived(rows.reshape(operand.shape + rows.shape[1:]), parts)
