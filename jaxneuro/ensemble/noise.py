"""Counter-based noise: a normal draw is a pure function of seed, grid point, trial and step.

The hash is Threefry-2x32 with 20 rounds (Salmon et al. 2011), as in `jax.random`. It is written
out here because JAX's CPU version is a loop that does not fuse, and so that a stored run's noise
does not change with JAX's version.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt32

from ..core.arguments import Seed
from ..programs import polynomial

BRIDGES, JUMPS = 2 << 30, 3 << 30
"""Further streams, whose counters lie beyond those of the noise."""
EVERY_TRIAL = 2**32 - 1
"""The trial whose noise all trials of a point share."""
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


Bits = tuple[UInt32[Array, "pairs *members"], UInt32[Array, "pairs *members"]]


def threefry(key: Any, counter: Any) -> tuple[Array, Array]:
    """Hash a pair of uint32 counters under a pair of keys. NumPy arrays stay NumPy."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = counter[0] + schedule[0], counter[1] + schedule[1]
    for block in range(5):
        for rotation in _ROTATIONS[block % 2]:
            x = x + y
            y = ((y << np.uint32(rotation)) | (y >> np.uint32(32 - rotation))) ^ x
        x = x + schedule[(block + 1) % 3]
        y = y + schedule[(block + 2) % 3] + np.uint32(block + 1)
    return x, y


def member_keys(seed: Seed, points: np.ndarray, trials: np.ndarray) -> UInt32[Array, "members 2"]:
    """Each member's key. `seed` is a whole number below 2⁶⁴, or a traced one."""
    xp: Any = jnp if isinstance(seed, jax.Array) else np
    whole = xp.atleast_1d(xp.asarray(seed, xp.uint64 if xp is np else None))
    key = whole.astype(np.uint32), (whole >> 16 >> 16).astype(np.uint32)
    return xp.stack(threefry(key, (points.astype(np.uint32), trials.astype(np.uint32))), axis=-1)


def draw_bits(keys: UInt32[Array, "2 *members"], step: Array, count: int, stream: int = 0) -> Bits:
    """The random bits behind `count` normal draws of one step, 64 for each two."""
    pairs = jnp.arange(-(-count // 2), dtype=jnp.uint32).reshape(-1, *[1] * (keys.ndim - 1))
    return threefry(keys, (jnp.asarray(step).astype(jnp.uint32), pairs + np.uint32(stream)))


def uniforms(bits: Bits, count: int, dtype: np.dtype) -> Float[Array, "count *members"]:
    """Strictly between 0 and 1."""
    kept = min(31, np.finfo(dtype).nmant)
    whole = (jnp.concatenate(bits)[:count] >> np.uint32(32 - kept)).astype(jnp.int32)
    return (whole.astype(dtype) + 0.5) * 2.0**-kept


def normals(bits: Bits, count: int) -> Float[Array, "count *members"]:
    """Standard normal draws in float32 by the Box-Muller method. They reach 6.6 deviations."""
    low, high = (lax.bitcast_convert_type(word, jnp.int32) for word in bits)
    uniform = (lax.shift_right_logical(low, np.int32(1)).astype(jnp.float32) + 0.5) * 2.0**-31
    radius = jnp.sqrt(jnp.abs(2 * jnp.log(uniform)))
    # A half turn of angles, and the spare low bit for the other half.
    angle = high.astype(jnp.float32) * (math.pi * 2.0**-32)
    # This changes no value. It keeps XLA from taking the scale out of the powers below, which would
    # overflow; it does that to arrays of one element.
    angle = jnp.where(angle > -2, angle, -2)
    radius = jnp.where(low & 1, radius, -radius)
    square = angle * angle
    cos = polynomial([(-1) ** k / math.factorial(2 * k) for k in range(7)], square)
    sin = angle * polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)], square)
    return jnp.concatenate([radius * cos, radius * sin])[:count]
