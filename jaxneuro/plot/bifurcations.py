"""Bifurcation diagrams, in one parameter or in two."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError, unknown_name
from ..phase.continuation.diagram import NOUNS, Branch, Diagram
from .figures import new_figure, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"cycles": "C0", "critical curve": "C0", "hopf": "C0"}
_MARKERS = {
    **dict.fromkeys(["hopf", "bogdanov-takens"], "o"),
    **dict.fromkeys(["fold", "cusp"], "s"),
    **dict.fromkeys(["fold of cycles", "bautin"], "D"),
    **dict.fromkeys(["period doubling", "zero-hopf"], "v"),
    **dict.fromkeys(["torus", "hopf-hopf"], "*"),
    "threshold": "x",
}


def _columns(branch: Branch, name: str) -> list[np.ndarray]:
    names = (name, f"{name}_min", f"{name}_max")
    return [branch[each] for each in names if each in branch.keys()]  # noqa: SIM118


def bifurcation_diagram(
    diagram: Diagram, name: str | None = None, *, ax: "Axes | None" = None
) -> "Figure":
    """Rest states and cycles against the parameter: solid where stable, and dashed where not.

    Of `bifurcation_curves` it draws the plane of the two parameters, with subcritical Hopf points
    dashed.

    Args:
        diagram: A `Diagram`, such as `phase.branches` or `phase.bifurcation_curves` gives.
        name: The column to draw. By default it is the first variable, with each cycle's least and
            greatest value. `"frequency"` gives an f-I curve.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> diagram = jn.phase.branches(models.MorrisLecar(), {"current": (0, 300)}, cycles=False)
        >>> [ax] = jn.plot.bifurcation_diagram(diagram).axes
        >>> [hopf] = [line for line in ax.lines if line.get_label() == "hopf"]
        >>> hopf.get_xdata().round(1).tolist()
        [93.9, 212.0]
    """
    if not isinstance(diagram, Diagram):
        raise InputError(f"this plot takes a Diagram; got {type(diagram).__name__}")
    known = [
        key.removesuffix("_min").removesuffix("_max")
        for branch in diagram.branches
        for key in branch.keys()[1:-1]
    ]
    name = name or next((key for key in known if key not in ("period", "frequency")), "")
    if known and name not in known:
        raise unknown_name("column", name, dict.fromkeys(known))
    figure, ax = new_figure(ax, figsize=(7, 4.2))
    # Beside a map stands its colour bar.
    beside: dict[str, Any] = (
        {} if ax.collections else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    )
    for branch in diagram.branches:
        for column in _columns(branch, name):
            _draw_branch(ax, branch, branch[diagram.parameter], column)
            if name == "phase" and not column.any():  # Synchrony is at 1 too.
                _draw_branch(ax, branch, branch[diagram.parameter], column + 1)
    entries = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if entries:
        ax.legend(entries.values(), entries, fontsize="small", **beside)
    xlabel, ylabel = (with_unit(each, diagram._unit(each)) for each in (diagram.parameter, name))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def _draw_branch(ax: "Axes", branch: Branch, x: np.ndarray, y: np.ndarray) -> None:
    labels, colour = branch["bifurcation"], _COLOURS.get(branch.kind, "black")
    if len(x) == 1:
        ax.plot(x, y, ".", color=colour)
    # At a bifurcation a point's class is undecided, so a stretch takes it from its ordinary end.
    words = _classes(branch)
    words = np.where(labels[:-1] == "", words[:-1], words[1:])
    starts = [index for index, word in enumerate(words) if not index or word != words[index - 1]]
    for start, stop in zip(starts, [*starts[1:], len(words)], strict=False):
        style = "--" if (word := words[start]) in ("unstable", "subcritical") else "-"
        name = f"{word} {NOUNS.get(branch.kind, branch.kind)}".strip()
        part, is_named = slice(start, stop + 1), branch.kind != "critical curve"
        ax.plot(x[part], y[part], style, color=colour, label=name if is_named else None)
    for kind in sorted(set(labels) - {""}):
        marker, where = _MARKERS.get(kind, "^"), labels == kind
        ax.plot(x[where], y[where], marker, color="C3", markersize=5, label=kind, zorder=3)


def _classes(branch: Branch) -> np.ndarray:
    """A word for each point, which chooses the style of its line."""
    if branch.kind == "hopf":
        coefficient = branch["lyapunov_coefficient"]
        return np.select([coefficient < 0, coefficient > 0], ["supercritical", "subcritical"], "")
    if branch.kind in ("fold", "critical curve"):
        return np.full(len(branch), "")
    return np.where(branch["stable"], "stable", "unstable")
