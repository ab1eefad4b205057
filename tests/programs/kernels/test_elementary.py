import jax
import numpy as np
import pytest

from tests.programs.kernels.running import by_kernel

EPS = np.finfo(float).eps
NUMPY = {"logistic": lambda x: 1 / (1 + np.exp(-x)), "pow": np.power}
RANDOM = np.random.default_rng(0)


def ours(name, *args):
    return by_kernel(lambda _, y: getattr(jax.lax, name)(*y), 0.0, np.stack(args))


def reference(name, *args):
    with np.errstate(all="ignore"):
        return (NUMPY.get(name) or getattr(np, name))(*args)


@pytest.mark.parametrize("name", ["exp", "cosh", "logistic", "expm1", "sinh", "tanh"])
def test_exponentials_are_as_accurate_as_their_argument(name):
    x = RANDOM.choice([-1, 1], 40_000) * 10 ** RANDOM.uniform(-12, np.log10(700), 40_000)
    error = np.abs(ours(name, x) / reference(name, x) - 1)
    assert (error < EPS * (4 + np.abs(x))).all()


def test_logarithm_is_accurate_near_one_and_far_from_it():
    x = np.append(10 ** RANDOM.uniform(-300, 300, 20_000), 1 + RANDOM.normal(0, 1e-3, 20_000))
    np.testing.assert_allclose(ours("log", x), np.log(x), rtol=3 * EPS)
    x = np.append(x[:20_000], RANDOM.uniform(-1, 1, 20_000))
    np.testing.assert_allclose(ours("log1p", x), np.log1p(x), rtol=4 * EPS)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_hold_for_large_angles(name):
    x = RANDOM.choice([-1, 1], 40_000) * 10 ** RANDOM.uniform(-12, 7, 40_000)
    np.testing.assert_allclose(ours(name, x), reference(name, x), rtol=4 * EPS)


@pytest.mark.parametrize("name", "cos cosh exp expm1 log log1p logistic sin sinh tanh".split())
def test_special_values_match_numpy(name):
    x = np.array([0.0, np.inf, -np.inf, np.nan, 800.0, -800.0, -1.0, 1.0])
    np.testing.assert_allclose(ours(name, x), reference(name, x), rtol=1e-15)


def test_powers_match_numpy_for_every_sign():
    bases, powers = [0, 1, -1, 0.3, -2.5, 7, np.inf, np.nan], [0, 1, 2, -3, 0.5, -1.7, np.nan]
    x, y = map(np.ravel, np.meshgrid(bases, powers))
    np.testing.assert_allclose(ours("pow", x, y), reference("pow", x, y), rtol=1e-14)


@pytest.mark.parametrize("name", ["cosh", "exp", "logistic"])
def test_float32_exponentials_are_as_accurate_as_stated(name):
    x = (RANDOM.choice([-1, 1], 40_000) * 10 ** RANDOM.uniform(-8, 1.9, 40_000)).astype(np.float32)
    found = ours(name, x)
    assert found.dtype == np.float32
    error = np.abs(found / reference(name, x.astype(float)) - 1)
    assert (error < 7e-7 + np.finfo(np.float32).eps * np.abs(x)).all()
    special = np.array([0.0, np.inf, -np.inf, np.nan, 800.0, -800.0], np.float32)
    np.testing.assert_array_equal(ours(name, special), reference(name, special))
