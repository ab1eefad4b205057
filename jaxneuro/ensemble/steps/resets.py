"""Finding and firing the resets of members that size their own steps.

A step that crosses a threshold is not accepted. It is retried with the length that a bracketing
root finder proposes, until it ends on the threshold. So resets are as accurate as the solver,
whichever it is, and one member's search does not hold up the others.

A reset may leave its level at zero and turn it back, as a ball's bounce does. Steps then shrink
until one ends with the level below zero. If none does, the resets have piled up.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ...numerics import bracket
from ...programs import any_in_batch
from ..plan import Scheme
from .motion import DUE, State, Stepper, nan_unless_finite, over_rows
from .watcher import Watcher

# Resets in a row, for each threshold, that may follow each other while time stands still.
_MAX_STUCK_RESETS = 100
# A branch costs more than evaluating so small a field.
_FEW_VARIABLES = 2


class Events(NamedTuple):
    levels: Float[Array, "events members"]
    """The thresholds at the step's start. A negative one is armed."""
    turned: Bool[Array, "events members"]
    """Those that a reset has turned back, and that have yet to fall below zero."""
    search: bracket.Bracket
    """Its `trial` is the most that the next one may take; infinite if the last was accepted."""
    stuck: Int[Array, " members"]


class Finding(NamedTuple):
    """What a trial step showed of the thresholds."""

    events: Events
    levels: Float[Array, "events members"]
    fired: Bool[Array, "events members"]
    accepted: Bool[Array, " members"]
    retry: Bool[Array, " members"]
    piled_up: Bool[Array, " members"]
    diverged: Bool[Array, " members"]


class Resets:
    """The thresholds' part in each trial step."""

    def __init__(self, stepper: Stepper, watcher: Watcher, scheme: Scheme) -> None:
        self._stepper, self._watcher, self._scheme = stepper, watcher, scheme
        # As a share of the step. Float32 cannot resolve a threshold much more finely.
        self._tolerance = 1e-11 if scheme.dtype == np.float64 else 1e-5 if scheme.adaptive else 1e-3

    def start(self, state: State, t: Array) -> Events:
        levels, none = stop_gradient(self._stepper.levels(state, t)), jnp.zeros(len(t), jnp.int32)
        unturned = jnp.zeros(levels.shape, bool)
        return Events(levels, unturned, bracket.idle(t)._replace(trial=t + jnp.inf), none)

    def is_due(self, events: Events) -> Bool[Array, " members"]:
        return over_rows(jnp.minimum, events.levels) == DUE

    def trial(self, events: Events, span: Array) -> Float[Array, " members"]:
        """The length to try of a step that may take `span`."""
        return jnp.where(
            self.is_due(events), 0, jnp.where(events.search.trial < span, events.search.trial, span)
        )

    def reach(self, usual: Array) -> Array:
        """How long before a step's end a level may have passed zero, if it did so smoothly."""
        return usual * (1e3 * self._tolerance if self._scheme.locate else 10)

    def examine(
        self, events: Events, reached: State, levels: Array, h: Array, span: Array, usable: Array
    ) -> Finding:
        """Accept a trial that the solver finds `usable`, or ask for another length."""
        once, before = self._stepper.once, events.levels
        progress = once(_progress(before, levels, reached))
        # An adaptive step may be far longer than the wait for the reset.
        tolerance = self._tolerance * (
            jnp.maximum(h, 1e-3 * span) if self._scheme.adaptive else span
        )
        if self._scheme.locate:
            search, retry = bracket.refine(events.search, h, progress, tolerance)
            was_cut = (events.search.trial < jnp.inf) & (events.search.tries == 0)
            came_back = events.turned & ((levels > before) | was_cut & (levels == before))
            came_back = usable & (events.search.tries == 0) & over_rows(jnp.logical_or, came_back)
            came_back = once(came_back)
            searches = once(retry & usable & ~came_back)
            longest = jnp.where(came_back, h / 4, jnp.where(searches, search.trial, jnp.inf))
            search = search._replace(trial=longest, tries=jnp.where(searches, search.tries, 0))
            events = events._replace(search=search)
            retry, piled_up = searches | came_back, came_back & (h <= self._tolerance * span)
        else:
            levels = jnp.where((h == 0) & (before != DUE), before, levels)
            retry = piled_up = jnp.zeros_like(usable)
        accepted = once(usable & ~retry)
        fired = accepted & (before < 0) & (levels >= 0)
        stuck = events.stuck + over_rows(jnp.logical_or, fired)
        stuck = jnp.where(accepted & (h > 4 * self._tolerance * span), 0, stuck)
        piled_up |= stuck > _MAX_STUCK_RESETS * len(levels)
        diverged = accepted & jnp.isnan(progress)
        return Finding(
            events._replace(stuck=stuck), levels, fired, accepted, retry, piled_up, diverged
        )

    def fire(
        self,
        finding: Finding,
        now: Array,
        reached: State,
        t: Array,
        h: Array,
        usual: Array,
        noise: Callable[[Array], Array | None],
    ) -> tuple[State, Array, Events]:
        """Fire the thresholds in `now`, and leave due the others that the step reached.

        Returns the state, its spikes and the events. `usual` is a whole step's length, and
        `noise` gives the Brownian increments of a length.
        """
        events, waiting = finding.events, finding.fired & ~now
        ended = jnp.where(waiting, -1, finding.levels)
        after, spikes, levels = self._stepper.fire(reached, t + h, ended, now)
        levels, turned = stop_gradient(levels), events.turned
        if self._scheme.locate:
            is_still = (levels == events.levels) & (h > 0)
            turned &= (levels >= 0) & (levels <= events.levels) & ~is_still
            stays = now & (levels >= 0)

            def turned_back() -> Array:
                end = stop_gradient(t + h)
                coming, going = (
                    self._rates(state, end, usual, noise(usual))[: len(levels)]
                    for state in stop_gradient((reached, after))
                )
                is_at_zero = levels * usual <= self.reach(usual) * coming
                return stays & is_at_zero & (coming > 0) & (going <= 0)

            if len(after.moving) <= _FEW_VARIABLES:
                turned |= turned_back()
            else:
                turned |= jax.lax.cond(any_in_batch(stays), turned_back, lambda: stays)
        else:  # A threshold that a reset lifts fires with the next step.
            levels = jnp.where((levels == DUE) & ~waiting, -1, levels)
        return (
            after,
            spikes,
            events._replace(
                levels=jnp.where(finding.accepted, levels, events.levels),
                turned=jnp.where(finding.accepted, turned, events.turned),
            ),
        )

    def _rates(self, state: State, t: Array, length: Array, noise: Array | None) -> Array:
        """The levels' changes over `length`, at their rates of the instant `t`."""
        change = self._stepper.change_at(state, t, length, noise)
        return stop_gradient(self._watcher.slopes(state, change, t, length))


def _progress(before: Array, levels: Array, state: State) -> Float[Array, " members"]:
    """The most advanced armed threshold, scaled to start at -1; NaN if any value is not finite."""
    scaled = jnp.where(before < 0, levels / jnp.where(before < 0, -before, 1), -1)
    scaled = jnp.where(jnp.isnan(levels), levels, scaled)
    return over_rows(jnp.maximum, scaled) + nan_unless_finite(state)
