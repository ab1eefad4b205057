"""`branches`: a whole bifurcation diagram, from nothing but a model and a range."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from ...core.errors import ComputationError, InputError, JaxneuroWarning
from ...core.model import Model
from ...core.states import GivenState, Parts, state_parts
from ...core.status import Status
from ...core.types import Attrs
from ...grids.building import ModelSource
from ...grids.family import Family, checked_ranges
from ...grids.grid import Grid
from ...grids.provenance import model_provenance
from ...programs import is_traced
from ..cycles.cycle import DEFAULT_INTERVALS, LimitCycle, find_cycle
from ..cycles.search import search
from .arclength import Bounds, Followed, Lost, Point, follow, follow_both_ways, is_on
from .corrector import Corrected, position_of
from .cycles import SHRINKS, Cycles
from .diagram import Diagram, branch_of, refuse_clashes
from .equilibria import Equilibria
from .systems import Systems

_PROBES = 7
_MAX_BRANCHES = 16
Ranges = Mapping[str, tuple[float, float]]


def branches(
    model: ModelSource,
    within: Ranges,
    *,
    cycles: bool = True,
    initial: GivenState | None = None,
) -> Diagram:
    """Follow equilibria and cycles, unstable ones too, as one parameter changes.

    Branches start from what the model settles on at several values, from equilibria near that, and
    from every Hopf point. One that stalls warns, says why in its `ends`, and keeps its points.

    Args:
        model: A `Model`, or a function that builds one from the parameter.
        within: The parameter and its range, as `{"current": (0, 300)}`.
        cycles: Whether to follow cycles as well as equilibria.
        initial: Where the model starts from, as for `limit_cycle`.
    """
    family, [(low, high)] = plain_family(model, within, 1)
    [name] = family.names
    own = family.own_value(name)
    values = np.linspace(low, high, _PROBES)
    if own is not None and own.ndim == 0 and low <= own <= high:
        values = np.append(own, values)
    systems = Systems.of(family, values[:1])
    first = systems.at(values[:1]).autonomous
    names = first.layout.entry_names
    refuse_clashes([name, *names], ["period", "frequency"])
    states, found = _probe(systems, values, state_parts("initial", first, initial))
    samples = [np.asarray(first.initial_state()), *states]
    samples += [np.abs(cycle._orbit.values).max(axis=(0, 1)) for cycle in found.values()]
    sizes = np.abs(samples).max(axis=0)
    units = np.append(high - low, np.maximum(sizes, 0.1 * min(sizes.max() or 10, 10)))
    resting, bounds = Equilibria(systems, names, units), {0: (low, high)}
    equilibria: list[Followed[np.ndarray]] = []
    for value in values:
        for seed in resting.seeds(value, [*states, samples[0]]):
            if len(equilibria) < _MAX_BRANCHES and not is_on(equilibria, seed.position, units):
                equilibria.append(follow_both_ways(resting, seed, bounds))
    result = [branch_of("equilibria", each, name) for each in equilibria]
    if cycles:
        path = Cycles(systems, names, units)
        for each in _cycle_branches(path, equilibria, found, bounds):
            result.append(branch_of("cycles", each, name, path.cycle))
    return Diagram(name, tuple(result), provenance(model, within))


def plain_family(
    model: ModelSource, within: Ranges, count: int
) -> tuple[Family[Model], np.ndarray]:
    ranges = checked_ranges(within, count)
    if is_traced((model, ranges)):
        raise InputError("continuation chooses its steps as it goes; call it outside jit and vmap")
    return Family.of(model, ranges), np.array(list(ranges.values()), float)


def provenance(model: ModelSource, within: Ranges) -> Attrs:
    return model_provenance(Grid(model, within))


def _probe(
    systems: Systems, values: np.ndarray, start: Parts
) -> tuple[list[np.ndarray], dict[float, LimitCycle]]:
    """The states that the model reaches at each value, and the cycles among them."""
    states, cycles = [], {}
    for value in values:
        system = systems.at([value])
        found = search(system, start, DEFAULT_INTERVALS)
        if found.status == Status.TIME_DEPENDENT:
            explanation = Status.TIME_DEPENDENT.explanation
            raise ComputationError(f"branches failed: {explanation}", Status.TIME_DEPENDENT)
        if found.status != Status.DIVERGED:
            states.append(np.asarray(found.settling.walk.y))
        if found.status in (Status.OK, Status.UNRESOLVED):
            cycle = find_cycle(system, start, DEFAULT_INTERVALS, may_grow=True)
            cycles |= {value: cycle} if cycle.ok else {}
    return states, cycles


def _cycle_branches(
    path: Cycles,
    equilibria: list[Followed[np.ndarray]],
    found: dict[float, LimitCycle],
    bounds: Bounds,
) -> Iterator[Followed[Corrected]]:
    done: list[Followed[Corrected]] = []
    hopfs = [point for each in equilibria for point in each.points if point.label == "hopf"]
    units, size = path.units(), len(path.sizes)

    def is_reached(hopf: Point[np.ndarray]) -> bool:
        ends = [each.points[-1].position for each in done if each.ends[1] == SHRINKS]
        offsets = [np.delete(end[: 2 + size], 1) - hopf.position for end in ends]
        return any(np.abs(o / np.delete(units[: 2 + size], 1)).max() < 2e-3 for o in offsets)

    for start in [*hopfs, *found.items()]:
        try:
            if isinstance(start, tuple):
                value, cycle = start
                if is_on(done, np.asarray(position_of(cycle._orbit, value)), units):
                    continue
                done.append(follow_both_ways(path, path.from_cycle(cycle, value), bounds))
            elif is_reached(start):
                continue
            else:
                followed = follow(path, path.from_hopf(start), bounds)
                done.append(followed._replace(ends=(SHRINKS, followed.ends[1])))
        except Lost as lost:
            value = start[0] if isinstance(start, tuple) else start.position[0]
            message = f"no branch of cycles could be started at {value:.8g}: {lost}"
            warnings.warn(message, JaxneuroWarning, stacklevel=3)
            continue
        yield done[-1]
