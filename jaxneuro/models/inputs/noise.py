"""Additive white noise for any model."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.abilities import HasNoise, Learns
from ...core.description import Description
from ...core.errors import InputError, unknown_name
from ...core.layout import Layout, Slot
from ...core.model import Model
from ...core.types import RunDefaults, State, Time
from ...core.wrapper import Wrapper


class Noisy(Wrapper):
    """Any model with white noise added to one variable, the first unless `variable` names another.

        d variable gains sigma dW

    so its increment has variance sigma^2 dt; sigma is not divided by a capacitance. The model
    keeps its resets and any noise of its own, and wrapping it again adds noise to a second
    variable. Each cell of a `Network(Noisy(cell, sigma), ...)` gets an independent noise.
    """

    model: Model
    sigma: float
    variable: str | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(
                f"Noisy wraps a model, as in Noisy(MorrisLecar(), sigma=0.5); got {self.model!r}"
            )
        if self.variable is not None and self.variable not in self.variables:
            raise unknown_name("variable", self.variable, self.variables, type(self.model).__name__)
        if self.variable == "weight" and self._inner.has(Learns):
            raise InputError(
                "plasticity alone changes the weights; add the noise to a variable of the cells"
            )

    @property
    def _wrapped(self) -> Model:
        return self.model

    def _describe(self, declared: Description) -> Description:
        handed_on = super()._describe(declared)
        layout = handed_on.layout
        held = min(layout.held, layout.size - self._slot(layout).stop)
        return dataclasses.replace(handed_on, layout=Layout(layout.slots, held))

    @property
    def run_defaults(self) -> RunDefaults:
        # The method that suits the model may not suit its noisy form.
        defaults = self._inner.run_defaults
        return {name: x for name, x in defaults.items() if name not in ("method", "rtol", "atol")}

    def _slot(self, layout: Layout) -> Slot:
        return layout[self.variable or self.variables[0]]

    def _noise_count(self) -> int:
        inner = self._inner
        return self._slot(inner.layout).size + inner.noise_count()

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        inner = self._inner
        slot = self._slot(inner.layout)
        added, own = jnp.split(increment, [slot.size])
        before, after = jnp.zeros(slot.start, y.dtype), jnp.zeros(len(y) - slot.stop, y.dtype)
        product = jnp.concatenate([before, (self.sigma * added).astype(y.dtype), after])
        return product + inner.noise_product(t, y, own) if inner.has(HasNoise) else product
