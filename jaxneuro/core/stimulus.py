"""Parameters that vary in time."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .errors import InputError
from .types import Time

Tree = TypeVar("Tree", bound=eqx.Module)


class Stimulus(eqx.Module):
    """A function of time that can stand in for any parameter: `Cell(current=Sine(...))`.

    A subclass defines `__call__(t)`. One that jumps also defines `next_jump` and `within`.
    Stimuli add up with `+`, and the sum's parameters are named after its `first` and `second`.

    Examples:
        A leaky cell follows a ramp of current one time constant behind.

        >>> class Ramp(jn.Stimulus):
        ...     slope: float
        ...
        ...     def __call__(self, t):
        ...         return self.slope * t
        >>> run = jn.simulate(models.LIF(current=Ramp(0.01)), 21)
        >>> print(f"{run['v'][-1]:.4f}")
        0.2000
    """

    def __call__(self, t: Time) -> Float[Array, "..."]:
        """The value at the time `t`, in the unit of the parameter that it stands in for."""
        raise NotImplementedError

    def next_jump(self, t: Time) -> Float[ArrayLike, ""]:
        """The first time after `t` at which an adaptive step must end."""
        return jnp.inf

    def within(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        """The value that a solver sees at `t`, inside its step from `start` to `end`.

        Piecewise constant stimuli give their mean over the step. Then a jump on the step's edge
        does not leak into it, and a pulse shorter than the step keeps its charge.
        """
        return self(t)

    def __add__(self, other: "Stimulus") -> "Stimulus":
        if not isinstance(other, Stimulus):
            raise InputError(
                f"a stimulus adds only to another; got {type(other).__name__}. For a constant, "
                "give one of them a baseline"
            )
        return StimulusSum(self, other)

    @property
    def _jumps(self) -> bool:
        """Whether the value may jump at the times of `next_jump`, and not just bend."""
        return True

    def _held_over(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        """Like `within`, for a solver that looks at one end of its step only."""
        return self.within(t, start, end)

    def _prepared(self) -> "Stimulus":
        """The same stimulus, with the work done that need not be repeated at every step."""
        return self

    def _telling_times(self) -> Float[ArrayLike, " times"]:
        """Times at which a change shows that a few fixed probes would miss."""
        return jnp.zeros(0)


class StimulusSum(Stimulus):
    """What `+` gives."""

    first: Stimulus
    second: Stimulus

    def __call__(self, t: Time) -> Float[Array, "..."]:
        return self.first(t) + self.second(t)

    def next_jump(self, t: Time) -> Float[Array, ""]:
        return jnp.minimum(jnp.min(self.first.next_jump(t)), jnp.min(self.second.next_jump(t)))

    def within(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        return self.first.within(t, start, end) + self.second.within(t, start, end)


def _is_stimulus(node: object) -> bool:
    return isinstance(node, Stimulus)


def stimuli(model: eqx.Module) -> list[Stimulus]:
    """The stimuli among a model's parameters. A sum counts as its parts, each with its jumps."""

    def is_part(node: object) -> bool:
        return _is_stimulus(node) and not isinstance(node, StimulusSum)

    return [node for node in jax.tree.leaves(model, is_leaf=is_part) if is_part(node)]


def frozen(model: Tree, value: Callable[[Stimulus], ArrayLike | Stimulus]) -> Tree:
    """The model with each of its `stimuli` replaced by `value(stimulus)`, in their order."""

    def replaced(node: Any) -> Any:
        if not isinstance(node, StimulusSum):
            return value(node) if _is_stimulus(node) else node
        first, second = replaced(node.first), replaced(node.second)
        return StimulusSum(first, second) if _is_stimulus(first) else first + second

    return jax.tree.map(replaced, model, is_leaf=_is_stimulus) if stimuli(model) else model
