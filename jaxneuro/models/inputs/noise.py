"""White noise for any model, each cell's own or shared."""

import dataclasses
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ...core.abilities import HasNoise, HoldsOff, Learns
from ...core.arguments import choice, require_number
from ...core.description import Description
from ...core.dynamics import Dynamics
from ...core.errors import InputError, unknown_name
from ...core.layout import Layout, Slot
from ...core.model import Model
from ...core.ranges import Ranged
from ...core.types import RunDefaults, State, Time
from ...core.wrapper import Wrapper

Between = Literal["cells", "trials", "both"]


class Source:
    """White noises for some cells: each one's own, and then those that are shared."""

    def __init__(self, size: int, correlation: ArrayLike | None, between: Between) -> None:
        self._size, self._correlation, self._between = size, correlation, between
        self._shared = 0 if correlation is None else size if between == "trials" else 1
        self.count = size + self._shared

    @staticmethod
    def check(correlation: object, between: str) -> None:
        choice("between", between, "cells", "trials", "both")
        if correlation is None and between != "cells":
            raise InputError(f"between={between!r} needs a correlation, such as correlation=1.0")
        if correlation is not None:
            require_number("correlation", correlation, least=0, most=1)

    def mixed(self, increment: Float[Array, " count"]) -> Float[Array, " size"]:
        if self._correlation is None:
            return increment
        own, shared = jnp.split(increment, [self._size])
        return jnp.sqrt(1 - self._correlation) * own + jnp.sqrt(self._correlation) * shared

    def sharing(self) -> Bool[np.ndarray, "2 count"]:
        kinds = np.array([self._between != "trials", self._between != "cells"])
        return kinds[:, None] & (np.arange(self.count) >= self._size)


def noise_share(openness: Array) -> Array:
    """The factor on a noise that gets in for this share of a step."""
    return jax.lax.stop_gradient(jnp.sqrt(jnp.maximum(openness, 0)))


def without_method(defaults: RunDefaults) -> RunDefaults:
    """The method that suits a model may not suit its random form."""
    return {name: x for name, x in defaults.items() if name not in ("method", "rtol", "atol")}


def target_slot(inner: Dynamics, variable: str | None, what: str) -> Slot:
    """Of the variable that an input is added to: the first, unless another is named."""
    if variable == "weight" and inner.has(Learns):
        raise InputError(
            f"plasticity alone changes the weights; add the {what} to a variable of the cells"
        )
    slot = inner.layout.find(variable or inner.variables[0])
    if slot is None:
        raise unknown_name("variable", str(variable), inner.variables, inner.name)
    return slot


def of_voltage(inner: Dynamics, slot: Slot, values: Array) -> Array | None:
    """The part of one value for each cell that goes with a slot, if that is the first variable."""
    is_voltage = slot.stop <= inner.layout.cells
    return values.reshape(-1)[slot.entries] if is_voltage and inner.has(HoldsOff) else None


def placed(slot: Slot, values: Array, y: State) -> State:
    """A state that is zero but for the slot."""
    before, after = jnp.zeros(slot.start, y.dtype), jnp.zeros(len(y) - slot.stop, y.dtype)
    return jnp.concatenate([before, values.astype(y.dtype), after])


class Noisy(Wrapper, Ranged):
    r"""Any model with white noise added to one variable, $x$.

    $$
    dx = \ldots + \sigma \left(\sqrt{1 - c} \, dW_{own} + \sqrt{c} \, dW_{shared}\right)
    $$

    So its increment has the variance $\sigma^2 dt$. The model keeps its resets and any noise of its
    own, and wrapping it again adds noise to a second variable.

    Args:
        model: A cell or a network.
        sigma: The strength, in the variable's unit per square root of time. It is not divided by a
            capacitance.
        variable: The name of $x$; by default the first variable.
        correlation: $c$, the share of the noise's variance that is shared, from 0 to 1. Without it,
            each cell and each trial has its own noise.
        between: What shares it: the `"cells"` of a network, the `"trials"` of a point of the grid,
            or `"both"`.

    Examples:
        Below its threshold, a leaky cell's voltage has the deviation $\sigma / \sqrt{2}$:

        >>> cell = models.Noisy(models.LIF(current=0.0), sigma=0.1)
        >>> run = jn.simulate(cell, 5, dt=0.01, trials=2000)
        >>> print(f"{run.final_state.std():.2f}")
        0.07
    """

    model: Model
    sigma: float
    variable: str | None = eqx.field(default=None, static=True, kw_only=True)
    correlation: float | None = eqx.field(default=None, kw_only=True)
    between: Between = eqx.field(default="cells", static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(
                f"Noisy wraps a model, as in Noisy(MorrisLecar(), sigma=0.5); got {self.model!r}"
            )
        target_slot(self._inner, self.variable, "noise")

    def _check_ranges(self) -> None:
        Source.check(self.correlation, self.between)

    @property
    def _wrapped(self) -> Model:
        return self.model

    @property
    def _slot(self) -> Slot:
        return target_slot(self._inner, self.variable, "noise")

    @property
    def _source(self) -> Source:
        return Source(self._slot.size, self.correlation, self.between)

    def _describe(self, declared: Description) -> Description:
        handed_on = super()._describe(declared)
        layout = handed_on.layout
        held = min(layout.held, layout.size - self._slot.stop)
        return dataclasses.replace(handed_on, layout=Layout(layout.slots, held, layout.groups))

    @property
    def run_defaults(self) -> RunDefaults:
        return without_method(self._inner.run_defaults)

    def _noise_count(self) -> int:
        return self._source.count + self._inner.noise_count()

    def _noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        return np.hstack([self._source.sharing(), self._inner.noise_sharing()])

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        inner, source, slot = self._inner, self._source, self._slot
        added, own = jnp.split(increment, [source.count])
        added = self.sigma * source.mixed(added)
        if (openness := of_voltage(inner, slot, inner.openness(y))) is not None:
            added = added * noise_share(openness)
        product = placed(slot, added, y)
        return product + inner.noise_product(t, y, own) if inner.has(HasNoise) else product
