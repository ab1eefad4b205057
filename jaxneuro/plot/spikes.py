"""The raster of spike trains."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..grids.ragged import Ragged
from ..measures.arrays import is_labelled
from .datasets import as_dataset, is_result, variable
from .figures import label, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray

    from .datasets import Data

_PIXELS_FOR_A_LARGE_DOT, _PIXELS_FOR_A_TICK = 30, 5
_MAX_BLOCKS = 24


def raster(spikes: "Data | Iterable[ArrayLike]", *, ax: "Axes | None" = None) -> "Figure":
    """A row of ticks for each spike train. The named groups of a network each get a colour.

    Args:
        spikes: A `Result` with `records.Spikes`, a `Ragged`, or a list of trains of times.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> [ax] = jn.plot.raster([[0.1, 0.5, 0.9], [0.3, 0.7]]).axes
        >>> [round(tick[:, 1].mean()) for tick in ax.collections[0].get_segments()]  # Their rows.
        [0, 0, 0, 1, 1]
    """
    rows, unit, groups, labelled = "train", None, None, None
    if is_result(spikes):
        spikes = variable(as_dataset(spikes), "spikes")
    if is_labelled(spikes):
        rows, unit = ", ".join(map(str, spikes.dims[:-1])) or rows, spikes.attrs.get("units")
        spikes, groups, labelled = spikes.values, _groups_of_rows(spikes), spikes
    if isinstance(spikes, Iterator):
        spikes = list(spikes)
    if isinstance(spikes, Ragged) or hasattr(spikes, "ndim") or np.isscalar(next(iter(spikes), 0)):
        padded = np.asarray(spikes, float)
        spikes = padded.reshape(int(np.prod(padded.shape[:-1])), padded.shape[-1])
    trains = [np.asarray(train, float) for train in spikes]
    figure, ax = new_figure(ax, figsize=(8, 3.8))
    numbers = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    times = np.concatenate(trains)
    # A tick vanishes in a row thinner than a pixel, so each also has a dot of a pixel or more.
    # Where spikes are few, it is twice as wide.
    room = ax.bbox.width * ax.bbox.height / max(int(np.isfinite(times).sum()), 1)
    side = max(0.72, 72 / figure.dpi) * (2 if room > _PIXELS_FOR_A_LARGE_DOT else 1)

    def draw(x: np.ndarray, y: np.ndarray, colour: str) -> "Artist":
        ticks = ax.vlines(x, y - 0.4, y + 0.4, colour, linewidth=0.72)
        if ax.bbox.height < _PIXELS_FOR_A_TICK * len(trains):
            ax.plot(x, y, "s", color=colour, markersize=side, markeredgewidth=0, snap=True)
        return ticks

    if groups is None:
        draw(times, numbers, "black")
    else:
        drawn = {}
        for index, name in enumerate(dict.fromkeys(groups)):
            own = (groups == name)[numbers]
            drawn[literal(name)] = draw(times[own], numbers[own], f"C{index}")
        # Reversed, since the rows count upwards.
        legend = ax.legend(
            drawn.values(),
            drawn,
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            reverse=True,
        )
        for line in legend.get_lines():
            line.set_linewidth(3)
    margin = max(0.6, 0.015 * len(trains))  # The frame would cover the outer rows.
    limits = -margin, len(trains) - 1 + margin
    ax.set(xlabel=f"time ({unit})" if unit else "time", ylabel=rows, ylim=limits)
    ax.locator_params("y", integer=True)
    if labelled is not None:
        _label_blocks(ax, labelled)
    return figure


def _groups_of_rows(spikes: "DataArray") -> np.ndarray | None:
    if "group" not in spikes.coords or spikes["group"].dtype.kind not in "OUT":
        return None  # A swept parameter may have that name.
    sizes = {dim: spikes.sizes[dim] for dim in spikes.dims[:-1]}
    return spikes["group"].variable.set_dims(sizes).values.ravel()


def _label_blocks(ax: "Axes", spikes: "DataArray") -> None:
    """Name the members of a sweep by their values. Each may have several trains."""
    if spikes.ndim < 2 or spikes.dims[0] in ("cell", "trial") or not spikes.shape[0]:
        return
    count, along = spikes.shape[0], spikes[spikes.dims[0]]
    rows, stride = int(np.prod(spikes.shape[1:-1])), -(-count // _MAX_BLOCKS)
    for edge in rows * np.arange(1, count) - 0.5 if rows > 1 and stride == 1 else ():
        ax.axhline(edge, color="C0", linewidth=0.5)
    names = [literal(f"{x:g}" if along.dtype.kind in "iuf" else str(x)) for x in along.values]
    ax.set_yticks(rows * (np.arange(0, count, stride) + 0.5) - 0.5, names[::stride])
    ax.set_ylabel(label(along) + f", with {rows} trains each" * (rows > 1))
