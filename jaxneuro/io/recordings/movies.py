"""Opening imaging movies without loading them."""

import contextlib
import logging
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Shaped

from ...core.arguments import positive
from ...core.errors import InputError
from ...core.types import PathLike
from . import names
from .clock import Clock
from .files import identify, library, option, reading
from .signals import as_list
from .sources import CLEARLY_LONGER, parse_layout
from .variables import ARRAY_FORMATS, ArrayOnDisk, Reordered, read_variables

_IN_MEMORY_BYTES = 2**28
_AXES = ("time", "row", "column")


class Movie(NamedTuple):
    """An opened movie.

    Attributes:
        frames: Shape (frames, rows, columns). It may still be on disk, and is read when sliced.
        rate: Frames per second.
    """

    frames: Shaped[np.ndarray, "frame row column"] | ArrayOnDisk
    rate: float


def read_movie(
    source: PathLike,
    *,
    rate: float | None = None,
    variables: Sequence[str] = (),
    layout: str | Sequence[str] | None = None,
) -> Movie:
    """Open a TIFF stack, or an array in an NPY, NPZ, MAT or HDF5 file.

    NPY, TIFF, MAT 7.3 and HDF5 may be larger than memory. A large compressed TIFF is unpacked into
    a temporary file.

    Args:
        source: The file.
        rate: Frames per second, unless the file states it.
        variables: Which array, where there are several.
        layout: `"time,row,column"` or `"row,column,time"`, where the shape does not show it.

    Examples:
        >>> np.save("movie.npy", measures.synthetic_movie(shape=(200, 8, 8)).movie)
        >>> movie = jn.io.read_movie("movie.npy", rate=90)
        >>> movie.frames.shape, float(movie.rate)
        ((200, 8, 8), 90.0)
    """
    axes = parse_layout(layout, _AXES[::-1])
    path, kind = identify(source)
    if kind == "tiff":
        (frames, own_rate), axes = _tiff(path), axes or list(_AXES)
    elif kind in ARRAY_FORMATS:
        file = read_variables(path, kind)
        found = file.numeric(as_list(variables))
        movies = [n for n, v in found.items() if not isinstance(v, list) and len(v.shape) == 3]
        if len(movies) != 1:
            raise file.unclear(found, "does not hold exactly one array of three axes")
        frames, own_rate = cast(ArrayOnDisk, found[movies[0]]), file.rate(movies)
    else:
        raise InputError(f"{path} is not a movie; save it as a TIFF stack, NPY or MAT")
    axes = axes or _evident_layout(path, frames.shape)
    if len(axes) != 3:
        raise InputError(f"the layout of a movie names time, row and column; got {layout!r}")
    if (order := [axes.index(axis) for axis in _AXES]) != [0, 1, 2]:
        frames = (
            frames.transpose(order) if isinstance(frames, np.ndarray) else Reordered(frames, order)
        )
    clock = Clock(str(path), str, rate=own_rate)
    return Movie(frames, clock.settle(None if rate is None else positive("rate", rate), None)[0])


def _evident_layout(path: Path, shape: tuple[int, ...]) -> list[str]:
    """Time is first or last: the much longer axis, or the one that leaves square frames."""
    first, middle, last = shape
    if first >= CLEARLY_LONGER * max(middle, last) or first > middle == last:
        return ["time", "row", "column"]
    if last >= CLEARLY_LONGER * max(first, middle) or first == middle < last:
        return ["row", "column", "time"]
    raise InputError(
        f"which axis of {path}'s shape {shape} is time? Say time,row,column or row,column,time "
        f"with {option('layout')}"
    )


def _tiff(path: Path) -> tuple[Shaped[np.ndarray, "frame row column"], float | None]:
    tifffile = library("tifffile")
    with reading(path, "TIFF"), _refusing_damage(path), tifffile.TiffFile(path) as file:
        series, pages = file.series[0], None
        shape = tuple(size for size in series.shape if size > 1)
        if len(shape) == 2 and len(file.pages) > 1:  # Written a frame at a time.
            pages, shape = range(len(file.pages)), (len(file.pages), *shape)
        elif len(file.series) > 1:
            raise InputError(f"{path} holds {len(file.series)} stacks; save the movie by itself")
        if len(shape) != 3 or series.keyframe.samplesperpixel > 1:
            raise InputError(
                f"{path} has the axes {series.axes} of shape {series.shape}; a movie is a stack "
                f"of frames in one colour, so save a single channel and plane"
            )
        if pages is None and series.dataoffset is not None:
            frames = tifffile.memmap(path, mode="r")
        else:
            is_large = np.prod(shape) * series.dtype.itemsize > _IN_MEMORY_BYTES
            frames = file.asarray(key=pages, out="memmap" if is_large else None)
        imagej = file.imagej_metadata or {}
        scale = names.SECONDS.get(names.unit_of(str(imagej.get("tunit", "s"))) or "", 0)
        interval = float(imagej.get("finterval", 0)) * scale
        return frames.reshape(shape), 1 / interval if interval > 0 else None


@contextlib.contextmanager
def _refusing_damage(path: Path) -> Generator[None]:
    """tifffile only logs that a file is cut short, and then gives the frames that it found."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise InputError(f"{path} is damaged or cut short: {record.getMessage()}")
        return True

    logger = logging.getLogger("tifffile")
    logger.addFilter(refuse)
    try:
        yield
    finally:
        logger.removeFilter(refuse)
