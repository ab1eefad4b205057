"""`branches`: a whole bifurcation diagram, from nothing but a model and a range."""

import warnings
from collections.abc import Iterator

import numpy as np

from ...core.errors import JaxneuroWarning
from ...core.states import GivenState
from ...grids.building import ModelSource
from ..cycles.cycle import LimitCycle
from ..cycles.finding import DEFAULT_INTERVALS, find_cycle
from .arclength import Bounds, Followed, follow, follow_both_ways, is_on, mark_repeats
from .corrector import Corrected, position_of
from .cycles import SHRINKS, Cycles
from .derivatives import Derivatives
from .diagram import Diagram, branch_of, refuse_clashes
from .equilibria import Equilibria
from .path import Lost, Point, without_turns
from .surveying import (
    Ranges,
    all_equilibria,
    plain_family,
    probed_values,
    provenance,
    survey,
    typical_sizes,
)
from .systems import Systems

_PROBES = 7


def branches(
    model: ModelSource,
    within: Ranges,
    *,
    cycles: bool = True,
    initial: GivenState | None = None,
    at_time: float | None = None,
) -> Diagram:
    r"""Follow equilibria and cycles, unstable ones too, as one parameter changes.

    Branches start from what the model settles on at several values, from equilibria near that, and
    from every Hopf point. One that stalls warns, says why in its `ends`, and keeps its points.

    Args:
        model: A `Model`, or a function that builds one from the parameter.
        within: The parameter and its range, as `{"current": (0, 300)}`.
        cycles: Whether to follow cycles as well as equilibria.
        initial: Where the model starts from, as for `limit_cycle`. It sets the totals of
            conserved sums.
        at_time: The time at which to freeze `t` and every stimulus.

    Returns:
        The `branches`, of the kinds `"equilibria"` and `"cycles"`, and their `bifurcations`.

    Examples:
        FitzHugh-Nagumo's rest changes its stability where $v^2 = 1 - \epsilon b$:

        >>> diagram = jn.phase.branches(models.FitzHughNagumo(), {"current": (0, 2)}, cycles=False)
        >>> [(point.kind, round(point.value, 4)) for point in diagram.bifurcations]
        [('hopf', 0.3313), ('hopf', 1.4187)]
    """
    family, box = plain_family(model, within, 1)
    [name], [(low, high)] = family.names, box
    systems, start = Systems.of(family, box, initial, at_time)
    values = probed_values(family, name, box[0], _PROBES)
    first = systems.at(values[:1])
    names, circles = first.dynamics.layout.entry_names, first.circles
    refuse_clashes([name, *names], ["period", "frequency"])
    states, oscillates = survey(systems, values[:, None], start, "branches", cycles)
    found: dict[float, LimitCycle] = {}
    for value in values[oscillates]:
        cycle = find_cycle(systems.at([value]), start, DEFAULT_INTERVALS, may_grow=True)
        found |= {value: cycle} if cycle.ok else {}
    peaks = [np.abs(cycle._orbit.values).max(axis=(0, 1)) for cycle in found.values()]
    units = np.append(high - low, typical_sizes(states + peaks, circles))
    resting, bounds = Equilibria(Derivatives(systems), names, units, circles), {0: (low, high)}
    equilibria = all_equilibria(resting, values, states, bounds)
    result = [branch_of("equilibria", each, name) for each in equilibria]
    if cycles:
        path = Cycles(systems, names, units, circles)
        followed = list(_cycle_branches(path, equilibria, found, bounds))
        mark_repeats(path, followed)
        result += [branch_of("cycles", each, name, path.cycle) for each in followed]
    return Diagram(name, tuple(result), *provenance(model, within, at_time))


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
        offsets = [without_turns(offset, np.append(0, path.circles)) for offset in offsets]
        return any(np.abs(o / np.delete(units[: 2 + size], 1)).max() < 2e-3 for o in offsets)

    for start in [*hopfs, *found.items()]:
        try:
            if isinstance(start, tuple):
                value, cycle = start
                # Exactly at a Hopf point, an orbit decays so slowly that it passes for a cycle.
                if (
                    any(abs(value - hopf.position[0]) < 1e-6 * units[0] for hopf in hopfs)
                    and (np.ptp(cycle._orbit.values, axis=(0, 1)) < 0.05 * path.sizes).all()
                ):
                    continue
                if is_on(path, done, np.asarray(position_of(cycle._orbit, value)), units):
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
