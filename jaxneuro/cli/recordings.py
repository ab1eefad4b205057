"""The arguments that the commands on recordings share."""

import dataclasses
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from cyclopts import Parameter

from .. import io
from ..core.errors import InputError, JaxneuroWarning
from ..io.results.files import check_writable, save
from ..plot.figures import check_figure_path, save_figure
from .arguments import OutOption, PlotOption, number
from .readouts import of_signals, of_spikes

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

FileArgument = Annotated[Path, Parameter(help="The recording: a file, or its system's folder.")]
RateOption = Annotated[float | None, Parameter(help="Samples per second, if the file lacks it.")]
VariablesOption = Annotated[
    list[str] | None,
    Parameter(
        help="Which arrays, series or sheet, or columns of a spike list: `a,b`, or repeated."
    ),
]
LayoutOption = Annotated[
    str | None, Parameter(help="The file's axes in order, such as `trial,channel,time`.")
]
TimeUnitOption = Annotated[
    str | None, Parameter(help="The unit of the file's times: s, ms, us, ns, min, h or samples.")
]
SignalOption = Annotated[bool, Parameter(help="The file holds samples, not spike times.")]
SpikesOption = Annotated[bool, Parameter(help="The file holds spike times, not samples.")]

# A silent start that is a smaller share of the span than this changes little, and is let pass.
_SILENT_SHARE = 0.1


@Parameter(name="*", group="Reading")
@dataclasses.dataclass
class Reading:
    rate: RateOption = None
    channels: Annotated[
        list[str] | None, Parameter(help="Names, or positions from 0: `a,b`, or repeated.")
    ] = None
    time_unit: TimeUnitOption = None
    t_start: Annotated[float | None, Parameter(help="Where to begin, in seconds.")] = None
    t_end: Annotated[float | None, Parameter(help="Where to end, in seconds.")] = None
    ignore_times: Annotated[
        bool, Parameter(help="Take the samples as even at `--rate`, whatever the file's times say.")
    ] = False
    variables: VariablesOption = None
    layout: LayoutOption = None
    decimal: Annotated[str | None, Parameter(help="The decimal mark: `.` or `,`.")] = None
    encoding: Annotated[str | None, Parameter(help="A text file's code page: `cp1251`.")] = None

    def arguments(self, *without: str) -> dict[str, Any]:
        lists = {"channels": listed(self.channels) or None, "variables": listed(self.variables)}
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {key: value for key, value in (given | lists).items() if key not in without}

    def kind(self, file: Path, signal: bool, spikes: bool) -> Literal["signals", "spikes"]:
        """Which the file holds: as `--signal` or `--spikes` says, or as is evident."""
        from ..io.recordings.contents import contents

        if signal and spikes:
            raise InputError("give --signal or --spikes, not both")
        if signal or spikes:
            return "signals" if signal else "spikes"
        if self.layout or self.ignore_times:
            return "spikes" if "spike" in (self.layout or "").lower() else "signals"
        # Held, so that the readings that follow do not parse the file again.
        self._contents = contents(file, listed(self.variables), self.encoding, self.decimal)
        if self._contents.kind is None:
            raise InputError(
                f"{file} could be read as sampled signals or as spike times; "
                "say which with --signal or --spikes"
            )
        return self._contents.kind

    def signals(self, file: Path) -> "DataArray":
        """The file's signals. It prints what was read."""
        signals = io.read_recording(file, **self.arguments())
        print(of_signals(file, signals))
        return signals

    def trains(self, file: Path) -> "DataArray":
        """All the spikes of the chosen trains, whatever the span."""
        from ..io.recordings.spikes import spikes_for_span

        return spikes_for_span(file, **self.arguments("ignore_times"))

    def spikes(self, file: Path) -> "DataArray":
        """The spikes in the span, which `attrs` t_start and t_end give. It prints what was read."""
        trains = self.within_span(file, self.trains(file))
        print(of_spikes(file, trains))
        return trains

    def within_span(self, file: Path, trains: "DataArray") -> "DataArray":
        """The span is as given, or as the file states it, or from 0 to just past the last spike."""
        from ..core.arguments import finite_number
        from ..measures.spikes.bins import Bins
        from ..measures.trains import starts_late

        start = trains.attrs.get("t_start") if self.t_start is None else self.t_start
        end = trains.attrs.get("t_end") if self.t_end is None else self.t_end
        times = trains.values
        first, last = (pick.reduce(times, None, initial=np.nan) for pick in (np.fmin, np.fmax))
        if end is None and np.isnan(last):
            raise InputError(f"{file} has no spikes")
        ask = "say when the recording began with --t-start"
        if start is None and first < 0:
            raise InputError(f"{file} has spikes before 0; {ask}")
        if start is None and starts_late([times], last if end is None else end, _SILENT_SHARE):
            raise InputError(
                f"{file} has no spike until {first:.10g} s, far longer than any later silence; "
                f"{ask}, even if that is 0"
            )
        start = finite_number("--t-start", start or 0.0)
        if end is None or (self.t_end is None and last == end):  # A run's last step may spike.
            end = Bins.one(start, last).just_past_end() if last > start else last
        if finite_number("--t-end", end) <= start:
            raise InputError(f"{file} has nothing from {start:g} to {end:g} s; check --t-start")
        inside = np.asarray(Bins.one(start, end).holds(times, "left"))
        # A spike that rounding put just before the start is at the start.
        kept = np.sort(np.where(inside, np.maximum(times, start), np.nan))
        if not inside.any() and not np.isnan(last):
            warnings.warn(
                f"{file} has no spikes from {start:g} to {end:g} s; they run from {first:.10g} to "
                f"{last:.10g} s. Check --t-start, --t-end and --time-unit",
                JaxneuroWarning,
                stacklevel=2,
            )
        cropped = trains.copy(data=kept).isel(spike=slice(int(inside.sum(-1).max())))
        return cropped.assign_attrs(t_start=float(start), t_end=float(end))


def listed(items: list[str] | None) -> list[str]:
    """A repeated option's values. A lone one may hold several, between commas."""
    if items and len(items) == 1:
        return [part.strip() for part in items[0].split(",")]
    return items or []


def two_numbers(option: str, text: str) -> tuple[float, float]:
    """`a:b` or `a,b`."""
    parts = text.replace(",", ":").split(":")
    if len(parts) != 2:
        raise InputError(f"{option} takes two numbers, as in 4:12; got {text!r}")
    return number(option, parts[0]), number(option, parts[1])


def in_samples(option: str, seconds: float, rate: float) -> int:
    if not 1 <= seconds * rate + 0.5 < 2**62:
        raise InputError(f"{option} is in seconds and must hold a sample; got {seconds:g}")
    return int(seconds * rate + 0.5)


@Parameter(name="*", group="Output")
@dataclasses.dataclass
class Output:
    out: OutOption = None
    plot: PlotOption = None

    def check(self, *sources: Path) -> None:
        """Refuse, before any work, a path that cannot be written or that is being read."""
        targets = [
            self.out and check_writable(self.out),
            self.plot and check_figure_path(self.plot),
        ]
        for target in filter(None, targets):
            if target.exists() and any(s.exists() and os.path.samefile(s, target) for s in sources):
                raise InputError(f"cannot write {target}: it is an input; choose another name")

    def write(
        self, dataset: "Dataset", source: Path, draw: Callable[["Dataset"], "Figure"]
    ) -> None:
        from ..grids.provenance import versions

        if self.out:
            save(dataset.assign_attrs(source=source.name, **versions()), self.out)
        if self.plot:
            save_figure(draw(dataset), self.plot)
