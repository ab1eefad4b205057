"""`jaxneuro branch`: a bifurcation diagram."""

import functools
from typing import Annotated

from cyclopts import Parameter

from ... import phase
from ... import plot as plots
from ...core.errors import InputError
from ...io.results import files
from ...plot.figures import check_figure_path, save_figure
from ..arguments import (
    InitialOption,
    ModelArgument,
    OutOption,
    PlotOption,
    SetOption,
    assignments,
    number,
    parse_initial,
)


def branch(
    model: ModelArgument,
    /,
    *,
    over: Annotated[str, Parameter(help="`NAME=a:b`: the parameter and its range.")],
    settings: SetOption = None,
    initial: InitialOption = None,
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
    from ..cycles import interaction_of
    from ..loading import load_model, load_pair

    plot, out = plot and check_figure_path(plot), out and files.check_writable(out)
    [(name, text)] = assignments("--over", [over]).items()
    if text.count(":") != 1:
        raise InputError(f"--over {name}: write a:b, as the steps are chosen for you; got {text!r}")
    low, high = sorted(number(f"--over {name}", part) for part in text.split(":"))
    within, start = {name: (low, high)}, parse_initial(initial)
    if synapse is None:
        source = load_model(model, settings)
        diagram = phase.branches(source, within, cycles=not no_cycles, initial=start)
    else:
        function = functools.partial(interaction_of, initial=start)
        diagram = phase.locked_branches(function, load_pair(model, synapse, settings), within)
    print(diagram)
    if out:
        files.save(diagram, out)
    if plot:
        save_figure(plots.bifurcation_diagram(diagram, show), plot)
