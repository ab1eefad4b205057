"""When a model's equations change."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...programs import Switched
from ..calling import generic_direction, off_start
from .host import for_rows
from .system import System

_MOST_JUMPS = 256
_HALVINGS = 64
_NOTICED = 1e-10


class Timeline(NamedTuple):
    jumps: Float[np.ndarray, " jumps"]
    """The first ones, in order."""
    gradual: tuple[float, float] | None
    """The first and the last time of any other change."""


def _reading(system: System, t: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
    """One number for the equations, one for the sides of their switches, and a stimulus's jump."""

    def equations(t: Array) -> Array:
        values = system.equations(t, y)
        levels = values[len(values) - system.threshold_count :]  # These matter where they fire.
        return jnp.concatenate([values[: len(values) - len(levels)], jnp.where(levels < 0, 0, 1.0)])

    sides = Switched(equations, t, nested=True).levels(t)[1]
    values = equations(t)
    signal = (jnp.where(jnp.isfinite(values), values, 0) * weights).sum()
    return signal, (sides * generic_direction(len(sides))).sum(), system.dynamics.next_jump(t)


def _equations(system: System, t: Array, y: Array) -> Array:
    return system.equations(t, y)


class Drive:
    """A model's equations at a state near `y`, as one number that varies in time."""

    def __init__(self, system: System, y: Float[np.ndarray, " n"], times: np.ndarray) -> None:
        self._system, self._y = system, off_start(y)
        some = times[:: max(len(times) // 64, 1)]
        values = for_rows(_equations, system, some, np.tile(self._y, (len(some), 1)))
        sizes = np.where(np.isfinite(values), abs(values), 0).max(axis=0)
        sizes[len(sizes) - system.threshold_count :] = 1
        self._weights = generic_direction(len(sizes)) / np.where(sizes > 0, sizes, 1)

    def read(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return for_rows(_reading, self._system, times, shared=(self._y, self._weights))

    def timeline(self, times: Float[np.ndarray, " probes"]) -> Timeline:
        """Between the first probe and the last."""
        last = times[-1]
        for _ in range(4):  # A pulse may lie between two probes, but then a switch tells of it.
            _, sides, coming = self.read(times)
            flips = np.flatnonzero(np.diff(sides))[:_MOST_JUMPS]
            ends = self._narrowed(times[flips], times[flips + 1], 1)
            coming = np.unique(coming[coming < last])[:_MOST_JUMPS]
            beside = coming * (1 - 1e-12), coming * (1 + 1e-12)
            times = np.unique(np.concatenate([times, *ends, *beside]))
        changes = abs(np.diff(self.read(times)[0]))
        [moves] = np.nonzero(changes > _NOTICED)
        before, after = self._narrowed(times[moves], times[moves + 1], 0)
        left = abs(self.read(after)[0] - self.read(before)[0]) if len(moves) else changes[moves]
        is_jump = (left > 1e-3 * changes[moves]) & (left > _NOTICED) & (left > 1e-7 * changes.max())
        rest = moves[changes[moves] - left * is_jump > 1e-4 * changes.max()]
        gradual = (float(times[rest[0]]), float(times[rest[-1] + 1])) if len(rest) else None
        jumps = after[is_jump]
        return Timeline(jumps[np.diff(jumps, prepend=-1) > 1e-11 * jumps][:_MOST_JUMPS], gradual)

    def _narrowed(self, before: np.ndarray, after: np.ndarray, part: int) -> list[np.ndarray]:
        """Each span, halved again and again towards the greater change of that part of `read`."""
        if not len(before):
            return [before, after]
        first, last = self.read(before)[part], self.read(after)[part]
        for _ in range(_HALVINGS):
            value = self.read(middle := (before + after) / 2)[part]
            is_early = abs(value - first) >= abs(last - value)
            before, first = np.where(is_early, [before, first], [middle, value])
            after, last = np.where(is_early, [middle, value], [after, last])
        return [before, after]
