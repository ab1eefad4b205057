"""Making and saving figures."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.atomic import checked_target, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(
    ax: Any = None, rows: int = 1, columns: int = 1, **options: Any
) -> tuple["Figure", Any]:
    """The given axes and their figure, or new ones as from `pyplot.subplots`."""
    import numpy as np
    from matplotlib import pyplot

    if ax is not None:
        return np.ravel(ax)[0].get_figure(root=True), ax
    options.setdefault("figsize", (2 + 4 * columns, 1.4 + 2.4 * rows))
    return pyplot.subplots(rows, columns, layout="constrained", **options)


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work, a path that `save_figure` could not write."""
    return checked_target(path, (".png", ".pdf", ".svg"))


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the figure whole or not at all, and close it."""
    from matplotlib import pyplot

    path = check_figure_path(path)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150, format=path.suffix[1:].lower())
    pyplot.close(figure)


def note(ax: Any, text: str) -> None:
    """Say above the axes what they leave out."""
    earlier = ax.get_title("right")
    ax.set_title(f"{earlier}; {text}" if earlier else text, loc="right", fontsize="small")


def label(array: Any) -> str:
    """An axis label from an xarray variable's name and unit."""
    unit = array.attrs.get("units")
    return literal(f"{array.name} ({unit})" if unit else array.name)


def literal(text: Any) -> str:
    """Text in which a `$` stays a `$`."""
    return str(text).replace("$", r"\$")
