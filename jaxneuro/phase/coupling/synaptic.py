"""Synapses as a coupling: the sender's cycle gains their state."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ...core.abilities import CountsSpikes, HasReset
from ...core.checks import with_digest
from ...core.description import Description, SelfDescribing
from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...core.layout import Layout
from ...core.leaves import cast, normalise
from ...core.synapse import CouplingFunction, Synapse, require_coupling
from ...core.types import Time
from ..cycles.system import System

Added = ArrayLike | Sequence[ArrayLike]
"""An addition to every rate, or one number for the first."""


def listed(coupling: Any) -> list[Any]:
    """What a user gave as one coupling or several, before it is checked."""
    return list(coupling) if isinstance(coupling, Sequence) else [coupling]


class Couplings(eqx.Module):
    """Synapses and coupling functions together. The sender's state is the cell's, then theirs."""

    synapses: tuple[Synapse, ...]
    functions: tuple[CouplingFunction, ...]
    capacitance: Array | float
    seen: tuple[int | None, int | None] = eqx.field(default=(None, None), static=True)
    """How many variables of each cell a function sees: as in a network, none that wrappers add."""

    @classmethod
    def of(cls, coupling: object) -> "Couplings":
        parts = listed(coupling)
        for each in parts or [None]:
            require_coupling("coupling", each)
        synapses = tuple(
            cast(normalise(each), np.float64) for each in parts if isinstance(each, Synapse)
        )
        return cls(synapses, tuple(each for each in parts if not isinstance(each, Synapse)), 1.0)

    def between(self, receiver: Dynamics, sender: Dynamics) -> "Couplings":
        def seen(cell: Dynamics) -> int:
            return len(cell.layers[-1].variables) if cell.size == len(cell.variables) else cell.size

        return dataclasses.replace(self, seen=(seen(receiver), seen(sender)))

    def onto(self, cell: Dynamics) -> "Couplings":
        """Of a network, the first cell receives."""
        return dataclasses.replace(self, capacitance=jnp.ravel(cell.capacitance)[0])

    @property
    def state_size(self) -> int:
        return sum(len(each.variables) for each in self.synapses)

    @property
    def can_kick(self) -> bool:
        return any(each._can_kick for each in self.synapses)

    def kick(self) -> ArrayLike:
        return sum(each.g * each.kick() for each in self.synapses) / self.capacitance

    def split(self, y: Array) -> tuple[Array, list[tuple[Synapse, Array]]]:
        sizes = [len(y) - self.state_size, *(len(each.variables) for each in self.synapses)]
        cell, *states, _ = jnp.split(y, np.cumsum(sizes))
        return cell, list(zip(self.synapses, states, strict=True))

    def __call__(self, post: Float[Array, " n"], sender: Array) -> Float[Array, " n"]:
        pre, synapses = self.split(sender)
        parts = [
            each.g * each.current(s, pre[0], post[0]) / self.capacitance for each, s in synapses
        ]
        for function in self.functions:
            rates = as_rates(function(own := post[: self.seen[0]], pre[: self.seen[1]]), own)
            parts.append(jnp.pad(rates, (0, len(post) - len(own))))
        return sum((as_rates(part, post) for part in parts), jnp.zeros_like(post))


def as_rates(added: Added, y: Array) -> Float[Array, " n"]:
    """A coupling's result as an addition to every rate. One number goes to the first."""
    rates = jnp.asarray(added, float)
    if rates.shape not in ((), y.shape):
        raise InputError(
            f"the coupling returned shape {rates.shape}; it must return the addition to the "
            f"receiving cell's rates, of shape {y.shape}, or one number for the first"
        )
    return rates if rates.ndim else rates * (np.arange(len(y)) == 0)


def first_cell_spikes(
    cell: Dynamics, y: Array, fired: Bool[Array, " thresholds"]
) -> Bool[Array, ""]:
    """Whether these thresholds make the cell fire; of a network, the one that sends."""
    if not cell.has(CountsSpikes):
        return fired.any()
    spikes = cell.spikes(0.0, y, fired)
    return spikes.any() if cell.size == len(cell.variables) else spikes[0]


class Sender(SelfDescribing):
    """A cell with the synapses that it drives."""

    variables = ("sender",)
    cell: Dynamics
    couplings: Couplings

    def drift(self, t: Time, y: Array) -> Array:
        own, synapses = self.couplings.split(y)
        rates = [jnp.asarray(each.drift(t, s, own[0])).reshape(s.shape) for each, s in synapses]
        return jnp.concatenate([self.cell.drift(t, own), *rates])

    def initial_state(self) -> Array:
        states = [jnp.asarray(each.initial_state(), float) for each in self.couplings.synapses]
        return jnp.concatenate([self.cell.initial_state(), *states])

    def threshold(self, t: Time, y: Array) -> Array:
        return self.cell.thresholds(t, self.couplings.split(y)[0])

    def reset(self, t: Time, y: Array, fired: Array) -> Array:
        own, synapses = self.couplings.split(y)
        spikes = first_cell_spikes(self.cell, own, fired)
        states = [jnp.where(spikes, jnp.asarray(each.on_spike(s)), s) for each, s in synapses]
        return jnp.concatenate([self.cell.reset(t, own, fired), *states])

    def _spikes(self, t: Time, y: Array, fired: Array) -> Array:
        return self.cell.spikes(t, self.couplings.split(y)[0], fired)

    def _describe(self, declared: Description) -> Description:
        names = tuple(f"y{i}" for i in range(self.cell.size + self.couplings.state_size))
        circles = zip(names, self.cell.circles.tolist(), strict=False)
        return dataclasses.replace(
            declared,
            variables=names,
            layout=Layout.of_scalars(names),
            abilities=self.cell.description.abilities & {HasReset, CountsSpikes},
            circular=tuple((name, length) for name, length in circles if length),
        )


def system_of(model: Sender) -> System:
    return System.of(with_digest(Dynamics.of(model)))
