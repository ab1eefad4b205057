"""Derivatives that the crossing test's models do not reach."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.numerics.eigenvalues import eigenvalues
from tests.toys import UnitInterval

pytestmark = pytest.mark.usefixtures("unoptimised")


def with_two_derivatives(function, x, direction):
    def with_slope(x):
        return jnp.stack(jax.jvp(function, (x,), (direction,)))

    (value, slope), (_, bend) = jax.jit(lambda x: jax.jvp(with_slope, (x,), (direction,)))(x)
    return np.array([value, slope, bend])


def test_reverse_mode_by_a_parameter_of_the_threshold_alone():
    slope = jax.grad(lambda level: jn.limit_cycle(jn.models.LIF(v_threshold=level)).period)
    assert slope(1.2) == pytest.approx(1 / (1.6 - 1.2), rel=1e-9)
    # Above 1.6 the cell rests, and its orbit never comes to use the threshold.
    slopes = jax.jit(jax.vmap(slope))(jnp.array([1.2, 2.0]))
    np.testing.assert_allclose(slopes, [2.5, np.nan], rtol=1e-9, equal_nan=True)


@pytest.mark.parametrize("defect", [0.0, 1.0])
def test_repeated_eigenvalues_keep_their_second_derivatives_and_spoil_no_others(defect):
    mixing = np.random.default_rng(0).normal(size=(5, 5))

    def moduli(x):
        matrix = jnp.diag(jnp.array([x**3, jnp.sin(x), jnp.sin(x), 0, 0])).at[3, 4].set(defect)
        basis = jnp.eye(5).at[:3].add(0.2 * x * mixing[:3])
        values = eigenvalues(basis @ matrix @ jnp.linalg.inv(basis))
        return jnp.sort(values.real)[2:]

    expected = [-np.sin(1.1), -np.sin(1.1), 6 * 1.1]
    np.testing.assert_allclose(jax.jit(jax.hessian(moduli))(1.1), expected, rtol=1e-8)


class Steps(UnitInterval):
    """Its drift doubles at `edge`."""

    edge: float = 0.4
    sigma: float = 0.5

    def drift(self, t, y):
        return jnp.where(y > self.edge, 2.0, 1.0)


def exact_passage(start, edge):
    """From a reflecting end at 0 to 1. The mean's slope relaxes to -1 / drift in each stretch."""
    k = 2 / 0.5**2
    below = edge - start + (jnp.exp(-k * edge) - jnp.exp(-k * start)) / k
    layer = (0.5 - jnp.exp(-k * edge)) * (1 - jnp.exp(-2 * k * (1 - edge))) / (2 * k)
    return below + (1 - edge) / 2 + layer


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"reflecting": "low"}, exact_passage),
        ({"method": "outer"}, lambda start, edge: edge - start + (1 - edge) / 2),
    ],
)
def test_a_passage_time_sees_its_start_and_a_switch_move(options, exact):
    def mean(x):
        return jn.phase.first_passage(Steps(x[1]), x[0], (0, 1), **options).mean

    where = jnp.array([0.13, 0.41]), jnp.array([1.0, -1.7])
    found, expected = (with_two_derivatives(f, *where) for f in (mean, lambda x: exact(*x)))
    # Derivatives by the switch's place are of first order in the grid's spacing, 4e-6.
    np.testing.assert_array_less(np.abs(found - expected), [1e-8, 1e-5, 1e-4])
