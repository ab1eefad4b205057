"""`jaxneuro branch`: a bifurcation diagram."""

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ... import phase
from ... import plot as plots
from ...core.errors import InputError
from ...io.results import files
from ...plot.figures import check_figure_path, save_figure
from ..arguments import (
    AtTimeOption,
    InitialOption,
    ModelArgument,
    OutOption,
    PlotOption,
    SetOption,
    assignments,
    number,
    parse_initial,
)

if TYPE_CHECKING:
    from ..cycles import Pair


def branch(
    model: ModelArgument,
    /,
    *,
    over: Annotated[
        list[str],
        Parameter(
            help="`NAME=a:b`: the parameter and its range. With a second one, it follows the "
            "Hopf points and folds in their plane."
        ),
    ],
    settings: SetOption = None,
    initial: InitialOption = None,
    at_time: AtTimeOption = None,
    no_cycles: bool = False,
    synapse: str | None = None,
    show: str | None = None,
    out: OutOption = None,
    plot: PlotOption = None,
) -> None:
    """Follow equilibria and cycles along a parameter, and locate their bifurcations.

    Args:
        no_cycles: Follow equilibria only.
        synapse: Follow a pair's locked states instead, with this synapse; see `lock`.
        show: What the figure shows: a variable, `period` or `frequency`.
    """
    from ..loading import load_model, load_pair

    plot, out = plot and check_figure_path(plot), out and files.check_writable(out)
    within = {name: _ends(name, text) for name, text in assignments("--over", over).items()}
    start = parse_initial(initial)
    if len(within) != len(over) or len(within) > (2 if synapse is None else 1):
        most = "one parameter with --synapse" if synapse else "one parameter, or two that differ"
        raise InputError(f"--over takes {most}; got {', '.join(over)}")
    if synapse is not None:

        def coupled(pair: "Pair") -> "phase.Interaction":
            cycle = phase.limit_cycle(pair.cell, initial=start, at_time=at_time)
            return phase.interaction(cycle, pair.synapse)

        diagram = phase.locked_branches(coupled, load_pair(model, synapse, settings), within)
    elif len(within) == 2:
        source = load_model(model, settings)
        diagram = phase.bifurcation_curves(source, within, initial=start, at_time=at_time)
    else:
        source, cycles = load_model(model, settings), not no_cycles
        diagram = phase.branches(source, within, cycles=cycles, initial=start, at_time=at_time)
    print(diagram)
    if out:
        files.save(diagram, out)
    if plot:
        save_figure(plots.bifurcation_diagram(diagram, show), plot)


def _ends(name: str, text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"--over {name}: write a:b, as the steps are chosen for you; got {text!r}")
    low, high = sorted(number(f"--over {name}", part) for part in text.split(":"))
    return low, high
