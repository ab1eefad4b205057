"""Pseudo-arclength continuation of any curve, with the special points on it located."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Generic, NamedTuple

import numpy as np

from .locating import Locator
from .path import BRANCH_POINT, Found, Lost, Path, Point, unit

_MAX_POINTS = 2000
_MAX_STRIDES = 10 * _MAX_POINTS  # Some are lost, and some gain no ground.
LEAVES_RANGE, _CLOSES = "it reaches the end of the range", "it closes on itself"
_FIRST_STEP, _SHORTEST_STEP, _CORNER_STEP = 5e-3, 1e-7, 1e-5
_SHARPEST_TURN, _GENTLE_TURN = np.cos(0.35), np.cos(0.12)

Bounds = Mapping[int, tuple[float, float]]


class Followed(NamedTuple, Generic[Found]):
    points: list[Point[Found]]
    ends: tuple[str, str]
    stalls: list[str]


def follow_both_ways(path: Path[Found], start: Point[Found], bounds: Bounds) -> Followed[Found]:
    if start.tangent[0] < 0:
        start = start.reversed()
    forth = follow(path, start, bounds)
    if forth.ends[1] == _CLOSES:
        return forth._replace(ends=(_CLOSES, _CLOSES))
    back = follow(path, start.reversed(), bounds)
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
        closes = len(points) > 3 and stride.stops_at(start)
        if stride.length > 1e-12:
            points += [*stride.special_points(), stride.end]
        if closes:
            return ended(_CLOSES)
        if reason := path.ending(points):
            return ended(reason)
        if stride.bound is not None:
            return ended(LEAVES_RANGE)
        step *= 1.6 if stride.straightness > _GENTLE_TURN else 1.0
    place = points[-1].position[0]
    return ended(f"it stops at {place:.8g}, after {len(points)} points; narrow the range", True)


class _Stride(Generic[Found]):
    """One step, cut short at a bound."""

    def __init__(
        self, path: Path[Found], start: Point[Found], length: float, bounds: Bounds
    ) -> None:
        self.path, self.start, self.units = path, start, path.units(start)
        self.direction = unit(start.tangent / self.units)
        self.normal, self.bound = self.direction / self.units, None
        # The model may have no meaning beyond a bound, so the step must not aim past one.
        aim = start.position + length * self.direction * self.units
        self.end = self._at_bound(aim, bounds) or self.at(length)
        self.end = self._at_bound(self.end.position, bounds) or self.end
        moved = self.end.position - start.position
        self.length = float(self.normal @ moved)
        self.straightness = self.direction @ unit(self.end.tangent / self.units)
        turns = self.straightness < _SHARPEST_TURN and length > _CORNER_STEP
        if (
            turns
            or np.linalg.norm(moved / self.units) > (2 if length > _CORNER_STEP else 50) * length
        ):
            raise Lost("the curve turns too sharply")

    def _oriented(self, point: Point[Found]) -> Point[Found]:
        return point if point.tangent @ self.normal >= 0 else point.reversed()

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

    def stops_at(self, point: Point[Found]) -> bool:
        """Whether it passes the point. If so it ends there, and finds nothing beyond it again."""
        offset = self.path.shortest(point.position - self.start.position) / self.units
        along = float(offset @ self.direction)
        beside = np.linalg.norm(offset - along * self.direction)
        is_alike = unit(point.tangent / self.units) @ self.direction > 0.8
        if not (is_alike and 0 < along <= self.length and beside < 0.2 * along + 1e-9):
            return False
        with contextlib.suppress(Lost):
            self.end, self.length = self.at(along), along
        return True

    def special_points(self) -> list[Point[Found]]:
        locator = Locator(self.path, (self.start, self.end), self.normal, self.units)
        # At a bound of another coordinate, a turn is a pitchfork with the curve beyond it.
        return locator.special_points(may_turn=bool(self.path.fold) and self.bound in (None, 0))


def is_on(
    path: Path[Found], branches: list[Followed[Found]], position: np.ndarray, units: np.ndarray
) -> bool:
    """Whether a point lies on a curve that has been followed already, as far as its chords tell."""
    return any(len(_passing(path, each, position, units)) for each in branches)


def is_exactly_on(path: Path[Found], branches: list[Followed[Found]], point: Point[Found]) -> bool:
    """The same by solving, which tells apart curves that run close together."""
    units = path.units(point)
    for branch in branches:
        for index in _passing(path, branch, point.position, units):
            near = branch.points[index]
            position = near.position + path.shortest(point.position - near.position)
            normal = unit(near.tangent / units) / units
            try:
                found = path.solve(near, normal, float(normal @ position))
            except Lost:
                return True
            if np.abs((found.position - position) / units).max() < 1e-6:
                return True
    return False


def _passing(
    path: Path[Found], branch: Followed[Found], position: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """The numbers of the points whose chords to the next pass close by a position."""
    line = np.array([point.position for point in branch.points])
    starts, chords = path.shortest(line - position), np.diff(line, axis=0, append=line[-1:])
    starts, chords = starts / units, chords / units
    lengths = np.linalg.norm(chords, axis=1)
    along = np.clip(-(starts * chords).sum(axis=1) / (lengths**2 + 1e-300), 0, 1)
    misses = np.linalg.norm(starts + along[:, None] * chords, axis=1)
    return np.flatnonzero(misses < 0.1 * lengths + 1e-6)


def mark_repeats(path: Path[Found], branches: list[Followed[Found]]) -> None:
    """Flag each special point that an earlier branch has too, as where two cross."""
    seen: list[tuple[int, Point[Found]]] = []
    for number, branch in enumerate(branches):
        for index, point in enumerate(branch.points):
            if not point.label:
                continue
            offsets = [
                path.shortest(point.position - other.position) / path.units(point)
                for owner, other in seen
                if other.label == point.label and (owner != number or point.label == BRANCH_POINT)
            ]
            if any(np.abs(offset).max() < path.nearest for offset in offsets):
                branch.points[index] = dataclasses.replace(point, is_repeat=True)
            seen.append((number, point))
