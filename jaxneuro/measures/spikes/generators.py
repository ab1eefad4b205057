"""Random spike trains on [0, t_end), with known spectra."""

import math
from collections.abc import Callable
from typing import overload

import numpy as np

from ...core.arguments import finite_number, positive, whole_number
from ...core.errors import InputError
from ...grids.ragged import Ragged
from ..arrays import Layout
from ..trains import give_events, pad

_MAX_SPIKES = 100_000_000


@overload
def poisson_trains(
    rate: float, *, t_end: float, trials: None = None, seed: int = 0
) -> np.ndarray: ...
@overload
def poisson_trains(rate: float, *, t_end: float, trials: int, seed: int = 0) -> Ragged: ...
def poisson_trains(
    rate: float, *, t_end: float, trials: int | None = None, seed: int = 0
) -> np.ndarray | Ragged:
    """Poisson trains of `rate` spikes per unit of time.

    Args:
        rate: Spikes per unit of time.
        t_end: The trains run from 0 to this time.
        trials: How many independent trains. By default one, as a plain array.
        seed: A trial depends only on this and on its own number.

    Returns:
        One array of times, or with `trials` a `Ragged`.

    Examples:
        >>> train = measures.poisson_trains(20, t_end=1000)
        >>> print(f"{len(train) / 1000:.0f} {measures.interval_cv(train):.1f}")
        20 1.0
    """

    def draw(random: np.random.Generator) -> np.ndarray:
        return np.sort(random.uniform(0, t_end, random.poisson(rate * t_end)))

    return _trains(draw, finite_number("rate", rate, least=0), t_end, trials, seed)


@overload
def jittered_trains(
    rate: float, *, jitter: float, t_end: float, trials: None = None, seed: int = 0
) -> np.ndarray: ...
@overload
def jittered_trains(
    rate: float, *, jitter: float, t_end: float, trials: int, seed: int = 0
) -> Ragged: ...
def jittered_trains(
    rate: float, *, jitter: float, t_end: float, trials: int | None = None, seed: int = 0
) -> np.ndarray | Ragged:
    """Trains whose intervals are uniform on 1 / rate ± `jitter`, so that the errors add up.

    The first spike comes one interval after 0.

    Args:
        rate: Spikes per unit of time.
        jitter: The most by which an interval differs from 1 / rate; at most 1 / rate.
        t_end: The trains run from 0 to this time.
        trials: How many independent trains. By default one, as a plain array.
        seed: A trial depends only on this and on its own number.

    Returns:
        One array of times, or with `trials` a `Ragged`.

    Examples:
        >>> gaps = np.diff(measures.jittered_trains(10, jitter=0.02, t_end=100))
        >>> print(f"{gaps.min():.2f} {gaps.max():.2f}")
        0.08 0.12
    """
    period = 1 / positive("rate", rate)
    if finite_number("jitter", jitter, least=0) > period:
        raise InputError(f"jitter can be at most the period, {period:g}; got {jitter:g}")

    def draw(random: np.random.Generator) -> np.ndarray:
        # The count's standard deviation is below 0.6 times the root of its mean.
        count = math.ceil(rate * t_end + 10 * math.sqrt(rate * t_end)) + 20
        return np.arange(1, count + 1) / rate + np.cumsum(random.uniform(-jitter, jitter, count))

    return _trains(draw, rate, t_end, trials, seed)


@overload
def probabilistic_trains(
    rate: float, *, probability: float, t_end: float, trials: None = None, seed: int = 0
) -> np.ndarray: ...
@overload
def probabilistic_trains(
    rate: float, *, probability: float, t_end: float, trials: int, seed: int = 0
) -> Ragged: ...
def probabilistic_trains(
    rate: float, *, probability: float, t_end: float, trials: int | None = None, seed: int = 0
) -> np.ndarray | Ragged:
    """Trains that fire with `probability` at each of 0, 1 / rate, 2 / rate, ...

    Args:
        rate: Chances to fire per unit of time.
        probability: Of a spike at each chance, from 0 to 1.
        t_end: The trains run from 0 to this time.
        trials: How many independent trains. By default one, as a plain array.
        seed: A trial depends only on this and on its own number.

    Returns:
        One array of times, or with `trials` a `Ragged`.

    Examples:
        >>> measures.probabilistic_trains(4, probability=1, t_end=1).tolist()
        [0.0, 0.25, 0.5, 0.75]
    """
    if finite_number("probability", probability, least=0) > 1:
        raise InputError(f"probability must be from 0 to 1; got {probability:g}")

    def draw(random: np.random.Generator) -> np.ndarray:
        return np.flatnonzero(random.random(math.ceil(rate * t_end)) < probability) / rate

    return _trains(draw, positive("rate", rate), t_end, trials, seed)


def _trains(
    draw: Callable[[np.random.Generator], np.ndarray],
    rate: float,
    t_end: float,
    trials: int | None,
    seed: int,
) -> np.ndarray | Ragged:
    shape = () if trials is None else (whole_number("trials", trials),)
    if max(rate * positive("t_end", t_end), 10) * math.prod(shape) > _MAX_SPIKES:
        raise InputError(
            f"these trains would hold over {_MAX_SPIKES:,} spikes; "
            f"check that rate and t_end use the same unit of time, or take fewer trials"
        )
    streams = np.random.default_rng(whole_number("seed", seed, least=0)).spawn(math.prod(shape))
    rows = [times[times < t_end] for times in map(draw, streams)]
    return give_events(Layout(), pad(rows, shape), "spike")
