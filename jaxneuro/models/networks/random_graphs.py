"""Graphs drawn from a seed. Their edges are sorted by presynaptic cell.

NumPy may change `Generator`'s methods between releases, but not a bit generator's raw stream, so
every draw here is made from that. Changing the order of the draws changes users' graphs.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Float, Int, Int32, Int64

from ...core.arguments import finite_number, whole_number
from ...core.errors import InputError
from ...programs import has_tracer
from .graphs import Graph, check_edges

Cells = Int[np.ndarray, " _"]
Edges = tuple[Int32[np.ndarray, " edges"], Int32[np.ndarray, " edges"]]
"""Each edge's presynaptic and postsynaptic cell."""
_Keys = Int64[np.ndarray, " _"]
"""Pairs of cells, each packed into one number that sorts by the first cell and then the second."""

_MAX_CELLS = 100_000_000
# Draws are made this many at a time, to stay in the cache. It is part of what a seed means.
_BATCH = 2**17
_SHIFT = 31
_LOW = 2**_SHIFT - 1


def random_graph(
    size: int, probability: float, *, seed: int = 0, weights: Float[ArrayLike, "..."] = 1.0
) -> Graph:
    """Each cell hears each other one with this `probability`, independently (Erdős and Rényi).

    Args:
        size: The number of cells.
        probability: That of each directed edge. No cell hears itself.
        seed: The same seed gives the same graph.
        weights: As for `Graph`.

    Examples:
        A cell hears about a tenth of the 999 others:

        >>> graph = models.random_graph(1000, 0.1, seed=1)
        >>> round(len(graph.pre) / graph.size)
        100
    """
    size, probability = _size(size), _probability("probability", probability)
    check_edges(round(probability * size * (size - 1)))
    cells = np.arange(size, dtype=np.int32)
    return Graph(*edges_by_probability(cells, cells, probability, (seed,)), weights, size=size)


def fixed_in_degree(
    size: int, degree: int, *, seed: int = 0, weights: Float[ArrayLike, "..."] = 1.0
) -> Graph:
    """Each cell hears exactly `degree` others, all different and drawn with equal chances.

    Args:
        size: The number of cells.
        degree: The number of edges that end on each cell. No cell hears itself.
        seed: The same seed gives the same graph.
        weights: As for `Graph`.

    Examples:
        >>> np.bincount(models.fixed_in_degree(5, 2).post).tolist()
        [2, 2, 2, 2, 2]
    """
    size, degree = _size(size), checked_whole("degree", degree)
    check_edges(size * min(degree, size - 1))
    cells = np.arange(size, dtype=np.int32)
    return Graph(*edges_by_in_degree(cells, cells, degree, (seed,)), weights, size=size)


def small_world(
    size: int,
    neighbours: int,
    rewiring: float,
    *,
    seed: int = 0,
    weights: Float[ArrayLike, "..."] = 1.0,
) -> Graph:
    """A ring in which some links have one end moved to a random cell (Watts and Strogatz 1998).

    A link is an edge each way. There are as many as in the ring, with no loops or repeats.

    Args:
        size: The number of cells.
        neighbours: How many each cell has on each side, as in `ring`.
        rewiring: The probability that a link is moved. At 0 the graph is the ring.
        seed: The same seed gives the same graph.
        weights: As for `Graph`.

    Examples:
        Of the ring's 6,000 edges, about a fifth now reach further than 3 cells:

        >>> graph = models.small_world(1000, neighbours=3, rewiring=0.2)
        >>> is_far = (graph.post - graph.pre + 3) % 1000 > 6
        >>> print(len(is_far), f"{is_far.mean():.1f}")
        6000 0.2
    """
    size, neighbours = _size(size), checked_whole("neighbours", neighbours, least=1)
    rewiring, stream = _probability("rewiring", rewiring), _stream((seed,))
    check_edges(size * min(2 * neighbours, size - 1))
    if 2 * neighbours >= size - 1:  # All are linked, so a link has nowhere to go.
        return random_graph(size, 1.0, weights=weights)
    is_crowded = size <= max(64, 8 * neighbours)
    rewire = _rewire_in_turn if is_crowded else _rewire_at_once
    return Graph(*rewire(stream, size, neighbours, rewiring), weights, size=size)


def edges_by_probability(
    sources: Cells, targets: Cells, probability: float, seed: Sequence[int]
) -> Edges:
    """An edge from each source to each target but itself, with this probability.

    `sources` and `targets` are sorted cell numbers, and may overlap.
    """
    probability, stream = _probability("probability", probability), _stream(seed)
    sources, targets = np.asarray(sources, np.int32), np.asarray(targets, np.int32)
    pairs = len(sources) * len(targets)
    expected = probability * (pairs - int(np.isin(targets, sources).sum()))
    check_edges(round(expected))
    pres, posts = [sources[:0]], [targets[:0]]
    # The gaps between chosen pairs are geometric, so the pairs in between cost nothing.
    decay = math.log1p(-probability) if probability < 1 else -math.inf
    batch, last = min(_BATCH, int(expected) + 64), -1 if probability else pairs
    while last < pairs:
        with np.errstate(over="ignore"):
            gaps = np.minimum(np.log(1 - _uniform(stream, batch)) / decay, 2.0 * pairs)
        chosen = last + np.cumsum(gaps.astype(np.int64) + 1)
        beyond = chosen >= pairs
        if beyond.any():
            chosen, last = chosen[: beyond.argmax()], pairs
        else:
            last = int(chosen[-1])
        rows = chosen // max(len(targets), 1)
        pre, post = sources[rows], targets[chosen - rows * len(targets)]
        differ = pre != post
        pres.append(pre[differ])
        posts.append(post[differ])
    return np.concatenate(pres), np.concatenate(posts)


def edges_by_in_degree(sources: Cells, targets: Cells, degree: int, seed: Sequence[int]) -> Edges:
    """Edges to each target from `degree` different sources, none of them itself.

    `sources` and `targets` are sorted cell numbers, and may overlap.
    """
    degree, stream = checked_whole("degree", degree), _stream(seed)
    sources, targets = np.asarray(sources, np.int32), np.asarray(targets, np.int32)
    if not (degree and len(targets)):
        return sources[:0], targets[:0]
    is_source = np.isin(targets, sources)
    if degree > (most := len(sources) - int(is_source.any())):
        raise InputError(
            f"degree must be at most {most:,}, the number of other cells that a cell can hear; "
            f"got {degree:,}"
        )
    check_edges(degree * len(targets))
    keys, rows = np.empty((len(targets), degree), np.int64), max(1, _BATCH // degree)
    for first in range(0, len(targets), rows):
        part = slice(first, first + rows)
        places = _subsets(stream, len(sources) - is_source[part], degree)
        own = np.where(is_source[part], np.searchsorted(sources, targets[part]), len(sources))
        keys[part] = _packed(sources[places + (places >= own[:, None])], targets[part, None])
    return _sorted_edges(keys.ravel())


def _subsets(
    stream: np.random.PCG64, limits: Int[np.ndarray, " rows"], count: int
) -> Int[np.ndarray, "rows count"]:
    """For each limit, `count` different numbers below it."""
    if 4 * count > (widest := int(limits.max())):  # Repeats would be common, so shuffle them all.
        ranks = _uniform(stream, len(limits) * widest).reshape(-1, widest)
        ranks[np.arange(widest) >= limits[:, None]] = 1
        return np.argpartition(ranks, count - 1, axis=1)[:, :count]
    draws = _uniform(stream, len(limits) * count).reshape(-1, count)
    chosen, pending = (draws * limits[:, None]).astype(np.int32), np.arange(len(limits))
    # Drawing the repeats again favours no number, so every subset is equally likely.
    while len(pending):
        part = np.sort(chosen[pending], axis=1)
        row, column = np.divmod(np.flatnonzero(part[:, 1:] == part[:, :-1]), max(count - 1, 1))
        part[row, column] = _uniform(stream, len(row)) * limits[pending[row]]
        chosen[pending], pending = part, pending[np.unique(row)]
    return chosen


def _rewire_at_once(stream: np.random.PCG64, size: int, neighbours: int, rewiring: float) -> Edges:
    """Lift all the links that move, and draw their far ends until each has a free place."""
    moves = (_uniform(stream, size * neighbours) < rewiring).reshape(size, neighbours)
    near, offset = (each.astype(np.int32) for each in np.nonzero(~moves))
    placed = [np.sort(_link(near, (near + offset + 1) % size))]
    near = np.repeat(np.arange(size, dtype=np.int32), moves.sum(axis=1))
    while len(near):
        far = (_uniform(stream, len(near)) * (size - 1)).astype(np.int32)
        far += far >= near
        # The last bit says which end is the near one, and so survives the sort.
        marked = np.sort(_link(near, far) << 1 | (near > far))
        links = marked >> 1
        taken = np.append(False, links[1:] == links[:-1])
        for earlier in filter(len, placed):
            taken |= earlier.take(np.searchsorted(earlier, links), mode="clip") == links
        placed.append(links[~taken])
        low, high = _unpacked(links[taken])
        near = np.where(marked[taken] & 1, high, low)
    return _sorted_edges(np.concatenate(placed + [_packed(*_unpacked(x)[::-1]) for x in placed]))


def _rewire_in_turn(stream: np.random.PCG64, size: int, neighbours: int, rewiring: float) -> Edges:
    """Move one cell's links at a time. Where free places are few, blind draws might find none."""
    cells, offsets = np.arange(size), np.arange(1, neighbours + 1)
    linked = np.eye(size, dtype=bool)
    for offset in offsets:
        linked[cells, cells - offset] = linked[cells - offset, cells] = True
    for cell in cells:
        old = (cell + offsets[_uniform(stream, neighbours) < rewiring]) % size
        if len(old):
            linked[cell, old] = linked[old, cell] = False
            free = np.flatnonzero(~linked[cell])
            new = free[np.argpartition(_uniform(stream, len(free)), len(old) - 1)[: len(old)]]
            linked[cell, new] = linked[new, cell] = True
    linked[cells, cells] = False
    numbers = np.broadcast_to(cells.astype(np.int32), linked.shape)
    return numbers.T[linked], numbers[linked]


def _packed(first: Int[np.ndarray, "..."], second: Int[np.ndarray, "..."]) -> _Keys:
    return first.astype(np.int64) << _SHIFT | second


def _link(one: Cells, other: Cells) -> _Keys:
    return _packed(np.minimum(one, other), np.maximum(one, other))


def _unpacked(keys: _Keys) -> Edges:
    first, second = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    np.right_shift(keys, _SHIFT, out=first, casting="unsafe")
    np.bitwise_and(keys, _LOW, out=second, casting="unsafe")
    return first, second


def _sorted_edges(keys: _Keys) -> Edges:
    keys.sort()
    return _unpacked(keys)


def _stream(seed: Sequence[int]) -> np.random.PCG64:
    # Fixed widths and the length, since NumPy would take (1,) and (1, 0) for the same seed.
    parts = [divmod(checked_whole("seed", each, most=2**64 - 1), 2**32) for each in seed]
    return np.random.PCG64([len(parts), *(word for part in parts for word in part)])


def _uniform(stream: np.random.PCG64, count: int) -> Float[np.ndarray, " count"]:
    """Numbers in [0, 1), each from the top 53 bits of a raw draw."""
    raw = np.asarray(stream.random_raw(count), np.uint64)
    raw >>= np.uint64(11)
    return raw.view(np.int64) * 2.0**-53


def _refuse_traced(name: str, value: object) -> None:
    if has_tracer(value):
        raise InputError(
            f"{name} decides which edges there are, so it cannot be traced; "
            "build the graph outside jit, vmap and grad"
        )


def checked_whole(name: str, value: object, least: int = 0, most: float = math.inf) -> int:
    """A whole number, which may come as a float, as swept values do."""
    _refuse_traced(name, value)
    array = np.asarray(value)
    if array.ndim == 0 and array.dtype.kind == "f" and float(array).is_integer():
        value = int(array)
    return whole_number(name, value, least, most)


def _size(value: object) -> int:
    return checked_whole("size", value, 1, _MAX_CELLS)


def _probability(name: str, value: object) -> float:
    _refuse_traced(name, value)
    if not 0 <= (number := finite_number(name, value)) <= 1:
        raise InputError(f"{name} must be from 0 to 1; got {number:g}")
    return number
