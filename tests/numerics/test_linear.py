import jax
import numpy as np
import pytest

from jaxneuro.numerics.linear import inverse


@pytest.mark.parametrize("shape", [(3, 3), (5, 20, 20), (2, 70, 4, 4), (2, 45, 45)])
def test_inverses_agree_with_numpy_also_where_pivots_must_be_chosen(shape):
    matrices = np.random.default_rng(0).normal(size=shape)
    matrices[..., 0, 0] = 0
    np.testing.assert_allclose(inverse(matrices), np.linalg.inv(matrices), rtol=1e-7, atol=1e-9)


def test_no_batch_reaches_lapack():
    for size in (5, 50):
        program = jax.jit(jax.vmap(jax.vmap(inverse))).lower(np.ones((3, 7, size, size))).as_text()
        calls = [line for line in program.splitlines() if "@lapack" in line]
        assert bool(calls) == (size == 50)
        assert all(f"x{size}x{size}xf64" not in line for line in calls)
