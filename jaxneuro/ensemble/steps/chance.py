"""A tile's random draws: the noise, touches of a threshold inside a step, and random jumps."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.dynamics import Dynamics
from ...core.stepwise import Moment, at_moment
from ...programs import has_slope, on_values
from .. import noise
from ..plan import Clock, Scheme
from .lanes import Lanes, per_member
from .state import TileState, at_instant

Bits = tuple[noise.Bits, ...]
"""A member's own, and then those that its trials share."""


class Chance:
    def __init__(self, lanes: Lanes[Dynamics], scheme: Scheme, clock: Clock, keys: Array) -> None:
        self._scheme, self._clock, self._keys = scheme, clock, keys
        self._lanes, self._is_shared = lanes, None
        if scheme.shares_trials:
            sharing: list[np.ndarray] = []
            jax.eval_shape(lambda: sharing.append(lanes.first().at(0.0).noise_sharing()[1]))
            self._is_shared = sharing[0]

    def bits(self, step: Array) -> Bits | None:
        """Of the numbered step; None for a model without noise."""
        return self._bits(step, self._scheme.draws, 0) if self._scheme.draws else None

    def _bits(self, step: Array, count: int, stream: int) -> Bits:
        step, keys = self._clock.steps_before + step, self._keys
        pairs = [keys] if self._is_shared is None else [keys[:2], keys[2:]]
        return tuple(noise.draw_bits(each, step, count, stream) for each in pairs)

    def normals(self, bits: Bits, count: int | None = None) -> Float[Array, "draws *members"]:
        """One or more rounds of the model's noises."""
        own, *shared = (noise.normals(each, count or self._scheme.draws) for each in bits)
        if self._is_shared is None:
            return own
        flags = np.resize(self._is_shared, len(own)).reshape(-1, *[1] * (own.ndim - 1))
        return jnp.where(flags, shared[0], own)

    def touched(
        self, ends: tuple[Array, Array], state: TileState, t: Array, h: Array, step: Array
    ) -> Bool[Array, "events members"]:
        """The levels that are below zero at both ends of a step, and reached it in between.

        A Brownian bridge does so with the chance exp(-2 first last / (variance h)). The squares of
        two further draws of a level's noise add up to 2 variance times an exponential number. So
        levels that share their noise share this draw too, and no variance is needed.
        """

        def decide() -> Array:
            (first, last), count = ends, 2 * self._scheme.noises
            draws = self.normals(self._bits(step, count, noise.BRIDGES), count)
            squares = self._lanes.map(_member_squares)(state, per_member(t), draws)
            return (first < 0) & (last < 0) & (first * last < (h / 4).astype(last.dtype) * squares)

        return on_values(decide)

    def jumped(self, state: TileState, t: Array, h: Array, step: Array) -> TileState:
        """After the random jumps of the numbered step, which ends at `t`."""
        if not (count := self._scheme.jumps):
            return state
        draws = noise.uniforms(self._bits(step, count, noise.JUMPS)[0], count, t.dtype)
        return self._lanes.map(_member_jumped)(state, per_member(t), per_member(h), draws)

    def first_draws(self) -> Float[Array, "draws *members"] | None:
        """For a model's first key. They are the previous step's, so a continued run keeps it."""
        if not (count := self._scheme.key_draws):
            return None
        # A key that no step renews is that of the very first start.
        step = jnp.asarray(-1 if self._scheme.jumps else -1 - self._clock.steps_before, jnp.int32)
        bits = self._bits(step, count, noise.JUMPS)[0]
        return noise.uniforms(bits, count, self._clock.t_start.dtype)


def _member_squares(dynamics: Dynamics, state: TileState, t: Array, draws: Array) -> Array:
    y = state.joined()
    dynamics = at_instant(dynamics, t, y.dtype)
    levels = functools.partial(dynamics.thresholds, t)
    if not has_slope(levels, y):
        return jnp.zeros_like(levels(y))
    pushes = (dynamics.noise_product(t, y, each) for each in jnp.split(draws.astype(y.dtype), 2))
    one, other = (jax.jvp(levels, (y,), (push.astype(y.dtype),))[1] for push in pushes)
    return jnp.where(dynamics.is_lowered(t, y), one**2 + other**2, 0)


def _member_jumped(
    dynamics: Dynamics, state: TileState, t: Array, h: Array, draws: Array
) -> TileState:
    y = state.joined()
    current = dynamics.frozen(lambda each: jnp.asarray(each._held_over(t - h, t - h, t), y.dtype))
    current = at_moment(current, Moment(t, h, jnp.zeros((), jnp.int32)))
    return TileState.split(current.jumped(h, y, draws).astype(y.dtype), len(state.held))
