"""A module as code in this process."""

import ctypes
import functools
import itertools
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from .compiler import compiled
from .modules import Module
from .storage import ALIGNMENT
from .targets import host, llvm

# ctypes frees the GIL for the length of a call.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)


_serial_numbers = itertools.count()
_linking = threading.Lock()


def has_symbol(name: str) -> bool:
    return hasattr(ctypes.CDLL("ucrtbase" if host().is_windows else None), name)


@functools.cache
def _linker() -> Any:
    # The older linker may put code and its constants too far apart for their short addresses.
    return llvm().create_lljit_compiler(use_jit_link=not host().is_windows)


class Native:
    def __init__(self, module: Module, level: int) -> None:
        self._scratch_bytes = module.scratch_bytes
        library = llvm().JITLibraryBuilder().add_object_img(compiled(module, host(), level))
        library = library.add_current_process().export_symbol("run")
        with _linking:
            self._library = library.link(_linker(), f"kernel {next(_serial_numbers)}")
        self._entry = _ENTRY(self._library["run"])

    def run(self, words: Sequence[int], members: np.ndarray, fuel: int) -> int:
        """Returns the fuel that is left."""
        table, members = np.array(words, np.uint64), np.ascontiguousarray(members, np.int64)
        scratch = np.empty(self._scratch_bytes + ALIGNMENT, np.uint8)
        aligned = scratch.ctypes.data + -scratch.ctypes.data % ALIGNMENT
        return self._entry(table.ctypes.data, aligned, members.ctypes.data, len(members), fuel)
