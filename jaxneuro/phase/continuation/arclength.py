"""Pseudo-arclength continuation of any curve, with the special points on it located."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import brentq

_MAX_POINTS = 2000
_MAX_STRIDES = 10 * _MAX_POINTS  # Some are lost, and some gain no ground.
LEAVES_RANGE, _CLOSES = "it reaches the end of the range", "it closes on itself"
_FIRST_STEP, _SHORTEST_STEP, _CORNER_STEP = 5e-3, 1e-7, 1e-5
_SHARPEST_TURN, _GENTLE_TURN = np.cos(0.35), np.cos(0.12)
_FLAT = 1e-8

Bounds = Mapping[int, tuple[float, float]]
Columns = dict[str, float]
Tests = dict[str, float]
Found = TypeVar("Found")
"""What a path keeps of each point, to go on from it."""


@dataclasses.dataclass(frozen=True)
class Point(Generic[Found]):
    """`position` starts with the parameter. Each test changes sign at a special point."""

    position: np.ndarray
    tangent: np.ndarray
    columns: Columns
    tests: Tests
    state: Found
    label: str = ""


class Lost(Exception):
    """No point was found. The message says why."""


class Path(abc.ABC, Generic[Found]):
    """A curve to follow."""

    longest_step = 0.02
    fold = "fold"

    @abc.abstractmethod
    def solve(self, near: Point[Found], normal: np.ndarray, target: float) -> Point[Found]:
        """The point with `normal · position = target`, or raise `Lost`."""

    @abc.abstractmethod
    def units(self, point: Point[Found]) -> np.ndarray:
        """The length that counts as 1 along each coordinate."""

    def step_limit(self, point: Point[Found]) -> float:
        return self.longest_step

    def ending(self, points: list[Point[Found]]) -> str | None:
        """Why the curve ends at the last point, if it does."""
        return None

    def name(self, test: str, point: Point[Found], turns: bool | None) -> str | None:
        """What the zero of a test is, if anything. `turns`: if the parameter is known to."""
        return test


class Followed(NamedTuple, Generic[Found]):
    points: list[Point[Found]]
    ends: tuple[str, str]
    stalls: list[str]


def follow_both_ways(path: Path[Found], start: Point[Found], bounds: Bounds) -> Followed[Found]:
    if start.tangent[0] < 0:
        start = _reversed(start)
    forth = follow(path, start, bounds)
    if forth.ends[1] == _CLOSES:
        return forth._replace(ends=(_CLOSES, _CLOSES))
    back = follow(path, _reversed(start), bounds)
    ends = back.ends[1], forth.ends[1]
    return Followed(back.points[:0:-1] + forth.points, ends, back.stalls + forth.stalls)


def follow(path: Path[Found], start: Point[Found], bounds: Bounds) -> Followed[Found]:
    """From `start`, along its tangent."""
    points, step = [start], _FIRST_STEP

    def ended(reason: str, stalled: bool = False) -> Followed[Found]:
        return Followed(points, ("", reason), [reason] * stalled)

    for _ in range(_MAX_STRIDES):
        if len(points) >= _MAX_POINTS:
            break
        here = points[-1]
        step = min(step, path.step_limit(here))
        try:
            stride = _Stride(path, here, step, bounds)
        except Lost as lost:
            if (step := step / 2) > _SHORTEST_STEP:
                continue
            return ended(f"it stalls at {here.position[0]:.8g}: {lost}", stalled=True)
        if stride.length > 1e-12:
            points += [*stride.special_points(), stride.end]
        if stride.bound is not None:
            return ended(LEAVES_RANGE)
        if len(points) > 4 and stride.passes(start):
            points[-1] = start
            return ended(_CLOSES)
        if reason := path.ending(points):
            return ended(reason)
        step *= 1.6 if stride.straightness > _GENTLE_TURN else 1.0
    place = points[-1].position[0]
    return ended(f"it stops at {place:.8g}, after {len(points)} points; narrow the range", True)


def _reversed(point: Point[Found]) -> Point[Found]:
    return dataclasses.replace(point, tangent=-point.tangent)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


class _Stride(Generic[Found]):
    """One step, cut short at a bound."""

    def __init__(
        self, path: Path[Found], start: Point[Found], length: float, bounds: Bounds
    ) -> None:
        self.path, self.start, self.units = path, start, path.units(start)
        self.direction = _unit(start.tangent / self.units)
        self.normal, self.bound = self.direction / self.units, None
        # The model may have no meaning beyond a bound, so the step must not aim past one.
        aim = start.position + length * self.direction * self.units
        self.end = self._at_bound(aim, bounds) or self.at(length)
        self.end = self._at_bound(self.end.position, bounds) or self.end
        moved = self.end.position - start.position
        self.length = float(self.normal @ moved)
        self.straightness = self.direction @ _unit(self.end.tangent / self.units)
        turns = self.straightness < _SHARPEST_TURN and length > _CORNER_STEP
        if (
            turns
            or np.linalg.norm(moved / self.units) > (2 if length > _CORNER_STEP else 50) * length
        ):
            raise Lost("the curve turns too sharply")

    def _oriented(self, point: Point[Found]) -> Point[Found]:
        return point if point.tangent @ self.normal >= 0 else _reversed(point)

    def _at_bound(self, position: np.ndarray, bounds: Bounds) -> Point[Found] | None:
        for index, (low, high) in bounds.items():
            slack = 1e-12 * (high - low)
            if not low - slack <= position[index] <= high + slack:
                self.bound, limit = index, float(np.clip(position[index], low, high))
                along = np.eye(len(position))[index]
                return self._oriented(self.path.solve(self.start, along, limit))
        return None

    def at(self, length: float) -> Point[Found]:
        target = self.normal @ self.start.position + length
        return self._oriented(self.path.solve(self.start, self.normal, float(target)))

    def passes(self, point: Point[Found]) -> bool:
        offset = (point.position - self.start.position) / self.units
        along = offset @ self.direction
        beside = np.linalg.norm(offset - along * self.direction)
        return bool(0 < along <= self.length and beside < 0.2 * along + 1e-9)

    def _slope(self, point: Point[Found]) -> float:
        return _unit(point.tangent / self.units)[0]

    def special_points(self) -> list[Point[Found]]:
        found = sorted(self._zeros(), key=lambda point: self.normal @ point.position)
        return [point for point in found if point.label]

    def _zeros(self) -> Iterator[Point[Found]]:
        slopes = self._slope(self.start), self._slope(self.end)
        turns = slopes[0] * slopes[1] < 0 if min(map(abs, slopes)) > _FLAT else None
        # At a bound of another coordinate, a turn is a pitchfork with the curve beyond it.
        if turns and self.path.fold and self.bound in (None, 0):
            yield dataclasses.replace(self._locate(self._slope), label=self.path.fold)
        for test, value in self.start.tests.items():
            if value * self.end.tests[test] < 0:
                point = self._locate(lambda each, test=test: each.tests[test])
                yield dataclasses.replace(point, label=self.path.name(test, point, turns) or "")

    def _locate(self, test: Callable[[Point[Found]], float]) -> Point[Found]:
        known = {0.0: self.start, self.length: self.end}

        def value(length: float) -> float:
            if length not in known:
                known[length] = self.at(length)
            if np.isnan(result := test(known[length])):
                raise Lost("the test has no value")
            return result

        try:
            place: Any = brentq(value, 0.0, self.length, xtol=1e-10, maxiter=40, disp=False)
            value(place)
            return known[place]
        except Lost:  # The equations are singular at a branch point; the nearest one stands for it.
            return min(
                known.values(), key=lambda point: np.nan_to_num(abs(test(point)), nan=np.inf)
            )


def is_on(branches: list[Followed[Found]], position: np.ndarray, units: np.ndarray) -> bool:
    """Whether a point lies on a curve that has been followed already."""
    for branch in branches:
        line = (np.array([point.position for point in branch.points]) - position) / units
        starts, chords = line, np.diff(line, axis=0, append=line[-1:])
        lengths = np.linalg.norm(chords, axis=1)
        along = np.clip(-(starts * chords).sum(axis=1) / (lengths**2 + 1e-300), 0, 1)
        misses = np.linalg.norm(starts + along[:, None] * chords, axis=1)
        if (misses < 0.1 * lengths + 1e-6).any():
            return True
    return False
