"""Additive white noise for any model."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core import dynamics
from ...core.errors import InputError, unknown_name
from ...core.model import Model, Slot

_FORWARDED_METHODS = ("threshold", "reset", "outputs", "_spikes", "_after_step")


class Noisy(Model):
    """Any model with white noise added to one variable, the first unless `variable` names another.

        d variable gains sigma dW

    so its increment has variance sigma^2 dt; sigma is not divided by a capacitance. The model
    keeps its resets and any noise of its own, and wrapping it again adds noise to a second
    variable. Each cell of a `Network(Noisy(cell, sigma), ...)` gets an independent noise.
    """

    model: Any
    sigma: float
    variable: str | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(
                f"Noisy wraps a model, as in Noisy(MorrisLecar(), sigma=0.5); got {self.model!r}"
            )
        if self.variable is not None and self.variable not in self.variables:
            raise unknown_name("variable", self.variable, self.variables, type(self.model).__name__)
        if self.variable == "weight" and self.model._defines("_after_step"):
            raise InputError(
                "plasticity alone changes the weights; add the noise to a variable of the cells"
            )

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def calculus(self) -> str:
        return dynamics.calculus(self.model)

    @property
    def capacitance(self) -> Any:
        return dynamics.capacitance(self.model)

    @property
    def bounds(self) -> Mapping[str, Any]:
        return getattr(self.model, "bounds", {})

    @property
    def units(self) -> Mapping[str, str]:
        return getattr(self.model, "units", {})

    @property
    def run_defaults(self) -> Mapping[str, Any]:
        # The method that suits the model may not suit its noisy form.
        defaults = getattr(self.model, "run_defaults", {})
        return {name: x for name, x in defaults.items() if name not in ("method", "rtol", "atol")}

    def drift(self, t: Any, y: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.model.drift(t, y)

    def initial_state(self) -> Float[Array, " n"]:
        return self.model.initial_state()

    def diffusion(self, t: Any, y: Float[Array, " n"]) -> Float[Array, "n noises"]:
        return dynamics.diffusion_from_products(self, t, y)

    def threshold(self, t: Any, y: Float[Array, " n"]) -> Array:
        return self.model.threshold(t, y)

    def reset(self, t: Any, y: Float[Array, " n"], *fired: Array) -> Float[Array, " n"]:
        return self.model.reset(t, y, *fired)

    def outputs(self, t: Any, y: Float[Array, " n"]) -> dict[str, Array]:
        return self.model.outputs(t, y)

    def _defines(self, method: str) -> bool:
        if method in _FORWARDED_METHODS:
            return self.model._defines(method)
        return super()._defines(method)

    def _layout(self) -> Mapping[str, Slot]:
        return self.model._layout()

    def _held_size(self) -> int:
        return min(self.model._held_size(), dynamics.state_size(self) - self._slot().stop)

    def _coords(self) -> Mapping[str, Any]:
        return self.model._coords()

    @property
    def _gradient_caveat(self) -> str | None:
        return getattr(self.model, "_gradient_caveat", None)

    def _spikes(self, t: Any, y: Array, fired: Array) -> Array:
        return self.model._spikes(t, y, fired)

    def _after_step(self, h: Array, before: Array, y: Array) -> Array:
        return self.model._after_step(h, before, y)

    def _slot(self) -> Slot:
        return self._layout()[self.variable or self.variables[0]]

    def _noise_count(self) -> int:
        added = self._slot().stop - self._slot().start
        if not dynamics.has_noise(self.model):
            return added
        return added + dynamics.noise_count(self.model, jnp.zeros(dynamics.state_size(self)))

    def _noise_product(self, t: Any, y: Array, increment: Array) -> Float[Array, " n"]:
        slot = self._slot()
        added, own = jnp.split(increment, [slot.stop - slot.start])
        before, after = jnp.zeros(slot.start, y.dtype), jnp.zeros(len(y) - slot.stop, y.dtype)
        product = jnp.concatenate([before, (self.sigma * added).astype(y.dtype), after])
        if dynamics.has_noise(self.model):
            product += dynamics.noise_product(self.model, t, y, own)
        return product

    def _stratonovich_shift(self, t: Any, y: Array) -> Float[Array, " n"]:
        if dynamics.has_noise(self.model):
            return dynamics.stratonovich_shift(self.model, t, y)
        return jnp.zeros_like(y)
