"""One way to call a model, whichever of the allowed forms its methods take.

These expect a model without stimuli: see `stimulus.at_time`.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .model import Model


def has_noise(model: Model) -> bool:
    return model._defines("diffusion")


def has_reset(model: Model) -> bool:
    return model._defines("threshold")


def calculus(model: Model) -> str:
    return getattr(model, "calculus", "ito")


def capacitance(model: Model) -> Any:
    return getattr(model, "capacitance", 1.0)


def state_size(model: Model) -> int:
    return max(slot.stop for slot in model._layout().values())


def initial_state(model: Model) -> Float[Array, " n"]:
    return jnp.asarray(model.initial_state(), float)


def drift(model: Model, t: Any, y: Float[Array, " n"]) -> Float[Array, " n"]:
    return jnp.asarray(model.drift(t, y), y.dtype)


def diffusion(model: Any, t: Any, y: Float[Array, " n"]) -> Float[Array, "n noises"]:
    """The full noise matrix. Stepping uses `noise_product`, which does not build it."""
    matrix = jnp.asarray(model.diffusion(t, y), y.dtype)
    return jnp.diag(matrix) if matrix.ndim == 1 else matrix


def diffusion_from_products(model: Any, t: Any, y: Float[Array, " n"]) -> Float[Array, "n noises"]:
    """The noise matrix of a model that defines `_noise_product`."""
    increments = jnp.eye(model._noise_count(), dtype=y.dtype)
    return jax.vmap(lambda each: model._noise_product(t, y, each), out_axes=1)(increments)


def noise_count(model: Any, y: Any) -> int:
    if model._defines("_noise_count"):
        return model._noise_count()
    return jax.eval_shape(functools.partial(diffusion, model), 0.0, y).shape[1]


def noise_product(
    model: Any, t: Any, y: Float[Array, " n"], increment: Float[Array, " noises"]
) -> Float[Array, " n"]:
    """The noise matrix times an increment."""
    if model._defines("_noise_product"):
        return model._noise_product(t, y, increment)
    matrix = jnp.asarray(model.diffusion(t, y), y.dtype)
    return matrix * increment if matrix.ndim == 1 else (matrix * increment).sum(axis=1)


def stratonovich_shift(model: Any, t: Any, y: Float[Array, " n"]) -> Float[Array, " n"]:
    """The Itô drift minus the Stratonovich drift of one process: half the sum of (g_k · ∇) g_k."""
    if model._defines("_stratonovich_shift"):
        return model._stratonovich_shift(t, y)

    def along(column: Array, index: Array) -> Array:
        return jax.jvp(lambda state: diffusion(model, t, state), (y,), (column,))[1][:, index]

    columns = diffusion(model, t, y).T
    return 0.5 * jax.vmap(along)(columns, jnp.arange(len(columns))).sum(axis=0)


def thresholds(model: Any, t: Any, y: Float[Array, " n"]) -> Float[Array, " events"]:
    return jnp.atleast_1d(jnp.asarray(model.threshold(t, y), y.dtype))


def reset(
    model: Any, t: Any, y: Float[Array, " n"], fired: Bool[Array, " events"]
) -> Float[Array, " n"]:
    """The state after the flagged thresholds fire; at least one must be flagged."""
    is_single = jnp.asarray(model.threshold(t, y)).ndim == 0
    return jnp.asarray(model.reset(t, y) if is_single else model.reset(t, y, fired), y.dtype)


def outputs(model: Any, t: Any, y: Float[Array, " n"]) -> dict[str, Array]:
    if not model._defines("outputs"):
        return {}
    return {name: jnp.asarray(value, y.dtype) for name, value in model.outputs(t, y).items()}
