"""The quick ways in which a plain `sensitivity` takes its derivatives."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.phase.cycles.quick.period import differentiable_period
from jaxneuro.phase.cycles.quick.search import Found
from jaxneuro.phase.cycles.refining import Assessment
from jaxneuro.programs import quick_jit


@quick_jit
def parts(x, y, then=None):
    both = x * y if then is None else then(x * y)
    return {"product": both, "unused": jnp.log(x - x), "count": (x > 0).sum(), "name": "text"}


def test_a_compiled_function_has_its_derivatives_wherever_it_is_called():
    def function(cell):
        a, b = cell.c0, cell.c2
        plain = parts(a, b)
        assert (int(plain["count"]), plain["name"]) == (1, "text")
        return {
            "plain": plain["product"],
            "closure": parts(a, jnp.ones(()), lambda x: x * b)["product"],
            "forward": jax.jacfwd(lambda x: parts(x * x, b)["product"])(a) / 2,
            "mapped": jax.vmap(lambda x: parts(x, b)["product"])(a[None])[0],
            "staged": jax.jit(lambda x: parts(x, b)["product"])(a),
        }

    table = jn.sensitivity(function, jn.models.StuartLandau(3.0, 5.0))
    np.testing.assert_allclose(table["derivative"], [[5] * 5, [3] * 5])


@pytest.mark.parametrize(
    ("cell", "period"),
    [
        (jn.models.StuartLandau(), lambda cell: 2 * jnp.pi / (cell.c0 - cell.c2)),
        (
            jn.models.Adler(),
            lambda cell: 2 * jnp.pi / jnp.sqrt(cell.detuning**2 - cell.coupling**2),
        ),
    ],
)
def test_the_phase_response_gives_the_gradient_of_the_period(cell, period):
    cycle = jn.limit_cycle(cell)
    found = Found(cycle._orbit, Assessment(cycle._adjoint, *[None] * 4), 0.0)
    slopes = eqx.filter_grad(differentiable_period)(cycle._system, found)
    expected = jax.tree.leaves(jax.grad(period)(cell))
    np.testing.assert_allclose(jax.tree.leaves(slopes), expected, rtol=1e-8)
