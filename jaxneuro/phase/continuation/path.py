"""What continuation asks of a curve, and the points that it gets."""

import abc
import dataclasses
from typing import Generic, TypeVar

import numpy as np

Columns = dict[str, float]
Tests = dict[str, float]
Found = TypeVar("Found")
"""What a path keeps of each point, to go on from it."""

BRANCH_POINT = "branch point"


@dataclasses.dataclass(frozen=True)
class Point(Generic[Found]):
    """`position` starts with the parameter. Each test changes sign at a special point."""

    position: np.ndarray
    tangent: np.ndarray
    columns: Columns
    tests: Tests
    state: Found
    label: str = ""
    is_repeat: bool = False
    """Whether this special point is on an earlier stretch of the diagram too."""

    def reversed(self) -> "Point[Found]":
        return dataclasses.replace(self, tangent=-self.tangent)


class Lost(Exception):
    """No point was found. The message says why."""


class Path(abc.ABC, Generic[Found]):
    """A curve to follow."""

    longest_step = 0.02
    nearest = 1e-4
    """How close to a branch point, where the equations are singular, a solution can be trusted."""
    fold = "fold"

    @abc.abstractmethod
    def solve(self, near: Point[Found], normal: np.ndarray, target: float) -> Point[Found]:
        """The point with `normal · position = target`, or raise `Lost`."""

    @abc.abstractmethod
    def units(self, point: Point[Found]) -> np.ndarray:
        """The length that counts as 1 along each coordinate."""

    def unsolved(self, near: Point[Found], position: np.ndarray) -> Point[Found] | None:
        """The point at a known position, if that alone gives its columns and tests."""
        return None

    def shortest(self, offsets: np.ndarray) -> np.ndarray:
        """Differences of positions, without whole turns of the coordinates that are on a circle."""
        return offsets

    def step_limit(self, point: Point[Found]) -> float:
        return self.longest_step

    def ending(self, points: list[Point[Found]]) -> str | None:
        """Why the curve ends at the last point, if it does."""
        return None

    def flips_between(self, first: Point[Found], second: Point[Found]) -> bool:
        """Whether a period doubling lies between two points, even if no test changes its sign."""
        return False

    def is_singular(self, test: str, point: Point[Found]) -> bool:
        """Whether the test is heading for a fold or a branch point."""
        return False

    def name(self, test: str, point: Point[Found]) -> str | None:
        """What any other zero of a test is, if anything."""
        return test


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def without_turns(offsets: np.ndarray, circles: np.ndarray) -> np.ndarray:
    """`circles` has each coordinate's length, or 0 if it is on no circle."""
    return offsets - circles * np.round(offsets / np.where(circles > 0, circles, 1))
