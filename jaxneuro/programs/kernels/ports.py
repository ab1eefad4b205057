"""What only a kernel's program can do: use arrays of any length, and look across its lanes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jaxtyping import Array, ArrayLike, Int

Fuel = Int[Array, ""]
"""The turns that a kernel may take before it returns. Writes pass it on, and so keep order."""

ANY_LANE, FIRST_LANE = Primitive("any_lane"), Primitive("first_lane")
READ, WRITE = Primitive("read_port"), Primitive("write_port")
ANY_LANE.def_abstract_eval(lambda flag: flag)
FIRST_LANE.def_abstract_eval(lambda value: value)
READ.def_abstract_eval(lambda index, *, port: ShapedArray(index.shape, port.dtype))
WRITE.def_abstract_eval(lambda fuel, *_, port: fuel)


class Port(NamedTuple):
    """A flat array whose length is no part of the program. No index can reach outside it."""

    number: int
    dtype: np.dtype
    is_own: bool
    """Each member writes to a row of its own. Otherwise all read from one array."""

    def read(self, index: Array) -> Array:
        return READ.bind(index, port=self)

    def write(self, fuel: Fuel, index: ArrayLike, values: Array, wanted: ArrayLike) -> Fuel:
        operands = jnp.broadcast_arrays(index, values.astype(self.dtype), wanted)
        return WRITE.bind(fuel, *operands, port=self)


def in_any_lane(flags: ArrayLike) -> Array:
    """Whether any is set, for this member or for another that runs beside it."""
    return ANY_LANE.bind(jnp.any(flags) if np.ndim(flags) else flags)


def in_every_lane(value: jax.Array) -> Array:
    """A number that is known to be the same for the members side by side, so is kept once."""
    return FIRST_LANE.bind(value)
