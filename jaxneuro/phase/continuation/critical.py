"""Equilibria that keep an eigenvalue on the imaginary axis as two parameters change.

Each curve adds one equation to those of rest. What it needs of the eigenvectors is carried from
point to point, so that it stays with its own eigenvalues where others come close.
"""

import abc
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur, solve_sylvester

from .derivatives import Derivatives
from .equilibria import crossing_tests, cut_at, cut_at_bounds, is_real, ranked_rates
from .normal_forms import lyapunov_coefficient
from .path import Columns, Lost, Path, Point, Tests, unit, without_turns

BOGDANOV_TAKENS = "bogdanov-takens"
_PARAMETERS = 2
_MAX_ITERATIONS = 12
_LARGEST_GROWTH = 1e6


class Critical(NamedTuple):
    """The critical eigenvalues of a Jacobian, in scaled variables."""

    level: float
    """Zero on the curve. Its change is the trace of `left.T @ change @ right`."""
    right: np.ndarray
    left: np.ndarray


class Local(NamedTuple):
    critical: Critical
    matrix: np.ndarray
    others: np.ndarray
    """The remaining eigenvalues, ranked."""
    is_regular: bool
    """Whether just one curve passes through the point."""


class CriticalPath(Path[Local]):
    """Positions hold the two parameters and then the state."""

    fold = ""
    kind: str

    def __init__(
        self, derivatives: Derivatives, names: list[str], units: np.ndarray, circles: np.ndarray
    ) -> None:
        self.derivatives, self.names, self.circles = derivatives, names, circles
        self.scale, self.sizes = units[_PARAMETERS:], units

    @abc.abstractmethod
    def critical(self, matrix: np.ndarray, last: Critical) -> Critical:
        """Those that a nearby point had."""

    @abc.abstractmethod
    def describe(self, position: np.ndarray, local: Local) -> tuple[Columns, Tests]:
        """What this kind of curve adds to a point."""

    @abc.abstractmethod
    def guess(self, matrix: np.ndarray, omega: float) -> Critical:
        """For the eigenvalues nearest to ± i omega."""

    def units(self, point: Point[Local]) -> np.ndarray:
        grown = np.where(self.circles > 0, 0, np.abs(point.position))
        grown[:_PARAMETERS] = 0
        self.sizes = np.maximum(self.sizes, grown)
        return self.sizes

    def shortest(self, offsets: np.ndarray) -> np.ndarray:
        return without_turns(offsets, self.circles)

    def _scaled(self, jacobian: np.ndarray) -> np.ndarray:
        return jacobian[:, _PARAMETERS:] * self.scale / self.scale[:, None]

    def start(self, position: np.ndarray, omega: float) -> Point[Local]:
        """At a point of the curve that was found some other way."""
        matrix = self._scaled(self.derivatives.at(position)[1])
        try:
            return self._newton(position, self.guess(matrix, omega), None, 0.0)
        except np.linalg.LinAlgError:
            raise Lost("its eigenvalues cannot be told from the others") from None

    def solve(self, near: Point[Local], normal: np.ndarray, target: float) -> Point[Local]:
        along = (target - normal @ near.position) / (normal @ near.tangent + 1e-300)
        if not np.linalg.norm(along * near.tangent / self.sizes) < 1:
            raise Lost("the corrector does not converge")
        try:
            guess = near.position + along * near.tangent
            return self._newton(guess, near.state.critical, normal, target)
        except np.linalg.LinAlgError:
            raise Lost("the equations are singular there") from None

    def _newton(
        self, position: np.ndarray, critical: Critical, normal: np.ndarray | None, target: float
    ) -> Point[Local]:
        """Without a `normal`, to the nearest point."""
        for _ in range(_MAX_ITERATIONS):
            drift, jacobian, level = self.derivatives.at(position)
            if not np.isfinite(jacobian).all():
                break
            critical = self.critical(matrix := self._scaled(jacobian), critical)
            slope = sum(
                (left / self.scale) @ self.derivatives.bends(position, right * self.scale)[0]
                for left, right in zip(critical.left.T, critical.right.T, strict=True)
            )
            rows = np.vstack([jacobian, slope]) * self.sizes
            if not np.isfinite(rows).all():
                break
            lengths = np.linalg.norm(rows, axis=1) + 1e-300
            rows, misses = rows / lengths[:, None], np.append(drift, critical.level) / lengths
            if normal is None:
                step = np.linalg.lstsq(rows, -misses, rcond=1e-12)[0]
            else:
                step = np.linalg.solve(
                    np.vstack([rows, normal * self.sizes]),
                    np.append(-misses, target - normal @ position),
                )
            if not (length := np.linalg.norm(step)) < 1:
                break
            if length < 1e-11:
                return self._point(position, critical, matrix, rows, level)
            position = position + step * self.sizes
        raise Lost("the corrector does not converge")

    def _point(
        self,
        position: np.ndarray,
        critical: Critical,
        matrix: np.ndarray,
        rows: np.ndarray,
        threshold: float,
    ) -> Point[Local]:
        _, values, vectors = np.linalg.svd(rows)
        rest = _completed(critical.right)[:, critical.right.shape[1] :]
        local = Local(critical, matrix, ranked_rates(rest.T @ matrix @ rest), values[-1] > 1e-9)
        own, tests = self.describe(position, local)
        columns = dict(zip(self.names, position[1:], strict=True)) | own
        columns["stable"] = bool((np.real(local.others) < 0).all())
        tests |= crossing_tests(local.others) | {"threshold": threshold}
        return Point(position, vectors[-1] * self.sizes, columns, tests, local)

    def ending(self, points: list[Point[Local]]) -> str | None:
        if points[-1].tests["threshold"] > 0:
            cut_at(points, "threshold")
            return "it reaches the threshold"
        if (np.abs(points[-1].position[_PARAMETERS:]) > _LARGEST_GROWTH * self.scale).any():
            return "the state grows without bound"
        is_out = self.derivatives.is_out_of_bounds
        return cut_at_bounds(self, points, lambda point: is_out(point.position, self.scale))


class Folds(CriticalPath):
    """The level is Govaerts's (2000): the last unknown of a bordered system."""

    kind = "fold"

    def guess(self, matrix: np.ndarray, omega: float) -> Critical:
        left, _, right = np.linalg.svd(matrix)
        return Critical(0.0, right[-1:].T, left[:, -1:])

    def critical(self, matrix: np.ndarray, last: Critical) -> Critical:
        bordered = np.block([[matrix, last.left], [last.right.T, np.zeros((1, 1))]])
        inverse = np.linalg.inv(bordered)
        right, left = inverse[:-1, -1:], inverse[-1:, :-1].T
        level = -inverse[-1, -1] / (np.linalg.norm(right) * np.linalg.norm(left))
        return Critical(level, unit(right), unit(left))

    def describe(self, position: np.ndarray, local: Local) -> tuple[Columns, Tests]:
        right, left = local.critical.right[:, 0], local.critical.left[:, 0]
        bend = self.derivatives.bends(position, right * self.scale)[0][:, _PARAMETERS:]
        cusp = (left / self.scale) @ bend @ (right * self.scale)
        return {}, {BOGDANOV_TAKENS: float(left @ right), "cusp": float(cusp)}

    def name(self, test: str, point: Point[Local]) -> str | None:
        if not test.isdigit():
            return test
        return None if is_real(point.state.others, test) else "zero-hopf"


class Hopfs(CriticalPath):
    """The level is the trace on the pair's invariant plane, which stays smooth where the two meet.

    Among identical cells several equal pairs cross as one, and the space holds them all.
    """

    kind = "hopf"

    def guess(self, matrix: np.ndarray, omega: float) -> Critical:
        def distance(real: np.ndarray | float, imaginary: np.ndarray | float) -> np.ndarray:
            return np.hypot(real, np.abs(imaginary) - omega)

        rates = np.linalg.eigvals(matrix)
        distances = np.sort(distance(rates.real, rates.imag))
        reach = distances[1] + 1e-8 * omega
        reach = (reach + min(distances[distances > reach], default=3 * reach + 1)) / 2
        found = schur(matrix, sort=lambda x, y: distance(x, y) < reach)
        basis = found[1][:, : found[-1]]
        return Critical(0.0, basis, basis)

    def critical(self, matrix: np.ndarray, last: Critical) -> Critical:
        """By Newton's method for the invariant subspace (Dieci and Friedman 2001)."""
        right, count = last.right, last.right.shape[1]
        for _ in range(_MAX_ITERATIONS):
            basis = _completed(right)
            right, rest = basis[:, :count], basis[:, count:]
            own, others = right.T @ matrix @ right, rest.T @ matrix @ rest
            if not rest.size:
                return Critical(np.trace(own), right, right)
            tilt = solve_sylvester(others, -own, -rest.T @ matrix @ right)
            if not (size := np.abs(tilt).max()) < 1:
                break
            if size < 1e-11:
                lean = solve_sylvester(own, -others, right.T @ matrix @ rest)
                left = right + rest @ lean.T
                return Critical(np.trace(left.T @ matrix @ right), right, left)
            right = right + rest @ tilt
        raise Lost("its eigenvalues cannot be told from the others")

    def describe(self, position: np.ndarray, local: Local) -> tuple[Columns, Tests]:
        right = local.critical.right
        own = right.T @ local.matrix @ right
        square = -np.trace(own @ own) / len(own)
        if np.abs(own @ own + square * np.eye(len(own))).max() > 1e-6 * np.abs(own).max() ** 2:
            raise Lost("pairs of eigenvalues that were equal have parted")
        omega, coefficient = np.sqrt(max(square, 0)), np.nan
        if len(own) == 2 and omega > 1e-5 * np.abs(own).max():
            mode = right @ np.array([own[0, 1], 1j * omega - own[0, 0]]) * self.scale
            matrix = local.matrix * self.scale[:, None] / self.scale
            coefficient = lyapunov_coefficient(self.derivatives, position, matrix, omega, mode)
        columns = {"frequency": omega / (2 * np.pi), "lyapunov_coefficient": coefficient}
        return columns, {BOGDANOV_TAKENS: -square, "bautin": coefficient}

    def name(self, test: str, point: Point[Local]) -> str | None:
        if not test.isdigit():
            return test
        return "zero-hopf" if is_real(point.state.others, test) else "hopf-hopf"

    def ending(self, points: list[Point[Local]]) -> str | None:
        if points[-1].tests[BOGDANOV_TAKENS] > 0:  # Beyond it two real eigenvalues cancel.
            cut_at(points, BOGDANOV_TAKENS)
            return "its frequency falls to zero"
        return super().ending(points)


def _completed(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis that starts with their span."""
    return np.linalg.qr(columns, mode="complete")[0]
