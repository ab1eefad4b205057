"""SPIKE-synchronization (Kreuz, Mulansky and Bozanic 2015)."""

import math
from typing import NamedTuple, SupportsFloat

import numpy as np
from jaxtyping import Float, Int

from ...core.arguments import positive
from ..arrays import Axis, quotient
from ..foreign import in_seconds
from ..kinds import Kind, TrainsOf
from ..trains import observed_span
from .pairs import Pool, Span, Train, of_pair, of_population, rounding


def spike_sync(
    a: TrainsOf[Kind],
    b: TrainsOf[Kind],
    *,
    max_lag: SupportsFloat | None = None,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
) -> Kind:
    r"""SPIKE-synchronization: the share of both trains' spikes that have a partner in the other.

    Two spikes are partners if they are closer than half of each interval that either has to its
    own neighbours, so no time scale need be chosen:

    $$|a_i - b_j| < \tfrac12 \min(a_{i+1} - a_i, a_i - a_{i-1}, b_{j+1} - b_j, b_j - b_{j-1})$$

    A missing interval counts as the whole span, and a repeated time counts once. Independent
    Poisson trains of one rate give 0.25, and regular ones far more. Two silent trains give NaN.

    Args:
        a: A train, or a batch of trains.
        b: Likewise, broadcast against `a`.
        max_lag: Partners must also be closer than this, in the trains' unit of time.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Only spikes in [t_start, t_end] count.
            Simulated and Neo's trains know both.

    Examples:
        >>> float(measures.spike_sync([1.0, 2.0, 3.0], [1.1, 2.9], t_end=4))
        0.8
    """
    span = observed_span({"a": a, "b": b}, t_start, t_end, silence_biases=False, max_lag=max_lag)
    most = _checked_lag(max_lag)
    return of_pair(lambda trains: Partners.among(trains, span, most).pairwise(), a, b, span)


def pairwise_spike_sync(
    spikes: TrainsOf[Kind],
    *,
    max_lag: SupportsFloat | None = None,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    axis: Axis = None,
) -> Kind:
    """`spike_sync` between all pairs of trains.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        max_lag: Partners must also be closer than this, in the trains' unit of time.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Simulated and Neo's trains know both.
        axis: The axis of the cells, as for `kappa`.

    Returns:
        Shape (..., cell, cell). A dimension `cell` becomes `cell_a` and `cell_b`.

    Examples:
        >>> measures.pairwise_spike_sync([[1, 2, 3], [1.1, 2.9], []], t_end=4)[0].tolist()
        [1.0, 0.8, 0.0]
    """
    span = observed_span({"spikes": spikes}, t_start, t_end, silence_biases=False, max_lag=max_lag)
    most = _checked_lag(max_lag)
    return of_population(
        lambda x: Partners.among(x, span, most).pairwise(), spikes, span, axis, pairwise=True
    )


def population_spike_sync(
    spikes: TrainsOf[Kind],
    *,
    max_lag: SupportsFloat | None = None,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    axis: Axis = None,
) -> Kind:
    """The share of the other cells in which a spike has a partner, averaged over all spikes.

    Partners are those of `spike_sync`. Silent cells count as cells. It is NaN for fewer than two
    cells, or without any spike.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        max_lag: Partners must also be closer than this, in the trains' unit of time.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Simulated and Neo's trains know both.
        axis: The axis of the cells, as for `kappa`.

    Examples:
        >>> float(measures.population_spike_sync([[1, 2, 3], [1.1, 2.9], []], t_end=4))
        0.4
    """
    span = observed_span({"spikes": spikes}, t_start, t_end, silence_biases=False, max_lag=max_lag)
    most = _checked_lag(max_lag)
    return of_population(
        lambda x: Partners.among(x, span, most).overall(), spikes, span, axis, pairwise=False
    )


def _checked_lag(max_lag: SupportsFloat | None) -> float:
    return math.inf if max_lag is None else positive("max_lag", in_seconds(max_lag))


class Partners(NamedTuple):
    """How many spikes of one train have a partner in another, and how many each train has."""

    matched: Float[np.ndarray, "cell cell"]
    spikes: Int[np.ndarray, " cell"]

    @classmethod
    def among(cls, trains: list[Train], span: Span, max_lag: float = math.inf) -> "Partners":
        slack, cells = rounding(span), len(trains)
        trains = [train[np.diff(train, prepend=-np.inf) > 0] for train in trains]
        reaches = [_reach(train, span[1] - span[0], max_lag) - slack for train in trains]
        pool = Pool.of(trains)
        earliest = pool.times - np.concatenate([np.zeros(0), *reaches])[pool.order]
        # Each two partners are found once: from the one that comes first in the pool.
        following = np.empty(len(pool.times), np.intp)
        following[pool.order] = np.arange(1, len(pool.times) + 1)
        offsets = np.cumsum([0, *map(len, trains)])
        matched = np.zeros((cells, cells))
        for cell, (train, reach) in enumerate(zip(trains, reaches, strict=True)):
            first = following[offsets[cell] : offsets[cell + 1]]
            for some, sizes, places in pool.between(first, pool.place(train + reach)):
                is_partner = earliest.take(places) < np.repeat(train[some], sizes)
                matched[cell] += np.bincount(pool.cells.take(places), is_partner, cells)
        counts = np.diff(offsets)
        return cls(matched + matched.T + np.diag(counts), counts)

    def pairwise(self) -> Float[np.ndarray, "cell cell"]:
        both = np.add.outer(self.spikes, self.spikes)
        return np.asarray(quotient(2 * self.matched, both, both > 0))

    def overall(self) -> float:
        total = int(self.spikes.sum())
        chances = total * (len(self.spikes) - 1)
        return float(self.matched.sum() - total) / chances if chances > 0 else np.nan


def _reach(train: Train, length: float, max_lag: float) -> Train:
    """How far from each spike its partners may lie."""
    gaps = np.minimum(np.diff(train, prepend=-np.inf, append=np.inf), length)
    return np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 2, max_lag)
