"""A driven or noisy model as an autonomous system, one span of time after another.

Within a span no stimulus jumps, and the noise is a constant force. As the spans shorten, such
paths tend to Stratonovich's (Wong and Zakai 1965), so an Itô model's drift is converted. Stiffness,
resets and switches then need nothing that a model without noise does not.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt64

from ...core.abilities import HasNoise
from ...core.dynamics import Dynamics
from ...core.model import Model
from ...core.types import State, Time
from ...programs import Switched
from ..calling import Packed
from ..cycles.clock import clocked
from ..cycles.system import System


class Span(NamedTuple):
    start: Float[Array, ""]
    end: Float[Array, ""]
    draws: Int[Array, ""]
    """The number of the noise's step."""
    force: Float[Array, " noises"]


class _Forced(Model):
    """Its last variable is the time."""

    inner: Packed[Dynamics]
    span: Span

    def drift(self, t: Time, y: State) -> State:
        (start, end, _, force), t, y = self.span, y[-1], y[:-1]
        now = self.inner.unpack().frozen(lambda stimulus: stimulus.within(t, start, end))
        rate = now.drift(t, y)

        def noise(y: State) -> State:
            return now.noise_product(t, y, force)

        if len(force):
            # A kink, as of a root's guard, needs no saltation, and nor does the inner working of a
            # derivative. A checkpoint keeps them from being switches, which are slow to compile.
            hidden = functools.partial(jax.checkpoint, prevent_cse=False)
            rate += (noise if Switched(noise, y).is_jump.any() else hidden(noise))(y)
            if now.calculus == "ito":
                rate -= hidden(lambda y: now.stratonovich_shift(t, y))(y)
        return jnp.append(rate, 1.0)

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        return self.inner.unpack().at(y[-1]).thresholds(y[-1], y[:-1])

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:
        return jnp.append(self.inner.unpack().at(y[-1]).reset(y[-1], y[:-1], fired), y[-1])


class Forcing(NamedTuple):
    dynamics: Dynamics
    dt: Float[Array, ""]
    seed: UInt64[Array, ""]
    end: Float[Array, ""]
    merged: Int[Array, ""]
    """1, or 2 for the same noise in steps of twice `dt`."""

    def system(self, span: Span) -> System:
        description = clocked(self.dynamics, self.dt, self.dt).dynamics.description
        return System.of(Dynamics(_Forced(Packed(self.dynamics), span), description))

    def first(self) -> Span:
        return self._from(jnp.zeros(()), jnp.zeros((), jnp.int64))

    def after(self, span: Span) -> Span:
        is_spent = span.end >= (span.draws + self.merged) * self.dt
        return self._from(span.end, span.draws + self.merged * is_spent)

    def _from(self, start: Array, draws: Array) -> Span:
        end, force = jnp.minimum(self.dynamics.next_jump(start), self.end), jnp.zeros(0)
        if self.dynamics.has(HasNoise):
            count = self.dynamics.at(start).noise_count()
            first, last = (_normals(self.seed, draws + k, count) for k in (0, self.merged - 1))
            force = (first + last) / (2 * jnp.sqrt(self.dt))
            end = jnp.minimum(end, (draws + self.merged) * self.dt)
        return Span(start, end, draws, force)


def _normals(seed: UInt64[Array, ""], step: Array, count: int) -> Float[Array, " count"]:
    """By Box and Muller's method, from the SplitMix64 sequence (Steele, Lea and Flood 2014)."""
    places = step.astype(np.uint64) * np.uint64(2 * count) + np.arange(2 * count, dtype=np.uint64)
    bits = _mixed(_mixed(seed) + (places + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))
    radii, angles = ((bits >> np.uint64(12)).astype(float) + 0.5).reshape(2, count) * 2.0**-52
    return jnp.sqrt(-2 * jnp.log(radii)) * jnp.cos(2 * np.pi * angles)


def _mixed(bits: Array) -> Array:
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
