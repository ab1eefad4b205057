"""Figures of what the commands on recordings find."""

from typing import TYPE_CHECKING

import numpy as np

from .datasets import draw_lines
from .figures import literal, new_figure, new_panels, note, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_FEW_SPECTRA = 4


def pair_locking(dataset: "Dataset") -> "Figure":
    """The matrix of all pairs, and beside it their wPLI, or their locking over time or trials."""
    import pandas

    series = dataset.get("locking_in_window", dataset["locking"])
    figure, axes = new_panels(columns=2)
    a, b = dataset["channel_a"].values, dataset["channel_b"].values
    channels = pandas.Index([*a, *b]).unique()
    rows, columns = channels.get_indexer(a), channels.get_indexer(b)
    ticks = np.arange(0, len(channels), -(-len(channels) // 16))
    names = [literal(channels[i]) for i in ticks]
    for ax, name in zip(axes, ["locking", "wpli"][: 1 + (series.ndim == 1)], strict=False):
        matrix = np.full((len(channels),) * 2, np.nan)
        means = dataset[name].mean(dataset[name].dims[1:]).values
        matrix[rows, columns] = matrix[columns, rows] = means
        figure.colorbar(ax.imshow(matrix, vmin=0, vmax=1), label=name)
        ax.set_xticks(ticks, names, rotation=90)
        ax.set_yticks(ticks, names)
    if series.ndim > 1:
        series = series.mean("trial") if series.ndim > 2 else series
        names = [f"{first} and {second}" for first, second in zip(a, b, strict=True)]
        draw_lines(axes[1], series.assign_coords(pair=names), series.dims[1])
        axes[1].set(ylabel="locking", ylim=(-0.02, 1.02))
        if "edge" in dataset and series.dims[1] == "time":
            _shade_edges(axes[1], dataset["time"].values, dataset["edge"].values)
    if "q_value" in dataset and "time" in dataset["q_value"].dims:
        found = (dataset["q_value"] <= 0.05).any("pair").values
        axes[1].fill_between(dataset["time"], -0.02, 0.02, where=found, color="r", linewidth=0)
        axes[1].set_title(
            "; ".join(filter(None, [axes[1].get_title(), "red: q ≤ 0.05"])), size="small"
        )
    if "q_value" in dataset and dataset["q_value"].ndim == 1:
        mark_significant(axes[0], rows, columns, dataset["q_value"].values, "r")
        axes[0].set_title("dots: q ≤ 0.05", fontsize="small")
    return figure


def mark_significant(
    ax: "Axes", rows: np.ndarray, columns: np.ndarray, q_values: np.ndarray, colour: str
) -> None:
    """A dot on both of a pair's places in the matrix."""
    found, size = q_values <= 0.05, min(30, 8000 / (columns.max() + 1) ** 2)
    x, y = np.append(rows[found], columns[found]), np.append(columns[found], rows[found])
    ax.scatter(x, y, s=size, c=colour, edgecolors="white", linewidths=min(0.5, size / 40))


def _shade_edges(ax: "Axes", times: np.ndarray, edge: np.ndarray) -> None:
    inside = times[~edge]
    if edge.any() and inside.size:
        for span in ((times[0], inside[0]), (inside[-1], times[-1])):
            ax.axvspan(*span, color="0.88", linewidth=0, zorder=0)
        ax.set_title("grey: the filter's edges, dropped", fontsize="small")


def spectra(dataset: "Dataset") -> "Figure":
    """Each train's or channel's power, and the mean of many."""
    figure, ax = new_figure()
    power = dataset["power"]
    draw_lines(ax, power, "frequency")
    if len(power) > _FEW_SPECTRA:
        ax.plot(power["frequency"], power.mean(power.dims[:1]), color="black", linewidth=0.9)
        note(ax, "black: the mean")
    if "pooled_power" in dataset:
        ax.plot(power["frequency"], dataset["pooled_power"], color="crimson", linewidth=1.4)
        note(ax, "thick red: all spikes pooled")
    ylabel = with_unit("power", power.attrs.get("units", "per Hz"))
    ax.set(ylabel=ylabel, yscale="log" if (power > 0).any() else "linear")
    return figure


def imaging_overview(dataset: "Dataset") -> "Figure":
    """The reference's signal, synchrony over time, and the maps where it is greatest."""
    figure, (raw, locking, locking_map, cleaned, area, phase_map) = new_panels(None, 2, 3)
    for ax, name in ((raw, "raw"), (cleaned, "cleaned")):
        ax.plot(dataset["time"], dataset[name], linewidth=0.4)
        ax.set(xlabel="time (s)", ylabel=f"{name} reference pixel")
    locking.plot(dataset["time"], dataset["R_1"], color="0.75", linewidth=0.4, label="$R_1$")
    locking.plot(
        dataset["window"], dataset["mean_locking"], ".-", markersize=3, label="mean locking"
    )
    locking.set(xlabel="time (s)", ylim=(-0.02, 1.02))
    locking.legend(fontsize="small")
    if "seizure_area" in dataset:
        area.plot(dataset["window"], dataset["seizure_area"], ".-", markersize=3)
        area.set(xlabel="time (s)", ylabel="seizure area (pixels)", xlim=locking.get_xlim())
    else:
        area.set_axis_off()
    peak = dataset["locking"].sel(window=dataset["mean_locking"].fillna(0).idxmax())
    phase = dataset["phase"].sel(phase_time=peak["window"], method="nearest")
    figure.colorbar(locking_map.imshow(peak, vmin=0, vmax=1), label="locking")
    figure.colorbar(phase_map.imshow(phase, "twilight", vmin=-np.pi, vmax=np.pi), label="phase")
    for ax, time in ((locking_map, peak["window"]), (phase_map, phase["phase_time"])):
        ax.plot(*dataset.attrs["reference"][::-1], "r+")
        ax.set(title=f"at {time:.4g} s", xlabel="column", ylabel="row")
    return figure
