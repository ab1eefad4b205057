"""Whether two trains coincide more often than chance, from sliding one along the other.

A piece of the first train is laid on the second at every shift that fits. The piece is cut at a
random place, so for an independent, stationary train the true shift is any one of them with equal
probability, whatever the trains' intervals. A circular shift would leave a seam, which the true
alignment lacks, and would call regular trains coupled.
"""

import math
import warnings
from typing import NamedTuple, SupportsFloat

import numpy as np
from jaxtyping import Complex, Float

from ...core.arguments import whole_number
from ...core.errors import InputError, JaxneuroWarning
from ..arrays import Axis
from ..kinds import Kind, TrainsOf
from ..trains import observed_span
from .pairs import Span, Train, frame_of, of_population
from .tiling import checked_dt, tiles

_MIN_SPIKES = 5
_MIN_SHIFTS, _MAX_SHIFTS = 512, 4096
_MIN_SEGMENTS = 4
_MAX_STEPS = 50_000_000
_BLOCK_STEPS, _BLOCK_CELLS = 2**22, 24


def sttc_significance(
    spikes: TrainsOf[Kind],
    dt: SupportsFloat,
    *,
    seed: int = 0,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    axis: Axis = None,
) -> Kind:
    """For all pairs, the p-value of having so many spikes within `dt` of each other.

    The surrogates are 512 to 4,096 shifts of one train against the other, which keep each train's
    bursts and rhythm. They reach over a fifth of the span at most, and that much of the earlier
    cell's train is left out. The rates must be steady: a stimulus that both cells follow counts
    as coupling. Two strictly periodic trains coincide at many shifts, and so hardly pass; nor
    do two that share a steady rhythm, which `population_sttc_significance` finds. Times on a
    coarse grid, such as a movie's frames, are spread over their frames, and `dt` is then at least
    one frame.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        dt: The largest lag of a coincidence, as for `sttc`.
        seed: Chooses what is left out.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Simulated and Neo's trains know both.
        axis: The axis of the cells, as for `kappa`.

    Returns:
        A matrix like that of `pairwise_sttc`, not corrected for the number of pairs. It is NaN on
        the diagonal, and with a warning for a train of fewer than 5 spikes.

    Examples:
        >>> a, b = measures.poisson_trains(10, t_end=60, trials=2)
        >>> p = measures.sttc_significance([a, a[::3] + 0.002, b], 0.005, t_end=60)
        >>> bool(p[0, 1] < 0.001), bool(p[0, 2] < 0.05)
        (True, False)
    """
    span = observed_span({"spikes": spikes}, t_start, t_end, dt=dt)
    lag, seed = checked_dt(dt, span), whole_number("seed", seed, least=0)

    def p_values(trains: list[Train]) -> Float[np.ndarray, "cell cell"]:
        trains, reach = off_the_grid(trains, span, lag, seed)
        return _Slide.over(span, reach, seed).p_values(trains)

    return of_population(p_values, spikes, span, axis, pairwise=True)


def off_the_grid(
    trains: list[Train], span: Span, dt: float, seed: int
) -> tuple[list[Train], float]:
    """All trains coincide more on a coarse grid than once shifted off it. Gives them, and `dt`."""
    if frame := frame_of(trains, span, dt / 2):
        random = np.random.default_rng(seed)
        moved = (x + frame * random.uniform(-0.5, 0.5, len(x)) for x in trains)
        trains = [np.sort(np.clip(each, *span)) for each in moved]
    return trains, max(dt, frame)


class _Slide(NamedTuple):
    """A grid of (segments + 1) x shifts steps over the span. The piece fills `segments` of them."""

    start: float
    step: float
    shifts: int
    segments: int
    dt: float
    seed: int

    @classmethod
    def over(cls, span: Span, dt: float, seed: int) -> "_Slide":
        length = span[1] - span[0]
        if (steps := length / dt) > _MAX_STEPS:
            raise InputError(
                f"the span holds {steps:.3g} times dt={dt:g}, and the test's limit is "
                f"{_MAX_STEPS:,}; check the unit of time, or test a part of the recording"
            )
        fitting = 2 ** round(math.log2(steps / (_MIN_SEGMENTS + 1)))
        shifts = min(max(fitting, _MIN_SHIFTS), _MAX_SHIFTS)
        segments = max(math.ceil(steps / shifts - 1e-6) - 1, _MIN_SEGMENTS)
        return cls(span[0], length / ((segments + 1) * shifts), shifts, segments, dt, seed)

    @property
    def steps(self) -> int:
        return (self.segments + 1) * self.shifts

    def p_values(self, trains: list[Train]) -> Float[np.ndarray, "cell cell"]:
        from scipy import fft

        result = np.full((len(trains),) * 2, np.nan)
        usable = np.flatnonzero([len(train) >= _MIN_SPIKES for train in trains])
        if few := len(trains) - len(usable):
            warnings.warn(
                f"{few} of {len(trains)} trains have fewer than {_MIN_SPIKES} spikes in the span, "
                "too few to test, so their p-values are NaN",
                JaxneuroWarning,
                stacklevel=2,
            )
        size = max(min(_BLOCK_STEPS // self.steps, _BLOCK_CELLS), 1)
        blocks = [usable[first : first + size] for first in range(0, len(usable), size)]
        for number, rows in enumerate(blocks):
            cuts = [self._cut(trains[cell]) for cell in rows]
            pieces = [self._piece(trains[cell], cut) for cell, cut in zip(rows, cuts, strict=True)]
            sliding = np.ascontiguousarray(np.transpose(pieces, (2, 0, 1)))
            for columns in blocks[number:]:
                fixed = np.transpose([self._tiles(trains[cell]) for cell in columns], (2, 1, 0))
                products = (sliding @ np.ascontiguousarray(fixed)).transpose(1, 2, 0)
                for cell, cut, row in zip(rows, cuts, products, strict=True):
                    counts = np.asarray(fft.irfft(row))[:, : self.shifts]
                    result[cell, columns] = (counts >= counts[:, [cut]] - 1e-7).mean(-1)
        result[np.tril_indices(len(trains))] = np.nan
        return np.fmin(result, result.T)

    def _cut(self, train: Train) -> int:
        """The step at which the piece starts. It differs between trains, as the test assumes."""
        return int(np.random.default_rng([self.seed, len(train)]).integers(self.shifts))

    def _piece(self, train: Train, cut: int) -> Complex[np.ndarray, "segment frequency"]:
        """Each spike is shared between the two nearest steps, which makes ties rare."""
        from scipy import fft

        below, share = np.divmod((train - self.start) / self.step + 0.5, 1)
        below = below.astype(np.intp)
        counts = np.bincount(below, 1 - share, self.steps + 2)
        counts += np.bincount(below + 1, share, self.steps + 2)
        piece = counts[1 + cut :][: self.segments * self.shifts]
        return np.conj(np.asarray(fft.rfft(piece.reshape(self.segments, -1), 2 * self.shifts)))

    def _tiles(self, train: Train) -> Complex[np.ndarray, "segment frequency"]:
        """The share of each step that is tiled, in overlapping segments of twice the length."""
        from scipy import fft

        edges = np.column_stack(tiles(train - self.start, self.dt)).ravel() / self.step
        below, share = np.divmod(np.clip(edges, 0, self.steps), 1)
        below, signs = below.astype(np.intp), np.resize([1.0, -1.0], len(edges))
        tiled = np.cumsum(np.bincount(below, signs, self.steps + 1))
        tiled -= np.bincount(below, signs * share, self.steps + 1)
        windows = np.lib.stride_tricks.sliding_window_view(tiled[:-1], 2 * self.shifts)
        return np.asarray(fft.rfft(windows[:: self.shifts]))
