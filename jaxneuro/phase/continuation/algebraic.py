"""Curves on which a few equations hold, in one more unknown than equations."""

import abc

import numpy as np

from .path import Columns, Lost, Path, Point, Tests

_MAX_ITERATIONS = 16


class Algebraic(Path[np.ndarray]):
    """The corrector is Broyden's method, so each point costs one Jacobian, its `state`."""

    tolerance = 1e-11

    @abc.abstractmethod
    def residual(self, position: np.ndarray) -> np.ndarray:
        """It may raise `Lost`."""

    @abc.abstractmethod
    def describe(self, position: np.ndarray, jacobian: np.ndarray) -> tuple[Columns, Tests]:
        """A point's columns and tests."""

    def jacobian(self, position: np.ndarray, units: np.ndarray) -> np.ndarray:
        here, steps = self.residual(position), 1e-6 * units
        moved = [self.residual(position + step) for step in np.diag(steps)]
        return (np.stack(moved, axis=1) - here[:, None]) / steps

    def point(self, position: np.ndarray, units: np.ndarray) -> Point[np.ndarray]:
        jacobian = self.jacobian(position, units)
        if not np.isfinite(jacobian).all():
            raise Lost("the equations have no finite derivative there")
        scaled = jacobian * units
        scaled /= np.abs(scaled).max(axis=1, keepdims=True) + 1e-300
        tangent = np.linalg.svd(scaled)[2][-1] * units
        return Point(position, tangent, *self.describe(position, jacobian), state=jacobian)

    def unsolved(self, near: Point[np.ndarray], position: np.ndarray) -> Point[np.ndarray]:
        return self.point(position, self.units(near))

    def solve(
        self, near: Point[np.ndarray], normal: np.ndarray, target: float
    ) -> Point[np.ndarray]:
        units = self.units(near)
        position, jacobian, left = near.position, near.state * units, np.zeros(len(near.state))
        for _ in range(_MAX_ITERATIONS):
            try:
                step = np.linalg.solve(
                    np.vstack([jacobian, normal * units]),
                    np.append(-left, target - normal @ position),
                )
            except np.linalg.LinAlgError:
                break
            if not (length := np.linalg.norm(step)) < 1:
                break
            if length < self.tolerance:
                return self.point(position, units)
            position = position + step * units
            left = self.residual(position)
            jacobian = jacobian + np.outer(left, step) / length**2
        raise Lost("the corrector does not converge")
