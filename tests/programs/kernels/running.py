"""A function of one member by the kernel, and by plain JAX. The members are on the last axis."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxneuro.programs import MemberProgram, as_host_array, as_smooth

# By name: the size up to which arrays are unrolled, the lanes, and whether it is a GPU's program.
LAYOUTS = {"unrolled": (160, 8, False), "loops": (0, 4, False), "alone": (0, 1, False)}
LAYOUTS["gpu"] = (8, 1, True)


def member_program(function, p, y, unrolled=160):
    """It calls `function(p, y)` as a run calls a drift: inside two loops that leave p alone."""
    smooth = jax.jit(as_smooth(lambda p, y: function(p, y)))

    def visit(fuel, p, y):
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(smooth, p, y))
        (_, results), _ = jax.lax.scan(
            lambda carry, _: ((jnp.copy(carry[0]), smooth(p, carry[0])), None), (y, blank), length=1
        )
        return fuel, True, results

    shapes = [jax.ShapeDtypeStruct(x.shape[:-1], x.dtype) for x in (p, y)]
    return MemberProgram(visit, shapes, unrolled=unrolled)


def by_kernel(function, p, y, layout="unrolled"):
    """A p without an axis is shared by the members."""
    (unrolled, lanes, for_gpu), count = LAYOUTS[layout], y.shape[-1]
    p, y = as_host_array(p), as_host_array(y)
    program = member_program(function, p if p.ndim else p[None], y, unrolled)
    inputs = [as_host_array(np.moveaxis(x, -1, 0) if x.ndim else x) for x in (p, y)]
    results = program.blank(count)
    kernel = program.kernel((p.ndim > 0, True), for_gpu=for_gpu)
    kernel.run([*inputs, *results], np.arange(count), 1, lanes)
    results = [np.moveaxis(x, 0, -1) for x in results]
    return jax.tree.unflatten(jax.tree.structure(program.results), results)


def by_jax(function, p, y):
    mapped = jax.vmap(function, (-1 if jnp.ndim(p) else None, -1), -1)
    return jax.device_get(jax.jit(mapped)(p, y))


def both(function, p, y, layout="unrolled"):
    return by_kernel(function, p, y, layout), by_jax(function, p, y)
