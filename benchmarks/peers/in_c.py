"""The loops in C, compiled for this processor."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

FLAGS = "-O3 -march=native -ffast-math -fopenmp-simd -DREAL=double -fPIC"


@functools.cache
def _library(name: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).parent / f"{name}.c", f"{folder}/{name}"
        subprocess.check_call(["cc", *FLAGS.split(), "-c", source, "-o", f"{built}.o"])
        # Linked with -ffast-math, it would change the rounding mode of the whole process.
        subprocess.check_call(["cc", "-shared", f"{built}.o", "-o", f"{built}.so", "-lmvec", "-lm"])
        return ctypes.CDLL(f"{built}.so")


def final_states(
    name: str, start: np.ndarray, swept: np.ndarray, dt: float, steps: int
) -> np.ndarray:
    """Members first."""
    state = np.repeat(np.asarray(start)[:, None], len(swept), axis=1)
    sizes = ctypes.c_long(len(swept)), ctypes.c_long(steps)
    _library(name).run(state.ctypes, swept.ctypes, *sizes, ctypes.c_double(dt))
    return state.T
