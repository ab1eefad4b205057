"""The arguments that the commands on recordings share."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ..core.errors import InputError
from ..io.results.files import check_writable, save
from ..plot.figures import check_figure_path, save_figure
from .arguments import OutOption, PlotOption, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

FileArgument = Annotated[Path, Parameter(help="The recording.")]
RateOption = Annotated[float | None, Parameter(help="Samples per second, if the file lacks it.")]
VariablesOption = Annotated[
    list[str] | None,
    Parameter(help="Which arrays of a MAT, NPZ or HDF5 file, or which sheet: `a,b`, or repeated."),
]
LayoutOption = Annotated[
    str | None, Parameter(help="The file's axes in order, such as `trial,channel,time`.")
]
TimeUnitOption = Annotated[
    str | None, Parameter(help="The unit of the file's times: s, ms, us, ns, min, h or samples.")
]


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
        return {key: value for key, value in (vars(self) | lists).items() if key not in without}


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
