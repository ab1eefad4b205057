"""Branches of cycles, stable or not, with their folds, period doublings and tori."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ...core.types import NumericArray
from ...numerics.curves import NODES
from ..cycles.cycle import LimitCycle, assemble
from ..cycles.finding import DEFAULT_INTERVALS
from ..cycles.orbit import Orbit
from ..cycles.refining import LARGEST_ERROR
from ..cycles.system import NO_EVENT, Event
from .corrector import Corrected, correct, position_of
from .equilibria import critical_modes
from .path import Lost, Path, Point, without_turns
from .systems import Systems

SHRINKS = "it shrinks to a Hopf point"
_LEAST_AMPLITUDE = 2e-3
_LONGEST_PERIOD = 100
_MOST_INTERVALS = 2048
_NEUTRAL = 1e-10


class Cycles(Path[Corrected]):
    fold = "fold of cycles"
    longest_step = 0.03
    nearest = 1e-3  # The mesh breaks a symmetry, and with it a pitchfork.

    def __init__(
        self, systems: Systems, names: list[str], units: np.ndarray, circles: np.ndarray
    ) -> None:
        self.systems, self.names, self.circles = systems, names, circles
        self.unit, self.sizes = units[0], units[1:]

    def units(self, point: Point[Corrected] | None = None) -> np.ndarray:
        return np.concatenate([[self.unit, 2.0], self.sizes, self.sizes])

    def shortest(self, offsets: np.ndarray) -> np.ndarray:
        return without_turns(offsets, np.concatenate([[0, 0], self.circles, 0 * self.circles]))

    def _rotates(self, orbit: Orbit) -> bool:
        change = np.asarray(orbit.values[-1, -1] - orbit.values[0, 0])
        return bool((without_turns(change, self.circles) != change).any())

    def _spread(self, vector: np.ndarray) -> np.ndarray:
        return vector[2 + len(self.sizes) :] / self.sizes

    def _shrinks(self, point: Point[Corrected]) -> bool:
        return bool(self._spread(point.position) @ self._spread(point.tangent) < 0)

    def step_limit(self, point: Point[Corrected]) -> float:
        return min(self.longest_step, 0.6 * float(np.linalg.norm(self._spread(point.position))))

    def ending(self, points: list[Point[Corrected]]) -> str | None:
        last = points[-1]
        is_small = np.linalg.norm(self._spread(last.position)) < _LEAST_AMPLITUDE
        if self._shrinks(last) and is_small and not self._rotates(last.state.orbit):
            return SHRINKS
        is_long = last.columns["period"] > _LONGEST_PERIOD * min(
            p.columns["period"] for p in points
        )
        if last.tangent[1] > 0 and (is_long or last.state.slowest < 1e-4):
            return "its period grows without bound"
        return None

    def solve(self, near: Point[Corrected], normal: np.ndarray, target: float) -> Point[Corrected]:
        orbit, weights = near.state.orbit, near.state.assessment.weights
        if not self._rotates(orbit):
            orbit, weights = _from_highest_peak(orbit, weights)
        return self._solved(orbit, weights, near.position[0], (normal, target))

    def _solved(
        self,
        orbit: Orbit,
        weights: NumericArray,
        value: float | Array,
        plane: tuple[np.ndarray, ArrayLike],
    ) -> Point[Corrected]:
        count, last_error = len(weights), np.inf
        on_host, unit = jax.tree.map(np.asarray, (plane, self.unit))
        while True:
            floor = 1e-3 * self.sizes * (np.ptp(orbit.values, axis=(0, 1)) / self.sizes).max()
            near: Any = eqx.tree_at(lambda o: o.floor, orbit, floor), weights, np.asarray(value)
            found: Corrected = jax.tree.map(
                np.asarray, correct(self.systems, near, on_host, unit, count)
            )
            if not found.converged:
                raise Lost("Newton's method does not converge")
            if not found.fits:
                raise Lost("the orbit gains or loses a reset or a switch there")
            if not (error := found.assessment.error) > LARGEST_ERROR / 3:
                return self._point(found)
            orbit, weights, value = found.orbit, found.assessment.weights, found.position[0]
            if error >= last_error / 2 and (count := 2 * count) > _MOST_INTERVALS:
                raise Lost(f"the orbit needs more than {_MOST_INTERVALS} intervals")
            last_error = error

    def _point(self, found: Corrected) -> Point[Corrected]:
        others, period = np.asarray(found.multipliers[1:]), float(np.exp(found.position[1]))
        columns = {"period": period, "frequency": 1 / period}
        for name, values in zip(
            self.names, np.moveaxis(np.asarray(found.orbit.values), 2, 0), strict=True
        ):
            columns |= {f"{name}_min": values.min(), f"{name}_max": values.max()}
        # Ranked, so that multipliers which cross together do not hide each other.
        sizes = np.sort(np.abs(others))[::-1]
        # Beside a huge multiplier the small ones are rounding, and change without crossing.
        levels = (sizes - 1 - _NEUTRAL) / (sizes + 1) * (np.nan if (sizes > 1e12).any() else 1)
        tests = {str(rank): level for rank, level in enumerate(levels)}
        columns["stable"] = bool((np.abs(others) < 1).all())
        return Point(np.asarray(found.position), np.asarray(found.tangent), columns, tests, found)

    def flips_between(self, first: Point[Corrected], second: Point[Corrected]) -> bool:
        if np.isnan([*first.tests.values(), *second.tests.values()]).any():
            return False
        flips = [(each.state.multipliers[1:].real < -1).sum() for each in (first, second)]
        return bool(sum(flips) % 2)

    def is_singular(self, test: str, point: Point[Corrected]) -> bool:
        return _angle(test, point) < 1e-5

    def name(self, test: str, point: Point[Corrected]) -> str:
        return "period doubling" if _angle(test, point) > np.pi - 1e-5 else "torus"

    def from_cycle(self, cycle: LimitCycle, value: float) -> Point[Corrected]:
        along = np.eye(len(self.units()))[0]
        return self._solved(cycle._orbit, np.ones(len(cycle._orbit.share)), value, (along, value))

    def from_hopf(self, hopf: Point[np.ndarray]) -> Point[Corrected]:
        """A small cycle, with its tangent towards larger ones."""
        if len(modes := critical_modes(hopf.state[:, 1:])) != 1:
            raise Lost(
                "several pairs of eigenvalues cross there, as among identical cells, so several "
                "families start; give `initial` near a stable one, or make the cells differ"
            )
        [(omega, mode)], count = modes, DEFAULT_INTERVALS
        shares = np.abs(mode) / self.sizes
        anchor = np.argmax(shares > 1e-3 * shares.max())
        mode = 1.5 * _LEAST_AMPLITUDE * mode / np.sign(mode[anchor]) / np.linalg.norm(shares)
        turns = np.exp(2j * np.pi * (np.arange(count)[:, None] + NODES) / count)
        system = self.systems.at(hopf.position[:1])
        thresholds, switches = system.threshold_count, system.switch_count
        number = np.where(np.arange(count) == count - 1, thresholds + switches, NO_EVENT)
        uncrossed = (jnp.zeros((count, size), bool) for size in (thresholds, switches))
        orbit = Orbit(
            jnp.asarray(hopf.position[1:] + (turns[..., None] * mode).real),
            jnp.asarray(np.full(count, 2 * np.pi / omega)),
            jnp.asarray(np.full(count, 1 / count)),
            Event(jnp.asarray(number, np.int32), *uncrossed),
            jnp.zeros((count, switches), np.int8),
            jnp.asarray(anchor, np.int32),
            jnp.asarray(1e-6 * self.sizes),
        )
        position = np.asarray(position_of(orbit, hopf.position[0]))
        normal = np.append(np.zeros(2 + len(mode)), self._spread(position) / self.sizes)
        point = self._solved(orbit, np.ones(count), position[0], (normal, normal @ position))
        tangent = -point.tangent if self._shrinks(point) else point.tangent
        return Point(point.position, tangent, point.columns, point.tests, point.state)

    def cycle(self, point: Point[Corrected]) -> LimitCycle:
        system = self.systems.at(point.state.position[:1])
        return assemble(system, point.state.orbit, point.state.assessment, jnp.int8(0))


def _angle(test: str, point: Point[Corrected]) -> float:
    """Of a test's multiplier."""
    others = point.state.multipliers[1:]
    return float(np.abs(np.angle(others[np.argsort(-np.abs(others))[int(test)]])))


def _from_highest_peak(orbit: Orbit, weights: NumericArray) -> tuple[Orbit, NumericArray]:
    """A smooth orbit, turned so that it ends near its highest peak if another has overtaken."""
    heights = np.asarray(orbit.values)[:, -1, orbit.anchor]
    is_smooth = (np.asarray(orbit.event.number)[:-1] == NO_EVENT).all()
    is_overtaken = heights.max() - heights[-1] > 1e-3 * np.ptp(heights)
    if not (is_smooth and is_overtaken) or np.any(orbit.event.fired) or np.any(orbit.sides):
        return orbit, weights
    turned = (
        np.roll(x, -1 - heights.argmax(), axis=0) for x in (orbit.values, orbit.share, weights)
    )
    *parts, weights = turned
    return eqx.tree_at(lambda o: [o.values, o.share], orbit, parts), weights
