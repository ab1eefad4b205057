"""A function of arrays that the kernel runs in XLA's place, also from inside a traced program."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import Array

from ..tracing import is_traced
from .code.targets import host
from .launching import Flat, by_platform
from .members import MemberProgram, as_host_array

_Types = tuple[tuple[tuple[int, ...], np.dtype], ...]


def routine(
    for_kernel: Flat, for_xla: Flat, unrolled: Callable[..., int]
) -> Callable[..., Sequence[Array]]:
    """One function in two forms. XLA's serves for derivatives, and wherever no CPU runs it.

    Members of a batch run side by side. One kernel serves every program that calls it.
    `unrolled(*shapes)` is the size up to which arrays are to stay in registers.
    """

    @functools.cache
    def program(types: _Types) -> MemberProgram:
        return MemberProgram(
            lambda fuel, *given: (fuel, True, for_kernel(*given)),
            [jax.ShapeDtypeStruct(*each) for each in types],
            unrolled=unrolled(*(shape for shape, _ in types)),
        )

    def run(types: _Types, inputs: Sequence[np.ndarray], results: Sequence[np.ndarray]) -> None:
        count = inputs[0].size // math.prod(types[0][0])
        shapes = [shape for shape, _ in types] + [each.shape for each in program(types).results]
        arrays = zip([*inputs, *results], shapes, strict=True)
        rows = [array.reshape(count, *shape) for array, shape in arrays]
        kernel = program(types).kernel([True] * len(types))
        kernel.run(rows, np.arange(count), np.iinfo(np.int32).max, host().vector_bytes // 8)

    @jax.custom_jvp
    def staged(*args: Array) -> list[Array]:
        types = tuple((x.shape, x.dtype) for x in args)
        shapes = list(program(types).results)

        def callback(_: object, results: Sequence[Any], *inputs: Any) -> None:
            run(types, [*map(np.asarray, inputs)], [*map(np.asarray, results)])

        on_cpu = buffer_callback(callback, shapes, vmap_method="broadcast_all")
        return by_platform(
            lambda where: on_cpu if where == "cpu" else for_xla, args, shapes, for_kernel.__name__
        )

    staged.defjvp(lambda primals, tangents: jax.jvp(lambda *x: [*for_xla(*x)], primals, tangents))

    compiled = jax.jit(staged)

    def call(*args: Array) -> Sequence[Array]:
        if is_traced(args) or jax.default_backend() != "cpu":
            return compiled(*args)
        inputs = [*map(as_host_array, args)]
        types = tuple((x.shape, x.dtype) for x in inputs)
        run(types, inputs, results := program(types).blank(1))
        return jax.device_put([each[0] for each in results])

    return call
