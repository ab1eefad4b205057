"""Figures of the synchrony of recorded cells."""

import re
from typing import TYPE_CHECKING

import numpy as np

from .figures import literal, new_panels, note
from .measures import mark_significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_MAX_TICKS, _MAX_NAMED = 24, 20


def train_synchrony(dataset: "Dataset") -> "Figure":
    """The matrices of all pairs, and beside them the population's values in each window."""
    import pandas

    figure, axes = new_panels(columns=3 if "time" in dataset.dims else 2)
    a, b = dataset["train_a"].values, dataset["train_b"].values
    trains = pandas.Index(sorted({*a, *b}, key=_naturally))
    rows, columns = trains.get_indexer(a), trains.get_indexer(b)
    labels = {"sttc": "STTC", "spike_sync": "SPIKE-synchronization"}
    for ax, (name, label) in zip(axes, labels.items(), strict=False):
        matrix = np.full((len(trains),) * 2, np.nan)
        matrix[rows, columns] = matrix[columns, rows] = dataset[name].values
        most = np.fmax.reduce(np.abs(matrix), None, initial=0.05)
        colours, least = ("RdBu_r", -most) if name == "sttc" else ("viridis", 0)
        figure.colorbar(ax.imshow(matrix, colours, vmin=least, vmax=most))
        ax.set_title(label, fontsize="medium")
        if name == "spike_sync" and "chance_spike_sync" in dataset:
            chance = float(dataset["chance_spike_sync"])
            ax.set_title(f"{label}; {chance:.2g} by chance", fontsize="medium")
        if name == "sttc" and "q_value" in dataset:
            mark_significant(ax, rows, columns, dataset["q_value"].values, "k")
            ax.set_title(f"{label}; dots: q ≤ 0.05", fontsize="medium")
        _name_cells(ax, trains.to_numpy(), trains.to_numpy())
    if "time" in dataset.dims:
        sides = axes[2], axes[2].twinx()
        for ax, colour, (name, label) in zip(sides, ("C0", "C1"), labels.items(), strict=True):
            ax.plot(dataset["time"], dataset[f"population_{name}_in_window"], ".-", color=colour)
            ax.set_ylabel(label, color=colour)
        axes[2].set_xlabel("time (s)")
        axes[2].set_title("The population, in windows", fontsize="medium")
    return figure


def field_locking(dataset: "Dataset") -> "Figure":
    """How well each train locks to each channel, and at which phase."""
    figure, (strengths, phases) = new_panels(columns=2)
    dataset = dataset.transpose("train", "channel")
    image = strengths.imshow(dataset["ppc"], vmin=0, aspect="auto", interpolation="nearest")
    figure.colorbar(image, label="pairwise phase consistency")
    _name_cells(strengths, dataset["train"].values, dataset["channel"].values)
    strengths.set(xlabel="channel", ylabel="train")
    is_locked = dataset["q_value"].values <= 0.05
    for chosen, colour, label in ((~is_locked, "0.7", "the rest"), (is_locked, "C0", "q ≤ 0.05")):
        points = (dataset[name].values[chosen] for name in ("mean_phase", "locking"))
        phases.plot(*points, "o", color=colour, markersize=4, label=label)
    if is_locked.sum() <= _MAX_NAMED:
        for row, column in np.argwhere(is_locked):
            place = [float(dataset[name][row, column]) for name in ("mean_phase", "locking")]
            name = literal(str(dataset["train"].values[row]))
            phases.annotate(name, (place[0], place[1]), (3, 3), textcoords="offset points", size=7)
    phases.set(xlabel="mean phase (rad; 0 at the field's peaks)", ylabel="locking")
    phases.set(xlim=(-3.3, 3.3), ylim=(-0.02, 1.02))
    phases.legend(fontsize="small")
    return figure


def with_order(figure: "Figure", table: "Dataset") -> "Figure":
    """The figure, whose panels are in one row, with the order parameter over time below them."""
    panels = {ax: spec for ax in figure.axes if (spec := ax.get_subplotspec()) is not None}
    columns = max(spec.colspan.stop for spec in panels.values())
    grid = figure.add_gridspec(2, columns, height_ratios=(3, 2))
    for panel, spec in panels.items():
        panel.set_subplotspec(grid[0, spec.colspan.start])
        panel.set_anchor("C")  # A colour bar has pushed it to the right.
    figure.set_figheight(1.6 * figure.get_figheight())
    ax = figure.add_subplot(grid[1, :])
    if "trial" in table.dims:
        note(ax, f"mean of {table.sizes['trial']} trials, and the chance level of one")
        table = table.mean("trial")
    ax.plot(table["time"], table["order"], linewidth=0.6)
    ax.plot(table["time"], table["chance_level"], "k--", linewidth=0.9, label="chance level (5%)")
    ax.set(xlabel="time (s)", ylabel="order parameter", ylim=(-0.02, 1.02))
    ax.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    figure.draw_without_rendering()  # Square panels and their colour bars settle in a second pass.
    return figure


def _naturally(name: object) -> list[str]:
    """E2 before E10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]


def _name_cells(ax: "Axes", rows: np.ndarray, columns: np.ndarray) -> None:
    for axis, names, rotation in ((ax.yaxis, rows, 0), (ax.xaxis, columns, 90)):
        ticks = np.arange(0, len(names), -(-len(names) // _MAX_TICKS))
        axis.set_ticks(ticks, [literal(names[i]) for i in ticks], rotation=rotation, size=8)
    ax.set_facecolor("0.85")
