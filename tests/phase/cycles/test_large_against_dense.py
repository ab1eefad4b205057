"""The search for large models, run on small ones, where dense collocation knows the answer."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.numerics.curves import mirrored
from jaxneuro.phase.cycles.admission import checked_for_phase
from jaxneuro.phase.cycles.large.equations import Equations
from jaxneuro.phase.cycles.large.multipliers import leading_multipliers
from jaxneuro.phase.cycles.large.search import large_cycle
from jaxneuro.phase.cycles.large.sparsity import DIFFERENTIATION, Sparsity
from jaxneuro.phase.cycles.large.stages import iterated
from jaxneuro.phase.cycles.system import System

pytestmark = pytest.mark.usefixtures("unoptimised")
PHASES = np.linspace(0.003, 1, 41, endpoint=False)


class Pair(jn.Model):
    """Two cells with a reset, a jump and a kink each, which inhibit one another slowly."""

    variables = ("v0", "v1", "f0", "f1", "s0", "s1")
    extra: float
    stiffness: float

    def drift(self, t, y):
        v, f, s = y.reshape(3, 2)
        own = 1.6 - v + 0.2 * jnp.where(v > 0.5, 1.0, 0.0) - 0.3 * jnp.maximum(v - 0.8, 0.0)
        dv = own + jnp.array([0.0, self.extra]) - 0.3 * s[::-1]
        return jnp.concatenate([dv, -2 * f, self.stiffness * (f - s)])

    def threshold(self, t, y):
        return y[:2] - 1

    def reset(self, t, y, fired):
        return jnp.concatenate([jnp.where(fired, 0.0, y[:2]), y[2:4] + fired, y[4:]])

    def initial_state(self):
        return jnp.array([0.0, 0.01, 0.0, 0.0, 0.0, 0.0])


@pytest.mark.parametrize(
    ("extra", "stiffness"),
    [(0.0, 2.0), (0.002, 2.0), (0.01, 2000.0)],
    ids=["together", "one after the other", "stiff"],
)
def test_resets_jumps_and_kinks_give_the_same_cycle(extra, stiffness):
    dense = jn.limit_cycle(model := Pair(extra, stiffness))
    system = System.of(checked_for_phase(model))
    orbit, assessment, status = large_cycle(system, {}, None)
    assert status == 0
    assert orbit.period == pytest.approx(float(dense.period), rel=1e-9)
    allowed = 3 * (assessment.error + dense.error)
    assert allowed < 1e-5
    assert (abs(orbit.curve()(PHASES) - dense.state(PHASES)) < allowed * orbit.scale).all()
    z = orbit.curve(mirrored(assessment.adjoint.values) * orbit.period / orbit.scale)(PHASES)
    exact = jn.phase_response(dense)(PHASES)
    assert (abs(z - exact) < allowed * abs(exact).max()).all()
    np.testing.assert_allclose(leading_multipliers(system, orbit), dense.multipliers, atol=1e-6)


class Linear(jn.Model):
    variables = tuple(f"x{k}" for k in range(60))
    matrix: np.ndarray

    def drift(self, t, y):
        return self.matrix @ jnp.tanh(y)

    def initial_state(self):
        return jnp.zeros(60)


@pytest.mark.parametrize("seed", range(6))
def test_factors_solve_the_collocation_equations_at_once_or_by_iteration(seed):
    random, is_dense, backward = np.random.default_rng(seed), seed >= 4, bool(seed % 2)
    links = random.random((60, 60)) < (1 if is_dense else 0.04)
    matrix = random.standard_normal((60, 60)) * links - 100 * np.eye(60)
    equations = Equations(System.of(checked_for_phase(Linear(matrix))))
    states, sides = random.uniform(-1, 1, (5, 60)), np.zeros(0, np.int8)
    scale, right = 10 ** random.uniform(-1, 1, 60), random.standard_normal((5, 8, 60))
    factors = Sparsity(equations).factors(states, sides, 0.7, scale, backward, lasting=seed > 1)
    jacobians = matrix / np.cosh(states[:, None]) ** 2

    def miss(solved):
        changes = solved @ (jacobians if backward else np.swapaxes(jacobians, 1, 2))
        return right - np.tensordot(DIFFERENTIATION, solved, 1) + 0.7 * changes

    solved = factors.solve(right)
    assert factors.is_exact == (not is_dense)
    if is_dense:
        solved = iterated(lambda x: factors.solve(miss(x)), solved, np.full(60, 1e-14), 150)
    assert abs(miss(solved)).max() < 1e-9
