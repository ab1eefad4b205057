"""Who connects to whom."""

from typing import Any, cast

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from ...core.arguments import whole_number
from ...core.errors import InputError
from ...core.states import Values
from ...programs import has_tracer
from .wiring import Links, Listed, Wiring

_MAX_EDGES = 50_000_000


class Graph(eqx.Module):
    """Directed edges: edge k runs from cell `pre[k]` to cell `post[k]`, counted from 0.

    Args:
        pre: Each edge's presynaptic cell.
        post: Each edge's postsynaptic cell.
        weights: One number, or one for each edge, that multiplies the synapse's strength.
        size: The number of cells; by default, just enough for the edges.

    Examples:
        A chain of three cells:

        >>> chain = models.Graph(pre=[0, 1], post=[1, 2], weights=[1.0, 0.5])
        >>> chain.size, chain.post.tolist()
        (3, [1, 2])
    """

    weights: Float[ArrayLike, "..."]
    _wiring: Wiring | None = eqx.field(static=True)
    _listed: Listed | None = eqx.field(repr=False)
    """It takes the wiring's place inside a sweep over graphs."""

    def __init__(
        self, pre: Values, post: Values, weights: Any = 1.0, *, size: int | None = None
    ) -> None:
        pre, post = _indices("pre", pre), _indices("post", post)
        if len(pre) != len(post):
            raise InputError(f"pre and post must be equally long; got {len(pre)} and {len(post)}")
        needed = int(max(pre.max(initial=0), post.max(initial=0))) + 1
        size = needed if size is None else whole_number("size", size, least=needed)
        self.weights = weights if has_tracer(weights) else np.asarray(weights, float)
        if np.shape(self.weights) not in ((), pre.shape):
            raise InputError(
                f"weights must be one number or one for each of the {len(pre)} edges; "
                f"got shape {np.shape(self.weights)}"
            )
        self._wiring, self._listed = Wiring(pre, post, size), None

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Graph":
        """The graph of a matrix of weights.

        Args:
            matrix: A square NumPy or SciPy sparse matrix. `matrix[post, pre]` is the weight of that
                edge, or 0 where there is none.

        Examples:
            >>> graph = models.Graph.from_matrix([[0.0, 0.0], [0.5, 0.0]])
            >>> graph.pre.tolist(), graph.post.tolist(), graph.weights.tolist()
            ([0], [1], [0.5])
        """
        from scipy.sparse import coo_array, issparse

        shape = matrix.shape if issparse(matrix) else np.shape(matrix)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f"the matrix of weights must be square; got shape {shape}")
        entries = coo_array(matrix if issparse(matrix) else np.asarray(matrix), copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        return cls(entries.col, entries.row, entries.data, size=shape[0])

    @classmethod
    def from_networkx(cls, graph: Any, weight: str | None = "weight") -> "Graph":
        """From a NetworkX graph, whose nodes become the cells in their order.

        Args:
            graph: Any NetworkX graph. An undirected edge runs both ways.
            weight: The attribute that holds an edge's weight, which is 1 if missing. None makes all
                weights 1.

        Examples:
            >>> import networkx
            >>> star = models.Graph.from_networkx(networkx.star_graph(3))
            >>> np.bincount(star.post).tolist()
            [3, 1, 1, 1]
        """
        if not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
            raise InputError(f"from_networkx takes a NetworkX graph; got {type(graph).__name__}")
        numbers = {node: number for number, node in enumerate(graph.nodes)}
        edges = [
            (numbers[a], numbers[b], own.get(weight, 1.0)) for a, b, own in graph.edges(data=True)
        ]
        if not graph.is_directed():
            edges += [(b, a, value) for a, b, value in edges if a != b]
        try:
            pre, post, weights = np.array(edges, float).reshape(-1, 3).T
        except (TypeError, ValueError):
            raise InputError(
                f"the edges' {weight!r} must be numbers; or give weight=None"
            ) from None
        return cls(pre, post, weights, size=len(numbers))

    @property
    def _links(self) -> Links:
        return cast(Links, self._wiring or self._listed)

    @property
    def pre(self) -> Int[np.ndarray, " edges"]:
        """Each edge's presynaptic cell."""
        return np.asarray(self._links.pre)

    @property
    def post(self) -> Int[np.ndarray, " edges"]:
        """Each edge's postsynaptic cell."""
        return np.asarray(self._links.post)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self._links.size


def _indices(name: str, values: Values) -> np.ndarray:
    if has_tracer(values):
        raise InputError(f"{name} shapes the program, so it cannot be swept; sweep the weights")
    array = np.asarray(values)
    kind = array.dtype.kind
    is_whole = array.ndim == 1 and (kind in "iu" or (kind == "f" and (array % 1 == 0).all()))
    if not is_whole or array.min(initial=0) < 0 or array.max(initial=0) >= 2**31 - 1:
        raise InputError(f"{name} must list cell numbers, counted from 0; got {values!r}")
    check_edges(len(array))
    return array.astype(np.int32)


def check_edges(count: int) -> None:
    if count > _MAX_EDGES:
        raise InputError(f"the graph would have {count:,} edges; the limit is {_MAX_EDGES:,}")


def _from_sources(sources: np.ndarray) -> Graph:
    """Each row gives every cell one more presynaptic cell, or -1. Loops and repeats are dropped."""
    size = sources.shape[1]
    pre, post = sources.ravel(), np.tile(np.arange(size), len(sources))
    _, firsts = np.unique(post * (size + 1) + pre + 1, return_index=True)
    kept = np.sort(firsts[(pre[firsts] >= 0) & (pre[firsts] != post[firsts])])
    return Graph(pre[kept], post[kept], size=size)


def pair() -> Graph:
    """Two cells, connected both ways. Edge 0 ends on cell 0, and edge 1 on cell 1.

    Examples:
        >>> models.pair().pre.tolist(), models.pair().post.tolist()
        ([1, 0], [0, 1])
    """
    return ring(2)


def ring(size: int, *, neighbours: int = 1, directed: bool = False) -> Graph:
    """Cells on a circle, each of which hears its nearest neighbours.

    Args:
        size: The number of cells.
        neighbours: How many a cell hears on each side.
        directed: Whether it hears only those before it.

    Examples:
        The cells that cell 0 hears:

        >>> graph = models.ring(10, neighbours=2)
        >>> sorted(graph.pre[graph.post == 0].tolist())
        [1, 2, 8, 9]
    """
    steps = np.arange(
        1, min(whole_number("neighbours", neighbours), whole_number("size", size)) + 1
    )
    offsets = -steps if directed else np.concatenate([-steps, steps])
    check_edges(size * len(offsets))
    return _from_sources((np.arange(size) + offsets[:, None]) % size)


def lattice(
    rows: int, columns: int | None = None, *, periodic: bool = False, diagonals: bool = False
) -> Graph:
    """A sheet of cells, numbered row by row, each of which hears its neighbours.

    Args:
        rows: The number of rows.
        columns: The number of columns; by default as many.
        periodic: Whether opposite sides are joined, which makes a torus.
        diagonals: Whether a cell has 8 neighbours, in place of 4.

    Examples:
        How many cells each one hears:

        >>> np.bincount(models.lattice(3).post).reshape(3, 3).tolist()
        [[2, 3, 2], [3, 4, 3], [2, 3, 2]]
    """
    shape = (
        whole_number("rows", rows),
        whole_number("columns", rows if columns is None else columns),
    )
    moves = [(0, -1), (0, 1), (-1, 0), (1, 0)]
    moves += [(-1, -1), (-1, 1), (1, -1), (1, 1)] if diagonals else []
    check_edges(shape[0] * shape[1] * len(moves))
    row, column = np.indices(shape).reshape(2, 1, -1) + np.transpose(moves)[:, :, None]
    inside = periodic | (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    return _from_sources(np.where(inside, row % shape[0] * shape[1] + column % shape[1], -1))


def all_to_all(size: int) -> Graph:
    """Every cell hears every other. The strength is per edge: it is not divided by `size`.

    Args:
        size: The number of cells.

    Examples:
        >>> len(models.all_to_all(10).pre)
        90
    """
    check_edges(whole_number("size", size) * (size - 1))
    pre, post = np.nonzero(~np.eye(size, dtype=bool))
    return Graph(pre, post, size=size)
