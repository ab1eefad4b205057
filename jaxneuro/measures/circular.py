"""Statistics of angles: order parameters and the Rayleigh test."""

from typing import overload

import numpy as np
from jaxtyping import Array, Complex, Float, Int

from ..core.arguments import whole_number
from ..core.types import NumericArray
from .arrays import Axis, namespace, quotient, take
from .kinds import Kind, Numeric, SignalOf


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
    """R_m = |mean of exp(i m phase)| over a population: 1 for m evenly spaced, tight clusters.

    Args:
        phases: Angles in radians.
        m: The harmonic. R_1 is Kuramoto's order parameter.
        axis: The axis of the oscillators: by default the dimension `cell`, `channel` or
            `train`. A plain array with several axes must name it.
        skip_missing: Average over the oscillators whose phase is known. Otherwise one NaN makes
            the result NaN. It is NaN in any case for fewer than two.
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
    """R_2 - R_1, near 1 for two clusters in antiphase (Takeshita 2010). See `order_parameter`."""
    (angles,), layout = take({"phases": phases}, axis, population=True)
    first, second = (_order(angles, m, skip_missing) for m in (1, 2))
    return layout.reduced(second - first)


def rayleigh_test(angles: SignalOf[Kind], *, axis: Axis = -1) -> Kind:
    """The p-value of the hypothesis that independent angles are uniform (Zar's approximation).

    Use it over trials or spikes. Successive samples of a signal are not independent, and would
    give far too small a value: use `locking_significance` for those. NaN is skipped, and fewer
    than two angles give NaN.
    """
    (values,), layout = take({"angles": angles}, axis)
    total, count = resultant(values)
    xp, length, n = namespace(total), mean_length(total, count), count * 1.0
    return layout.reduced(xp.exp(xp.sqrt(1 + 4 * n + 4 * n**2 * (1 - length**2)) - (1 + 2 * n)))
