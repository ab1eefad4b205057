import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

import jaxneuro  # noqa: F401  (turns on float64 before any test makes an array)

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Most of the suite's time goes into tracing and compiling, and these spare a third of it.
gc.set_threshold(200_000, 50, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
QUICK_FLAGS = """
from jaxneuro.programs.compiling import _SKIP_SLOW_PASSES, _is_accepted
for name, value in _SKIP_SLOW_PASSES.items():
    if _is_accepted(name, value):
        print(f"--{name}={str(value).lower()}", end=" ")
"""


@pytest.fixture(scope="session", autouse=True)
def _kernels_kept_apart(tmp_path_factory):
    """The tests neither fill the user's cache of kernels, nor pass because of it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("JAXNEURO_CACHE_DIR", raising=False)
        yield


@pytest.fixture(autouse=True, scope="module")
def _room_for_programs():
    """Linux lets a process map 65,530 regions, and XLA aborts it when they run out."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
        gc.collect()


def pytest_configure():
    """Let traced calls skip XLA's slow passes too, unless XLA_FLAGS is set, if only to nothing.

    XLA reads its flags once and dies of one that it lacks, so another process tries them.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For the workers, which fill the cores.
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = subprocess.check_output(
            [sys.executable, "-c", QUICK_FLAGS], text=True
        ).strip()


@pytest.fixture(scope="module")
def unoptimised():
    """For tests of tiny models, whose time is all in compiling."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()  # Later tests must not inherit slow code.
