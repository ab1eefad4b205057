"""What the measures of pairs of trains share: their arguments, and finding spikes in windows."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...core.errors import InputError
from ...core.types import NumericArray, Span
from ..arrays import Axis, Layout, is_labelled, namespace, on_host, take
from ..kinds import Trains
from ..trains import take_population, take_trains

_MAX_VALUES = 200_000_000
_CACHED_SPIKES = 2**15
_GRID_EVIDENCE = 20

Train = Float[np.ndarray, " spikes"]
OfTrains = Callable[[list[Train]], np.ndarray | float]
"""A measure of one population, whose trains are sorted and lie in the span."""


def rounding(span: Span) -> float:
    """How far rounding can move a difference of times in the span, so that ties fall one way."""
    return 4 * float(np.spacing(max(map(abs, span))))


def inside(padded: Float[np.ndarray, "cell spike"], span: Span) -> list[Train]:
    """Each train's spikes in the span, whose two ends belong to it."""
    start, end = span[0] - rounding(span), span[1] + rounding(span)
    return [row[np.searchsorted(row, start) : np.searchsorted(row, end, "right")] for row in padded]


def _of_each(measure: OfTrains, span: Span, padded: np.ndarray, own: tuple[int, ...]) -> np.ndarray:
    values = np.empty((*padded.shape[:-2], *own))
    for index in np.ndindex(padded.shape[:-2]):
        values[index] = measure(inside(padded[index], span))
    return values


def frame_of(trains: Sequence[Train], span: Span, least: float) -> float:
    """The step of a coarse grid on which all times lie, as those of a movie do; or 0."""
    steps = np.diff(np.sort(np.concatenate([np.zeros(0), *trains])))
    steps = steps[steps > 4 * rounding(span)]
    if not len(steps) or steps.min() < least:
        return 0.0
    short = steps[steps < 4.5 * steps.min()]
    frames = np.round(short / steps.min())
    frame = float(short.sum() / frames.sum())
    is_grid = len(short) >= _GRID_EVIDENCE and np.abs(short / frame - frames).max() < 0.15
    # Cells that fire together in every cycle lie on a grid too.
    intervals = np.concatenate([np.diff(train) for train in trains])
    return frame if is_grid and intervals.sum() > 1.5 * frame * len(intervals) else 0.0


def take_pair(a: Trains, b: Trains) -> tuple[list[NumericArray], Layout]:
    """Both padded to one length, so that they broadcast like signals."""
    taken = {"a": take_trains("a", a), "b": take_trains("b", b)}
    longest = max(times.shape[-1] for times, _ in taken.values())
    padded = {}
    for name, (times, layout) in taken.items():
        widths = [(0, 0)] * (times.ndim - 1) + [(0, longest - times.shape[-1])]
        times = namespace(times).pad(times, widths, constant_values=np.nan)
        padded[name] = layout.reduced(times, {"spike": None})
    return take(padded, "spike" if any(map(is_labelled, padded.values())) else -1)


def of_pair(matrix: OfTrains, a: Trains, b: Trains, span: Span) -> Any:
    """The entry of `matrix` for each pair of trains."""
    pair, layout = take_pair(a, b)
    both = namespace(*pair).stack(pair, axis=-2)
    values = on_host(lambda x: _of_each(matrix, span, x, (2, 2))[..., 0, 1], both.shape[:-2], both)
    return layout.reduced(values)


def of_population(
    measure: OfTrains, spikes: Trains, span: Span, axis: Axis, *, pairwise: bool
) -> Any:
    """A number, or if `pairwise` a matrix, for each population of a batch."""
    times, layout = take_population("spikes", spikes, axis)
    *batch, cells, _ = times.shape
    if (math.prod(batch) if pairwise else 1) * cells**2 > _MAX_VALUES:
        raise InputError(
            f"all pairs of {cells:,} trains would give over {_MAX_VALUES:,} values; "
            "check axis=, or take fewer trains or members at a time"
        )
    own = (cells, cells) if pairwise else ()
    values = on_host(lambda x: _of_each(measure, span, x, own), (*batch, *own), times)
    if not pairwise or layout.like is None:
        return layout.reduced(values)
    if layout.core == 1:
        raise InputError("all pairs need a dimension of trains, and spikes holds one train")
    cell = layout.like.dims[-2]
    return layout.reduced(values, {f"{cell}_{side}": layout.coordinate(-2) for side in "ab"})


class Pool(NamedTuple):
    """The spikes of all trains in the order of time, so that a window is a slice of them."""

    times: Train
    cells: Int[np.ndarray, " spikes"]
    order: Int[np.ndarray, " spikes"]
    """Each one's place among the trains laid end to end."""

    @classmethod
    def of(cls, trains: Sequence[Train]) -> "Pool":
        times = np.concatenate([np.zeros(0), *trains])
        order = np.argsort(times)
        cells = np.repeat(np.arange(len(trains), dtype=np.int32), [len(x) for x in trains])
        return cls(times[order], cells[order], order)

    def place(self, times: Train) -> Int[np.ndarray, " spikes"]:
        """Of the first spike at or after each time."""
        return np.searchsorted(self.times, times)

    def between(
        self, first: Int[np.ndarray, " windows"], stop: Int[np.ndarray, " windows"]
    ) -> Iterator[tuple[slice, Int[np.ndarray, " windows"], Int[np.ndarray, " found"]]]:
        """The spikes in windows of the pool, in pieces that stay in the cache.

        A piece is some windows, how many spikes each has, and where those are in the pool.
        """
        sizes = np.maximum(stop - first, 0)
        before = np.cumsum(sizes) - sizes
        cuts = np.flatnonzero(np.diff(before // _CACHED_SPIKES, prepend=-1)).tolist()
        for some in map(slice, cuts, [*cuts[1:], None]):
            places = np.repeat(first[some] - before[some] + before[some.start], sizes[some])
            places += np.arange(len(places))
            yield some, sizes[some], places
