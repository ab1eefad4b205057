"""One interval's polynomial, in NumPy. `numerics.curves` has whole meshes of them, in JAX."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from ....numerics.curves import DEGREE, NODES
from .equations import Values, Vector

TO_POWERS = np.linalg.inv(np.vander(NODES - 0.5))
"""From the values to the coefficients about the middle, the highest first."""
_HIGHEST = np.linalg.inv(legendre.legvander(2 * NODES - 1, DEGREE))[-1]
_EXPONENTS = np.arange(DEGREE, -1, -1)


def at(values: Values, fractions: Float[np.ndarray, "..."] | float) -> Float[np.ndarray, "... n"]:
    powers = (np.asarray(fractions)[..., None] - 0.5) ** _EXPONENTS
    return values[0] + (powers @ TO_POWERS) @ (values - values[0])


def slopes(values: Values) -> Values:
    """The derivative by the fraction, at the nodes."""
    powers = _EXPONENTS[:-1] * (NODES[:, None] - 0.5) ** _EXPONENTS[1:]
    return (powers @ TO_POWERS[:-1]) @ (values - values[0])


def backwards(values: Values) -> Values:
    return at(values, 1 - NODES)


def roughness(values: Values, scale: Vector) -> float:
    """The highest Legendre coefficient, which scales as the width to the `DEGREE`."""
    return float((np.abs(_HIGHEST @ (values - values[0])) / scale).max())


def continued(values: Values, ratio: float, degree: int) -> Values:
    """A guess of the change at the nodes of the next interval, which is `ratio` times as long."""
    known = NODES[-degree - 1 :] - 1
    weights = np.vander(ratio * NODES[1:], degree + 1) @ np.linalg.inv(np.vander(known))
    return weights @ (values[-degree - 1 :] - values[-1])
