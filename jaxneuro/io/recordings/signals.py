"""Reading sampled signals."""

import contextlib
import warnings
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ...core.arguments import finite_number, positive
from ...core.errors import InputError, JaxneuroWarning
from ...core.types import PathLike
from ...measures.foreign import Container, Recording
from . import names, sources
from .choosing import chosen_signals
from .clock import Window
from .contents import as_signals
from .files import identify, option, reading
from .libraries.opening import opened
from .saved_runs import saved_traces
from .signal_tables import from_table
from .streams import Deferred, Holding, Signals
from .table import read_table
from .variables import ARRAY_FORMATS, read_variables

if TYPE_CHECKING:
    import xarray


def read_recording(
    source: PathLike | Recording | Container,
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
    Where the format allows it, only the chosen channels and times are read.

    Args:
        source: A text, xlsx, NPY, NPZ, MAT, HDF5, NWB, EDF, BDF, BrainVision, EEGLAB, FieldTrip,
            FIF, ABF, Spike2 or Plexon file, a folder of Open Ephys, or an object of MNE, Neo or
            pynwb.
        rate: Samples per second.
        channels: Names, or positions from 0. By default all.
        time_unit: The unit of the file's times: s, ms, us, ns, min, h or samples.
        ignore_times: Take the samples as even at `rate`, whatever the file's times say.
        t_start: Keep the samples from this time, in seconds.
        t_end: Keep the samples before this time.
        variables: Which arrays, series, streams or sheet, where there are several. Those on one
            clock are read together.
        layout: The file's axes in order, such as `"trial,channel,time"`, where it is not evident.
        decimal: `"."` or `","`, where a text file could mean either.
        encoding: A text file's code page, such as `"cp1251"`.

    Returns:
        Float64 values with the dimensions (channel, time) or (trial, channel, time). Time is in
        seconds, and `attrs["rate"]` in Hz. If the source states physical units,
        `attrs["channel_units"]` lists one for each channel.

    Examples:
        >>> np.save("lfp.npy", np.random.default_rng(0).normal(size=(8, 5000)))
        >>> part = jn.io.read_recording("lfp.npy", rate=1000, channels=[0, 3], t_start=1, t_end=2)
        >>> part.shape, float(part.time[0])
        ((2, 1000), 1.0)
    """
    import xarray

    with _signals(source, channels, as_list(variables), layout, decimal, encoding) as signals:
        window = _window(signals, rate, time_unit, ignore_times, t_start, t_end)
        stored, labels, clock, kept = signals.values, signals.labels, signals.clock, window.kept
        values = stored.read(kept) if isinstance(stored, Deferred) else stored[..., kept]
    times = window.times()
    if not (finite := np.isfinite(values)).all():
        trial, channel, sample = map(int, np.unravel_index(finite.argmin(), finite.shape))
        raise InputError(
            f"{clock.locate(trial * stored.shape[-1] + kept.start + sample)}: a gap; channel "
            f"{labels[channel]!r} has no finite value at {times[sample]:g} s. Leave it out "
            f"with {option('channels')}, or take a part with --t-start and --t-end"
        )
    _warn_of_flat(clock.where, values, labels)
    coords = {"channel": labels, "time": ("time", times, {"units": "s"})}
    attrs = {"rate": window.rate, "channel_units": list(signals.units)}
    if not any(signals.units):
        del attrs["channel_units"]
    array = xarray.DataArray(values, coords, ("trial", "channel", "time"), attrs=attrs)
    return array if len(values) > 1 else array[0]


def outline(
    source: PathLike | Recording | Container,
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
) -> Holding:
    """The size and times of what `read_recording` would give, without loading what is on disk."""
    with _signals(source, channels, as_list(variables), layout, decimal, encoding) as signals:
        kept, rate, origin = _window(signals, rate, time_unit, ignore_times, t_start, t_end)
    start, end = origin + kept.start / rate, origin + kept.stop / rate
    count = kept.stop - kept.start
    trials, units = signals.values.shape[0], signals.units if any(signals.units) else ()
    return Holding("signal", "", signals.labels, count, rate, start, end, trials, units)


def as_list(variables: Sequence[str]) -> list[str]:
    return [variables] if isinstance(variables, str) else list(variables)


@contextlib.contextmanager
def _signals(
    source: PathLike | Recording | Container,
    channels: names.Channels,
    variables: list[str],
    layout: str | Sequence[str] | None,
    decimal: str | None,
    encoding: str | None,
) -> Generator[Signals]:
    axes = sources.parse_layout(layout, ("trial", "channel", "time"))
    with opened(source, variables) as contents:
        if contents is None:
            yield _plain_signals(source, channels, variables, axes, decimal, encoding)
        else:
            yield chosen_signals(contents, variables, channels)


def _plain_signals(
    source: object,
    channels: names.Channels,
    variables: list[str],
    axes: list[str] | None,
    decimal: str | None,
    encoding: str | None,
) -> Signals:
    if axes is None and (saved := saved_traces(source, variables, channels)):
        return saved
    path, kind = identify(source)
    if kind in ARRAY_FORMATS:
        file = as_signals(read_variables(path, kind), variables, axes)
        return sources.from_variables(file, variables, channels, axes)
    if kind == "result":
        raise InputError(
            f"{path} is a saved result without such traces; open it with jaxneuro.io.load"
        )
    if kind == "tiff":
        raise InputError(f"{path} is a movie; use `jaxneuro imaging` or read_movie")
    return from_table(read_table(path, kind, variables, encoding, decimal), channels, axes)


def _window(
    signals: Signals,
    rate: float | None,
    time_unit: str | None,
    ignore_times: bool,
    t_start: float | None,
    t_end: float | None,
) -> Window:
    rate = None if rate is None else positive("rate", rate)
    start = -np.inf if t_start is None else finite_number("t_start", t_start)
    end = np.inf if t_end is None else finite_number("t_end", t_end)
    (trials, _, samples), clock = signals.values.shape, signals.clock
    if not trials:
        raise InputError(f"{clock.where} holds no trials")
    if samples < 2:
        raise InputError(f"{clock.where} holds {samples} sample; a signal needs more")
    if ignore_times:
        clock.times, clock.start, clock.gaps = None, 0.0, ()
    with reading(clock.where, "times"):
        return clock.window(samples, rate, names.checked_unit(time_unit), start, end)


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
