import jax
import matplotlib
import pytest
from hypothesis import settings

import jaxneuro  # noqa: F401  (turns on float64 before any test makes an array)

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def unoptimised():
    """For tests of tiny models, whose time is all in compiling."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()  # Later tests must not inherit slow code.
