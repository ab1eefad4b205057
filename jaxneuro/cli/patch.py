"""Patch-clamp files that keep each sweep's voltage and current as series of their own."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import io
from ..core.errors import InputError
from .readouts import counted
from .recordings import Reading, listed

if TYPE_CHECKING:
    from xarray import DataArray

    from ..io.recordings.streams import Holding


def paired_series(file: Path, reading: Reading) -> "DataArray | None":
    """All pairs as trials from time 0, the short ones filled with NaN. None if there are none."""
    import xarray

    from ..io.recordings.catalogue import holdings

    if reading.channels or reading.t_start is not None or reading.t_end is not None:
        return None
    together: dict[tuple[float | None, int], list[Holding]] = {}
    for held in holdings(file, listed(reading.variables)) or ():
        if len(held.units) == 1 and held.trials == 1 and not held.remark:
            together.setdefault((held.start, held.count), []).append(held)
    groups = [sorted(group, key=lambda held: held.units[0][-1]) for group in together.values()]
    pairs = [group for group in groups if [held.units[0][-1] for held in group] == ["A", "V"]]
    if not pairs:
        return None
    if len({(held.rate, *held.units) for pair in pairs for held in pair}) > 2:
        raise InputError(f"{file} has sweeps of several rates or units; choose with --variables")
    options = reading.arguments("variables")
    sweeps = [io.read_recording(file, variables=[x.name for x in y], **options) for y in pairs]
    values = np.full((len(sweeps), 2, max(sweep.sizes["time"] for sweep in sweeps)), np.nan)
    for row, sweep in zip(values, sweeps, strict=True):
        row[:, : sweep.sizes["time"]] = sweep.values
    rate, first = sweeps[0].attrs["rate"], sweeps[0]
    start = float(first["time"][0]) if len(sweeps) == 1 else 0.0
    coords = {
        "channel": first["channel"].values,
        "time": start + np.arange(values.shape[-1]) / rate,
    }
    samples = sum(sweep.sizes["time"] for sweep in sweeps)
    print(
        f"read {file}: 2 channels, {counted(len(sweeps), 'sweep')} with {samples:,} samples in all "
        f"at {rate:.10g} Hz, {samples / rate:.10g} s"
    )
    return xarray.DataArray(values, coords, ("trial", "channel", "time"), attrs=first.attrs)
