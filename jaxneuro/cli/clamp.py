"""Finding a cell's spikes, its voltage and the injected stimulus in a user's files."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from cyclopts import Parameter

from .. import io, measures
from ..core.errors import InputError
from .patch import paired_series
from .readouts import of_times
from .recordings import Reading

if TYPE_CHECKING:
    from xarray import DataArray

_NAMES = {
    "stimulus": r"i|i_?(inj|app|ext|stim|cmd)\w*|.*(stim|current|command|noise|pulse|inject).*",
    "voltage": r"v|v_?m\w*|.*(volt|membrane|potential).*",
}
_UNITS = {"stimulus": r"[pnuµμm]?A|amp(ere)?s?", "voltage": r"[uµμm]?V|volts?"}
_PREFIXES = {"": 1.0, "m": 1e-3, "n": 1e-9, "p": 1e-12} | dict.fromkeys("uµμ", 1e-6)
_LEVELS = 0.45, 0.6, 0.75
"""Of a spike's height. The middle one is used, if the others count as many."""


class Injected(NamedTuple):
    spikes: "DataArray"
    stimulus: "DataArray"
    voltage: "DataArray | None"
    units: dict[str, str]


@Parameter(name="*", group="A recorded cell")
@dataclasses.dataclass
class Clamp:
    stimulus: Annotated[
        str | None, Parameter(help="The injected current: its channel, or a file of its own.")
    ] = None
    voltage: Annotated[str | None, Parameter(help="The cell's channel.")] = None
    threshold: Annotated[
        float | None, Parameter(help="Spikes are the voltage's peaks above this.")
    ] = None
    spikes: Annotated[
        str | None, Parameter(help="Take the spikes from this variable, or this file, instead.")
    ] = None
    spike_unit: Annotated[
        str | None, Parameter(help="The unit of those times, if it is not `--time-unit`.")
    ] = None
    train: Annotated[str | None, Parameter(help="Which train, if there are several.")] = None

    def files(self) -> list[Path]:
        return [Path(x) for x in (self.stimulus, self.spikes) if x and Path(x).exists()]

    def read(self, file: Path, reading: Reading) -> Injected:
        """It prints what was read."""
        spike_file = None if self.spikes is None else _own_file(self.spikes) or file
        variable = self.spikes if spike_file == file and not _own_file(self.spikes) else None
        if (own := _own_file(self.stimulus)) is not None:
            alone = dataclasses.replace(reading, channels=None, variables=None, layout=None)
            found = {"stimulus": only_channel(own, alone)}
            if reading.kind(file, False, False) == "spikes":
                spike_file = spike_file or file
            else:
                found |= _by_role(reading.signals(file), {"voltage": self.voltage}, required=1)
        else:
            roles = {"stimulus": self.stimulus, "voltage": self.voltage}
            if variable and not reading.variables:
                reading = dataclasses.replace(reading, variables=[*filter(None, roles.values())])
            found = _by_role(self._signals(file, reading), roles, 1 if spike_file else 2)
        stimulus, voltage = found["stimulus"], found.get("voltage")
        if spike_file is not None:
            spikes = self._listed(spike_file, variable, reading, stimulus.attrs["rate"])
        else:
            spikes = self._detected(found["voltage"])
        if voltage is not None and not voltage["time"].equals(stimulus["time"]):
            voltage = _at_times_of(stimulus, voltage)
        return Injected(spikes, stimulus, voltage, {n: x.attrs["units"] for n, x in found.items()})

    def _signals(self, file: Path, reading: Reading) -> "DataArray":
        if (sweeps := paired_series(file, reading)) is not None:
            return sweeps
        try:
            return reading.signals(file)
        except InputError as error:
            if self.stimulus or "--variables" not in str(error):
                raise
            raise InputError(
                f"{error}. It takes a voltage and a stimulus; or give --spikes and --stimulus"
            ) from None

    def _listed(
        self, file: Path, variable: str | None, reading: Reading, rate: float
    ) -> "DataArray":
        unit = self.spike_unit or reading.time_unit
        trains = io.read_spikes(
            file,
            time_unit=unit,
            rate=rate if unit == "samples" else None,
            channels=None if self.train is None else [self.train],
            variables=[variable] if variable else [],
            decimal=reading.decimal,
            encoding=reading.encoding,
        )
        print(of_times(file, trains))
        return trains

    def _detected(self, voltage: "DataArray") -> "DataArray":
        rest, top = float(voltage.median()), float(voltage.quantile(0.9995))

        def peaks(level: float) -> "DataArray":
            return measures.spike_times(
                voltage.fillna(rest),
                threshold=level,
                hysteresis=abs(level - rest) / 2,
                method="peak",
            )

        if (level := self.threshold) is None:
            levels = [rest + share * (top - rest) for share in _LEVELS]
            most, level, fewest = (
                int(peaks(levels[0]).count()),
                levels[1],
                int(peaks(levels[2]).count()),
            )
            if most - fewest > 0.02 * most:
                raise InputError(
                    f"the voltage has {most:,} peaks above {levels[0]:.4g} but {fewest:,} above "
                    f"{levels[2]:.4g}, so its spikes do not stand out; give --threshold"
                )
        spikes = peaks(level)
        print(f"found {int(spikes.count()):,} spikes above {level:.4g} {voltage.attrs['units']}")
        return spikes


def _own_file(name: str | None) -> Path | None:
    return Path(name) if name and Path(name).exists() else None


def _channel(signals: "DataArray", position: int) -> "DataArray":
    stated = signals.attrs.get("channel_units", [""] * signals.sizes["channel"])[position]
    in_name = re.search(r"[(\[](\w+)[)\]]$", str(signals["channel"].values[position]))
    chosen = signals.isel(channel=position, drop=True)
    return chosen.assign_attrs(units=stated or (in_name[1] if in_name else ""))


def only_channel(file: Path, reading: Reading) -> "DataArray":
    signals = reading.signals(file)
    if signals.sizes["channel"] > 1:
        raise InputError(f"{file} has {signals.sizes['channel']} channels; it must have one")
    return _channel(signals, 0)


def in_si(unit: str) -> tuple[float, str] | None:
    """`(1e-12, "A")` for pA, and likewise for volts and siemens."""
    found = re.fullmatch("([pnuµμm]?)([AVS])", unit)
    return found and (_PREFIXES[found[1]], found[2])


def _by_role(
    signals: "DataArray", roles: dict[str, str | None], required: int
) -> dict[str, "DataArray"]:
    """The channels as named, or as their units or names show. The first roles are `required`."""
    from ..io.recordings.names import choose

    names = [str(name) for name in signals["channel"].values]
    places = {role: choose([x], names, "the recording")[0] for role, x in roles.items() if x}

    def free() -> list[int]:
        return [place for place in range(len(names)) if place not in places.values()]

    for role in roles.keys() - places.keys():
        units = {i: _channel(signals, i).attrs["units"] for i in range(len(names))}
        by_unit = [i for i in free() if re.fullmatch(_UNITS[role], units[i])]
        bare = {i: re.sub(r"\s*[(\[].*", "", names[i]).lower() for i in by_unit or free()}
        by_name = [i for i, name in bare.items() if re.fullmatch(_NAMES[role], name)]
        if len(fitting := by_name or by_unit) == 1:
            places[role] = fitting[0]
    missing = [role for role in list(roles)[:required] if role not in places]
    if len(missing) == len(free()) == 1:
        places[missing.pop()] = free()[0]
    if missing:
        raise InputError(
            f"which of the channels {', '.join(names[:12])} is the {' and the '.join(missing)}? "
            f"Give {' and '.join(f'--{role}' for role in missing)}"
            + ", or the spike times with --spikes"
            * ("voltage" in missing)
        )
    if len(set(places.values())) < len(places):
        raise InputError("--stimulus and --voltage name the same channel")
    print(", ".join(f"the {role} is {names[places[role]]!r}" for role in roles if role in places))
    return {role: _channel(signals, place) for role, place in places.items()}


def _at_times_of(stimulus: "DataArray", voltage: "DataArray") -> "DataArray":
    if voltage.shape[:-1] != stimulus.shape[:-1]:
        raise InputError("the voltage and the stimulus have different numbers of sweeps")
    times, own = stimulus["time"].values, voltage["time"].values
    rows = [np.interp(times, own, row, np.nan, np.nan) for row in np.atleast_2d(voltage.values)]
    return stimulus.copy(data=np.reshape(rows, stimulus.shape))
