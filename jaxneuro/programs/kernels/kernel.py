"""One member's traced program as a kernel that runs many members."""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import ClosedJaxpr

from .arguments import Arguments, after, stored_in
from .arrays.pieces import Array, Arrays
from .code.analysis import Analysis
from .code.modules import Module, module
from .code.native import Native, has_symbol
from .code.targets import Target, host
from .ports import Port
from .scalars.graph import INDEX, Graph, Unsupported
from .translation import Translator, checked_type

_LOOP_OPERATIONS = 2100
_CACHE_BYTES = 2**16


class Layout(NamedTuple):
    """How a program's arguments lie in memory."""

    is_own: tuple[bool, ...]
    """For each input, whether it has a first axis of members. Every result has."""
    ports: tuple[Port, ...] = ()
    unrolled: int = 32
    """An array up to this size stays in registers."""


class Kernel:
    """The program is `(fuel, *inputs) -> (fuel, leaves, *results)`.

    A call visits the members side by side, until each has said that it `leaves` or the fuel has run
    out. On a GPU each is visited once, with all of the fuel. All inputs are read before any result
    is written, so an array may be both.
    """

    def __init__(self, program: ClosedJaxpr, layout: Layout, *, for_gpu: bool = False) -> None:
        self.layout, jaxpr = layout, program.jaxpr
        self._types = [checked_type(each) for each in (*jaxpr.invars[1:], *jaxpr.outvars[2:])]
        if any(each.dtype.kind == "c" for each in (*self._types, *layout.ports)):
            raise Unsupported("the kernel has no complex parameters or records")
        graph = Graph(has_libm=not for_gpu)
        self._arguments = arguments = Arguments(graph, len(self._types), len(layout.ports))
        arrays = Arrays(graph, arguments.table, layout.unrolled)
        self._is_own = (*layout.is_own, *[True] * (len(jaxpr.outvars) - 2))
        memories = [
            arguments.memory(number, each.dtype, each.size, each.size * is_own)
            for number, (each, is_own) in enumerate(zip(self._types, self._is_own, strict=True))
        ]
        count = len(layout.is_own)
        inputs = [
            arrays.from_row(arrays.loaded(memory, (each.size,)), each.shape)
            for memory, each in zip(memories[:count], self._types, strict=False)
        ]
        first_fuel = graph.make("fuel", (), INDEX).astype(checked_type(jaxpr.invars[0]).dtype)
        with np.errstate(all="ignore"):
            fuel, leaves, *results = Translator(arrays, arguments).call(
                program, [Array.of(first_fuel), *inputs]
            )
        results = [*map(arrays.as_row, results)]
        results = [
            arrays.loaded(arrays.whole(x), x.shape) if x.size > len(x.pieces) else x
            for x in results
        ]
        computed = [p.node.args[0] if p.extent else p.node for x in results for p in x.pieces]
        ready = after(fuel.only.astype(INDEX), [leaves.only, *computed])
        written = [
            store
            for memory, result in zip(memories[count:], results, strict=True)
            for store in stored_in(memory, arrays.writes(result.pieces), ready)
        ]
        self._analysis = Analysis([leaves.only, after(ready, written)])
        for name in {node.detail for node in self._analysis.nodes if node.op == "libm"}:
            if not has_symbol(name):
                raise Unsupported(f"this system's C library has no {name}")
        looped = [node for node in self._analysis.busiest if node.dtype.kind == "f"]
        singles = sum(node.dtype.itemsize == 4 for node in looped)
        self._float_bytes = 4 if 3 * singles > 2 * len(looped) else 8
        self._weight = len(self._analysis.busiest)
        memories = {
            node.detail: node for node in self._analysis.nodes if node.op == "filled" and node.depth
        }
        self._stored_bytes = sum(each.size * node.dtype.itemsize for each, node in memories.items())
        self._natives: dict[int, Native] = {}
        self._compiling = threading.Lock()

    @property
    def constants(self) -> list[np.ndarray]:
        return self._arguments.constants

    @property
    def has_loops(self) -> bool:
        """Whether some arrays are too large to be unrolled."""
        return self._analysis.has_loops

    def lanes(self, members: int, target: Target | None = None) -> int:
        """How many of them to run side by side."""
        target = target or host()
        vector = target.vector_bytes // self._float_bytes
        if self.has_loops:  # One member's cells can fill the lanes as well, and need less cache.
            fits = self._stored_bytes * vector <= _CACHE_BYTES
            return vector if fits and members >= vector else 1
        # Several vectors hide each other's waiting, until the loop outgrows the decoded cache.
        most = _LOOP_OPERATIONS // max(self._weight, 1)
        vectors = 16 if most >= 32 else 4 if most >= 4 else 2 if most >= 2 else 1
        return min(vector * vectors, 1 << (members - 1).bit_length())

    def module(self, target: Target, lanes: int) -> Module:
        words = self._arguments.count
        return module(self._analysis, target, lanes, words, 8 * self._float_bytes)

    def is_compiled(self, lanes: int) -> bool:
        return lanes in self._natives

    def native(self, lanes: int) -> Native:
        with self._compiling:
            if lanes not in self._natives:
                level = 2 if self._weight else 0  # Without a loop, it runs once a member.
                self._natives[lanes] = Native(self.module(host(), lanes), level)
            return self._natives[lanes]

    def words(self, arrays: Sequence[Any], addresses: Sequence[int], members: int) -> list[int]:
        """The arguments, for the inputs, results, ports and constants at those addresses.

        The arrays are checked, since the kernel trusts their sizes.
        """
        count, ports = len(self._types), self.layout.ports
        for array, wanted, is_own in zip(arrays, self._types, self._is_own, strict=False):
            rows = array.shape[:1] if is_own else ()
            fits = array.shape == (*rows, *wanted.shape) and array.dtype == wanted.dtype
            if not fits or any(count < members for count in rows):
                raise TypeError(f"a kernel got {array.dtype}{array.shape} for {wanted}")
        lengths = []
        for port, array in zip(ports, arrays[count : count + len(ports)], strict=True):
            has_rows = len(array.shape) > 0 and array.shape[0] >= (members if port.is_own else 1)
            if array.dtype != port.dtype or not has_rows:
                raise TypeError(f"a kernel got {array.dtype}{array.shape} for {port}")
            lengths.append(math.prod(array.shape[port.is_own :]))
        return [*addresses[: count + len(ports)], *lengths, *addresses[count + len(ports) :]]

    def run(self, arrays: Sequence[np.ndarray], members: np.ndarray, fuel: int, lanes: int) -> int:
        """On this processor, in place. It takes inputs, results and ports; it returns the fuel."""
        arrays = [*arrays, *self.constants]
        if not all(array.flags.c_contiguous and array.flags.aligned for array in arrays):
            raise TypeError("a kernel's arrays must be contiguous")
        words = self.words(arrays, [x.ctypes.data for x in arrays], int(members.max()) + 1)
        return self.native(lanes).run(words, members, fuel)
