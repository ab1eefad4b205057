"""Every benchmark's kernel as PTX: assembled by `ptxas`, and run here as far as that can be.

Without a GPU, the same one-lane program runs on this processor, behind an imitated driver.
"""

import contextlib
import functools
import importlib.util
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxneuro as jn
from jaxneuro.programs.kernels.code import cuda
from tools.imitated_gpu import imitated_gpu

from . import runs
from .timing import timed

CAPABILITIES = (75, 80, 86, 89, 90)
# The run's length, where all of it would take long on a processor or would amplify rounding.
SHORTENED = {"demo": {"t_end": 400, "discard": 200}, "Oregonator": {"t_end": 60}}


def find_ptxas() -> str:
    if found := shutil.which("ptxas"):
        return found
    with contextlib.suppress(ModuleNotFoundError):
        if spec := importlib.util.find_spec("nvidia.cuda_nvcc"):
            return str(Path(spec.submodule_search_locations[0]) / "bin" / "ptxas")
    raise SystemExit("ptxas is missing: pip install nvidia-cuda-nvcc-cu12")


def assembled(ptx: bytes, capability: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder) / "kernel.ptx").write_bytes(ptx)
        command = [find_ptxas(), "-v", f"-arch=sm_{capability}", source, "-o", f"{source}.cubin"]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    registers, spilt = (
        re.search(p, done.stderr)[1] for p in (r"(\d+) registers", r"(\d+) bytes spill stores")
    )
    return f"{registers:>5}/{spilt:<5}"


def require_agreement(name: str, found: jn.Result, reference: jn.Result) -> float:
    ours, theirs = np.asarray(found.final_state), np.asarray(reference.final_state)
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if not difference < (1e-4 if ours.dtype == np.float32 else 1e-6):
        raise SystemExit(f"{name} differs from XLA on the processor by {difference:.0e}")
    return difference


def check(name: str, run: runs.Call) -> None:
    short = functools.partial(run, **SHORTENED.get(name, {"t_end": 5}))
    reference = short(engine="xla", device="cpu")
    # A real GPU leaves a member with so large a stack to XLA.
    with imitated_gpu() as driver, mock.patch.object(cuda, "_MAX_STACK_BYTES", 2**18):
        difference = require_agreement(name, short(engine="kernel", device="cpu"), reference)
    [(ptx, module)] = driver.modules.items()
    columns = " ".join(assembled(ptx.rstrip(b"\0"), capability) for capability in CAPABILITIES)
    print(f"{name:16}{columns} {module.scratch_bytes:>7} {difference:11.0e}", flush=True)
    for engine in ("auto", "xla") if jax.default_backend() == "gpu" else ():
        require_agreement(f"{name}, on the GPU,", found := short(engine=engine), reference)
        ran = found.to_xarray().attrs["engine"]
        print(f"    on the GPU, by {ran}: {timed(functools.partial(run, engine=engine), 2)}")


def main() -> None:
    print("Registers/bytes spilt; bytes of arrays; the one-lane program's difference from XLA")
    columns = " ".join(f"{f'sm_{each}':^11}" for each in CAPABILITIES)
    print(f"{'':16}{columns}  arrays  difference")
    for name, run in runs.everything().items():
        check(name, run)
    if jax.default_backend() != "gpu":
        print("JAX finds no GPU, so none has run these.")


if __name__ == "__main__":
    main()
