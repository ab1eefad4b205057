"""Running the real xppaut, for the conformance run, the benchmark and the tests."""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

INSTALLED = shutil.which("xppaut") is not None
MISSING = "xppaut is not installed (on Debian: apt-get install xppaut)"


def amended(text: str, *lines: str) -> str:
    """A model with more lines before its `done`. Of two settings, XPPAUT takes the later."""
    body = re.split(r"(?im)^d(?:one)?\s*$", text, maxsplit=1)[0]
    return "\n".join([body, *lines, "done", ""])


def files_of(path: Path) -> dict[str, str]:
    """The tables and includes that a model names, and that lie beside it."""
    named = re.findall(
        r"(?im)^\s*(?:tab\w*\s+\S+|#include|opt\w*)\s+([\w.-]+)", path.read_text("latin-1")
    )
    beside = (path.with_name(name) for name in named)
    return {each.name: each.read_text("latin-1") for each in beside if each.is_file()}


def start(text: str, folder: Path, *, sets: bool = False) -> subprocess.Popen[bytes]:
    """Start a batch run in `folder`. With `sets`, it runs each named set into NAME.dat."""
    (folder / "model.ode").write_text(text, "latin-1")
    command = ["xppaut", "model.ode", "-silent", "-internset", str(int(sets))]
    quiet = subprocess.DEVNULL
    return subprocess.Popen(command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet)


def seconds(text: str) -> float:
    """A batch run's time, from the start of the process to its end."""
    with tempfile.TemporaryDirectory() as name:
        began = time.perf_counter()
        start(text, Path(name)).wait()
        return time.perf_counter() - began


def run_all(text: str, *, sets: bool, files: dict[str, str] | None = None) -> dict[str, np.ndarray]:
    """Every table that a batch run writes, by lower-case name. Columns: t, variables, aux."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in (files or {}).items():
            (folder / file).write_text(content, "latin-1")
        with start(text, folder, sets=sets) as process:
            try:
                process.wait(timeout=120)
            finally:
                process.kill()
        written = [path for path in folder.glob("*.dat") if path.stat().st_size]
        written = [path for path in written if path.name not in (files or {})]
        return {path.stem.lower(): np.loadtxt(path, ndmin=2) for path in written}


def run(text: str, files: dict[str, str] | None = None) -> np.ndarray | None:
    """XPPAUT's rows, or None if it rejects the model. Its exit code does not say."""
    return run_all(text, sets=False, files=files).get("output")
