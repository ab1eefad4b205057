"""A model with its description: what every layer behind the door works with."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..programs import Switched, steadied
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
    HoldsOff,
    JumpsAtRandom,
    Learns,
    LooksBack,
    MultipliesNoise,
    SendsSpikes,
    SharesNoise,
    ShiftsCalculus,
    TellsLowered,
)
from .delays import Lag, Past, Post, declared_lags
from .description import Description, SelfDescribing, describe
from .layout import Layout
from .leaves import is_built_in
from .model import Model
from .stimulus import Stimulus, frozen, stimuli
from .types import Bounds, Coords, RunDefaults, State, Time

_Result = TypeVar("_Result")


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

    @property
    def circular(self) -> dict[str, float]:
        """The length of each circular variable's circle. `layout.find` knows the names."""
        return dict(self.description.circular)

    @property
    def circles(self) -> Float[np.ndarray, " n"]:
        """For each entry of the state, the length of its circle, or 0 if it is on none."""
        lengths = np.zeros(self.size)
        for name, length in self.description.circular:
            if (slot := self.layout.find(name)) is not None:
                lengths[slot.entries] = length
        return lengths

    @property
    def layers(self) -> list[Model]:
        """The model, what that wraps, and so on."""
        found = [self.model]
        while isinstance(last := found[-1], SelfDescribing) and last._core is not last:
            found.append(last._core)
        return found

    def has(self, ability: type) -> bool:
        return ability in self.description.abilities

    def initial_state(self) -> State:
        return jnp.asarray(self.model.initial_state(), float)

    def _steadied(
        self, method: Callable[[State], _Result], y: State, exact: bool = False
    ) -> _Result:
        """Our own equations are written not to need it, which spares them its tracing."""
        return method(y) if is_built_in(self.model) else steadied(method, y, exact=exact)

    def drift(self, t: Time, y: State, past: Past | None = None, *, exact: bool = False) -> State:
        """Without its `past`, a delayed model sees the present, which serves to probe it.

        `exact` is that of `steadied`.
        """
        return self._steadied(lambda y: jnp.asarray(self.raw_drift(t, y, past), y.dtype), y, exact)

    def raw_drift(self, t: Time, y: State, past: Past | None = None) -> State:
        """As the model gives it."""
        drift: Callable[..., State] = self.model.drift
        if not self.has(LooksBack):
            return drift(t, y)
        past = [lag.of(y) for lag in self.lags()] if past is None else past
        return drift(t, y, past if isinstance(self.model, SelfDescribing) else jnp.stack(past))

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        if not self.description.grants(model := self.model, HasOutputs):
            return {}

        def named(y: State) -> dict[str, Array]:  # JAX would sort a plain dict.
            return OrderedDict((k, jnp.asarray(x, y.dtype)) for k, x in model.outputs(t, y).items())

        return dict(self._steadied(named, y))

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

    # Delays

    def lags(self) -> Sequence[Lag]:
        is_ours = isinstance(self.model, SelfDescribing)
        if not self.description.grants(model := self.model, LooksBack):
            return ()
        return model._lags() if is_ours else declared_lags(self.model, self.size)

    def history(self, t: Time, start: State) -> State:
        """The state before the run. Unless the model says otherwise, it stood at its start."""
        is_ours = isinstance(self.model, SelfDescribing)
        if not self.description.grants(model := self.model, LooksBack):
            return start
        if is_ours:
            return model._history(t, start)
        own = getattr(model, "history", None)
        return start if own is None else jnp.asarray(own(t), start.dtype)

    def post(self) -> Post:
        if not self.description.grants(model := self.model, SendsSpikes):
            raise TypeError(f"{self.name} sends no spikes")
        return model._post()

    # Inputs

    def openness(self, y: State) -> Float[Array, "*cells"]:
        """The share of an addition to the first variable that gets in."""
        if self.description.grants(model := self.model, HoldsOff):
            return model._openness(y)
        return jnp.ones(self.layout[self.variables[0]].shape, y.dtype)

    def is_open(self, y: State) -> Bool[Array, "*cells"]:
        """Whether a jump of the first variable gets in now."""
        return is_whole(self.openness(y))

    def paced(self, y: State, h: Array) -> State:
        return model._paced(y, h) if self.description.grants(model := self.model, HoldsOff) else y

    def jump_count(self) -> int:
        if self.description.grants(model := self.model, JumpsAtRandom):
            return model._jump_count()
        return 0

    def jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        if self.description.grants(model := self.model, JumpsAtRandom):
            return model._jumped(h, y, draws)
        return y

    # Noise

    @property
    def calculus(self) -> str:
        return self.description.calculus

    def _matrix_or_diagonal(self, t: Time, y: State) -> Float[Array, "n *noises"]:
        if not self.description.grants(model := self.model, HasNoise):
            return jnp.zeros((len(y), 0), y.dtype)
        return self._steadied(lambda y: jnp.asarray(model.diffusion(t, y), y.dtype), y)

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

    def noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        """Which noises are the same for a network's cells, and which for a point's trials."""
        if self.description.grants(model := self.model, SharesNoise):
            return model._noise_sharing()
        return np.zeros((2, self.noise_count()), bool)

    def is_lowered(self, t: Time, y: State) -> Bool[Array, " events"]:
        """Whether the reset takes each threshold down, so that touching it once is one event."""
        if self.description.grants(model := self.model, TellsLowered):
            return model._is_lowered(t, y)
        levels = self.thresholds(t, y)
        return self.thresholds(t, self.reset(t, y, jnp.ones(len(levels), bool))) < levels

    # Events

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        """As the model gives it: one level, or a vector."""
        if not self.description.grants(model := self.model, HasReset):
            return jnp.zeros(0)
        return self._steadied(lambda y: jnp.asarray(model.threshold(t, y)), y)

    def thresholds(self, t: Time, y: State) -> Float[Array, " events"]:
        return jnp.atleast_1d(jnp.asarray(self.threshold(t, y), y.dtype))

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:
        """The state after the flagged thresholds fire; at least one must be flagged."""
        if not self.description.grants(model := self.model, HasReset):
            return y
        flags = [fired] if jnp.asarray(model.threshold(t, y)).ndim else []
        return self._steadied(lambda y: jnp.asarray(model.reset(t, y, *flags), y.dtype), y)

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


def is_whole(share: Float[Array, "*cells"]) -> Bool[Array, "*cells"]:
    """But for the sliver that rounding leaves of a period that is a whole number of steps."""
    return share > 1 - (1e-6 if share.dtype == jnp.float64 else 1e-2)


def matrix_from_products(model: MultipliesNoise, t: Time, y: State) -> Float[Array, "n noises"]:
    """The `diffusion` of a model that multiplies its noise itself."""
    increments = jnp.eye(model._noise_count(), dtype=jnp.result_type(jnp.asarray(y), float))
    return jax.vmap(lambda each: model._noise_product(t, y, each), out_axes=1)(increments)
