"""The lines that say what a command has read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xarray import DataArray

    from ..io.recordings.movies import Movie
    from ..io.recordings.streams import Holding

_NAMES_SHOWN = 6


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def named(names: Sequence[str], thing: str) -> str:
    """`8 channels (a, b, c, d, e, f, ...)`."""
    shown = [str(name)[:40] for name in names[:_NAMES_SHOWN]] + ["..."] * (
        len(names) > _NAMES_SHOWN
    )
    return f"{counted(len(names), thing)} ({', '.join(shown)})"


def sampled(samples: int, thing: str, rate: float, start: float = 0.0) -> str:
    span = f"{start:.10g} to {start + samples / rate:.10g} s"
    return f"{counted(samples, thing)} at {rate:.10g} Hz, {span}"


def _in_units(channels: Sequence[str], units: Sequence[str]) -> str:
    stated = " and ".join(dict.fromkeys(filter(None, units)))
    return named(channels, "channel") + f" in {stated}" * bool(stated)


def of_signals(file: Path, signals: "DataArray") -> str:
    channels = _in_units(signals["channel"].values.tolist(), signals.attrs.get("channel_units", ()))
    trials = f"{counted(signals.sizes['trial'], 'trial')} of " if "trial" in signals.dims else ""
    start = float(signals["time"][0])
    samples = sampled(signals.sizes["time"], "sample", signals.attrs["rate"], start)
    return f"read {file}: {channels}, {trials}{samples}"


def of_spikes(file: Path, trains: "DataArray") -> str:
    """Of trains whose span is in their attributes."""
    start, end, count = trains.attrs["t_start"], trains.attrs["t_end"], int(trains.count())
    rate = count / trains.sizes["train"] / (end - start)
    return (
        f"read {file}: {named(trains['train'].values.tolist(), 'train')}, "
        f"{counted(count, 'spike')}, {rate:.4g} Hz a train, {start:.10g} to {end:.10g} s"
    )


def of_times(file: Path, trains: "DataArray", unit: str = " s") -> str:
    """Of trains whose span is not known, but only their first and last spikes."""
    count = int(trains.count())
    extent = (
        f" from {float(trains.min()):.10g} to {float(trains.max()):.10g}{unit}" if count else ""
    )
    listed = named(trains["train"].values.tolist(), "train")
    return f"read {file}: {listed}, {counted(count, 'time')}{extent}"


def of_movie(file: Path, movie: "Movie") -> str:
    frames, rows, columns = movie.frames.shape
    return f"read {file}: {rows} x {columns} pixels, {sampled(frames, 'frame', movie.rate)}"


def of_holding(file: Path, held: "Holding") -> str:
    """From a file's headers, which may leave out the rate or the span."""
    if held.kind == "spikes":
        parts = [named(held.channels, "train"), counted(held.count, "spike")]
    else:
        trials = f"{counted(held.trials, 'trial')} of " * (held.trials > 1)
        rate = f" at {held.rate:.10g} Hz" if held.rate else ""
        parts = [
            _in_units(held.channels, held.units),
            f"{trials}{counted(held.count, 'sample')}{rate}",
        ]
    if held.start is not None and held.end is not None:
        parts.append(f"{held.start:.10g} to {held.end:.10g} s")
    source = f"{file}, {held.name}" if held.name else file
    return f"read {source}: {', '.join(parts)}" + f"; {held.remark}" * bool(held.remark)
