"""Running a kernel from inside a traced program, on JAX's own buffers."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.custom_batching import custom_vmap
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Array, Bool, Int

from .code import cuda
from .interrupts import listen
from .members import MemberProgram
from .threads import Threads, run_to_end

Flat = Callable[..., Sequence[Array]]
"""A function from arrays to arrays."""
_GPU_PLATFORMS = ("gpu", "cuda")


def is_gpu(platform: str) -> bool:
    """JAX says "gpu" of a device, and "cuda" as it compiles for one of NVIDIA's."""
    return platform in _GPU_PLATFORMS


class Arrays(NamedTuple):
    """What a kernel runs on."""

    inputs: Sequence[Any]
    results: Sequence[Any]
    """The first ones are also the program's last inputs."""
    ports: Sequence[Any]

    def listed(self, input_count: int) -> list[Any]:
        carried = self.results[: input_count - len(self.inputs)]
        return [*self.inputs, *carried, *self.results, *self.ports]


def launch(
    program: MemberProgram,
    is_own: tuple[bool, ...],
    arrays: Arrays,
    waiting: Bool[Array, " members"],
    fuel: Int[Array, ""],
    *,
    on: Threads | None,
) -> Arrays:
    """Visit the members that are flagged as `waiting`. On a GPU, where `on` is None, each gets
    one visit with that fuel. Threads run each to its end.
    """
    kernel, ports = program.kernel(is_own, for_gpu=on is None), program.ports
    if on is not None:
        listen()
    written = [x for x, port in zip(arrays.ports, ports, strict=True) if port.is_own]
    read = [x for x, port in zip(arrays.ports, ports, strict=True) if not port.is_own]

    def merged(written: Sequence[Any], read: Sequence[Any]) -> list[Any]:
        sources = iter(read), iter(written)
        return [next(sources[port.is_own]) for port in ports]

    @custom_vmap
    def run(changed: Any, inputs: Any, waiting: Array, read: Any, fuel: Array) -> Any:
        constants = kernel.constants if on is None else []
        leaves, structure = jax.tree.flatten((changed, inputs, read, constants, waiting, fuel))

        def callback(context: Any, out: Any, *given: Any) -> None:
            _, inputs, read, constants, waiting, fuel = jax.tree.unflatten(structure, given)
            listed = Arrays(inputs, out[0], merged(out[1], read)).listed(len(is_own))
            if on is None:
                cuda.launch(kernel, cuda.stream_of(context), [*listed, *constants], waiting, fuel)
            else:
                members = np.flatnonzero(np.asarray(waiting))
                run_to_end(
                    kernel,
                    [*map(np.asarray, listed)],
                    members,
                    np.asarray(out[0][on.finished]),
                    on.number,
                )

        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), changed)
        aliases = {place: place for place in range(len(jax.tree.leaves(changed)))}
        return buffer_callback(callback, shapes, input_output_aliases=aliases)(*leaves)

    @run.def_vmap
    def as_more_members(size: int, batched: Any, *args: Any) -> tuple[Any, Any]:
        count = args[2].shape[-1]

        def folded(x: Array, is_batched: bool, is_own: bool = True) -> Array:
            if not (is_batched or is_own):
                return x
            x = x if is_batched else x[None]
            x = x if is_own else x[:, None]
            return jnp.broadcast_to(x, (size, count, *x.shape[2:])).reshape(
                size * count, *x.shape[2:]
            )

        (results, written), waiting = (
            jax.tree.map(folded, args[0], batched[0]),
            folded(args[2], batched[2]),
        )
        inputs = list(map(folded, args[1], batched[1], is_own))
        owned = (*map(bool.__or__, is_own, batched[1]), *is_own[len(inputs) :])
        read = [x[0] if flag else x for x, flag in zip(args[3], batched[3], strict=True)]
        given = Arrays(inputs, results, merged(written, read))
        done = launch(program, owned, given, waiting, args[4].max(), on=on)
        changed = (
            done.results,
            [x for x, port in zip(done.ports, ports, strict=True) if port.is_own],
        )
        changed = jax.tree.map(lambda x: x.reshape(size, count, *x.shape[1:]), changed)
        return changed, jax.tree.map(lambda _: True, changed)

    results, written = run(
        (list(arrays.results), written), list(arrays.inputs), waiting, read, fuel
    )
    return Arrays(arrays.inputs, results, merged(written, read))


def is_sharded(tree: object) -> bool:
    """Whether an array is spread over a mesh of devices, which a kernel knows nothing of."""
    return any(not jax.typeof(leaf).sharding.mesh.empty for leaf in jax.tree.leaves(tree))


_BY_PLATFORM = Primitive("by_platform")
_BY_PLATFORM.multiple_results = True
_BY_PLATFORM.def_abstract_eval(lambda *_, types, **__: types)
_BY_PLATFORM.def_impl(lambda *args, choose, **_: choose(None)(*args))


def _lowered(context: mlir.LoweringRuleContext, *args: Any, choose: Any, **_: object) -> Any:
    module = context.module_context
    is_alone = len(module.platforms) == 1 and getattr(module.axis_context, "num_devices", 1) == 1
    stays_here = is_alone and not module.lowering_parameters.for_export
    return mlir.lower_fun(choose(module.platforms[0] if stays_here else None))(context, *args)


mlir.register_lowering(_BY_PLATFORM, _lowered)


def by_platform(
    choose: Callable[[str | None], Flat], args: Sequence[Array], shapes: Sequence[Any], digest: str
) -> list[Array]:
    """`choose(platform)(*args)`, chosen and traced only when the platform is known.

    It is None for a program that is exported, or spread over devices. `digest` stands for what is
    computed, since the traced program does not show it.
    """

    @custom_vmap
    def call(*args: Array) -> list[Array]:
        types = tuple(ShapedArray(each.shape, each.dtype) for each in shapes)
        return _BY_PLATFORM.bind(*args, choose=choose, types=types, digest=digest)

    @call.def_vmap
    def mapped(size: int, batched: list[bool], *args: Array) -> tuple[list[Array], list[bool]]:
        axes = tuple(0 if flag else None for flag in batched)
        longer = [jax.ShapeDtypeStruct((size, *each.shape), each.dtype) for each in shapes]
        results = by_platform(lambda where: jax.vmap(choose(where), axes), args, longer, digest)
        return results, [True] * len(results)

    return call(*args)
