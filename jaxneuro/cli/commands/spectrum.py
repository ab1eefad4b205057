"""`jaxneuro spectrum`: the spectrum of spike trains, or of sampled signals."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from cyclopts import Parameter

from ... import measures
from ...core.errors import InputError
from ...plot.measures import spectra
from ..recordings import FileArgument, Output, Reading, in_samples, listed, two_numbers

if TYPE_CHECKING:
    from xarray import Dataset

_MAX_FREQUENCIES = 10_000_000


def spectrum(
    file: FileArgument,
    /,
    *,
    signal: Annotated[
        bool, Parameter(help="The file holds samples, not spike times: use Welch's method.")
    ] = False,
    band: Annotated[
        str | None,
        Parameter(help="`LOW:HIGH` in Hz; by default up to 200 Hz, or half a signal's rate."),
    ] = None,
    window: Annotated[
        float | None,
        Parameter(help="Average over segments of this many seconds; by default the whole span."),
    ] = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Compute the spectrum of spike trains, without binning, or of signals.

    The `power` of spikes is a two-sided density, so that a Poisson train gives its rate; that of a
    signal is one-sided. Spikes count from `--t-start`, or 0, to `--t-end`, or the last spike; a
    file that states its own span gives both. A spike on the edge of two segments is in the later.
    `pooled_power` is that of all spikes together, over the number of trains: a population's rhythm.
    """
    reading, output = reading or Reading(), output or Output()
    output.check(file)
    signal = signal or _holds_only_signals(file, reading)
    low, high = two_numbers("--band", band) if band else (0.0, math.inf if signal else 200.0)
    if not 0 <= low < high:
        raise InputError(f"--band must rise from 0 or more; got {band}")
    dataset = (_of_signals if signal else _of_spikes)(file, reading, (low, high), window)
    dataset["frequency"].attrs["units"] = "Hz"
    power = dataset["power"]
    peak = power["frequency"].values[power.fillna(0).argmax("frequency").values]
    peaks = power.max("frequency").rename("peak_power").to_dataframe()
    peaks.insert(0, "peak_hz", np.where(peaks["peak_power"] > 0, peak, np.nan))
    table = dataset.drop_dims("frequency").to_dataframe().join(peaks)
    print("peak_hz is the strongest peak alone; --band LOW:HIGH finds others")
    print(table.reset_index().to_string(index=False, float_format="{:.6g}".format))
    if len(table) > 1 and ((mean := power.mean(power.dims[:1])) > 0).any():
        print(f"the mean of these spectra peaks at {float(mean.idxmax('frequency')):.6g} Hz")
    if "pooled_power" in dataset and (pooled := dataset["pooled_power"]).max() > 0:
        at = {"frequency": int(pooled.values.argmax())}
        print(
            f"the population, all spikes pooled, peaks at {float(pooled[at]['frequency']):.6g} Hz "
            f"with {float(pooled[at] / power[at].mean()):.3g} times the trains' mean power there; "
            f"chance gives up to {_chance_ratio(dataset):.2g}"
        )
    output.write(dataset, file, spectra)


def _chance_ratio(dataset: "Dataset") -> float:
    """Independent trains pass it at some frequency one time in 20: a segment's is exponential."""
    from scipy.special import gammainccinv

    span, window = dataset.attrs["t_end"] - dataset.attrs["t_start"], dataset.attrs["window"]
    segments = max(math.floor(span / window + 1e-9), 1)
    return float(gammainccinv(segments, 0.05 / dataset.sizes["frequency"])) / segments


def _holds_only_signals(file: Path, reading: Reading) -> bool:
    """As its format says. A table or an array is never taken for signals unasked."""
    from ...io.recordings.catalogue import holdings
    from ...io.recordings.saved_runs import is_saved_run, saved_spikes

    if is_saved_run(file):
        return saved_spikes(file, listed(reading.variables)) is None
    held = holdings(file, listed(reading.variables))
    return bool(held) and all(each.kind == "signal" for each in held)


def _frequencies(band: tuple[float, float], window: float) -> np.ndarray:
    """The multiples of 1 / window in the band, without 0, where the mean would swamp the rest."""
    first, last = max(1, math.ceil(band[0] * window - 1e-9)), math.floor(band[1] * window + 1e-9)
    if not 0 <= last - first < _MAX_FREQUENCIES:
        raise InputError(
            f"segments of {window:g} s have {max(0, last - first + 1):,} frequencies in the band, "
            f"and 1 to {_MAX_FREQUENCIES:,} are possible; check --time-unit, --band and --window"
        )
    return np.arange(first, last + 1) / window


def _of_spikes(
    file: Path, reading: Reading, band: tuple[float, float], window: float | None
) -> "Dataset":
    import xarray

    from ...measures.spikes.bins import Bins
    from ...measures.trains import present

    trains = reading.spikes(file)
    start, end = float(trains.attrs["t_start"]), float(trains.attrs["t_end"])
    window = end - start if window is None else window
    if not 0 < window <= (end - start) * (1 + 1e-9):
        raise InputError(f"the span from {start:g} to {end:g} s holds no segment of {window:g} s")
    frequencies = _frequencies(band, window)
    bins = Bins(start, end, window, 0)
    segments = int(bins.place(np.array(end + 1e-9 * window), "left"))
    # Each spike's segment is settled once, so that rounding cannot put it in two, or in none.
    homes = bins.place(trains.values, "left")
    elapsed = np.clip(trains.values - start - homes * window, 0, window * (1 - 1e-14))
    total = np.zeros((len(homes), len(frequencies)))
    pooled = np.zeros(len(frequencies))
    for segment in np.unique(homes[homes < segments]):
        own = np.where(homes == segment, elapsed, np.nan)
        total += measures.spike_spectrum(own, frequencies, t_start=0, t_end=window)
        if len(own) > 1:
            pooled += measures.spike_spectrum(present(own), frequencies, t_start=0, t_end=window)
    count = trains.count("spike").drop_attrs()
    power = xarray.DataArray(total / segments, {"train": trains["train"], "frequency": frequencies})
    found = {"power": power, "spikes": count, "rate_hz": count / (end - start)}
    if len(homes) > 1:
        found["pooled_power"] = (
            power[0].drop_vars("train").copy(data=pooled / segments / len(homes))
        )
    found["interval_cv"] = measures.interval_cv(trains)
    return xarray.Dataset(found, attrs={"t_start": start, "t_end": end, "window": window})


def _of_signals(
    file: Path, reading: Reading, band: tuple[float, float], window: float | None
) -> "Dataset":
    import scipy.signal
    import xarray

    signals = reading.signals(file)
    rate, samples = signals.attrs["rate"], signals.sizes["time"]
    if rate / 2 < band[1] < math.inf:
        raise InputError(f"--band passes the Nyquist frequency, {rate / 2:g} Hz")
    length = samples if window is None else in_samples("--window", window, rate)
    if length > samples:
        raise InputError(f"--window is longer than the recording, {samples / rate:g} s")
    frequencies = _frequencies((band[0], min(band[1], rate / 2)), length / rate)
    _, power = scipy.signal.welch(signals.values, rate, nperseg=length)
    power = power[..., np.rint(frequencies * length / rate).astype(int)]
    unit, *others = set(signals.attrs.get("channel_units", [""]))
    stated = {"units": f"{unit}^2/Hz"} if unit.isalpha() and not others else {}
    return xarray.Dataset(
        {"power": (("channel", "frequency"), power.reshape(-1, *power.shape[-2:]).mean(0), stated)},
        {"channel": signals["channel"], "frequency": frequencies},
        {"rate": rate, "window": length / rate},
    )
