"""Real numbers of any size, as a mantissa times the exponential of a scale.

A scale is a constant to JAX, and cancels from every result. So derivatives of any order, in either
mode, pass through the mantissas alone, which are of moderate size. For ordinary numbers it is 0.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_Function = Callable[[Array], Array]
_VAST = 1e30  # A scale that stands for infinity, and can still be subtracted from itself.


class Wide(NamedTuple):
    mantissa: Array
    scale: Array | None = None
    """None stands for 0. It broadcasts to the mantissa's shape."""

    @classmethod
    def zero(cls, like: Array) -> "Wide":
        """One that stays 0 nearby, so that its root has the slope 0."""
        return cls(jnp.ones_like(like), jnp.full_like(like, -_VAST))

    def narrow(self) -> Array:
        return self.mantissa if self.scale is None else self.mantissa * lax.exp(self.scale)

    def full_scale(self) -> Array:
        if self.scale is None:
            return lax.full(self.mantissa.shape, 0, self.mantissa.dtype)
        return jnp.broadcast_to(self.scale, self.mantissa.shape)

    def on_scale(self, scale: Array) -> Array:
        """The mantissa that it has there."""
        return self.mantissa * lax.exp(-scale if self.scale is None else self.scale - scale)


def _reach(x: Array) -> float:
    """Beyond it, 1 is lost beside exp(x)."""
    return 4 - math.log(jnp.finfo(x.dtype).eps)


def _clamped(x: Array, low: float, high: float) -> Array:
    return lax.clamp(x.dtype.type(low), x, x.dtype.type(high))


def exponential(function: _Function, x: Array, tails: tuple[int, int]) -> Wide:
    """Of a function whose logarithm has these slopes far below and far above 0. 0 is any other."""
    fixed, (below, above), reach = lax.stop_gradient(x), tails, _reach(x)
    inner = _clamped(fixed, -reach if below else -_VAST, reach if above else _VAST)
    shift = _clamped(fixed, -_VAST, _VAST) - inner
    return Wide(function(x - shift), lax.abs(shift) if below < 0 else shift)


def added(a: Wide, b: Wide, combine: Callable[[Array, Array], Array]) -> Wide:
    if a.scale is b.scale:
        return Wide(combine(a.mantissa, b.mantissa), a.scale)
    zero = a.mantissa.dtype.type(0)
    scale = jnp.maximum(*(zero if each.scale is None else each.scale for each in (a, b)))
    return Wide(combine(a.on_scale(scale), b.on_scale(scale)), scale)


def summed(a: Wide, axes: Sequence[int]) -> Wide:
    scale = a.full_scale().max(axes, keepdims=True, initial=-_VAST)
    return Wide(a.on_scale(scale).sum(axes), scale.squeeze(axes))


def multiplied(a: Wide, b: Wide) -> Wide:
    return Wide(a.mantissa * b.mantissa, _plus(a.scale, b.scale))


def divided(a: Wide, b: Wide) -> Wide:
    # JAX's quotient rule squares the divisor, so that is brought to 1 first.
    least = 4 * float(jnp.finfo(b.mantissa.dtype).tiny)
    factor = 1 / _clamped(lax.abs(lax.stop_gradient(b.mantissa)), least, 1 / least)
    scale = _plus(a.scale, None if b.scale is None else -b.scale)
    return Wide(a.mantissa * factor / (b.mantissa * factor), scale)


def _plus(a: Array | None, b: Array | None) -> Array | None:
    return b if a is None else a if b is None else a + b


def _tamed(a: Wide, reach: Array | float) -> tuple[Array, Array]:
    """Its mantissa and scale, with the logarithm of the former within that reach."""
    size = lax.abs(lax.stop_gradient(a.mantissa))
    limit = -math.log(4 * jnp.finfo(size.dtype).tiny)
    logarithm = _clamped(lax.log(jnp.where(size == 0, 1, size)), -limit, limit)
    shift = logarithm - jnp.minimum(jnp.maximum(logarithm, -reach), reach)
    return a.mantissa * lax.exp(-shift), shift if a.scale is None else a.scale + shift


def raised(function: _Function, a: Wide, power: Array | float) -> Wide:
    """`function` raises to that power."""
    if isinstance(power, float):
        fixed, steepness = power, max(abs(power), 1)
    else:
        fixed = lax.stop_gradient(power)
        steepness = jnp.maximum(lax.abs(fixed), 1)
    mantissa, scale = _tamed(a, _reach(a.mantissa) / 4 / steepness)
    if a.scale is not None:  # A product with a lasting zero may have any sign.
        mantissa = jnp.where(scale < -_VAST / 2, 1, mantissa)
    result = function(mantissa)
    if not isinstance(power, float):
        result *= lax.exp((power - fixed) * scale)
    return Wide(result, fixed * scale)


def logarithm(a: Wide) -> Array:
    mantissa, scale = _tamed(a, _reach(a.mantissa) / 4)
    return lax.log(mantissa) + scale


def logarithm_of_one_plus(a: Wide) -> Array:
    scale = jnp.maximum(a.full_scale(), 0)
    part, is_large = a.on_scale(scale), scale > 0
    large = logarithm(Wide(jnp.where(is_large, part + lax.exp(-scale), 1), scale))
    return large + lax.log1p(jnp.where(is_large, 0, part))


def saturated(a: Wide) -> Array:
    """Narrow, but finite, for a function that is flat long before."""
    mantissa, scale = _tamed(a, 0.0)
    most = math.log(jnp.finfo(scale.dtype).max) / 8
    return jnp.where(scale > most, lax.stop_gradient(mantissa), mantissa) * lax.exp(
        jnp.minimum(scale, most)
    )


def moved(function: Callable[..., Array], operands: Sequence[Wide]) -> Wide:
    """Of a function that only chooses, copies or rearranges entries."""
    mantissa = function(*(each.mantissa for each in operands))
    if all(each.scale is None for each in operands):
        return Wide(mantissa)
    return Wide(mantissa, function(*(each.full_scale() for each in operands)))
