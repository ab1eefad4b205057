"""`jaxneuro sweep`: simulate a model over a grid."""

import warnings
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Set
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from cyclopts import Parameter

from ... import plot as plots
from ...core.errors import InputError, JaxneuroWarning, unknown_name
from ...plot.figures import check_figure_path, save_figure
from ..arguments import (
    InitialOption,
    ModelArgument,
    OutOption,
    OverOption,
    PlotOption,
    SetOption,
    assignments,
    parse_initial,
    parse_over,
)
from ..execution import (
    DeviceOption,
    EngineOption,
    SchedulerOption,
    execution_options,
    write_results,
)
from ..summary import mode_shares, overview, require_a_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from ...records import Record

_Plane = str | list[list[str]]


class _Measure(NamedTuple):
    record: str
    options: tuple[str, ...]
    plotted: str | None
    """The result that --plot shows."""


_SPIKE_OPTIONS = ("variable", "threshold", "hysteresis", "dead_time")
_MEASURES = {
    "desync": _Measure("Desync", ("plane", "dead_time"), "desync_mode"),
    "coherence": _Measure("Coherence", ("plane",), "coherence"),
    "rate": _Measure("Rate", _SPIKE_OPTIONS, "rate"),
    "summary": _Measure("Summary", (), None),
    "spikes": _Measure("Spikes", _SPIKE_OPTIONS, "spikes"),
    "strobe": _Measure("Strobe", ("plane", "dead_time"), "strobe_phases"),
    "mean-field": _Measure("MeanField", ("variable",), "mean_field"),
    "order": _Measure("OrderParameter", ("plane",), "R_1"),
    "chi": _Measure("Chi", ("variable",), "chi"),
    "population-rate": _Measure("PopulationRate", (*_SPIKE_OPTIONS, "bin_width"), None),
}
_OVER_TIME = ("spikes", "strobe", "mean-field", "order")


def sweep(
    model: ModelArgument,
    /,
    *,
    settings: SetOption = None,
    over: OverOption = None,
    together: Annotated[bool, Parameter(name="--zip")] = False,
    t_end: float | None = None,
    dt: float | None = None,
    method: str | None = None,
    discard: float | None = None,
    initial: InitialOption = None,
    trials: int | None = None,
    seed: int = 0,
    rtol: float | None = None,
    atol: float | None = None,
    dtype: Literal["float32", "float64"] | None = None,
    measure: list[str] | None = None,
    trace: list[str] | None = None,
    save_every: float | None = None,
    variable: str | None = None,
    threshold: float | None = None,
    hysteresis: float | None = None,
    dead_time: float | None = None,
    plane: list[str] | None = None,
    bin_width: float | None = None,
    locate_resets: Annotated[bool, Parameter(negative="--no-locate-resets")] = True,
    cellwise: Annotated[bool | None, Parameter(negative="--no-cellwise")] = None,
    bridge: Annotated[bool, Parameter(negative="--no-bridge")] = True,
    max_history: int | None = None,
    max_in_flight: int | None = None,
    out: OutOption = None,
    plot: PlotOption = None,
    scheduler: SchedulerOption = None,
    device: DeviceOption = None,
    engine: EngineOption = "auto",
) -> None:
    """Simulate a model over a grid of parameters.

    Asked for nothing in particular, it writes every trace to a .nc or .zarr file or a figure, and
    otherwise gives the measure `summary`. It prints the results by parameter, with their mean and
    spread over trials; `--out` gets every member.

    Args:
        together: Vary the `--over` names together, not as a grid.
        t_end: How long to run.
        dt: The fixed step. Without it, each member chooses its own steps.
        method: euler, heun, rk4, bosh3, tsit5, dopri5, dopri8, rodas5, implicit_euler, kvaerno3
            or kvaerno5.
        discard: How long a transient to leave out.
        trials: Noise realizations for each grid point.
        seed: Decides the noise.
        rtol: Relative tolerance of adaptive steps.
        atol: Absolute tolerance of adaptive steps.
        dtype: The precision of the state.
        measure: desync, coherence, rate, summary, spikes, strobe, mean-field, order, chi or
            population-rate. Repeatable.
        trace: A variable to save over time. Repeatable.
        save_every: The time between saved samples.
        variable: The variable for rate, spikes and mean-field; the first by default.
        threshold: The level that a spike rises through; by default the reset, or 0.
        hysteresis: How far below the threshold a cell must fall between spikes.
        dead_time: The least time between spikes, or between stroboscopic readings.
        plane: `V,W`: the variables whose angle is the phase. Repeat it for each cell of a model
            that is no network.
        bin_width: The length of the population rate's bins.
        locate_resets: Whether to find each reset's time inside its step.
        cellwise: Whether a network does that cell by cell; by default, above 256 cells.
        bridge: Whether a noisy path fires where it touches its threshold inside a step.
        max_history: How many steps a drift with delays keeps.
        max_in_flight: How many delayed spikes a network's queue holds for each cell.
    """
    from ...grids.axes import zipped
    from ...sweeps.simulate import simulate
    from ..loading import load_model

    plot = plot and check_figure_path(plot)
    source, axes = load_model(model, settings), parse_over(over)
    measures, traces = _listed(measure), _listed(trace)
    is_table = out is not None and out.suffix.lower() == ".csv"
    wants_traces = (plot or out) and not is_table
    if not (measures or traces or wants_traces) and save_every is None:
        measures = ["summary"]
    given = {"variable": variable, "threshold": threshold, "hysteresis": hysteresis}
    given |= {"dead_time": dead_time, "plane": _plane(plane), "bin_width": bin_width}
    record = [*_records(measures, given), *traces]
    swept = min(1 if together else len(axes), sum(len(values) > 1 for values in axes.values()))
    draw = _drawing(measures, swept, bool(trials)) if plot else None
    with execution_options(out, scheduler, device) as options:
        dataset = simulate(
            source,
            t_end,
            dt=dt,
            method=method,
            over=zipped(axes) if together and axes else axes,
            trials=trials,
            seed=seed,
            initial=parse_initial(initial),
            discard=discard,
            save_every=save_every,
            record=record or None,
            rtol=rtol,
            atol=atol,
            dtype=dtype,
            engine=engine,
            locate_resets=locate_resets,
            cellwise=cellwise,
            bridge=bridge,
            max_history=max_history,
            max_in_flight=max_in_flight,
            **options,
        ).to_xarray()
    flags = {"--rtol": rtol, "--atol": atol, "--trials": trials, "--seed": seed}
    fixed = assignments("--set", settings)
    for caution in _without_effect(flags, dataset.attrs, fixed.keys(), axes.keys()):
        warnings.warn(caution, JaxneuroWarning, stacklevel=1)
    shown = dataset.drop_vars("final_state")
    write_results(shown if is_table else dataset, out)
    print(overview(shown))
    require_a_result(dataset["status"] != 0)
    if "desync" in measures and dataset["status"].size > 1:
        print(mode_shares(dataset["desync_mode"].values))
    if plot and draw:
        save_figure(draw(shown), plot)


def _without_effect(
    flags: Mapping[str, float | None], used: Container[Hashable], fixed: Set[str], swept: Set[str]
) -> Iterator[str]:
    """`used` is the run's provenance, which lists only the settings that decided its numbers."""
    for flag in filter(flags.get, flags):
        if flag in ("--rtol", "--atol") and "rtol" not in used:
            yield f"{flag} has no effect on fixed explicit steps; drop --dt for adaptive ones"
        if flag in ("--trials", "--seed") and "seed" not in used:
            yield f"{flag} has no effect on the numbers, since the model has no noise"
    for name in fixed & swept:
        yield f"--set {name} has no effect, since --over gives its values"


def _listed(items: list[str] | None) -> list[str]:
    return list(dict.fromkeys(part.strip() for item in items or [] for part in item.split(",")))


def _plane(items: list[str] | None) -> _Plane | None:
    pairs = [[name.strip() for name in item.split(",")] for item in items or []]
    for pair in pairs:
        if len(set(pair)) < len(pair):
            raise InputError(f"--plane takes two different variables; got {','.join(pair)}")
    return pairs[0][0] if len(pairs) == 1 and len(pairs[0]) == 1 else pairs or None


def _records(measures: list[str], options: Mapping[str, float | _Plane | None]) -> list["Record"]:
    from ... import records

    given = {name: value for name, value in options.items() if value is not None}
    built, unused = [], set(given)
    for name in measures:
        if name not in _MEASURES:
            raise unknown_name("measure", name, _MEASURES)
        record, accepted, _ = _MEASURES[name]
        first: list[object] = [(1, 2)] if name == "order" else []
        own = {key: value for key, value in given.items() if key in accepted}
        if name == "population-rate":
            if "bin_width" not in own:
                raise InputError("--measure population-rate needs --bin-width")
            first = [own.pop("bin_width")]
        built.append(getattr(records, record)(*first, **own))
        unused -= set(accepted)
    for option in unused:
        users = [name for name, measure in _MEASURES.items() if option in measure.options]
        flag = option.replace("_", "-")
        raise InputError(f"--{flag} has no effect without --measure {' or '.join(users)}")
    return built


def _drawing(measures: list[str], swept: int, has_trials: bool) -> Callable[["Dataset"], "Figure"]:
    """How to draw the first measure, settled before the run."""
    first = measures[0] if measures else None
    if first == "spikes":
        return plots.raster
    if first == "population-rate":
        return plots.population_rate
    if first == "strobe":
        if swept or has_trials:
            raise InputError("--plot draws the return map of one pair; drop --over and --trials")
        return plots.return_map
    if first is None or first in _OVER_TIME:
        return plots.traces

    def name(dataset: "Dataset") -> str:
        return _MEASURES[first].plotted or next(n for n in map(str, dataset) if n.endswith("_mean"))

    if swept in (1, 2):
        return lambda dataset: plots.parameter_map(dataset, name(dataset))
    if first == "desync" and not swept:
        return plots.histogram
    return lambda dataset: plots.histogram(dataset, name(dataset))
