"""Dave's half-centre oscillators."""

from typing import Any

from ..cells.morris_lecar import (
    BurstingMorrisLecar,
    LangevinBurstingMorrisLecar,
    LangevinMorrisLecar,
    MorrisLecar,
)
from ..networks.graphs import pair
from ..networks.network import Network
from ..synapses.chemical import SigmoidSynapse


def half_centre(
    *,
    reversal: float = -100.0,
    g: float = 1.0,
    bursting: bool = False,
    channels: float | None = None,
    current: float | None = None,
) -> Network:
    """Two Morris-Lecar cells that inhibit each other, or with `reversal=100` excite each other.

    The synapses are `SigmoidSynapse`s. `channels` gives each cell Langevin noise. The current is
    95, or 0 for `bursting` cells, unless it is given.

    Source: Dave (2020), section 2.4.
    """
    settings: dict[str, Any] = {
        "current": (0.0 if bursting else 95.0) if current is None else current
    }
    if channels is None:
        cell = (BurstingMorrisLecar if bursting else MorrisLecar)(**settings)
    else:
        noisy = LangevinBurstingMorrisLecar if bursting else LangevinMorrisLecar
        cell = noisy(channels=channels, **settings)
    return Network(cell, SigmoidSynapse(g, reversal), pair(), initial={"v": [-60.0, -20.0]})


half_centre.argument_units = {"reversal": "mV", "g": "mS/cm^2"}  # pyright: ignore[reportFunctionMemberAccess]
