"""Elementary functions from sums, products and bits, which run in every lane and on a GPU.

Their error is within a few roundings of the argument or of the result. They keep each function's
bounds and special values exactly, and overflow where it does. Most are for float64 alone. Numbers
too small to be normal count as zero, as they do for XLA.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .graph import Node, at_least, at_most, where

# Each in parts, the first short enough that its products with whole numbers are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI_PARTS = (1.5707963109016418, 1.5893254712295857e-08, 6.123233995736766e-17)
OCTAVES = 1 / math.log(2)
"""The exponentials take their argument times this, so that it can merge with a model's factors."""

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
# (log(1 + r) - r + r² / 2) / r³, highest power first, from Moshier's Cephes library.
_SINGLE_LOG = (
    (7.0376836292e-2, -1.1514610310e-1, 1.1676998740e-1),
    (-1.2420140846e-1, 1.4249322787e-1, -1.6668057665e-1),
    (2.0000714765e-1, -2.4999993993e-1, 3.3333331174e-1),
)


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """Lowest power first, by Estrin's scheme, whose products do not wait for each other."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _horner(highest_first: Sequence[Node | float], x: Node) -> Node:
    first, *others = map(x.like, highest_first)
    return functools.reduce(lambda high, low: x.call("fma", high, low), others, first)


def as_bits(x: Node) -> Node:
    return x.view(f"int{8 * x.dtype.itemsize}")


def _low_bits(whole: Node, offset: int = 0) -> Node:
    """An integer whose low bits are those of `whole + offset`, without converting lane by lane."""
    return as_bits(whole + (1.5 * 2.0 ** np.finfo(whole.dtype).nmant + offset))


def _with_scale(x: Node, offset: int = 0) -> tuple[Node, Node]:
    """The nearest n, and 2^(n + offset): 0 just below the least exponent, inf above the most."""
    kind, n = np.finfo(x.dtype), x.call("rint")
    return n, (_low_bits(n, kind.maxexp - 1 + offset) << kind.nmant).view(x.dtype)


def _even_and_odd(r: Node, factor: int = 1) -> tuple[Node, Node]:
    """2^r is (even + r odd) / (even - r odd). `factor` multiplies the odd part, at no cost."""
    square = r * r
    if r.dtype == np.float32:
        return square.call("fma", _SINGLE_K**2, _SINGLE_C), r.like(factor * _SINGLE_K)
    return _horner(_P[::-1], square), _horner([factor * q for q in _Q[::-1]], square)


def _fraction(r: Node) -> tuple[Node, Node]:
    """2^r as one number over another, so that a caller can share the division with its own."""
    even, odd = _even_and_odd(r)
    return r.call("fma", odd, even), (-r).call("fma", odd, even)


def _exp2_parts(x: Node) -> tuple[Node, Node]:
    """2^x is scale (1 + growth). Near 0 that is correctly rounded, which 1 - exp(x) relies on."""
    top = np.finfo(x.dtype).maxexp - 1
    x = at_least(-top, x)
    n, scale = _with_scale(at_most(top, x))  # Past the greatest scale, r grows until it overflows.
    if x.dtype == np.float32:
        return scale, (x - n) * _horner(_SINGLE_GROWTH[::-1], x - n)
    even, odd = _even_and_odd(r := at_most(top + 2, x) - n, 2)
    return scale, r * odd / (r * odd).call("fma", -0.5, even)


def with_sign_of(x: Node, value: Node) -> Node:
    """`value`, negated where the sign bit of x is set."""
    sign = as_bits(x) & np.iinfo(as_bits(x).dtype).min
    return (as_bits(value) ^ sign).view(x.dtype)


def exp2(x: Node) -> Node:
    scale, growth = _exp2_parts(x)
    return scale.call("fma", growth, scale)


def expm1(x: Node) -> Node:
    scale, growth = _exp2_parts(x * OCTAVES)
    value = where(scale.same(1), growth, scale * (1 + growth) - 1)
    return where(abs(x) < 1e-20, x, value)


def falling_logistic2(x: Node) -> Node:
    """1 / (1 + 2^x), with one division in all."""
    most = np.finfo(x.dtype).maxexp
    x = at_most(most, at_least(1 - most, x))
    n, scale = _with_scale(x)
    above, below = _fraction(x - n)
    return below / scale.call("fma", above, below)


def cosh2(x: Node) -> Node:
    """(2^x + 2^-x) / 2."""
    kind = np.finfo(x.dtype)
    x = at_most(kind.maxexp + 1, abs(x))
    # With a quarter of 2^n and of its reciprocal, the numerator stays below the result.
    n, scale = _with_scale(x, -2)
    above, below = _fraction(x - n)
    inverse = ((2 * kind.maxexp - 6) << kind.nmant) - as_bits(at_most(2.0**60, scale))
    sum_ = scale * above * above + inverse.view(x.dtype) * below * below
    return at_least(1, sum_ / (0.5 * above * below))


def sinh(x: Node) -> Node:
    half = expm1(0.5 * abs(x))  # The whole exponential would overflow too soon.
    near = half * (half + 2)
    far = 0.5 * (half + 1) * (half + 1)
    return with_sign_of(x, where(abs(x) > 40, far, 0.5 * (near + near / (near + 1))))


def tanh(x: Node) -> Node:
    size = at_most(60, abs(x * (2 * OCTAVES)))
    n, scale = _with_scale(size)
    even, odd = _even_and_odd(size - n)
    odd *= size - n
    value = ((scale - 1) * even + (scale + 1) * odd) / ((scale + 1) * even + (scale - 1) * odd)
    return with_sign_of(x, at_most(1, value))


def _log_or_special(x: Node, value: Node) -> Node:
    least = float(np.finfo(x.dtype).tiny)
    special = where(abs(x) < least, -math.inf, where(x > 0, x, math.nan))
    return where((x >= least) & (x < math.inf), value, special)


def log(x: Node) -> Node:
    """Splits x as 2ⁿ m with m near 1, and sums the series of 2 atanh((m - 1) / (m + 1))."""
    if x.dtype == np.float32:
        return _single_log(x)
    root_half, one = 0x3FE6A09E667F3BCD, 0x3FF0000000000000
    biased = (as_bits(x) + (one - root_half)) >> 52
    m = (as_bits(x) - (biased << 52) + one).view(x.dtype)
    n = (biased | 0x4330000000000000).view(x.dtype) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    tail = s * s * polynomial([2 / (2 * k + 3) for k in range(10)], s * s)
    return _log_or_special(x, n * _LN2_HIGH + ((m - 1) - s * (m - 1 - tail) + n * _LN2_LOW))


def _single_log(x: Node) -> Node:
    """It rounds as XLA's does on a CPU, so that both engines draw the same noise."""
    m = (as_bits(x) & 0x007FFFFF | 0x3F000000).view(x.dtype)
    is_low, n = m < math.sqrt(0.5), ((as_bits(x) >> 23) - 126).astype(x.dtype)
    r, n = (m - 1) + where(is_low, m, 0), where(is_low, n - 1, n)
    cube = r * r * r
    tail = _horner([*(_horner(part, r) for part in _SINGLE_LOG), n * -2.12194440e-4], cube)
    return _log_or_special(x, n.call("fma", 0.693359375, (r * r).call("fma", -0.5, r) + tail))


def log1p(x: Node) -> Node:
    whole = 1 + x
    value = log(whole) * where(x < math.inf, x / (whole - 1), 1)  # It undoes the sum's rounding.
    return where(whole.same(1), x, value)


def power(x: Node, y: Node) -> Node:
    size = where(y.same(0) | abs(x).same(1), 1, exp2(y * log(abs(x)) * OCTAVES))
    is_whole, half = y.same(y.call("rint")), y * 0.5
    signed = where(is_whole & half.differs(half.call("rint")), with_sign_of(x, size), size)
    return where(~is_whole & (x < 0) & (x > -math.inf), math.nan, signed)


def remainder(x: Node, y: Node) -> Node:
    """C's `fmod`. It is exact while the quotient is under 2⁵³."""
    size, period = abs(x), abs(y)
    turns = (size / period).call("floor")
    left = (-turns).call("exact_fma", period, size)
    left = where(left < 0, (1 - turns).call("exact_fma", period, size), left)
    return with_sign_of(x, where(size < period, size, left))


def _turned_sine(x: Node, quarter_turns: int) -> Node:
    """sin(x + quarter_turns π / 2). The sine and cosine of one angle share all but the end."""
    n = (x * (2 / math.pi)).call("rint")
    for part in _HALF_PI_PARTS:
        x = n.call("fma", -part, x)
    x = where(abs(x) > 1, 0, x)  # The argument was too large to have an angle.
    square = x * x
    sine = x + x * square * polynomial(_SINE, square)
    cosine = 1 + square * (square * polynomial(_COSINE, square) - 0.5)
    quadrant = _low_bits(n, quarter_turns)
    value = as_bits(where((quadrant & 1).same(0), sine, cosine))
    return (value ^ ((quadrant & 2) << 62)).view(x.dtype)


def sin(x: Node) -> Node:
    return with_sign_of(x, _turned_sine(abs(x), 0))


def cos(x: Node) -> Node:
    return _turned_sine(abs(x), 1)
