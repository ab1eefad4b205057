"""A function of one member's pytrees, traced once, from which kernels are made."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.core
import numpy as np
from jaxtyping import Array, ArrayLike

from ..program_hash import ProgramHash
from ..tracing import has_tracer
from .kernel import Kernel, Layout
from .ports import Fuel, Port
from .scalars.graph import Unsupported


def as_host_array(leaf: ArrayLike) -> np.ndarray:
    """With the type that JAX would give it, and laid out as a kernel reads it."""
    array = np.asarray(leaf)
    return np.require(array, jax.dtypes.canonicalize_dtype(array.dtype), ["C", "A"])


class MemberProgram:
    def __init__(
        self,
        function: Callable[..., tuple[Fuel, ArrayLike, Any]],
        inputs: Sequence[object],
        *,
        ports: Sequence[Port] = (),
        unrolled: int = 32,
    ) -> None:
        """`function(fuel, *inputs)` gives the fuel left, whether the member leaves, and results.

        The leaves of `inputs` are shapes, without an axis of members.
        """
        fuel = jax.ShapeDtypeStruct((), np.int32)
        self._program, returned = jax.make_jaxpr(function, return_shape=True)(fuel, *inputs)
        self.results = returned[2]
        """Their shapes for one member."""
        self.ports, self._unrolled = tuple(ports), unrolled
        self._kernels: dict[tuple[tuple[bool, ...], bool], Kernel | Unsupported] = {}
        self._building = threading.Lock()

    @classmethod
    def of(cls, function: Callable[..., object], inputs: Sequence[object]) -> "MemberProgram":
        """For a plain function, which visits each member once."""
        return cls(lambda fuel, *given: (fuel, True, function(*given)), inputs)

    def require_own_values(self) -> None:
        """A traced value that it closes over would be gone by the time that it runs."""
        if has_tracer(self._program.consts):
            raise Unsupported("the run reads a traced value that is no parameter")

    @functools.cached_property
    def digest(self) -> str:
        return ProgramHash(self._program).digest

    def kernel(self, is_own: Sequence[bool], *, for_gpu: bool = False) -> Kernel:
        """`is_own` says which inputs have an axis of members. It may raise `Unsupported`."""
        self.require_own_values()
        with self._building:
            if (key := (tuple(is_own), for_gpu)) not in self._kernels:
                layout = Layout(key[0], self.ports, self._unrolled)
                try:
                    self._kernels[key] = Kernel(self._program, layout, for_gpu=for_gpu)
                except Unsupported as reason:
                    self._kernels[key] = Unsupported(*reason.args)  # It keeps no frames alive.
        if isinstance(found := self._kernels[key], Unsupported):
            raise Unsupported(*found.args)
        return found

    def blank(self, count: int) -> list[np.ndarray]:
        """Room for the results of so many members."""
        return [np.zeros((count, *x.shape), x.dtype) for x in jax.tree.leaves(self.results)]

    def mapped(self, inputs: Sequence[Any], is_own: Sequence[bool], count: int) -> Any:
        """A plain function's results for each member, by XLA."""

        def member(*leaves: Array) -> list[Array]:
            return jax.core.eval_jaxpr(
                self._program.jaxpr, self._program.consts, np.int32(0), *leaves
            )[2:]

        axes = tuple(0 if flag else None for flag in is_own)
        results = jax.vmap(member, axes, axis_size=count)(*inputs)
        return jax.tree.unflatten(jax.tree.structure(self.results), results)

    @functools.cached_property
    def _by_xla(self) -> Callable[..., Any]:
        return jax.jit(self.mapped, static_argnums=(1, 2))

    def on_host(self, inputs: Sequence[np.ndarray], is_own: Sequence[bool], count: int) -> Any:
        """The same as NumPy's arrays, by a kernel if it can be, since that compiles sooner."""
        try:
            kernel = self.kernel(is_own)
        except Unsupported:
            found = self._by_xla(inputs, tuple(is_own), count)
            return jax.tree.map(lambda x: np.array(x, order="C"), found)
        results = self.blank(count)
        kernel.run([*inputs, *results], np.arange(count), 1, 1)
        return jax.tree.unflatten(jax.tree.structure(self.results), results)
