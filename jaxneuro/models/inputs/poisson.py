"""Spikes from outside, at random times."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...core.abilities import JumpsAtRandom
from ...core.arguments import require_number
from ...core.description import Description
from ...core.errors import InputError
from ...core.layout import Slot
from ...core.model import Model
from ...core.ranges import Ranged
from ...core.types import RunDefaults, State
from ...core.wrapper import Wrapper
from ...programs import any_in_batch
from .noise import of_voltage, placed, target_slot, without_method

_TERMS = 8
_MOST_IN_A_STEP = 600  # Past that, the chance of none underflows.
_Loop = tuple[Array, Array, Array, Array, Array]
"""A count, its chance, the chance of no more, the draws' counts, and whether any is higher."""


class PoissonInput(Wrapper, Ranged):
    """Any model with spikes from outside: each makes a variable jump by `weight`.

    Each cell gets its own spikes. They take effect at the end of the fixed step in which they fall.
    A rate above 600 a step, or a stimulus that makes it negative, makes the run diverge.

    Args:
        model: A cell or a network.
        rate: The spikes that a cell gets in a unit of the model's time, from all its sources
            together. In a model in ms, 1.0 is 1000 Hz.
        weight: The jump, in the variable's unit.
        variable: What jumps; by default the first variable. To drive a network through a synapse,
            name that synapse's variable, such as `"s"`. `"E.v"` drives one group.

    Examples:
        A leaky cell's mean voltage is the rate times the weight times its time constant:

        >>> cell = models.PoissonInput(models.LIF(current=0.0), rate=30.0, weight=0.01)
        >>> run = jn.simulate(cell, 8, dt=0.01, trials=2000)
        >>> print(f"{run.final_state.mean():.2f}")
        0.30
    """

    model: Model
    rate: float
    weight: float
    variable: str | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(
                "PoissonInput wraps a model, as in PoissonInput(LIF(), rate=10.0, weight=0.1); "
                f"got {self.model!r}"
            )
        target_slot(self._inner, self.variable, "spikes")

    def _check_ranges(self) -> None:
        require_number("rate", self.rate, least=0)
        require_number("weight", self.weight)

    @property
    def _wrapped(self) -> Model:
        return self.model

    @property
    def _slot(self) -> Slot:
        return target_slot(self._inner, self.variable, "spikes")

    def _describe(self, declared: Description) -> Description:
        handed_on = super()._describe(declared)
        return dataclasses.replace(handed_on, abilities=handed_on.abilities | {JumpsAtRandom})

    @property
    def run_defaults(self) -> RunDefaults:
        return without_method(self._inner.run_defaults)

    def _jump_count(self) -> int:
        return self._slot.size + self._inner.jump_count()

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        inner, slot = self._inner, self._slot
        own, rest = jnp.split(draws, [slot.size])
        jumps = self.weight * _counts(jnp.asarray(self.rate * h, own.dtype), own)
        if (is_open := of_voltage(inner, slot, inner.is_open(y))) is not None:
            jumps = jnp.where(is_open, jumps, 0)
        return inner.jumped(h, y, rest) + placed(slot, jumps, y)


def _counts(mean: Float[Array, "*cells"], draws: Float[Array, " cells"]) -> Float[Array, " cells"]:
    """By inverting the distribution: a draw's count is how many cumulative chances it exceeds."""
    is_usable = (mean >= 0) & (mean <= _MOST_IN_A_STEP)
    mean = jnp.where(is_usable, mean, 0)

    def more_terms(loop: _Loop) -> _Loop:
        number, chance, total, counts, _ = loop
        for _ in range(_TERMS):
            counts, number = counts + (draws > total), number + 1
            chance = chance * mean / number
            total = total + chance
        has_more = (draws > total) & ((chance > 0) | (number < mean))
        return number, chance, total, counts, any_in_batch(has_more)

    none = jnp.exp(-mean)
    first = jnp.zeros((), mean.dtype), none, none, jnp.zeros_like(draws), jnp.asarray(True)
    counts = jax.lax.while_loop(lambda loop: loop[-1], more_terms, more_terms(first))[3]
    return jnp.where(is_usable, counts, jnp.nan)
