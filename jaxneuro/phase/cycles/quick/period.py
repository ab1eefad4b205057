"""The period's gradient from the phase response: dT/dp is minus the integral of Z · dF/dp."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....numerics.curves import INTEGRATION, mirrored
from ....programs import has_tracer
from ...calling import without_derivatives
from ..host import for_rows
from ..system import System
from .search import Found


def differentiable_period(system: System, found: Found) -> Float[Array, ""]:
    """With a first derivative in reverse mode alone, which costs one small kernel."""
    leaves, fixed = jax.tree.leaves(system), without_derivatives(system)
    varied = [place for place, leaf in enumerate(leaves) if has_tracer(leaf)]
    period = jax.device_put(jax.device_get(found.orbit).period)

    def backward(_: None, weight: Array) -> tuple[np.ndarray, ...]:
        gradient = _gradient(fixed, found)
        return tuple(np.asarray(np.asarray(weight) * gradient[place]) for place in varied)

    attached = jax.custom_vjp(lambda *_: period)
    attached.defvjp(lambda *_: (period, None), backward)
    return attached(*(leaves[place] for place in varied))


def _gradient(system: System, found: Found) -> list[np.ndarray]:
    """For each leaf."""
    orbit, adjoint = jax.device_get((found.orbit, found.assessment.adjoint))
    z = mirrored(adjoint.values)[:, 1:] * orbit.period / orbit.scale
    weights = -orbit.steps[:, None, None] * INTEGRATION[-1][:, None] * z
    rows = (np.reshape(each, (-1, system.size)) for each in (orbit.values[:, 1:], weights))
    return [each.sum(axis=0) for each in for_rows(_pulled_back, system, *rows)]


def _pulled_back(system: System, y: Array, weights: Array) -> list[Array]:
    slopes = eqx.filter_grad(lambda system: (system.drift(y) * weights).sum())(system)
    real, zero = iter(jax.tree.leaves(slopes)), jnp.zeros(())
    return [next(real) if eqx.is_inexact_array(x) else zero for x in jax.tree.leaves(system)]
