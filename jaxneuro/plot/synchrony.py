"""The figure of a master stability function."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.arguments import is_range
from ..core.errors import InputError
from ..phase.coupling.master import MasterStability
from .figures import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_POINTS, _PLANE_POINTS = 160, (40, 16)
_RATE = "growth of the mode, per unit time"


def master_stability(
    result: MasterStability,
    *,
    real: tuple[float, float] | None = None,
    imaginary: float | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """A mode's growth per unit time against its eigenvalue of the graph's Laplacian.

    If the result has a graph, dots mark its modes. If their eigenvalues are complex, or `imaginary`
    is given, the growth is a colour over the complex plane.

    Args:
        result: One result of `phase.master_stability`.
        real: The range (low, high) of the real part; by default it covers the graph's eigenvalues.
        imaginary: How far the plane reaches above and below the real axis.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        A ring of four has the eigenvalues 2, 2 and 4, and all are stable:

        >>> cycle, junction = jn.limit_cycle(models.StuartLandau()), models.GapJunction(g=0.1)
        >>> modes = jn.phase.master_stability(cycle, junction, models.ring(4))
        >>> dots = jn.plot.master_stability(modes).axes[0].lines[-1]
        >>> dots.get_label(), sorted(dots.get_xdata().round(2).tolist())
        ('stable mode', [2.0, 2.0, 4.0])
    """
    if not isinstance(result, MasterStability) or result.status.ndim:
        raise InputError("this plot takes one result of phase.master_stability")
    modes = np.zeros(0) if result.eigenvalues is None else np.asarray(result.eigenvalues)
    reach = np.abs(modes).max(initial=0) or 2.0
    real = (1.15 * np.real(modes).min(initial=0), 1.15 * reach) if real is None else real
    if not is_range(real) or not (imaginary is None or is_range((0, imaginary))):
        raise InputError(
            f"real must be (low, high) and imaginary a positive number; got {real}, {imaginary}"
        )
    if imaginary is None and (height := np.abs(np.imag(modes)).max(initial=0)) > 1e-6 * reach:
        imaginary = 1.3 * height
    figure, ax = new_figure(ax, figsize=(6.4, 4.4))
    rates = np.zeros(0) if result.rates is None else np.asarray(result.rates)
    if imaginary is None:
        sigmas = np.linspace(*real, _LINE_POINTS)
        ax.plot(sigmas, result(sigmas))
        ax.axhline(0, color="0.7", linewidth=0.7, zorder=0)
        ax.set(xlabel="eigenvalue of the Laplacian", ylabel=_RATE, xlim=real)
    else:
        _draw_plane(figure, ax, result, real, imaginary)
    heights = rates if imaginary is None else np.imag(modes)
    for kept, face, name in ((rates < 0, "black", "stable"), (rates >= 0, "white", "unstable")):
        if kept.any():
            [dots] = ax.plot(np.real(modes)[kept], heights[kept], "o", color="black", markersize=5)
            dots.set(markerfacecolor=face, markeredgewidth=0.7, label=f"{name} mode")
            ax.legend(fontsize="small")
    return figure


def _draw_plane(
    figure: "Figure", ax: "Axes", result: MasterStability, real: tuple[float, float], height: float
) -> None:
    from matplotlib.colors import CenteredNorm

    x, y = np.linspace(*real, _PLANE_POINTS[0]), np.linspace(0, height, _PLANE_POINTS[1])
    upper = np.asarray(result(x + 1j * y[:, None]))
    y, rates = np.append(-y[:0:-1], y), np.concatenate([upper[:0:-1], upper])
    mesh = ax.pcolormesh(x, y, rates, cmap="RdBu_r", norm=CenteredNorm(), shading="gouraud")
    if np.nanmin(rates) < 0 < np.nanmax(rates):
        ax.contour(x, y, rates, [0], colors="black", linewidths=1)
    figure.colorbar(mesh, ax=ax, label=_RATE)
    ax.set(xlabel="real part of the Laplacian's eigenvalue", ylabel="imaginary part")
