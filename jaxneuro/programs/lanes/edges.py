"""Finding the values in which a single rounding can matter.

Before a jump or the edge of a function's domain, it must be exact that 49 / 49 = 1 and 2³ = 8:
otherwise `floor` is one short, a comparison goes the other way, or a root is NaN.
"""

from collections.abc import Sequence

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from ..tracing import Atom
from .kinds import CALLS, CONTINUOUS, REDUCTIONS, SELECTIONS
from .moves import ON_ELEMENTS

_WITHOUT_EDGE = frozenset(
    {*CONTINUOUS, *REDUCTIONS, *SELECTIONS, *ON_ELEMENTS, "dot_general", "optimization_barrier"}
)


def before_edges(jaxpr: Jaxpr, outputs: Sequence[bool]) -> set[Var]:
    """The variables that lead to an edge, given which of the outputs do."""
    found = _marked(jaxpr.outvars, outputs)
    for equation in reversed(jaxpr.eqns):
        results = [name in found for name in equation.outvars]
        if (inner := CALLS.get(equation.primitive.name)) is not None:
            called = equation.params[inner].jaxpr
            inside = before_edges(called, results)
            found |= _marked(equation.invars, [name in inside for name in called.invars])
        elif any(results) or _has_edge(equation):
            found |= _marked(equation.invars, [True] * len(equation.invars))
    return found


def _marked(atoms: Sequence[Atom], flags: Sequence[bool]) -> set[Var]:
    pairs = zip(atoms, flags, strict=True)
    return {atom for atom, flag in pairs if flag and not isinstance(atom, Literal)}


def _has_edge(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    if name == "convert_element_type":
        return not np.issubdtype(equation.params["new_dtype"], np.inexact)
    if name == "pow" and isinstance(exponent := equation.invars[1], Literal):
        return not np.all(np.floor(exponent.val) == exponent.val)
    return name not in _WITHOUT_EDGE
