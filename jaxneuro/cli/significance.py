"""What `jaxneuro sync --significance` adds to a table of pairs."""

from typing import TYPE_CHECKING

import numpy as np

from .. import measures

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

LEVEL = 0.05
_SURROGATES = 999
_NO_TRIALS = "fewer than two trials have both phases (a signal is flat, or has missing samples)"


def across_time(phases: "DataArray", seed: int, resolved: bool) -> "Dataset":
    """Each pair's p and q, in each trial, and its desynchronizations where q is significant."""
    import xarray

    from ..measures.phases.significance import pair_outcomes, warn_of_missing
    from ..measures.phases.strobe import pair_strobes
    from ..measures.phases.surrogates import Cause, Outcome

    phases = phases.transpose(..., "channel", "time")
    *batch, channels, _ = phases.shape
    dims, shape = (*phases.dims[:-2], "pair"), (*batch, channels * (channels - 1) // 2)
    if resolved:
        outcomes = pair_outcomes(phases.values, _SURROGATES, seed)
    else:
        outcomes = [Outcome(np.nan, cause=Cause.NARROW_BAND)] * int(np.prod(shape))
        warn_of_missing([each.cause for each in outcomes])
    p_value = np.reshape([each.p_value for each in outcomes], shape)
    q_value = measures.false_discovery(p_value, symmetric=False)
    strobes = pair_strobes(phases.values, q_value <= LEVEL)
    pattern = measures.desynchronization(xarray.DataArray(strobes, dims=(*dims, "cycle")))
    columns = {"p_value": p_value, "q_value": q_value}
    columns |= {
        "mode": np.asarray(pattern.mode),
        "mean_duration": np.asarray(pattern.mean_duration),
    }
    if np.isnan(p_value).any():
        columns["note"] = np.reshape([str(each.cause) for each in outcomes], shape)
    tested = xarray.Dataset({name: (dims, values) for name, values in columns.items()})
    return tested.transpose("pair", ...)


def across_trials(p_value: "DataArray") -> "Dataset":
    """Rayleigh's p-values by pair and time, with their q-values."""
    from ..measures.phases.significance import warn_of_missing

    tested = p_value.to_dataset(name="p_value")
    tested["q_value"] = measures.false_discovery(p_value, symmetric=False)
    if (untested := p_value.isnull().all("time")).any():
        tested["note"] = "pair", np.where(untested, _NO_TRIALS, "")
        warn_of_missing(tested["note"].values.tolist())
    return tested


def by_pair(dataset: "Dataset", rest: list[str]) -> "Dataset":
    """For printing: each pair's tests over its times or trials, in a few columns."""
    import xarray

    q_value = dataset["q_value"]
    shown = xarray.Dataset({"min_q_value": q_value.reduce(np.fmin.reduce, rest[0])})
    shown["significant_share"] = (q_value <= LEVEL).where(q_value.notnull()).mean(rest)
    if "note" in dataset:
        notes = dataset["note"].values.reshape(dataset.sizes["pair"], -1)
        shown["note"] = "pair", ["; ".join(filter(None, dict.fromkeys(row))) for row in notes]
    return shown


def verdict(dataset: "Dataset") -> str:
    tests = int(dataset["p_value"].count())
    p, q = (int((dataset[name] <= LEVEL).sum()) for name in ("p_value", "q_value"))
    return (
        f"tests: {tests:,}; with p <= {LEVEL}: {p:,} (chance gives {LEVEL * tests:,.1f}); "
        f"with q <= {LEVEL}: {q:,}" + (" (only these get durations)" if "mode" in dataset else "")
    ) + (_when(dataset["q_value"]) if "time" in dataset["q_value"].dims else "")


def _when(q_value: "DataArray") -> str:
    """The stretches in which each pair is significant, the longest in all first."""
    from ..core.showing import first

    found, times = (q_value.transpose("pair", "time") <= LEVEL).values, q_value["time"].values
    lines = []
    for row in np.argsort(-found.sum(axis=1), kind="stable")[: found.any(axis=1).sum()]:
        edges = np.flatnonzero(np.diff(found[row], prepend=False, append=False)).reshape(-1, 2)
        spans = [f"{times[a]:.6g} to {times[b - 1]:.6g} s" for a, b in edges]
        names = (q_value[f"channel_{side}"].values[row] for side in "ab")
        who = f" for {' and '.join(map(str, names))}" * (len(found) > 1)
        lines.append(f"q <= {LEVEL}{who} from {', '.join(first(spans, 8))}")
    return "".join(f"\n{line}" for line in first(lines, 8))
