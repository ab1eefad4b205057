"""Telling whether a network's equations have changed, by tracing only what a user wrote.

Tracing a whole network can take as long as running it.
"""

from collections.abc import Callable, Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..programs import lasting
from .changes import fingerprint
from .description import SelfDescribing
from .dynamics import Dynamics
from .model import Model
from .synapse import Synapse

_KEPT_NETWORKS = 8
_digests: dict[Hashable, str] = {}


def digest_by_parts(dynamics: Dynamics, trace: Callable[[Dynamics], str]) -> str:
    """`trace(dynamics)`, or what that gave for a network of the same parts."""
    key = _parts(dynamics, trace) if dynamics.layout.cells > 1 else None
    digest = _digests.get(key) or trace(dynamics)
    if key is not None and lasting(digest) == digest:
        _digests[key] = digest
        for old in [*_digests][:-_KEPT_NETWORKS]:
            _digests.pop(old, None)
    return digest


def _is_users(node: object) -> bool:
    return isinstance(node, eqx.Module) and not type(node).__module__.startswith("jaxneuro.")


def _parts(dynamics: Dynamics, trace: Callable[[Dynamics], str]) -> Hashable | None:
    """All that the equations depend on; None unless a user's parts can be traced alone."""
    found: list[Hashable] = [repr(dynamics.bounds), dynamics.layout, jax.enable_x64.value]
    try:
        for part in jax.tree.leaves(dynamics.model, is_leaf=_is_users):
            if isinstance(part, Model) and not isinstance(part, SelfDescribing):
                found += [(cell := Dynamics.of(part)).description, trace(cell)]
            elif isinstance(part, Synapse):
                found += [fingerprint(_use, part, np.zeros(len(part.variables) + 3)).digest]
                found += [part._can_kick]
            elif _is_users(part) or callable(part):
                return None
        leaves, structure = jax.tree.flatten(dynamics.model)
        found += [structure, *(jax.typeof(x) if eqx.is_array(x) else x for x in leaves)]
        hash(key := tuple(found))
    except Exception:  # A part has a value for each cell, or a mistake that the whole will show.
        return None
    return key


def _use(synapse: Synapse, values: Array) -> list[Array]:
    (t, v_pre, v_post), s = values[:3], values[3:]
    found = synapse.current(s, v_pre, v_post), synapse.drift(t, s, v_pre), synapse.on_spike(s)
    return [*map(jnp.asarray, (*found, synapse.initial_state(), synapse.kick(), synapse.g))]
