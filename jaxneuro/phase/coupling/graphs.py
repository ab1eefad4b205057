"""What the stability of a network needs of its graph."""

from typing import Any, NamedTuple, Protocol, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int

from ...core.errors import InputError
from ...numerics.eigenvalues import eigenvalues
from ...programs import has_tracer
from ..calling import without_derivatives

_MAX_CELLS = 4096


class Graph(Protocol):
    """As `models.Graph`."""

    @property
    def weights(self) -> Float[ArrayLike, "..."]: ...
    @property
    def size(self) -> int: ...
    @property
    def _links(self) -> Any: ...


class Edges(NamedTuple):
    pre: Int[np.ndarray, " edges"]
    post: Int[np.ndarray, " edges"]
    weights: Float[Array, " edges"]
    size: int

    @classmethod
    def of(cls, graph: Graph) -> "Edges":
        if not hasattr(graph, "_links"):
            raise InputError(
                "graph must be a Graph, such as ring(10) or Graph.from_matrix(weights); "
                f"got {type(graph).__name__}"
            )
        if not 2 <= graph.size <= _MAX_CELLS:
            raise InputError(f"the graph must have 2 to {_MAX_CELLS:,} cells; got {graph.size:,}")
        links, weights = graph._links, graph.weights
        if not has_tracer(weights) and not np.isfinite(weights := np.asarray(weights)).all():
            raise InputError("the graph's weights must be finite")
        pre, post = (x if has_tracer(x) else np.asarray(x) for x in (links.pre, links.post))
        return cls(pre, post, cast(Array, weights * np.ones(len(pre))), graph.size)

    def received(self, values: ArrayLike) -> Float[Array, " cells"]:
        """Each cell's weighted sum over its edges."""
        return _summed(self.post, self.weights * values, self.size)

    def laplacian(self, values: ArrayLike = 1.0) -> Float[Array, "cells cells"]:
        """Of the weights times the values. Its rows add up to 0."""
        places, size = self.post * self.size + self.pre, self.size
        matrix = _summed(places, self.weights * values, size**2).reshape(size, size)
        return np.eye(size) * matrix.sum(axis=1) - matrix


def _summed(places: np.ndarray, values: Array, size: int) -> Any:
    if has_tracer((places, values)):
        return jnp.zeros(size).at[places].add(values)
    return np.bincount(places, np.asarray(values), size)


def transverse_eigenvalues(matrix: Float[Array, "n n"]) -> Complex[Array, " n-1"]:
    """By rising real part, without the 0 that belongs to a common shift of all cells."""
    if has_tracer(matrix):
        xp, values = jnp, eigenvalues(jnp.where(jnp.isfinite(matrix).all(), matrix, 0))
    else:
        xp, plain = np, np.nan_to_num(matrix)
        is_symmetric = np.abs(plain - plain.T).max() <= 1e-14 * np.abs(plain).max()
        values = (np.linalg.eigvalsh if is_symmetric else np.linalg.eigvals)(plain) + 0j
    fixed = without_derivatives(values)
    is_common = xp.arange(len(values)) == xp.argmin(xp.abs(fixed))
    return cast(Array, values[xp.lexsort((fixed.imag, fixed.real, is_common))[:-1]])
