"""What a delayed model asks of its past, and what a network asks of its spikes' carrier."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .errors import InputError
from .stimulus import Stimulus
from .types import NumericArray, State, Time

Past = Sequence[Float[Array, " values"]]
"""For each of a model's lags, the values that it asked for."""
Mail = Any
"""A pytree of the spikes on their way, which only the `Post` that made it looks into."""


class Lag(NamedTuple):
    """`y[start:stop]` as it was `delay` ago, or its `picks`, each with a delay of its own."""

    start: int
    stop: int
    delay: Float[NumericArray, "*values"]
    picks: Int[NumericArray, " values"] | None = None

    def of(self, y: State) -> Float[Array, " values"]:
        part = y[self.start : self.stop]
        return part if self.picks is None else part.at[self.picks].get(mode="clip")


class Fired(NamedTuple):
    y: State
    above: Int[Array, " events"]
    """For each threshold, the latest step that left it above zero, and so disarmed."""
    spikes: Bool[Array, " cells"]
    early: Float[Array, " cells"] | None
    """How long before the step's end each came, if they are placed cell by cell."""


class Post(Protocol):
    """A network's resets in parts, so that a spike can travel, and cost only its own edges."""

    @property
    def can_kick(self) -> bool:
        """Whether an arrival may change a voltage at once."""
        ...

    def delays(self) -> list[Float[NumericArray, "*edges"]]: ...

    def empty(self, capacity: int, t: Array) -> Mail: ...

    def fire(
        self, t: Time, y: State, fired: Bool[Array, " events"]
    ) -> tuple[State, Bool[Array, " cells"]]:
        """The cells' own resets, and which of them spiked. Nothing is sent."""
        ...

    def fire_few(
        self,
        when: tuple[Array, Array, Array],
        y: State,
        above: Int[Array, " events"],
        touched: Bool[Array, " events"] | None,
        passed: Bool[Array, " cells"] | None,
        *,
        is_cellwise: bool,
    ) -> Fired:
        """The same for the armed thresholds that have risen or were `touched`, at their own cost.

        `when` is a fixed step's end, length and number. The `passed` cells are left out.
        """
        ...

    def carry(
        self,
        mail: Mail,
        y: State,
        now: Array,
        until: Array,
        spikes: Bool[Array, " cells"] | None = None,
        spared: Bool[Array, " cells"] | None = None,
        early: Float[Array, " cells"] | None = None,
    ) -> tuple[Mail, State]:
        """Send the spikes, and deliver all that is due `until` a time.

        Kicks pass by the `spared` cells. With `early`, a late delivery makes up for lost time.
        """
        ...

    def learn(self, y: State, spikes: Bool[Array, " cells"], early: Array | None) -> State:
        """Change the plastic weights, once all spikes of an instant are known."""
        ...

    def next_arrival(self, mail: Mail) -> Float[Array, ""]: ...

    def has_overflowed(self, mail: Mail) -> Bool[Array, ""]: ...


def takes_past(drift: Callable[..., object]) -> bool:
    """Whether a user's `drift` needs a third argument."""
    try:
        arguments = list(inspect.signature(drift).parameters.values())[3:]
    except (TypeError, ValueError):
        return False
    return any(x.default is x.empty and x.kind is x.POSITIONAL_OR_KEYWORD for x in arguments)


def declared_lags(model: object, size: int) -> list[Lag]:
    """Of a user's model: the whole state at each of its `delays`."""
    owner, delays = type(model).__name__, getattr(model, "delays", None)
    if delays is None or inspect.isroutine(delays):
        raise InputError(
            f"{owner}.drift takes a third argument, the past, so {owner} needs `delays`: a "
            "parameter or a @property that lists them. Otherwise write `def drift(self, t, y)`"
        )
    listed = delays if isinstance(delays, list | tuple) else [delays]
    parts = jax.tree.leaves(listed, is_leaf=lambda node: isinstance(node, Stimulus))
    if any(isinstance(each, Stimulus) for each in parts) or not parts:
        raise InputError(f"{owner}.delays must list constant numbers; got {delays!r}")
    arrays = [jnp.asarray(each, float) for each in listed]
    return [Lag(0, size, row) for each in arrays for row in (each if each.ndim else [each])]
