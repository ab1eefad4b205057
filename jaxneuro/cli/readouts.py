"""The lines that say what a command has read."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xarray import DataArray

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


def of_signals(file: Path, signals: "DataArray") -> str:
    channels = named(signals["channel"].values.tolist(), "channel")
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
