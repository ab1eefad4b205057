"""Small products, and matrix inverses that are safe in a batch.

On a CPU, jaxlib 0.10 splits a batched LAPACK call over its thread pool and blocks a thread to wait
for it. Two such calls at once on two cores wait for each other for ever. So no batch reaches
LAPACK: small matrices are eliminated side by side, which is also faster, and large ones in turn.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Inexact

_LARGEST_FUSED, _LARGEST_SMALL, _LARGEST_WITHOUT_LAPACK = 8, 40, 300
LARGEST_UNROLLED = 16
_CHUNK = 128


def mix(weights: Array | np.ndarray, rows: Array) -> Array:
    """`weights @ rows`. Written out it fuses, where a small product is a call of its own."""
    if len(rows) > _LARGEST_FUSED:
        return jnp.matmul(weights, rows)
    return sum((weights[i] * rows[i] for i in range(1, len(rows))), weights[0] * rows[0])


def inverse(
    matrices: Inexact[Array, "... n n"], *, any_pivot: bool = False
) -> Inexact[Array, "... n n"]:
    """With `any_pivot`, a tiny matrix is eliminated down its diagonal, which fuses into a loop."""
    size = matrices.shape[-1]
    if not (any_pivot and matrices.ndim == 2 and size <= _LARGEST_FUSED):
        return _pivoted(matrices)
    both = jnp.concatenate([matrices, jnp.eye(size)], axis=1)
    for k in range(size):
        row = both[k] / both[k, k]
        both = jnp.where(np.arange(size)[:, None] == k, row, both - both[:, k, None] * row)
    return both[:, size:]


@custom_vmap
def _alone(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    is_large = len(matrix) > _LARGEST_WITHOUT_LAPACK
    return inverse(matrix) if is_large else _eliminated(matrix[None])[0]


_alone.def_vmap(lambda _size, _batched, matrices: (inverse(matrices), True))


@jax.custom_jvp
def inverse_without_lapack(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """Unless it is large, or in a batch. The kernel can compile this one."""
    return _alone(matrix)


def solver_for(matrix: Inexact[Array, "n n"]) -> jax.tree_util.Partial:
    """A function that solves with a matrix whose diagonal will do for pivots, unless it is large.

    The last variable is eliminated first. A neuron's gates then leave their zeros in place.
    """
    if len(matrix) > LARGEST_UNROLLED:
        return jax.tree_util.Partial(jnp.matmul, inverse_without_lapack(matrix))
    factors = []
    while len(matrix):
        reciprocal, row = 1 / matrix[-1, -1], matrix[-1, :-1]
        column = matrix[:-1, -1] * reciprocal
        factors.append((reciprocal, row * reciprocal, column))
        matrix = matrix[:-1, :-1] - column[:, None] * row
    return jax.tree_util.Partial(_substituted, factors)


def _substituted(factors: list[tuple[Array, Array, Array]], right: Array) -> Array:
    known = []
    for reciprocal, _, column in factors:
        known.append(right[-1] * reciprocal)
        right = right[:-1] - column * right[-1]
    for (_, row, _), value in zip(factors[::-1], known[::-1], strict=True):
        right = jnp.append(right, value - (row * right).sum())
    return right


@jax.custom_jvp
def _pivoted(matrices: Inexact[Array, "... n n"]) -> Inexact[Array, "... n n"]:
    size = matrices.shape[-1]
    return _inverses(matrices.reshape(-1, size, size)).reshape(matrices.shape)


def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = _pivoted(*primals)
    return result, -result @ tangents[0] @ result


_pivoted.defjvp(_inverse_jvp)
inverse_without_lapack.defjvp(_inverse_jvp)


@custom_vmap
def _inverses(matrices: Inexact[Array, "batch n n"]) -> Inexact[Array, "batch n n"]:
    count, size, _ = matrices.shape
    if size > _LARGEST_SMALL or count == 1:
        return lax.map(jnp.linalg.inv, matrices)
    if count <= _CHUNK:
        return _eliminated(matrices)
    padded = jnp.pad(matrices, ((0, -count % _CHUNK), (0, 0), (0, 0)))
    chunks = lax.map(_eliminated, padded.reshape(-1, _CHUNK, size, size))
    return chunks.reshape(-1, size, size)[:count]


@_inverses.def_vmap
def _one_longer_batch(_size: int, _batched: object, matrices: Array) -> tuple[Array, bool]:
    return _inverses(matrices.reshape(-1, *matrices.shape[2:])).reshape(matrices.shape), True


def _eliminated(matrices: Inexact[Array, "batch n n"]) -> Inexact[Array, "batch n n"]:
    """Gauss-Jordan in place with partial pivoting. The batch goes last, where it vectorises."""
    count, size, _ = matrices.shape
    numbers = jnp.arange(size, dtype=jnp.int32)[:, None]

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, turns = state
        column = table[:, k]
        pivots = jnp.argmax(jnp.where(turns < 0, jnp.abs(column), -1), axis=0)
        row = jnp.take_along_axis(table, pivots[None, None], axis=0, mode="promise_in_bounds")[0]
        row = jnp.where(numbers == k, 1, row) / row[k]
        rest = jnp.where(numbers == k, 0, table) - column[:, None] * row
        is_pivot = numbers == pivots
        return jnp.where(is_pivot[:, None], row, rest), jnp.where(is_pivot, k, turns)

    first = jnp.moveaxis(matrices, 0, 2), jnp.full((size, count), -1, jnp.int32)
    table, turns = lax.fori_loop(jnp.int32(0), jnp.int32(size), eliminate, first)
    rows = jnp.argmax(turns.T[:, None, :] == numbers, axis=2)
    return table[rows[:, :, None], turns.T[:, None, :], jnp.arange(count)[:, None, None]]
