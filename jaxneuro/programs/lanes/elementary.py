"""Elementary functions, mostly in float64, written so that XLA vectorises them fully on a CPU.

Its own `exp` converts lane by lane, and `log`, `pow`, `sin` and `cos` call the scalar C library.
The error of these is within a few roundings of the argument or of the result. They keep each
function's bounds and special values exactly, and overflow where it does. XLA fuses a product with
a sum wherever it likes, so no bound may rest on two expressions rounding alike.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

# Each in parts, the first short enough that its products with whole numbers are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI_PARTS = (1.5707963109016418, 1.5893254712295857e-08, 6.123233995736766e-17)

# The polynomials interpolate at Chebyshev points.
# (2^r - 1) / r for |r| ≤ 1 / 2, which puts an error of 5e-9 into 2^r.
_SINGLE_GROWTH = (
    *(0.6931471880262288, 0.24022650760568126, 0.05550357114219078),
    *(0.009618082557277852, 0.0013390863364671234, 0.0001545316294512069),
)
# (sin r - r) / r³ and (cos r - 1 + r² / 2) / r⁴ in powers of r², for |r| ≤ π / 4, to 2e-17.
_SINE = (
    *(-0.16666666666666666, 0.008333333333330887, -0.0001984126983666588),
    *(2.755731605459391e-06, -2.5051121875169608e-08, 1.5917412836707387e-10),
)
_COSINE = (
    *(0.041666666666666664, -0.0013888888888887359, 2.48015872987077e-05),
    *(-2.755731724172776e-07, 2.0876140031390975e-09, -1.138218421447753e-11),
)
# r Q(r²) / P(r²) is tanh(r ln(2) / 2) for |r| ≤ 1 / 2, to 1e-17.
_Q = (0.34657359027997264, 0.004624841120713843, 5.2870835865492815e-06)
_P = (1.0, 0.05338222185935558, 0.00022893359221234596)
# The same for float32, as a minimax fit: k r / (c + (k r)²). It puts an error of 4.4e-7 into exp.
_SINGLE_K = 1 / 8.677838839114326
_SINGLE_C = 25.03910668283261 * _SINGLE_K**2


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Lowest power first, by Estrin's scheme, whose products do not wait for each other."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _nearest(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _as_bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, f"int{jnp.finfo(x.dtype).bits}")


def _low_bits(whole: Array, offset: int = 0) -> Array:
    """An integer whose low bits are those of `whole + offset`, without converting lane by lane."""
    return _as_bits(whole + (1.5 * 2.0 ** jnp.finfo(whole.dtype).nmant + offset))


def _power_of_two(n: Array, offset: int = 0) -> Array:
    """2^(n + offset), from 0 just below the least exponent to inf just above the greatest."""
    kind = jnp.finfo(n.dtype)
    return lax.bitcast_convert_type(_low_bits(n, kind.maxexp - 1 + offset) << kind.nmant, n.dtype)


def _at_least(least: float, x: Array) -> Array:
    return jnp.where(x < least, least, x)  # One instruction, unlike `maximum`; it keeps NaN too.


def _at_most(most: float, x: Array) -> Array:
    return jnp.where(x > most, most, x)


def _octaves(x: Array) -> Array:
    return x * (1 / math.log(2))  # This comes first, so XLA merges it with the model's factors.


def _split(x: Array) -> tuple[Array, Array]:
    n = _nearest(x)
    return n, x - n


def _exp_parts(x: Array) -> tuple[Array, Array]:
    """exp(x) is 2^n (1 + growth). Near 0 that is correctly rounded, which 1 - exp(x) relies on."""
    top = jnp.finfo(x.dtype).maxexp - 1
    x = _at_least(-top, _octaves(x))
    n = _nearest(_at_most(top, x))  # Past the greatest power of two, r grows until it overflows.
    if x.dtype == jnp.float32:
        r = x - n
        return n, r * functools.reduce(lambda high, low: low + r * high, _SINGLE_GROWTH[::-1])
    even, odd = _even_and_odd(_at_most(top + 2, x) - n, 2)
    return n, odd / (even - 0.5 * odd)


def _even_and_odd(r: Array, factor: int = 1) -> tuple[Array, Array]:
    """2^r is (even + odd) / (even - odd), whose division a caller can share with its own.

    `factor` multiplies the odd part, at no cost.
    """
    if r.dtype == jnp.float32:
        odd = _SINGLE_K * r
        return _SINGLE_C + odd * odd, factor * odd
    square = r * r
    even, odd = (
        low + square * (middle + square * high)
        for low, middle, high in (_P, [factor * q for q in _Q])
    )
    return even, r * odd


def _with_sign_of(x: Array, value: Array) -> Array:
    """`value`, negated where the sign bit of x is set."""
    sign = _as_bits(x) & jnp.iinfo(_as_bits(x).dtype).min
    return lax.bitcast_convert_type(_as_bits(value) ^ sign, x.dtype)


@jax.jit
def exp(x: Array) -> Array:
    n, growth = _exp_parts(x)
    return _power_of_two(n) * (1 + growth)


@jax.jit
def expm1(x: Array) -> Array:
    n, growth = _exp_parts(x)
    value = jnp.where(n == 0, growth, _power_of_two(n) * (1 + growth) - 1)
    return jnp.where(jnp.abs(x) < 1e-20, x, value)


@jax.jit
def falling_logistic(x: Array) -> Array:
    """1 / (1 + exp(x)), with one division in all."""
    most = jnp.finfo(x.dtype).maxexp
    n, r = _split(_at_most(most, _at_least(1 - most, _octaves(x))))
    even, odd = _even_and_odd(r)
    below = even - odd
    return below / (below + _power_of_two(n) * (even + odd))


def logistic(x: Array) -> Array:
    return falling_logistic(-x)


@jax.jit
def cosh(x: Array) -> Array:
    kind = jnp.finfo(x.dtype)
    n, r = _split(_at_most(kind.maxexp + 1, jnp.abs(_octaves(x))))
    even, odd = _even_and_odd(r)
    above, below = even + odd, even - odd
    # With a quarter of 2^n and of its reciprocal, the numerator stays below the result.
    scale = _power_of_two(n, -2)
    inverse = ((2 * kind.maxexp - 6) << kind.nmant) - _as_bits(_at_most(2.0**60, scale))
    inverse = lax.bitcast_convert_type(inverse, x.dtype)
    value = (scale * above * above + inverse * below * below) / (0.5 * above * below)
    return jnp.maximum(1, value)  # XLA gives a quotient that is read twice a kernel of its own.


@jax.jit
def tanh(x: Array) -> Array:
    n, r = _split(_at_most(60, jnp.abs(_octaves(2 * x))))
    (even, odd), scale = _even_and_odd(r), _power_of_two(n)
    value = ((scale - 1) * even + (scale + 1) * odd) / ((scale + 1) * even + (scale - 1) * odd)
    return _with_sign_of(x, jnp.minimum(1, value))


@jax.jit
def log(x: Array) -> Array:
    """Splits x as 2ⁿ m with m near 1, and sums the series of 2 atanh((m - 1) / (m + 1))."""
    bits = lax.bitcast_convert_type(x, jnp.uint64)
    root_half, one = 0x3FE6A09E667F3BCD, 0x3FF0000000000000
    biased = (bits + jnp.uint64(one - root_half)) >> 52
    m = lax.bitcast_convert_type(bits - (biased << 52) + jnp.uint64(one), jnp.float64)
    n = lax.bitcast_convert_type(biased | jnp.uint64(0x4330000000000000), jnp.float64)
    n = jnp.abs(n - 2.0**52) - 1023  # abs keeps XLA from merging the constants, which would round
    s = (m - 1) / (m + 1)
    tail = s * s * polynomial([2 / (2 * k + 3) for k in range(10)], s * s)
    value = n * _LN2_HIGH + ((m - 1) - s * (m - 1 - tail) + n * _LN2_LOW)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)


@jax.jit
def power(x: Array, y: Array) -> Array:
    size = jnp.where((y == 0) | (jnp.abs(x) == 1), 1.0, exp(y * log(jnp.abs(x))))
    is_whole = y == _nearest(y)
    signed = jnp.where(is_whole & (y / 2 != _nearest(y / 2)), _with_sign_of(x, size), size)
    return jnp.where(~is_whole & (x < 0) & (x > -jnp.inf), jnp.nan, signed)


def _turned_sine(x: Array, quarter_turns: int) -> Array:
    """sin(x + quarter_turns π / 2). The sine and cosine of one angle share all but the end."""
    n = _nearest(x * (2 / math.pi))
    for part in _HALF_PI_PARTS:
        x = x - n * part
    x = jnp.where(jnp.abs(x) > 1, 0.0, x)  # The argument was too large to have an angle.
    square = x * x
    sine = x + x * square * polynomial(_SINE, square)
    cosine = 1 + square * (square * polynomial(_COSINE, square) - 0.5)
    quadrant = _low_bits(n, quarter_turns)
    value = _as_bits(jnp.where(quadrant & 1 == 0, sine, cosine))
    return lax.bitcast_convert_type(value ^ ((quadrant & 2) << 62), jnp.float64)


@jax.jit
def sin(x: Array) -> Array:
    return _with_sign_of(x, _turned_sine(jnp.abs(x), 0))


@jax.jit
def cos(x: Array) -> Array:
    return _turned_sine(jnp.abs(x), 1)


REPLACEMENTS: dict[str, Callable[..., Array]] = {
    "cos": cos,
    "cosh": cosh,
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "logistic": logistic,
    "pow": power,
    "sin": sin,
    "tanh": tanh,
}
# These are worth a trip through float64 for a float32 argument.
SLOW_IN_FLOAT32 = frozenset({"cos", "pow", "sin"})
# These have a float32 form too.
EXPONENTIALS = frozenset({"cosh", "exp", "logistic"})
