"""Phase locking between two oscillators, or between all pairs."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from ...core.arguments import two, whole_number
from ...core.errors import InputError
from ...core.types import NumericArray
from ..arrays import Axis, Layout, as_times, cell_dimension, is_labelled, namespace, take
from ..circular import mean_angle, mean_length, resultant, unit_vectors
from ..foreign import from_foreign
from ..kinds import Kind, Numeric, Signal, SignalOf

if TYPE_CHECKING:
    import xarray

_MAX_PAIRWISE_VALUES = 500_000_000
_CACHED_VALUES = 2**15
_PRODUCT_SAMPLES = 2048

_Statistic = Callable[[NumericArray, NumericArray], NumericArray]
"""Of a sum of unit vectors and their number."""


def take_difference(
    a: Signal, b: Signal, ratio: tuple[int, int], axis: Axis
) -> tuple[NumericArray, NumericArray, Layout]:
    """n a and m b, with `axis` last."""
    n, m = (whole_number("ratio", number) for number in two("ratio", ratio, "(n, m)"))
    (x, y), layout = take({"a": a, "b": b}, axis)
    return (x if n == 1 else n * x), (y if m == 1 else m * y), layout


def window_starts(count: int, window: int, step: int | None) -> Int[np.ndarray, " window"]:
    """The first sample of each whole window. By default windows do not overlap."""
    if whole_number("window (in samples)", window, least=2) > count:
        raise InputError(f"the window of {window} samples is longer than the signal's {count}")
    return np.arange(
        0, count - window + 1, window if step is None else whole_number("step (in samples)", step)
    )


def window_sums(values: Numeric, starts: np.ndarray, window: int) -> Numeric:
    """Sums over windows of the last axis, at a cost that does not grow with their overlap."""
    xp = namespace(values)
    grain = math.gcd(window, *starts[:2].tolist())
    pieces = (starts[-1] + window) // grain
    sums = values[..., : pieces * grain].reshape(*values.shape[:-1], pieces, grain).sum(-1)
    running = xp.concatenate([xp.zeros_like(sums[..., :1]), xp.cumsum(sums, axis=-1)], axis=-1)
    return running[..., (starts + window) // grain] - running[..., starts // grain]


def _window_centres(
    layout: Layout, starts: np.ndarray, window: int
) -> "np.ndarray | xarray.DataArray":
    labels = layout.coordinate()
    if labels is None:
        return starts + (window - 1) / 2
    times = as_times("the coordinate along axis", labels)
    return labels[starts].copy(data=(times[starts] + times[starts + window - 1]) / 2)


def over_pair(
    finish: _Statistic,
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    ratio: tuple[int, int],
    axis: Axis,
    window: int | None,
    step: int | None,
) -> Kind:
    a, b, layout = take_difference(a, b, ratio, axis)
    if window is None:
        _refuse_lone_step(step)
        return layout.reduced(finish(*resultant(a - b)))
    starts = window_starts(a.shape[-1], window, step)
    cosine, sine, count = (window_sums(x, starts, window) for x in unit_vectors(a - b))
    values = finish(cosine + 1j * sine, count)
    return layout.restored(values, _window_centres(layout, starts, window))


def _refuse_lone_step(step: int | None) -> None:
    if step is not None:
        raise InputError("step= moves a window; pass window= too")


def phase_locking(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    ratio: tuple[int, int] = (1, 1),
    axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> Kind:
    r"""The phase-locking value, from 0 to 1 (Takeshita's gamma).

    $$\left| \frac1N \sum_t e^{i (n a_t - m b_t)} \right|$$

    Samples at which either phase is NaN are skipped. Fewer than two, such as a single trial,
    give NaN.

    Args:
        a: Phases in radians.
        b: Phases in radians, broadcast against `a`.
        ratio: `(n, m)`. If `b` turns three times for each turn of `a`, it is `(3, 1)`.
        axis: What to average over: by default the last axis, or the dimension `time`. Name the
            axis of the trials to get the locking across trials at each time.
        window: Average in sliding windows of this many samples, which then replace `axis`.
        step: Samples from one window to the next; by default `window`.

    Examples:
        >>> t = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        >>> print(f"{measures.phase_locking(t, 3 * t):.2f}")
        0.00
        >>> print(f"{measures.phase_locking(t, 3 * t, ratio=(3, 1)):.2f}")
        1.00
    """
    return over_pair(mean_length, a, b, ratio, axis, window, step)


def phase_locking_squared(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    ratio: tuple[int, int] = (1, 1),
    axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> Kind:
    r"""The square of `phase_locking`: Zirkle's gamma, and the `gamma` of simulations.

    $$\gamma = \left| \frac1N \sum_t e^{i (n a_t - m b_t)} \right|^2$$

    Args:
        a: Phases in radians.
        b: Phases in radians, broadcast against `a`.
        ratio: `(n, m)`, as in `phase_locking`.
        axis: What to average over: by default the last axis, or the dimension `time`.
        window: Average in sliding windows of this many samples, which then replace `axis`.
        step: Samples from one window to the next; by default `window`.

    Examples:
        >>> print(f"{measures.phase_locking_squared([0, np.pi / 2], [0, 0]):.2f}")
        0.50
    """
    return over_pair(lambda *sums: mean_length(*sums) ** 2, a, b, ratio, axis, window, step)


def phase_difference(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    ratio: tuple[int, int] = (1, 1),
    axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> Kind:
    r"""The circular mean of the difference of two phases, in radians.

    $$\arg \sum_t e^{i (n a_t - m b_t)}$$

    For phases that rise with time it is positive when `a` leads.

    Args:
        a: Phases in radians.
        b: Phases in radians, broadcast against `a`.
        ratio: `(n, m)`, as in `phase_locking`.
        axis: What to average over: by default the last axis, or the dimension `time`.
        window: Average in sliding windows of this many samples, which then replace `axis`.
        step: Samples from one window to the next; by default `window`.

    Examples:
        >>> t = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        >>> print(f"{measures.phase_difference(t + 0.5, t):.2f}")
        0.50
    """
    return over_pair(mean_angle, a, b, ratio, axis, window, step)


def pairwise_locking(
    phases: SignalOf[Kind],
    *,
    axis: Axis = None,
    channel_axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> Kind:
    """`phase_locking` between all pairs of channels, as one matrix product.

    Args:
        phases: Angles in radians, by default of shape (..., channel, time).
        axis: What to average over: by default the last axis, or the dimension `time`.
        channel_axis: By default the dimension `cell`, `channel` or `train`; for a plain array,
            the last axis that is not `axis`.
        window: Average in sliding windows of this many samples.
        step: Samples from one window to the next; by default `window`.

    Returns:
        Shape (..., channel, channel), or (..., window, channel, channel). A dimension `cell`
        becomes `cell_a` and `cell_b`.

    Examples:
        >>> t = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        >>> measures.pairwise_locking(np.stack([t, t + 1, 2 * t]))[0].round(3).tolist()
        [1.0, 1.0, 0.0]
    """
    return over_pairs([mean_length], phases, axis, channel_axis, window, step)[0]


def channels_of(given: Signal, axis: Axis, channel_axis: Axis) -> int | str:
    """As named, or the dimension of the cells, or the last axis that is not `axis`."""
    if channel_axis is not None:
        return channel_axis
    if is_labelled(given):
        return cell_dimension(given)
    plain: Any = given  # No longer a `Recording`, which a type cannot say.
    return -2 if axis in (None, -1, np.ndim(plain) - 1) else -1


def pair_dimensions(layout: Layout, matrices: int, channels: int) -> dict[str, Any]:
    """The labels of a matrix of all pairs, if that many matrices are not too large."""
    if matrices * channels**2 > _MAX_PAIRWISE_VALUES:
        raise InputError(
            f"all pairs of {channels} channels would give over {_MAX_PAIRWISE_VALUES:,} values; "
            f"check axis= and channel_axis=, or take fewer channels, windows or members at a time"
        )
    channel = "" if layout.like is None else layout.like.dims[-2]
    return {f"{channel}_{side}": layout.coordinate(-2) for side in "ab"}


def over_pairs(
    statistics: Sequence[_Statistic],
    phases: SignalOf[Kind],
    axis: Axis,
    channel_axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> list[Kind]:
    """Each `statistic(total, count)` of all pairs' phase differences, which are summed once."""
    given = from_foreign(phases)
    (angles,), layout = take({"phases": given}, axis, across=channels_of(given, axis, channel_axis))
    *batch, channels, count = angles.shape
    starts = np.zeros(1, int) if window is None else window_starts(count, window, step)
    dims = pair_dimensions(layout, math.prod(batch) * len(starts), channels)
    dim = "" if layout.like is None else layout.like.dims[-1]

    def measure(part: NumericArray) -> list[NumericArray]:
        sums = _pair_sums(part)
        return [statistic(*sums) for statistic in statistics]

    if window is None:
        _refuse_lone_step(step)
        return [layout.reduced(values, dims) for values in measure(angles)]
    series = zip(*(measure(angles[..., start : start + window]) for start in starts), strict=True)
    dims = {dim: _window_centres(layout, starts, window)} | dims
    return [layout.reduced(namespace(angles).stack(parts, axis=-3), dims) for parts in series]


def _pair_sums(
    angles: Float[NumericArray, "*batch channel time"],
) -> tuple[NumericArray, NumericArray]:
    """For (..., channel, time), each pair's sum of exp(i (a - b)) and its number of samples."""
    xp = namespace(angles)
    channels, samples = angles.shape[-2:]
    if xp is not np or channels * samples <= _CACHED_VALUES:
        cosine, sine, known = unit_vectors(angles)
        vectors, known = cosine + 1j * sine, known.astype(cosine.dtype)
        return vectors @ xp.conj(vectors).mT, known @ known.mT
    total = np.empty((*angles.shape[:-1], channels), complex)
    count = np.empty(total.shape)
    for index in np.ndindex(angles.shape[:-2]):
        total[index], count[index] = _long_pair_sums(np.asarray(angles[index]))
    return total, count


def _long_pair_sums(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In pieces that stay in the cache. BLAS computes only half of a real `x @ x.T`."""
    channels = len(angles)
    products, count = np.zeros((2 * channels, 2 * channels)), np.zeros((channels, channels))
    rows = _CACHED_VALUES // _PRODUCT_SAMPLES
    buffer = np.empty((2, channels, _PRODUCT_SAMPLES))
    for start in range(0, angles.shape[1], _PRODUCT_SAMPLES):
        piece = angles[:, start : start + _PRODUCT_SAMPLES]
        vectors, known = buffer[..., : piece.shape[1]], np.empty(piece.shape, bool)
        for first in range(0, channels, rows):
            some = slice(first, first + rows)
            vectors[0, some], vectors[1, some], known[some] = unit_vectors(piece[some])
        stacked = vectors.reshape(2 * channels, -1)
        products += stacked @ stacked.T
        if known.all():
            count += piece.shape[1]
        else:
            weights = known.astype(np.float32)
            count += weights @ weights.T
    (cos_cos, cos_sin), (sin_cos, sin_sin) = products.reshape(2, channels, 2, -1).swapaxes(1, 2)
    return cos_cos + sin_sin + 1j * (sin_cos - cos_sin), count
