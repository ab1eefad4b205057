"""A stand-in for NVIDIA's driver, which runs a kernel's GPU module on this processor.

All else is the GPU's path: the one-lane program, its entry, the packing of its parameters, and
JAX's buffers. It says nothing about the driver itself, or about LLVM's PTX.
"""

import contextlib
import ctypes
import re
from collections.abc import Generator
from typing import Any
from unittest import mock

import numpy as np

from jaxneuro.programs.kernels import launching
from jaxneuro.programs.kernels.code import cuda
from jaxneuro.programs.kernels.code.native import Native
from jaxneuro.programs.kernels.code.targets import gpu

# It has the arguments of a processor's entry: the parameters' places, two unused, and the grid.
_LAUNCH = """
define i64 @run(ptr %places, ptr %scratch, ptr %members, i64 %width, i64 %threads) {{
start:
  {places}
  %given = load [{words} x i64], ptr %at0
  %waiting = load ptr, ptr %at1
  %count = load i64, ptr %at2
  %fuel = load ptr, ptr %at3
  %size = trunc i64 %width to i32
  %all = trunc i64 %threads to i32
  br label %each
each:
  %thread = phi i32 [0, %start], [%next, %each]
  %ctaid = udiv i32 %thread, %size
  %tid = urem i32 %thread, %size
  call void @thread(i32 %ctaid, i32 %size, i32 %tid,
                    [{words} x i64] %given, ptr %waiting, i64 %count, ptr %fuel)
  %next = add i32 %thread, 1
  %more = icmp ult i32 %next, %all
  br i1 %more, label %each, label %end
end:
  ret i64 0
}}
"""


class Driver:
    def __init__(self) -> None:
        self.launches = 0
        self.modules: dict[bytes, Any] = {}

    def ptx(self, kernel: Any) -> bytes:
        self.modules[(text := _real_ptx(kernel)) + b"\0"] = kernel.module(gpu(75), 1)
        return text

    def cuModuleLoadData(self, image: bytes) -> tuple[int, Native]:
        module = self.modules[image]
        text = re.sub(r"declare i32 @llvm\.nvvm.*", "", module.text)
        text = re.sub(
            r"call i32 @llvm\.nvvm\.read\.ptx\.sreg\.(\w+)\.x\(\)", r"add i32 %\1, 0", text
        )
        text = text.replace(
            "ptx_kernel void @run(", "void @thread(i32 %ctaid, i32 %ntid, i32 %tid, "
        )
        places = "\n".join(
            f"%place{n} = getelementptr ptr, ptr %places, i64 {n}\n%at{n} = load ptr, ptr %place{n}"
            for n in range(4)
        )
        text += _LAUNCH.format(words=module.words, places=places)
        return 0, Native(module._replace(text=text, vectorises=False), 1)

    def cuModuleGetFunction(self, module: Native, name: bytes) -> tuple[int, Native]:
        return name != b"run", module

    def cuLaunchKernel(self, function: Native, *rest: int) -> tuple[int]:
        blocks, _, _, width, _, _, _, _, parameters, _ = rest
        self.launches += 1
        function.run(
            (ctypes.c_uint64 * 4).from_address(parameters)[:], np.zeros(width), blocks * width
        )
        return (0,)

    def cuStreamGetCtx(self, _stream: int) -> tuple[int, int]:
        return 0, 1

    def cuCtxPushCurrent(self, _context: int) -> tuple[int]:
        return (0,)

    def cuCtxPopCurrent(self) -> tuple[int, int]:
        return 0, 1


_real_ptx = cuda.ptx


@contextlib.contextmanager
def imitated_gpu(driver: Driver | None = None) -> Generator[Driver]:
    """Inside, `simulate` takes this processor for a GPU."""
    driver = driver or Driver()
    patches = {
        cuda: {
            "driver": lambda: driver,
            "ptx": driver.ptx,
            "_functions": {},  # What another driver loaded is not this one's.
            "address": lambda buffer: np.asarray(buffer).ctypes.data,
            "stream_of": lambda _: 0,
        },
        launching: {"_GPU_PLATFORMS": ("cpu",)},
    }
    with contextlib.ExitStack() as stack:
        for module, names in patches.items():
            stack.enter_context(mock.patch.multiple(module, **names))
        yield driver
