"""A model as an autonomous system: smooth flows, joined by resets and by switches of the drift."""

from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...core.abilities import HasReset
from ...core.dynamics import Dynamics
from ...numerics.curves import namespace
from ...programs import Switched
from ..calling import Packed
from .wrappers import OnLeaf, rewrapped

NO_EVENT = -1
MOST_DENSE = 128
"""The most variables for which whole Jacobians are kept all along an orbit."""
_Values = TypeVar("_Values", Array, np.ndarray)
_PROBED_TIMES = np.append(0.0, np.geomspace(1e-3, 1e6, 4095))


class Event(NamedTuple):
    """What ends a stretch of the orbit."""

    number: Int[Array, "..."]
    """Its place among the guards: the thresholds, the switches, and last a variable's peak."""
    fired: Bool[Array, "... thresholds"]
    flipped: Bool[Array, "... switches"]
    """Those whose level runs through zero then, and not those whose level jumps past it."""

    @property
    def crossed(self) -> Bool[Array, "... guards"]:
        return jnp.concatenate([self.fired, self.flipped], axis=-1)


class System(eqx.Module):
    """`push` is a constant addition to the rates. `sides` hold the switches; see `Switched`."""

    packed: Packed[Dynamics]
    push: Float[Array, " n"] | None = None

    @classmethod
    def of(cls, dynamics: Dynamics) -> "System":
        return cls(Packed(dynamics))

    @property
    def dynamics(self) -> Dynamics:
        """With its stimuli. Its description holds for a batch too."""
        return self.packed.unpack()

    @property
    def autonomous(self) -> Dynamics:
        return self.dynamics.at(0.0)

    @property
    def size(self) -> int:
        return self.dynamics.size

    @property
    def is_large(self) -> bool:
        return self.size > MOST_DENSE

    @property
    def leaf(self) -> OnLeaf | None:
        """What holds it to the totals of its conserved sums, if it has any."""
        return model if isinstance(model := self.dynamics.model, OnLeaf) else None

    @property
    def bare(self) -> "System":
        """Without that."""
        return self if self.leaf is None else System.of(rewrapped(self.dynamics, self.leaf.model))

    @property
    def dimension(self) -> int:
        return self.size - (0 if self.leaf is None else self.leaf.weights.shape[-2])

    @property
    def circles(self) -> Float[np.ndarray, " n"]:
        return self.dynamics.circles

    def wrapped(self, change: _Values) -> _Values:
        """A difference of states, the short way round each circle."""
        if not (circles := self.circles).any():
            return change
        return change - circles * namespace(change).round(change / np.where(circles, circles, 1))

    def centred(self, values: _Values) -> _Values:
        """An orbit moved by whole turns, to lie round zero or to start at minus half a turn."""
        if not (circles := self.circles).any():
            return values
        first, xp = values[0, 0], namespace(values)
        turn = values[-1, -1] - first - self.wrapped(values[-1, -1] - first)
        middle = xp.where(turn == 0, values.mean(axis=(0, 1)), first + xp.sign(turn) * circles / 4)
        return values - (middle - self.wrapped(middle))

    def capped(self, extent: _Values) -> _Values:
        """No variable's range counts for more than its circle."""
        if not (circles := self.circles).any():
            return extent
        return namespace(extent).minimum(extent, np.where(circles, circles, np.inf))

    def longest_step(self, rate: Float[Array, " n"]) -> Float[Array, ""] | float:
        """Steps at a steady rate would otherwise grow to span many turns."""
        if not (circles := self.circles).any():
            return np.inf
        return jnp.min(circles / 16 / jnp.abs(rate), where=circles > 0, initial=np.inf)

    @property
    def has_resets(self) -> bool:
        return self.dynamics.has(HasReset) and self.threshold_count > 0

    @property
    def threshold_count(self) -> int:
        if not self.dynamics.has(HasReset):
            return 0
        return eqx.filter_eval_shape(_thresholds, self, np.zeros(self.size)).size

    @property
    def switch_count(self) -> int:
        return eqx.filter_eval_shape(_switches, self, np.zeros(self.size), None)[0].size

    @property
    def guard_count(self) -> int:
        return self.threshold_count + self.switch_count

    @property
    def has_events(self) -> bool:
        return self.guard_count > 0

    def drift(self, y: Float[Array, " n"], sides: Array | None = None) -> Float[Array, " n"]:
        rate = _drift(self, y) if sides is None or not len(sides) else _held_drift(self, y, sides)
        return rate if self.push is None else rate + self.push

    def thresholds(self, y: Float[Array, " n"]) -> Float[Array, " thresholds"]:
        return _thresholds(self, y)

    def switches(
        self, y: Array, held: Array | None = None
    ) -> tuple[Float[Array, " switches"], Int[Array, " switches"]]:
        """The level and the side of each switch."""
        return _switches(self, y, held)

    def guards(self, y: Float[Array, " n"]) -> Float[Array, " guards"]:
        return jnp.concatenate([self.thresholds(y), self.switches(y)[0]])

    def guard_speeds(self, y: Float[Array, " n"], sides: Array) -> Float[Array, " guards"]:
        return jax.jvp(self.guards, (y,), (self.drift(y, sides),))[1]

    def lags(self, y: Float[Array, " n"], sides: Array) -> Float[Array, " guards"]:
        """How long ago each guard was zero, at its present speed."""
        speeds = self.guard_speeds(y, sides)
        return jnp.where(speeds == 0, jnp.inf, self.guards(y) / speeds)

    def reset(self, y: Float[Array, " n"], fired: Bool[Array, " thresholds"]) -> Float[Array, " n"]:
        """The state after these thresholds fire, and after those that their reset lifts past 0."""
        if not len(fired):
            return y
        after = jnp.where(fired.any(), self.autonomous.reset(_zero(), y, fired), y)
        if len(fired) == 1:
            return after
        lifted = ~fired & (self.thresholds(y) < 0) & (self.thresholds(after) >= 0)
        return jnp.where(lifted.any(), self.autonomous.reset(_zero(), after, lifted), after)

    def depends_on_time(
        self, states: Float[Array, "states n"], noise: bool = False
    ) -> Bool[Array, ""]:
        """Whether `t` changes the equations at any of these states, or with `noise` the noise too.

        A drive of amplitude zero does not count.
        """
        return jax.vmap(lambda y: self.bare._is_driven_at(y, noise))(states).any()

    def equations(self, t: Array, y: Array, noise: bool = False) -> Float[Array, " many"]:
        """All that they give at a time and a state."""
        now = self.dynamics.at(t)
        parts = [now.drift(t, y)]
        if noise:
            parts += [now.diffusion(t, y).ravel()]
        if now.has(HasReset):
            levels = now.thresholds(t, y)
            parts += [now.reset(t, y, jnp.ones(len(levels), bool)), levels]
        return jnp.concatenate(parts)

    @property
    def mentions_time(self) -> bool:
        """Whether `t` reaches the equations at all. Nothing is computed to tell."""
        return Switched(self.bare.equations, np.zeros(()), np.zeros(self.size)).varies_with([0])

    def _is_driven_at(self, y: Array, noise: bool) -> Bool[Array, ""]:
        def equations(t: Array) -> Array:
            return self.equations(t, y, noise)

        switched = Switched(equations, _zero())
        if not switched.varies:
            return jnp.asarray(False)
        # A brief pulse could fall between the probes, so more stand beside each switch in time.
        levels, slopes = jax.jvp(lambda t: switched.levels(t)[0], (_zero(),), (jnp.ones(()),))
        flips = jnp.abs(levels / jnp.where(slopes == 0, jnp.inf, slopes))
        times = jnp.concatenate([_PROBED_TIMES, flips * (1 + 1e-12), flips * (1 - 1e-12)])
        times = jnp.hstack([times, *(s._telling_times() for s in self.dynamics.stimuli)])
        values = jax.vmap(equations)(times)
        return (jnp.abs(values - values[0]) > 1e-12 * jnp.abs(values[0])).any()


def _zero() -> Array:
    return jnp.zeros(())


# Each of these is compiled, so that the many uses in one program share a trace.


@eqx.filter_jit
def _drift(system: System, y: Array) -> Array:
    return system.autonomous.drift(_zero(), y, exact=True)


@eqx.filter_jit
def _held_drift(system: System, y: Array, sides: Array) -> Array:
    return system.autonomous.switches(_zero(), y)(sides, y, exact=True)


@eqx.filter_jit
def _switches(system: System, y: Array, held: Array | None) -> tuple[Array, Array]:
    return system.autonomous.switches(_zero(), y).levels(y, held=held)


@eqx.filter_jit
def _thresholds(system: System, y: Array) -> Array:
    return system.autonomous.thresholds(_zero(), y)
