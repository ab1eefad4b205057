"""The entry point."""

import dataclasses
import os
import warnings
from pathlib import Path

from ...core.arguments import whole_number
from ...core.dynamics import Dynamics
from ...core.errors import InputError, JaxneuroWarning, unknown_name
from ...core.leaves import normalise
from ...core.periodicity import check_periodic
from ...core.types import PathLike
from .assembly import assemble
from .declarations import Declarations
from .model import OdeModel
from .options import Options
from .source import Source

_MAX_NOTES = 10


def load_ode(
    path: PathLike, *, set: str | None = None, allow_outside: bool = False, seed: int | None = None
) -> OdeModel:
    r"""Read an XPPAUT `.ode` file as a `Model`, with all names in lower case.

    Its `par` entries are the parameters, its `aux` quantities are recorded like variables, and its
    `@` options are the defaults of `simulate`.

    Args:
        path: The file.
        set: One of the file's named sets, to apply its parameters, starting values and options.
            The model's `sets` lists them.
        allow_outside: Let `table` and `#include` read files outside the model's folder.
        seed: For the random numbers that are drawn once: in tables, starts and derived parameters.
            By default they are XPPAUT's. Those of a run follow the `seed` of `simulate`.

    Raises:
        InputError: The file has a mistake, is past a limit, or uses a feature that is not
            supported, such as an integral equation. The message gives the file and the line.

    Warns:
        JaxneuroWarning: A line may not mean what its author meant, or XPPAUT runs it differently.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("decay.ode").write_text("par tau=2\nx'=-x/tau\ninit x=1\n@ total=2\ndone\n")
        >>> model = jn.load_ode("decay.ode")
        >>> model
        OdeModel
          par: tau=2
          variables: x
          run defaults: t_end=2, dt=0.05, method='rk4'
        >>> print(f"{jn.simulate(model)['x'][-1]:.4f}")  # 1 / e
        0.3679
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the path of an .ode file; got {path!r}")
    if seed is not None:
        seed = whole_number("seed", seed, least=0)
    source = Source(Path(path), allow_outside)
    declared = Declarations(source)
    if set is not None:
        if str(set).lower() not in declared.sets:
            raise unknown_name("set", set, declared.sets, str(path))
        declared.choose(str(set).lower())
    options = Options(declared.options, is_map=declared.map_line is not None)
    if not declared.named("variable"):
        raise InputError(f"{path} has no differential equation; write one as x'=... or dx/dt=...")
    equations, parameters = assemble(declared, options, source, seed)
    model = OdeModel(parameters, equations)
    if equations.circular:
        model = _with_true_circles(model, options)
    if notes := list(source.notes):
        more = [f"and {len(notes) - _MAX_NOTES} more"] if len(notes) > _MAX_NOTES else []
        warnings.warn("\n".join(notes[:_MAX_NOTES] + more), JaxneuroWarning, stacklevel=2)
    return model


def _with_true_circles(model: OdeModel, options: Options) -> OdeModel:
    """XPPAUT folds any variable, but one is on a circle only if its equations are periodic."""
    flat = OdeModel(model.par, dataclasses.replace(model.equations, circular=()))
    try:
        check_periodic(normalise(Dynamics.of(model)))
    except InputError:
        options.folds[0].line.note(
            f"fold is ignored, as in XPPAUT's batch runs, for the equations do not repeat after "
            f"tor_per={options.circle:g}; to wrap a variable all the same, use `global`"
        )
        return flat
    return model
