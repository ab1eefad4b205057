"""The base of every model that is made from another."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .abilities import (
    METHODS,
    VALUES,
    HasNoise,
    MultipliesNoise,
    SharesNoise,
    ShiftsCalculus,
    TellsLowered,
    members,
)
from .delays import Lag, Past, Post
from .description import Description, SelfDescribing
from .dynamics import Dynamics, matrix_from_products
from .model import Model
from .remembering import remembered
from .types import Bounds, Coords, RunDefaults, State, Time

_BY_PRODUCTS = {MultipliesNoise, ShiftsCalculus}


class Wrapper(SelfDescribing):
    """It is its wrapped model in every respect, until a subclass overrides one.

    A subclass that changes the state's layout overrides each method that takes a state.
    """

    @property
    @abc.abstractmethod
    def _wrapped(self) -> Model: ...

    @property
    def _core(self) -> Model:
        return self._wrapped

    @property
    @remembered
    def _inner(self) -> Dynamics:
        """A wrapper is the door for its own cell."""
        return Dynamics.of(self._wrapped)

    @property
    def _forwarder(self) -> type["Wrapper"]:
        """The class whose methods only hand on the cell's. Overriding one adds to them."""
        return Wrapper

    def _overrides(self, name: str) -> bool:
        return getattr(type(self), name) is not getattr(self._forwarder, name)

    def _rewrapped(self, wrap: Callable[[Model], Model]) -> Self:
        """With what it wraps wrapped once more."""
        return eqx.tree_at(lambda wrapper: wrapper._wrapped, self, wrap(self._wrapped))

    def _describe(self, declared: Description) -> Description:
        inner = self._inner.description
        added = {each for each in METHODS if all(map(self._overrides, members(each)))}
        abilities = (inner.abilities | VALUES | added) - _BY_PRODUCTS
        if self._overrides("_noise_product"):
            abilities |= {HasNoise}
        if HasNoise in abilities and HasNoise not in added:
            abilities |= _BY_PRODUCTS
        if self._overrides("_noise_sharing"):
            abilities |= {SharesNoise}
        if self._overrides("diffusion"):
            abilities -= {SharesNoise}
        if self._overrides("_is_lowered"):
            abilities |= {TellsLowered}
        elif any(map(self._overrides, ("threshold", "reset"))):
            abilities -= {TellsLowered}
        return dataclasses.replace(
            declared,
            layout=inner.layout if declared.variables == inner.variables else declared.layout,
            abilities=abilities,
            gradient_caveat=inner.gradient_caveat,
            delays_spikes=inner.delays_spikes,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return self._wrapped.variables

    @property
    def calculus(self) -> str:
        return self._inner.calculus

    @property
    def capacitance(self) -> Float[ArrayLike, "*cells"]:
        return self._inner.capacitance

    @property
    def bounds(self) -> Bounds:
        return self._inner.bounds

    @property
    def circular(self) -> Mapping[str, float]:
        return self._inner.circular

    @property
    def units(self) -> Mapping[str, str]:
        return self._inner.units

    @property
    def run_defaults(self) -> RunDefaults:
        return self._inner.run_defaults

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        return self._inner.raw_drift(t, y, past)

    def initial_state(self) -> State:
        return self._wrapped.initial_state()

    def diffusion(self, t: Time, y: State) -> Float[Array, "n noises"]:
        return matrix_from_products(self, t, y)

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        return self._inner.threshold(t, y)

    def reset(self, t: Time, y: State, *fired: Bool[Array, " events"]) -> State:
        return self._inner.reset(t, _as_state(y), *fired or [jnp.ones(1, bool)])

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        return self._inner.outputs(t, _as_state(y))

    def _noise_count(self) -> int:
        return self._inner.noise_count()

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        return self._inner.noise_product(t, y, increment)

    def _stratonovich_shift(self, t: Time, y: State) -> State:
        return self._inner.stratonovich_shift(t, y)

    def _spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, " cells"]:
        return self._inner.spikes(t, y, fired)

    def _after_step(self, h: Array, before: State, y: State) -> Float[Array, " held"]:
        return self._inner.after_step(h, before, y)

    def _coords(self) -> Coords:
        return self._inner.coords

    def _lags(self) -> Sequence[Lag]:
        return self._inner.lags()

    def _history(self, t: Time, start: State) -> State:
        return self._inner.history(t, start)

    def _post(self) -> Post:
        return self._inner.post()

    def _openness(self, y: State) -> Float[Array, "*cells"]:
        return self._inner.openness(y)

    def _paced(self, y: State, h: Float[Array, "*cells"]) -> State:
        return self._inner.paced(y, h)

    def _jump_count(self) -> int:
        return self._inner.jump_count()

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        return self._inner.jumped(h, y, draws)

    def _noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        return self._inner.noise_sharing()

    def _is_lowered(self, t: Time, y: State) -> Bool[Array, " events"]:
        return self._inner.is_lowered(t, y)


def _as_state(y: State) -> State:
    """A user who calls a method may pass a list, or whole numbers."""
    y = jnp.asarray(y)
    return y.astype(jnp.result_type(y, float))
