"""The base of wrappers that give a cell more variables."""

import abc
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core.delays import Past
from ...core.description import describe
from ...core.errors import InputError
from ...core.model import Model
from ...core.types import State, Time
from ...core.wrapper import Wrapper


class _CellByCell(type(Wrapper)):
    """Wrapping a network gives the network of wrapped cells."""

    def __call__(cls, *arguments: Any, **named: Any) -> Any:
        given = {**dict(zip(["cell"], arguments, strict=False)), **named}
        cell = given.pop("cell", None)
        if cell is not None and not isinstance(cell, Model):
            owner = cls.__name__
            raise InputError(f"{owner} wraps a model, as in {owner}(LIF(), ...); got {cell!r}")
        if isinstance(cell, Wrapper) and describe(cell).layout.slots[0][1].shape:
            return cell._rewrapped(lambda inner: cls(inner, *arguments[1:], **given))
        return super().__call__(*arguments, **named)


class Extended(Wrapper, metaclass=_CellByCell):
    """Its variables follow the cell's. Every method hands the cell its own part of the state."""

    cell: Model

    @property
    @abc.abstractmethod
    def _added(self) -> Sequence[str]:
        """The names of its own variables, which start at 0."""

    @property
    def _wrapped(self) -> Model:
        return self.cell

    @property
    def _forwarder(self) -> type[Wrapper]:
        return Extended

    @property
    def variables(self) -> tuple[str, ...]:
        taken = tuple(self.cell.variables)
        endings = ("", *(f"_{number}" for number in range(2, len(taken) + 3)))
        options = ([name + ending for name in self._added] for ending in endings)
        return (*taken, *next(names for names in options if not set(names) & set(taken)))

    def _split(self, y: State) -> tuple[State, State]:
        y = jnp.asarray(y)
        y = y.astype(jnp.result_type(y, float))
        return y[: -len(self._added)], y[-len(self._added) :]

    def _padded(self, own: State) -> State:
        return jnp.concatenate([own, jnp.zeros(len(self._added), own.dtype)])

    def initial_state(self) -> State:
        return self._padded(self._inner.initial_state())

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        return self._padded(self._inner.drift(t, self._split(y)[0], past))

    def threshold(self, t: Time, y: State) -> Float[Array, "*events"]:
        return super().threshold(t, self._split(y)[0])

    def reset(self, t: Time, y: State, *fired: Bool[Array, " events"]) -> State:
        own, added = self._split(y)
        return jnp.concatenate([super().reset(t, own, *fired), added])

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        return super().outputs(t, self._split(y)[0])

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        return self._padded(super()._noise_product(t, self._split(y)[0], increment))

    def _stratonovich_shift(self, t: Time, y: State) -> State:
        return self._padded(super()._stratonovich_shift(t, self._split(y)[0]))

    def _spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, "*cells"]:
        return super()._spikes(t, self._split(y)[0], fired)

    def _history(self, t: Time, start: State) -> State:
        own, added = self._split(start)
        return jnp.concatenate([super()._history(t, own), added])

    def _openness(self, y: State) -> Float[Array, ""]:
        return super()._openness(self._split(y)[0])

    def _paced(self, y: State, h: Float[Array, ""]) -> State:
        own, added = self._split(y)
        return jnp.concatenate([super()._paced(own, h), added])

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        own, added = self._split(y)
        return jnp.concatenate([super()._jumped(h, own, draws), added])

    def _is_lowered(self, t: Time, y: State) -> Bool[Array, " events"]:
        return super()._is_lowered(t, self._split(y)[0])


def with_first(y: State, value: Array) -> State:
    return jnp.concatenate([jnp.reshape(value, 1).astype(y.dtype), y[1:]])
