"""The Rosenbrock solver, alone in diffrax and inside `simulate`."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxneuro as jn
from jaxneuro.stepping.solvers.rosenbrock import Rodas5


def exact(t):
    return {"u": 1 / (2 - np.sin(t)), "w": np.exp(np.sin(t))}


def field(t, y, _):
    return {"u": y["u"] ** 2 * jnp.cos(t), "w": y["w"] * jnp.cos(t) + y["u"] * (2 - jnp.sin(t)) - 1}


@jax.jit
def solution(t0, t1, dt, at):
    y0 = {"u": 1 / (2 - jnp.sin(t0)), "w": jnp.exp(jnp.sin(t0))}
    term, saving = diffrax.ODETerm(field), diffrax.SaveAt(dense=True)
    return diffrax.diffeqsolve(term, Rodas5(), t0, t1, dt, y0, saveat=saving).evaluate(at)


def orders(errors):
    return -np.diff(np.log2(errors))


def error(t0, t1, dt, at):
    found = solution(t0, t1, dt, at)
    return max(abs(found[name] - value) for name, value in exact(at).items())


@pytest.mark.parametrize(("t0", "t1"), [(0.0, 2.0), (2.0, 0.0)])
def test_it_is_of_order_five_where_time_enters(t0, t1):
    found = orders([error(t0, t1, (t1 - t0) / steps, t1) for steps in (16, 32, 64)])
    np.testing.assert_allclose(found, 5, atol=0.3)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_its_dense_output_is_of_order_four(share):
    """So inside one step it is off by the fifth power of the length."""
    found = orders([error(0.3, 0.3 + h, h, 0.3 + share * h) for h in (0.08, 0.04, 0.02)])
    np.testing.assert_allclose(found, 5, atol=0.4)


class Linear(jn.Model):
    matrix: jax.Array

    @property
    def variables(self):
        return tuple(f"y{i}" for i in range(len(self.matrix)))

    def drift(self, t, y):
        return self.matrix @ y

    def initial_state(self):
        return jnp.linspace(1, 2, len(self.matrix))


def test_one_long_step_damps_what_is_stiff():
    run = jn.simulate(Linear(np.array([[-1e12]])), 1, dt=1, method="rodas5")
    assert abs(run.final_state[0]) < 1e-10


@pytest.mark.parametrize("size", [9, 45])
def test_a_stiff_linear_system_follows_its_exponential(size):
    random = np.random.default_rng(size)
    rotation = np.linalg.qr(random.normal(size=(size, size)))[0]
    model = Linear(rotation * -np.geomspace(0.1, 1e6, size) @ rotation.T)
    run = jn.simulate(model, 2, method="rodas5", record=[], engine="kernel")
    np.testing.assert_allclose(
        run.final_state, expm(2 * model.matrix) @ model.initial_state(), atol=1e-7
    )


def oregonator(t, y, stack=np.array):
    x, y, z = y
    return stack(
        [77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)]
    )


@pytest.mark.parametrize("engine", ["kernel", "xla"])
def test_the_oregonator_agrees_with_scipy(engine):
    class Oregonator(jn.Model):
        variables = ("x", "y", "z")

        def drift(self, t, y):
            return oregonator(t, y, jnp.array)

        def initial_state(self):
            return jnp.array([1.0, 2, 3])

    run = jn.simulate(Oregonator(), 360, method="rodas5", save_every=30, rtol=1e-9, engine=engine)
    theirs = solve_ivp(oregonator, (0, 360), [1, 2, 3], "LSODA", run.t, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose([run[name] for name in "xyz"], theirs.y, rtol=1e-6)


def test_it_leaves_a_point_of_infinite_slope():
    class Root(jn.Model):
        variables = ("x", "y")

        def drift(self, t, y):
            return jnp.array([1, jnp.sqrt(y[0]) + jnp.sqrt(t)])

        def initial_state(self):
            return jnp.zeros(2)

    np.testing.assert_allclose(
        jn.simulate(Root(), 1, method="rodas5").final_state, [1, 4 / 3], 1e-6
    )


@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
def test_its_error_estimate_sees_what_the_jacobian_does_not(tolerance):
    class Blind(jn.Model):
        variables = ("forced", "switched")
        level: float = 0.5

        def drift(self, t, y):
            return jnp.array([jnp.cos(t / self.level), jnp.where(y[1] > self.level, 2.0, 1.0)])

        def initial_state(self):
            return jnp.zeros(2)

    level, options = np.linspace(0.1, 1, 200), {"rtol": tolerance, "atol": tolerance, "record": []}
    run = jn.simulate(Blind(), 10, method="rodas5", over={"level": level}, **options)
    expected = np.stack([level * np.sin(10 / level), 20 - level], axis=1)
    np.testing.assert_allclose(run.final_state, expected, rtol=0, atol=100 * tolerance)


def test_a_large_system_has_its_derivative():
    matrix = np.diag(-np.geomspace(0.1, 1e4, 26)) + np.eye(26, k=1)

    def first(scale):
        return jn.simulate(
            Linear(scale * matrix), 1, dt=0.05, method="rodas5", record=[]
        ).final_state[0]

    expected = matrix @ expm(matrix) @ np.linspace(1, 2, 26)
    np.testing.assert_allclose(jax.grad(first)(1.0), expected[0], rtol=1e-5)
