"""Adaptive steps of one trajectory, stiff or not, that end on each reset and switch.

The method is the Rosenbrock scheme RODAS5 (Di Marzo 1993). diffrax's stiff solvers iterate inside
each stage, which takes several times as long to compile and to run in a batch.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ...core.status import Status
from ...numerics import bracket, linear
from ...numerics.batches import choose
from .grazing import may_hide_a_crossing, uncertainty
from .saltation import across
from .system import NO_EVENT, Event, System

_GAMMA = 0.19
_SIXTH = [-14.09640773051259, 6.925207756232704, -41.47510893210728, 2.343771018586405]
_SIXTH += [24.13215229196062]
_POINTS = [
    [],
    [2.0],
    [3.040894194418781, 1.041747909077569],
    [2.576417536461461, 1.622083060776640, -0.9089668560264532],
    [2.760842080225597, 1.446624659844071, -0.3036980084553738, 0.2877498600325443],
    *([*_SIXTH, *[1.0] * count] for count in range(4)),
]
_FEEDBACK = [
    [],
    [-10.31323885133993],
    [-21.04823117650003, -7.234992135176716],
    [32.22751541853323, -4.943732386540191, 19.44922031041879],
    [-20.69865579590063, -8.816374604402768, 1.260436877740897, -0.7495647613787146],
    [-46.22004352711257, -17.49534862857472, -289.6389582892057, 93.60855400400906],
    [34.20013733472935, -14.15535402717690, 57.82335640988400, 25.83362985412365],
    [42.57076742291101, -13.80770672017997, 93.98938432427124, 18.77919633714503],
]
_FEEDBACK[5] += [318.3822534212147]
_FEEDBACK[6] += [1.408950972071624, -6.551835421242162]
_FEEDBACK[7] += [-31.58359187223370, -6.685968952921985, -5.810979938412932]
_A, _C = (np.array([np.pad(row, (0, 8 - len(row))) for row in t]) for t in (_POINTS, _FEEDBACK))

_MAX_ELIMINATED_SIZE = 8
_LOCATED_TO = 1e-6  # of a step. `across` then squares the error.
_FINEST_LOOK = 1e-7  # of a step. A level that jumps looks no smoother on a shorter one.
_MAX_STUCK_EVENTS = 100
_LARGEST_LEVEL = 1e300
_LARGEST_STATE, _SHORTEST_STEP = 1e50, 1e-100


class Walk(NamedTuple):
    t: Float[Array, ""]
    y: Float[Array, " n"]
    pace: Float[Array, ""]
    stride: Float[Array, ""]
    """The longest step that the guards allow, as `pace` is the longest that the error does."""
    low: Float[Array, " n"]
    high: Float[Array, " n"]
    """The range so far, which sets each variable's tolerance whatever its unit."""
    search: bracket.Bracket
    stuck: Int[Array, ""]
    fired: Bool[Array, " thresholds"]
    """In the last step."""
    barred: Bool[Array, " thresholds"]
    """Those left at zero by resets that pile up. The state must not leave through them."""
    status: Int[Array, ""]


class Step(NamedTuple):
    accepted: Bool[Array, ""]
    length: Float[Array, ""]
    end: Float[Array, " n"]
    """Before any reset."""
    sides: Int[Array, " switches"]
    event: Event
    marked: Bool[Array, " marks"]


class _Trial(NamedTuple):
    end: Float[Array, " n"]
    error: Float[Array, " n"]
    rounding: Float[Array, " n"]
    """The share of the error that is due to it."""
    damping: Float[Array, "n n"]
    """Near the identity, except that it removes what is stiff."""
    first_stage: Float[Array, " n"]


def begin(system: System, y: Float[Array, " n"]) -> Walk:
    zero, fixed, none = jnp.zeros(()), stop_gradient(y), jnp.zeros(system.threshold_count, bool)
    events = bracket.idle(zero), jnp.int32(0), none, none
    return Walk(zero, y, zero + 1e-4, zero + jnp.inf, fixed, fixed, *events, jnp.int8(0))


def _rosenbrock(drift: Callable[[Array], Array], y: Array, h: Array) -> _Trial:
    jacobian = jax.jacfwd(drift)(y)
    inverse = _inverse(jnp.eye(len(y)) - _GAMMA * h * jacobian) * _GAMMA

    def stage(index: Array, stages: Array) -> Array:
        point = y + _mix(jnp.asarray(_A)[index], stages)
        change = h * drift(point) + _mix(jnp.asarray(_C)[index], stages)
        return lax.dynamic_update_index_in_dim(stages, _mix(change, inverse.T), index, 0)

    stages = lax.fori_loop(0, 8, stage, jnp.zeros((8, len(y))))
    rounding = 1e-13 * h * _mix(_mix(jnp.abs(y), jnp.abs(jacobian).T), jnp.abs(inverse).T)
    return _Trial(y + _mix(_A[-1], stages), stages[-1], rounding, inverse / _GAMMA, stages[0])


def _mix(weights: Array | np.ndarray, rows: Array) -> Array:
    """`weights @ rows`. Written out it fuses, where a small product is a call of its own."""
    if len(rows) > _MAX_ELIMINATED_SIZE:
        return jnp.matmul(weights, rows)
    return sum((weights[i] * rows[i] for i in range(1, len(rows))), weights[0] * rows[0])


def _inverse(matrix: Array) -> Array:
    """Small ones by elimination without pivoting: a bad pivot only gets its step rejected."""
    size = len(matrix)
    if size > _MAX_ELIMINATED_SIZE:
        return linear.inverse(matrix)
    both = jnp.concatenate([matrix, jnp.eye(size)], axis=1)
    for k in range(size):
        row = both[k] / both[k, k]
        both = jnp.where(np.arange(size)[:, None] == k, row, both - both[:, k, None] * row)
    return both[:, size:]


def attempt(
    system: System,
    walk: Walk,
    active: Bool[Array, ""],
    tolerance: Array | float,
    until: Array | float = np.inf,
    marks: Callable[[Array, Array], Array] | None = None,
    ties: bool = False,
) -> tuple[Walk, Step]:
    """Try one step. It also ends where one of `marks(y, sides)` rises through zero.

    `ties` is for derivatives; see `across`.
    """
    moving_span = jnp.minimum(jnp.minimum(walk.pace, walk.stride), until - walk.t)
    search, searching = walk.search, walk.search.tries > 0
    length = jnp.where(searching, search.trial, moving_span)
    sides = system.switches(walk.y)[1]
    moving = _rosenbrock(lambda point: system.drift(point, sides), walk.y, length)
    # Derivatives pass through the step and the event, and through none of the decisions.
    fixed, y, trial, h, span = stop_gradient((system, walk.y, moving, length, moving_span))
    count, slack = system.threshold_count, _LOCATED_TO * span

    def guards(point: Array) -> Array:
        thresholds = jnp.clip(fixed.thresholds(point), -_LARGEST_LEVEL, _LARGEST_LEVEL)
        return jnp.concatenate([thresholds, -sides * fixed.switches(point)[0] - 1e-290])

    def levels(point: Array) -> Array:
        return jnp.concatenate([guards(point), *([marks(point, sides)] if marks else [])])

    ends = jnp.stack([y, trial.end])
    before, after = jax.vmap(levels)(ends)
    low, high = jnp.minimum(walk.low, trial.end), jnp.maximum(walk.high, trial.end)
    size = jnp.abs(ends).max(axis=0)
    allowed = tolerance * (jnp.minimum(high - low, size) + 1e-3 * (high - low + size))
    error = jnp.max(jnp.abs(trial.error) / (allowed + trial.rounding + 1e-150) + 0 * trial.end)
    is_nan = jnp.isnan(error + (before + after)[:count].sum())
    error = jnp.where(is_nan, jnp.inf, error)
    accepted = active & ~is_nan & (searching | (error <= 1))

    crossed, retry = (before < 0) & (after >= 0), jnp.asarray(False)
    if len(before):
        is_armed = (before < 0) & ~jnp.isnan(after)
        past = after
        if system.guard_count > 1:  # A little further, so that rounding parts no guards that tie.
            speeds = jax.jvp(guards, (trial.end,), (fixed.drift(trial.end, sides),))[1]
            past = past.at[: len(speeds)].add(-slack / 2 * jnp.where(speeds > 0, speeds, 0))
        progress = jnp.where(is_armed, past / jnp.where(is_armed, -before, 1), -1).max()
        search, retry = bracket.refine(search, h, progress, slack)
        retry &= accepted
        accepted &= ~retry
        search = search._replace(tries=jnp.where(retry, search.tries, 0))
    stride, noise = walk.stride, jnp.zeros(0)
    if system.has_events:
        noise = uncertainty(guards, y, 1e-3 * tolerance * (high - low + size))
        # A step that ends on an event is looked at short of it, where other levels may jump.
        reach = 1 - crossed.any() * jnp.minimum(4 * slack / h, 0.5)
        hides = may_hide_a_crossing(
            guards, ends, _bends(fixed, ends, sides, trial, h), reach, noise
        )
        hides &= accepted & (h > _FINEST_LOOK * walk.pace)
        accepted &= ~hides
        stride = jnp.select([hides, accepted], [h / 3, 2 * stride], stride)

    guarded, marked = jnp.split(crossed & accepted, [system.guard_count])
    event, following = _event(fixed, trial.end, sides, guarded, slack)
    landed = across(system, moving.end, jnp.zeros_like(y), event, (sides, following), 1, ties)
    arrival = stop_gradient(landed)

    growth = jnp.clip(0.9 * error**-0.2, 0.2, 6.0)
    keeps = ~active | (~is_nan & (retry | searching | ((error <= 1) & (h < walk.pace))))
    pace = jnp.where(keeps, walk.pace, h * growth)
    stands_still = guarded.any() & (h <= 100 * _LOCATED_TO * walk.pace)
    stuck = jnp.where(accepted, (walk.stuck + 1) * stands_still, walk.stuck)
    barred, leaks = walk.barred, jnp.asarray(False)
    if count:
        barred &= before[:count] >= 0
        leaks = accepted & (barred & (after[:count] > noise[:count])).any()
        turns_back = fixed.guard_speeds(arrival, following)[:count] < 0
        turns_back &= fixed.thresholds(arrival) <= noise[:count]
        barred |= event.fired & (turns_back | (walk.fired & stands_still))

    ranges = jnp.minimum(low, arrival), jnp.maximum(high, arrival)
    moved = walk.t + length, landed, *ranges, event.fired
    t, state, low, high, fired = choose(
        accepted, moved, (walk.t, walk.y, walk.low, walk.high, walk.fired)
    )
    # Steps would creep up to the edge of the equations' domain for ever.
    least = 1e-3 * tolerance * (walk.high - walk.low + jnp.abs(y))
    is_cornered = active & is_nan & ~(jnp.abs(trial.first_stage) > least).any()
    is_cornered &= h < 1e-12 * walk.t
    diverges = is_cornered | ~(jnp.abs(state).max() < _LARGEST_STATE) | (pace < _SHORTEST_STEP)
    status = jnp.select(
        [walk.status != 0, diverges, leaks],
        [walk.status, Status.DIVERGED, Status.TOO_MANY_RESETS],
        (stuck > _MAX_STUCK_EVENTS)
        * jnp.where(event.fired.any(), Status.TOO_MANY_RESETS, Status.NOT_SMOOTH),
    ).astype(jnp.int8)
    step = Step(accepted, length, moving.end, sides, event, marked)
    return Walk(t, state, pace, stride, low, high, search, stuck, fired, barred, status), step


def _bends(system: System, ends: Array, sides: Array, trial: _Trial, h: Array) -> Array:
    """How the slopes at a step's ends exceed its chord. Stiff rates, all error, are left out."""

    def bend(point: Array) -> Array:
        damped = _mix(h * system.drift(point, sides) - (ends[1] - ends[0]), trial.damping.T)
        return 2 * damped - _mix(damped, trial.damping.T)

    return jax.vmap(bend)(ends)


def _event(
    system: System, y: Array, sides: Array, crossed: Bool[Array, " guards"], slack: Array
) -> tuple[Event, Int[Array, " switches"]]:
    """What happens where a step has ended just past these guards, and the sides after it."""
    count = system.threshold_count
    number = jnp.where(crossed.any(), jnp.argmax(jnp.append(crossed, True)), NO_EVENT)
    fired, flipped = jnp.split(crossed, [count])
    levels, following = system.switches(system.reset(y, fired))
    if system.guard_count > 1:
        runs_through = jnp.abs(system.lags(y, sides)[count:]) < 100 * slack
        runs_through &= levels == system.switches(y)[0]
        flipped &= runs_through | (count + np.arange(len(sides)) == number)
    return Event(number.astype(jnp.int32), fired, flipped), following
