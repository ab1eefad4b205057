"""One solver step for a tile, with a step size of its own for each member if need be.

The solver always steps from 0 to 1. The field that it sees is `h * drift + diffusion @ dW`, so
members with different `h` still pose as one state.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, cast

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ...core.abilities import HoldsOff, Iterates, Learns
from ...core.delays import Past
from ...core.dynamics import Dynamics
from ...core.stepwise import Moment, Stepwise, at_moment
from ...core.stimulus import Stimulus
from ...numerics.cubic import Course, Cubic
from ...programs import any_in_batch, as_smooth, has_slope, on_values
from ...stepping.bounds import bounded, overshoot, within_bounds
from ...stepping.events import DUE
from ...stepping.solvers import methods, preparing
from ..plan import Clock, Scheme
from .chance import Chance
from .history import Historian, History
from .lanes import Lanes, Uniform, per_member
from .state import TileState, at_instant, during_step

# In roundings of the time. See `_seen_by_solver`.
EDGE_BLUR = 64
# A branch, often mispredicted, costs more than resetting so small a state at every step.
_FEW_VARIABLES = 4


class Attempt(NamedTuple):
    state: TileState
    error: Float[Array, "moving members"] | None
    converged: Bool[Array, " members"] | None
    """Whether an implicit solver's root finder succeeded."""
    leaving: Array | None = None
    inner: Array | None = None
    arriving: Array | None = None
    """The changes at the step's start, at its inner node and at its end, where they are known."""


class Carried(NamedTuple):
    """What a step depends on besides its state."""

    history: History | None = None
    calm: Bool[Array, "moving members"] | None = None
    """The variables that get no more noise in this fixed step; see `Motion.forgotten`."""


class _Increment(diffrax.AbstractBrownianPath[Array | diffrax.AbstractBrownianIncrement]):
    """The Brownian path over the one step that is being taken."""

    draws: Array
    levy_area: Any = eqx.field(static=True)
    t0 = 0.0
    t1 = 1.0

    def evaluate(
        self, t0: ArrayLike, t1: ArrayLike | None = None, left: bool = True, use_levy: bool = False
    ) -> Array | diffrax.AbstractBrownianIncrement:
        increment, *areas = self.draws
        if not use_levy:
            return increment
        areas = [area / math.sqrt(ratio) for area, ratio in zip(areas, (12, 720), strict=False)]
        return self.levy_area(jnp.ones((), increment.dtype), increment, *areas)


_LEVY_AREAS = (diffrax.BrownianIncrement, diffrax.SpaceTimeLevyArea, diffrax.SpaceTimeTimeLevyArea)


class Motion:
    """Everything that changes a tile's state: solver steps, bounds, plasticity and resets."""

    def __init__(self, lanes: Lanes[Dynamics], scheme: Scheme, clock: Clock, keys: Array) -> None:
        self._scheme, self._clock = scheme, clock
        self.chance, self.cells = Chance(lanes, scheme, clock, keys), lanes.shared.layout.cells
        self._carried = Carried()
        self.circles = lanes.shared.circles
        self._paces = lanes.shared.has(HoldsOff) and not scheme.locate
        self._paced = lanes.map(_member_paced)
        solver = preparing.with_tolerances(scheme.solver, clock.rtol, clock.atol, scheme.adaptive)
        solver = preparing.differentiable(solver) if lanes.differentiable else solver
        self._solver = solver if scheme.adaptive else preparing.without_error(solver)
        self._looks_once = methods.looks_once(solver)
        self._field = lanes.map(self._member_field)
        self._step = lanes.map(self._member_step)
        # A wrapper adds rates to a map's, so there Euler's method has to do.
        is_bare_map = lanes.shared.has(Iterates) and isinstance(lanes.shared.model, Stepwise)
        self._next = lanes.map(self._member_next) if is_bare_map else None
        self._bound = lanes.map(bounded)
        # Clipping is of first order, so an adaptive step must end where a variable meets its bound.
        self._heeds_bounds = scheme.adaptive and bool(lanes.first().bounds)
        self._overshoot = lanes.map(overshoot)
        self._learn = lanes.map(_member_learn)
        self._reset = lanes.map(self._member_reset)
        self._levels = lanes.map(
            lambda dynamics, state, t: dynamics.at(t).thresholds(t, state.joined())
        )
        self._lanes = lanes

    @contextlib.contextmanager
    def carrying(self, carried: Carried) -> Generator[None]:
        """For the steps that are traced meanwhile."""
        self._carried = carried
        yield
        self._carried = Carried()

    def attempt(self, state: TileState, t: Array, h: Array, noise: Array | None) -> Attempt:
        """Step from `t` by `h`. `noise` holds the Brownian increments of the step."""
        times, origin = (per_member(t), per_member(h)), None
        if self._paces and not self._scheme.mail:  # There each reset leaves its cell paced.
            state = self._paced(state, *times)
        if self._heeds_bounds:  # A reset, or the start, may lie outside.
            state = TileState(origin := self._bound(state.moving), state.held)
        if self._next is not None:
            moving = self._next(state, self._carried, times[0])
            error, converged, slopes = None, None, (moving - state.moving, None, None)
        elif methods.steps_whole_tiles(self._solver):
            # A float64 inside a float32 kernel would halve its lanes.
            length = per_member(h.astype(self._scheme.dtype))

            def field(stages: Iterator[int], s: Any, moving: Array, _: None) -> Array:
                now = Uniform(jnp.asarray(s, t.dtype))
                here = TileState(moving, state.held)
                stage = Uniform(jnp.int32(next(stages))) if self._scheme.key_draws else None
                return self._field(here, self._carried, *times, now, length, noise, origin, stage)

            @jax.jit
            @as_smooth
            def step(moving: Array) -> tuple[Any, ...]:
                term = diffrax.ODETerm(functools.partial(field, itertools.count()))
                start, end = map(self._scheme.dtype.type, (0, 1))
                return self._solver.step(term, start, end, moving, None, None, True)[:3]

            moving, error, dense = step(state.moving)
            converged, slopes = None, tuple(map(dense.get, ("leaving", "inner", "arriving")))
        else:
            moving, error, converged = self._step(state, self._carried, *times, noise)
            slopes = None, None, None
        reached = TileState(self._bound(moving), state.held)
        attempt = Attempt(reached, error, converged, *slopes)
        if self._heeds_bounds and error is not None:
            leaving, arriving = self.end_slopes(state, attempt, t, h)
            excess = self._overshoot(Cubic(Course(state.moving, leaving), Course(moving, arriving)))
            attempt = Attempt(
                reached, jnp.abs(error) + excess, converged, leaving, slopes[1], arriving
            )
        if self._paces and self._scheme.history and not self._scheme.noises:
            # The history's slopes are this step's, so they come before a cell wakes for the next.
            leaving, arriving = self.end_slopes(state, attempt, t, h)
            attempt = attempt._replace(leaving=leaving, arriving=arriving)
        if self._lanes.shared.has(Learns):
            reached = TileState(reached.moving, self._learn(reached, state, *times))
        return attempt._replace(state=self.paced(reached, t + h))

    def paced(self, state: TileState, t: Array) -> TileState:
        """With refractory cells made ready for a fixed step that locates nothing."""
        return self._paced(state, per_member(t), Uniform(self._clock.dt)) if self._paces else state

    def end_slopes(
        self, state: TileState, attempt: Attempt, t: Array, h: Array
    ) -> tuple[Array, Array]:
        """The changes at a step's start and at its end. Not every solver has computed them."""
        leaving, arriving = attempt.leaving, attempt.arriving
        return (
            self.change(state, t, h, 0) if leaving is None else leaving,
            self.change(attempt.state, t, h, 1) if arriving is None else arriving,
        )

    def change(self, state: TileState, t: Array, h: Array, share: float) -> Array:
        """The drift times `h`, at that share of the step from `t`."""
        now = Uniform(jnp.asarray(share, t.dtype))
        times = per_member(t), per_member(h), now, per_member(h.astype(self._scheme.dtype))
        return self._field(state, self._carried, *times, None)

    def change_at(self, state: TileState, t: Array, length: Array, noise: Array | None) -> Array:
        """The change over `length` at the rate of the instant `t`."""
        now = Uniform(jnp.zeros((), t.dtype))
        length = length.astype(self._scheme.dtype)
        return self._field(state, self._carried, t, 0 * t, now, length, noise)

    def levels(self, state: TileState, t: Array) -> Float[Array, "events members"]:
        """The model's thresholds."""
        levels = self._levels(state, per_member(t))
        if self._scheme.lockstep and not self._lanes.differentiable:
            return levels
        return jnp.where(levels == DUE, -1, levels)  # A threshold may be switched off by infinity.

    def reset(self, state: TileState, t: Array, fired: Array) -> tuple[TileState, Array]:
        """The state after the flagged thresholds fire, and the spikes that this amounts to."""
        return self._reset(state, per_member(t), fired)

    def forgotten(self, state: TileState, t: Array, fired: Array) -> Bool[Array, "moving members"]:
        """The variables whose reset does not depend on the state.

        The noise that is left of their step leans upwards, since it has brought them to the
        threshold. A path that only touched it has the opposite lean, and loses that with its reset.
        """

        def reset(moving: Array) -> Array:
            return self.reset(TileState(moving, state.held), t, fired)[0].moving

        def find() -> Array:
            return jax.jvp(reset, (state.moving,), (jnp.ones_like(state.moving),))[1] == 0

        none = jnp.zeros(state.moving.shape, bool)
        if not has_slope(reset, state.moving):
            return none
        return on_values(lambda: jax.lax.cond(any_in_batch(fired), find, lambda: none))

    def fire(
        self, state: TileState, t: Array, levels: Array, fired: Array
    ) -> tuple[TileState, Array, Array]:
        """Reset where `fired`. Returns the state, the spikes that it amounts to, and the levels.

        A threshold that another's reset lifts past zero gets the level `DUE`.
        """

        def reset() -> tuple[TileState, Array, Array]:
            after, spikes = self.reset(state, t, fired)
            renewed = self.levels(after, t)
            if len(levels) > 1:
                renewed = jnp.where((levels < 0) & (renewed >= 0), DUE, renewed)
            return after, spikes, renewed

        if len(state.moving) <= _FEW_VARIABLES:
            return reset()
        spikes = jax.eval_shape(reset)[1]
        quiet = state, jnp.zeros(spikes.shape, spikes.dtype), levels
        return jax.lax.cond(any_in_batch(fired), reset, lambda: quiet)

    def _seen_by_solver(self, dynamics: Dynamics, t: Array, start: Array, end: Array) -> Dynamics:
        """The model with its stimuli as the solver takes them at `t`, inside a step."""
        blur = EDGE_BLUR * self._clock.rounding()
        end = end + jnp.where(end > start, 0, blur / 2)  # A user's mean may divide by the length.

        def value(stimulus: Stimulus) -> Array:
            seen = stimulus._held_over if self._looks_once else stimulus.within
            if not self._lanes.differentiable:
                return jnp.asarray(seen(t, start, end), self._scheme.dtype)
            # An edge on the border of two steps gives half of its derivative to each, however the
            # times were rounded.
            early, late = (seen(t + shift, start + shift, end + shift) for shift in (-blur, blur))
            return jnp.asarray((early + late) / 2, self._scheme.dtype)

        return dynamics.frozen(value)

    def _past(
        self, dynamics: Dynamics, carried: Carried, t: Array, share: Array | float, y: Array
    ) -> Past | None:
        if (history := carried.history) is None:
            return None
        inwards = EDGE_BLUR * self._clock.rounding() * (1 - 2 * share)
        return Historian(dynamics, self._scheme, self._clock).recall(history, t, inwards, y)

    def _at_stage(self, dynamics: Dynamics, t: Array, stage: Array | None = None) -> Dynamics:
        number = np.zeros((), np.int32) if stage is None else stage
        return at_moment(dynamics, Moment(t, self._clock.dt, number))

    def _member_next(
        self, dynamics: Dynamics, state: TileState, carried: Carried, t: Array
    ) -> Array:
        y = state.joined()
        model = cast(Stepwise, self._at_stage(at_instant(dynamics, t, y.dtype), t).model)
        return model._next(t, y, self._past(dynamics, carried, t, 0.0, y))[: len(state.moving)]

    def _member_field(
        self,
        dynamics: Dynamics,
        state: TileState,
        carried: Carried,
        t: Array,
        h: Array,
        s: Array,
        length: Array,
        noise: Array | None,
        origin: Array | None = None,
        stage: Array | None = None,
    ) -> Array:
        """A variable that is on its bound at `origin` can only leave it inwards."""
        now, y = t + s * h, state.joined()
        past = self._past(dynamics, carried, now, s, y)
        dynamics = self._at_stage(self._seen_by_solver(dynamics, now, t, t + h), now, stage)
        rate = dynamics.drift(now, y, past)
        if self._scheme.calculus_shift:
            rate = rate + self._scheme.calculus_shift * dynamics.stratonovich_shift(now, y)
        rate = rate[: len(state.moving)]
        if origin is not None:
            rate = within_bounds(dynamics, origin, rate)
        change = rate * length.astype(y.dtype)
        if noise is not None:
            product = dynamics.noise_product(now, y, noise)[: len(rate)]
            change = change + (
                product if carried.calm is None else jnp.where(carried.calm, 0, product)
            )
        return change

    def _member_step(
        self,
        dynamics: Dynamics,
        state: TileState,
        carried: Carried,
        t: Array,
        h: Array,
        noise: Array | None,
    ) -> tuple[Array, Array | None, Array]:
        # The solver steps from 0 to 1, and may count on increments of that variance.
        spread = jnp.sqrt(jnp.where(h > 0, h, 1)).astype(state.moving.dtype)

        @jax.jit
        @as_smooth
        def field(s: Any, moving: Array, _: None) -> Array:
            origin = state.moving if self._heeds_bounds else None
            return self._member_field(
                dynamics, TileState(moving, state.held), carried, t, h, s, h, None, origin
            )

        def diffusion(s: Any, moving: Array, _: None) -> Array:
            now, y = t + s * h, TileState(moving, state.held).joined()
            current = self._seen_by_solver(dynamics, now, t, t + h)
            matrix = current.diffusion(now, y)[: len(moving)] * spread * (h > 0)
            return matrix if carried.calm is None else jnp.where(carried.calm[:, None], 0, matrix)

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
        self, dynamics: Dynamics, state: TileState, t: Array, fired: Array
    ) -> tuple[TileState, Array]:
        y = state.joined()
        dynamics = at_instant(dynamics, t, y.dtype)
        if self._scheme.mail:  # Only the cells' own part, which leaves the others as they are.
            after, spikes = dynamics.post().fire(t, y, fired)
            return TileState(after[: len(state.moving)] + 0 * state.moving, state.held), spikes
        spikes = dynamics.spikes(t, y, fired)
        moving, held = TileState.split(dynamics.reset(t, y, fired), len(state.held))
        # What is not finite stays so, or the reset would hide that the member has diverged.
        moving = jnp.where(fired.any(), moving + 0 * state.moving, state.moving)
        held = jnp.where(fired.any() & jnp.isfinite(state.held), held, state.held)
        return TileState(moving, held), spikes


def _member_paced(dynamics: Dynamics, state: TileState, t: Array, h: Array) -> TileState:
    y = state.joined()
    paced = at_instant(dynamics, t, y.dtype).paced(y, h.astype(y.dtype))
    return TileState(paced[: len(state.moving)], state.held)


def _member_learn(
    dynamics: Dynamics, state: TileState, before: TileState, t: Array, h: Array
) -> Float[Array, " held"]:
    y = state.joined()
    current = during_step(dynamics, t + h, t, t + h, y.dtype)
    return current.after_step(h.astype(y.dtype), before.joined(), y)
