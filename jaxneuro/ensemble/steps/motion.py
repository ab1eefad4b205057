"""One solver step for a tile, with a step size of its own for each member if need be.

The solver always steps from 0 to 1. The field that it sees is `h * drift + diffusion @ dW`, so
members with different `h` still pose as one state.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...core import dynamics
from ...core.stimulus import Stimulus, at_time, frozen
from ...programs import any_in_batch, once
from ...stepping import solvers
from ...stepping.bounds import bounded, has_bounds, overshoot, within_bounds
from ..noise import draw_bits
from ..plan import Clock, Scheme
from .lanes import Lanes, Uniform, per_member

DUE = -math.inf
"""The level of an armed threshold that must fire before time goes on."""
# In roundings of the time. See `_seen_by_solver`.
EDGE_BLUR = 64


class State(NamedTuple):
    """A tile's state. The solver advances `moving`; `held` changes only by jumps."""

    moving: Float[Array, "moving members"]
    held: Float[Array, "held members"]

    @classmethod
    def split(cls, y: Array, held_size: int) -> "State":
        return cls(y[: len(y) - held_size], y[len(y) - held_size :])

    def joined(self) -> Array:
        return jnp.concatenate(self) if len(self.held) else self.moving


class Attempt(NamedTuple):
    state: State
    error: Float[Array, "moving members"] | None
    converged: Bool[Array, " members"] | None
    """Whether an implicit solver's root finder succeeded."""
    slopes: tuple[Array | None, ...] = (None, None, None)
    """The changes at the step's start, at its inner node and at its end, if the solver has them."""


class _Increment(diffrax.AbstractBrownianPath):
    """The Brownian path over the one step that is being taken."""

    draws: Array
    levy_area: Any = eqx.field(static=True)
    t0 = 0.0
    t1 = 1.0

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
        increment, *areas = self.draws
        if not use_levy:
            return increment
        areas = [area / math.sqrt(ratio) for area, ratio in zip(areas, (12, 720), strict=False)]
        return self.levy_area(jnp.ones((), increment.dtype), increment, *areas)


_LEVY_AREAS = (diffrax.BrownianIncrement, diffrax.SpaceTimeLevyArea, diffrax.SpaceTimeTimeLevyArea)


class Stepper:
    """Everything that changes a tile's state: solver steps, bounds, plasticity and resets."""

    def __init__(self, lanes: Lanes, scheme: Scheme, clock: Clock, keys: Array) -> None:
        self._scheme, self._clock, self._keys = scheme, clock, keys
        solver = solvers.with_tolerances(scheme.solver, clock.rtol, clock.atol, scheme.adaptive)
        solver = solver if lanes.rewrite else solvers.differentiable(solver)
        self.once = once if lanes.rewrite and lanes.on_cpu else lambda tree: tree
        self._solver = solvers.staged(solver, self.once, scheme.adaptive)
        self._looks_once = solvers.looks_once(solver)
        self._field = lanes.map(self._member_field)
        self._step = dataclasses.replace(lanes, rewrite=False).map(self._member_step)
        self._bound = lanes.map(bounded)
        # Clipping is of first order, so an adaptive step must end where a variable meets its bound.
        self._heeds_bounds = scheme.adaptive and has_bounds(lanes.shared)
        self._overshoot = lanes.map(overshoot)
        self._learn = lanes.map(_member_learn)
        self._reset = lanes.map(self._member_reset)
        self._levels = lanes.map(
            lambda model, state, t: dynamics.thresholds(at_time(model, t), t, state.joined())
        )
        self._lanes = lanes

    def attempt(self, state: State, t: Array, h: Array, noise: Array | None) -> Attempt:
        """Step from `t` by `h`. `noise` holds the Brownian increments of the step."""
        times, origin = (per_member(t), per_member(h)), None
        if self._heeds_bounds:  # A reset, or the start, may lie outside.
            state = State(origin := self.once(self._bound(state.moving)), state.held)
        if solvers.steps_whole_tiles(self._solver):
            # A float64 inside a float32 kernel would halve its lanes.
            length = per_member(self.once(h.astype(self._scheme.dtype)))

            def field(s: Any, moving: Any, _: Any) -> Array:
                now = Uniform(jnp.asarray(s, t.dtype))
                return self._field(State(moving, state.held), *times, now, length, noise, origin)

            term, (start, end) = diffrax.ODETerm(field), map(self._scheme.dtype.type, (0, 1))
            moving, error, dense, *_ = self._solver.step(
                term, start, end, state.moving, None, None, True
            )
            converged, slopes = None, tuple(map(dense.get, ("leaving", "inner", "arriving")))
        else:
            moving, error, converged = self._step(state, *times, noise)
            slopes = None, None, None
        reached = State(self.once(self._bound(moving)), state.held)
        if self._heeds_bounds and error is not None:
            leaving = self.change(state, t, h, 0) if slopes[0] is None else slopes[0]
            arriving = self.change(reached, t, h, 1) if slopes[2] is None else slopes[2]
            error = jnp.abs(error) + self._overshoot(state.moving, moving, leaving, arriving)
        if self._scheme.held:
            reached = State(reached.moving, self._learn(reached, state, *times))
        return Attempt(reached, self.once(error), converged, slopes)

    def change(self, state: State, t: Array, h: Array, share: float) -> Array:
        """The drift times `h`, at that share of the step from `t`."""
        now = Uniform(jnp.asarray(share, t.dtype))
        return self._field(state, t, h, now, h.astype(self._scheme.dtype), None)

    def change_at(self, state: State, t: Array, length: Array, noise: Array | None) -> Array:
        """The change over `length` at the rate of the instant `t`."""
        now = Uniform(jnp.zeros((), t.dtype))
        return self._field(state, t, 0 * t, now, length.astype(self._scheme.dtype), noise)

    def levels(self, state: State, t: Array) -> Float[Array, "events members"]:
        """The model's thresholds."""
        levels = self._levels(state, per_member(t))
        if self._scheme.lockstep and self._lanes.rewrite:
            return levels
        return jnp.where(levels == DUE, -1, levels)  # A threshold may be switched off by infinity.

    def reset(self, state: State, t: Array, fired: Array) -> tuple[State, Array]:
        """The state after the flagged thresholds fire, and the spikes that this amounts to."""
        return self._reset(state, per_member(t), fired)

    def fire(
        self, state: State, t: Array, levels: Array, fired: Array
    ) -> tuple[State, Array, Array]:
        """Reset where `fired`. Returns the state, the spikes that it amounts to, and the levels.

        A threshold that another's reset lifts past zero gets the level `DUE`.
        """

        def reset() -> tuple[State, Array, Array]:
            after, spikes = self.reset(state, t, fired)
            renewed = self.levels(after, t)
            return after, spikes, jnp.where((levels < 0) & (renewed >= 0), DUE, renewed)

        if self._scheme.unroll and self._lanes.size >= 64:  # A branch would be taken too often.
            return reset()
        spikes = jax.eval_shape(reset)[1]
        quiet = state, jnp.zeros(spikes.shape, spikes.dtype), levels
        return jax.lax.cond(any_in_batch(fired), reset, lambda: quiet)

    def draw_bits(self, step: Array) -> Any:
        """The random bits of the numbered step; None for a model without noise."""
        if not self._scheme.draws:
            return None
        return draw_bits(self._keys, self._clock.steps_before + step, self._scheme.draws)

    def _seen_by_solver(self, model: Any, t: Array, start: Array, end: Array) -> Any:
        """The model with its stimuli as the solver takes them at `t`, inside a step."""
        blur = EDGE_BLUR * self._clock.rounding()
        end = end + jnp.where(end > start, 0, blur / 2)  # A user's mean may divide by the length.

        def value(stimulus: Stimulus) -> Array:
            seen = stimulus._held_over if self._looks_once else stimulus.within
            if self._lanes.rewrite:
                return jnp.asarray(seen(t, start, end), self._scheme.dtype)
            # An edge on the border of two steps gives half of its derivative to each, however the
            # times were rounded.
            early, late = (seen(t + shift, start + shift, end + shift) for shift in (-blur, blur))
            return jnp.asarray((early + late) / 2, self._scheme.dtype)

        return frozen(model, value)

    def _member_field(
        self,
        model: Any,
        state: State,
        t: Array,
        h: Array,
        s: Array,
        length: Array,
        noise: Any,
        origin: Array | None = None,
    ) -> Array:
        """A variable that is on its bound at `origin` can only leave it inwards."""
        now, y = t + s * h, state.joined()
        model = self._seen_by_solver(model, now, t, t + h)
        rate = dynamics.drift(model, now, y)
        if self._scheme.calculus_shift:
            rate = rate + self._scheme.calculus_shift * dynamics.stratonovich_shift(model, now, y)
        rate = rate[: len(state.moving)]
        if origin is not None:
            rate = within_bounds(model, origin, rate)
        if not self._scheme.unroll:
            # Inside a larger kernel, joining the variables' parts would be a branch for each value.
            rate = once(rate)
        change = rate * length.astype(y.dtype)
        if noise is not None:
            change = change + dynamics.noise_product(model, now, y, noise)[: len(rate)]
        return change

    def _member_step(
        self, model: Any, state: State, t: Array, h: Array, noise: Array | None
    ) -> tuple[Array, Any, Array]:
        # The solver steps from 0 to 1, and may count on increments of that variance.
        spread = jnp.sqrt(jnp.where(h > 0, h, 1)).astype(state.moving.dtype)

        def field(s: Any, moving: Any, _: Any) -> Array:
            origin = state.moving if self._heeds_bounds else None
            return self._member_field(model, State(moving, state.held), t, h, s, h, None, origin)

        def diffusion(s: Any, moving: Any, _: Any) -> Array:
            now, y = t + s * h, State(moving, state.held).joined()
            current = self._seen_by_solver(model, now, t, t + h)
            return dynamics.diffusion(current, now, y)[: len(moving)] * spread * (h > 0)

        terms: Any = diffrax.ODETerm(field)
        if noise is not None:
            kinds = self._scheme.draws // self._scheme.noises
            path = _Increment(noise.reshape(kinds, -1) / spread, _LEVY_AREAS[kinds - 1])  # pyright: ignore[reportArgumentType]
            terms = diffrax.MultiTerm(terms, diffrax.ControlTerm(diffusion, path))
        start, end = jnp.zeros((), state.moving.dtype), jnp.ones((), state.moving.dtype)
        # The solver's memory is scaled by the last step's size, so each step starts afresh.
        memory = self._solver.init(terms, start, end, state.moving, None)
        moving, error, _, _, result = self._solver.step(
            terms, start, end, state.moving, None, memory, True
        )
        return moving, error, jnp.asarray(result == diffrax.RESULTS.successful)

    def _member_reset(
        self, model: Any, state: State, t: Array, fired: Array
    ) -> tuple[State, Array]:
        y = state.joined()
        model = at_instant(model, t, y.dtype)
        spikes = model._spikes(t, y, fired) if model._defines("_spikes") else fired
        # A value that is not finite stays, or the reset would hide that the member has diverged.
        after = jnp.where(fired.any() & jnp.isfinite(y), dynamics.reset(model, t, y, fired), y)
        return State.split(after, len(state.held)), spikes


def _member_learn(model: Any, state: State, before: State, t: Array, h: Array) -> Array:
    if not model._defines("_after_step"):
        return state.held
    y = state.joined()
    current = during_step(model, t + h, t, t + h, y.dtype)
    return current._after_step(h.astype(y.dtype), before.joined(), y)


def during_step(model: Any, t: Array, start: Array, end: Array, dtype: Any) -> Any:
    """The model with its stimuli as a solver sees them at `t`, inside a step."""
    return frozen(model, lambda stimulus: jnp.asarray(stimulus.within(t, start, end), dtype))


def at_instant(model: Any, t: Array, dtype: Any) -> Any:
    return frozen(model, lambda stimulus: jnp.asarray(stimulus(t), dtype))


def over_rows(combine: Any, rows: Float[Array, "rows members"]) -> Float[Array, " members"]:
    """Reduce over the first axis. A few rows are written out, which fuses where `reduce` won't."""
    if len(rows) > 16:
        return combine.reduce(rows, axis=0)
    return functools.reduce(combine, list(rows))


def nan_unless_finite(state: State) -> Float[Array, " members"]:
    """Zero for a member whose state is finite."""
    return over_rows(jnp.add, 0 * state.moving)
