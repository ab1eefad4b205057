"""Solving for an orbit on meshes that adapt to it and to its phase response, and judging it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..core.tracing import any_in_batch
from ._adjoint import Frame, phase_adjoint
from ._calling import choose
from ._collocation import Solution, newton
from ._curves import DEGREE, at_nodes, error_estimate, mirrored, needed_intervals, roughness
from ._floquet import dominant, transverse_monodromy
from ._orbit import Orbit, OrbitProblem, remeshed
from ._system import System

AIMED_ERROR, LARGEST_ERROR = 1e-7, 1e-5
_MAX_PASSES = 8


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
    frame = Frame(system, orbit)
    adjoint, condensed = phase_adjoint(frame).solved()
    z = mirrored(adjoint.values)
    sizes = jnp.abs(z).max(axis=(0, 1))
    sized = z / jnp.maximum(sizes, 1e-3 * sizes.max())
    both = jnp.concatenate([orbit.values / orbit.scale, sized], axis=2)
    terms = z[:, -1] * frame.at_landings(0)[(-2 - jnp.arange(len(z))) % len(z)]
    imbalance = (jnp.abs(terms.sum(axis=1) - 1) / jnp.abs(terms).sum(axis=1)).max()
    transitions = jnp.swapaxes(condensed.transitions[::-1], 1, 2)
    growth = dominant(transverse_monodromy(system, orbit, transitions))[0]
    return Assessment(
        adjoint, error_estimate(both), imbalance, needed_intervals(roughness(both)), growth
    )


def fits_its_events(system: System, orbit: Orbit) -> Bool[Array, ""]:
    """Whether the orbit keeps to the sides that were held, and passes no threshold unseen."""
    fits = (orbit.duration > -1e-7 * orbit.period).all() & (orbit.period > 0)
    if not system.has_events:
        return fits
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
    residual: Float[Array, ""]
    passes: Array
    finished: Bool[Array, ""]

    @property
    def closes(self) -> Bool[Array, ""]:
        return self.residual < 1e-7


def blank(orbit: Orbit) -> Refined:
    count, _, size = orbit.values.shape
    far = jnp.full((), jnp.inf)
    adjoint = Solution(jnp.zeros((count, size + 1)), jnp.zeros((count, DEGREE, size)))
    assessment = Assessment(adjoint, far, far, jnp.ones(count), far)
    return Refined(orbit, assessment, far, jnp.int32(0), jnp.asarray(False))


def has_collapsed(orbit: Orbit, guess: Orbit) -> Bool[Array, ""]:
    """Whether it has shrunk towards an equilibrium, which solves the periodic problem too."""
    return (orbit.range / guess.scale).max() < 1e-2 * (guess.range / guess.scale).max()


def refine(system: System, guess: Orbit, active: Bool[Array, ""]) -> Refined:
    """Alternate Newton's method and remeshing until the error is small or stops falling."""

    def one_pass(state: Refined) -> Refined:
        running, weights = ~state.finished, state.assessment.weights
        orbit = lax.cond(
            any_in_batch(state.passes > 0),
            lambda: remeshed(state.orbit, weights, len(weights)),
            lambda: state.orbit,
        )
        problem = OrbitProblem(system, orbit)
        solved = newton(problem, problem.solution(orbit), running, attracted=True)
        orbit = problem.orbit(orbit, solved.solution)
        assessment = assess(system, orbit)
        result = Refined(orbit, assessment, solved.residual, state.passes + 1, state.finished)
        error = assessment.error
        is_stalled = state.closes & (error > 0.5 * state.assessment.error)
        is_unstable = (assessment.growth > 1e-3) & (error < LARGEST_ERROR)
        finished = result.closes & ((error < AIMED_ERROR) | is_stalled | is_unstable)
        finished |= jnp.isnan(solved.step) | has_collapsed(orbit, guess)
        finished |= result.passes >= _MAX_PASSES
        return choose(running, result._replace(finished=finished), state)

    first = jax.tree.map(jnp.asarray, blank(guess)._replace(finished=~active))
    return lax.while_loop(lambda state: any_in_batch(~state.finished), one_pass, first)
