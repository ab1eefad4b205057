"""Firing the resets that end a tile's steps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array

from ...programs import any_in_batch, on_values
from ...stepping.events import DUE, Events, Finding, Flags, Locator
from ..plan import Scheme
from .motion import Motion
from .state import TileState
from .watcher import Watcher

# Resets in a row, for each threshold, that may follow each other while time stands still.
_MAX_STUCK_RESETS = 100
# A branch costs more than evaluating so small a field.
_FEW_VARIABLES = 2


def locator_for(scheme: Scheme, thresholds: int) -> Locator:
    # Float32 cannot resolve a threshold much more finely.
    precision = 1e-11 if scheme.dtype == np.float64 else 1e-5 if scheme.adaptive else 1e-3
    return Locator(
        precision,
        # An adaptive step may be far longer than the wait for a reset.
        least_step=1e-3 if scheme.adaptive else 1,
        instant=4 * precision,
        max_stuck=_MAX_STUCK_RESETS * thresholds,
        locates=scheme.locate,
    )


class Resets:
    def __init__(self, motion: Motion, watcher: Watcher, locator: Locator) -> None:
        self._motion, self._watcher, self._locator = motion, watcher, locator

    def fire(
        self,
        finding: Finding,
        now: Flags,
        reached: TileState,
        t: Array,
        h: Array,
        usual: Array,
        noise: Callable[[Array], Array | None],
    ) -> tuple[TileState, Array, Events]:
        """Fire the thresholds in `now`, and leave due the others that the step reached.

        Returns the state, its spikes and the events. `usual` is a whole step's length, and
        `noise` gives the Brownian increments of a length.
        """
        waiting = finding.fired & ~now
        ended = jnp.where(waiting, -1, finding.levels)
        after, spikes, levels = self._motion.fire(reached, t + h, ended, now)
        levels = stop_gradient(levels)
        stays = now & (levels >= 0)

        def turned_back() -> Flags:
            def rates(state: TileState) -> Array:
                change = self._motion.change_at(state, t + h, usual, noise(usual))
                return self._watcher.slopes(state, change, t + h, usual)[: len(levels)]

            coming, going = on_values(lambda: (rates(reached), rates(after)))
            return stays & self._locator.turns_back(levels, coming, going, usual)

        if not self._locator.locates:  # A threshold that a reset lifts fires with the next step.
            levels, turned = jnp.where((levels == DUE) & ~waiting, -1, levels), stays
        elif len(after.moving) <= _FEW_VARIABLES:
            turned = turned_back()
        else:
            turned = jax.lax.cond(any_in_batch(stays), turned_back, lambda: stays)
        return after, spikes, self._locator.landed(finding, h, levels, turned)
