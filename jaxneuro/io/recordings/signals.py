"""Reading sampled signals."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ...core.arguments import finite_number, positive
from ...core.errors import InputError, JaxneuroWarning
from ...core.types import PathLike
from ...measures.foreign import Recording, from_foreign
from . import names, sources
from .files import identify, option
from .signal_tables import from_table
from .table import read_table
from .variables import ARRAY_FORMATS, read_variables

if TYPE_CHECKING:
    import xarray


def read_recording(
    source: PathLike | Recording,
    *,
    rate: float | None = None,
    channels: names.Channels = None,
    time_unit: str | None = None,
    ignore_times: bool = False,
    t_start: float | None = None,
    t_end: float | None = None,
    variables: Sequence[str] = (),
    layout: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "xarray.DataArray":
    """Read evenly sampled signals. A rate or a unit that the file does not give is asked for.

    A gap or uneven sampling is an error that names its place; a flat channel gives a warning.

    Args:
        source: A text, xlsx, NPY, NPZ, MAT, HDF5, EDF or BDF file, or an MNE or Neo signal.
        rate: Samples per second.
        channels: Names, or positions from 0. By default all.
        time_unit: The unit of the file's times: s, ms, us, ns, min, h or samples.
        ignore_times: Take the samples as even at `rate`, whatever the file's times say.
        t_start: Keep the samples from this time, in seconds.
        t_end: Keep the samples before this time.
        variables: Which arrays of an NPZ, MAT or HDF5 file, or which sheet of a workbook.
        layout: The file's axes in order, such as `"trial,channel,time"`, where it is not evident.
        decimal: `"."` or `","`, where a text file could mean either.
        encoding: A text file's code page, such as `"cp1251"`.

    Returns:
        Float64 values with the dimensions (channel, time) or (trial, channel, time). Time is in
        seconds, and `attrs["rate"]` in Hz.
    """
    import xarray

    rate = None if rate is None else positive("rate", rate)
    time_unit = names.checked_unit(time_unit)
    axes = sources.parse_layout(layout, ("trial", "channel", "time"))
    values, labels, clock = _signals(source, channels, as_list(variables), axes, decimal, encoding)
    if not len(values):
        raise InputError(f"{clock.where} holds no trials")
    if values.shape[-1] < 2:
        raise InputError(f"{clock.where} holds {values.shape[-1]} sample; a signal needs more")
    if ignore_times:
        clock.times = None
    rate, start = clock.settle(rate, time_unit)
    times = start + np.arange(values.shape[-1]) / rate
    kept = _within(times, rate, t_start, t_end)
    for trial, channel, sample in np.argwhere(~np.isfinite(values[..., kept]))[:1]:
        raise InputError(
            f"{clock.locate(trial * len(times) + kept.start + sample)}: a gap; channel "
            f"{labels[channel]!r} has no finite value at {times[kept][sample]:g} s. Leave it out "
            f"with {option('channels')}, or take a part with --t-start and --t-end"
        )
    values = values[..., kept]
    _warn_of_flat(clock.where, values, labels)
    coords = {"channel": labels, "time": ("time", times[kept], {"units": "s"})}
    array = xarray.DataArray(values, coords, ("trial", "channel", "time"), attrs={"rate": rate})
    return array if len(values) > 1 else array[0]


def as_list(variables: Sequence[str]) -> list[str]:
    return [variables] if isinstance(variables, str) else list(variables)


def _signals(
    source: PathLike | Recording,
    channels: names.Channels,
    variables: list[str],
    layout: list[str] | None,
    decimal: str | None,
    encoding: str | None,
) -> sources.Signals:
    import xarray

    converted = from_foreign(source)
    if converted is not source and isinstance(converted, xarray.DataArray):
        return sources.from_labelled(converted, channels)
    path, kind = identify(source)
    if kind in ARRAY_FORMATS:
        return sources.from_variables(read_variables(path, kind), variables, channels, layout)
    if kind in ("edf", "bdf"):
        return sources.from_edf(path, kind, channels)
    if kind == "tiff":
        raise InputError(f"{path} is a movie; use `jaxneuro imaging` or read_movie")
    return from_table(read_table(path, kind, variables, encoding, decimal), channels, layout)


def _within(
    times: Float[np.ndarray, " sample"], rate: float, t_start: float | None, t_end: float | None
) -> slice:
    start = -np.inf if t_start is None else finite_number("t_start", t_start)
    end = np.inf if t_end is None else finite_number("t_end", t_end)
    first, last = np.searchsorted(times + 0.01 / rate, [start, end]).tolist()
    if last - first < 2:
        raise InputError(
            f"there are no samples to analyse from {start:g} to {end:g} s; "
            f"the recording runs from {times[0]:g} to {times[-1]:g} s"
        )
    return slice(first, last)


def _warn_of_flat(
    where: str, values: Float[np.ndarray, "trial channel sample"], labels: list[str]
) -> None:
    flat = values.max(-1) == values.min(-1)
    listed = [
        repr(name) + ("" if trials.all() else f" (in trial {trials.argmax()})")
        for name, trials in zip(labels, flat.T, strict=True)
        if trials.any()
    ]
    if listed:
        message = f"{where}: channel {', '.join(listed)} is flat, so it has no phase"
        warnings.warn(message, JaxneuroWarning, stacklevel=3)
