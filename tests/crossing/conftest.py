import itertools

import jax
import pytest

_cases = itertools.count(1)


@pytest.fixture(autouse=True)
def _few_programs():
    """Each case compiles programs of its own, and a process can map only so many."""
    yield
    if next(_cases) % 24 == 0:
        jax.clear_caches()
