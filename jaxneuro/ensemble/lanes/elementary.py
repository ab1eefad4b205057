"""Float64 functions written so that XLA vectorises them fully on a CPU.

Its own `exp` divides and converts lane by lane, and its `log` calls the scalar C library.
These agree with the C library to about two units in the last place.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

# ln 2 in two parts, the first short enough that its products with exponents are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this leaves a whole number's value in the low bits of the float.
_SHIFT = 1.5 * 2.0**52
# Interpolates (exp(r) - 1 - r) / r² at the ten Chebyshev points of |r| ≤ ln(2) / 2.
_EXP_TAIL = (
    0.5000000000000001,
    0.16666666666666669,
    0.041666666666624136,
    0.008333333333330063,
    0.001388888891720967,
    0.00019841269863050506,
    2.4801521302241082e-05,
    2.7557268464831627e-06,
    2.7620085455018414e-07,
    2.510038319586702e-08,
)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Lowest power first, by Estrin's scheme, whose products do not wait for each other."""
    terms: list = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


@jax.jit
def exp(x: Array) -> Array:
    """Overflows to inf from 709.44, a little early, and underflows to 0 from -708.74."""
    x = jnp.where(x < -709.0, -709.0, jnp.where(x > 710.0, 710.0, x))
    n = lax.round(x * 1.4426950408889634, lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    exponent = lax.bitcast_convert_type(n + (_SHIFT + 1023), jnp.int64) << 52
    return (1 + (r + r * r * polynomial(_EXP_TAIL, r))) * lax.bitcast_convert_type(
        exponent, jnp.float64
    )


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


def cosh(x: Array) -> Array:
    growing = exp(jnp.abs(x))
    return 0.5 * growing + 0.5 / growing


REPLACEMENTS: dict[str, Callable[[Array], Array]] = {
    "exp": exp,
    "log": log,
    "cosh": cosh,
    "logistic": lambda x: 1 / (1 + exp(-x)),
}
