"""Figures of simulations and sweeps."""

import itertools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, unknown_name
from ..measures.arrays import is_labelled
from .datasets import as_dataset, draw_lines, is_result, log_if_geometric, variable
from .figures import label, label_lowest, literal, new_figure, new_panels, note, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

    from .datasets import Data
    from .figures import Panels

_MAX_DURATIONS = 25
_MAX_PANELS, _MAX_LEVELS = 6, 6
_MAX_BINS, _MAX_COUNT_RATIO = 200, 100
# So many cells to the inch leave each a pixel, up to a figure of so many inches.
_CELLS_PER_INCH, _MAX_INCHES = 80, 30
_ANGLES = ("preferred_phase", "phase_difference")


def traces(result: "Data", *names: str, ax: "Panels | None" = None) -> "Figure":
    """Variables against time: a panel for each, and a line for each member or cell.

    Args:
        result: A `Result`, or an xarray dataset.
        *names: The traces to draw; by default the first six.
        ax: Axes to draw on, one for each panel; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> figure = jn.plot.traces(jn.simulate(models.MorrisLecar(), 200, dt=0.1))
        >>> [ax.get_ylabel() for ax in figure.axes]
        ['v (mV)', 'w']
        >>> figure.savefig("traces.png")
    """
    dataset = as_dataset(result)
    sampled = [name for name, array in dataset.data_vars.items() if "time" in array.dims]
    for name in names or ["v"][: not sampled]:
        if name not in sampled:
            raise unknown_name("trace", name, map(str, sampled))
    shown = names or sampled[:_MAX_PANELS]
    figure, axes = new_panels(ax, len(shown), sharex=True, figsize=(8, 1.4 + 1.6 * len(shown)))
    for panel, name in zip(itertools.cycle(axes), shown):
        draw_lines(panel, dataset[name], "time")
        label_lowest(panel, axes)
        if _misses_peaks(dataset[name]):
            note(panel, f"the samples miss the peaks of {literal(name)}; lower save_every")
    _drop_repeated_legends(axes)
    if not names and len(shown) < len(sampled):
        note(axes[0], f"the first {len(shown)} of {len(sampled)} traces")
    return figure


def _drop_repeated_legends(axes: Sequence["Axes"]) -> None:
    for above, panel in itertools.pairwise(axes):
        is_same = above.get_legend_handles_labels()[1] == panel.get_legend_handles_labels()[1]
        if is_same and (legend := panel.get_legend()):
            legend.remove()


def population_rate(
    result: "Data", name: str = "population_rate", *, ax: "Axes | None" = None
) -> "Figure":
    """What `records.PopulationRate` gives, against time: a line for each group and member.

    The rate is in spikes per cell per unit of the model's time.

    Args:
        result: A `Result`, or an xarray dataset.
        name: The name that the record was given.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> cells = models.Populations({"E": (models.LIF(2.0), 4), "I": (models.LIF(3.0), 2)})
        >>> run = jn.simulate(cells, 10, dt=0.01, record=records.PopulationRate(1.0))
        >>> [line.get_label() for line in jn.plot.population_rate(run).axes[0].lines]
        ['population = E', 'population = I']
    """
    array = variable(as_dataset(result), name)
    bins = [dim for dim in array.dims if dim in ("bin", f"{name}_bin")]
    if not bins:
        raise InputError(f"{name!r} has no bins of time; give record=records.PopulationRate(width)")
    figure, ax = new_figure(ax, figsize=(8, 3))
    draw_lines(ax, array, bins[0], drawstyle="steps-mid")
    unit = array[bins[0]].attrs.get("units")
    ax.set(
        xlabel=with_unit("time", unit), ylabel=literal(f"spikes per cell per {unit or 'unit time'}")
    )
    return figure


def parameter_map(
    result: "Data | DataArray", name: str | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    r"""A result over the grid: colours for two swept names, or lines for one.

    Trials are averaged, and with two swept names so are cells. Grey marks NaN. Of a complex
    result it draws the modulus.

    Args:
        result: A `Result`, a dataset or a DataArray, with one or two swept names. Of more, select a
            slice with `.sel`.
        name: The result to draw, such as `"rate"`. For an array it is only the label.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        An f-I curve. The rate is $1 / \ln(I / (I - 1))$:

        >>> over = {"current": [1.5, 2.0, 3.0]}
        >>> run = jn.simulate(models.LIF(), 200, dt=0.01, over=over, record=records.Rate())
        >>> [ax] = jn.plot.parameter_map(run, "rate").axes
        >>> ax.get_xlabel(), ax.lines[0].get_ydata().round(1).tolist()
        ('current', [0.9, 1.4, 2.5])
    """
    dataset, array = _chosen(result, name)
    if array.dtype.kind == "c":
        array = abs(array).rename(f"|{array.name}|")
    members = dataset["status"].dims if "status" in dataset else array.dims
    swept = [dim for dim in members if dim != "trial" and array.sizes[dim] > 1]
    if len(swept) not in (1, 2):
        raise InputError(
            f"a map needs one or two swept names; got {len(swept)}. Select a slice with .sel"
        )
    averaged = [d for d in array.dims if d not in swept and (d == "trial" or len(swept) == 2)]
    missing = int((array.isnull() & array.notnull().any(averaged)).sum())
    array = _mean(array, averaged).sortby(swept)
    cells = np.array([array.sizes[dim] for dim in swept]) * (len(swept) == 2)
    size = np.clip(1.3 * cells / _CELLS_PER_INCH + 1, (6.4, 4.2), _MAX_INCHES)
    figure, ax = new_figure(ax, figsize=tuple(size))
    if len(swept) == 1:
        draw_lines(ax, array, swept[0], marker="." if array.sizes[swept[0]] <= 100 else None)
        log_if_geometric(ax, array[swept[0]].values)
    else:
        _colour_map(figure, ax, array.transpose(*swept[::-1]))
    if array.isnull().all():
        note(ax, "every value is NaN")
    if averaged:
        without = f", without {missing:,} NaN" if missing else ""
        ax.set_title(
            f"mean over {', '.join(map(str, averaged))}{without}", loc="left", fontsize="small"
        )
    return figure


def _misses_peaks(trace: "DataArray") -> bool:
    """Whether the highest sample stands far above both of its neighbours. A reset has one near."""
    values = trace.transpose(..., "time").values
    if values.dtype.kind != "f" or values.shape[-1] < 3 or not np.isfinite(values).any():
        return False
    *row, top = np.unravel_index(np.nanargmax(values), values.shape)
    own = values[tuple(row)]
    if not 0 < top < len(own) - 1:
        return False
    return bool(own[top] - max(own[top - 1], own[top + 1]) > 0.1 * (own[top] - np.nanmin(own)))


def _chosen(result: "Data | DataArray", name: str | None) -> tuple["Dataset", "DataArray"]:
    """An array, such as a measure gives, stands for itself."""
    if is_labelled(result):
        own = name if name not in (None, "desync_counts") else result.name or "value"
        return result.to_dataset(name=own), result.rename(own)
    dataset = as_dataset(cast("Data", result))
    if name is None:
        raise InputError(f"name the result to draw: {', '.join(map(str, dataset.data_vars))}")
    return dataset, variable(dataset, name)


def _mean(array: "DataArray", dims: Sequence[Hashable]) -> "DataArray":
    mean = array.mean(dims, keep_attrs=True)
    if dims and array.name in _ANGLES:  # Angles on both sides of pi would average to 0.
        sine, cosine = (array.copy(data=part(array.values)).mean(dims) for part in (np.sin, np.cos))
        return mean.copy(data=np.arctan2(sine, cosine))
    return mean


def _colour_map(figure: "Figure", ax: "Axes", array: "DataArray") -> None:
    from matplotlib import colormaps, colors

    places = []
    for dim, axis in zip(array.dims[::-1], (ax.xaxis, ax.yaxis), strict=True):
        values = array[dim].values
        axis.set_label_text(label(array[dim]))
        is_even = np.allclose(np.diff(values), values[1] - values[0], rtol=1e-3, atol=0)
        places.append(values if is_even else np.arange(len(values)))
        if not is_even:  # Every value gets an equal stripe.
            ticks = places[-1][:: -(-len(values) // 12)]
            axis.set_ticks(ticks, [f"{value:.3g}" for value in values[ticks]])
    known = array.values[np.isfinite(array.values)]
    palette, levels = colormaps["viridis"].with_extremes(bad="0.8"), _levels(known.astype(float))
    norm = None if levels is None else colors.BoundaryNorm(levels - 0.5, palette.N)
    mesh = ax.pcolormesh(*places, array.values, cmap=palette, norm=norm)
    bar = figure.colorbar(mesh, ax=ax, label=label(array))
    if levels is not None:
        spans = zip(levels[:-1], levels[1:] - 1, strict=True)
        names = [f"{a:.0f}" if a == b else f"{a:.0f} to {b:.0f}" for a, b in spans]
        bar.set_ticks(list((levels[:-1] + levels[1:] - 1) / 2), labels=names)
        bar.minorticks_off()
    if infinite := int(np.isinf(array.values).sum()):
        note(ax, f"{infinite:,} infinite, in grey")
    if (np.array(array.shape[::-1]) > ax.get_window_extent().size).any():
        note(ax, "more cells than pixels; select a part")


def _levels(values: np.ndarray) -> np.ndarray | None:
    """For whole numbers that are mostly few, the first of each colour, and one past the last.

    The least get a colour each, and the rest share colours in ever wider ranges.
    """
    if not values.size or (values % 1).any():
        return None
    least, span = values.min(), np.ptp(values) + 1
    if np.quantile(values, 0.9) - least >= _MAX_LEVELS:
        return None
    wider = np.geomspace(min(_MAX_LEVELS, span), span, _MAX_LEVELS + 1).round()
    return least + np.union1d(np.arange(min(_MAX_LEVELS, span)), wider)


def histogram(
    result: "Data | DataArray | ArrayLike", name: str = "desync_counts", *, ax: "Axes | None" = None
) -> "Figure":
    """The distribution of a result over the members, or of the desynchronizations' durations.

    The scale is logarithmic if one bar is over 100 times as high as another.

    Args:
        result: A `Result`, a dataset or an array; or what `measures.desynchronization` gives.
        name: The result to draw; by default the durations that `records.Desync` counts.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> over = {"current": [1.5, 2.0, 3.0]}
        >>> run = jn.simulate(models.LIF(), 200, dt=0.01, over=over, record=records.Rate())
        >>> [ax] = jn.plot.histogram(run, "rate").axes
        >>> [int(bar.get_height()) for bar in ax.patches]  # Two slow cells, and a fast one.
        [2, 1]
    """
    _, array = _chosen(_as_labelled(result), name)
    figure, ax = new_figure(ax)
    values = array.values[np.isfinite(array.values)].astype(float)
    if "duration" in array.dims:
        counts = array.sum([dim for dim in array.dims if dim != "duration"])
        if counts.size > _MAX_DURATIONS:  # A recording's counts have room for its whole length.
            counts = counts[: np.flatnonzero(counts.values).max(initial=0) + 2]
        durations = counts["duration"].values
        ax.bar(durations, counts / max(float(counts.sum()), 1))
        _keep_low_bars(ax, counts.values)
        if len(durations) > _MAX_DURATIONS:
            ax.locator_params("x", integer=True)
        else:
            ax.set_xticks(durations, [*map(str, durations[:-1]), f"{durations[-1]}+"])
        ax.set(xlabel="duration (cycles)", ylabel="share of desynchronizations")
        return figure
    if values.size and (values % 1 == 0).all() and np.ptp(values) < 100:
        counts = ax.hist(values, np.arange(values.min(), values.max() + 2) - 0.5, rwidth=0.85)[0]
        ax.locator_params("x", integer=True)
    else:
        counts = ax.hist(values, int(np.clip(np.ceil(values.size**0.5), 1, _MAX_BINS)))[0]
    _keep_low_bars(ax, np.asarray(counts))
    if values.size < array.size:
        note(ax, f"without {array.size - values.size:,} of {array.size:,} that are NaN or infinite")
    ax.set(xlabel=label(array), ylabel="count")
    return figure


def _as_labelled(result: Any) -> "Data | DataArray":
    import xarray

    from ..measures.phases.desync import Desynchronization

    pattern = getattr(result, "pattern", result)
    if isinstance(pattern, Desynchronization):
        counts = np.asarray(pattern.counts).reshape(-1, pattern.counts.shape[-1])
        durations = {"duration": np.arange(1, counts.shape[-1] + 1)}
        return xarray.DataArray(counts, durations, ("member", "duration"))
    is_plain = hasattr(result, "__array__") and not (is_labelled(result) or is_result(result))
    return xarray.DataArray(np.asarray(result, float)) if is_plain else result


def _keep_low_bars(ax: "Axes", heights: np.ndarray) -> None:
    """On a linear scale, the bar of a rare value would be lower than a pixel."""
    if heights.any() and heights.max() > _MAX_COUNT_RATIO * heights[heights > 0].min():
        ax.set_yscale("log")


def return_map(strobe_phases: "Data | ArrayLike", *, ax: "Axes | None" = None) -> "Figure":
    """Each stroboscopic phase against the one before, with the preferred phase moved to π/2.

    The first quadrant then holds the synchronized cycles.

    Args:
        strobe_phases: One pair's phases, in radians, or its `Result` with `records.Strobe`.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        One cycle out of step takes two points out of the first quadrant:

        >>> [ax] = jn.plot.return_map([1.0, 1.1, 1.0, -2.0, 1.0, 1.1]).axes
        >>> (ax.lines[0].get_xydata() > 0).all(axis=1).tolist()
        [True, True, False, False, True]
    """
    from ..measures.circular import wrap
    from ..measures.phases.desync import desynchronization

    if is_result(strobe_phases):
        strobe_phases = variable(as_dataset(strobe_phases), "strobe_phases")
    phases = np.asarray(strobe_phases, float)
    if phases.ndim != 1:
        raise InputError(f"a return map shows one pair; got phases of shape {phases.shape}")
    phases = wrap(phases - float(desynchronization(phases).preferred_phase) + np.pi / 2)
    figure, ax = new_figure(ax, figsize=(4.4, 4.4))
    ax.plot(phases[:-1], phases[1:], ".", markersize=3, clip_on=False)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.axvline(0, color="0.6", linewidth=0.8)
    for number, (x, y) in enumerate([(1, 1), (1, -1), (-1, -1), (-1, 1)], 1):
        ax.text(2.85 * x, 2.85 * y, str(number), color="0.4", ha="center", va="center")
    for axis, name in ((ax.xaxis, "i"), (ax.yaxis, "i + 1")):
        axis.set_ticks([-np.pi, 0, np.pi], ["-π", "0", "π"])
        axis.set_label_text(f"phase in cycle {name} (rad)")
    ax.set(xlim=(-np.pi, np.pi), ylim=(-np.pi, np.pi), aspect="equal")
    return figure
