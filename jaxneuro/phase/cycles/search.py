"""From a rough start to a stable cycle, or to the reason why there is none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...core.states import Parts, with_parts
from ...core.status import Status
from ...core.types import NumericArray
from ...numerics.batches import choose
from ...numerics.curves import NODES
from ...numerics.linear import inverse
from ...numerics.staging import Flag, blank, repeat, when
from ...programs import has_tracer, quick_jit
from ..calling import generic_direction
from . import settling
from .conserved import keeps_its_sums
from .floquet import dominant
from .flow import flow
from .orbit import Orbit, from_rows, starts_rightly
from .refining import (
    LARGEST_ERROR,
    NEUTRAL,
    Refined,
    fits_its_events,
    has_collapsed,
    refine,
    unrefined,
)
from .settling import MAX_ATTEMPTS, Settling, scale_floor
from .system import NO_EVENT, Event, System

_ROWS_PER_INTERVAL = 16
_FIRST_CLOSENESS, _LAST_CLOSENESS = 1e-3, 1e-5
_MAX_ROUNDS = 16


class Search(NamedTuple):
    settling: Settling
    refined: Refined
    status: Int[Array, ""]
    """UNFINISHED while it goes on."""
    running: Bool[Array, ""]
    rounds: Int[Array, ""]
    closeness: Float[Array, ""]
    wait: Int[Array, ""]


def search(system: System, start: Parts, intervals: int) -> Search:
    """Settle, refine, and settle for longer if the result is no stable cycle."""

    def one_round(state: Search) -> Search:
        settled, guess, is_usable, rests = _guess(system, state)
        refined = refine(system, guess, is_usable)
        stable = np.False_, np.zeros(system.size)
        instability = when(rests, lambda: _instability(system, settled.walk.y), stable)
        return _judge(system, state, settled, guess, refined, instability)

    begun = _begin(system, start)
    nothing = unrefined(empty_orbit(system, intervals), np.False_)
    return repeat(one_round, Search(begun[0], nothing, *begun[1:]))


@quick_jit
def _begin(system: System, start: Parts) -> tuple[Settling, Array, Array, Array, Array, Array]:
    y = with_parts(system.dynamics, system.autonomous.initial_state(), start)
    is_driven, zero = system.depends_on_time(y[None]), jnp.int32(0)
    status = jnp.where(is_driven, Status.TIME_DEPENDENT, Status.UNFINISHED).astype(jnp.int8)
    return settling.start(system, y), status, ~is_driven, zero, jnp.float64(_FIRST_CLOSENESS), zero


def empty_orbit(system: System, intervals: int) -> Orbit:
    fired = blank(intervals, system.threshold_count, dtype=bool)
    sides, steps = blank(intervals, system.switch_count, dtype=np.int8), blank(intervals)
    event = Event(blank(intervals, dtype=np.int32), fired, sides != 0)
    values = blank(intervals, len(NODES), system.size)
    return Orbit(values, steps, steps, event, sides, blank(dtype=np.int32), blank(system.size))


@quick_jit
def _guess(system: System, state: Search) -> tuple[Settling, Orbit, Array, Array]:
    """Where it settles, the last period as an orbit, whether that is one, and whether it rests."""
    intervals = len(state.refined.orbit.share)
    capacity = _ROWS_PER_INTERVAL * intervals
    settled, rows = settling.settle(
        system, state.settling, state.running, state.closeness, state.wait, capacity
    )
    window, floor = settled.window, scale_floor(settled.walk, 1e-3)
    scale = jnp.maximum(system.capped(window.high - window.low), floor)
    used = jnp.minimum(window.steps, capacity)
    orbit = from_rows(system, rows, used, window.anchor, scale, floor, intervals)
    events = (orbit.event.number != NO_EVENT).sum()
    fits = (window.steps <= capacity) & (events <= intervals // 3)
    is_usable = state.running & (settled.mismatch < jnp.inf) & fits
    return settled, orbit, is_usable, state.running & (settled.walk.status == Status.AT_REST)


@quick_jit
def _judge(
    system: System,
    state: Search,
    settled: Settling,
    guess: Orbit,
    refined: Refined,
    instability: tuple[Flag, NumericArray],
) -> Search:
    orbit, assessment, walk = refined.orbit, refined.assessment, settled.walk
    collapsed = has_collapsed(orbit, guess)
    closes = refined.closes & ~collapsed
    is_accurate = assessment.error < LARGEST_ERROR
    is_balanced = assessment.imbalance < 1e-3
    has_hidden_jump = ~is_balanced & (assessment.imbalance > 1e3 * assessment.error)
    attracts = closes & is_accurate & is_balanced & (assessment.growth < -NEUTRAL)
    is_neutral = closes & (jnp.abs(assessment.growth) <= NEUTRAL)
    is_neutral |= closes & ~keeps_its_sums(system, orbit.landmarks)
    attracts &= ~is_neutral
    is_periodic = settled.mismatch < _LAST_CLOSENESS
    is_last_try = is_periodic & (state.closeness <= _LAST_CLOSENESS) & ~collapsed
    escapes, direction = instability
    escapes &= (walk.status == Status.AT_REST) & (state.rounds < _MAX_ROUNDS // 2)

    is_laid_out = fits_its_events(system, orbit) & starts_rightly(system, orbit)
    if system.guard_count > 1:  # Cells that were still drawing together now move as one.
        is_laid_out &= ~orbit.parts_a_tie(system) | (state.rounds >= _MAX_ROUNDS // 2)

    verdicts = [
        # A drive that multiplies a variable may not have shown at the start.
        (system.depends_on_time(orbit.landmarks), Status.TIME_DEPENDENT),
        (attracts & is_laid_out, Status.OK),
        (is_neutral, Status.NOT_ISOLATED),
        ((walk.status != 0) & ~escapes, walk.status),
        (is_last_try & closes & has_hidden_jump, Status.NOT_SMOOTH),
        (is_last_try & ~(is_accurate & is_balanced), Status.UNRESOLVED),
        ((settled.attempts >= MAX_ATTEMPTS) | (state.rounds >= _MAX_ROUNDS), Status.NOT_SETTLED),
    ]
    flags, codes = zip(*verdicts, strict=True)
    status = jnp.select(list(flags), list(codes), Status.UNFINISHED).astype(jnp.int8)

    # An orbit that is only laid out wrongly is a better start than the trajectory's end. So is an
    # equilibrium that a slow spiral was traced to.
    adopts = attracts | (collapsed & (refined.residual < 1e-3) & (settled.attempts > 20_000))
    y = jnp.where(adopts, orbit.values[len(orbit.share) // 2, 2], walk.y)
    # The nudge takes the trajectory off an unstable orbit that a symmetry would keep it on.
    nudge = 1e-4 if system.guard_count > 1 else 1e-6  # Ties must part by more than a slack.
    y += nudge * guess.scale * generic_direction(len(y)) * (closes & (assessment.growth > 0))
    sizes = jnp.where(walk.y == 0, 1.0, jnp.abs(walk.y))
    y = jnp.where(escapes, walk.y + 1e-4 * direction / jnp.abs(direction / sizes).max(), y)
    running = status == Status.UNFINISHED
    following = choose(running, settling.resumed(system, settled, y, escapes), settled)
    closeness = jnp.maximum(
        jnp.where(escapes, state.closeness, state.closeness / 100), _LAST_CLOSENESS
    )
    wait = jnp.where(escapes | attracts, 0, 2 * settled.attempts)
    return Search(following, refined, status, running, state.rounds + 1, closeness, wait)


@quick_jit
def _instability(system: System, y: Array) -> tuple[Bool[Array, ""], Float[Array, " n"]]:
    """Whether an equilibrium repels, and which way. Cayley's transform spares an eigensolver."""
    jacobian = jax.jacfwd(system.drift)(y)
    half = jacobian / (3 * jnp.abs(jacobian).sum(axis=1).max())
    growth, direction = dominant(inverse(jnp.eye(len(y)) - half) @ (jnp.eye(len(y)) + half))
    return growth > 1e-11, direction


def diagnosed(system: System, found: Search) -> Int[Array, ""]:
    """The search's status, with a better reason where the motion never repeated."""
    return when(_is_unexplained(found.status), lambda: _diagnose(system, found), found.status)


def _is_unexplained(status: Array) -> Flag:
    code = status if has_tracer(status) else np.asarray(status)
    return (code == Status.NOT_SETTLED) | (code == Status.UNRESOLVED)


@quick_jit
def _diagnose(system: System, found: Search) -> Int[Array, ""]:
    """Tell chaos, by the parting of close neighbours, from a torus and from a slow transient."""
    walk, window = found.settling.walk, found.settling.window
    extent = system.capped(window.earlier_range)
    scale = jnp.maximum(extent, scale_floor(walk, 1e-3))
    duration = walk.t * jnp.minimum(1, MAX_ATTEMPTS / 4 / found.settling.attempts)
    duration = jnp.where(_is_unexplained(found.status), duration, 0)
    starts = walk.y + 1e-9 * scale * generic_direction(len(scale)) * np.array([[0], [1], [-2]])
    ends, failures = jax.vmap(lambda y: flow(system, y, duration, scale, 1e-7))(starts)
    apart = jnp.ptp(system.wrapped(ends - ends[0]), axis=0)
    is_chaotic = _is_unexplained(found.status) & (apart > 1e-2 * scale).any()
    is_steady = (jnp.abs(system.capped(window.high - window.low) - extent) < 0.03 * scale).all()
    is_torus = (found.status == Status.NOT_SETTLED) & is_steady
    # Bounces that are dying away can pass for a return.
    piles_up = failures[0] == Status.TOO_MANY_RESETS
    codes = [Status.TOO_MANY_RESETS, Status.CHAOTIC, Status.QUASIPERIODIC]
    return jnp.select([piles_up, is_chaotic, is_torus], codes, found.status).astype(jnp.int8)
