"""Figures of cycles, responses and interactions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, unknown_name
from ..core.types import NumericArray
from ..measures.responses.coupling import MeasuredCoupling
from ..measures.responses.response import SPIKE_EDGES, MeasuredResponse
from ..phase.coupling.interaction import Interaction
from ..phase.coupling.interaction import interaction as find_interaction
from ..phase.cycles.cycle import LimitCycle, checked_cycle
from ..phase.responses.isochrons import isochrons as find_isochrons
from ..phase.responses.isochrons import planar_box
from ..phase.tables import cycle_table, interaction_table, table_dims, with_units
from .datasets import as_dataset, draw_lines, is_result, log_if_geometric, variable
from .figures import label, label_lowest, new_figure, new_panels, note, with_unit
from .sampling import on_mesh, refined

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

    from .datasets import Data
    from .figures import Panels

_Batched = TypeVar("_Batched", LimitCycle, Interaction)

_MAX_PANELS, _MAX_NAMED_PHASES = 5, 10


def _one(result: _Batched) -> _Batched:
    if result.status.ndim:
        raise InputError("this plot shows one member; use sweep to draw many")
    return result


def _by_phase(table: Mapping[str, NumericArray], phases: np.ndarray) -> "Dataset":
    import xarray

    arrays = {name: (dims, np.asarray(table[name])) for name, dims in table_dims(table).items()}
    return xarray.Dataset(arrays, {"phase": ("phase", phases, {"units": "cycles"})})


def phase_plane(
    cycle: LimitCycle,
    *,
    isochrons: int = 0,
    within: Mapping[str, tuple[float, float]] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The cycle in the plane of its first two variables. A planar model also gets its nullclines.

    Args:
        cycle: One result of `limit_cycle`.
        isochrons: How many isochrons of a planar model to draw, evenly spaced in phase.
        within: Ranges of the plane by variable, such as `{"v": (-70, 50)}`; by default around the
            cycle.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> [ax] = jn.plot.phase_plane(jn.limit_cycle(models.StuartLandau())).axes
        >>> ax.get_legend_handles_labels()[1]
        ['cycle', 'dx/dt = 0', 'dy/dt = 0']
    """
    from matplotlib import colormaps

    dynamics = _one(checked_cycle(cycle))._system.dynamics
    names, values = dynamics.layout.entry_names, np.asarray(cycle._orbit.values)
    if len(names) < 2:
        raise InputError("a model with one variable has no plane; use plot.phase_response")
    phases = np.arange(isochrons) / max(isochrons, 1)
    found = find_isochrons(cycle, phases, within=within) if isochrons else []
    figure, ax = new_figure(ax, figsize=(6.4, 4.8))
    for phase, lines in zip(phases, found, strict=True):
        colour = tuple(0.8 * np.array(colormaps["hsv"](phase)[:3]))  # Pure yellow is too pale.
        x, y = np.asarray(cycle.state(phase))
        ax.plot(x, y, ".", color=colour, zorder=3)
        if round(phase * isochrons) % -(-isochrons // _MAX_NAMED_PHASES) == 0:
            pale = {"boxstyle": "square,pad=0.1", "color": "white", "alpha": 0.8, "linewidth": 0}
            text: dict[str, Any] = {
                "textcoords": "offset points",
                "color": colour,
                "size": "small",
                "bbox": pale,
            }
            ax.annotate(f"{phase:.3g}", (x, y), (4, 4), **text)
        for line in lines:
            ax.plot(*line.T, color=colour, linewidth=0.9)
    # One line for each interval, so that none is drawn across a reset.
    broken = np.pad(values[..., :2], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    ax.plot(*broken.reshape(-1, 2).T, color="black", solid_capstyle="round", label="cycle")
    if len(names) == 2:
        box = planar_box(cycle, within)
        grid = np.stack(np.meshgrid(*np.linspace(box[:, 0], box[:, 1], 200).T), axis=-1)
        rates = np.asarray(jax.vmap(jax.vmap(cycle._system.drift))(jax.device_put(grid)))
        for name, rate, style in zip(names, np.moveaxis(rates, 2, 0), ("--", ":"), strict=True):
            ax.contour(grid[..., 0], grid[..., 1], rate, [0], colors="0.4", linestyles=style)
            ax.plot([], [], style, color="0.4", label=f"d{name}/dt = 0")
        ax.set(xlim=box[0], ylim=box[1])
        ax.legend(fontsize="small")
    xlabel, ylabel = (with_unit(name, dynamics.units.get(name)) for name in names[:2])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def phase_response(
    result: "LimitCycle | MeasuredResponse | Data", *names: str, ax: "Panels | None" = None
) -> "Figure":
    r"""The first variable, and then the phase response Z, against the phase in cycles.

    Z is the time gained per unit of a kick to its variable. A measured curve has its 95% band.

    Args:
        result: A `LimitCycle`, a result of `measures.estimate_response`, or the data of
            `jaxneuro prc`.
        *names: The variables whose Z is drawn; by default the first four.
        ax: Axes to draw on, one for each panel; by default those of a new figure. Fewer get Z
            alone, of the first variables.

    Returns:
        The Matplotlib figure.

    Examples:
        For this oscillator, Z peaks at $\sqrt{1 + c_2^2} / (c_0 - c_2)$:

        >>> figure = jn.plot.phase_response(jn.limit_cycle(models.StuartLandau()), "x")
        >>> print(f"{figure.axes[1].lines[0].get_ydata().max():.2f}")
        1.41
    """
    if isinstance(result, MeasuredResponse):
        result = result._dataset(on_mesh(SPIKE_EDGES))
    if isinstance(result, LimitCycle):
        phases = on_mesh(np.asarray(_one(result)._orbit.curve().edges))
        result = with_units(_by_phase(cycle_table(result, phases), phases), result._system.dynamics)
    if not is_result(result):
        raise InputError(
            "this plot takes a LimitCycle, a measured response or the data of `jaxneuro prc`; got "
            f"{type(result).__name__}. Draw a pulse response with Matplotlib: plot(phases, x.shift)"
        )
    dataset = as_dataset(result)
    curves = [str(name) for name, array in dataset.data_vars.items() if "phase" in array.dims]
    if not curves:
        raise InputError(
            "the data have no dimension 'phase'; give sweep dims={'z': ('phase',)} and "
            "coords={'phase': phases}"
        )
    if "z_lower" in dataset and "z" in dataset and "multiplier" not in dataset:
        return _own_curves(dataset, [name for name in ("voltage", "z") if name in dataset], ax)
    if len(curves) % 2 or not all(name.startswith("z_") for name in curves[len(curves) // 2 :]):
        return _own_curves(dataset, curves[:_MAX_PANELS], ax)
    known = [name[2:] for name in curves[len(curves) // 2 :]]
    for name in names or known[:1] or ["v"]:
        if name not in known:
            raise unknown_name("variable", name, known)
    shown = [curves[0], *(f"z_{name}" for name in names or known[: _MAX_PANELS - 1])]
    figure, axes = new_panels(ax, len(shown), sharex=True, figsize=(6.4, 1 + 1.5 * len(shown)))
    if len(axes) < len(shown):
        shown = shown[1 : 1 + len(axes)]
    for index, (panel, name) in enumerate(zip(axes[::-1], shown[::-1], strict=False)):
        draw_lines(panel, dataset[name], "phase")
        if name != curves[0]:
            panel.axhline(0, color="0.7", linewidth=0.7, zorder=0)
        if index and (legend := panel.get_legend()):
            legend.remove()
        panel.set_xlim(-0.01, 1.01)  # The frame would cover a spike at phase 0.
        label_lowest(panel, axes)
    drawn = sum(name != curves[0] for name in shown)
    if drawn < len(names or known):
        note(axes[0], f"Z of {drawn} of {len(names or known)} variables")
    return figure


def _own_curves(dataset: "Dataset", shown: list[str], ax: "Panels | None") -> "Figure":
    """A measured curve with its band, or those that a user's sweep returned."""
    figure, axes = new_panels(ax, len(shown), sharex=True, figsize=(6.4, 1.5 + 1.7 * len(shown)))
    for panel, name in zip(axes[::-1], shown[::-1], strict=False):
        draw_lines(panel, dataset[name], "phase")
        panel.set_xlim(-0.01, 1.01)
        label_lowest(panel, axes)
    if "z_lower" in dataset and (dataset["z_lower"] < dataset["z_upper"]).any():
        phases, lower, upper = (dataset[name].values for name in ("phase", "z_lower", "z_upper"))
        axes[-1].fill_between(phases, lower, upper, alpha=0.25, linewidth=0, label="95% band")
        axes[-1].legend(fontsize="small")
    axes[-1].axhline(0, color="0.7", linewidth=0.7, zorder=0)
    return figure


def _states(ax: "Axes", x: ArrayLike, y: ArrayLike, stable: ArrayLike, size: float) -> None:
    x, y, stable = (np.ravel(each) for each in np.broadcast_arrays(x, y, stable))
    for flag, face, name in ((1, "black", "stable"), (0, "white", "unstable")):
        kept = stable == flag
        [dots] = ax.plot(x[kept], y[kept], "o", color="black", label=name, clip_on=False)
        dots.set(markerfacecolor=face, markersize=size, markeredgewidth=0.7)
        dots.set_zorder(2 + flag)  # Stable states lie on top.


def interaction(
    result: "Interaction | MeasuredCoupling | Data", *, ax: "Panels | None" = None
) -> "Figure":
    """The interaction functions h and g against the phase difference, in cycles.

    Dots on g mark the locked states: filled where stable, and open where not.

    Args:
        result: One `Interaction`, a `MeasuredCoupling`, or the data of `jaxneuro lock`.
        ax: Axes to draw on, one for each panel; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> pair = jn.interaction(jn.limit_cycle(models.StuartLandau()), models.GapJunction(g=0.1))
        >>> *_, stable, unstable = jn.plot.interaction(pair).axes[1].lines
        >>> stable.get_xdata().round(2).tolist(), unstable.get_xdata().round(2).tolist()
        ([0.0], [0.5])
    """
    if isinstance(result, MeasuredCoupling):
        result = find_interaction(result)
    if not (isinstance(result, Interaction) or is_result(result)):
        raise InputError(
            "this plot takes the result of jn.interaction(cycle, coupling), or the data of "
            f"`jaxneuro lock`; got {type(result).__name__}"
        )
    if isinstance(result, Interaction):
        phases = refined(result.h if _one(result).symmetric else result.g)
        result = _by_phase(interaction_table(result, phases, 0.0), phases).assign_attrs(mismatch=0)
    dataset = as_dataset(result)
    figure, axes = new_panels(ax, 2, sharex=True, figsize=(6.4, 5))
    for panel, name in zip(axes[::-1], "gh", strict=False):
        draw_lines(panel, variable(dataset, name), "phase")
        panel.axhline(0, color="0.7", linewidth=0.7, zorder=0)
        panel.set(xlim=(-0.01, 1.01), xlabel="phase difference (cycles)")
        label_lowest(panel, axes)
    if dataset["g"].ndim == 1:
        if "other_h" in dataset and len(axes) > 1:
            axes[-2].lines[0].set_label("first cell")
            axes[-2].plot(dataset["phase"], dataset["other_h"], "--", label="second cell")
            axes[-2].legend(fontsize="small")
        if "mismatch" in dataset.attrs:
            level = -dataset.attrs["mismatch"] * float(dataset["period"])
            level *= dataset.attrs.get("ratio_m", 1)
        else:  # A sweep's store does not keep it, but the states lie on g.
            level = np.interp(dataset["locked_phase"], dataset["phase"], dataset["g"], period=1)
        _states(axes[-1], dataset["locked_phase"], level, dataset["locked_stable"], 7)
        if dataset["locked_phase"].count():
            axes[-1].legend(fontsize="small")
    return figure


def locking_diagram(result: "Data", *, ax: "Axes | None" = None) -> "Figure":
    """Locked states against one swept parameter: filled where stable, and open where not.

    Args:
        result: The data of `jaxneuro lock`, or a sweep that returned the `phase` and `stable` of
            `locked_states()` under the names `locked_phase` and `locked_stable`.
        ax: Axes to draw on; by default those of a new figure.

    Returns:
        The Matplotlib figure.

    Examples:
        In degrees: antiphase is stable for a negative `g`, and synchrony for a positive one.

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> def locking(pair):
        ...     states = jn.interaction(cycle, pair.synapse).locked_states()
        ...     return {"locked_phase": states.phase, "locked_stable": states.stable}
        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(), models.pair())
        >>> found = jn.sweep(locking, pair, over={"g": [-0.1, 0.1]})
        >>> stable = jn.plot.locking_diagram(found).axes[0].lines[0].get_xydata()
        >>> [(float(g), round(360 * phase)) for g, phase in stable if np.isfinite(phase)]
        [(-0.1, 180), (0.1, 0), (0.1, 360)]
    """
    dataset = as_dataset(result)
    phases, stable = (variable(dataset, name) for name in ("locked_phase", "locked_stable"))
    if phases.ndim != 2:
        raise InputError("a locking diagram needs one swept name; select a slice with .sel")
    along = dataset[phases.dims[0]]
    figure, ax = new_figure(ax, figsize=(6.4, 4.2))
    both = np.concatenate([phases, np.where(phases == 0, 1.0, np.nan)], axis=1)
    _states(ax, along.values[:, None], both, np.tile(stable, 2), 4)
    ax.set(xlabel=label(along), ylabel="phase difference (cycles)", ylim=(-0.03, 1.03))
    log_if_geometric(ax, np.sort(along.values))
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
