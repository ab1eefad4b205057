"""A module as code in this process."""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .compiler import compiled
from .modules import Module
from .storage import ALIGNMENT
from .targets import host, llvm

# ctypes frees the GIL for the length of a call.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)


@functools.cache
def has_symbol(name: str) -> bool:
    """LLVM would end the process over a function that it cannot find."""
    _engine()  # Making one loads the process's own symbols.
    return bool(llvm().address_of_symbol(name))


def _engine() -> Any:
    binding = llvm()
    empty = binding.parse_assembly("", binding.create_context())
    return binding.create_mcjit_compiler(empty, host().machine(0))


class Native:
    def __init__(self, module: Module, level: int) -> None:
        self._scratch_bytes, self._engine = module.scratch_bytes, _engine()
        code = compiled(module, host(), level)
        self._engine.add_object_file(llvm().ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._entry = _ENTRY(self._engine.get_function_address("run"))

    def run(self, words: Sequence[int], members: np.ndarray, fuel: int) -> int:
        """Returns the fuel that is left."""
        table, members = np.array(words, np.uint64), np.ascontiguousarray(members, np.int64)
        scratch = np.empty(self._scratch_bytes + ALIGNMENT, np.uint8)
        aligned = scratch.ctypes.data + -scratch.ctypes.data % ALIGNMENT
        return self._entry(table.ctypes.data, aligned, members.ctypes.data, len(members), fuel)
