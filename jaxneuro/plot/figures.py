"""Making and saving figures."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..io.atomic import checked_target, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy import ndarray
    from xarray import DataArray

    from ..core.types import PathLike

    Panels = Axes | Sequence[Axes] | ndarray
    """One set of axes, or several, as `pyplot.subplots` gives them."""


def new_panels(
    ax: "Panels | None" = None,
    rows: int = 1,
    columns: int = 1,
    *,
    sharex: bool = False,
    figsize: tuple[float, float] | None = None,
) -> tuple["Figure", list["Axes"]]:
    """The given axes and their figure, or new ones as from `pyplot.subplots`, row after row."""
    import numpy as np
    from matplotlib import pyplot

    if ax is not None:
        given = np.asarray(ax).ravel()
        return given[0].get_figure(root=True), list(given)
    figsize = figsize or (2 + 4 * columns, 1.4 + 2.4 * rows)
    figure, axes = pyplot.subplots(
        rows, columns, sharex=sharex, squeeze=False, layout="constrained", figsize=figsize
    )
    return figure, list(axes.flat)


def new_figure(
    ax: "Axes | None" = None, figsize: tuple[float, float] | None = None
) -> tuple["Figure", "Axes"]:
    """As `new_panels`, for a plot that has one."""
    figure, [panel] = new_panels(ax, figsize=figsize)
    return figure, panel


def label_lowest(panel: "Axes", axes: "Sequence[Axes]") -> None:
    """Drop the labels of x if the next panel has them. `label_outer` would drop those of y too."""
    own = panel.get_subplotspec()
    below = [other.get_subplotspec() for other in axes]
    if own and any(
        spec and spec.colspan == own.colspan and spec.rowspan.start == own.rowspan.stop
        for spec in below
    ):
        panel.set_xlabel("")
        panel.tick_params(labelbottom=False)


def check_figure_path(path: "PathLike") -> Path:
    """Refuse, before any work, a path that `save_figure` could not write."""
    return checked_target(path, (".png", ".pdf", ".svg"))


def save_figure(figure: "Figure", path: "PathLike") -> None:
    """Write the figure whole or not at all, and close it."""
    from matplotlib import pyplot

    path = check_figure_path(path)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150, format=path.suffix[1:].lower())
    pyplot.close(figure)


def note(ax: "Axes", text: str) -> None:
    """Say above the axes what they leave out."""
    earlier = ax.get_title("right")
    ax.set_title(f"{earlier}; {text}" if earlier else text, loc="right", fontsize="small")


def label(array: "DataArray") -> str:
    """An axis label from an xarray variable's name and unit."""
    return with_unit(array.name, array.attrs.get("units"))


def with_unit(name: Hashable, unit: str | None) -> str:
    return literal(f"{name} ({unit})" if unit else name)


def literal(text: Hashable) -> str:
    """Text in which a `$` stays a `$`."""
    return str(text).replace("$", r"\$")
