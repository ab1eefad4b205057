"""A module as PTX, and its launch through NVIDIA's `cuda-bindings`."""

import threading
import weakref
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..scalars.graph import Unsupported
from .compiler import compiled
from .modules import Module
from .targets import Target, gpu

OLDEST_CAPABILITY = 75
"""The driver compiles the PTX for the GPU at hand, so one version serves all."""
_THREADS_PER_BLOCK = 64
# A launch reserves each thread's stack for every thread that the GPU can hold.
_MAX_STACK_BYTES = 2**15
_MAX_WORDS = 500


class Launchable(Protocol):
    def module(self, target: Target, lanes: int) -> Module: ...
    def words(self, arrays: Sequence[Any], addresses: Sequence[int], members: int) -> list[int]: ...


_functions: weakref.WeakKeyDictionary[Launchable, dict[int, object]] = weakref.WeakKeyDictionary()
_loading = threading.Lock()


def ptx(kernel: Launchable, capability: int = OLDEST_CAPABILITY) -> bytes:
    module = kernel.module(target := gpu(capability), 1)
    if module.scratch_bytes > _MAX_STACK_BYTES or module.words > _MAX_WORDS:
        raise Unsupported("a member is too large for one thread of a GPU")
    return compiled(module, target, as_text=True)


def driver() -> Any:
    try:
        from cuda.bindings import driver  # pyright: ignore[reportMissingImports]
    except ImportError:
        raise Unsupported("cuda-bindings is missing: pip install 'jaxneuro[cuda]'") from None
    return driver


def _call(name: str, *arguments: object) -> Any:
    status, *results = getattr(driver(), name)(*arguments)
    if int(status):
        raise RuntimeError(f"{name} failed with {status!r}")
    return results[0] if results else None


def stream_of(context: Any) -> int:
    return context.stream


def address(buffer: Any) -> int:
    return buffer.__cuda_array_interface__["data"][0]


def _function(kernel: Launchable, context: int) -> object:
    with _loading:
        loaded = _functions.setdefault(kernel, {})
        if context not in loaded:
            module = _call("cuModuleLoadData", ptx(kernel) + b"\0")
            loaded[context] = _call("cuModuleGetFunction", module, b"run")
        return loaded[context]


def launch(
    kernel: Launchable, stream: int, buffers: Sequence[Any], waiting: Any, fuel: Any
) -> None:
    """Put a visit to each waiting member on XLA's stream, and return at once."""
    count = waiting.shape[0]
    words = kernel.words(buffers, [*map(address, buffers)], count)
    # The driver takes the address of each parameter's value.
    values = np.array([*words, address(waiting), count, address(fuel)], np.uint64)
    places = values.ctypes.data + 8 * np.array([0, *range(len(words), len(values))], np.uint64)
    blocks = -(-count // _THREADS_PER_BLOCK)
    _call("cuCtxPushCurrent", context := _call("cuStreamGetCtx", stream))
    try:
        function = _function(kernel, int(context))
        shape = blocks, 1, 1, _THREADS_PER_BLOCK, 1, 1
        _call("cuLaunchKernel", function, *shape, 0, stream, places.ctypes.data, 0)
    finally:
        _call("cuCtxPopCurrent")
