"""The rate and the synchrony of a whole population, without phases."""

import math
from collections.abc import Iterator
from typing import Generic, Literal, NamedTuple, SupportsFloat

import numpy as np
from jaxtyping import Float, Int

from ..core.arguments import choice, positive
from ..core.errors import InputError
from ..core.types import NumericArray
from .arrays import Axis, cell_dimension, is_labelled, namespace, on_host, quotient, take
from .foreign import from_foreign, in_seconds
from .kinds import Kind, SignalOf, TrainsOf
from .spikes.bins import Bins
from .trains import observed_span, take_population

_MAX_RATES = 200_000_000
# Kappa visits only the bins that have spikes, so their number is limited by rounding alone.
_MAX_KAPPA_BINS = 10**12


def chi(traces: SignalOf[Kind], *, axis: Axis = None, across: Axis = None) -> Kind:
    r"""Golomb's synchrony: chi² is the variance of the cells' mean over their mean variance.

    $$\chi^2 = \frac{\mathrm{Var}(\frac1N \sum_i V_i)}{\frac1N \sum_i \mathrm{Var}(V_i)}$$

    The variances are over time, and all samples weigh the same. Chi is 1 for equal traces, and
    about $1/\sqrt N$ for $N$ independent ones. It is NaN for fewer than two cells, if no cell
    varies, or if a sample is missing. `records.Chi` gives it without keeping the traces.

    Args:
        traces: Each cell's voltage, or another variable.
        axis: The time axis: by default the dimension `time`. A plain array must name it.
        across: The axis of the cells: by default the dimension `cell`, `channel` or `train`, or
            a plain array's last axis other than time.

    Examples:
        >>> t = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        >>> print(f"{measures.chi(np.stack([np.sin(t), np.cos(t)]), axis=-1):.3f}")  # 1 / sqrt(2)
        0.707
    """
    traces = from_foreign(traces)
    if is_labelled(traces):
        across = cell_dimension(traces) if across is None else across
    elif axis is None:  # The measure would be plausible, and wrong, with the axes swapped.
        raise InputError(
            "which axis of the traces is time? Pass axis=-2 for (..., time, cell), as a "
            "network's traces are, or axis=-1 for (..., cell, time)"
        )
    elif across is None:
        dimensions = take({"traces": traces}, axis)[0][0].ndim
        if dimensions < 2:
            raise InputError("chi compares the traces of several cells; got one trace")
        across = -2 if axis in (-1, dimensions - 1) else -1
    (values,), layout = take({"traces": traces}, axis, across=across)
    xp = namespace(values)
    if 0 in values.shape[-2:]:
        return layout.reduced(xp.full(values.shape[:-2], xp.nan))
    with np.errstate(invalid="ignore"):
        values = values - values[..., :1]  # A constant then has no variance, even by rounding.
        variances = values.mean(-2).var(-1), values.var(-1).mean(-1)
    return layout.reduced(chi_of_variances(*variances, values.shape[-2]))


def chi_of_variances(
    of_mean: Float[NumericArray, "*batch"], of_cells: Float[NumericArray, "*batch"], cells: int
) -> Float[NumericArray, "*batch"]:
    """Chi, from the variance of the cells' mean and the mean of their own variances."""
    xp = namespace(of_mean, of_cells)
    return xp.sqrt(xp.clip(quotient(of_mean, of_cells, (of_cells > 0) & (cells > 1)), 0, 1))


def kappa(
    spikes: TrainsOf[Kind],
    width: SupportsFloat,
    *,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    silent: Literal["skip", "zero"] = "skip",
    axis: Axis = None,
) -> Kind:
    r"""Wang and Buzsáki's (1996) coherence: the mean of $\kappa_{ij}$ over all pairs of cells.

    $$\kappa_{ij} = \frac{\sum_l X_{il} X_{jl}}{\sqrt{\sum_l X_{il} \sum_l X_{jl}}}$$

    $X_{il}$ is 1 if cell $i$ spikes in bin $l$, and otherwise 0. Kappa is 1 for equal
    trains, and about rate x width for independent ones. Its cost follows the spikes, not the pairs.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        width: Of a bin, in the spikes' unit. The paper takes a tenth of the mean interval.
        t_start: Where the first bin begins; by default 0, with a warning if the spikes belie that.
        t_end: Where the last one ends. Only spikes in [t_start, t_end) count.
            Simulated and Neo's trains know both.
        silent: A pair with a silent cell has no coherence. `"skip"` leaves it out of the mean,
            and `"zero"` counts it as 0. Without any pair to count, kappa is NaN.
        axis: The axis of the cells: by default the last that holds trains, or the dimension
            `cell`, `channel` or `train`.

    Examples:
        >>> print(f"{measures.kappa([[0.5, 2.5], [0.6, 3.5]], 1, t_end=4):.2f}")  # One bin in two
        0.50
    """
    choice("silent", silent, "skip", "zero")
    span = observed_span({"spikes": spikes}, t_start, t_end, silence_biases=False, width=width)
    bins = Bins.over(*span, positive("width", in_seconds(width)), most=_MAX_KAPPA_BINS)
    times, layout = take_population("spikes", spikes, axis)

    def of_one(cells: Int[np.ndarray, " spikes"], places: Int[np.ndarray, " spikes"]) -> float:
        is_new = (np.diff(cells, prepend=-1) != 0) | (np.diff(places, prepend=-1) != 0)
        cells, (_, places) = cells[is_new], np.unique(places[is_new], return_inverse=True)
        counts = np.bincount(cells)
        counted = int(np.count_nonzero(counts)) if silent == "skip" else times.shape[-2]
        if counted < 2:
            return math.nan
        # The square of a bin's sum holds the product of every pair, and each cell's own square.
        shares = counts[cells] ** -0.5
        products = np.bincount(places, shares) ** 2 - np.bincount(places, shares**2)
        return min(float(products.sum()) / (counted * (counted - 1)), 1.0)

    def of_all(padded: np.ndarray) -> np.ndarray:
        found = [of_one(*each) for each in _binned(padded, bins, "left")]
        return np.reshape(found, padded.shape[:-2])

    return layout.reduced(on_host(of_all, times.shape[:-2], times))


class BinnedRate(NamedTuple, Generic[Kind]):
    """A population's rate over time.

    Attributes:
        times: The centre of each bin.
        rate: Spikes per cell and unit of time, with the bins on a last axis, named `bin`.
    """

    times: Float[np.ndarray, " bins"]
    rate: Kind


def population_rate(
    spikes: TrainsOf[Kind],
    width: SupportsFloat,
    *,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    closed: Literal["left", "right"] = "left",
    axis: Axis = None,
) -> BinnedRate[Kind]:
    """Spikes per cell and unit of time, in bins. Silent cells count as cells.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        width: Of a bin. A last bin that `t_end` cuts short is divided by its own length.
        t_start: Where the first bin begins; by default 0, with a warning if the spikes belie that.
        t_end: Where the last one ends. Simulated and Neo's trains know both.
        closed: Which of its edges belongs to a bin. `"right"` suits spikes that are timed at the
            end of their step, and gives what `records.PopulationRate` does.
        axis: The axis of the cells, as for `kappa`.

    Examples:
        >>> binned = measures.population_rate([[1, 2, 7], [3]], 5, t_end=10)
        >>> binned.times.tolist(), binned.rate.round(3).tolist()
        ([2.5, 7.5], [0.3, 0.1])
    """
    choice("closed", closed, "left", "right")
    span = observed_span({"spikes": spikes}, t_start, t_end, silence_biases=False, width=width)
    times, layout = take_population("spikes", spikes, axis)
    *batch, cells, _ = times.shape
    most = _MAX_RATES // max(math.prod(batch), 1)
    bins = Bins.over(*span, positive("width", in_seconds(width)), most=most)

    def rates(padded: np.ndarray) -> np.ndarray:
        counts = [np.bincount(x, minlength=bins.number) for _, x in _binned(padded, bins, closed)]
        shaped = np.reshape(counts, (*padded.shape[:-2], bins.number))
        return np.asarray(bins.rates(shaped, cells)) if cells else shaped * np.nan

    values, centres = on_host(rates, (*batch, bins.number), times), np.asarray(bins.centres())
    return BinnedRate(centres, layout.reduced(values, {"bin": centres}))


def _binned(
    padded: Float[np.ndarray, "*batch cell spike"], bins: Bins, closed: str
) -> Iterator[tuple[Int[np.ndarray, " spikes"], Int[np.ndarray, " spikes"]]]:
    """For each population, the cell and the bin of each spike in the span, in the trains' order."""
    for index in np.ndindex(padded.shape[:-2]):
        inside = np.asarray(bins.holds(padded[index], closed))
        places = np.clip(bins.place(padded[index][inside], closed), 0, bins.number - 1)
        yield np.nonzero(inside)[0], places.astype(np.int64)
