"""The special points within one step of continuation.

The step is divided until each change of sign lies in a narrow bracket. At a branch point the
corrector fails or changes branch, so it keeps its distance, and that point is interpolated.
"""

import bisect
import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .path import BRANCH_POINT, Found, Lost, Path, Point, unit

_TURN = "turn"
"""A test that every curve has: the parameter's share of the tangent."""
_FLAT = 1e-8
_SAME_BRANCH = np.cos(0.5)
_MAX_NODES = 100


class _Change(NamedTuple):
    """Of a test's sign, between two distances along the step."""

    test: str
    low: float
    high: float


class Locator(Generic[Found]):
    """Distances are along `normal`, from the step's start."""

    def __init__(
        self,
        path: Path[Found],
        ends: tuple[Point[Found], Point[Found]],
        normal: np.ndarray,
        units: np.ndarray,
    ) -> None:
        self.path, self.ends, self.normal, self.units = path, ends, normal, units
        self.origin = float(normal @ ends[0].position)
        length = self._place(ends[1])
        self.nodes, self.known = [0.0, length], {0.0: ends[0], length: ends[1]}
        self.margin = min(path.nearest, length / 8)

    def special_points(self, may_turn: bool) -> list[Point[Found]]:
        slopes = [self._value(_TURN, end) for end in self.ends]
        is_flat = min(map(abs, slopes)) <= _FLAT
        turns = may_turn and not is_flat and slopes[0] * slopes[1] < 0
        changes = self._isolated([*self.ends[0].tests, *([_TURN] if turns else [])])
        found: list[Point[Found]] = []
        if turn := next((each for each in changes if each.test == _TURN), None):
            point, changes = self._turn(turn, [each for each in changes if each.test != _TURN])
            found.append(point)
        for change in changes:
            # Equal eigenvalues cross together, as do the two of a pair.
            low, high = self._at_ends(change)
            near = [p for p in found if abs(self._place(p) - change.low) < 5 * self.margin]
            twins = [p for p in near if abs(p.tests[change.test]) < 1e-3 * abs(high - low)]
            flips = self.path.flips_between(self.known[change.low], self.known[change.high])
            if any(not (flips and self.path.is_singular(change.test, p)) for p in twins):
                continue
            if point := self._zero(change, is_flat):
                found.append(point)
        return sorted((point for point in found if point.label), key=self._place)

    def _place(self, point: Point[Found]) -> float:
        return float(self.normal @ point.position) - self.origin

    def _value(self, test: str, point: Point[Found]) -> float:
        return unit(point.tangent / self.units)[0] if test == _TURN else point.tests[test]

    def _at_ends(self, change: _Change) -> tuple[float, float]:
        low, high = (self._value(change.test, self.known[end]) for end in change[1:])
        return low, high

    def _secant(self, change: _Change) -> float:
        low, high = self._at_ends(change)
        return change.low + (change.high - change.low) * low / (low - high)

    def _solved(self, place: float, start: float | None = None) -> Point[Found]:
        """From the known point at `start`, or else the nearest."""
        if place not in self.known:
            near = self.known[self._nearest(place) if start is None else start]
            point = self.path.solve(near, self.normal, self.origin + place)
            point = point if point.tangent @ self.normal >= 0 else point.reversed()
            if unit(point.tangent / self.units) @ unit(near.tangent / self.units) < _SAME_BRANCH:
                raise Lost("the corrector changes branch")
            self.known[place] = point
        return self.known[place]

    def _nearest(self, place: float) -> float:
        return min(self.known, key=lambda each: abs(each - place))

    def _isolated(self, tests: list[str]) -> list[_Change]:
        pending, found = [(0.0, self.nodes[-1])], []
        while pending:
            low, high = pending.pop()
            changes = [_Change(test, low, high) for test in tests]
            changes = [each for each in changes if _differ(*self._at_ends(each))]
            middle = self._divided(changes[0]) if changes else None
            if middle is None and all(each.test == _TURN for each in changes):
                middle = self._halved(low, high)
            if middle is not None:
                pending += [(middle, high), (low, middle)]
            else:
                found += changes
        return found

    def _halved(self, low: float, high: float) -> float | None:
        """A new node between two zeros that hide each other, or nearer to them."""
        hidden = self.path.flips_between(self.known[low], self.known[high])
        if hidden and high - low > _FLAT and len(self.nodes) < _MAX_NODES:
            with contextlib.suppress(Lost):
                self._solved(place := (low + high) / 2)
                bisect.insort(self.nodes, place)
                return place
        return None

    def _divided(self, change: _Change) -> float | None:
        """A new node, on the way from the further end to the zero."""
        zero = self._secant(change)
        far = max(change[1:], key=lambda end: abs(end - zero))
        if abs(far - zero) > 2 * self.margin and len(self.nodes) < _MAX_NODES:
            for share in (max(1 / 6, self.margin / abs(far - zero)), 0.6):
                with contextlib.suppress(Lost):
                    self._solved(place := zero + share * (far - zero), far)
                    bisect.insort(self.nodes, place)
                    return place
        return None

    def _interpolated(self, change: _Change, place: float) -> Point[Found]:
        """By the cubic through the nodes round a bracket."""
        index = self.nodes.index(change.low)
        nodes = self.nodes[max(min(index - 1, len(self.nodes) - 4), 0) :][:4]
        weights = np.ones(len(nodes))
        for (own, a), (_, b) in itertools.permutations(enumerate(nodes), 2):
            weights[own] *= (place - b) / (a - b)
        points, near = [self.known[node] for node in nodes], self.known[self._nearest(place)]
        position = weights @ np.array([each.position for each in points])
        tangent = weights @ np.array([p.tangent / (self.normal @ p.tangent) for p in points])
        with contextlib.suppress(Lost):
            if point := self.path.unsolved(near, position):
                return dataclasses.replace(point, tangent=tangent)
        tests = {name: float(weights @ [p.tests[name] for p in points]) for name in near.tests}
        columns: dict[str, Any] = {
            name: value if isinstance(value, bool) else weights @ [p.columns[name] for p in points]
            for name, value in near.columns.items()
        }
        return Point(position, tangent, columns, tests, near.state)

    def _root(self, change: _Change, at: Callable[[float], Point[Found]]) -> Point[Found]:
        exact = dict(zip(change[1:], self._at_ends(change), strict=True))

        def value(place: float) -> float:
            result = exact[place] if place in exact else self._value(change.test, at(place))
            if np.isnan(result):
                raise Lost("the test has no value")
            return result

        place: Any = brentq(value, change.low, change.high, xtol=1e-11, maxiter=40, disp=False)
        return at(place)

    def _polished(self, change: _Change) -> Point[Found]:
        try:
            return self._root(change, self._solved)
        except Lost:
            return self._estimated(change)

    def _estimated(self, change: _Change) -> Point[Found]:
        try:
            return self._root(change, lambda place: self._interpolated(change, place))
        except Lost:
            return self.known[self._nearest(self._secant(change))]

    def _filled_in(self, point: Point[Found]) -> Point[Found]:
        """With the columns and the state of a solution that is as near as one can be had."""
        if any(point.state is each.state for each in self.known.values()):
            place = self._place(point)
            for share in (1e-3, 0.03, 0.3):
                with contextlib.suppress(Lost):
                    near = self._solved(place + share * (self._nearest(place) - place))
                    return dataclasses.replace(near, position=point.position)
        return point

    def _is_singular(self, change: _Change) -> bool:
        return all(self.path.is_singular(change.test, self.known[end]) for end in change[1:])

    def _turn(self, turn: _Change, others: list[_Change]) -> tuple[Point[Found], list[_Change]]:
        """Where the parameter turns back, and the changes that this leaves unexplained.

        At a fold an eigenvalue passes through zero. On a pitchfork's bent branch it only touches.
        """
        singular = [each for each in others if self._is_singular(each)]
        if len(singular) % 2 == 0 and self.ends[0].tests:
            point = self._estimated(turn)
            place, reach = self._place(point), 4 * self.margin
            before, after = (self._interpolated(turn, place + side * reach) for side in (-1, 1))
            for test, value in point.tests.items():
                beside = before.tests[test], after.tests[test]
                if not _differ(*beside) and abs(value) < 0.2 * min(map(abs, beside)):
                    noise = [each for each in singular if abs(self._secant(each) - place) < reach]
                    point = dataclasses.replace(self._filled_in(point), label=BRANCH_POINT)
                    return point, [each for each in others if each not in noise]
        point = dataclasses.replace(self._polished(turn), label=self.path.fold)
        place = self._place(point)
        own = min(singular, key=lambda each: abs(self._secant(each) - place), default=None)
        return point, [each for each in others if each != own]

    def _zero(self, change: _Change, is_flat: bool) -> Point[Found] | None:
        """Nothing if the test jumps or has a pole there."""
        test, (low, high) = change.test, self._at_ends(change)
        if self._is_singular(change) and not is_flat:
            point, share = self._filled_in(self._estimated(change)), 0.5
        else:
            point, share = self._polished(change), 0.1
        if not abs(point.tests[test]) <= share * (min(abs(low), abs(high)) + abs(high - low) / 50):
            return None
        if self._is_singular(change) or self.path.is_singular(test, point):
            # Where the parameter stands still, as in a canard explosion, no turn can be seen.
            return dataclasses.replace(point, label=self.path.fold if is_flat else BRANCH_POINT)
        return dataclasses.replace(point, label=self.path.name(test, point) or "")


def _differ(first: float, second: float) -> bool:
    """In sign. Zero counts as negative, so that a zero on a point is found once; NaN as neither."""
    return first <= 0 < second or second <= 0 < first
