"""Results that are what was asked for, but probably not what was meant."""

import functools
from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.abilities import HoldsOff
from ..core.dynamics import Dynamics
from ..core.types import NumericArray
from ..grids.tile import Tile
from ..programs import has_slope, quick_jit
from .initial import starting_states
from .records.spikes import Spikes
from .result import FINAL_STATE
from .simulation import Simulation

_INSPECTED_MEMBERS = 256


def caveats(simulation: Simulation, arrays: Mapping[str, object]) -> Iterator[str]:
    """What to warn of after a plain run. Results too large to load are passed over."""
    loaded = {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
    dynamics, plan = simulation.grid.first, simulation.plan
    for record in simulation.records:
        yield from record._caveats(dynamics, loaded, float(plan.clock.dt))
    if plan.scheme.cellwise and _fires_every_step(simulation, loaded):
        yield "some cells spike in successive steps, and can do so only once in each; reduce dt"
    if plan.scheme.resets and FINAL_STATE in loaded:
        size = simulation.grid.size
        members = np.linspace(0, size - 1, min(size, _INSPECTED_MEMBERS)).astype(int)
        ends = loaded[FINAL_STATE].reshape(size, -1)[members]
        tile = simulation.run_of(members).tile
        if not _all_fired(simulation, loaded) and _stays_above(
            tile, ends, plan.clock.t_start, plan.clock.t_end
        ):
            yield (
                "some cells start and end at or above their threshold. It fires only as it rises "
                "through zero, so they may never have fired; start them below it"
            )
        elif not (plan.scheme.locate or plan.scheme.mail) and _fell_through(
            tile, ends, plan.clock.t_end
        ):
            yield (
                "some cells have left through a threshold whose reset turns them back, because a "
                "late reset did not bring them below it again; use locate_resets=True"
            )


def _all_fired(simulation: Simulation, loaded: Mapping[str, np.ndarray]) -> bool:
    """Whether a record shows it."""
    names = [each.name for each in simulation.records if isinstance(each, Spikes)]
    fired = [np.isfinite(loaded[name]).any(axis=-1) for name in names if name in loaded]
    return any(each.all() for each in fired) or bool(np.all(loaded.get("rate", 0) > 0))


def _fires_every_step(simulation: Simulation, loaded: Mapping[str, np.ndarray]) -> bool:
    names = (each.name for each in simulation.records if isinstance(each, Spikes))
    closest = 1.01 * float(simulation.plan.clock.dt)
    return any((np.diff(loaded[name]) < closest).any() for name in names if name in loaded)


@quick_jit
def _stays_above(tile: Tile, ends: NumericArray, t_start: Array, t_end: Array) -> Array:
    def member(dynamics: Dynamics, first: Array, last: Array) -> Array:
        levels = [
            dynamics.at(t).thresholds(t, y.astype(first.dtype))
            for t, y in ((t_start, first), (t_end, last))
        ]
        voltage = dynamics.layout[dynamics.variables[0]]
        # Among several thresholds of a cell, it is usual for some to be above zero.
        own = len(levels[0]) - voltage.size * dynamics.has(HoldsOff)  # Without the period's end.
        is_alone = own == voltage.size
        return is_alone & ((levels[0] >= 0) & (levels[1] >= 0)).any()

    return tile.map(member, starting_states(tile, len(ends), t_start), ends).any()


@quick_jit
def _fell_through(tile: Tile, ends: NumericArray, t: Array) -> Array:
    def member(dynamics: Dynamics, y: Array) -> Array:
        dynamics = dynamics.at(t)
        thresholds = functools.partial(dynamics.thresholds, t)
        if not has_slope(thresholds, y):
            return jnp.asarray(False)
        level, rate = jax.jvp(thresholds, (y,), (dynamics.drift(t, y),))
        leaving = (level > 0) & (rate > 0)
        after = dynamics.reset(t, y, leaving)
        renewed, turned = jax.jvp(thresholds, (after,), (dynamics.drift(t, after),))
        return (leaving & (renewed >= level) & (turned <= 0)).any()

    return tile.map(member, ends.astype(float)).any()
