"""The largest Floquet multipliers of a large cycle."""

import numpy as np
from jaxtyping import Complex

from ....core.status import report
from ..orbit import Orbit
from ..system import System
from .equations import Equations, NoCycleError
from .krylov import Transverse
from .layout import as_pieces
from .monodromy import Monodromy
from .stages import Collocation


def leading_multipliers(
    system: System, orbit: Orbit, count: int = 8
) -> Complex[np.ndarray, " count"]:
    """1, and then the others by falling modulus. One that is repeated is listed as often."""
    collocation, scale = Collocation(Equations(system)), np.asarray(orbit.scale)
    wanted, others = min(count, system.size) - 1, np.zeros(0, complex)
    if wanted > 0:
        pieces = as_pieces(collocation, orbit)
        flow = collocation.equations.rate(pieces[-1].values[-1], pieces[-1].sides)
        try:
            transverse = Transverse(Monodromy(collocation, pieces, scale, flow / scale**2))
            others = transverse.leading(wanted, _allowed)
        except NoCycleError as failure:
            report(failure.status, "multipliers")
    return np.append(1.0, others)


def _allowed(moduli: np.ndarray) -> np.ndarray:
    """Near the unit circle, it is the distance from there that counts."""
    return np.minimum(1e-7 * moduli.max(), 1e-4 * np.abs(1 - moduli)) + 1e-11
