"""Solving for an orbit on meshes that adapt to it and to its phase response, and judging it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...numerics.collocation import Linearised, Newton, Solution, newton, solve_linear
from ...numerics.curves import (
    DEGREE,
    at_nodes,
    error_estimate,
    mirrored,
    namespace,
    needed_intervals,
    roughness,
)
from ...numerics.staging import Flag, blank, repeat, when
from ...programs import quick_jit
from .adjoint import Frame, phase_adjoint
from .floquet import dominant, transverse_monodromy
from .orbit import Orbit, OrbitProblem, remeshed
from .saltation import breaks_up
from .system import System

AIMED_ERROR, LARGEST_ERROR = 1e-7, 1e-5
MAX_PASSES = 8
NEUTRAL = 1e-6
"""A multiplier this near to the unit circle counts as on it."""
_WIDEST_TIE = 2e-5  # of the period


class Assessment(NamedTuple):
    adjoint: Solution
    error: Float[Array, ""]
    """An estimate for the orbit and for Z, as a share of their ranges."""
    imbalance: Float[Array, ""]
    """How far Z · F strays from 1. A jump in the drift that went unseen shows here."""
    weights: Float[Array, " intervals"]
    growth: Float[Array, ""]
    """The logarithm of the largest modulus among the multipliers, the trivial one aside."""


def assess(system: System, orbit: Orbit) -> Assessment:
    equations, jumps = _adjoint_equations(system, orbit)
    return _assessment(system, orbit, jumps, *solve_linear(*equations))


@quick_jit
def _adjoint_equations(system: System, orbit: Orbit) -> tuple[tuple[Linearised, Solution], Array]:
    frame = Frame(system, orbit)
    return phase_adjoint(frame).equations(), frame.saltations


@quick_jit
def _assessment(
    system: System, orbit: Orbit, jumps: Array, adjoint: Solution, transitions: Array
) -> Assessment:
    frame = Frame(system, orbit)
    z = mirrored(adjoint.values)
    terms = z[:, -1] * frame.at_landings(0)[(-2 - jnp.arange(len(z))) % len(z)]
    transitions = jnp.swapaxes(transitions[::-1], 1, 2)
    growth = dominant(transverse_monodromy(system, orbit, transitions, jumps))[0]
    if system.threshold_count > 1:
        ends = orbit.values[:, -1], orbit.event, orbit.sides
        growth = jnp.where(jax.vmap(breaks_up, (None, 0, 0, 0))(system, *ends).any(), 1e3, growth)
    return Assessment(adjoint, *mesh_quality(orbit, z, terms), growth)


def mesh_quality(orbit: Orbit, z: Array, terms: Array) -> tuple[Array, Array, Array]:
    """The error, the imbalance and the weights. `terms` are those of Z · F at each edge."""
    xp, sizes = namespace(z), abs(z).max(axis=(0, 1))
    sized = z / xp.maximum(sizes, 1e-3 * sizes.max())
    both = xp.concatenate([orbit.values / orbit.scale, sized], axis=2)
    imbalance = (abs(terms.sum(axis=1) - 1) / abs(terms).sum(axis=1)).max()
    return error_estimate(both), imbalance, needed_intervals(roughness(both))


def fits_its_events(system: System, orbit: Orbit) -> Bool[Array, ""]:
    """Whether the orbit keeps to the sides that were held, and passes no threshold unseen."""
    fits = (orbit.duration > -1e-7 * orbit.period).all() & (orbit.period > 0)
    if not system.has_events:
        return fits
    if system.guard_count > 1:  # Guards that are crossed together must still coincide.
        lags = orbit.lags(system)
        fits &= ~(orbit.event.crossed & (lags > _WIDEST_TIE) & (lags < jnp.inf)).any()
    lasts = (orbit.duration > 1e-7 * orbit.period)[:, None, None]
    inner = orbit.values[:, 1:DEGREE]
    sides = at_nodes(lambda y: system.switches(y)[1], inner)
    levels = at_nodes(system.thresholds, inner)
    # A rise between one interval and the next is in order only where a reset lies between them.
    before = jnp.roll(levels[:, -1], 1, axis=0)
    before = jnp.where(jnp.roll(orbit.event.fired.any(axis=1), 1)[:, None], 0, before)
    rises = (jnp.concatenate([before[:, None], levels[:, :-1]], axis=1) < 0) & (levels >= 0)
    return fits & ~(lasts & (sides * orbit.sides[:, None] < 0)).any() & ~(lasts & rises).any()


class Refined(NamedTuple):
    orbit: Orbit
    assessment: Assessment
    running: Flag
    residual: Float[Array, ""] | np.float64 = np.float64(np.inf)
    passes: Int[Array, ""] | np.int32 = np.int32(0)

    @property
    def closes(self) -> Flag:
        return self.residual < 1e-7


def unrefined(orbit: Orbit, running: Flag) -> Refined:
    count, _, size = orbit.values.shape
    adjoint = Solution(blank(count, size + 1), blank(count, DEGREE, size))
    far, weights = blank(fill=np.inf), blank(count, fill=1)
    return Refined(orbit, Assessment(adjoint, far, far, weights, far), running)


def has_collapsed(orbit: Orbit, guess: Orbit) -> Bool[Array, ""]:
    """Whether it has shrunk towards an equilibrium, which solves the periodic problem too."""
    return (orbit.range / guess.scale).max() < 1e-2 * (guess.range / guess.scale).max()


def refine(system: System, guess: Orbit, active: Bool[Array, ""]) -> Refined:
    """Alternate Newton's method and remeshing until the error is small or stops falling."""

    def one_pass(state: Refined) -> Refined:
        mesh = when(state.passes, lambda: _adapted(state), state.orbit)
        orbit, solved = corrected(system, mesh, state.running, attracted=True)
        return _after_pass(state, guess, orbit, assess(system, orbit), solved)

    return repeat(one_pass, unrefined(guess, active))


def corrected(
    system: System, mesh: Orbit, active: Flag, *, attracted: bool
) -> tuple[Orbit, Newton]:
    """The orbit that Newton's method finds on a mesh, and how that went."""
    problem, guess = _posed(system, mesh)
    solved = newton(problem, guess, active, attracted=attracted)
    return _as_orbit(problem, mesh, solved.solution), solved


@quick_jit
def _posed(system: System, mesh: Orbit) -> tuple[OrbitProblem, Solution]:
    problem = OrbitProblem(system, mesh)
    return problem, problem.solution(mesh)


_as_orbit = quick_jit(OrbitProblem.orbit)


@quick_jit
def _adapted(state: Refined) -> Orbit:
    return remeshed(state.orbit, state.assessment.weights, len(state.orbit.share))


@quick_jit
def _after_pass(
    last: Refined, guess: Orbit, orbit: Orbit, assessment: Assessment, solved: Newton
) -> Refined:
    result = Refined(orbit, assessment, last.running, solved.residual, last.passes + 1)
    error = assessment.error
    is_stalled = last.closes & (error > 0.5 * last.assessment.error)
    is_unstable = (assessment.growth > 1e-3) & (error < LARGEST_ERROR)
    finished = result.closes & ((error < AIMED_ERROR) | is_stalled | is_unstable)
    finished |= jnp.isnan(solved.step) | has_collapsed(orbit, guess)
    return result._replace(running=~finished & (result.passes < MAX_PASSES))
