"""From a rough start to a large model's stable cycle, or to the reason why there is none."""

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ....core.errors import ComputationError
from ....core.states import Parts, with_parts
from ....core.status import Status
from ....numerics.collocation import Solution
from ....numerics.curves import DEGREE, NODES
from ....programs import quick_jit
from ..orbit import Orbit
from ..refining import LARGEST_ERROR, Assessment
from ..system import Event, System
from . import polynomials
from .equations import Equations, NoCycleError, Vector
from .krylov import Transverse
from .layout import as_orbit, cut_at_phase_zero
from .marching import March, split
from .response import response
from .settling import Guess, Settling
from .shooting import Shot, most_pieces, shoot
from .stages import Collocation

_WORK = 60_000
_STAGES = (
    (1e-3, 0, 0.1),
    (1e-5, 0, 0.1),
    (3e-2, 0.1, 0.2),
    (1e-5, 0, 0.5),
    (1e-2, 0.5, 0.6),
    (1e-4, 0, 1),
)
"""How close a return must be, and between which shares of the work it must come. Weakly coupled
cells draw together too slowly to wait for, so Newton's method also gets rough returns."""
_LEAST_INTERVALS, _MOST_SHOTS = 16, 10
_AIMED_IMBALANCE = 2e-7


def large_cycle(
    system: System, start: Parts, intervals: int | None
) -> tuple[Orbit, Assessment, np.int8]:
    """For a plain call. The mesh is as fine as it must be, and has at least `intervals`."""
    with np.errstate(all="ignore"):  # A trial step may overflow.
        try:
            found = _Search(system, start, max(intervals or 0, _LEAST_INTERVALS)).run()
        except NoCycleError as failure:
            return *_nothing(system), np.int8(failure.status)
    return *found, np.int8(Status.OK)


class _Search:
    def __init__(self, system: System, start: Parts, least: int) -> None:
        self._system, self._least = system, least
        y = np.asarray(_first_state(system, start))
        self._refuse_time(y)
        self._equations = Equations(system)
        self._collocation = Collocation(self._equations)
        self._settling, self._has_rested = Settling(self._collocation, y), False

    def _refuse_time(self, *states: Vector) -> None:
        if self._system.mentions_time and any(_is_driven(self._system, y) for y in states):
            raise NoCycleError(Status.TIME_DEPENDENT)

    def run(self) -> tuple[Orbit, Assessment]:
        stage, wait, shots = 0, 0, 0
        while stage < len(_STAGES) and shots < _MOST_SHOTS:
            closeness, first, last = _STAGES[stage]
            stage += 1
            guess = self._settled(closeness, max(wait, int(first * _WORK)), int(last * _WORK))
            if guess is None:
                continue
            spent, shots = self._collocation.work, shots + 1
            shot = shoot(self._collocation, guess, self._least)
            guess = shot.guess
            if shot.closed is None:
                if shot.has_advanced:
                    self._settling.resume(guess.y)
            elif (growth := self._growth(shot.closed)) < 0:
                return self._finished(shot, growth)
            else:  # A symmetry may have kept it on this orbit, which repels.
                nudge = min(1e-3 * 10**shots, 0.1) * guess.range * self._equations.generic
                self._settling.resume(guess.y + self._allowed(nudge))
                stage, wait = 0, 2 * spent + int(min(100 / growth, _WORK / 10))
            self._collocation.work, shot = spent, None
        raise NoCycleError(self._diagnosis())

    def _allowed(self, nudge: Vector) -> Vector:
        """Without its part in variables that only resets change, such as a refractory flag."""
        if not self._equations.threshold_count:
            return nudge
        march = self._settling.march
        return nudge * (self._equations.rate(march.y, march.sides) != 0)

    def _settled(self, closeness: float, wait: int, limit: int) -> Guess | None:
        try:
            return self._settling.run(closeness, wait, limit)
        except NoCycleError as failure:
            y = self._settling.march.y
            if failure.status != Status.AT_REST:
                raise
            self._refuse_time(y)
            if self._has_rested:
                raise
        # Long implicit steps come to rest at an equilibrium that repels, too.
        nudge = 1e-4 * np.where(y == 0, 1, np.abs(y)) * self._equations.generic
        nudge *= 1 if not self._equations.threshold_count else np.abs(y - np.round(y)) > 0
        self._settling, self._has_rested = Settling(self._collocation, y + nudge), True
        return self._settled(closeness, wait, limit)

    def _growth(self, transverse: Transverse) -> float:
        """The logarithm of the largest modulus among the multipliers, the trivial one aside."""
        monodromy = transverse.monodromy
        # A drive that multiplies a variable may not have shown at the start.
        self._refuse_time(*(each.values[2] for each in monodromy.pieces[:: self._least // 4]))
        crossings = [each.crossing for each in monodromy.pieces if each.crossing is not None]
        if any(each.saltation.depends_on_order for each in crossings):
            raise ComputationError(
                "limit_cycle failed (not_smooth): events on this cycle coincide, as when cells "
                "fire together, and it matters which comes first. A model this large must have a "
                "linearisation. Start the cells apart, make them differ, or reduce one cell and "
                "couple its copies with interaction",
                Status.NOT_SMOOTH,
            )
        # How far the flow fails to be carried into itself tells how well a multiplier is known.
        carried = monodromy.forward(monodromy.flow[None])[0]
        doubt = np.linalg.norm(carried - monodromy.flow) / np.linalg.norm(monodromy.flow)
        if doubt > 1e-3:
            raise NoCycleError(Status.NOT_SMOOTH)
        [largest] = transverse.leading(1, lambda moduli: 2e-3 * np.abs(1 - moduli) + 1e-9).values
        growth = float(np.log(abs(largest) + 1e-300))
        if abs(growth) <= np.clip(30 * doubt, 3e-8, 1e-6):
            raise NoCycleError(Status.NOT_ISOLATED)
        return growth

    def _finished(self, shot: Shot, growth: float) -> tuple[Orbit, Assessment]:
        collocation, refinements = self._collocation, 0
        while shot.closed is not None:
            guess, scale, pieces = shot.guess, shot.guess.scale, shot.closed.monodromy.pieces
            anchor = int(np.argmax(guess.range > 0.1 * guess.floor))
            cut, zero = cut_at_phase_zero(collocation, pieces, anchor, scale)
            z = response(collocation, shot.closed, cut)
            rough = max(polynomials.roughness(piece.values, scale) for piece in z.pieces)
            error = max(shot.error, z.error, 4 * z.imbalance, rough ** (1 + 1 / DEGREE))
            has_room = refinements < 2 and 2 * len(z.pieces) < most_pieces(len(scale))
            if z.imbalance > _AIMED_IMBALANCE and has_room:
                # Z can hang on the orbit's last digits, as at the knee of a relaxation cycle.
                mesh = [
                    half for each in z.pieces for half in split(collocation, each, [0.5], scale)
                ]
                shot, refinements = shoot(collocation, guess, self._least, mesh), refinements + 1
                continue
            if not error < LARGEST_ERROR:
                raise NoCycleError(Status.NOT_SMOOTH if z.imbalance > 1e-4 else Status.UNRESOLVED)
            orbit, adjoint = as_orbit(collocation, z, zero, anchor, guess.floor, scale)
            # A part of each lap's error outlasts the next.
            error *= min(-1 / np.expm1(growth), 10)
            figures = np.float64(error), np.float64(z.imbalance), np.ones(len(orbit.share))
            return jax.device_put((orbit, Assessment(adjoint, *figures, np.float64(growth))))  # pyright: ignore[reportArgumentType]
        raise NoCycleError(Status.NOT_CONVERGED)

    def _diagnosis(self) -> Status:
        """Tell chaos, by the parting of close neighbours, from a torus and a slow transient."""
        settling, collocation = self._settling, self._collocation
        y, scale = settling.march.y, settling.march.scale
        self._refuse_time(y)
        nudge = self._allowed(1e-7 * scale * self._equations.generic)
        leader, twin = (March(collocation, each, scale, 3e-5) for each in (y, y + nudge))
        limit = collocation.work + _WORK // 4
        while collocation.work < limit:
            for _ in range(100):
                leader.advance()
            while twin.t < leader.t * (1 - 1e-13):
                twin.advance(leader.t - twin.t)
            gap = twin.y - leader.y
            if (np.abs(gap - self._equations.turn(gap)) > 3e-2 * scale).sum() > 1:
                return Status.CHAOTIC
        is_steady = (np.abs(settling.ranges[1] - settling.ranges[0]) < 0.03 * scale).all()
        misses = np.array(settling.first_misses[-4:])
        is_closing = (misses[1:] < 0.97 * misses[:-1]).all()
        return Status.QUASIPERIODIC if is_steady and not is_closing else Status.NOT_SETTLED


@quick_jit
def _first_state(system: System, start: Parts) -> Float[Array, " n"]:
    return with_parts(system.dynamics, system.autonomous.initial_state(), start)


@quick_jit
def _is_driven(system: System, y: Array | Vector) -> Bool[Array, ""]:
    return system.depends_on_time(y[None])  # pyright: ignore[reportArgumentType]


def _nothing(system: System) -> tuple[Orbit, Assessment]:
    count, size, far = 8, system.size, np.float64(np.inf)
    sides, ones = np.zeros((count, system.switch_count), np.int8), np.ones(count)
    fired = np.zeros((count, system.threshold_count), bool)
    event = Event(np.zeros(count, np.int32), fired, sides != 0)  # pyright: ignore[reportArgumentType]
    values = np.zeros((count, len(NODES), size))
    orbit = Orbit(values, ones, ones, event, sides, np.int32(0), np.ones(size))  # pyright: ignore[reportArgumentType]
    adjoint = Solution(np.zeros((count, size + 1)), values[:, 1:])  # pyright: ignore[reportArgumentType]
    return jax.device_put((orbit, Assessment(adjoint, far, far, ones, far)))  # pyright: ignore[reportArgumentType]
