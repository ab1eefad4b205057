"""The locking of a file's trains to the field in another."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ... import io, measures
from ...core.errors import InputError
from ..readouts import named, of_signals
from ..recordings import Reading
from .tables import shown

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_OWN_FLAGS = ("--rate", "--channels", "--variables", "--layout", "--time-unit")


@Parameter(name="*", group="Spike-field locking")
@dataclasses.dataclass
class Field:
    field: Annotated[
        Path | None, Parameter(help="A file of signals: measure how the spikes lock to each.")
    ] = None
    field_rate: Annotated[float | None, Parameter(help="As `--rate`, for that file.")] = None
    field_channels: Annotated[list[str] | None, Parameter(help="As `--channels`.")] = None
    field_variables: Annotated[list[str] | None, Parameter(help="As `--variables`.")] = None
    field_layout: Annotated[str | None, Parameter(help="As `--layout`.")] = None
    field_time_unit: Annotated[str | None, Parameter(help="As `--time-unit`.")] = None
    field_start: Annotated[
        float | None, Parameter(help="The time of its first sample on the spikes' clock, in s.")
    ] = None

    def check(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if given and self.field is None:
            raise InputError(f"--{given[0].replace('_', '-')} needs --field")

    def signals(self, file: Path, of_spikes: Reading) -> "DataArray":
        """On the spikes' clock. A span that was chosen for them holds for the field too."""
        from ...core.arguments import finite_number

        reading = Reading(
            rate=self.field_rate,
            channels=self.field_channels,
            variables=self.field_variables,
            layout=self.field_layout,
            time_unit=self.field_time_unit,
            decimal=of_spikes.decimal,
            encoding=of_spikes.encoding,
        )
        if self.field_start is None:
            reading.t_start, reading.t_end = of_spikes.t_start, of_spikes.t_end
        try:
            signals = io.read_recording(file, **reading.arguments())
        except InputError as error:
            message = str(error)
            for flag in _OWN_FLAGS:
                message = message.replace(flag, f"--field-{flag[2:]}")
            raise InputError(f"--field: {message}") from None
        if self.field_start is not None:
            time, start = signals["time"], finite_number("--field-start", self.field_start)
            signals = signals.assign_coords(
                time=time.copy(data=time.values - time.values[0] + start)
            )
        print(of_signals(file, signals))
        if "trial" in signals.dims:
            raise InputError(f"--field takes one continuous recording, and {file} has trials")
        return signals


def to_field(
    trains: "DataArray", signals: "DataArray", band: tuple[float, float] | None
) -> "Dataset":
    import xarray

    found = xarray.Dataset(measures.spike_field_locking(trains, signals, band=band)._asdict())
    found["q_value"] = measures.false_discovery(found["p_value"], symmetric=False)
    found["mean_phase"].attrs = {"units": "rad"}
    found.attrs = {name: trains.attrs[name] for name in ("t_start", "t_end")}
    return found.assign_attrs(rate=signals.attrs["rate"], band=band and list(band))


def summary(dataset: "Dataset") -> str:
    table = shown(dataset.to_dataframe(["train", "channel"]).reset_index(), "ppc")
    locked = dataset["train"].values[(dataset["q_value"] <= 0.05).any("channel").values].tolist()
    which = named(locked, "train") if locked else "no train"
    return (
        f"{table}\nmean_phase is in radians: 0 at the field's peaks, and +-pi at its troughs\n"
        f"q <= 0.05 for {which} of {dataset.sizes['train']:,}"
    )
