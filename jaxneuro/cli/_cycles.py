"""What `prc`, `lock` and `branch` share: a pair of cells, and running over a grid or just once."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from cyclopts import Parameter

from .. import models
from ..core.checks import explaining
from ..core.errors import InputError, unknown_name
from ..core.family import Family
from ..core.grid import Grid, ModelSource, source_name
from ..core.parameters import replace
from ..core.provenance import model_provenance
from ..core.synapse import Synapse
from ..io import results
from ..phase import Interaction, interaction, limit_cycle
from ..phase._calling import whole_number
from ..sweeps.sweep import sweep
from ._arguments import assignments, from_script, load_model, number
from ._execution import execution_options, write_results

if TYPE_CHECKING:
    import xarray

_MAX_POINTS = 100_000
_PREFIX = "synapse."
_SYNAPSES = {
    "gap": "GapJunction",
    "alpha": "AlphaSynapse",
    "kinetic": "KineticSynapse",
    "sigmoid": "SigmoidSynapse",
}

SynapseOption = Annotated[
    str,
    Parameter(
        name="--synapse",
        help="gap, alpha, kinetic, sigmoid or `file.py:Name`. Its parameters are set and swept "
        "as `synapse.g` and so on.",
    ),
]
InitialOption = Annotated[
    list[str] | None,
    Parameter(name="--initial", help="`NAME=VALUE`: where a variable starts. Repeatable."),
]
PointsOption = Annotated[int, Parameter(name="--points", help="How many phases to tabulate.")]
IntervalsOption = Annotated[
    int | None,
    Parameter(name="--intervals", help="The mesh's size. With `--over` it is 128 unless given."),
]


def even_phases(points: int) -> np.ndarray:
    return np.arange(whole_number("--points", points, 2, _MAX_POINTS)) / points


def load_pair(model: str, synapse: str, settings: list[str] | None) -> Callable[..., Any]:
    """A builder of two coupled cells. Names that start with `synapse.` go to the synapse."""
    named = assignments("--set", settings)
    cell = load_model(model, [f"{n}={x}" for n, x in named.items() if not n.startswith(_PREFIX)])
    fixed = {n: number(f"--set {n}", x) for n, x in named.items() if n.startswith(_PREFIX)}
    coupling = _find_synapse(synapse)

    def build(**values: Any) -> Any:
        values = fixed | values
        own = {n.removeprefix(_PREFIX): values.pop(n) for n in [*values] if n.startswith(_PREFIX)}
        built = Family(cell, tuple(values)).at(values.values())
        return models.Network(built, replace(coupling, own), models.pair())

    build.__name__ = f"pair of {source_name(cell)}"
    return build


def _find_synapse(name: str) -> Any:
    path, _, attribute = name.rpartition(":")
    if not path.endswith(".py"):
        if name not in _SYNAPSES:
            raise unknown_name("synapse", name, _SYNAPSES)
        return getattr(models, _SYNAPSES[name])()
    found = from_script(Path(path), attribute)
    with explaining(name):
        found = found() if isinstance(found, type) else found
    if not (isinstance(found, Synapse) or callable(found)):
        raise InputError(f"{name} must be a Synapse, or a function coupling(y_post, y_pre)")
    return found


def interaction_of(pair: Any, **options: Any) -> Interaction:
    return interaction(limit_cycle(pair.cell, **options), pair.synapse)


def tabulate(
    table: Callable[[Any], dict[str, Any]],
    source: ModelSource,
    over: dict[str, Any],
    phases: np.ndarray,
    destination: tuple[Path | None, str | None, str | None],
    **attributes: Any,
) -> "xarray.Dataset":
    """Run and save. One model takes a plain call, which adapts its mesh and explains a failure."""
    import equinox as eqx
    import xarray

    def dims(outline: dict[str, Any]) -> dict[str, tuple[str, ...]]:
        listed = {n: ("state",) for n in outline if n.startswith("locked_")}
        return {n: listed.get(n, ("phase",)[: len(x.shape)]) for n, x in outline.items()}

    out, grid = destination[0], Grid(source, over)
    if over:
        with execution_options(*destination) as options:
            named = dims(eqx.filter_eval_shape(table, grid.first))
            dataset = sweep(
                table, source, over=over, dims=named, coords={"phase": phases}, **options
            )
    else:
        if out:
            results.check_writable(out)
        values = table(grid.first)
        arrays = {name: (own, np.asarray(values[name])) for name, own in dims(values).items()}
        arrays["status"] = (), np.zeros((), np.int8)
        dataset = xarray.Dataset(arrays, {"phase": phases}, model_provenance(grid))
    dataset["phase"].attrs["units"] = "cycles"
    dataset.attrs |= attributes
    if over:
        write_results(dataset, out)
    elif out:
        results.save(dataset, out)
    return dataset
