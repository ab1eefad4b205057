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

    The synapses are `SigmoidSynapse`s. The cells start at -60 and -20 mV.

    Source: Dave (2020), section 2.4.

    Args:
        reversal: The synapses' reversal potential (mV).
        g: Their greatest conductance (mS/cm²).
        bursting: Whether the cells are `BurstingMorrisLecar`s.
        channels: The number of channels of each kind, as in `LangevinMorrisLecar`, or None for no
            noise.
        current: The current applied to each cell. By default it is 95, or 0 for bursting cells
            (µA/cm²).

    Returns:
        A `Network` of two cells.

    Examples:
        The cells take turns, half a cycle apart:

        >>> run = jn.simulate(models.half_centre(), 3000, dt=0.1, record=records.Spikes())
        >>> first, second = run["spikes"]
        >>> print(f"{abs(second[-1] - first[-1]) / (first[-1] - first[-2]):.1f}")
        0.5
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
