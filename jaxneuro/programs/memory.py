"""How much memory a traced program needs."""

import functools
import math

from jax.extend.core import ClosedJaxpr, Jaxpr, Var, subjaxprs


def working_bytes(program: ClosedJaxpr) -> int:
    """An estimate of the memory that a traced program needs: a few times its largest step."""

    def size(variable: Var) -> int:
        shape, dtype = getattr(variable.aval, "shape", ()), getattr(variable.aval, "dtype", None)
        return math.prod(shape) * getattr(dtype, "itemsize", 0)

    @functools.cache
    def largest(jaxpr: Jaxpr) -> int:
        own = [sum(map(size, equation.outvars)) for equation in jaxpr.eqns]
        return max([0, *own, *map(largest, subjaxprs(jaxpr))])

    return 4 * largest(program.jaxpr)
