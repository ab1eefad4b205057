"""XPPAUT's arithmetic. Each operation takes NumPy, for constants, or jax.numpy first."""

import functools
from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...core.types import NumericArray
from . import jumps

_ZERO_DIVISOR = 2.23e-15  # what XPPAUT divides by in place of zero
_LARGE_MEAN, _POISSON_TERMS = 12.0, 40

Operand = NumericArray | float
"""A constant without axes is a plain number."""
_Operation = Callable[..., Operand]
_Vector = Float[NumericArray, " n"]


def _truth(xp: ModuleType, condition: NumericArray | bool) -> NumericArray:
    return xp.where(condition, 1.0, 0.0)


def _same(name: str) -> _Operation:
    return lambda xp, *values: getattr(xp, name)(*values)


def _special(name: str) -> _Operation:
    def apply(xp: ModuleType, x: Operand) -> NumericArray:
        import jax.scipy.special
        import scipy.special

        return getattr(scipy.special if xp is np else jax.scipy.special, name)(x)

    return apply


def _mod(xp: ModuleType, x: Operand, y: Operand) -> NumericArray:
    remainder = xp.fmod(x, y)
    return xp.where(remainder < 0, remainder + y, remainder)


def _bessel_on_host(name: str, order: NumericArray, x: NumericArray) -> np.ndarray:
    import scipy.special

    return np.asarray(getattr(scipy.special, name)(np.trunc(order), x), np.asarray(x).dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _traced_bessel(name: str, order: Array, x: Array) -> Array:
    # JAX has no Bessel functions of general order and argument.
    result = jax.ShapeDtypeStruct(x.shape, x.dtype)
    on_host = functools.partial(_bessel_on_host, name)
    return jax.pure_callback(on_host, result, order, x, vmap_method="broadcast_all")


@_traced_bessel.defjvp
def _bessel_slope(
    name: str, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    order, x = jnp.trunc(primals[0]), primals[1]
    below, above = _traced_bessel(name, order - 1, x), _traced_bessel(name, order + 1, x)
    slope = (below + above if name == "iv" else below - above) / 2
    return _traced_bessel(name, order, x), slope * tangents[1]


def _bessel(name: str) -> _Operation:
    def apply(xp: ModuleType, order: Operand, x: Operand) -> NumericArray:
        on_device = _bessel_on_host if xp is np else _traced_bessel
        return on_device(name, *xp.broadcast_arrays(order, x))

    return apply


def _table(xp: ModuleType, values: _Vector, place: Operand) -> NumericArray:
    """Linear interpolation at a fractional index, which goes on past both ends."""
    left = xp.clip(xp.floor(xp.nan_to_num(place)), 0, len(values) - 2)
    below, above = (xp.asarray(values)[left.astype(int) + k] for k in (0, 1))
    return below + (above - below) * (place - left)


def _stairs(xp: ModuleType, values: _Vector, place: Operand, whole: Operand) -> NumericArray:
    """A table that holds each value until the next point. Past the ends it is a line."""
    is_inside = ~xp.signbit(whole + 0.5) & xp.signbit(whole + 1.5 - len(values))
    return _table(xp, values, xp.where(is_inside, whole, place))


def _pick(xp: ModuleType, values: _Vector, place: Operand) -> NumericArray:
    inside = (place >= 0) & (place < len(values))
    return xp.where(inside, xp.asarray(values)[xp.where(inside, place, 0).astype(int)], np.nan)


def _poisson(xp: ModuleType, mean: Operand, uniform: Operand, normal: Operand) -> NumericArray:
    """A small mean's distribution is inverted. A large one's is expanded (Giles 2016)."""
    small = xp.clip(mean, 0, _LARGE_MEAN)
    total = chance = xp.exp(-small)
    count = xp.zeros_like(uniform * small)
    for number in range(1, _POISSON_TERMS):
        count, chance = count + _truth(xp, uniform > total), chance * small / number
        total = total + chance
    large, square = xp.maximum(mean, _LARGE_MEAN), normal * normal
    root = xp.sqrt(large)
    quantile = large + root * normal + (2 + square) / 6 - normal * (2 + square) / (72 * root)
    quantile = quantile + (-16 + 7 * square + 3 * square * square) / (810 * large)
    return xp.where(mean < _LARGE_MEAN, count, xp.maximum(xp.floor(quantile), 0))


def _guard(_xp: ModuleType, x: Operand, taken: Operand) -> NumericArray:
    """`x` itself. It stops a NaN in the branch that is not taken from spoiling a gradient."""
    return jnp.where(taken != 0, x, jax.lax.stop_gradient(x))


def _join(xp: ModuleType, *pieces: Operand) -> _Vector:
    if all(np.ndim(piece) == 0 for piece in pieces):
        return xp.stack(pieces)
    return xp.concatenate([xp.atleast_1d(piece) for piece in pieces])


_ONE_ARGUMENT: dict[str, _Operation] = {
    **{name: _same(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{name: _same(name) for name in ("sqrt", "abs", "log", "log10", "ceil")},
    "asin": _same("arcsin"),
    "acos": _same("arccos"),
    "atan": _same("arctan"),
    "ln": _same("log"),
    "flr": _same("floor"),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "lgamma": _special("gammaln"),
    "heav": lambda xp, x: xp.where(x < 0, 0.0, 1.0),
    "sign": lambda xp, x: xp.where(xp.isnan(x), 0.0, xp.sign(x) + 0.0),
}
_TWO_ARGUMENTS: dict[str, _Operation] = {
    "atan2": _same("arctan2"),
    "max": lambda xp, x, y: xp.where(x > y, x, y),
    "min": lambda xp, x, y: xp.where(x < y, x, y),
    "mod": _mod,
    "besselj": _bessel("jv"),
    "bessely": _bessel("yv"),
    "besseli": _bessel("iv"),
}

BUILT_IN = dict.fromkeys(_ONE_ARGUMENT, 1) | dict.fromkeys(_TWO_ARGUMENTS, 2)
"""The functions that a file can call, and how many arguments each takes."""

COMPARISONS = {"<", ">", "<=", ">=", "==", "!="}
TRUTHS = COMPARISONS | {"heav", "&", "|", "not"}
"""The operations whose value is 0 or 1."""

LOCATED: dict[str, Callable[..., Array]] = {
    "flr": jumps.floor,
    "ceil": jumps.ceil,
    "trunc": jumps.trunc,
    "mod": jumps.mod,
    "atan2": jumps.atan2,
}
"""The forms that these operations take when they depend on the state."""

JUMPS = TRUTHS | {"sign", "argmax", "argmin", *LOCATED}
"""The operations that are discontinuous."""

OPERATIONS: dict[str, _Operation] = {
    **_ONE_ARGUMENT,
    **_TWO_ARGUMENTS,
    "+": lambda _, x, y: x + y,
    "-": lambda _, x, y: x - y,
    "*": lambda _, x, y: x * y,
    "/": lambda _, x, y: x / y,
    "divisor": lambda xp, x: xp.where(x == 0, _ZERO_DIVISOR, x),
    "^": _same("power"),
    "whole power": lambda _, x, *, detail: x**detail,
    "neg": lambda _, x: -x,
    "trunc": _same("trunc"),
    "<": lambda xp, x, y: _truth(xp, x < y),
    ">": lambda xp, x, y: _truth(xp, x > y),
    "<=": lambda xp, x, y: _truth(xp, x <= y),
    ">=": lambda xp, x, y: _truth(xp, x >= y),
    "==": lambda xp, x, y: _truth(xp, x == y),
    "!=": lambda xp, x, y: _truth(xp, x != y),
    "&": lambda xp, x, y: _truth(xp, (x != 0) & (y != 0)),
    "|": lambda xp, x, y: _truth(xp, (x != 0) | (y != 0)),
    "not": lambda xp, x: _truth(xp, x == 0),
    "if": lambda xp, condition, x, y: xp.where(condition != 0, x, y),
    "guard": _guard,
    "poisson": _poisson,
    "argmax": lambda xp, x: xp.argmax(x).astype(x.dtype),
    "argmin": lambda xp, x: xp.argmin(x).astype(x.dtype),
    "table": _table,
    "stairs": _stairs,
    "pick": _pick,
    "join": _join,
    "entry": lambda _, x, *, detail: x[detail],
    "slice": lambda _, x, *, detail: x[detail[0] : detail[1]].reshape(detail[2]),
    "take": lambda xp, x, *, detail: xp.asarray(x)[detail.array()],
    "sum": lambda xp, x, *, detail: xp.broadcast_to(x, detail[0]).sum(axis=0).reshape(detail[1]),
}
