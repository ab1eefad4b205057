"""The largest Floquet multipliers of a large cycle."""

import warnings

import numpy as np
from jaxtyping import Complex

from ....core.errors import ComputationError, JaxneuroWarning
from ..orbit import Orbit
from ..system import System
from .equations import Equations, NoCycleError
from .krylov import Transverse
from .layout import as_pieces
from .monodromy import Monodromy
from .stages import Collocation

_NOTABLE = 1e-4


def leading_multipliers(
    system: System, orbit: Orbit, count: int = 8
) -> Complex[np.ndarray, " count"]:
    """1, and then the others by falling modulus. One that is repeated is listed as often."""
    collocation, scale = Collocation(Equations(system)), np.asarray(orbit.scale)
    if (wanted := min(count, system.dimension) - 1) < 1:
        return np.ones(1, complex)
    try:
        with np.errstate(all="ignore"):
            pieces = as_pieces(collocation, orbit)
            flow = collocation.equations.rate(pieces[-1].values[-1], pieces[-1].sides)
            transverse = Transverse(Monodromy(collocation, pieces, scale, flow / scale**2))
            found = transverse.leading(wanted, _allowed)
    except NoCycleError as failure:
        raise ComputationError(
            "multipliers failed (not_converged): too many of them lie close together for a model "
            "of this size; try fewer cells or compartments",
            failure.status,
        ) from None
    doubts = found.doubts()
    if (is_doubtful := doubts > _NOTABLE).any():
        warnings.warn(
            f"only the first {is_doubtful.argmax() + 1} multipliers are certain: rounding moves "
            f"the others by up to {doubts.max():.0e}, as it does where a wave travels one way",
            JaxneuroWarning,
            stacklevel=3,
        )
    # Rounding parts the copies of a real value into complex pairs.
    others = np.where(np.abs(np.imag(found.values)) < 1e-9, np.real(found.values), found.values)
    return np.append(1.0, others)


def _allowed(moduli: np.ndarray) -> np.ndarray:
    """Near the unit circle, it is the distance from there that counts."""
    return np.minimum(1e-5 * moduli.max(), 1e-4 * np.abs(1 - moduli)) + 1e-11
