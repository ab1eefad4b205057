"""`bifurcation_curves`: where Hopf points and folds lie in a plane of two parameters."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.errors import JaxneuroWarning, callers_level
from ...core.states import GivenState
from ...grids.building import ModelSource
from .arclength import Bounds, Followed, follow_both_ways, is_exactly_on, is_on, mark_repeats
from .critical import BOGDANOV_TAKENS, CriticalPath, Folds, Hopfs, Local
from .derivatives import Derivatives
from .diagram import Diagram, branch_of, refuse_clashes
from .equilibria import Equilibria, critical_modes
from .path import Lost, Point, unit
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

_LINES, _PROBES = 5, 3
_MAX_CURVES = 64
_FIRST_STEP = 1e-4


class _Seed(NamedTuple):
    kind: str
    position: np.ndarray
    omega: float
    is_sure: bool = True
    """Otherwise a curve of this kind may not pass through it."""


def bifurcation_curves(
    model: ModelSource,
    within: Ranges,
    *,
    initial: GivenState | None = None,
    at_time: float | None = None,
) -> Diagram:
    """Follow the Hopf points and the folds of equilibria in a plane of two parameters.

    Curves start from those on a grid of five lines each way, on the lines through the model's own
    values, and from the points where curves meet. A loop that lies between the lines is missed.

    Args:
        model: A `Model`, or a function that builds one from the two parameters.
        within: The two parameters and their ranges, as `{"current": (0, 300), "phi": (0.01, 1)}`.
        initial: Where the model starts from, as for `limit_cycle`.
        at_time: The time at which to freeze `t` and every stimulus.

    Returns:
        Branches of the kinds `"hopf"` and `"fold"`. Their `bifurcations` are `"bogdanov-takens"`,
        `"cusp"`, `"bautin"`, `"zero-hopf"` and `"hopf-hopf"`. A Hopf curve has the columns
        `frequency` and `lyapunov_coefficient`, which is negative where it is supercritical.

    Examples:
        FitzHugh-Nagumo's two folds meet at $b = 1$, where the current equals $a$:

        >>> box = {"current": (0.55, 0.8), "b": (0.85, 1.25)}
        >>> plane = jn.phase.bifurcation_curves(models.FitzHughNagumo(), box)
        >>> [(p.kind, round(p.at["current"], 3), round(p.at["b"], 3)) for p in plane.bifurcations]
        [('cusp', 0.7, 1.0)]
    """
    family, box = plain_family(model, within, 2)
    systems, start = Systems.of(family, box, initial, at_time)
    lines = [probed_values(family, *each, _LINES) for each in zip(family.names, box, strict=True)]
    first = systems.at(box[:, 0])
    names = first.dynamics.layout.entry_names
    refuse_clashes([*family.names, *names], ["frequency", "lyapunov_coefficient"])
    places = np.array([[each[0] for each in lines], box.mean(axis=1), *itertools.product(*box)])
    states = survey(systems, places, start, "bifurcation_curves", cycles=False).states
    sizes, derivatives = typical_sizes(states, first.circles), Derivatives(systems)

    def on_lines() -> Iterator[_Seed]:
        for free, held in ((0, 1), (1, 0)):
            values, bounds = np.linspace(box[free, 0], box[free, 1], _PROBES), {0: tuple(box[free])}
            units = np.append(np.ptp(box[free]), sizes)
            for value in np.unique(lines[held]):
                line = Equilibria(derivatives, names, units, first.circles, (held, value))
                for branch in all_equilibria(line, values, states, bounds):
                    yield from _seeds_on(line, branch)

    layout = np.append(np.ptp(box, axis=1), sizes), np.append([0, 0], first.circles)
    paths = [kind(derivatives, [family.names[1], *names], *layout) for kind in (Folds, Hopfs)]
    found = _curves({path.kind: path for path in paths}, list(on_lines()), box)
    mark_repeats(paths[0], [curve for _, curve in found])
    listed = tuple(branch_of(kind, curve, family.names[0]) for kind, curve in found)
    return Diagram(family.names[0], listed, *provenance(model, within, at_time), family.names[1])


def _seeds_on(line: Equilibria, branch: Followed[np.ndarray]) -> Iterator[_Seed]:
    for point in branch.points:
        if point.label == "fold":
            yield _Seed("fold", line.whole(point.position), 0.0)
        elif point.label == "hopf":
            for omega, _ in critical_modes(point.state[:, 1:]):
                yield _Seed("hopf", line.whole(point.position), omega)


def _seeds_at_meetings(curve: Followed[Local]) -> Iterator[_Seed]:
    for point in curve.points:
        if point.label in (BOGDANOV_TAKENS, "zero-hopf"):
            yield _Seed("fold", point.position, 0.0, is_sure=False)
        if point.label == BOGDANOV_TAKENS:
            yield _Seed("hopf", point.position, 0.0, is_sure=False)
        elif point.label in ("zero-hopf", "hopf-hopf"):
            for omega, _ in critical_modes(np.diag(point.state.others)):
                yield _Seed("hopf", point.position, omega, is_sure=False)


def _curves(
    paths: dict[str, CriticalPath], seeds: list[_Seed], box: np.ndarray
) -> list[tuple[str, Followed[Local]]]:
    bounds: Bounds = {index: (low, high) for index, (low, high) in enumerate(box)}
    found: list[tuple[str, Followed[Local]]] = []
    failures: list[tuple[_Seed, Lost]] = []
    for seed in seeds:  # The list grows.
        path = paths[seed.kind]
        try:
            start = _beside(path, path.start(seed.position, seed.omega), box)
        except Lost as lost:
            failures += [(seed, lost)] * seed.is_sure
            continue
        known = [curve for kind, curve in found if kind == seed.kind]
        if start is None or is_exactly_on(path, known, start):
            continue
        if len(found) == _MAX_CURVES:
            _warn(f"only the first {_MAX_CURVES} curves were followed; narrow the ranges")
            break
        found.append((seed.kind, follow_both_ways(path, start, bounds)))
        seeds += _seeds_at_meetings(found[-1][1])
    for seed, lost in failures:
        path, known = paths[seed.kind], [curve for kind, curve in found if kind == seed.kind]
        if not is_on(path, known, seed.position, path.sizes):
            place = ", ".join(f"{x:.8g}" for x in seed.position[:2])
            _warn(f"no {seed.kind} curve could be started at ({place}): {lost}")
    return found


def _beside(path: CriticalPath, point: Point[Local], box: np.ndarray) -> Point[Local] | None:
    """An ordinary point near one that may be special, if the curve enters the box there."""
    if not point.state.is_regular:
        raise Lost("several curves meet there, as they do for cells that are not coupled")
    units = path.units(point)
    normal, slack = unit(point.tangent / units) / units, 1e-12 * units[:2]
    for side in (1, -1):
        with contextlib.suppress(Lost):
            near = path.solve(point, normal, float(normal @ point.position) + side * _FIRST_STEP)
            inside = np.clip(near.position[:2], box[:, 0], box[:, 1])
            if (abs(near.position[:2] - inside) <= slack).all() and not path.ending([near]):
                return near
    return None


def _warn(message: str) -> None:
    warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())
