"""Solving one interval's collocation equations: by plain iteration, or if stiff with factors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ....numerics.curves import DEGREE, INTEGRATION
from ..system import System
from .equations import Equations, Sides, Values, Vector, rates
from .sparsity import DIFFERENTIATION, Sparsity

REACH = 2.5
"""The longest step without factors, over the time constant of the fastest mode."""
_MOST_ITERATIONS = 60
_ROUNDING = 4 * np.finfo(float).eps


class Collocation:
    """Takes single steps. `scale` is each variable's usual range."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.sparsity = equations, Sparsity(equations)
        self._fastest = equations.generic
        self.work = 0
        """In steps that need no factors, or as many as cost the same."""

    def radius(self, y: Vector, sides: Sides, scale: Vector) -> float:
        """The rate of the fastest mode."""
        start = self._fastest + 0.01 * self.equations.generic  # It may have moved to other cells.
        rate, self._fastest = self.equations(_power_iteration, y, sides, scale, start)
        return float(rate)

    def step(
        self, guess: Values, h: float, sides: Sides, radius: float, scale: Vector, tolerance: float
    ) -> Values | None:
        """The values at all nodes, from the first of the guess. None if the iteration fails."""
        y = guess[0]
        allowed = tolerance * scale + _ROUNDING * (1 + min(h * radius / 10, 1e6)) * np.abs(y)
        if not is_stiff(h, radius):
            self.work += 1
            values, change = self.equations(_picard, guess, float(h), sides, allowed, tolerance)
            return values if change <= 1 else None
        self.work += 8
        factors = self.sparsity.factors(guess[1:], sides, h, scale)
        if factors is None:
            return None

        def correction(nodes: np.ndarray) -> np.ndarray:
            miss = h * self.equations(rates, nodes, sides) - DIFFERENTIATION @ (nodes - y)
            return factors.solve(miss[:, None])[:, 0]

        allowed = allowed + tolerance * np.abs(guess - y).max(axis=0)
        most = 16 if self.sparsity.is_complete else _MOST_ITERATIONS
        nodes = iterated(correction, guess[1:], allowed, most)
        return None if nodes is None else np.vstack([y, nodes])


def is_stiff(h: float, radius: float) -> bool:
    return h * radius > 1.2 * REACH


def iterated(
    correction: Callable[[np.ndarray], np.ndarray],
    guess: np.ndarray,
    allowed: np.ndarray,
    most: int = _MOST_ITERATIONS,
) -> np.ndarray | None:
    """Where the correction vanishes, by Anderson's acceleration: GMRES, if it is linear."""
    units, moves = np.empty((2, most, guess.size))
    point, last, least, stalls = guess, None, np.inf, 0
    for count in range(-1, most):
        change = correction(point)
        miss, target = (change / allowed).ravel(), (point + change).ravel()
        size = np.abs(miss).max()
        stalls = stalls + 1 if size > least else 0
        # Rounding may keep it a little above. A brief stall is usual where entries are left out.
        if size <= 1 or (size < 1e3 and (stalls >= 6 or count == most - 1)):
            return point + change
        if not size < 1e3 * least:
            return None
        least, mixed = min(least, size), target
        if last is not None:
            unit, move = miss - last[0], target - last[1]
            for _ in range(2):
                overlaps = units[:count] @ unit
                unit, move = unit - overlaps @ units[:count], move - overlaps @ moves[:count]
            length = np.linalg.norm(unit) + 1e-300
            units[count], moves[count] = unit / length, move / length
            mixed = target - (units[: count + 1] @ miss) @ moves[: count + 1]
        point, last = mixed.reshape(guess.shape), (miss, target)
    return None


def _picard(
    system: System, guess: Array, h: Array, sides: Array, allowed: Array, tolerance: Array
) -> tuple[Float[Array, "nodes n"], Float[Array, ""]]:
    y = guess[0]

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        change = h * (INTEGRATION @ rates(system, y + state[0], sides))
        miss = jnp.abs(change - state[0]) / (allowed + tolerance * jnp.abs(change[DEGREE - 1]))
        # A maximum may drop a NaN; a sum does not.
        return change, miss.max() + 0 * miss.sum(), state[2] + 1

    change, miss, _ = lax.while_loop(
        lambda state: (state[1] > 1) & (state[2] < _MOST_ITERATIONS),
        improve,
        (guess[1:] - y, jnp.full((), jnp.inf), jnp.int32(0)),
    )
    return jnp.vstack([y, y + change]), miss


def _power_iteration(
    system: System, y: Array, sides: Array, scale: Array, start: Array
) -> tuple[Float[Array, ""], Float[Array, " n"]]:
    linear = jax.linearize(lambda at: system.drift(at, sides), y)[1]

    def multiply(direction: Array, _: None) -> tuple[Array, Array]:
        image = linear(direction * scale) / scale
        image = jnp.where(jnp.isfinite(image), image, 0)
        length = jnp.linalg.norm(image)
        return image / (length + 1e-300), length

    direction, lengths = lax.scan(multiply, start, length=5)
    return jnp.sqrt(lengths[-1] * lengths[-2]), direction
