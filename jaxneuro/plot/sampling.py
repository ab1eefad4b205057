"""Phases at which a line through a curve's values misses none of its peaks or jumps."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from ..core.types import NumericArray

_POINTS_PER_INTERVAL = 16
_BATCH, _FIRST_BATCHES, _MAX_HALVINGS = 512, 4, 16
_VISIBLE = 1e-3


def on_mesh(edges: Float[np.ndarray, " edges"]) -> Float[np.ndarray, " phases"]:
    """Across each interval of a cycle's mesh, up to just before its end, where it may jump."""
    inside = np.linspace(edges[:-1], edges[1:], _POINTS_PER_INTERVAL, endpoint=False)
    phases = np.union1d(inside, edges[1:] - 1e-14)
    return phases[(phases >= 0) & (phases < 1)]


def refined(function: Callable[[np.ndarray], NumericArray]) -> Float[np.ndarray, " phases"]:
    """From 0, closer where the function bends, and the same when read from 1 downwards."""

    def evaluate(phases: np.ndarray) -> np.ndarray:  # At one length, which compiles once.
        batches = np.resize(phases, (-(-len(phases) // _BATCH), _BATCH))
        return np.concatenate([function(batch) for batch in batches])[: len(phases)]

    phases = np.linspace(0, 1, _BATCH * _FIRST_BATCHES + 1)
    values = np.resize(evaluate(phases[:-1]), len(phases))
    for _ in range(_MAX_HALVINGS):
        share = (phases[1:-1] - phases[:-2]) / (phases[2:] - phases[:-2])
        bends = np.abs(values[:-2] + share * (values[2:] - values[:-2]) - values[1:-1])
        worst = np.argsort(-bends)[: _BATCH // 2]
        worst = worst[bends[worst] > _VISIBLE * np.ptp(values)]
        if not worst.size:
            break
        halved = np.union1d(worst, worst + 1)
        middles = (phases[halved] + phases[halved + 1]) / 2
        phases = np.insert(phases, halved + 1, middles)
        values = np.insert(values, halved + 1, evaluate(middles))
    return np.union1d(phases, 1 - phases)[:-1]
