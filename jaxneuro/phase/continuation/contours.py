"""Curves on which one number vanishes: locked states, and critical curves in two parameters."""

import dataclasses
import functools
import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from jaxtyping import Array
from scipy.optimize import brentq

from ...core.errors import ComputationError, InputError
from ...core.model import Model
from ...core.status import collecting, overall
from ...core.types import NumericArray
from ...grids.building import ModelSource
from ...programs import lean_jit
from ..coupling.pair import Interaction
from .algebraic import Algebraic
from .arclength import LEAVES_RANGE, Followed, follow_both_ways, is_on
from .diagram import Diagram, branch_of, refuse_clashes
from .path import Columns, Lost, Point, Tests
from .surveying import Ranges, plain_family, provenance

_LINE_POINTS, _PARAMETER_POINTS, _PHASE_POINTS = 9, 33, 48
_LOGARITHMIC_RATIO = 50
_BESIDE, _LEAST_PHASE = 1e-7, 1e-4
Number = float | np.floating | np.integer | NumericArray
_Place = TypeVar("_Place")
_Result = TypeVar("_Result")


class _Contour(Algebraic):
    """`evaluate(x, y)` gives the number and the columns. It raises `Lost` where it has none."""

    tolerance = 1e-9
    longest_step = 0.05

    def __init__(
        self, evaluate: Callable[[float, float], tuple[float, Columns]], box: np.ndarray
    ) -> None:
        self.evaluate, self.box = functools.lru_cache(64)(evaluate), box
        self.found: list[Followed[np.ndarray]] = []

    def units(self, point: Point[np.ndarray] | None = None) -> np.ndarray:
        return self.box[:, 1] - self.box[:, 0]

    def residual(self, position: np.ndarray) -> np.ndarray:
        return np.array([self.evaluate(*position)[0]])

    def describe(self, position: np.ndarray, jacobian: np.ndarray) -> tuple[Columns, Tests]:
        return self.evaluate(*position)[1], {}

    def explore(self, line: np.ndarray) -> None:
        """Follow every new curve that crosses this line of points."""

        def number(position: np.ndarray) -> float:
            return self.residual(position)[0]

        for place in _roots(number, line):
            if not is_on(self, self.found, place, self.units()):
                start = self.point(place, self.units())
                bounds = {index: (low, high) for index, (low, high) in enumerate(self.box)}
                self.found.append(follow_both_ways(self, start, bounds))


def _roots(function: Callable[[_Place], float], line: np.ndarray) -> Iterator[_Place]:
    """Where it passes through zero between neighbours on the line. Jumps and poles do not count."""
    values = [_or_nan(function, each) for each in line]
    for (a, at_a), (b, at_b) in itertools.pairwise(zip(line, values, strict=True)):
        if at_a * at_b < 0 or (at_b == 0 and abs(at_a) > 0):
            try:
                share = brentq(lambda s, a=a, b=b: function(a + s * (b - a)), 0, 1, xtol=1e-10)
            except Lost:
                continue
            if abs(function(place := a + share * (b - a))) <= 1e-4 * abs(at_a - at_b):
                yield place


def _or_nan(function: Callable[[_Place], float], place: _Place) -> float:
    try:
        return function(place)
    except Lost:
        return np.nan


def _attempt(function: Callable[[Model], _Result], model: Model) -> _Result:
    try:
        return function(model)
    except ComputationError as error:
        raise Lost(str(error)) from None


def _is_one(value: Number | None) -> bool:
    return value is not None and not np.ndim(value)


def _compiled(function: Callable[[Model], _Result]) -> Callable[[Model], _Result]:
    """The function, traced once if it can be. A plain call compiles its loops every time."""
    can_trace = True

    @lean_jit
    def traced(model: Model) -> tuple[Any, Array]:
        with collecting() as statuses:
            result = function(model)
        # A plain dict would come back sorted, and the first entry is the number.
        return OrderedDict(result) if isinstance(result, Mapping) else result, overall(statuses)

    def call(model: Model) -> _Result:
        nonlocal can_trace
        if can_trace:
            try:
                result, status = traced(model)
            except Exception:  # If the fault is not the tracing, the plain call shows it.
                can_trace = False
            else:
                if not status:  # Else a plain call may refine its mesh, or the function catch it.
                    return result
        return function(model)

    return call


def critical_curve(
    function: Callable[[Any], Number | Mapping[str, Number]],
    model: ModelSource,
    within: Ranges,
) -> Diagram:
    """Follow the curves in a plane of two parameters on which `function(model)` is zero.

    It finds those that cross the box's edges or its two middle lines.

    Args:
        function: It returns a number, such as `interaction(...).rate(0.5)`; or a dict with that
            number first, whose other entries become columns. It is compiled once if JAX can
            trace it, and otherwise called as it is.
        model: A `Model`, or a function that builds one from the two parameters.
        within: The two parameters and their ranges. A positive range that spans a factor of 50 is
            followed on a logarithmic scale.

    Returns:
        Branches of the kind `"critical curve"`, with a column for each parameter.

    Examples:
        A leaky cell starts to fire where its rate at the threshold is zero, so where $I = g_L$:

        >>> def rate_at_threshold(cell):
        ...     return cell.drift(0.0, jnp.ones(1))[0]
        >>> box = {"current": (0.5, 3.0), "g_L": (1.0, 2.0)}
        >>> [onset] = jn.phase.critical_curve(rate_at_threshold, models.LIF(), box).branches
        >>> np.allclose(onset["current"], onset["g_L"])
        True
    """
    family, box = plain_family(model, within, 2)
    refuse_clashes(family.names, [])
    logarithmic = (box[:, 0] > 0) & (box[:, 1] >= _LOGARITHMIC_RATIO * box[:, 0])
    box[logarithmic] = np.log(box[logarithmic])
    compiled = _compiled(function)

    def evaluate(*position: float) -> tuple[float, Columns]:
        values = [np.exp(x) if log else x for x, log in zip(position, logarithmic, strict=True)]
        result = _attempt(compiled, family.at(values))
        named = dict(result) if isinstance(result, Mapping) else {"value": result}
        if not named or not all(map(_is_one, named.values())):
            raise InputError(f"the function must return a number, or a dict of them; got {result}")
        if not np.isfinite(number := float(named.pop(next(iter(named))))):
            raise Lost("the function is not finite there")
        refuse_clashes(named, family.names)
        columns = dict(zip(family.names, values, strict=True)) | named
        return number, {name: float(value) for name, value in columns.items()}

    contour, grid = _Contour(evaluate, box), np.linspace(box[:, 0], box[:, 1], _LINE_POINTS)
    contour.fold = ""
    for axis, index in itertools.product((0, 1), (0, -1, _LINE_POINTS // 2)):
        contour.explore(np.where(np.arange(2) == axis, grid[index], grid))
    found = (branch_of("critical curve", each, family.names[0]) for each in contour.found)
    return Diagram(family.names[0], tuple(found), *provenance(model, within))


def locked_branches(
    function: Callable[[Any], Interaction],
    model: ModelSource,
    within: Ranges,
) -> Diagram:
    """Follow the locked states of a pair, with their pitchforks and folds, along one parameter.

    Args:
        function: It returns the model's `interaction`. To vary a synapse, let the model be a
            `Network`: `lambda net: interaction(limit_cycle(net.cell), net.synapse)`.
        model: A `Model`, or a function that builds one from the parameter.
        within: The parameter and its range.

    Returns:
        Branches of the kind `"locked states"`. Their columns are the parameter, the `phase` in
        cycles, `stable`, the `rate` at which a departure grows, and the uncoupled cell's
        `frequency`; the last two are per unit time.

    Examples:
        At every frequency, a gap junction leaves Stuart-Landau cells one stable state:

        >>> def pair(cell):
        ...     return jn.interaction(jn.limit_cycle(cell), models.GapJunction(g=0.01))
        >>> diagram = jn.phase.locked_branches(pair, models.StuartLandau(), {"c0": (2, 3)})
        >>> [(float(each["phase"][0]), bool(each["stable"].all())) for each in diagram.branches]
        [(0.0, True), (0.5, False)]
    """
    family, [ends] = plain_family(model, within, 1)
    refuse_clashes(family.names, ["phase", "rate", "frequency"])
    values = np.linspace(ends[0], ends[1], _PARAMETER_POINTS)

    @functools.lru_cache(4 * _PARAMETER_POINTS)
    def outcome(value: float) -> Interaction | Lost:
        try:
            return _attempt(function, family.at([value]))
        except Lost as lost:
            return lost

    def pair_at(value: float) -> Interaction:
        if isinstance(pair := outcome(value), Lost):
            raise Lost(str(pair))
        if not isinstance(pair, Interaction):
            raise InputError("the function must return interaction(cycle, coupling)")
        if not pair.symmetric:
            raise InputError(
                "locked_branches follows two copies of a cell with one coupling; for unlike "
                "cells, sweep locked_states()"
            )
        return pair

    def columns(pair: Interaction, phase: float, rate: float) -> Columns:
        return {
            "phase": phase,
            "rate": rate,
            "frequency": 1 / float(pair.period),
            "stable": rate < 0,
        }

    def evaluate(value: float, phase: float) -> tuple[float, Any]:
        pair = pair_at(value)  # The division removes the states at 0 and 1/2.
        return float(pair.g(phase)) / np.sin(2 * np.pi * phase), (pair, phase)

    def symmetric(value: float, phase: float) -> Columns:
        pair = pair_at(value)
        rate, beside = float(pair.rate(phase)), float(pair.g(phase + _BESIDE) / pair.period)
        jumps = abs(beside) > 1e-4 * abs(float(pair.g(0.2) / pair.period)) + abs(
            10 * _BESIDE * rate
        )
        return columns(pair, phase, np.copysign(np.inf, beside) if jumps else rate)

    found = [each for phase in (0.0, 0.5) for each in _symmetric(symmetric, values, phase)]
    contour = _Contour(evaluate, np.array([ends, [_LEAST_PHASE, 0.5 - _LEAST_PHASE]]))
    phases = np.clip((1 - np.cos(np.linspace(0, np.pi, _PHASE_POINTS))) / 4, *contour.box[1])
    for value in values:
        contour.explore(np.stack(np.broadcast_arrays(value, phases), axis=1))
    for branch, mirror in itertools.product(contour.found, (0, 1)):
        described = [
            dataclasses.replace(p, columns=columns(pair, abs(mirror - x), float(pair.rate(x))))
            for p in branch.points
            for pair, x in [cast(tuple[Interaction, float], p.columns)]
        ]
        first, last = (
            _tip(end, described[i], ends) for end, i in zip(branch.ends, (0, -1), strict=True)
        )
        found.append(Followed(described, (first, last), [] if mirror else branch.stalls))
    [name] = family.names
    listed = tuple(branch_of("locked states", each, name) for each in found)
    return Diagram(name, listed, *provenance(model, within))


def _tip(reason: str, point: Point[np.ndarray], ends: np.ndarray) -> str:
    at_end = np.isclose(point.position[0], ends, rtol=0, atol=1e-9 * np.ptp(ends)).any()
    return "it joins 0 or 1/2" if reason == LEAVES_RANGE and not at_end else reason


def _symmetric(
    describe: Callable[[float, float], Columns], values: np.ndarray, phase: float
) -> Iterator[Followed[np.ndarray]]:
    """The state at 0 or 1/2, wherever the cell oscillates."""

    def rate(value: float) -> float:
        return float(np.clip(describe(value, phase)["rate"], -1e100, 1e100))

    def point(value: float, label: str = "") -> Point[np.ndarray]:
        unused = np.zeros(2)  # Nothing is followed from it, so it needs no tangent or Jacobian.
        return Point(np.array([value, phase]), unused, describe(value, phase), {}, unused, label)

    for exists, group in itertools.groupby(values, lambda value: np.isfinite(_or_nan(rate, value))):
        if exists:
            run = np.array(list(group))
            points = [*map(point, run), *(point(each, "pitchfork") for each in _roots(rate, run))]
            first, last = (
                LEAVES_RANGE if run[i] == values[i] else "the cell stops oscillating beyond it"
                for i in (0, -1)
            )
            yield Followed(sorted(points, key=lambda each: each.position[0]), (first, last), [])
