"""`jaxneuro prc RECORDING`: a recorded cell's response curve, and how two such cells would lock."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from cyclopts import Parameter

from .. import measures, phase
from .. import plot as plots
from ..core.errors import InputError, JaxneuroWarning
from .arguments import assignments, number
from .clamp import Clamp, in_si, only_channel
from .recordings import Output, Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from ..core.types import NumericArray
    from ..phase.coupling.measured import Sent

_DRAWS = 50
_LEADS = (np.arange(250) + 0.5) / 250
_NEAR = 0.1
"""In cycles: how close a drawn curve's state must be to count as the same."""


@Parameter(name="*", group="Locking of two such cells")
@dataclasses.dataclass
class Coupled:
    synapse: Annotated[
        str | None,
        Parameter(
            help="As for `lock`, with `--set synapse.NAME=` in seconds and the file's units."
        ),
    ] = None
    waveform: Annotated[
        Path | None, Parameter(help="A file with the synaptic current after one spike.")
    ] = None
    waveform_rate: Annotated[
        float | None, Parameter(help="Its samples per second, if it has no times.")
    ] = None
    reversal: Annotated[
        float | None, Parameter(help="The waveform is a conductance with this reversal potential.")
    ] = None
    delay: Annotated[float, Parameter(help="How long what a cell sends takes, in seconds.")] = 0.0

    def couplings(self, settings: list[str] | None, units: Mapping[str, str]) -> "Sent":
        """None, one or both of the synapse and the waveform."""
        from .loading import SYNAPSE_PREFIX, find_synapse, with_values

        values = {}
        for name, text in assignments("--set", settings).items():
            if not name.startswith(SYNAPSE_PREFIX):
                raise InputError(f"--set {name}: a recording has no parameters but the synapse's")
            values[name.removeprefix(SYNAPSE_PREFIX)] = number(f"--set {name}", text)
        found = []
        if self.synapse:
            found.append(with_values(find_synapse(self.synapse), values))
            values = {}
        if self.waveform:
            samples = only_channel(self.waveform, Reading(rate=self.waveform_rate))
            g = values.pop("g", 1.0) * self._factor(samples.attrs["units"], units)
            found.append(phase.synaptic_waveform(samples, g=g, reversal=self.reversal))
        elif self.reversal is not None or self.waveform_rate is not None:
            raise InputError("--reversal and --waveform-rate describe a --waveform; give one")
        if values or (self.delay and not found):
            raise InputError("--set and --delay need a --synapse; a --waveform has only synapse.g")
        return found

    def _factor(self, unit: str, cell: Mapping[str, str]) -> float:
        """From the waveform's unit to the stimulus's, where the files state them."""
        own, current = in_si(unit), in_si(cell["stimulus"])
        if own is None:
            return 1.0
        if own[1] != ("A" if self.reversal is None else "S"):
            raise InputError(
                f"the waveform is in {unit}; give a current, or a conductance with its --reversal"
            )
        volts = (1.0, "V") if self.reversal is None else in_si(cell.get("voltage", ""))
        return own[0] * volts[0] / current[0] if current and volts else 1.0


def measure(
    file: Path,
    reading: Reading,
    clamp: Clamp,
    coupled: Coupled,
    settings: list[str] | None,
    phases: np.ndarray,
    output: Output,
) -> None:
    from ..io.results.files import load_if_it_names
    from ..measures.responses.tables import CURVE_ATTRIBUTE
    from ..phase.tables import interaction_table, table_dims
    from .loading import cache_compilations

    output.check(file, *clamp.files(), *filter(None, [coupled.waveform]))
    if (saved := load_if_it_names(file, CURVE_ATTRIBUTE)) is not None:
        z, stated = _restored(saved, file, reading, clamp)
        couplings = coupled.couplings(settings, stated)
    else:
        cell = clamp.read(file, reading)
        stated, couplings = cell.units, coupled.couplings(settings, cell.units)
        if (trains := cell.spikes.sizes.get("train", 1)) not in (
            1,
            cell.stimulus.sizes.get("trial"),
        ):
            raise InputError(f"there are {trains} trains; choose one with --train")
        z = measures.estimate_response(cell.spikes, cell.stimulus, voltage=cell.voltage)
    dataset = z._dataset(phases)
    per = f"1/{stated['stimulus']}" if stated["stimulus"] else ""
    units = {"period": "s", "voltage": stated.get("voltage", "")}
    for name, unit in (units | dict.fromkeys(("z", "z_lower", "z_upper"), per)).items():
        if unit and name in dataset:
            dataset[name].attrs["units"] = unit
    print(_describe(z, per))
    if couplings:
        cache_compilations()
        pair = phase.interaction(z, couplings, delay=coupled.delay)
        table: dict[str, NumericArray] = dict(interaction_table(pair, phases, 0.0))
        del table["period"]
        notes = [""] * len(pair.locked_states().phase)
        if z.intervals:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxneuroWarning)  # The pair itself has given them.
                table["locked_support"] = support = _support(z, couplings, coupled.delay, pair)
            notes = [f"  as for {share:.0%} of the curves in the band" for share in support]
        print("two such cells lock at these leads, in cycles:")
        for state, note in zip(pair.locked_states(), notes, strict=True):
            print(f"  {state.phase:.3f}  {'stable' if state.stable else 'unstable':8}{note}")
        dataset.update({n: (dims, np.asarray(table[n])) for n, dims in table_dims(table).items()})
    output.write(dataset, file, _figure)


def _restored(
    saved: "Dataset", file: Path, reading: Reading, clamp: Clamp
) -> "tuple[measures.MeasuredResponse, dict[str, str]]":
    """The curve in seconds, and the units of its stimulus and voltage."""
    from ..io.recordings import names
    from ..io.recordings.clock import agreed_unit

    if clamp != Clamp() or dataclasses.replace(reading, time_unit=None) != Reading():
        raise InputError(f"{file} is a saved curve; drop the options that read a recording")
    z = measures.MeasuredResponse.from_xarray(saved)
    stated = {name: str(saved[name].attrs.get("units", "")) for name in saved.data_vars}
    told = names.checked_unit(reading.time_unit)
    unit = agreed_unit(str(file), names.unit_of(stated["period"]), told)
    if unit not in names.SECONDS:
        raise InputError(f"{file} has a period of {z.period:.4g}; give its unit with --time-unit")
    print(f"read the saved curve in {file}")
    units = {"stimulus": stated["z"].removeprefix("1/"), "voltage": stated.get("voltage", "")}
    return z.rescaled(time=names.SECONDS[unit]), units


def _figure(dataset: "Dataset") -> "Figure":
    from matplotlib import pyplot

    if "g" not in dataset:
        return plots.phase_response(dataset)
    figure = pyplot.figure(layout="constrained", figsize=(10, 5.5))
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    plots.phase_response(dataset, ax=left.subplots(1 + ("voltage" in dataset), sharex=True))
    plots.interaction(dataset.assign_attrs(mismatch=0), ax=right.subplots(2, sharex=True))
    return figure


def _describe(z: "measures.MeasuredResponse", unit: str) -> str:
    phases = np.arange(400) / 400
    curve = z(phases)
    period = f"period {z.period:.6g} s"
    shape = (
        f"Z runs from {curve.min():.4g} to {curve.max():.4g}{f' ({unit})' if unit else ''}, is "
        f"highest at phase {phases[curve.argmax()]:.2f}"
    )
    if not z.intervals:
        return f"{period}\n{shape}, and has no band"
    return (
        f"{period}, from {z.intervals:,} intervals; the stimulus moves spikes by "
        f"{z.drive:.1%} of it, and the cell's own noise by {z.jitter:.1%}\n"
        f"{shape}, and has a standard error of {z.error:.1%}"
    )


def _support(
    z: "measures.MeasuredResponse", couplings: "Sent", delay: float, pair: "phase.Interaction"
) -> np.ndarray:
    """For each state, the share of plausible curves whose nearest state is close and alike."""
    states = pair.locked_states()
    leads, stable = np.asarray(states.phase), np.asarray(states.stable)
    agreeing = np.zeros(len(leads))
    for seed in range(_DRAWS):
        # The signs of g on a grid cost a quarter of `locked_states`.
        rises = np.asarray(phase.interaction(z.sample(seed), couplings, delay=delay).g(_LEADS)) > 0
        zeros = np.flatnonzero(rises != np.roll(rises, 1))
        apart = np.abs((zeros / len(_LEADS) - leads[:, None] + 0.5) % 1 - 0.5)
        if apart.size:
            alike = rises[zeros[apart.argmin(axis=1)]] != stable
            agreeing += alike & (apart.min(axis=1) < _NEAR)
    return agreeing / _DRAWS
