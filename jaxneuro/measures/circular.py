"""Statistics of angles: order parameters and the Rayleigh test."""

import functools
import warnings
from typing import overload

import numpy as np
from jaxtyping import Array, Complex, Float, Int

from ..core.arguments import whole_number
from ..core.errors import JaxneuroWarning
from ..core.types import NumericArray
from .arrays import Axis, namespace, quotient, take
from .kinds import Kind, Numeric, SignalOf

_MAX_EXACT = 10
_SPREADS = np.linspace(0, 1, 257)  # sqrt(1 - mean length)


def wrap(angles: Numeric) -> Numeric:
    """Onto [-pi, pi], leaving the angles that are already there untouched."""
    return angles - 2 * np.pi * namespace(angles).round(angles / (2 * np.pi))


@overload
def unit_vectors(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
@overload
def unit_vectors(angles: Array) -> tuple[NumericArray, NumericArray, NumericArray]: ...
def unit_vectors(angles: NumericArray) -> tuple[NumericArray, NumericArray, NumericArray]:
    """The cosines, the sines, and which angles are known. A missing angle gives a zero vector."""
    xp = namespace(angles)
    known = xp.isfinite(angles)
    if xp is not np:
        angles = xp.where(known, angles, 0)
        return xp.cos(angles) * known, xp.sin(angles) * known, known
    # NumPy vectorises tan in float64 but not sin and cos, so half angles are several times faster.
    complete = known.all()
    tangent = np.tan(0.5 * (angles if complete else np.where(known, angles, 0)))
    scale = 2 / (1 + tangent * tangent)
    return (scale - 1 if complete else (scale - 1) * known), tangent * scale, known


def resultant(
    angles: Float[NumericArray, "*batch n"],
) -> tuple[Complex[NumericArray, "*batch"], Int[NumericArray, "*batch"]]:
    """The sum of exp(i angle) along the last axis, and how many angles were known."""
    cosine, sine, known = unit_vectors(angles)
    return cosine.sum(-1) + 1j * sine.sum(-1), known.sum(-1)


def mean_length(total: Numeric, count: NumericArray | int) -> Numeric:
    """The length of the mean vector. One angle always gives 1, which says nothing: that is NaN."""
    xp = namespace(total)
    return xp.minimum(quotient(xp.abs(total), count, count > 1), 1)


def mean_angle(total: NumericArray, count: NumericArray) -> NumericArray:
    """The direction of the mean vector."""
    return quotient(namespace(total).angle(total), 1, count > 0)


def order_parameter(
    phases: SignalOf[Kind], *, m: int = 1, axis: Axis = None, skip_missing: bool = False
) -> Kind:
    r"""The order parameter of a population: 1 for $m$ evenly spaced, tight clusters.

    $$R_m = \left| \frac1N \sum_{j=1}^N e^{i m \phi_j} \right|$$

    Args:
        phases: Angles in radians.
        m: The harmonic. $R_1$ is Kuramoto's order parameter.
        axis: The axis of the oscillators: by default the dimension `cell`, `channel` or
            `train`. A plain array with several axes must name it.
        skip_missing: Average over the oscillators whose phase is known. Otherwise one NaN makes
            the result NaN. It is NaN in any case for fewer than two.

    Examples:
        >>> antiphase = [0, 0, np.pi, np.pi]
        >>> [round(float(measures.order_parameter(antiphase, m=m)), 3) for m in (1, 2)]
        [0.0, 1.0]
    """
    (angles,), layout = take({"phases": phases}, axis, population=True)
    return layout.reduced(_order(angles, whole_number("m", m), skip_missing))


def _order(angles: NumericArray, m: int, skip_missing: bool) -> NumericArray:
    total, count = resultant(m * angles)
    if not skip_missing:
        count = count * (count == angles.shape[-1])
    return mean_length(total, count)


def clustering_index(
    phases: SignalOf[Kind], *, axis: Axis = None, skip_missing: bool = False
) -> Kind:
    """$R_2 - R_1$, near 1 for two clusters in antiphase (Takeshita 2010).

    $R_m$ is `order_parameter`.

    Args:
        phases: Angles in radians.
        axis: The axis of the oscillators, as in `order_parameter`.
        skip_missing: Average over the oscillators whose phase is known.

    Examples:
        >>> print(f"{measures.clustering_index([0, 0, np.pi, np.pi]):.3f}")
        1.000
    """
    (angles,), layout = take({"phases": phases}, axis, population=True)
    first, second = (_order(angles, m, skip_missing) for m in (1, 2))
    return layout.reduced(second - first)


def rayleigh_test(angles: SignalOf[Kind], *, axis: Axis = -1) -> Kind:
    r"""The p-value of the hypothesis that independent angles are uniform.

    It is exact for up to 10 angles. For more it is Zar's approximation, with mean length $R$:

    $$p = \exp\left(\sqrt{1 + 4n + 4n^2 (1 - R^2)} - (1 + 2n)\right)$$

    Use it over trials or spikes. Successive samples of a signal are not independent, and would
    give far too small a value: use `locking_significance` for those.

    Args:
        angles: In radians. NaN is skipped. Fewer than two give NaN, with a warning.
        axis: The axis of the trials or spikes.

    Examples:
        >>> round(float(measures.rayleigh_test([0.1, -0.2, 0.3, 0.0, -0.4])), 3)
        0.001
    """
    (values,), layout = take({"angles": angles}, axis)
    p_value = rayleigh_p_value(*resultant(values))
    if namespace(p_value) is np and (missing := np.isnan(p_value)).any():
        warnings.warn(
            f"{missing.sum():,} of {missing.size:,} p-values are NaN: fewer than two angles are "
            f"known, as for a single trial, a flat signal or a filter's dropped edges",
            JaxneuroWarning,
            stacklevel=2,
        )
    return layout.reduced(p_value)


def rayleigh_p_value(total: NumericArray, count: NumericArray) -> NumericArray:
    """The chance that `count` uniform unit vectors have a longer sum than `total`."""
    xp, length, n = namespace(total), mean_length(total, count), count * 1.0
    p_value = xp.exp(xp.sqrt(1 + 4 * n + 4 * n**2 * (1 - length**2)) - (1 + 2 * n))
    for few in range(2, _MAX_EXACT + 1):
        if xp is not np or (count == few).any():
            spread = xp.sqrt(xp.maximum(1 - xp.nan_to_num(length), 1e-30))
            exact = xp.interp(spread, _SPREADS, _walk_tail(few)) ** (few - 1)
            p_value = xp.where(count == few, exact, p_value)
    return xp.asarray(p_value)


@functools.cache
def _walk_tail(steps: int) -> np.ndarray:
    """The chance of each of `_SPREADS` or less, to the power that makes it linear near 0."""
    lengths = steps * (1 - _SPREADS[:, None] ** 2)
    if steps == 2:
        return 2 / np.pi * np.arccos(lengths[:, 0] / 2)
    # The walk so far ends at the length `before`, and the last step points anywhere.
    cuts = np.linspace(0, 1, 4 * len(_SPREADS))
    weights = np.diff(np.interp(cuts, _SPREADS, _walk_tail(steps - 1)) ** (steps - 2))
    before = (steps - 1) * (1 - ((cuts[1:] + cuts[:-1]) / 2) ** 2)
    cosine = np.clip((lengths**2 - before**2 - 1) / (2 * before), -1, 1)
    return np.minimum(np.arccos(cosine) @ weights / np.pi, 1) ** (1 / (steps - 1))
