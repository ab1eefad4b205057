"""`jaxneuro sync`: phase locking between the channels of a recording."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from cyclopts import Parameter

from ... import measures
from ...core.errors import InputError
from ...plot.measures import pair_locking
from ..recordings import FileArgument, Output, Reading, in_samples, two_numbers
from ..significance import across_time, across_trials, by_pair, verdict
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
        Parameter(
            help="Test each pair: a `p_value`, and a `q_value` corrected for false discoveries. "
            "Across time, significant pairs also get their desynchronizations."
        ),
    ] = False,
    seed: Annotated[int, Parameter(help="For the test's surrogates.")] = 0,
    keep_edges: Annotated[
        bool, Parameter(help="Also use the ends of the record, where the band's filter rings.")
    ] = False,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Measure phase locking between the channels of a recording.

    Each pair gets the unsquared `locking` of its Hilbert phases and their `phase_difference`,
    which is positive when the first channel leads.
    """
    output = output or Output()
    output.check(file)
    limits = None if band is None else two_numbers("--band", band)
    if step is not None and window is None:
        raise InputError("--step needs --window")
    if across == "trials" and window is not None:
        raise InputError("--window averages over time; leave it out, or give --across time")
    signals = (reading or Reading()).signals(file)
    axis, rate = _averaged_axis(signals, across), signals.attrs["rate"]
    phases = measures.hilbert_phase(signals, band=limits, edges="predict" if keep_edges else "drop")
    dropped, resolved = _filter_limits(signals, limits, keep_edges)
    dataset = _all_pairs(phases, axis)
    if window is not None:
        length = in_samples("--window", window, rate)
        stride = None if step is None else in_samples("--step", step, rate)
        sliding = _by_pair(measures.pairwise_locking(phases, window=length, step=stride))
        dataset["locking_in_window"] = sliding.where(~_at_edge(sliding["time"], signals, dropped))
    if significance and axis == "trial":
        dataset = dataset.merge(across_trials(_rayleigh(phases)), compat="override")
    elif significance:
        dataset = dataset.merge(across_time(phases, seed, resolved), compat="override")
    if dropped and "time" in dataset.dims:
        dataset["edge"] = _at_edge(dataset["time"], signals, dropped)
    dataset.attrs = {"rate": rate, "band": limits and list(limits), "across": across or "time"}
    dataset.attrs["dropped_edge"] = dropped / rate
    if dropped:
        print(f"{dropped / rate:.3g} s at each end are dropped (NaN): the filter rings there")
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


def _filter_limits(
    signals: "DataArray", band: tuple[float, float] | None, keep_edges: bool
) -> tuple[int, bool]:
    """The samples dropped at each end, and whether the record is long enough for the band."""
    from ...measures.edges import DEFAULT_ORDER, BandPass

    if band is None:
        return 0, True
    count, rate = signals.sizes["time"], signals.attrs["rate"]
    passed = BandPass(band[0] / rate, band[1] / rate, DEFAULT_ORDER)
    return 0 if keep_edges else passed.dropped(count), passed.resolved_by(count)


def _at_edge(times: "DataArray", signals: "DataArray", dropped: int) -> "DataArray":
    """For windows, the times are their centres."""
    first, last = signals["time"].values[[dropped, -1 - dropped]]
    return (times < first) | (times > last)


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


def _rayleigh(phases: "DataArray") -> "DataArray":
    from ...measures.circular import rayleigh_p_value
    from ...measures.phases.locking import over_pairs

    return _by_pair(over_pairs([rayleigh_p_value], phases, "trial")[0])


def _summary(dataset: "Dataset") -> str:
    shown = dataset.drop_vars(["locking_in_window", "edge"], errors="ignore")
    rest = [str(name) for name in shown["locking"].dims if name != "pair"]
    if rest:
        locking = shown["locking"]
        shown = locking.mean(rest).to_dataset(name="mean_locking")
        shown["max_locking"] = locking.max(rest)
        if "q_value" in dataset:
            shown = shown.merge(by_pair(dataset, rest), compat="override")
    table = shown[list(shown)].to_dataframe().loc[:, ["channel_a", "channel_b", *shown]]
    heading = ""
    if len(table) > _MAX_ROWS:
        heading = f"the {_MAX_ROWS} most locked of {len(table):,} pairs; --out gives all\n"
        table = table.nlargest(_MAX_ROWS, table.columns[2])
    footing = f"\n{verdict(dataset)}" if "q_value" in dataset else ""
    return heading + table.to_string(index=False, float_format="{:.4g}".format) + footing
