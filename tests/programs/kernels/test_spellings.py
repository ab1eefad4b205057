"""The interpreter must give what `vmap` gives, however a model is spelt."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxneuro.ensemble.steps.lanes import Lanes

MATRIX = np.array([[1.0, 0, 2], [0, 0, 0], [-1, 3, 0.5]])


@jax.custom_vjp
def clipped_gradient(x):
    return x * 2


clipped_gradient.defvjp(lambda x: (x * 2, None), lambda _, g: (g,))

SPELLINGS = {
    "array": lambda p, y: jnp.array([y[1] * p, -y[0], 1.0]),
    "at": lambda p, y: jnp.zeros(3).at[0].set(y[2]).at[jnp.array([1, 1])].add(y[:2] / p),
    "matrix": lambda p, y: MATRIX @ jnp.tanh(y) + jnp.outer(y, y).sum(0) + jnp.eye(3) @ y,
    "einsum": lambda p, y: jnp.einsum("ij,i,j->j", MATRIX, y, y) + jnp.diag(jnp.diag(y)),
    "moves": lambda p, y: jnp.roll(y, 1) + y[::-1] + jnp.pad(y[1:], (1, 0)) + jnp.cumsum(y),
    "empty": lambda p, y: jnp.concatenate([y[:0], y, jnp.zeros(0)]) + y[:0].sum(),
    "fractions": lambda p, y: p / (1 - jnp.exp(y)) + y / (jnp.exp(-y) + 2) + 1 / jnp.exp(y[0]),
    "twice": lambda p, y: (lambda e: e / (3 + e - 1) - 2 / (e - 7))(jnp.exp(y / 4)),
    "elementary": lambda p, y: jnp.abs(y) ** p + y**3.0 + jnp.cos(y) * jnp.expm1(y) + 2.0**y,
    "special": lambda p, y: jax.nn.softplus(y) + jax.nn.relu(y) + jax.scipy.special.erf(y),
    "switches": lambda p, y: jnp.where(y > 0, y, p) + jnp.heaviside(y, 1) + jnp.clip(y, -0.1, p),
    "cond": lambda p, y: jax.lax.cond(y[0] > 0, jnp.sin, lambda z: z * p, y),
    "loop": lambda p, y: jax.lax.fori_loop(0, 3, lambda i, z: z * p + i, y),
    "lookup": lambda p, y: jnp.interp(y, np.arange(-2.0, 3), np.arange(5.0) ** 2) + y[y.argmax()],
    "solve": lambda p, y: jnp.linalg.solve(MATRIX + 5 * jnp.eye(3), y) + jnp.sort(y),
    "gradient": lambda p, y: -jax.grad(lambda z: (z**2).prod() + jnp.linalg.norm(z))(y),
    "complex": lambda p, y: (jnp.exp(1j * y).mean() * jnp.exp(-1j * y)).imag,
    "custom": lambda p, y: clipped_gradient(y) + jax.checkpoint(jnp.sin)(y),
    "random": lambda p, y: y * jax.random.normal(jax.random.key(0), (3,)),
    "integers": lambda p, y: y * jnp.arange(3) + (y > 0).sum() + jnp.floor(y).astype(int) % 2,
}


@pytest.mark.parametrize("unroll", [True, False])
@pytest.mark.parametrize("name", SPELLINGS)
def test_it_agrees_with_vmap(name, unroll):
    random = np.random.default_rng(0)
    p, y = random.uniform(0.5, 2, 16), random.normal(size=(3, 16))

    @jax.jit
    def both(p, y):
        lanes = Lanes(p, None, 16, True, unroll, True)
        return lanes.map(SPELLINGS[name])(y), jax.vmap(SPELLINGS[name], -1, -1)(p, y)

    np.testing.assert_allclose(*both(p, y), rtol=1e-12, atol=1e-14)
