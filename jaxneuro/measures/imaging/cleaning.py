"""Cleaning an imaging movie of drift, noise and pulsation (Takeshita 2010, section 3.3.1)."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from ...core.arguments import positive, whole_number
from ...core.errors import InputError
from ..arrays import Layout, as_real, is_labelled, sample_times, sampling_rate
from ..filters import butterworth, zero_phase
from ..kinds import Kind, Labelled
from .artefacts import TriggeredAverage
from .pieces import PIECE_BYTES, Frames, map_pixels

FILTER_ORDER = 4
_MAX_DEGREE = 50


class _Writable(Frames, Protocol):
    # Each library types its index and its values in its own way.
    def __setitem__(self, index: Any, values: Any, /) -> None: ...


_Out = TypeVar("_Out", bound=_Writable)


class Cleaner:
    """A checked movie, its clock, and the cleaning of its pixels' signals."""

    def __init__(
        self,
        movie: Frames | ArrayLike,
        rate: float | None,
        triggers: Sequence[ArrayLike],
        degree: int,
        high_pass: float | None,
        smooth: int,
    ) -> None:
        self.movie, layout = _checked_movie(movie)
        frames = self.movie.shape[0]
        if whole_number("degree", degree, least=0) > _MAX_DEGREE or frames < max(2 * degree, 3):
            raise InputError(
                f"the drift's degree must be at most {_MAX_DEGREE} and at most half the movie's "
                f"{frames} frames; got {degree}"
            )
        if whole_number("smooth", smooth) % 2 == 0:
            raise InputError(f"smooth is the side of a square about a pixel, so odd; got {smooth}")
        self.margin = smooth // 2
        self.times = sample_times(layout, frames, rate)
        self.rate = sampling_rate(layout, frames, rate)
        powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, frames), degree)
        self._drifts = np.linalg.qr(powers).Q
        self._sections, self._padding = None, 0
        if high_pass is not None:
            if positive("high_pass", high_pass) >= self.rate / 2:
                raise InputError(
                    f"high_pass={high_pass:g} reaches the Nyquist frequency, {self.rate / 2:g}"
                )
            self._sections = butterworth(high_pass, self.rate, FILTER_ORDER)
            self._padding = round(2 * self.rate / high_pass)
        if any(np.ndim(times) == 0 for times in triggers):
            raise InputError("triggers takes a list of lists of times: [heartbeats, breaths]")
        self._averages = [
            TriggeredAverage(times, start=self.times[0], rate=self.rate, count=frames)
            for times in triggers
        ]

    def clean(self, signals: np.ndarray) -> np.ndarray:
        # These steps are linear and the same for each pixel, so the spatial average may come first.
        signals = signals - (signals @ self._drifts) @ self._drifts.T
        if self._sections is not None:
            signals = zero_phase(self._sections, signals, self._padding)
        for average in self._averages:
            signals = average.remove(signals)
        return signals


def _is_array(movie: Frames | ArrayLike) -> TypeGuard[Frames]:
    return hasattr(movie, "dtype")


def _checked_movie(movie: Frames | ArrayLike) -> tuple[Frames, Layout]:
    """The movie, still unread, with time first."""
    like = None
    if is_labelled(movie) and "time" in movie.dims:
        like, movie = movie.transpose(..., "time"), movie.transpose("time", ...)
        if (unit := movie["time"].attrs.get("units", "s")) not in ("s", "sec", "second", "seconds"):
            raise InputError(f"the movie's time must be in seconds, as Hz are used; got {unit!r}")
    frames = movie if _is_array(movie) else as_real("movie", movie)
    if len(frames.shape) != 3 or 0 in frames.shape or np.dtype(frames.dtype).kind not in "fiu":
        raise InputError(
            f"a movie is real numbers of shape (frames, rows, columns); "
            f"got {frames.dtype} of shape {frames.shape}"
        )
    return frames, Layout(like)


@overload
def clean_movie(
    movie: Labelled[Kind] | Frames | ArrayLike,
    *,
    rate: float | None = None,
    triggers: Sequence[ArrayLike] = (),
    degree: int = 10,
    high_pass: float | None = 0.2,
    smooth: int = 3,
    out: None = None,
    piece_bytes: float = PIECE_BYTES,
    progress: bool = True,
) -> Kind: ...
@overload
def clean_movie(
    movie: Frames | ArrayLike,
    *,
    rate: float | None = None,
    triggers: Sequence[ArrayLike] = (),
    degree: int = 10,
    high_pass: float | None = 0.2,
    smooth: int = 3,
    out: _Out,
    piece_bytes: float = PIECE_BYTES,
    progress: bool = True,
) -> _Out: ...
def clean_movie(
    movie: Labelled[Kind] | Frames | ArrayLike,
    *,
    rate: float | None = None,
    triggers: Sequence[ArrayLike] = (),
    degree: int = 10,
    high_pass: float | None = 0.2,
    smooth: int = 3,
    out: _Writable | None = None,
    piece_bytes: float = PIECE_BYTES,
    progress: bool = True,
) -> Kind | _Writable:
    """Remove drift, slow waves, pixel noise, heartbeat and breathing from an imaging movie.

    A pixel that is flat or has a missing value becomes NaN and is left out of its neighbours'
    averages. The values keep their unit: they are not divided by the resting intensity.

    Args:
        movie: Shape (frames, rows, columns). A memory map, an HDF5 or Zarr array or a DataArray
            is read a piece at a time.
        rate: Frames per second. A DataArray with a time coordinate needs none.
        triggers: A list of times in seconds for each artefact, `[heartbeats, breaths]`, removed
            in that order as by `remove_triggered_average`.
        degree: The degree of the polynomial drift that is subtracted from each pixel.
        high_pass: The edge of a zero-phase Butterworth filter of order 4, in Hz, or None.
        smooth: Each pixel becomes the mean of a square with this side; 1 for none.
        out: An array of floats to fill, such as a memory map. By default a new one, in float32.
        piece_bytes: How much of the movie to hold at once.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> made = measures.synthetic_movie(shape=(1800, 8, 8))
        >>> artefacts = [made.heartbeats, made.breaths]
        >>> cleaned = measures.clean_movie(made.movie, rate=made.rate, triggers=artefacts)
        >>> raw, clean = measures.pearson([made.movie[:, 4, 4], cleaned[:, 4, 4]], made.activity)
        >>> print(f"{raw:.1f} {clean:.1f}")  # Correlations with the true activity
        0.1 0.8
    """
    cleaner = Cleaner(movie, rate, triggers, degree, high_pass, smooth)
    shape = tuple(cleaner.movie.shape)
    if out is not None and (tuple(out.shape) != shape or np.dtype(out.dtype).kind != "f"):
        raise InputError(f"out must hold floats of shape {shape}; got {out.dtype} of {out.shape}")
    if out is movie or (isinstance(out, np.ndarray) and _overlaps(out, movie)):
        raise InputError("out cannot be the movie itself, whose pixels are read more than once")
    piece_bytes = positive("piece_bytes", piece_bytes)
    result = np.empty(shape, np.float32) if out is None else out
    result[...] = np.nan
    blocks = map_pixels(cleaner.movie, cleaner.clean, cleaner.margin, piece_bytes, progress)
    for row, columns, signals in blocks:
        result[:, row, columns] = signals.T
    if out is None and is_labelled(movie) and is_labelled(cleaner.movie):
        return cleaner.movie.copy(data=result).transpose(*movie.dims)
    return result


def _overlaps(out: np.ndarray, movie: Frames | ArrayLike) -> bool:
    return isinstance(movie, np.ndarray) and np.may_share_memory(out, movie)
