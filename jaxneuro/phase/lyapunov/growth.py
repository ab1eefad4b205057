"""One trajectory with its frame of perturbations, and their growth in windows of time.

The windows are raised cosines that overlap by half. Their smooth edges take out the ripple of a
periodic orbit, which would fade only as 1 / duration, and their spread gives the error.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...core.status import Status, first_failure
from ...core.types import State
from ...numerics.batches import choose
from ...programs import any_in_batch
from ...stepping.bounds import bounded
from ..calling import Packed
from ..cycles.saltation import breaks_up
from ..cycles.system import System
from ..cycles.walk import Step, Walk, attempt, begin
from .forcing import Forcing, Span
from .looping import run_loop
from .tangents import Frame, Vectors, orthonormal, through_event, through_step

WINDOWS = 15
_FRAME_TOLERANCE = 10  # times the state's


class Settings(NamedTuple):
    transient: Float[Array, ""]
    duration: Float[Array, ""]
    tolerance: Float[Array, ""]
    max_steps: Float[Array, ""]

    @property
    def hop(self) -> Float[Array, ""]:
        return self.duration / (WINDOWS + 1)

    def weights(self, t: Array) -> Float[Array, " windows"]:
        place = (t - self.transient) / self.hop
        rising, later = jnp.sin(np.pi / 2 * (place % 1)) ** 2, jnp.floor(place) - np.arange(WINDOWS)
        return jnp.where(later == 0, rising, jnp.where(later == 1, 1 - rising, 0))


class Growth(NamedTuple):
    """Weighted sums, in each window."""

    logarithms: Float[Array, "orders count windows"]
    times: Float[Array, " windows"]
    errors: Float[Array, "orders count"]
    """The solver's, over all windows."""
    collapsed: Bool[Array, "orders count"]

    def plus(self, frame: Frame, weights: Array, length: Array | float) -> "Growth":
        return Growth(
            self.logarithms + frame.growth[..., None] * weights,
            self.times + length * weights,
            self.errors + jnp.where(length > 0, frame.error, 0) * weights.sum(),
            self.collapsed | (frame.collapsed & (weights.sum() > 0)),
        )


class _Given(NamedTuple):
    forcing: Packed[Forcing]
    settings: Settings
    spares: Vectors


class _Loop(NamedTuple):
    walk: Walk
    anchor: Walk
    """As it was after the last step that stood."""
    span: Span
    vectors: Vectors
    growth: Growth
    attempts: Float[Array, ""]


def grow(
    forcing: Forcing, settings: Settings, y: State, directions: Float[np.ndarray, "2 count n"]
) -> tuple[Growth, Int[Array, ""]]:
    """`directions` start the frame, and are spares for it. It also gives a status."""
    system = forcing.system(span := forcing.first())
    orders = 2 if system.guard_count > 1 else 1
    padded = np.pad(directions, ((0, 0), (0, 0), (0, 1)))
    first, spares = (jnp.asarray(np.stack([each] * orders)) for each in padded)
    frame, walk = orthonormal(first, 0 * first), begin(system, jnp.append(y, 0.0))
    zeros = jnp.zeros_like(frame.growth)
    growth = Growth(zeros[..., None] * np.zeros(WINDOWS), jnp.zeros(WINDOWS), zeros, zeros > 0)

    begun = _Loop(walk, walk, span, frame.vectors, growth, jnp.zeros(()))
    last = run_loop(_is_running, _advance, _Given(Packed(forcing), settings, spares), begun)
    stalled = (last.span.start < forcing.end) * Status.STALLED
    return last.growth, first_failure(last.walk.status, stalled)


def _is_running(given: _Given, loop: _Loop) -> Array:
    is_due = loop.span.start < given.forcing.unpack().end
    return is_due & (loop.attempts < given.settings.max_steps) & (loop.walk.status == 0)


def _advance(given: _Given, loop: _Loop) -> _Loop:
    forcing, (_, settings, spares), running = (
        given.forcing.unpack(),
        given,
        _is_running(given, loop),
    )
    system, before, tolerance = forcing.system(loop.span), loop.walk, settings.tolerance
    walk, step = attempt(system, before, running, tolerance, loop.span.end)
    frame, defect = through_step(system, before.y, step, loop.vectors)

    # At rest the state allows any step, but the perturbations still have to be followed.
    extent = system.capped(walk.high - walk.low)
    size = system.capped(jnp.maximum(jnp.abs(before.y), jnp.abs(step.end)))
    allowed = jnp.minimum(extent, size) + 1e-3 * (extent + size) + 1e-150
    error = jnp.maximum(frame.error.max(), jnp.abs(defect / allowed).max())
    error = jnp.nan_to_num(error / (_FRAME_TOLERANCE * tolerance), nan=1e10)
    # The drift may jump in time where no switch shows it. Steps this short cross that.
    is_short = (step.length < 1e-13 * before.t) & jnp.isfinite(frame.growth).all()
    stands = step.accepted & ((error <= 1) | is_short)
    fitting = step.length * jnp.maximum(0.9 * (error + 1e-30) ** -0.2, 0.2)
    # A step that a span's end or an event cut short says little about the size that would work.
    fitting = jnp.where(
        stands & (step.length < 0.99 * before.pace), jnp.maximum(fitting, before.pace), fitting
    )
    longest = jnp.minimum(settings.hop / 8, forcing.merged * forcing.dt)
    pace = jnp.minimum(jnp.where(is_short, walk.pace, jnp.minimum(walk.pace, fitting)), longest)

    growth = loop.growth.plus(frame, settings.weights(before.t + step.length / 2), step.length)
    moved = walk._replace(pace=pace), frame.vectors, growth
    if system.has_events:
        happens = stands & step.event.crossed.any()

        def landed() -> tuple[Walk, Vectors, Growth]:
            after, jump = _landed(system, before, moved[0], step, frame.vectors, spares)
            jumped = after, jump.vectors, growth.plus(jump, settings.weights(walk.t), 0.0)
            return choose(happens, jumped, moved)

        moved = lax.cond(any_in_batch(happens), landed, lambda: moved)
    after, vectors, growth = moved
    if forcing.dynamics.bounds:
        y = after.y[:-1]
        beyond = jnp.abs(bounded(forcing.dynamics, y) - y) > 1e-4 * extent[:-1] + 1e-9
        after = _failing(after, beyond.any() & (after.t > settings.transient))

    is_over = stands & (loop.span.end - after.t <= 4e-16 * loop.span.end)
    span = lax.cond(
        any_in_batch(is_over),
        lambda: choose(is_over, forcing.after(loop.span), loop.span),
        lambda: loop.span,
    )
    after = after._replace(t=jnp.where(is_over, loop.span.end, after.t))
    # A step that the frame refuses is taken back, with the search for the event that it ended on.
    again = choose(step.accepted, loop.anchor._replace(pace=pace), walk)
    again, count = choose(running, again, before), loop.attempts + running
    stayed = loop._replace(walk=again, attempts=count)
    return choose(stands, _Loop(after, after, span, vectors, growth, count), stayed)


def _landed(
    system: System, before: Walk, walk: Walk, step: Step, vectors: Vectors, spares: Vectors
) -> tuple[Walk, Frame]:
    """Just after an event.

    A level may have jumped past zero, as that of `mod(t, period) < width` does. The walk takes it
    for one that ran through, so the state is set here. Only the clock may cause such a jump.
    """
    y, event, moment = step.end, step.event, 1e-5 * before.pace
    lag = system.lags(y, step.sides)[event.number]
    jumps = jnp.isfinite(lag) & (jnp.abs(lag) > 100 * moment)
    earlier = system.guards(y.at[-1].add(-moment))[event.number]
    is_timed = jumps & (earlier * system.guards(y)[event.number] <= 0)
    reset = system.reset(y, event.fired)
    low, high = jnp.minimum(before.low, reset), jnp.maximum(before.high, reset)
    walk = choose(is_timed, walk._replace(y=reset, low=low, high=high), walk)
    fails = jumps & ~is_timed
    if system.threshold_count > 1:
        fails |= breaks_up(system, y, event, step.sides)
    return _failing(walk, fails), through_event(system, step, vectors, spares, is_timed)


def _failing(walk: Walk, is_rough: Array) -> Walk:
    return walk._replace(status=first_failure(walk.status, is_rough * Status.NOT_SMOOTH))
