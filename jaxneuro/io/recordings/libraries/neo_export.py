"""Giving spikes back as Neo's objects."""

from typing import TYPE_CHECKING

import numpy as np

from ....core.arguments import finite_number
from ....core.errors import InputError
from ....measures.foreign import in_seconds, is_from, is_train_list
from ....measures.kinds import Trains
from ....measures.trains import present, rows_of, stated_span, take_trains
from .. import names
from ..clock import agreed_unit
from ..files import library

if TYPE_CHECKING:
    import neo


def to_neo(
    spikes: Trains,
    *,
    time_unit: str | None = None,
    t_start: float | None = None,
    t_end: float | None = None,
) -> "list[neo.SpikeTrain]":
    """Spike times as Neo's trains, as Elephant takes them. It needs the extra `neo`.

    Args:
        spikes: What `read_spikes` gives, a simulation's spikes, a `Ragged`, an array padded with
            NaN, one train or a list of them. Several leading axes are taken row by row.
        time_unit: s, ms, us, ns, min or h, unless the spikes state it. The trains keep this unit.
        t_start: When the observation began, in that unit. By default as the spikes state it, or 0.
        t_end: When it ended, unless the spikes state it. Spikes outside a span that is given here
            are left out.

    Returns:
        One `neo.SpikeTrain` for each train, named by its label or position.

    Examples:
        >>> first, second = jn.io.to_neo([[10.0, 30.0], [20.0]], time_unit="ms", t_end=50)
        >>> first.rescale("s").magnitude.tolist(), second.name, float(second.t_stop)
        ([0.01, 0.03], '1', 50.0)
    """
    make = library("neo", "neo").SpikeTrain
    unit = agreed_unit("spikes", _own_unit(spikes), names.checked_unit(time_unit))
    if unit not in names.SECONDS:
        raise InputError(f"pass time_unit=, one of {', '.join(names.SECONDS)}; got {unit!r}")
    times, layout = take_trains("spikes", spikes)
    times, own = np.asarray(times, np.float64), stated_span(spikes)
    if t_end is None and own is None:
        raise InputError("pass t_end=, the time at which the spikes stopped being recorded")
    start, end = own or (0.0, 0.0)
    start = start if t_start is None else _limit("t_start", t_start, unit)
    end = end if t_end is None else _limit("t_end", t_end, unit)
    if end <= start:
        raise InputError(f"t_end ({end:g}) must come after t_start ({start:g})")
    for name, given, outside in (
        ("t_start", t_start, times < start),
        ("t_end", t_end, times > end),
    ):
        if given is None and outside.any():
            raise InputError(
                f"a spike at {times[outside][0]:g} {unit} lies outside {start:g} to {end:g} "
                f"{unit}; pass {name}="
            )
    like, shape = layout.like, times.shape[:-1]
    axes = [range(n) for n in shape] if like is None else [like[d].values for d in like.dims[:-1]]
    labels = [
        "/".join(str(axis[i]) for axis, i in zip(axes, index, strict=True)) or "0"
        for index in np.ndindex(shape)
    ]
    rows = (row[(start <= row) & (row <= end)] for row in map(present, rows_of(times)))
    return [
        make(row, units=unit, t_start=start, t_stop=end, name=label)
        for row, label in zip(rows, labels, strict=True)
    ]


def _own_unit(spikes: object) -> str | None:
    """The measures take the times of Neo and NWB in seconds."""
    if is_train_list(spikes):
        return next(map(_own_unit, spikes), None)
    if is_from(spikes, "quantities", "Quantity") or is_from(spikes, "neo", "SpikeTrainProxy"):
        return "s"
    stated = str(getattr(spikes, "attrs", {}).get("units", ""))
    return "s" if is_from(spikes, "pynwb", "Units") else names.unit_of(stated)


def _limit(name: str, time: float, unit: str) -> float:
    has_unit = is_from(time, "quantities", "Quantity")
    return finite_number(name, in_seconds(time)) / (names.SECONDS[unit] if has_unit else 1)
