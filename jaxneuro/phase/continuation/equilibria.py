"""Branches of equilibria, with their folds, Hopf points and branch points."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.optimize import root

from .algebraic import Algebraic
from .derivatives import Derivatives
from .path import Columns, Found, Lost, Path, Point, Tests, without_turns

_RANDOM_GUESSES = 12
_LARGEST_GROWTH = 1e6


def ranked_rates(matrix: np.ndarray) -> np.ndarray:
    """The eigenvalues, by falling real part."""
    rates = np.linalg.eigvals(matrix)
    return rates[np.argsort(-rates.real)]


def crossing_tests(rates: np.ndarray) -> Tests:
    """Each ranked real part, so that eigenvalues which cross together do not hide each other.

    One that is zero but for rounding, as at a centre, stays negative.
    """
    rounding = 1e-12 * np.abs(rates) + 1e-15 * np.abs(rates).max(initial=0)
    return {str(rank): value for rank, value in enumerate(np.real(rates) - rounding)}


def is_real(rates: np.ndarray, test: str) -> bool:
    """Whether a test's eigenvalue is. Rounding may split a double one into a pair."""
    rate = rates[int(test)]
    return bool(abs(rate.imag) <= 1e-2 * abs(rate.real) + 1e-12 * np.abs(rates).max())


class Equilibria(Algebraic):
    """Along one parameter. With `held`, a place and a value, another is put in at that place."""

    def __init__(
        self,
        derivatives: Derivatives,
        names: list[str],
        units: np.ndarray,
        circles: np.ndarray,
        held: tuple[int, float] | None = None,
    ) -> None:
        self.derivatives, self.names, self.held = derivatives, names, held
        self.first_units = self.sizes = units
        self.circles = np.append(0, circles)

    def whole(self, position: np.ndarray) -> np.ndarray:
        return position if self.held is None else np.insert(position, *self.held)

    def _evaluate(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        drift, jacobian, level = self.derivatives.at(self.whole(position))
        own = jacobian if self.held is None else np.delete(jacobian, self.held[0], axis=1)
        return drift, own, level

    def shortest(self, offsets: np.ndarray) -> np.ndarray:
        return without_turns(offsets, self.circles)

    def units(self, point: Point[np.ndarray]) -> np.ndarray:
        grown = np.where(self.circles > 0, 0, np.append(0, np.abs(point.position[1:])))
        self.sizes = np.maximum(self.sizes, grown)
        return self.sizes

    def residual(self, position: np.ndarray) -> np.ndarray:
        return self._evaluate(position)[0]

    def jacobian(self, position: np.ndarray, units: np.ndarray) -> np.ndarray:
        return self._evaluate(position)[1]

    def describe(self, position: np.ndarray, jacobian: np.ndarray) -> tuple[Columns, Tests]:
        rates = ranked_rates(jacobian[:, 1:])
        columns: Columns = dict(zip(self.names, position[1:], strict=True))
        columns["stable"] = bool((np.real(rates) < 0).all())
        return columns, crossing_tests(rates) | {"threshold": self._evaluate(position)[2]}

    def is_singular(self, test: str, point: Point[np.ndarray]) -> bool:
        return test != "threshold" and is_real(ranked_rates(point.state[:, 1:]), test)

    def name(self, test: str, point: Point[np.ndarray]) -> str:
        return test if test == "threshold" else "hopf"

    def ending(self, points: list[Point[np.ndarray]]) -> str | None:
        if points[-1].tests["threshold"] > 0:
            cut_at(points, "threshold")
            return "it reaches the threshold"
        if (np.abs(points[-1].position / self.first_units)[1:] > _LARGEST_GROWTH).any():
            return "the state grows without bound"
        return cut_at_bounds(self, points, self._is_out_of_bounds)

    def _is_out_of_bounds(self, point: Point[np.ndarray]) -> bool:
        return self.derivatives.is_out_of_bounds(self.whole(point.position), self.first_units[1:])

    def seeds(self, value: float, guesses: list[np.ndarray]) -> list[Point[np.ndarray]]:
        """The equilibria below threshold that Powell's method finds from and around the guesses."""
        units, random = self.first_units, np.random.default_rng(0)
        spread = random.uniform(-1, 1, (_RANDOM_GUESSES, len(units) - 1)) * units[1:]

        def equations(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            drift, jacobian, _ = self._evaluate(np.append(value, y * units[1:]))
            slopes = jacobian[:, 1:] * units[1:] / units[1:, None]
            return drift / units[1:], slopes

        found: list[Point[np.ndarray]] = []
        for guess in [*guesses, *(guesses[0] + spread)]:
            solved = root(equations, guess / units[1:], jac=True, tol=1e-13)
            position = self.shortest(np.append(value, solved.x * units[1:]))
            drift, jacobian = equations(solved.x)
            holds = (np.abs(drift) <= 1e-10 * np.abs(jacobian).sum(axis=1)).all()
            offsets = (self.shortest(position - each.position) / units for each in found)
            is_new = all(np.abs(offset).max() > 1e-6 for offset in offsets)
            if holds and is_new and np.abs(solved.x).max() < 1e3:
                try:
                    found.append(self.point(position, units))
                except Lost:
                    continue
        below = [point for point in found if point.tests["threshold"] < 0]
        return [
            point for point in below if not (self._is_fork(point) or self._is_out_of_bounds(point))
        ]

    def _is_fork(self, point: Point[np.ndarray]) -> bool:
        """Whether a seed lies on a branch point, from which no one direction leads."""
        units = self.first_units
        beside = self._evaluate(point.position + 1e-2 * units)[1]
        sizes = np.fmax(np.abs(point.state * units), np.abs(beside * units)).max(axis=1)
        scaled = point.state * units / (sizes[:, None] + 1e-300)
        return bool(np.linalg.svd(scaled, compute_uv=False)[-1] < 1e-9)


def cut_at(points: list[Point[Found]], label: str) -> None:
    """Drop what lies beyond the last step's point with this label, or else the step's end."""
    first = max((i for i, point in enumerate(points[:-1]) if not point.label), default=0)
    marked = (i for i in range(first, len(points)) if points[i].label == label)
    del points[next(marked, max(len(points) - 2, 0)) + 1 :]


def cut_at_bounds(
    path: Path[Found], points: list[Point[Found]], is_out: Callable[[Point[Found]], bool]
) -> str | None:
    """End on the model's bounds if the last points lie beyond them, and say so."""
    beyond = None
    while len(points) > 1 and is_out(points[-1]):
        beyond = points.pop()
    if beyond is None:
        return None
    inside, units = points[-1], path.units(points[-1])
    normal = (beyond.position - inside.position) / units**2
    length, far = normal @ (beyond.position - inside.position), normal @ beyond.position
    with contextlib.suppress(Lost):  # As at a branch point, which is then the end.
        while far - (near := normal @ inside.position) > 1e-7 * length:
            middle = path.solve(inside, normal, float(near + far) / 2)
            inside, far = (inside, (near + far) / 2) if is_out(middle) else (middle, far)
    if normal @ (inside.position - points[-1].position) > 1e-3 * length:
        points.append(inside if inside.tangent @ normal > 0 else inside.reversed())
    return "it leaves the model's bounds"


def critical_modes(matrix: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The angular frequency and eigenvector of each pair on the imaginary axis."""
    rates, vectors = np.linalg.eig(matrix)
    closeness = np.abs(np.real(rates)) / (np.abs(rates) + 1e-300)
    closeness = np.where(np.imag(rates) > 0, closeness, np.inf)
    critical = np.flatnonzero(closeness <= min(closeness.min() + 1e-8, 1e-2))
    return [(rates[index].imag, vectors[:, index]) for index in critical]
