"""Where a diagram starts: what the model settles on, and the equilibria near that."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.integrate import BDF

from ...core.errors import ComputationError, InputError
from ...core.model import Model
from ...core.states import Parts, with_parts
from ...core.status import Status
from ...core.types import Attrs
from ...grids.building import ModelSource
from ...grids.family import Family, checked_ranges
from ...grids.grid import Grid
from ...grids.provenance import model_provenance
from ...programs import is_traced, quick_jit
from ..calling import generic_direction
from ..cycles.finding import DEFAULT_INTERVALS
from ..cycles.protocol import driven_error
from ..cycles.search import search
from ..cycles.system import System
from .arclength import Bounds, Followed, follow_both_ways, is_on, mark_repeats
from .derivatives import Derivatives
from .equilibria import Equilibria
from .systems import Systems

_MAX_BRANCHES = 16
_ROUGH_STEPS = 300
Ranges = Mapping[str, tuple[float, float]]


def plain_family(
    model: ModelSource, within: Ranges, count: int
) -> tuple[Family[Model], np.ndarray]:
    ranges = checked_ranges(within, count)
    if is_traced((model, ranges)):
        raise InputError("continuation chooses its steps as it goes; call it outside jit and vmap")
    return Family.of(model, ranges), np.array(list(ranges.values()), float)


def provenance(
    model: ModelSource, within: Ranges, at_time: float | None = None
) -> tuple[Attrs, dict[str, str]]:
    """A diagram's attributes, and the model's units."""
    grid = Grid(model, within)
    frozen = {} if at_time is None else {"at_time": float(at_time)}
    return model_provenance(grid) | frozen, dict(grid.first.units)


def probed_values(family: Family[Model], name: str, ends: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced ones, after the model's own if that is in range."""
    own, values = family.own_value(name), np.linspace(ends[0], ends[1], count)
    is_inside = own is not None and own.ndim == 0 and ends[0] <= own <= ends[1]
    return np.append(own, values) if own is not None and is_inside else values


class Survey(NamedTuple):
    states: list[np.ndarray]
    """Those that the model reaches, and last those that it starts from."""
    oscillates: list[bool]
    """At each place."""


def survey(systems: Systems, places: np.ndarray, start: Parts, what: str, cycles: bool) -> Survey:
    """Let the model run at each row of parameters. Without `cycles`, a rough run will do."""
    first = systems.at(places[0])
    own = first.autonomous.initial_state()
    starts = [np.asarray(own), np.asarray(with_parts(first.dynamics, own, start))]
    states, oscillates, mentions_time = [], [], first.mentions_time
    derivatives = Derivatives(systems)
    # A drive that multiplies a variable does not show at zero, yet changes the eigenvalues there.
    beside = starts[1] + 0.01 * np.abs(generic_direction(first.size))
    for place in places:
        if not (cycles or mentions_time or first.has_resets):
            states.append(_relaxed(derivatives, place, starts[1]))
            oscillates.append(False)
            continue
        system = systems.at(place)
        if mentions_time and _is_driven(system, beside[None]):
            raise _driven(system, {"initial": beside}, what)
        found = search(system, start, DEFAULT_INTERVALS)
        if found.status == Status.TIME_DEPENDENT:
            raise _driven(system, start, what)
        if found.status != Status.DIVERGED:
            states.append(np.asarray(found.settling.walk.y))
        oscillates.append(found.status in (Status.OK, Status.UNRESOLVED))
    return Survey([*states, *starts[: 1 + bool(start)]], oscillates)


@quick_jit
def _is_driven(system: System, states: np.ndarray) -> Array:
    return system.depends_on_time(jnp.asarray(states))


def _driven(system: System, start: Parts, what: str) -> ComputationError:
    said = str(driven_error(system.bare.dynamics, start)).replace("limit_cycle", what, 1)
    return ComputationError(said, Status.TIME_DEPENDENT)


def _relaxed(derivatives: Derivatives, place: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The state some hundred steps later, or `y` itself if it runs away. This compiles no more."""

    def at(state: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        return derivatives.at(np.append(place, state))

    equations: dict[str, Any] = {
        "fun": lambda _, x: at(x)[0],
        "jac": lambda _, x: at(x)[1][:, len(place) :],
    }
    size = max(np.abs(y).max(), 1)
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):  # It refuses a NaN.
        solver = BDF(t0=0, y0=y, t_bound=1e12, rtol=1e-3, atol=1e-7 * size, **equations)
        for _ in range(_ROUGH_STEPS):
            if solver.status == "running":
                solver.step()
        if solver.status != "failed" and np.abs(solver.y).max() < 1e6 * size:
            return solver.y
    return y


def typical_sizes(states: list[np.ndarray], circles: np.ndarray) -> np.ndarray:
    """The change in each variable that counts as 1."""
    sizes = np.where(circles > 0, circles / 2, np.abs(states).max(axis=0))
    if not states[-1].any() and sizes.max() < 1e-9:  # It stays at zero, but for rounding.
        return np.ones_like(sizes)
    return np.maximum(sizes, 0.1 * min(sizes.max() or 10, 10))


def all_equilibria(
    path: Equilibria, values: np.ndarray, guesses: list[np.ndarray], bounds: Bounds
) -> list[Followed[np.ndarray]]:
    """The branches through the equilibria that are found at any of the values."""
    found: list[Followed[np.ndarray]] = []
    for value in values:
        for seed in path.seeds(value, guesses):
            is_new = not is_on(path, found, seed.position, path.first_units)
            if is_new and len(found) < _MAX_BRANCHES:
                found.append(follow_both_ways(path, seed, bounds))
    mark_repeats(path, found)
    return found
