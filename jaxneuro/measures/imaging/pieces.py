"""Walking through a movie that may not fit in memory, a few pixels' whole histories at a time."""

import itertools
import mmap
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

PIECE_BYTES = 2**27
_READ_BYTES = 2**24
_BLOCK_VALUES = 2**18
_MAX_THREADS = 8

_Outcome = TypeVar("_Outcome")


class Frames(Protocol):
    """A movie of shape (frames, rows, columns). It may be on disk, and is read when sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    # What a slice is differs by library; each is read with `np.asarray`.
    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Any: ...


class Piece(NamedTuple):
    """A rectangle of the movie as (row, column, time), with a margin for the spatial average."""

    values: np.ndarray
    live: np.ndarray
    top: int
    left: int
    margin: int

    @classmethod
    def read(cls, movie: Frames, rows: range, columns: range, margin: int) -> "Piece":
        frames, height, width = movie.shape
        ys = slice(max(rows.start - margin, 0), min(rows.stop + margin, height))
        xs = slice(max(columns.start - margin, 0), min(columns.stop + margin, width))
        values = np.empty((ys.stop - ys.start, xs.stop - xs.start, frames), _stored_type(movie))
        stride = max(_READ_BYTES // (height * width * values.itemsize), 1)
        for first in range(0, frames, stride):
            part = movie[first : first + stride, ys, xs]
            part = part.astype(float).filled(np.nan) if np.ma.is_masked(part) else np.asarray(part)
            values[..., first : first + stride] = part.transpose(1, 2, 0)
            _release_pages(movie)
        low, high = values.min(-1), values.max(-1)
        live = np.isfinite(low) & np.isfinite(high) & (high > low)
        return cls(values, live, ys.start, xs.start, margin)

    def signals(self, row: int, columns: range) -> tuple[np.ndarray, np.ndarray]:
        """Some pixels of a row, each averaged with its live neighbours, and which are live."""
        row, first, count = row - self.top, columns.start - self.left, len(columns)
        ys = slice(max(row - self.margin, 0), row + self.margin + 1)
        xs = slice(max(first - self.margin, 0), first + count + self.margin)
        live = self.live[ys, xs]
        sums = self.values[ys, xs].sum(0, np.float64, where=live.all() or live[..., None])
        counts = live.sum(0)
        signals = np.empty((count, sums.shape[-1]))
        for signal, centre in zip(signals, itertools.count(first - xs.start)):
            near = slice(max(centre - self.margin, 0), centre + self.margin + 1)
            np.divide(sums[near].sum(0), max(counts[near].sum(), 1), out=signal)
        return signals, self.live[row, first : first + count]


def _stored_type(movie: Frames) -> np.dtype:
    return np.dtype(float if np.ma.is_masked(movie) else movie.dtype).newbyteorder("=")


def _release_pages(movie: Frames) -> None:
    """Keep a mapped file out of resident memory. Copy-on-write pages would lose their changes."""
    if isinstance(movie, np.memmap) and movie.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        source = movie.base
        while isinstance(source, np.ndarray):
            source = source.base
        if isinstance(source, mmap.mmap):
            source.madvise(mmap.MADV_DONTNEED)


def map_pixels(
    movie: Frames,
    work: Callable[[np.ndarray], _Outcome],
    margin: int,
    piece_bytes: float,
    progress: bool,
) -> Iterator[tuple[int, np.ndarray, _Outcome]]:
    """Give the live pixels' signals to `work`; yield each row, its columns and the outcome."""
    from rich.console import Console
    from rich.progress import Progress

    frames, height, width = movie.shape
    pixels = int(piece_bytes) // (frames * _stored_type(movie).itemsize)
    # Whole rows lie together in a file, so they are split only when one does not fit.
    tall, wide = pixels // width - 2 * margin, width
    if tall < 1:
        tall, wide = 1, max(pixels // (2 * margin + 1) - 2 * margin, 1)
    block = max(_BLOCK_VALUES // frames, 1)

    def run(piece: Piece, row: int, columns: range) -> tuple[int, np.ndarray, _Outcome] | None:
        signals, live = piece.signals(row, columns)
        return (row, np.array(columns)[live], work(signals[live])) if live.any() else None

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not (progress and console.is_terminal))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool, bar:
        task = bar.add_task("pixels", total=height * width)
        for rows, columns in itertools.product(
            _runs(range(height), tall), _runs(range(width), wide)
        ):
            piece = Piece.read(movie, rows, columns, margin)
            blocks = list(itertools.product(rows, _runs(columns, block)))
            outcomes = pool.map(run, itertools.repeat(piece), *zip(*blocks, strict=True))
            for (_, some), outcome in zip(blocks, outcomes, strict=True):
                bar.advance(task, len(some))
                if outcome is not None:
                    yield outcome
            del piece


def _runs(whole: range, length: int) -> list[range]:
    return [whole[first : first + length] for first in range(0, len(whole), length)]
