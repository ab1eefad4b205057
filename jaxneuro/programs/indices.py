"""Finding an index past an array's end, which JAX would quietly clamp or drop."""

from collections.abc import Iterator

import numpy as np
from jax.extend.core import Jaxpr, Literal, Var, subjaxprs

from .tracing import Atom, array_type


def bad_index(jaxpr: Jaxpr) -> tuple[int, int] | None:
    """One that is written as a number, and its array's length. Computed ones cannot be checked."""
    pending, seen = [jaxpr], {jaxpr}
    while pending:
        for index, length in _written_indices(current := pending.pop()):
            if not -length <= index < length:
                return index, length
        pending += set(subjaxprs(current)) - seen
        seen.update(pending)
    return None


def _written_indices(jaxpr: Jaxpr) -> Iterator[tuple[int, int]]:
    # `y[3]` wraps a negative index by a `select_n`; `y.at[3]` broadcasts its index to a vector.
    sources = {"select_n": 1, "broadcast_in_dim": 0}
    numbers: dict[Var, int] = {}
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        operands: list[Atom] = equation.invars
        if name in sources:
            given = operands[sources[name]]
            if not isinstance(given, Literal) or np.ndim(given.val) != 0:
                continue
            # A choice by a computed flag is `where`, not a wrapped index.
            is_fixed = name != "select_n" or (
                not isinstance(operands[0], Literal) and operands[0] in numbers
            )
            if is_fixed and np.asarray(given.val).dtype.kind == "i":
                numbers[equation.outvars[0]] = int(given.val)
        elif name == "lt" and all(isinstance(each, Literal) for each in operands):
            numbers[equation.outvars[0]] = 0
        elif name == "dynamic_slice":
            shape, sizes = array_type(operands[0]).shape, equation.params["slice_sizes"]
            for index, length, size in zip(operands[1:], shape, sizes, strict=False):
                if size and not isinstance(index, Literal) and index in numbers:
                    yield numbers[index], length
        elif name.startswith("scatter") and not isinstance(index := operands[1], Literal):
            axes = equation.params["dimension_numbers"].scatter_dims_to_operand_dims
            if index in numbers and len(axes) == 1:
                yield numbers[index], array_type(operands[0]).shape[axes[0]]
