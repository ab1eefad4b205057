"""The spike-time tiling coefficient of Cutts and Eglen (2014)."""

import functools
import warnings
from typing import SupportsFloat

import numpy as np
from jaxtyping import Float

from ...core.arguments import positive
from ...core.errors import InputError, JaxneuroWarning, callers_level
from ..arrays import Axis, quotient
from ..foreign import in_seconds
from ..kinds import Kind, TrainsOf
from ..trains import observed_span
from .pairs import Pool, Span, Train, frame_of, of_pair, of_population, rounding

_MANY = 10


def sttc(
    a: TrainsOf[Kind],
    b: TrainsOf[Kind],
    dt: SupportsFloat,
    *,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
) -> Kind:
    r"""The spike-time tiling coefficient (Cutts and Eglen 2014), from -1 to 1.

    $$\frac12 \left(\frac{P_A - T_B}{1 - P_A T_B} + \frac{P_B - T_A}{1 - P_B T_A}\right)$$

    $P_A$ is the share of a's spikes that lie within `dt` of one of b's, and $T_A$ is the share of
    the time that lies within `dt` of one of a's. Independent trains give about 0, whatever their
    rates. It is NaN if a train has no spike in the span.

    Args:
        a: A train, or a batch of trains.
        b: Likewise, broadcast against `a`.
        dt: The largest lag of a coincidence, in the trains' unit of time. Exactly `dt` counts.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Only spikes in [t_start, t_end] count.
            Simulated and Neo's trains know both.

    Examples:
        >>> round(float(measures.sttc([1.0, 2.0, 3.0], [1.05, 2.5], 0.1, t_end=4)), 4)
        0.3099
    """
    span = observed_span({"a": a, "b": b}, t_start, t_end, dt=dt)
    return of_pair(functools.partial(tiling, span=span, dt=checked_dt(dt, span)), a, b, span)


def pairwise_sttc(
    spikes: TrainsOf[Kind],
    dt: SupportsFloat,
    *,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    axis: Axis = None,
) -> Kind:
    """`sttc` between all pairs of trains. Its cost follows the number of coincidences.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        dt: The largest lag of a coincidence, in the trains' unit of time.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Simulated and Neo's trains know both.
        axis: The axis of the cells, as for `kappa`.

    Returns:
        Shape (..., cell, cell). A dimension `cell` becomes `cell_a` and `cell_b`.

    Examples:
        >>> measures.pairwise_sttc([[1, 2], [1, 2], [3]], 0.1, t_end=4)[0].round(3).tolist()
        [1.0, 1.0, -0.075]
    """
    span = observed_span({"spikes": spikes}, t_start, t_end, dt=dt)
    matrix = functools.partial(tiling, span=span, dt=checked_dt(dt, span))
    return of_population(matrix, spikes, span, axis, pairwise=True)


def population_sttc(
    spikes: TrainsOf[Kind],
    dt: SupportsFloat,
    *,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    axis: Axis = None,
) -> Kind:
    """The mean of `sttc` over all pairs of cells that spike. It is NaN without such a pair.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        dt: The largest lag of a coincidence, in the trains' unit of time.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Simulated and Neo's trains know both.
        axis: The axis of the cells, as for `kappa`.

    Examples:
        >>> round(float(measures.population_sttc([[1, 2], [1, 2], [3], []], 0.1, t_end=4)), 3)
        0.283
    """
    span = observed_span({"spikes": spikes}, t_start, t_end, dt=dt)
    lag = checked_dt(dt, span)
    return of_population(
        lambda trains: mean_of_pairs(tiling(trains, span, lag)), spikes, span, axis, pairwise=False
    )


def checked_dt(dt: SupportsFloat, span: Span) -> float:
    lag, length = positive("dt", in_seconds(dt)), span[1] - span[0]
    if lag >= length:
        raise InputError(
            f"dt={lag:g} covers the whole span of {length:g}; give it in the trains' unit of time"
        )
    return lag


def mean_of_pairs(matrix: Float[np.ndarray, "cell cell"]) -> float:
    values = matrix[np.triu(~np.isnan(matrix), 1)]
    return float(values.mean()) if values.size else np.nan


def tiles(train: Train, dt: float) -> tuple[Train, Train]:
    """The starts and ends of the stretches that lie within `dt` of a spike."""
    starts, ends = train - dt, train + dt
    if not len(train):
        return starts, ends
    is_apart = starts[1:] > ends[:-1]
    return starts[np.append(True, is_apart)], ends[np.append(is_apart, True)]


def tiling(trains: list[Train], span: Span, dt: float) -> Float[np.ndarray, "cell cell"]:
    pool, cells, length = Pool.of(trains), len(trains), span[1] - span[0]
    if frame := frame_of(trains, span, 2.2 * dt):
        warnings.warn(
            f"the times lie on a grid of {frame:.4g}, as a movie's frames do. With a dt of {dt:g}, "
            f"independent cells then have a tiling coefficient above 0; make it {frame / 2:.4g} "
            "for the same frame, or three times that for the next too",
            JaxneuroWarning,
            stacklevel=2,
        )
    near, bare = np.zeros((cells, cells)), np.zeros((cells, 1))
    for cell, train in enumerate(trains):
        starts, ends = tiles(train, dt + rounding(span))
        for _, _, places in pool.between(pool.place(starts), pool.place(ends)):
            near[cell] += np.bincount(pool.cells.take(places), minlength=cells)
        # The gaps are summed, not the tiles, so that a span without gaps is covered exactly.
        gaps = np.diff(train - span[0], prepend=-dt, append=length + dt) - 2 * dt
        bare[cell] = gaps[gaps > rounding(span)].sum()
    counts = np.array([len(train) for train in trains])
    share = quotient(near, counts, np.outer(counts, counts) > 0)
    covered = 1 - bare / length
    if counts.max(initial=0) >= _MANY and (bare[counts > 0] == 0).all():
        warnings.warn(
            f"every moment lies within dt={dt:g} of a spike of each train, so the tiling "
            "coefficient is 1 whatever they do; give a dt well under their intervals, in their "
            "unit of time",
            JaxneuroWarning,
            stacklevel=callers_level(),
        )
    product = share * covered
    half = np.where(product == 1, 1, quotient(share - covered, 1 - product, product != 1))
    return (half + half.T) / 2
