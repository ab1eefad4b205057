"""The entry point."""

import os
import warnings
from pathlib import Path

from ...core.errors import InputError, JaxneuroWarning, unknown_name
from ...core.types import PathLike
from .assembly import assemble
from .declarations import Declarations
from .model import OdeModel
from .options import Options
from .source import Source

_MAX_NOTES = 10


def load_ode(path: PathLike, *, set: str | None = None, allow_outside: bool = False) -> OdeModel:
    """Read an XPPAUT `.ode` file as a `Model`, with all names in lower case.

    Its `par` entries are the parameters, its `aux` quantities are recorded like variables, and its
    `@` options are the defaults of `simulate`.

    Args:
        path: The file.
        set: One of the file's named sets, to apply its parameters, starting values and options.
            The model's `sets` lists them.
        allow_outside: Let `table` and `#include` read files outside the model's folder.

    Raises:
        InputError: The file has a mistake, is past a limit, or uses a feature that is not
            supported, such as a map. The message gives the file and the line.

    Warns:
        JaxneuroWarning: A line may not mean what its author meant, or XPPAUT runs it differently.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the path of an .ode file; got {path!r}")
    source = Source(Path(path), allow_outside)
    declared = Declarations(source)
    if set is not None:
        if str(set).lower() not in declared.sets:
            raise unknown_name("set", set, declared.sets, str(path))
        declared.choose(str(set).lower())
    options = Options(declared.options)
    if not declared.named("variable"):
        raise InputError(f"{path} has no differential equation; write one as x'=... or dx/dt=...")
    equations, parameters = assemble(declared, options, source)
    if notes := list(source.notes):
        more = [f"and {len(notes) - _MAX_NOTES} more"] if len(notes) > _MAX_NOTES else []
        warnings.warn("\n".join(notes[:_MAX_NOTES] + more), JaxneuroWarning, stacklevel=2)
    return OdeModel(parameters, equations)
