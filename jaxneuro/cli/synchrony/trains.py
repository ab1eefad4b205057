"""The synchrony between the trains of a file."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ... import measures
from ...core.errors import InputError, JaxneuroWarning
from ..readouts import named
from . import order
from .tables import by_pair, shown

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

DEFAULT_DT = 0.005
_MAX_PRINTED = 20
_MAX_WINDOWS, _MAX_VALUES = 100_000, 50_000_000
_SHIFTS = 199
_CHANCE_PAIRS, _CHANCE_SPIKES = 200, 1_000_000


def between_trains(
    trains: "DataArray",
    dt: float,
    window: float | None,
    step: float | None,
    seed: int | None,
    keep_edges: bool,
) -> tuple["Dataset", "Dataset"]:
    """The table of pairs, tested if there is a `seed`, and that of the order over time."""
    span = trains.attrs["t_start"], trains.attrs["t_end"]
    _check_spikes(trains)
    if not 0 < dt < span[1] - span[0]:
        raise InputError(
            f"--dt is in seconds, and must lie between 0 and the span, {span[1] - span[0]:g} s; "
            f"got {dt:g}"
        )
    starts = [] if window is None else _window_starts(trains, window, step, dt)
    dataset, over_time = _all_pairs(trains, span, dt), order.of_trains(trains, keep_edges)
    dataset["chance_spike_sync"] = _chance_spike_sync(trains.values, span)
    if seed is not None:
        dataset["p_value"] = by_pair(measures.sttc_significance(trains, dt, seed=seed), "train")
        dataset["q_value"] = measures.false_discovery(dataset["p_value"])
        dataset["population_p_value"] = measures.population_sttc_significance(
            trains, dt, surrogates=_SHIFTS, seed=seed
        )
    if window is not None:
        dataset = dataset.merge(_in_windows(trains, starts, window, dt), compat="override")
        dataset["order_in_window"] = order.in_windows(over_time, dataset["time"].values, window)
    dataset.attrs = {"t_start": span[0], "t_end": span[1], "dt": dt}
    dataset.attrs |= {} if window is None else {"window": window}
    return dataset, over_time


def summary(dataset: "Dataset") -> str:
    columns = [name for name, array in dataset.items() if array.dims == ("pair",)]
    table = dataset[columns].to_dataframe().loc[:, ["train_a", "train_b", *columns]]
    lines = [
        shown(table, "sttc"),
        f"population: sttc {float(dataset['population_sttc']):.4g} within "
        f"{dataset.attrs['dt']:g} s, spike_sync {float(dataset['population_spike_sync']):.4g}",
        f"by chance: sttc 0, spike_sync {float(dataset['chance_spike_sync']):.2g} (from shifting "
        "each train at random)",
    ]
    if "q_value" in dataset:
        q = dataset["q_value"]
        lines.append(f"q <= 0.05 for {int((q <= 0.05).sum()):,} of {int(q.count()):,} tested pairs")
        p = float(dataset["population_p_value"])
        floor = f", the least that {_SHIFTS} shifts can give" * (p <= 1 / (_SHIFTS + 1))
        lines.append(
            f"all pairs together: p = {p:.3g}{floor}; unlike single "
            "pairs and the order parameter, this test can see a fast, shared rhythm"
        )
    return "\n".join(lines + (_by_window(dataset) if "time" in dataset.dims else []))


def _by_window(dataset: "Dataset") -> list[str]:
    names = {f"population_{name}_in_window": name for name in ("sttc", "spike_sync")}
    table = dataset[list(names)].rename(names).to_dataframe().reset_index()
    length, end = dataset.attrs["window"], dataset.attrs["t_end"]
    lines = [
        f"the population in windows of {length:g} s, by their middles:",
        table.to_string(index=False, max_rows=_MAX_PRINTED, float_format="{:.4g}".format),
    ]
    if (rest := end - float(dataset["time"][-1]) - length / 2) > length / 100:
        lines.append(f"the last {rest:.4g} s fill no window; --t-end says when the recording ends")
    return lines


def _check_spikes(trains: "DataArray") -> None:
    silent = trains["train"].values[trains.count("spike").values == 0].tolist()
    if trains.sizes["train"] < 2:
        raise InputError(
            "synchrony needs two trains, and there is one; for its locking to a signal give --field"
        )
    if trains.sizes["train"] - len(silent) < 2:
        raise InputError(
            f"synchrony needs two trains with spikes, and the span has none of "
            f"{named(silent, 'train')}; check --t-start, --t-end and --time-unit"
        )
    if silent:
        message = f"the span has no spike of {named(silent, 'train')}, whose sttc is NaN"
        warnings.warn(message, JaxneuroWarning, stacklevel=2)


def _all_pairs(trains: "DataArray", span: tuple[float, float], dt: float) -> "Dataset":
    import xarray

    from ...measures.spikes.tiling import mean_of_pairs

    sttc = measures.pairwise_sttc(trains, dt, t_start=span[0], t_end=span[1])
    sync = by_pair(measures.pairwise_spike_sync(trains, t_start=span[0], t_end=span[1]), "train")
    # The population's value weighs each pair by its spikes, so partners need not be sought again.
    counts = trains.count("spike").values - (np.diff(trains.values) == 0).sum(-1)
    weights = np.add.outer(counts, counts)[np.triu_indices(len(counts), 1)]
    whole = np.nansum(sync.values * weights) / weights.sum() if weights.any() else np.nan
    return xarray.Dataset(
        {
            "sttc": by_pair(sttc, "train"),
            "spike_sync": sync,
            "population_sttc": mean_of_pairs(sttc.values),
            "population_spike_sync": whole,
        }
    )


def _chance_spike_sync(times: np.ndarray, span: tuple[float, float]) -> float:
    """Regular trains have partners at almost any lag. Few trains are shifted many times."""
    (start, end), count = span, len(times)
    rounds = min(-(-_CHANCE_PAIRS // math.comb(count, 2)), -(-_CHANCE_SPIKES // times.size))
    shifts = np.random.default_rng(0).uniform(0, end - start, (rounds, count, 1))
    shifted = start + (times - start + shifts) % (end - start)
    return float(np.mean(measures.population_spike_sync(shifted, t_start=start, t_end=end)))


def _window_starts(
    trains: "DataArray", window: float, step: float | None, dt: float
) -> list[float]:
    start, end = trains.attrs["t_start"], trains.attrs["t_end"]
    slack, step = 8 * np.spacing(abs(start) + abs(end)), window if step is None else step
    if not dt < window <= end - start + slack:
        raise InputError(
            f"--window is in seconds, and must lie between --dt, {dt:g} s, and the span, "
            f"{end - start:g} s; got {window:g}"
        )
    if not 0 < step < math.inf:
        raise InputError(f"--step must be a positive number of seconds; got {step:g}")
    count = (end - start - window + slack) // step + 1
    pairs = math.comb(trains.sizes["train"], 2)
    if count > _MAX_WINDOWS or count * pairs > _MAX_VALUES:
        raise InputError(
            f"{count:,.0f} windows of {pairs:,} pairs pass the limit of {_MAX_WINDOWS:,} windows "
            f"or {_MAX_VALUES:,} values; lengthen --step, or choose fewer --channels"
        )
    return [start + step * number for number in range(int(count))]


def _in_windows(trains: "DataArray", starts: list[float], window: float, dt: float) -> "Dataset":
    import xarray

    from ...measures.spikes.bins import Bins

    def measured(start: float) -> "Dataset":
        # A spike on an edge belongs to the window that starts there.
        inside = np.asarray(Bins.one(start, start + window).holds(trains.values, "left"))
        kept = np.sort(np.where(inside, np.maximum(trains.values, start), np.nan))
        part = trains.copy(data=kept).isel(spike=slice(int(inside.sum(-1).max())))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the times lie on a grid")  # The whole has said so.
            return _all_pairs(part, (start, start + window), dt)

    found = xarray.concat(
        list(map(measured, starts)), "time", data_vars="all", coords="minimal", compat="override"
    )
    found = found.assign_coords(time=("time", np.add(starts, window / 2), {"units": "s"}))
    return found.rename({name: f"{name}_in_window" for name in found}).transpose("pair", "time")
