"""One start's way downhill, as a generator: it yields each point that it needs evaluated.

So every start follows its own course, while the loss is evaluated for all of them in one batch.
"""

import collections
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from ...core.status import Status

Vector = Float[np.ndarray, " size"]
_Returned = TypeVar("_Returned")
_Memory = TypeVar("_Memory")

_LONGEST_STEP, _FIRST_STEP = 0.5, 0.1
_MEMORY = 40
# Wolfe's conditions, and Hager and Zhang's allowance for a loss whose last digits are noise.
_DECREASE, _FLATTENING, _NOISE = 1e-4, 0.9, 1e-6
_SHORT_STEPS_IN_A_ROW = 3


class Sample(NamedTuple):
    point: Vector
    loss: float
    gradient: Vector
    failure: int
    """Why the loss or its gradient is not a number here, if it is not."""


Search = Generator[Vector, Sample, _Returned]


class Descent:
    """L-BFGS with a weak Wolfe search, which also copes with kinks (Lewis and Overton, 2013)."""

    def __init__(self, here: Sample, is_range: Bool[np.ndarray, " size"], tolerance: float) -> None:
        self.here, self.tolerance, self.obstacle = here, tolerance, Status.OK
        self._is_range, self._first_loss, self._reach = is_range, here.loss, _LONGEST_STEP
        self._memory: collections.deque[tuple[Vector, Vector, float]]
        self._memory = collections.deque(maxlen=_MEMORY)

    def length(self, step: Vector) -> float:
        """Far out on an unbounded coordinate, lengths are relative."""
        scale = np.where(self._is_range, 1, np.maximum(1, np.abs(self.here.point)))
        return float(np.abs(step / scale).max())

    def remember(self, step: Vector, change: Vector) -> None:
        """Learn the curvature from the change of the gradient over a step."""
        if (product := float(step @ change)) > 0 and change @ change > 0:
            self._memory.append((step, change, product))

    def forget(self) -> None:
        self._memory.clear()

    def _direction(self) -> Vector:
        step, weights = -self.here.gradient, []
        for moved, change, product in reversed(self._memory):
            weights.append(moved @ step / product)
            step = step - weights[-1] * change
        if not self._memory:
            return step * (_FIRST_STEP / (self.length(step) or 1))
        _, change, product = self._memory[-1]
        step = step * (product / (change @ change))
        for (moved, change, product), weight in zip(self._memory, reversed(weights), strict=True):
            step = step + (weight - change @ step / product) * moved
        return step

    def settle(self) -> Search[None]:
        """Go on until the steps are short and gain little. That alone shows no minimum."""
        while True:
            before, was_steepest = self.here, not self._memory
            moved = yield from self.search(self._direction())
            gain, total = before.loss - self.here.loss, self._first_loss - self.here.loss
            if self.obstacle and moved < 1e2 * self.tolerance:
                if was_steepest:
                    return
                self.forget()
            elif moved < self.tolerance and gain <= self.tolerance * total:
                return

    def search(self, step: Vector) -> Search[float]:
        """Move along a line to where the loss is lower and less steep. Returns how far."""
        start, length, self.obstacle = self.here, self.length(step), Status.OK
        if not 0 < length < np.inf:
            return 0.0
        step, trial = step / length, min(length, self._reach)
        slope, low, high, reached = float(start.gradient @ step), 0.0, np.inf, start
        teacher = start
        while slope < 0:
            there = yield start.point + trial * step
            rise, slope_there = there.loss - start.loss, there.gradient @ step
            # Where noise hides the change of the loss, the slopes tell it.
            seems_lower = rise <= _NOISE * abs(start.loss) and slope_there < -0.8 * slope
            if there.failure:
                high, self.obstacle = trial, Status(there.failure)
            elif rise <= _DECREASE * trial * slope or seems_lower:
                low, reached = trial, there
                if slope_there >= _FLATTENING * slope or trial >= _LONGEST_STEP:
                    teacher = there
                    break
            else:  # If the search ends short of a kink, this is the sample that has seen it.
                high, teacher = trial, there
            if self.obstacle and (low > 0 or high < 1e2 * self.tolerance):
                break
            if high - low < max(1e-3 * self.tolerance, 0.1 * low):
                break
            trial = _next_trial(low, high, slope, np.nan if there.failure else rise)
        self._reach = max(2 * low, 1e2 * self.tolerance) if self.obstacle else _LONGEST_STEP
        self.remember(teacher.point - start.point, teacher.gradient - start.gradient)
        self.here = reached
        return low

    def follow(
        self,
        update: Callable[[Vector, _Memory, Vector], tuple[ArrayLike, _Memory]],
        memory: _Memory,
    ) -> Search[None]:
        """Take an optax optimizer's steps, shortened where they fail, until they are short."""
        short = 0
        while short < _SHORT_STEPS_IN_A_ROW:
            step, memory = update(self.here.gradient, memory, self.here.point)
            step = np.asarray(step)
            while (there := (yield self.here.point + step)).failure:
                step = step / 3
                if not self.length(step) >= 1e2 * self.tolerance:
                    return
            self.here, short = there, short + 1 if self.length(step) < self.tolerance else 0


def _next_trial(low: float, high: float, slope: float, rise: float) -> float:
    if high == np.inf:
        return min(4 * low, _LONGEST_STEP)
    if low > 0:
        return (low + high) / 2
    excess = rise - slope * high
    return high * (np.clip(-slope * high / (2 * excess), 0.1, 0.5) if excess > 0 else 1 / 3)
