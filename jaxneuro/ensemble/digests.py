"""Digests of the code in a run that checking the model does not reach: records and solvers."""

import dataclasses
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.abilities import HasReset
from ..core.changes import fingerprint
from ..core.dynamics import Dynamics
from ..core.explaining import explaining
from ..programs import LIBRARIES
from .plan import Plan
from .program import Carry, Machine, Run
from .records.base import Record, Snapshot, Step


def record_digest(record: Record, dynamics: Dynamics) -> str:
    with explaining(type(record).__name__):
        return fingerprint(
            _exercise, record, dynamics, np.zeros(()), np.zeros(dynamics.size)
        ).digest


def _exercise(record: Record, dynamics: Dynamics, t: Array, y: Array) -> tuple[object, ...]:
    dynamics = dynamics.at(t)
    now, fired = Snapshot(dynamics, t, y), None
    if dynamics.has(HasReset):
        fired = dynamics.spikes(t, y, dynamics.thresholds(t, y) > 0)
    step = Step(now, now, t, fired, False)
    memory = jax.tree.map(jnp.asarray, record.begin(record.start(now), now))
    event = record.detect(memory, step)
    events = event and jax.tree.map(lambda v: jnp.zeros((*jnp.shape(event[0]), 4)), event[1])
    results = dict(record.sample(memory, now)), dict(record.finish(memory, events))
    return record.update(memory, step), event, results


def users_records_digest(records: Sequence[Record], dynamics: Dynamics) -> str:
    own = (each for each in records if not type(each).__module__.startswith("jaxneuro."))
    return "".join(record_digest(each, dynamics) for each in own)


def step_digest(plan: Plan, records: Sequence[Record], run_of: Callable[[np.ndarray], Run]) -> str:
    """Of a whole step, with a solver of the user's, or with their records under adaptive steps.

    Otherwise it is empty, and costs nothing.
    """
    scheme = plan.scheme
    if not _has_users_code((scheme.solver, records if scheme.adaptive else ())):
        return ""
    return fingerprint(_step, run_of(np.zeros(1, int)), plan.stops().at[-1:]).digest


def _step(run: Run, stops: Array) -> Carry:
    machine = Machine(run)
    return machine.advance(machine.start(), stops[0])


def _has_users_code(node: object) -> bool:
    module = getattr(node, "__module__", None) if callable(node) else type(node).__module__
    if (module or "builtins").partition(".")[0] not in (*LIBRARIES, "builtins", "numpy", "jaxlib"):
        return True
    if isinstance(node, eqx.Module):
        return any(_has_users_code(getattr(node, f.name)) for f in dataclasses.fields(node))
    children = jax.tree.leaves(node, is_leaf=lambda child: child is not node)
    return any(child is not node and _has_users_code(child) for child in children)
