"""The one place that decides how long a step is, and whether it stands.

A caller asks for a `length`, takes a trial of it with any solver, and has that `judge`d. It then
applies the resets that fired, and tells the locator where the levels have `landed`. All here is
elementwise over members, so it serves a tile and a single trajectory alike. It sees values only:
derivatives pass through the steps, and through none of the decisions.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from .events import Each, Events, Finding, Levels, Locator, Which

MAX_GROWTH = 10.0
_MIN_GROWTH = 0.2


class Control(NamedTuple):
    pace: Each | None
    """The size proposed for the next step; None if the steps are fixed."""
    events: Events | None


class Trial(NamedTuple):
    """What the stepper must know of an attempted step."""

    flaw: Each
    """Zero, or NaN where the step's end is unusable."""
    levels: Levels | None
    error: Each | None = None
    """Of an adaptive step: its square, as a share of the tolerance."""
    growth: Each | None = None
    """The most that the levels' course allows; see `excursions`."""
    sought: Levels | None = None
    """What the search for the step's end brings to zero, if not the levels themselves."""


class Verdict(NamedTuple):
    accepted: Which
    pace: Each | None
    keeps_pace: Which
    """Whether the step's size was not at issue, as during a search."""
    finding: Finding | None


class Stepper(NamedTuple):
    order: int
    """The solver's."""
    locator: Locator
    max_step: Array | float = jnp.inf

    def length(self, control: Control, span: Each) -> Each:
        """What to try of a step that may take `span`."""
        return span if control.events is None else self.locator.length(control.events, span)

    def judge(self, control: Control, trial: Trial, h: Each, span: Each, active: Which) -> Verdict:
        (pace, events), accepted, proposal, searches = control, active, None, False
        if events is not None:
            # A search goes on whatever its trials' errors, but not if a level may hide a crossing.
            searches = events.is_searching & (trial.growth is None or trial.growth >= 1)
        if pace is not None and trial.error is not None:
            passes, proposal = self._size(pace, trial.error + trial.flaw, trial.growth, h)
            accepted &= passes | searches
        finding, keeps_pace = None, ~active | searches
        if events is not None and trial.levels is not None:
            sought = trial.levels if trial.sought is None else trial.sought
            progress = self.locator.progress(events, sought) + trial.flaw
            finding = self.locator.examine(events, trial.levels, progress, h, span, accepted)
            accepted, keeps_pace = finding.accepted, keeps_pace | finding.retry
        if pace is not None and proposal is not None:
            pace = jnp.where(keeps_pace, pace, proposal)
        return Verdict(accepted, pace, keeps_pace, finding)

    def _size(self, pace: Each, error: Each, limit: Each | None, h: Each) -> tuple[Which, Each]:
        """Whether an adaptive step is short enough, and the size for the next."""
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        # In float32, whose logarithm is the quicker.
        growth = 0.9 * jnp.exp(jnp.log(error.astype(jnp.float32)) * (-0.5 / max(self.order, 2)))
        passes, growth = error <= 1, jnp.clip(growth, _MIN_GROWTH, MAX_GROWTH)
        if limit is not None:
            passes, growth = passes & (limit >= 1), jnp.where(limit < growth, limit, growth)
        proposal = jnp.minimum(h * growth, self.max_step)
        # A step that a stop cut short says little about the size that would have worked.
        was_cut = passes & (h < 0.99 * pace)
        return passes, jnp.where(was_cut, jnp.maximum(pace, proposal), proposal)
