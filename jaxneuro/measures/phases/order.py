"""The order parameter over time, summed a cell at a time so that many cells need little memory."""

import math
from collections.abc import Callable
from typing import Any, Generic, Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ...core.arguments import choice, whole_number
from ...core.types import NumericArray
from ..arrays import Axis, Layout, as_times, is_labelled, namespace, on_host, quotient, take
from ..circular import mean_length, unit_vectors
from ..foreign import from_foreign, warn_of_plain_times
from ..kinds import Kind, SignalOf, TrainsOf
from ..trains import take_population
from .analytic import Band, checked_rate, settled_phase
from .extraction import spike_phase
from .locking import channels_of

_CHANCE = 0.05
_SETTLED_SHARE = 0.9
_PHASES_AT_ONCE = 2**20


class PopulationOrder(NamedTuple, Generic[Kind]):
    """A population's order parameter, with a last axis of time.

    Attributes:
        order: Over the cells that have a phase at that time. It is NaN for fewer than two.
        cells: How many those are.
        chance_level: What so many independent, uniform phases exceed 5% of the time: about
            1.73 / sqrt(cells). It holds for each time alone, not for the largest value.
    """

    order: Kind
    cells: Kind
    chance_level: Kind


def spike_order(
    spikes: TrainsOf[Kind],
    times: ArrayLike,
    *,
    m: int = 1,
    edges: Literal["drop", "keep"] = "drop",
    axis: Axis = None,
) -> PopulationOrder[Kind]:
    r"""The `order_parameter` of the cells' `spike_phase`, without holding all their phases.

    $$R_m(t) = \left|\frac{1}{N(t)} \sum_j e^{i m \varphi_j(t)}\right|$$

    A cell has a phase from its first spike to its last, and counts only then.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        times: When to measure, in the trains' unit of time.
        m: The harmonic. R_1 is Kuramoto's order parameter.
        edges: Just after the population's first spike, the only cells with a phase are those that
            have just fired, and they look synchronous; likewise before its last. `"drop"` counts
            no cell there, for as long as the intervals that fill 90% of the time can be, and for
            at most a quarter of the record at each end.
        axis: The axis of the cells, as for `kappa`.

    Examples:
        >>> beat = np.arange(6)
        >>> found = measures.spike_order([beat, beat, [2.25, 3.25]], [0.5, 1.5, 2.5])
        >>> found.order.round(3).tolist(), found.cells.tolist()
        ([nan, 1.0, 0.745], [0, 2, 3])
    """
    choice("edges", edges, "drop", "keep")
    trains, layout = take_population("spikes", spikes, axis)
    warn_of_plain_times(spikes, times=times)
    clock, m = as_times("times", times), whole_number("m", m)

    def sums(padded: np.ndarray) -> np.ndarray:
        result = np.zeros((*padded.shape[:-2], 3, len(clock)))
        for index in np.ndindex(padded.shape[:-1]):
            result[index[:-1]] += unit_vectors(m * spike_phase(padded[index], clock))
        if edges == "drop":
            for index in np.ndindex(padded.shape[:-2]):
                result[index] *= _is_settled(padded[index], clock)
        return result

    found = _order(on_host(sums, (*trains.shape[:-2], 3, len(clock)), trains))
    dims = {"time": times if is_labelled(times) else clock}
    return PopulationOrder(*(layout.reduced(values, dims) for values in found))


def _is_settled(trains: Float[np.ndarray, "cell spike"], clock: np.ndarray) -> np.ndarray:
    intervals = np.diff(trains)
    if not len(intervals := intervals[intervals > 0]):
        return np.zeros(len(clock), bool)
    first, last = np.nanmin(trains), np.nanmax(trains)
    # Weighted by their lengths, since the many short intervals of bursts fill little of the time.
    usual = np.quantile(intervals, _SETTLED_SHARE, weights=intervals, method="inverted_cdf")
    margin = min(usual, (last - first) / 4)
    return (clock >= first + margin) & (clock <= last - margin)


def signal_order(
    signals: SignalOf[Kind],
    *,
    band: Band = None,
    rate: float | None = None,
    m: int = 1,
    axis: Axis = None,
    channel_axis: Axis = None,
) -> PopulationOrder[Kind]:
    """The `order_parameter` of the channels' `hilbert_phase`, without holding all their phases.

    A channel that is flat, or has a missing sample, is left out. Where the filter rings, all are.

    Args:
        signals: Evenly spaced samples, by default of shape (..., channel, time).
        band: `(low, high)`, as in `hilbert_phase`.
        rate: Samples per unit of time. A DataArray with a time coordinate needs none.
        m: The harmonic. R_1 is Kuramoto's order parameter.
        axis: The time axis: by default the last, or the dimension `time`.
        channel_axis: As for `pairwise_locking`.

    Examples:
        >>> waves = np.sin(2 * np.pi * np.arange(100) / 20 + [[0], [np.pi / 2]])
        >>> measures.signal_order(waves).order[:2].round(3).tolist()
        [0.707, 0.707]
    """
    given, m = from_foreign(signals), whole_number("m", m)
    across = channels_of(given, axis, channel_axis)
    (values,), layout = take({"signals": given}, axis, across=across)
    rate = checked_rate(layout, values.shape[-1], band, rate)
    return order_over_time(values, layout, lambda some: m * settled_phase(some, band, rate))


def order_over_time(
    values: Float[NumericArray, "*batch channel time"],
    layout: Layout,
    angles: Callable[[NumericArray], NumericArray],
) -> PopulationOrder[Any]:
    """Of the `angles` that the values give, some channels at a time."""
    *batch, channels, count = values.shape

    def sums(some: NumericArray) -> NumericArray:
        parts = unit_vectors(angles(some))
        return namespace(some).stack([part.sum(-2) for part in parts], axis=-2)

    size = max(_PHASES_AT_ONCE // max(math.prod(batch) * count, 1), 1)
    total = sums(values[..., :size, :])
    for first in range(size, channels, size):
        total = total + sums(values[..., first : first + size, :])
    dims = {"" if layout.like is None else layout.like.dims[-1]: layout.coordinate()}
    return PopulationOrder(*(layout.reduced(each, dims) for each in _order(total)))


def _order(sums: Float[NumericArray, "*batch 3 time"]) -> tuple[NumericArray, ...]:
    """From the sums of the cosines, of the sines, and of 1."""
    xp, cells, log = namespace(sums), sums[..., 2, :], math.log(_CHANCE)
    order = mean_length(sums[..., 0, :] + 1j * sums[..., 1, :], cells)
    # Zar's approximation of Rayleigh's test, solved for the length. For two it is known exactly.
    chance = quotient(xp.sqrt(abs(log * (4 * cells + 2 + log))), 2 * cells, cells > 1)
    return order, cells.astype(int), xp.minimum(chance, math.cos(math.pi * _CHANCE / 2))
