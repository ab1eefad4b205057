"""Finding the values in which a single rounding can matter.

Before a jump or the edge of a function's domain, it must be exact that 49 / 49 = 1 and 2³ = 8:
otherwise `floor` is one short, a comparison goes the other way, or a root is NaN.
"""

from collections.abc import Sequence

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from ..tracing import Atom
from .arrays.indexing import SCATTERS
from .arrays.moves import MOVES
from .arrays.reductions import REDUCTIONS
from .calls import called, mark_of

# Where the operands move a little, so does the result.
_CONTINUOUS = """abs add add_any asinh atan cbrt clamp complex conj copy cos cosh cospi cumsum div
    dot_general dynamic_slice dynamic_update_slice erf erfc exp exp2 expm1 fma fmuladd gather imag
    integer_pow logistic max min mul neg one_minus_square polynomial real select_n sin sinh sinpi
    square stop_gradient sub tan tanh""".split()
_WITHOUT_EDGE = frozenset({*_CONTINUOUS, *REDUCTIONS, *SCATTERS, *MOVES})


def before_edges(jaxpr: Jaxpr, outputs: Sequence[bool]) -> set[Var]:
    """The variables that lead to an edge, given which of the outputs do."""
    found = _marked(jaxpr.outvars, outputs)
    for equation in reversed(jaxpr.eqns):
        results = [name in found for name in equation.outvars]
        if mark_of(equation):
            continue
        if (inner := called(equation)) is not None:
            inner = getattr(inner, "jaxpr", inner)
            inside = before_edges(inner, results)
            found |= _marked(equation.invars, [name in inside for name in inner.invars])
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
