"""Digests of the users' code in a run that checking the model and the records does not reach."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..programs import LIBRARIES, fingerprint, forget_if_changed
from .program import Machine, Run
from .simulation import Simulation


def step_digest(simulation: Simulation) -> str:
    """Of a whole step, with a solver of the user's, or with their records under adaptive steps.

    Otherwise it is empty, and costs nothing.
    """
    scheme = simulation.plan.scheme
    parts = scheme.solver, simulation.records if scheme.adaptive else ()
    if not _has_users_code(parts):
        return ""
    run = simulation.run_of(np.zeros(1, int))
    run = dataclasses.replace(run, scheme=dataclasses.replace(scheme, on_cpu=True))
    found = fingerprint(_step, run, simulation.plan.stops().at[-1:])
    forget_if_changed(run, found)
    return found.digest


def _step(run: Run, stops: Any) -> Any:
    machine = Machine(run)
    return machine.advance(machine.start(), stops[0])


def _has_users_code(node: Any) -> bool:
    module = getattr(node, "__module__", None) if callable(node) else type(node).__module__
    if (module or "builtins").partition(".")[0] not in (*LIBRARIES, "builtins", "numpy", "jaxlib"):
        return True
    if isinstance(node, eqx.Module):
        return any(_has_users_code(getattr(node, f.name)) for f in dataclasses.fields(node))
    children = jax.tree.leaves(node, is_leaf=lambda child: child is not node)
    return any(child is not node and _has_users_code(child) for child in children)
