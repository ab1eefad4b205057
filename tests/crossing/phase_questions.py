"""Each question is asked of a cycle, and answered from the closed forms too."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxneuro as jn
from tests.crossing.phase_reference import GAP, PUSH, RELEASE, SPIKE


class Question(NamedTuple):
    ask: Callable
    answer: Callable


def _phases(middle, random, dtype):
    """Clear of the corners, where a difference would straddle a jump."""
    edges = np.array([*middle.corners, 1])
    return (edges[:-1] + np.diff(edges) * random.uniform(0.3, 0.7)).astype(dtype)


def response(middle, random, dtype):
    phases = _phases(middle, random, dtype)
    at = phases.astype(float)
    return Question(
        lambda cycle: (
            cycle.multipliers.real,
            cycle.state(phases),
            jn.phase_response(cycle)(phases),
        ),
        lambda exact: (exact.multipliers(), exact.state(at).T, exact.z(at).T),
    )


def _pair(cycle, middle, dtype):
    def released(post, pre):
        return RELEASE * (pre[0] > middle.level)

    return jn.interaction(cycle, [jn.models.GapJunction(dtype(GAP), dtype(SPIKE)), released])


def _clear_lead(middle):
    """As far as can be from the leads at which two corners meet, and h has one too."""
    meetings = np.subtract.outer([*middle.corners, *middle.releases], middle.corners).ravel() % 1
    meetings = np.sort([*meetings, 1])
    widest = np.argmax(np.diff(meetings))
    return 0.45 * meetings[widest] + 0.55 * meetings[widest + 1]


def interaction(middle, random, dtype):
    lead = dtype(_clear_lead(middle))
    return Question(
        lambda cycle: (_pair(cycle, middle, dtype).h(lead),),
        lambda exact: (exact.h(float(lead)),),
    )


def locking_range(middle, random, dtype):
    return Question(
        lambda cycle: (_pair(cycle, middle, dtype).locking_range(),),
        lambda exact: (exact.locking_range(),),
    )


def locked_states(middle, random, dtype):
    mismatch = dtype(random.uniform(0.2, 0.4) * middle.locking_range())

    def ask(cycle):
        phases = _pair(cycle, middle, dtype).locked_states(mismatch)._phase
        return (jnp.where(jnp.isnan(phases), 0, phases).sum(axis=-1),)

    return Question(ask, lambda exact: (sum(exact.locked_phases(float(mismatch))),))


def tongue(middle, random, dtype):
    def ask(cycle):
        found = jn.phase.arnold_tongue(cycle, dtype(PUSH), forcing=lambda s, y: 1.0 * (s < 1 / 3))
        return (jnp.stack([found.lower, found.upper], axis=-1),)

    return Question(ask, lambda exact: (exact.tongue(),))


def asymptotic_phase(middle, random, dtype):
    y = middle.state(random.uniform(0.55, 0.7))
    y = (y * middle.scattered(random, 0.9, 1.1)).astype(dtype)
    return Question(
        lambda cycle: (jn.asymptotic_phase(cycle, y),),
        lambda exact: (exact.phase(y.astype(float)),),
    )


def pulse_response(middle, random, dtype):
    phase = dtype(random.uniform(0.55, 0.7))
    kick = middle.scattered(random, -0.1, 0.1).astype(dtype)
    return Question(
        lambda cycle: (jn.phase.pulse_response(cycle, phase, kick).new_phase,),
        lambda exact: (exact.phase(exact.state(float(phase)) + kick),),
    )


def tensors(middle, random, dtype):
    phases = _phases(middle, random, dtype)
    moves = np.repeat(np.eye(2 * middle.free_cells), middle.cells // middle.free_cells, axis=1)
    return Question(
        lambda cycle: (moves @ jn.phase_tensors(cycle)(phases)[1] @ moves.T,),
        lambda exact: (moves @ exact.hessian(phases.astype(float)).T @ moves.T,),
    )


def period_statistics(middle, random, dtype):
    known = 2 if len(middle.corners) == 1 else 1

    def ask(cycle):
        found = jn.period_statistics(cycle)
        return (found.variance, found.mean)[:known]

    return Question(ask, lambda exact: tuple(exact.period_statistics()[:known]))


QUESTIONS = {
    "response": [response],
    "locking": [interaction, locking_range, locked_states, tongue],
    "asymptotic": [asymptotic_phase, pulse_response],
    "noise": [period_statistics, tensors],
}
