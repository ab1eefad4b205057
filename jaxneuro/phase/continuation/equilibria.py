"""Branches of equilibria, with their folds, Hopf points and branch points."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import root

from ...programs import quick_jit
from .algebraic import Algebraic
from .arclength import Columns, Lost, Point, Tests
from .systems import Systems

_RANDOM_GUESSES = 12
_LARGEST_GROWTH = 1e6


@quick_jit
def _evaluate(systems: Systems, position: Any) -> tuple[Array, Array, Array]:
    def drift(point: Array) -> Array:
        return systems.at(point[:1]).drift(point[1:])

    levels = systems.at(position[:1]).thresholds(position[1:])
    return drift(position), jax.jacfwd(drift)(position), jnp.max(levels, initial=-jnp.inf)


def signed_least(factors: np.ndarray) -> float:
    """The least modulus among factors, with the sign of their product, which must be real."""
    sizes = np.abs(factors)
    return float(np.sign(np.prod(factors / (sizes + 1e-300)).real) * np.min(sizes, initial=1.0))


class Equilibria(Algebraic):
    def __init__(self, systems: Systems, names: list[str], units: np.ndarray) -> None:
        self.systems, self.names = systems, names
        self.first_units = self.sizes = units

    def units(self, point: Point[np.ndarray]) -> np.ndarray:
        self.sizes = np.maximum(self.sizes, np.append(0, np.abs(point.position[1:])))
        return self.sizes

    def residual(self, position: np.ndarray) -> np.ndarray:
        return np.asarray(_evaluate(self.systems, position)[0])

    def jacobian(self, position: np.ndarray, units: np.ndarray) -> np.ndarray:
        return np.asarray(_evaluate(self.systems, position)[1])

    def describe(self, position: np.ndarray, jacobian: np.ndarray) -> tuple[Columns, Tests]:
        rates = np.linalg.eigvals(jacobian[:, 1:])
        first, second = (rates[each] for each in np.triu_indices(len(rates), 1))
        sums = (first + second) / (np.abs(first) + np.abs(second) + 1e-300)
        level = float(_evaluate(self.systems, position)[2])
        tests = {"hopf": signed_least(sums), "branch point": signed_least(rates)}
        columns: Columns = dict(zip(self.names, position[1:], strict=True))
        columns["stable"] = bool((rates.real < 0).all())
        return columns, tests | {"threshold": level}

    def name(self, test: str, point: Point[np.ndarray], turns: bool | None) -> str | None:
        if test == "hopf":  # Two real eigenvalues that cancel are no bifurcation.
            return test if critical_mode(point) else None
        if test == "branch point":
            return {True: None, False: test, None: self.fold}[turns]
        return test

    def ending(self, points: list[Point[np.ndarray]]) -> str | None:
        if points[-1].tests["threshold"] > 0:
            points.pop()
            return "it reaches the threshold"
        if (np.abs(points[-1].position / self.first_units)[1:] > _LARGEST_GROWTH).any():
            return "the state grows without bound"
        return None

    def seeds(self, value: float, guesses: list[np.ndarray]) -> list[Point[np.ndarray]]:
        """The equilibria below threshold that Powell's method finds from and around the guesses."""
        units, random = self.first_units, np.random.default_rng(0)
        spread = random.uniform(-1, 1, (_RANDOM_GUESSES, len(units) - 1)) * units[1:]

        def equations(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            drift, jacobian, _ = _evaluate(self.systems, np.append(value, y * units[1:]))
            slopes = np.asarray(jacobian)[:, 1:] * units[1:] / units[1:, None]
            return np.asarray(drift) / units[1:], slopes

        found: list[Point[np.ndarray]] = []
        for guess in [*guesses, *(guesses[0] + spread)]:
            solved = root(equations, guess / units[1:], jac=True, tol=1e-13)
            position = np.append(value, solved.x * units[1:])
            drift, jacobian = equations(solved.x)
            holds = (np.abs(drift) <= 1e-10 * np.abs(jacobian).sum(axis=1)).all()
            is_new = all(np.abs((position - p.position) / units).max() > 1e-6 for p in found)
            if holds and is_new and np.abs(solved.x).max() < 1e3:
                try:
                    found.append(self.point(position, units))
                except Lost:
                    continue
        return [point for point in found if point.tests["threshold"] < 0]


def critical_mode(point: Point[np.ndarray]) -> tuple[float, np.ndarray] | None:
    """The angular frequency and eigenvector of a pair on the imaginary axis."""
    rates, vectors = np.linalg.eig(point.state[:, 1:])
    closeness = np.where(
        np.imag(rates) > 0, np.abs(np.real(rates)) / (np.abs(rates) + 1e-300), np.inf
    )
    index = np.argmin(closeness)
    return (rates[index].imag, vectors[:, index]) if closeness[index] < 1e-5 else None
