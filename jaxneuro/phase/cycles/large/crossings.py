"""Resets and switches: finding the first in a step, crossing it, and its saltation matrix."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..system import System
from . import polynomials
from .equations import Block, Equations, Flags, Sides, Values, Vector

_SAMPLES = np.linspace(0, 1, 11)
_BEYOND = np.concatenate([[-0.1], _SAMPLES, [1.1]])
_ZOOMS, _MOST_WINDOWS = 3, 8
_BLUR = 1e-11  # of each variable's scale
_NOTABLE = 1e-6


def _signed(system: System, y: Array, sides: Array) -> Float[Array, " guards"]:
    """Levels that an event takes up through zero. A free switch has none."""
    return jnp.concatenate([system.thresholds(y), -sides * system.switches(y, sides)[0]])


def _levels(system: System, states: Array, sides: Array, direction: Array) -> tuple[Array, Array]:
    """At several states, and their slope at the middle one."""
    signed = functools.partial(_signed, system, sides=sides)
    return jax.vmap(signed)(states), jax.jvp(signed, (states[len(states) // 2],), (direction,))[1]


def _jump(system: System, y: Array, fired: Array, sides: Array, block: Array) -> tuple[Array, ...]:
    """The state after a reset and the levels before it, then their slopes in each direction."""

    def both(at: Array) -> tuple[Array, Array]:
        return system.reset(at, fired), _signed(system, at, sides)

    return *both(y), *jax.vmap(lambda x: jax.jvp(both, (y,), (x,))[1])(block)


def _jump_back(
    system: System, y: Array, fired: Array, sides: Array, block: Array, weights: Array
) -> Array:
    pull = jax.vjp(lambda at: (system.reset(at, fired), _signed(system, at, sides)), y)[1]
    return jax.vmap(pull)((block, weights))[0]


def first_event(
    equations: Equations, values: Values, sides: Sides, scale: Vector, start: Float[np.ndarray, "*"]
) -> tuple[float, int] | None:
    """How far into a step the first guard rises through zero, and which.

    `start` is negative for guards that count as below zero at first, positive for those that
    count as above, and else 0.
    """
    blur, count = _BLUR * scale * equations.generic, equations.threshold_count
    windows = _MOST_WINDOWS

    def between(low: float, high: float, zooms: int) -> tuple[float, int] | None:
        nonlocal windows
        fractions = low + (high - low) * _BEYOND
        levels, noise = equations(_levels, polynomials.at(values, fractions), sides, blur)
        # A switch whose level is mere rounding, as between cells in synchrony, stays as it is.
        noise = np.where(np.arange(len(noise)) < count, 0, np.abs(np.nan_to_num(noise)) + 1e-290)
        levels = np.where(np.isnan(levels), -1, np.clip(levels, -1e290, 1e290)) - noise
        inner, fractions = levels[1:-1].copy(), fractions[1:-1]
        if low == 0:
            inner[0] = np.where(inner[0] * start > 0, inner[0], inner[0] * (start == 0) + start)
        rises = (inner[:-1] < 0) & (inner[1:] >= 0)
        first = int(rises.any(axis=1).argmax()) if rises.any() else len(rises)
        # A level that turns just short of zero may have touched it between the samples.
        drops = inner - levels[:-2], inner - levels[2:]
        grazes = (inner < 0) & (np.minimum(*drops) >= 0) & (np.maximum(*drops) > -inner)
        for place in np.flatnonzero(grazes[: first + 1].any(axis=1)) if zooms else ():
            if windows > 0:
                windows -= 1
                ends = fractions[max(place - 1, 0)], fractions[min(place + 1, len(rises))]
                if found := between(*ends, zooms - 1):
                    return found
        if first == len(rises):
            return None
        ends = fractions[first], fractions[first + 1]
        if zooms and (found := between(*ends, zooms - 1)):
            return found
        [guards] = np.nonzero(rises[first])
        shares = inner[first, guards] / (inner[first, guards] - inner[first + 1, guards])
        return ends[0] + (ends[1] - ends[0]) * shares.min(), int(guards[shares.argmin()])

    return between(0.0, 1.0, _ZOOMS)


class Course(NamedTuple):
    """The motion at a state, and what a reset there makes of it."""

    rate: Vector
    landed: Vector
    levels: Float[np.ndarray, " guards"]
    carried: Vector
    """The rate, through the reset's derivative."""
    speeds: Float[np.ndarray, " guards"]

    @classmethod
    def at(cls, equations: Equations, y: Vector, sides: Sides, crossed: Flags | None) -> "Course":
        count, rate = equations.threshold_count, equations.rate(y, sides)
        fired = np.zeros(count, bool) if crossed is None else crossed[:count]
        landed, levels, carried, speeds = equations(_jump, y, fired, sides, rate[None])
        return cls(rate, landed, levels, carried[0], speeds[0])

    @property
    def lags(self) -> Float[np.ndarray, " guards"]:
        """How long ago each rising guard was zero."""
        rises = self.speeds > 0
        return np.where(rises, self.levels / np.where(rises, self.speeds, 1), np.inf)


class _Saltation(NamedTuple):
    """Beside the reset's own derivative: what it changes that each of some guards comes early."""

    guards: Int[np.ndarray, " groups"]
    effects: Float[np.ndarray, "groups n"]
    depends_on_order: bool


class Crossing:
    """The guards that are `crossed` together at `y`, from the switches' `sides`."""

    def __init__(
        self, equations: Equations, y: Vector, sides: Sides, crossed: Flags, scale: Vector
    ) -> None:
        self._equations, self._scale = equations, scale
        self.y, self.sides, self.crossed = y, sides, crossed
        self.fired, self.flipped = np.split(crossed, [equations.threshold_count])
        self.before = Course.at(equations, y, sides, crossed)
        self.following, self.after = self._beyond(self.before, sides, crossed)

    def _beyond(self, before: Course, sides: Sides, crossed: Flags) -> tuple[Sides, Course]:
        """With the switches flipped that are crossed, and those whose levels jump in turn."""
        count, old = self._equations.threshold_count, np.abs(self.before.levels)
        sides = np.where(crossed[count:], -sides, sides)
        for _ in range(8):
            after = Course.at(self._equations, before.landed, sides, None)
            has_jumped = np.abs(np.abs(after.levels) - old) > 1e-9 * old
            flips = ((after.levels > 0) & (has_jumped | ~self.crossed))[count:]
            flips &= after.levels[count:] != self.before.levels[count:]
            if not flips.any():
                return sides, after
            sides = np.where(flips, -sides, sides)
        return sides, Course.at(self._equations, before.landed, sides, None)

    @property
    def is_kink(self) -> bool:
        return not self.fired.any() and not self._equations.is_jump[self.flipped].any()

    @property
    def is_continuous(self) -> bool:
        before, after = self.before.rate / self._scale, self.after.rate / self._scale
        return not self.fired.any() and np.abs(after - before).max() < 1e-5 * np.abs(before).max()

    @functools.cached_property
    def saltation(self) -> _Saltation:
        equations, before = self._equations, self.before
        is_timed = self.crossed & (before.speeds > 0)
        is_timed[len(self.fired) :] &= equations.is_jump
        [guards] = np.nonzero(is_timed)
        whole = self.after.rate - before.carried
        if len(guards) < 2:
            return _Saltation(guards, whole[None][: len(guards)], False)
        # Guards that every nudge moves alike, such as one comparison written twice, are one.
        nudge = (self._scale * equations.generic)[None]
        shifts = equations(_jump, self.y, self.fired, self.sides, nudge)[3][0, guards]
        order = np.argsort(shifts := shifts / before.speeds[guards])
        gaps = np.diff(shifts[order]) > 1e-9 * np.abs(shifts[order][1:])
        groups = np.split(guards[order], np.flatnonzero(gaps) + 1)
        leaders = np.array([group[0] for group in groups])
        if len(groups) == 1:
            return _Saltation(leaders, whole[None], False)
        first, last, disturbs = map(np.array, zip(*map(self._alone, groups), strict=True))
        size = _NOTABLE * ((np.abs(before.rate) + np.abs(self.after.rate)) / self._scale).max()
        differs = (np.abs(np.vstack([first - last, first.sum(axis=0) - whole])) / self._scale).max()
        matters = (np.abs(first) / self._scale).max(axis=1) > size
        is_disturbed = disturbs[:, leaders[matters]].any()
        return _Saltation(leaders, (first + last) / 2, bool(differs > size or is_disturbed))

    def _alone(self, group: Int[np.ndarray, " members"]) -> tuple[Vector, Vector, Flags]:
        """Its effect when it comes first and when last, and the guards whose timing it changes."""
        equations, own = self._equations, np.isin(np.arange(len(self.crossed)), group)
        rest = self.crossed & ~own
        early = Course.at(equations, self.y, self.sides, own)
        sides, between = self._beyond(early, self.sides, own)
        gain = (between.rate - early.carried)[None]
        first = equations(_jump, early.landed, rest[: len(self.fired)], sides, gain)[2][0]
        others = Course.at(equations, self.y, self.sides, rest)
        late = Course.at(equations, others.landed, self._beyond(others, self.sides, rest)[0], own)
        moment = 1 / (np.abs(early.rate) / self._scale).max()
        change = np.abs(between.speeds - early.speeds)
        change = change + np.abs(between.levels - early.levels) / moment
        return first, self.after.rate - late.carried, rest & (change > _NOTABLE * early.speeds)

    def landed(self, negligible: float) -> Vector:
        """Guards that are a moment early or late are allowed for, unless that is `negligible`."""
        lags = self.before.lags
        if self.is_kink or not (np.abs(lags[self.crossed & (lags < np.inf)]) > negligible).any():
            return self.before.landed
        return self.before.landed + lags[self.saltation.guards] @ self.saltation.effects

    def forward(self, block: Block) -> Block:
        if self.is_kink:
            return block
        guards, effects, _ = self.saltation
        *_, carried, slopes = self._equations(_jump, self.y, self.fired, self.sides, block)
        return carried + (slopes[:, guards] / self.before.speeds[guards]) @ effects

    def backward(self, block: Block) -> Block:
        if self.is_kink:
            return block
        guards, effects, _ = self.saltation
        weights = np.zeros((len(block), len(self.crossed)))
        weights[:, guards] = block @ effects.T / self.before.speeds[guards]
        return self._equations(_jump_back, self.y, self.fired, self.sides, block, weights)
