"""One point on a branch of cycles: collocation with the parameter as one more unknown.

Arclength is measured in the parameter, the period's logarithm and each variable's mean and spread.
These depend on neither the mesh nor phase zero, so both may change from point to point.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from ...numerics.collocation import Problem, Solution, factor, largest, linearise, residual, solve
from ...numerics.curves import INTEGRATION
from ...programs import quick_jit
from ..calling import generic_direction
from ..cycles.floquet import multipliers
from ..cycles.orbit import Orbit, OrbitLink, OrbitNode, OrbitProblem, remeshed
from ..cycles.refining import Assessment, assess, fits_its_events
from .systems import Systems

_MAX_ITERATIONS = 10


class _Varied(Problem[OrbitNode, tuple[OrbitLink, Array]]):
    """One link pins an arbitrary sum of unknowns, which the arclength condition then sets free."""

    base: OrbitProblem
    systems: Systems
    unit: Float[Array, ""]
    node_data: OrbitNode
    link_data: tuple[OrbitLink, Array]

    def __init__(self, base: OrbitProblem, systems: Systems, unit: Array, count: int) -> None:
        self.base, self.systems, self.unit = base, systems, unit
        self.node_data, self.link_data = base.node_data, (base.link_data, jnp.arange(count) == 0)

    def _at(self, value: Array) -> OrbitProblem:
        system = self.systems.at([value * self.unit])
        return eqx.tree_at(lambda base: base.system, self.base, system)

    def rate(self, y: Array, constants: Array, data: OrbitNode) -> Array:
        return self._at(constants[1]).rate(y, constants[:1], data)

    def link(self, end: Array, following: Array, data: tuple[OrbitLink, Array]) -> Array:
        gap = self._at(end[-1]).link(end[:-1], following[:-1], data[0])
        pin = following @ generic_direction(len(following))
        return jnp.append(gap, jnp.where(data[1], pin, end[-1] - following[-1]))


class Corrected(NamedTuple):
    orbit: Orbit
    assessment: Assessment
    position: Float[Array, " 2n+2"]
    tangent: Float[Array, " 2n+2"]
    multipliers: Complex[Array, " n"]
    converged: Bool[Array, ""]
    fits: Bool[Array, ""]
    slowest: Float[Array, ""]
    """The least speed on the orbit, in its own size a period."""


def position_of(orbit: Orbit, value: ArrayLike) -> Float[Array, " 2n+2"]:
    weights = orbit.steps[:, None] * INTEGRATION[-1] / orbit.period
    mean = jnp.einsum("ij,ijn->n", weights, orbit.values[:, 1:])
    variance = jnp.einsum("ij,ijn->n", weights, (orbit.values[:, 1:] - mean) ** 2)
    spread = jnp.sqrt(variance + (1e-6 * orbit.floor) ** 2)
    return jnp.concatenate([jnp.stack([value, jnp.log(orbit.period)]), mean, spread])


@quick_jit
def correct(
    systems: Systems,
    near: tuple[Orbit, Array, Array],
    plane: tuple[Array, Array],
    unit: Array,
    count: int,
) -> Corrected:
    """From an orbit, its mesh weights and its parameter, to where `normal · position = target`.

    From a solved orbit, Newton's first step is the tangent predictor.
    """
    (orbit, weights, value), (normal, target) = near, plane
    mesh = remeshed(orbit, weights, count)
    base = OrbitProblem(systems.at([value]), mesh)
    problem, own = _Varied(base, systems, unit, count), base.solution(mesh)
    first = Solution(jnp.pad(own.starts, ((0, 0), (0, 1)), constant_values=value / unit), own.nodes)
    freed = jax.tree.map(jnp.zeros_like, first)
    freed = freed._replace(starts=freed.starts.at[0, -1].set(1))

    def position(solution: Solution) -> Array:
        return position_of(base.orbit(mesh, solution), solution.constants[0, 1] * unit)

    def iterate(state: tuple[Solution, Array, Array, int]) -> tuple[Solution, Array, Array, int]:
        solution = state[0]
        left = residual(problem, solution)
        left = left._replace(starts=left.starts.at[0, -1].set(0))
        sides = jax.tree.map(lambda a, b: jnp.stack([-a, b]), left, freed)
        changes = jax.vmap(solve, (None, 0))(factor(linearise(problem, solution)), sides)
        here, moves = jax.linearize(position, solution)
        mending, tangent = jax.vmap(moves)(changes)
        along = (target - normal @ (here + mending)) / (normal @ tangent)
        change = jax.tree.map(lambda x: x[0] + along * x[1], changes)
        return jax.tree.map(jnp.add, solution, change), tangent, largest(change), state[3] + 1

    solution, tangent, size, _ = lax.while_loop(
        lambda state: (state[2] > 1e-8) & (state[2] < 10) & (state[3] < _MAX_ITERATIONS),
        iterate,
        (first, jnp.zeros_like(normal), jnp.ones(()), 0),
    )
    orbit, here = base.orbit(mesh, solution), position(solution)
    system = systems.at(here[:1])
    slowest = (jnp.abs(orbit.rates(system)) / orbit.scale).max(axis=2).min() * orbit.period
    checks = size < 1e-6, fits_its_events(system, orbit), slowest
    return Corrected(
        orbit, assess(system, orbit), here, tangent, multipliers(system, orbit), *checks
    )
