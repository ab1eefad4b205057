"""Floquet multipliers, from the transitions over an orbit's intervals."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from ...numerics.collocation import condense, linearise
from ...numerics.eigenvalues import eigenvalues
from .conserved import leaf_projector
from .orbit import Orbit, OrbitProblem
from .system import System

_SQUARINGS = 48


def transverse_monodromy(
    system: System,
    orbit: Orbit,
    transitions: Float[Array, "intervals n n"],
    jumps: Array | None = None,
) -> Float[Array, "n n"]:
    """The monodromy matrix in scaled variables, with 0 in place of the multiplier 1.

    The direction of the flow is dropped after every interval. Left in, its shear would swamp
    small multipliers. `jumps` stand in for the orbit's own.
    """
    flow = jax.vmap(system.drift)(orbit.values[:, -1], orbit.sides) / orbit.scale
    flow /= jnp.linalg.norm(flow, axis=1, keepdims=True)
    steps = transitions - flow[:, :, None] * (flow[:, :, None] * transitions).sum(1)[:, None]
    if system.has_events:
        steps = steps @ jnp.roll(orbit.jumps(system, 1) if jumps is None else jumps, 1, axis=0)
    first = jnp.asarray(leaf_projector(system, orbit.scale))
    return lax.scan(lambda product, step: (step @ product, None), first, steps)[0]


def dominant(matrix: Float[Array, "n n"]) -> tuple[Float[Array, ""], Float[Array, " n"]]:
    """The logarithm of the spectral radius, and a direction that grows at that rate."""

    def square(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, logarithm = state
        size = jnp.maximum(jnp.abs(power).max(), 1e-300)
        return (power / size) @ (power / size), logarithm + jnp.log(size) * 0.5**index

    power, logarithm = lax.fori_loop(0, _SQUARINGS, square, (matrix, jnp.zeros(())))
    return logarithm, power[:, jnp.argmax(jnp.abs(power).max(axis=0))]


def transitions_of(system: System, orbit: Orbit) -> Float[Array, "intervals n n"]:
    problem = OrbitProblem(system, orbit)
    return condense(linearise(problem, problem.solution(orbit))).transitions


def multipliers(system: System, orbit: Orbit) -> Complex[Array, " n"]:
    """1, and then the others by falling modulus."""
    monodromy = transverse_monodromy(system, orbit, transitions_of(system, orbit))
    is_finite = jnp.isfinite(monodromy).all()
    values = eigenvalues(jnp.where(is_finite, monodromy, 0))
    order = jnp.lexsort(lax.stop_gradient((-values.imag, -jnp.abs(values))))
    return jnp.append(1.0, values[order[: system.dimension - 1]]) * jnp.where(
        is_finite, 1.0, jnp.nan
    )
