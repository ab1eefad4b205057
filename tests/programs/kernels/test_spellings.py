"""The kernel must give what `vmap` gives, however a model is spelt."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxneuro.programs import Unsupported
from tests.programs.kernels.running import LAYOUTS, both, by_kernel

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
    "order": lambda p, y: jnp.sort(y) + jnp.median(y) + y[jnp.argsort(-y)],
    "gradient": lambda p, y: -jax.grad(lambda z: (z**2).prod() + jnp.linalg.norm(z))(y),
    "complex": lambda p, y: (jnp.exp(1j * y).mean() * jnp.exp(-1j * y)).imag,
    "custom": lambda p, y: clipped_gradient(y) + jax.checkpoint(jnp.sin)(y),
    "normal form": lambda p, y: jnp.array(
        [(z := (z := y[0] + 1j * y[1]) * (p + 2j - abs(z) ** 2) + z.conj() ** 2 / z).real, z.imag]
    ),
    "integers": lambda p, y: y * jnp.arange(3) + (y > 0).sum() + jnp.floor(y).astype(int) % 2,
}


LACKING = {
    "custom_linear_solve|lu": lambda p, y: jnp.linalg.solve(MATRIX + 5 * jnp.eye(3), y),
    "key": lambda p, y: y * jax.random.normal(jax.random.key(0), (3,)),
    "apply": lambda p, y: y.at[0].apply(jnp.sin),
    "float16": lambda p, y: y.astype("float16").astype(float),
    "debug": lambda p, y: (jax.debug.print("{}", y), y)[1],
    "log of complex": lambda p, y: jnp.log(y + 1j).real,
}


@pytest.mark.parametrize("layout", ["unrolled", "alone"])
def test_it_agrees_with_vmap(layout):
    random = np.random.default_rng(0)
    p, y = random.uniform(0.5, 2, 19), random.normal(size=(3, 19))
    ours, theirs = both(lambda p, y: {n: f(p, y) for n, f in SPELLINGS.items()}, p, y, layout)
    for name in SPELLINGS:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-12, 1e-14, err_msg=name)


def test_the_lanes_change_no_bit_of_an_unrolled_program(monkeypatch):
    p, y = np.linspace(0.5, 2, 19), np.random.default_rng(1).normal(size=(3, 19))
    found = []
    for lanes in (1, 2, 16):
        monkeypatch.setitem(LAYOUTS, "unrolled", (160, lanes, False))
        found.append(
            by_kernel(lambda p, y: jnp.concatenate([f(p, y) for f in SPELLINGS.values()]), p, y)
        )
    np.testing.assert_array_equal(found[1:], found[:1] * 2)


@pytest.mark.parametrize("named", LACKING)
def test_what_it_lacks_is_named(named):
    with pytest.raises(Unsupported, match=named):
        by_kernel(LACKING[named], 1.0, np.ones((3, 2)))


def test_a_loop_that_a_member_does_not_enter_cannot_hold_it():
    def halvings(p, x):
        def count():  # It would never end for an infinite x.
            return jax.lax.while_loop(lambda s: s[0] > 1, lambda s: (s[0] / 2, s[1] + 1), (x, 0))[1]

        return jax.lax.cond(x < jnp.inf, count, lambda: -1)

    assert by_kernel(halvings, 0.0, np.array([8, np.inf, 1, 1024])).tolist() == [3, -1, 0, 10]


UPDATES = {
    "one bin": lambda i, x: x.at[i * 7].add(1),
    "from earlier bins": lambda i, x: x.at[i + 2].set(x[i] + x[i + 1]),
    "two that swap": lambda i, x: x.at[jnp.array([i, i + 1])].set(x[jnp.array([i + 1, i])]),
    "from all bins": lambda i, x: x.at[i].add(x.sum() % 5),
    "read again": lambda i, x: (new := x.at[i].add(3)).at[i + 1].add(new[i] - x[i]),
}


@pytest.mark.parametrize("layout", ["loops", "alone"])
def test_a_loop_that_updates_an_array_in_place_still_reads_the_old_one(layout):
    def looped(p, y):
        def beside(i, x, update):
            return update(i, x[0]), x[1] + x[0][i + 2]

        alone = [jax.lax.fori_loop(0, 9, update, y) for update in UPDATES.values()]
        pairs = [functools.partial(beside, update=update) for update in UPDATES.values()]
        return alone, [jax.lax.fori_loop(0, 9, each, (y, p)) for each in pairs]

    y = np.random.default_rng(0).integers(9, size=(80, 5)).astype(float)
    jax.tree.map(np.testing.assert_array_equal, *both(looped, 0.0, y, layout))
