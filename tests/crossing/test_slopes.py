"""Wide numbers must leave a derivative as it is wherever plain JAX has no trouble with it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxneuro.programs import steadied
from tests.crossing.draws import FIRST_ROUND, ROUNDS
from tests.crossing.expressions import expression, in_jax
from tests.crossing.test_arithmetic import random_move

pytestmark = pytest.mark.usefixtures("unoptimised")
seeds = pytest.mark.parametrize("seed", range(FIRST_ROUND, FIRST_ROUND + ROUNDS))


def slopes(function, point, direction):
    return jax.jit(lambda *given: jax.jvp(function, *zip(given)))(point, direction)


@seeds
def test_random_expressions(seed):
    random = np.random.default_rng(seed)
    nodes = [expression(random, 1 + number % 3) for number in range(40)]
    point, direction = random.normal(0, 1.5, (2, 3, 200))

    def plain(at):
        return jnp.stack([in_jax(node, dict(zip("xyp", at, strict=True))) for node in nodes])

    values, expected = slopes(plain, point, direction)
    same, found = slopes(lambda at: steadied(plain, at), point, direction)
    np.testing.assert_allclose(same, values, rtol=1e-9, atol=1e-9)
    # Where a nudge changes it, it is made of roundings.
    nudged = slopes(plain, point * (1 + 1e-13), direction)[1]
    is_clear = np.isclose(nudged, expected, 1e-9, 0) & (abs(expected) > 1e-9) & (abs(values) < 1e9)
    assert is_clear.mean() > 0.5
    for node, ours, theirs, flags in zip(nodes, found, expected, is_clear, strict=True):
        np.testing.assert_allclose(ours[flags], theirs[flags], 1e-6, 1e-9, err_msg=str(node))


@seeds
def test_random_moves_between_an_exponential_and_its_logarithm(seed):
    random = np.random.default_rng(seed)
    moves = random_move(random, "float64")
    point, direction = random.normal(0, 25, (2, 3, 4))

    def plain(a):
        return [jnp.log(2.0 + abs(move(jnp.exp(a)))) for move in moves]

    found, expected = (
        slopes(f, point, direction)[1] for f in (lambda a: steadied(plain, a), plain)
    )
    for move, ours, theirs in zip(moves, found, expected, strict=True):
        place, is_known = f"line {move.__code__.co_firstlineno}", np.isfinite(theirs)
        np.testing.assert_allclose(ours[is_known], theirs[is_known], 1e-9, 1e-12, err_msg=place)
