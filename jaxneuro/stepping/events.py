"""Ending steps on the levels that rise through zero in them.

A step that crosses a level is not accepted. It is retried with the length that a bracketing root
finder proposes, until it ends on the level. So events are as accurate as the solver, whichever it
is, and one member's search does not hold up the others.

A reset may leave its level at zero and turn it back, as a ball's bounce does. Steps then shrink
until one ends with the level below zero. If none does, the resets have piled up.
"""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..numerics import bracket
from ..numerics.batches import over_rows

Levels = Float[Array, "levels *members"]
Flags = Bool[Array, "levels *members"]
Each = Float[Array, "*members"]
Which = Bool[Array, "*members"]

DUE = -math.inf
"""The level of an armed threshold that must fire before time goes on."""


class Events(NamedTuple):
    """What is carried from one trial step to the next."""

    levels: Levels
    """At the step's start. A negative one is armed."""
    turned: Flags
    """Those that a reset has turned back, and that have yet to fall below zero."""
    search: bracket.Bracket
    """Its `trial` is the most that the next one may take; infinite if the last was accepted."""
    stuck: Int[Array, "*members"]
    """Events in a row, while time stood still."""

    @classmethod
    def start(cls, levels: Levels, t: Each) -> "Events":
        search = bracket.idle(t)._replace(trial=t + jnp.inf)
        return cls(levels, jnp.zeros(levels.shape, bool), search, jnp.zeros(t.shape, jnp.int32))

    @property
    def is_searching(self) -> Which:
        return self.search.tries > 0

    @property
    def is_due(self) -> Which:
        return over_rows(jnp.minimum, self.levels) == DUE


class Finding(NamedTuple):
    """What a trial step showed of the levels."""

    events: Events
    levels: Levels
    fired: Flags
    accepted: Which
    retry: Which
    piled_up: Which
    diverged: Which


@dataclasses.dataclass(frozen=True)
class Locator:
    """The levels' part in each trial step. `span` is always the length that the step may take."""

    precision: float
    """To which an event is located, as a share of its step."""
    least_step: float
    """The share of the span that a shorter step counts as, for that precision."""
    instant: float
    """Time stands still in a step up to this share of the span."""
    max_stuck: int
    locates: bool = True
    """Otherwise an event takes effect at the end of the whole step."""

    def length(self, events: Events, span: Each) -> Each:
        """To try next."""
        trial = events.search.trial
        return jnp.where(events.is_due, 0, jnp.where(trial < span, trial, span))

    def slack(self, h: Each, span: Each) -> Each:
        """How far past an event its step may end."""
        counted = span if self.least_step == 1 else jnp.maximum(h, self.least_step * span)
        return self.precision * counted

    def reach(self, usual: Each) -> Each:
        """How long before a step's end a level may have passed zero, if it did so smoothly."""
        return usual * (1e3 * self.precision if self.locates else 10)

    def progress(self, events: Events, levels: Levels) -> Each:
        """The most advanced armed level, scaled to start at -1; NaN if any level is."""
        before = events.levels
        scaled = jnp.where(before < 0, levels / jnp.where(before < 0, -before, 1), -1)
        return over_rows(jnp.maximum, jnp.where(jnp.isnan(levels), levels, scaled))

    def examine(
        self, events: Events, levels: Levels, progress: Each, h: Each, span: Each, usable: Which
    ) -> Finding:
        """Accept a trial that the solver finds `usable`, or ask for another length."""
        before = events.levels
        if self.locates:
            search, retry = bracket.refine(events.search, h, progress, self.slack(h, span))
            was_cut = (events.search.trial < jnp.inf) & ~events.is_searching
            came_back = events.turned & ((levels > before) | was_cut & (levels == before))
            came_back = usable & ~events.is_searching & over_rows(jnp.logical_or, came_back)
            searches = retry & usable & ~came_back
            longest = jnp.where(came_back, h / 4, jnp.where(searches, search.trial, jnp.inf))
            search = search._replace(trial=longest, tries=jnp.where(searches, search.tries, 0))
            events = events._replace(search=search)
            retry, piled_up = searches | came_back, came_back & (h <= self.precision * span)
        else:
            levels = jnp.where((h == 0) & (before != DUE), before, levels)
            retry = piled_up = jnp.zeros_like(usable)
        accepted = usable & ~retry
        fired = accepted & (before < 0) & (levels >= 0)
        stuck = events.stuck + over_rows(jnp.logical_or, fired)
        stuck = jnp.where(accepted & (h > self.instant * span), 0, stuck)
        piled_up |= stuck > self.max_stuck
        diverged = accepted & jnp.isnan(progress)
        return Finding(
            events._replace(stuck=stuck), levels, fired, accepted, retry, piled_up, diverged
        )

    def turns_back(self, levels: Levels, coming: Levels, going: Levels, usual: Each) -> Flags:
        """Whether a reset leaves each level at zero, and on its way down.

        `coming` and `going` are the changes over `usual` at the rates before and after the reset.
        """
        is_at_zero = levels * usual <= self.reach(usual) * coming
        return is_at_zero & (coming > 0) & (going <= 0)

    def landed(self, finding: Finding, h: Each, levels: Levels, turned_back: Flags) -> Events:
        """The events for the next step, from the levels after this one's resets."""
        events, turned = finding.events, finding.events.turned
        if self.locates:
            is_still = (levels == events.levels) & (h > 0)
            turned = turned & (levels >= 0) & (levels <= events.levels) & ~is_still | turned_back
        return events._replace(
            levels=jnp.where(finding.accepted, levels, events.levels),
            turned=jnp.where(finding.accepted, turned, events.turned),
        )
