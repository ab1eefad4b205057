"""Eigenvalues with derivatives of any order.

Unlike in JAX's own, a repeated eigenvalue does not spoil the derivatives of the others. Its copies
share their mean's derivatives, which are their own if they stay equal, as under a symmetry.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Complex, Float

from .linear import inverse

_LARGEST_PROJECTOR = 1e12
_Spectrum = tuple[Complex[Array, " n"], Complex[Array, "n n n"]]


@jax.custom_jvp
def eigenvalues(matrix: Float[Array, "n n"]) -> Complex[Array, " n"]:
    return sequential_vmap(jnp.linalg.eigvals)(matrix)  # See linear.py.


@eigenvalues.defjvp
def _eigenvalues_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    values, projectors = _spectrum(primals[0])
    return values, _moves(projectors, tangents[0])


def _moves(projectors: Complex[Array, "n n n"], change: Array) -> Complex[Array, " n"]:
    copies = lax.stop_gradient(jnp.trace(projectors, axis1=1, axis2=2).real)
    return (projectors * change.T).sum(axis=(1, 2)) / jnp.maximum(jnp.round(copies), 1)


@jax.custom_jvp
def _spectrum(matrix: Float[Array, "n n"]) -> _Spectrum:
    """The eigenvalues, and the projector on each one's eigenspace; zero if that is defective."""
    values, left, right = sequential_vmap(lambda each: tuple(lax.linalg.eig(each)))(matrix)
    slack = 1e-7 * jnp.abs(values) + 1e-14 * jnp.abs(matrix).max()
    is_copy = jnp.abs(values[:, None] - values) <= slack[:, None]
    pairs, duals = is_copy[:, :, None] & is_copy[:, None], left.conj().T
    overlaps = jnp.where(pairs, duals @ right, jnp.eye(len(values)))
    projectors = right @ jnp.where(pairs, inverse(overlaps), 0) @ duals
    is_usable = (jnp.abs(projectors) < _LARGEST_PROJECTOR).all(axis=(1, 2), keepdims=True)
    return values, jnp.where(is_usable, projectors, 0)


@_spectrum.defjvp
def _spectrum_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Spectrum, _Spectrum]:
    [matrix], [change] = primals, tangents
    values, projectors = _spectrum(matrix)
    identity = jnp.eye(len(values))
    size = lax.stop_gradient(jnp.abs(matrix).max())
    size = jnp.where(size > 0, size, 1)
    deflated = (matrix - values[:, None, None] * identity) / size + projectors
    is_usable = (projectors != 0).any(axis=(1, 2), keepdims=True)
    resolvents = (inverse(jnp.where(is_usable, deflated, identity)) - projectors) / size
    turns = resolvents @ change @ projectors + projectors @ change @ resolvents
    return (values, projectors), (_moves(projectors, change), -turns)
