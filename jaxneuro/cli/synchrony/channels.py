"""The phase locking between the channels of a recording."""

from typing import TYPE_CHECKING

import numpy as np

from ... import measures
from ...core.errors import InputError
from .. import significance
from ..recordings import in_samples
from . import order
from .hum import warn_of_hum
from .tables import by_pair, shown

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def between_channels(
    signals: "DataArray",
    limits: tuple[float, float] | None,
    across: str | None,
    window: float | None,
    step: float | None,
    seed: int | None,
    keep_edges: bool,
) -> tuple["Dataset", "Dataset"]:
    """The table of pairs, tested if there is a `seed`, and that of the order over time."""
    axis, rate = _averaged_axis(signals, across), signals.attrs["rate"]
    phases = measures.hilbert_phase(signals, band=limits, edges="predict" if keep_edges else "drop")
    warn_of_hum(signals, limits)
    dropped, resolved = _filter_limits(signals, limits, keep_edges)
    dataset, over_time = _all_pairs(phases, axis), order.of_phases(phases)
    added = {"wpli": _lag_index(signals, phases, limits, axis), "ppc": dataset["ppc"]}
    dataset = dataset.drop_vars("ppc")
    if window is not None:
        length = in_samples("--window", window, rate)
        stride = None if step is None else in_samples("--step", step, rate)
        sliding = by_pair(measures.pairwise_locking(phases, window=length, step=stride))
        dataset["locking_in_window"] = sliding.where(~_at_edge(sliding["time"], signals, dropped))
        means = order.in_windows(over_time, sliding["time"].values, length / rate)
        added["order_in_window"] = means.where(~_at_edge(sliding["time"], signals, dropped))
    if seed is not None and axis == "trial":
        dataset = dataset.merge(significance.across_trials(_rayleigh(phases)), compat="override")
    elif seed is not None:
        dataset = dataset.merge(significance.across_time(phases, seed, resolved), compat="override")
    if dropped and "time" in dataset.dims:
        dataset["edge"] = _at_edge(dataset["time"], signals, dropped)
    dataset = dataset.assign(added)  # Last, so that the other columns keep their places.
    dataset.attrs = {"rate": rate, "band": limits and list(limits), "across": across or "time"}
    dataset.attrs["dropped_edge"] = dropped / rate
    return dataset, over_time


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


def _all_pairs(phases: "DataArray", axis: str) -> "Dataset":
    import xarray

    from ...measures.circular import mean_angle, mean_length
    from ...measures.phases.consistency import consistency
    from ...measures.phases.locking import over_pairs

    statistics = [mean_length, mean_angle, consistency]
    locking, difference, ppc = map(by_pair, over_pairs(statistics, phases, axis))
    return xarray.Dataset(
        {"locking": locking, "phase_difference": difference.assign_attrs(units="rad"), "ppc": ppc}
    )


def _lag_index(
    signals: "DataArray", phases: "DataArray", band: tuple[float, float] | None, axis: str
) -> "DataArray":
    """From the phases that the other measures have, with the same edges."""
    from ...measures.phases.analytic import envelope

    values = np.exp(1j * phases.values)
    values *= envelope(signals.values.astype(float, copy=False), band, signals.attrs["rate"])
    return by_pair(measures.pairwise_wpli(phases.copy(data=values), axis=axis))


def _rayleigh(phases: "DataArray") -> "DataArray":
    from ...measures.circular import rayleigh_p_value
    from ...measures.phases.locking import over_pairs

    return by_pair(over_pairs([rayleigh_p_value], phases, "trial")[0])


def summary(dataset: "Dataset") -> str:
    columns = dataset.drop_vars(["locking_in_window", "order_in_window", "edge"], errors="ignore")
    rest = [str(name) for name in columns["locking"].dims if name != "pair"]
    if rest:
        locking = columns["locking"]
        columns = locking.mean(rest).to_dataset(name="mean_locking")
        columns["max_locking"] = locking.max(rest)
        if "q_value" in dataset:
            columns = columns.merge(significance.by_pair(dataset, rest), compat="override")
        columns = columns.assign({f"mean_{x}": dataset[x].mean(rest) for x in ("wpli", "ppc")})
    table = columns[list(columns)].to_dataframe().loc[:, ["channel_a", "channel_b", *columns]]
    footing = f"\n{significance.verdict(dataset)}" if "q_value" in dataset else ""
    windows = ""
    if (sliding := dataset.get("locking_in_window")) is not None and sliding.count():
        windows = (
            f"\n{sliding.sizes['time']:,} windows, with a locking from {float(sliding.min()):.3g} "
            f"to {float(sliding.max()):.3g}; --out has them as locking_in_window"
        )
    key = ""
    if "phase_difference" in table:
        key = "\nphase_difference is in radians, and positive when channel_a leads"
    if "q_value" in dataset:
        key += "\np and q test locking, so a leak between channels passes; its wpli is near 0"
    if "mode" in table:
        key += "\nmode and mean_duration: the commonest and the mean desynchronization, in cycles"
        key += "; NaN where none was counted" * bool(table["mode"].isna().any())
    return shown(table, table.columns[2]) + key + windows + footing
