"""Which models phase analysis takes."""

import numpy as np

from ...core.abilities import JumpsAtRandom, Learns, LooksBack
from ...core.arguments import require_float64
from ...core.checks import checked
from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...core.leaves import cast
from ...core.stepwise import require_flow
from .system import MOST_DENSE

_MAX_VARIABLES = 20_000


def checked_for_phase(model: object, *, may_be_large: bool = False) -> Dynamics:
    require_float64("phase analysis")
    dynamics = cast(checked(model), np.float64)
    if dynamics.has(Learns):
        raise InputError("phase analysis needs fixed weights; build the network without plasticity")
    if dynamics.has(LooksBack) or dynamics.description.delays_spikes:
        raise InputError(
            "phase analysis takes no model with delays, whose state is its whole history; "
            "reduce one cell without them, or simulate the model"
        )
    require_flow(dynamics, "phase analysis")
    if dynamics.has(JumpsAtRandom):
        raise InputError(
            "phase analysis would leave out the Poisson spikes, and with them their mean drive; "
            "give the cell that mean as a current"
        )
    most = _MAX_VARIABLES if may_be_large else MOST_DENSE
    if dynamics.size > most:
        raise InputError(
            f"the model has {dynamics.size:,} variables, and this takes up to {most:,}; "
            "reduce one cell, and couple its copies with interaction"
        )
    return dynamics
