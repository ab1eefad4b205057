"""`jaxneuro sync`: phase locking between the channels of a recording."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from cyclopts import Parameter

from ... import io, measures
from ...core.errors import InputError
from ...plot.measures import pair_locking
from ..recordings import FileArgument, Output, Reading, in_samples, two_numbers
from ..summary import require_a_result

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MAX_ROWS = 30


def sync(
    file: FileArgument,
    /,
    *,
    band: Annotated[
        str | None, Parameter(help="`LOW:HIGH` in Hz. Without it only the mean is removed.")
    ] = None,
    window: Annotated[
        float | None, Parameter(help="Also measure in sliding windows of this many seconds.")
    ] = None,
    step: Annotated[
        float | None, Parameter(help="Seconds between windows; by default their length.")
    ] = None,
    across: Annotated[
        Literal["time", "trials"] | None,
        Parameter(help="What to average over. A recording with trials must say."),
    ] = None,
    significance: Annotated[
        bool,
        Parameter(help="Test each pair; across time, also measure its desynchronizations."),
    ] = False,
    seed: Annotated[int, Parameter(help="For the test's surrogates.")] = 0,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Measure phase locking between the channels of a recording.

    Each pair gets the unsquared `locking` of its Hilbert phases and their `phase_difference`,
    which is positive when the first channel leads.
    """
    output = output or Output()
    output.check(file)
    edges = None if band is None else two_numbers("--band", band)
    if step is not None and window is None:
        raise InputError("--step needs --window")
    if across == "trials" and window is not None:
        raise InputError("--window averages over time; leave it out, or give --across time")
    signals = io.read_recording(file, **(reading or Reading()).arguments())
    axis, rate = _averaged_axis(signals, across), signals.attrs["rate"]
    phases = measures.hilbert_phase(signals, band=edges)
    dataset = _all_pairs(phases, axis)
    if window is not None:
        length = in_samples("--window", window, rate)
        stride = None if step is None else in_samples("--step", step, rate)
        sliding = measures.pairwise_locking(phases, window=length, step=stride)
        dataset["locking_in_window"] = _by_pair(sliding)
    if significance:
        dataset = dataset.merge(_tested(phases, axis, seed))
    dataset.attrs = {"rate": rate, "band": edges and list(edges), "across": across or "time"}
    print(_summary(dataset))
    output.write(dataset, file, pair_locking)
    require_a_result(dataset["locking"].isnull(), "pair")


def _averaged_axis(signals: "DataArray", across: str | None) -> str:
    if signals.sizes["channel"] < 2:
        raise InputError(
            "locking needs two channels, and there is one; `jaxneuro spectrum --signal` takes one"
        )
    if "trial" in signals.dims and across is None:
        raise InputError(
            f"there are {signals.sizes['trial']} trials; give --across trials for the locking at "
            "each time, or --across time for each trial's"
        )
    if "trial" not in signals.dims and across == "trials":
        raise InputError("--across trials needs trials; if the file has them, give --layout")
    return "trial" if across == "trials" else "time"


def _by_pair(matrix: "DataArray") -> "DataArray":
    import xarray

    first, second = np.triu_indices(matrix.sizes["channel_a"], 1)
    chosen = {"channel_a": first, "channel_b": second}
    pairs = matrix.isel({name: xarray.Variable("pair", at) for name, at in chosen.items()})
    return pairs.transpose("pair", ...)


def _all_pairs(phases: "DataArray", axis: str) -> "Dataset":
    import xarray

    from ...measures.circular import mean_angle, mean_length
    from ...measures.phases.locking import over_pairs

    locking, difference = map(_by_pair, over_pairs([mean_length, mean_angle], phases, axis))
    return xarray.Dataset(
        {"locking": locking, "phase_difference": difference.assign_attrs(units="rad")}
    )


def _tested(phases: "DataArray", axis: str, seed: int) -> "Dataset":
    import xarray

    def tested(a: "DataArray", b: "DataArray") -> "Dataset":
        if axis == "trial":
            return xarray.Dataset({"p_value": measures.rayleigh_test(a - b, axis=axis)})
        checked = measures.checked_desynchronization(a, b, seed=seed)
        pattern = {"mode": checked.pattern.mode, "mean_duration": checked.pattern.mean_duration}
        return xarray.Dataset({"p_value": checked.p_value, **pattern})

    channels = [phases.isel(channel=i, drop=True) for i in range(phases.sizes["channel"])]
    pairs = [tested(a, b) for i, a in enumerate(channels) for b in channels[i + 1 :]]
    return xarray.concat(pairs, "pair")


def _summary(dataset: "Dataset") -> str:
    shown = dataset.drop_vars("locking_in_window", errors="ignore")
    rest = [name for name in shown["locking"].dims if name != "pair"]
    if rest:
        locking = shown["locking"]
        shown = locking.mean(rest).to_dataset(name="mean_locking")
        shown["max_locking"] = locking.max(rest)
    table = shown[list(shown)].to_dataframe().loc[:, ["channel_a", "channel_b", *shown]]
    heading = ""
    if len(table) > _MAX_ROWS:
        heading = f"the {_MAX_ROWS} most locked of {len(table):,} pairs; --out gives all\n"
        table = table.nlargest(_MAX_ROWS, table.columns[2])
    return heading + table.to_string(index=False, float_format="{:.4g}".format)
