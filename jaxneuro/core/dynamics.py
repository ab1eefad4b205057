"""A model with its description: what every layer behind the door works with."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ..programs import Switched
from .abilities import (
    CountsSpikes,
    HasBounds,
    HasCapacitance,
    HasCoords,
    HasNoise,
    HasOutputs,
    HasReset,
    HasRunDefaults,
    HasUnits,
    Learns,
    MultipliesNoise,
    ShiftsCalculus,
)
from .description import Description, describe
from .layout import Layout
from .model import Model
from .stimulus import Stimulus, frozen, stimuli
from .types import Bounds, Coords, RunDefaults, State, Time


class Dynamics(eqx.Module):
    """One way to call any model. What a model lacks is empty here: no thresholds, no outputs.

    The equations expect parameters that are numbers, so take a model with stimuli `at` a time.
    """

    model: Model
    description: Description = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model) -> "Dynamics":
        """Unchecked, and without a digest; see `checks.checked`."""
        return cls(model, describe(model))

    @property
    def name(self) -> str:
        return type(self.model).__name__

    @property
    def variables(self) -> tuple[str, ...]:
        return self.description.variables

    @property
    def layout(self) -> Layout:
        return self.description.layout

    @property
    def size(self) -> int:
        return self.layout.size

    def has(self, ability: type) -> bool:
        return ability in self.description.abilities

    def initial_state(self) -> State:
        return jnp.asarray(self.model.initial_state(), float)

    def drift(self, t: Time, y: State) -> State:
        return jnp.asarray(self.model.drift(t, y), y.dtype)

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        if not self.description.grants(model := self.model, HasOutputs):
            return {}
        return {name: jnp.asarray(value, y.dtype) for name, value in model.outputs(t, y).items()}

    # Stimuli

    @property
    def stimuli(self) -> list[Stimulus]:
        return stimuli(self.model)

    def frozen(self, value: Callable[[Stimulus], ArrayLike]) -> "Dynamics":
        """With each stimulus replaced by `value(stimulus)`."""
        return frozen(self, value)

    def at(self, t: Time) -> "Dynamics":
        """With each stimulus replaced by its value at `t`."""
        return self.frozen(lambda stimulus: stimulus(t))

    def next_jump(self, t: Float[Array, ""]) -> Float[Array, ""]:
        """The first jump after `t` of any stimulus."""
        jumps = [jnp.min(jnp.asarray(each.next_jump(t), t.dtype)) for each in self.stimuli]
        return jnp.stack([jnp.full_like(t, jnp.inf), *jumps]).min()

    # Noise

    @property
    def calculus(self) -> str:
        return self.description.calculus

    def _matrix_or_diagonal(self, t: Time, y: State) -> Float[Array, "n *noises"]:
        if not self.description.grants(model := self.model, HasNoise):
            return jnp.zeros((len(y), 0), y.dtype)
        return jnp.asarray(model.diffusion(t, y), y.dtype)

    def diffusion(self, t: Time, y: State) -> Float[Array, "n noises"]:
        """The full noise matrix. Stepping uses `noise_product`, which does not build it."""
        matrix = self._matrix_or_diagonal(t, y)
        return jnp.diag(matrix) if matrix.ndim == 1 else matrix

    def noise_count(self) -> int:
        if self.description.grants(model := self.model, MultipliesNoise):
            return model._noise_count()
        return jax.eval_shape(lambda y: self.diffusion(0.0, y), jnp.zeros(self.size)).shape[1]

    def noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        """The noise matrix times an increment."""
        if self.description.grants(model := self.model, MultipliesNoise):
            return model._noise_product(t, y, increment)
        matrix = self._matrix_or_diagonal(t, y)
        return matrix * increment if matrix.ndim == 1 else (matrix * increment).sum(axis=1)

    def stratonovich_shift(self, t: Time, y: State) -> State:
        """The Itô drift minus the Stratonovich drift: half the sum of (g_k · ∇) g_k."""
        if not self.has(HasNoise):
            return jnp.zeros_like(y)
        if self.description.grants(model := self.model, ShiftsCalculus):
            return model._stratonovich_shift(t, y)

        def along(column: Array, index: Array) -> Array:
            return jax.jvp(lambda state: self.diffusion(t, state), (y,), (column,))[1][:, index]

        columns = self.diffusion(t, y).T
        return 0.5 * jax.vmap(along)(columns, jnp.arange(len(columns))).sum(axis=0)

    # Events

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        """As the model gives it: one level, or a vector."""
        if not self.description.grants(model := self.model, HasReset):
            return jnp.zeros(0)
        return jnp.asarray(model.threshold(t, y))

    def thresholds(self, t: Time, y: State) -> Float[Array, " events"]:
        return jnp.atleast_1d(jnp.asarray(self.threshold(t, y), y.dtype))

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:
        """The state after the flagged thresholds fire; at least one must be flagged."""
        if not self.description.grants(model := self.model, HasReset):
            return y
        flags = [fired] if self.threshold(t, y).ndim else []
        return jnp.asarray(model.reset(t, y, *flags), y.dtype)

    def spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, " spikes"]:
        """What the flagged thresholds amount to: by cell in a network, and else themselves."""
        if self.description.grants(model := self.model, CountsSpikes):
            return model._spikes(t, y, fired)
        return fired

    def switches(self, t: Time, y: State) -> Switched:
        """The drift at `t`, with its jumps and kinks, as a function of a state like `y`."""
        return Switched(lambda state: self.drift(t, state), y)

    def after_step(self, h: Array, before: State, y: State) -> Float[Array, " held"]:
        """The held entries after a step of length `h` from `before` to `y`."""
        if self.description.grants(model := self.model, Learns):
            return model._after_step(h, before, y)
        return y[len(y) - self.layout.held :]

    # These may be parameters, or computed from them, so they are no part of the description.

    @property
    def bounds(self) -> Bounds:
        return model.bounds if self.description.grants(model := self.model, HasBounds) else {}

    @property
    def capacitance(self) -> Float[ArrayLike, "*cells"]:
        if self.description.grants(model := self.model, HasCapacitance):
            return model.capacitance
        return 1.0

    @property
    def units(self) -> Mapping[str, str]:
        return model.units if self.description.grants(model := self.model, HasUnits) else {}

    @property
    def run_defaults(self) -> RunDefaults:
        if self.description.grants(model := self.model, HasRunDefaults):
            return model.run_defaults
        return {}

    @property
    def coords(self) -> Coords:
        return model._coords() if self.description.grants(model := self.model, HasCoords) else {}


def matrix_from_products(model: MultipliesNoise, t: Time, y: State) -> Float[Array, "n noises"]:
    """The `diffusion` of a model that multiplies its noise itself."""
    increments = jnp.eye(model._noise_count(), dtype=jnp.result_type(jnp.asarray(y), float))
    return jax.vmap(lambda each: model._noise_product(t, y, each), out_axes=1)(increments)
