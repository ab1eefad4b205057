"""Linear equations and leading eigenvalues of a lap's monodromy, from its products alone.

Weakly coupled cells put hundreds of multipliers near 1, where Krylov's methods need a product for
each. Products come cheaper in bulk, so then the whole matrix is formed: one, of n by n.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ....core.status import Status
from .equations import Block, NoCycleError, Vector
from .monodromy import Monodromy
from .sparsity import WIDTH

_LARGEST_MATRIX, _LARGEST_BASIS = 3000, 1000
_Allowed = Callable[[np.ndarray], np.ndarray]


class Transverse:
    """A lap's monodromy matrix A, without the direction of the flow."""

    def __init__(self, monodromy: Monodromy, is_crowded: bool = False) -> None:
        self.monodromy, self._size = monodromy, len(monodromy.scale)
        self.is_crowded = is_crowded
        """Whether Krylov's methods have failed on it, or on one like it."""
        self._matrix: Float[np.ndarray, "n n"] | None = None

    def _budget(self, share: float) -> int:
        """How many products to try, before the whole matrix is cheaper."""
        if self._size > _LARGEST_MATRIX:
            return _LARGEST_BASIS
        return 0 if self._matrix is not None else max(int(share * self._size), 3 * WIDTH)

    def _whole(self) -> Float[np.ndarray, "n n"]:
        if self._size > _LARGEST_MATRIX:
            raise NoCycleError(Status.NOT_CONVERGED)
        if self._matrix is None:
            self._matrix, self.is_crowded = self.monodromy.across(np.eye(self._size)).T, True
        return self._matrix

    def solve(
        self, right: Vector, shift: float, tolerance: float, transposed: bool = False
    ) -> Vector:
        """Of (1 + shift - A) x = right. `tolerance` is a share of `right`."""
        product = self.monodromy.back_across if transposed else self.monodromy.across
        allowed = max(tolerance * float(np.linalg.norm(right)), 1e-13 * self._size**0.5)
        budget = self._budget(0.1 if self.is_crowded else 0.4)
        found = _gmres(lambda x: (1 + shift) * x - product(x[None])[0], right, allowed, budget)
        if found is not None:
            return found
        matrix = (1 + shift) * np.eye(self._size) - self._whole()
        return np.linalg.solve(matrix.T if transposed else matrix, right)

    def leading(self, count: int, allowed: _Allowed) -> "Spectrum":
        """The `count` largest eigenvalues. `allowed` gives the error for each from the moduli."""
        budget = self._budget(0.0 if self.is_crowded else 0.3)
        # Narrow blocks need fewer products, but show no more copies of a value than their width.
        for width in (min(count, 2), -(-count // WIDTH) * WIDTH):
            found = _arnoldi(self.monodromy.across, self._size, width, count, allowed, budget)
            if found is None:
                break
            gaps = np.abs(found.values[:, None] - found.values)
            if width >= count or (gaps <= allowed(np.abs(found.values))).sum() == count:
                return found
        return Spectrum(_by_modulus(np.linalg.eigvals(self._whole()))[0][:count], self._whole())


class Spectrum(NamedTuple):
    values: Complex[np.ndarray, " count"]
    matrix: Float[np.ndarray, "m m"]
    """Whose largest eigenvalues they are."""

    def doubts(self) -> Float[np.ndarray, " count"]:
        """How far rounding moves each. That can be far where a wave carries perturbations off."""
        noise = np.random.default_rng(2).standard_normal(self.matrix.shape)
        size = 1e-14 * np.linalg.norm(self.matrix) / len(self.matrix)
        return _distances(self.values, np.linalg.eigvals(self.matrix + size * noise))


def _distances(values: np.ndarray, others: np.ndarray) -> Float[np.ndarray, " count"]:
    return np.abs(values[:, None] - others).min(axis=1)


def _by_modulus(values: np.ndarray) -> tuple[Complex[np.ndarray, " n"], np.ndarray]:
    order = np.lexsort((-np.imag(values), -np.abs(values)))
    return values[order].astype(complex), order


def _gmres(
    product: Callable[[Vector], Vector], right: Vector, allowed: float, budget: int
) -> Vector | None:
    """Without restarts. SciPy's spends a further product, a whole lap, on checking its result."""
    length = float(np.linalg.norm(right))
    if length <= allowed:
        return right
    basis, table = np.empty((budget + 1, len(right))), np.zeros((budget + 1, budget))
    basis[0], left = right / length, np.ones(1)  # `left` is orthogonal to the table's columns.
    for count in range(1, budget + 1):
        image = product(basis[count - 1])
        for _ in range(2):
            overlaps = basis[:count] @ image
            image = image - overlaps @ basis[:count]
            table[:count, count - 1] += overlaps
        table[count, count - 1] = rest = np.linalg.norm(image) + 1e-100
        basis[count], left = image / rest, np.append(left, -left @ table[:count, count - 1] / rest)
        if length <= allowed * np.linalg.norm(left):
            side = length * np.eye(1, count + 1)[0]
            return np.linalg.lstsq(table[: count + 1, :count], side, rcond=1e-14)[0] @ basis[:count]
    return None


def _arnoldi(
    product: Callable[[Block], Block],
    size: int,
    width: int,
    count: int,
    allowed: _Allowed,
    budget: int,
) -> Spectrum | None:
    """In blocks of `width` directions. None if it needs more products than the budget."""
    basis = images = np.zeros((0, size))
    block, due = np.random.default_rng(1).standard_normal((width, size)), max(count, 8)
    earlier = np.full(1, np.inf)
    limit = min(budget, size - 1) // width * width
    while due <= limit:
        for _ in range(3):  # Once the space is invariant, only rounding is left of a block.
            block = np.linalg.qr((block - block @ basis.T @ basis).T)[0].T
        basis, block = np.vstack([basis, block]), product(block)
        images = np.vstack([images, block])
        if len(basis) >= due:
            every, vectors = np.linalg.eig(projected := basis @ images.T)
            values, order = _by_modulus(every)
            values, vectors = values[:count], vectors[:, order[:count]].T
            misses = np.linalg.norm(vectors @ images - values[:, None] * (vectors @ basis), axis=1)
            # Far from a normal matrix, a small residual does not make a value right.
            if (np.maximum(misses, _distances(values, earlier)) <= allowed(np.abs(values))).all():
                return Spectrum(values, projected)
            if len(basis) > 48 and misses[0] > abs(1 - abs(values[0])) and size <= _LARGEST_MATRIX:
                break  # They crowd at the unit circle, and would use up the budget.
            earlier = every
            due = max(min(len(basis) * 8 // 7 + 2, limit), len(basis) + width)
    return None
