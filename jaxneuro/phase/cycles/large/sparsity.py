"""Sparse factors of one interval's collocation equations, for stiff steps.

The Jacobian's pattern is found by probing. Where its factors would fill up, as in an all-to-all or
a random network, the many small entries are left out, and iteration makes up for them.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from ....numerics.curves import DEGREE, INTEGRATION
from .equations import Equations, Sides, Values, Vector, pushed_at_nodes

DIFFERENTIATION = np.linalg.inv(INTEGRATION)
WIDTH = 8
"""Directions go to a program this many at a time, so that it compiles once."""
_MOST_IN_A_ROW, _MOST_IN_A_COLUMN, _MOST_FILL = 32, 256, 32
_MOST_SURVEYS = 6


class Factors:
    """Of `DIFFERENTIATION - h J` over an interval's nodes, or the same with J transposed."""

    def __init__(self, lu: SuperLU, order: np.ndarray, scale: Vector, backward: bool) -> None:
        self._lu, self._order, self._backward = lu, order, backward
        self._scale = (1 / scale if backward else scale)[order, None]
        self.bytes, self.is_exact = 32 * lu.nnz, False

    def solve(self, right: Float[np.ndarray, "degree columns n"]) -> np.ndarray:
        ordered = np.moveaxis(right, 0, 2)[:, self._order] / self._scale
        flat = ordered.reshape(len(ordered), -1).T
        solved = self._lu.solve(flat, "T" if self._backward else "N").T.reshape(ordered.shape)
        ordered[:, self._order] = solved * self._scale
        return np.moveaxis(ordered, 2, 0)


class Sparsity:
    """It looks at the Jacobian when first asked for factors, and again if new entries show."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._surveys, self._is_due = equations, 0, True
        self._seen = sparse.csr_array(sparse.eye_array(equations.size) * 1e-300)
        self.is_complete = True
        """Whether no known entry is left out."""

    def factors(
        self,
        states: Values,
        sides: Sides,
        h: float,
        scale: Vector,
        backward: bool = False,
        lasting: bool = False,
    ) -> Factors | None:
        """At the Radau nodes' states. None if the equations are singular.

        `lasting` ones take longer to make, but hold no more memory than they need.
        """
        if self._is_due:
            self._survey(states[-1], sides, scale)
        rows, columns, probes = self._rows, self._columns, self._probes * scale
        products = np.concatenate(
            [self._products(states, sides, each) for each in probes.reshape(-1, WIDTH, len(scale))],
            axis=1,
        )
        entries = products[:, self._colours[columns], rows] * self._signs[columns] / scale[rows]
        coupling = DIFFERENTIATION.T if backward else DIFFERENTIATION
        terms = np.append(-h * entries, np.tile(coupling.ravel(), len(scale)))
        matrix = sparse.csc_array((np.bincount(self._places, terms), *self._structure))
        options = {"SymmetricMode": True, "Relax": 1, "PanelSize": 1, "DiagPivotThresh": 0.01}
        try:
            if lasting:  # `splu` reserves 30 times the matrix. This drops nothing either.
                room = DEGREE**2 * self._fill / matrix.nnz + 1
                lu = spilu(matrix, 0, room, "basic", "NATURAL", options=options)
            else:
                lu = splu(matrix, "NATURAL", options=options)
        except RuntimeError:
            return None
        factors = Factors(lu, self._order, scale, backward)
        if self.is_complete:  # The last probe tells whether the pattern still holds every entry.
            parts = entries * self._probes[-1, columns]
            gaps = (self._row_sums @ parts.T).T - products[:, -1] / scale
            factors.is_exact = bool(
                (h * np.abs(gaps) <= 1e-13 * (1 + h * (self._row_sums @ np.abs(parts).T).T)).all()
            )
            self._is_due = not factors.is_exact and self._surveys < _MOST_SURVEYS
        return factors

    def _products(self, states: Values, sides: Sides, probes: np.ndarray) -> np.ndarray:
        blocks = np.broadcast_to(probes, (DEGREE, *probes.shape))
        products = self._equations(pushed_at_nodes, states, sides, blocks)
        return np.where(np.isfinite(products), products, 0)

    def _survey(self, y: Vector, sides: Sides, scale: Vector) -> None:
        generic = self._equations.generic
        # An entry may vanish just here, or on this side of a switch.
        self._add_entries(y + 1e-3 * scale * np.abs(generic), sides, scale)
        if len(sides) and not self._surveys:
            for side in (1, -1):
                self._add_entries(y, np.full_like(sides, side), scale)
        self._surveys, self._is_due = self._surveys + 1, False
        for pattern in _thinner_and_thinner(self._seen):
            if np.diff(pattern.indptr).max() <= _MOST_IN_A_ROW:
                place, fill = _elimination_order(pattern)
                if fill <= _MOST_FILL * len(y):
                    self.is_complete = pattern.nnz == self._seen.nnz
                    self._fill = fill
                    self._lay_out(pattern, place)
                    return

    def _add_entries(self, y: Vector, sides: Sides, scale: Vector) -> None:
        size, states, parts = len(y), np.tile(y, (DEGREE, 1)), []
        for first in range(0, size, DEGREE * WIDTH):
            units = (np.eye(DEGREE * WIDTH, size, first) * scale).reshape(DEGREE, WIDTH, size)
            found = self._equations(pushed_at_nodes, states, sides, units).reshape(-1, size)
            found = np.abs(np.where(np.isfinite(found), found, 0)) / scale
            if size > _MOST_IN_A_COLUMN:
                small = np.argpartition(found, -_MOST_IN_A_COLUMN)[:, :-_MOST_IN_A_COLUMN]
                np.put_along_axis(found, small, 0, axis=1)
            parts.append(sparse.csr_array(found[: size - first]))
        self._seen = sparse.csr_array(self._seen.maximum(sparse.vstack(parts).T))

    def _lay_out(self, pattern: sparse.csr_array, place: Int[np.ndarray, " n"]) -> None:
        size, entries, generic = len(place), pattern.tocoo(), self._equations.generic
        self._rows, self._columns, self._order = entries.row, entries.col, np.argsort(place)
        numbers = np.arange(entries.nnz)
        self._row_sums = sparse.csr_array((np.ones(entries.nnz), (entries.row, numbers)))
        # With random signs, the entries that were left out all but cancel in a probe.
        self._colours, self._signs = _colours(pattern), np.sign(generic)
        self._probes = np.zeros((((self._colours.max() + 1) // WIDTH + 1) * WIDTH, size))
        self._probes[self._colours, np.arange(size)], self._probes[-1] = self._signs, generic
        # A variable's nodes lie side by side. The Jacobians' entries come first, node by node.
        nodes, own = np.arange(DEGREE), DEGREE * np.arange(size)[:, None]
        rows = np.append(DEGREE * place[entries.row] + nodes[:, None], own + nodes.repeat(DEGREE))
        columns = np.append(
            DEGREE * place[entries.col] + nodes[:, None], own + np.tile(nodes, DEGREE)
        )
        keys, self._places = np.unique(columns * DEGREE * size + rows, return_inverse=True)
        starts = np.searchsorted(keys, DEGREE * size * np.arange(DEGREE * size + 1))
        self._structure = (keys % (DEGREE * size)).astype(np.int32), starts.astype(np.int32)


def _thinner_and_thinner(sizes: sparse.csr_array) -> Iterator[sparse.csr_array]:
    """Patterns, from all entries down to the diagonal."""
    entries = sizes.tocoo()
    rows, columns = entries.row, entries.col
    is_own = rows == columns
    share = entries.data / (np.bincount(rows, entries.data * ~is_own)[rows] + 1e-300)
    in_row, in_column = np.bincount(rows)[rows], np.bincount(columns)[columns]
    # An entry inside a cell has a short row or column. One between cells must stand out.
    is_local = np.minimum(in_row, in_column) <= 4
    is_gate = (in_row <= 4) | ((in_column <= 4) & (share > 0.02))
    for kept in (True, is_local | (share > 0.1), is_gate | (share > 0.1), share > 0.3, False):
        chosen = is_own | kept
        yield sparse.csr_array((np.ones(chosen.sum()), (rows[chosen], columns[chosen])))


def _elimination_order(pattern: sparse.csr_array) -> tuple[Int[np.ndarray, " n"], int]:
    """Each variable's place by minimum degree, and the size of the factors then."""
    size = len(pattern.indptr) - 1
    dominant = sparse.csc_array(pattern + 2 * _MOST_IN_A_ROW * sparse.eye_array(size))
    lu = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lu.perm_c.astype(int), lu.L.nnz + lu.U.nnz


def _colours(pattern: sparse.csr_array) -> Int[np.ndarray, " n"]:
    """Columns of one colour share no row, so one product gives them all (Curtis et al. 1974)."""
    clashes = sparse.csr_array(pattern.T @ pattern)
    colours = np.full(len(clashes.indptr) - 1, -1)
    for column, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        taken = set(colours[others].tolist())
        colours[column] = min(set(range(len(taken) + 1)) - taken)
    return colours
