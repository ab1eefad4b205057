"""The list of built-in models, and one model's description, as text."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from ..core.abilities import HasNoise, HasReset
from ..core.checks import checked
from ..core.dynamics import Dynamics
from ..core.explaining import explaining
from ..core.model import Model
from ..grids.building import source_name
from ..grids.parameters import parameters
from ..models.catalog import CATALOG
from .formulas import plain_text
from .loading import load_model

_LONGEST_LIST = 4
_WIDTH, _NARROWEST_COLUMN = 100, 30
_FOR_PYTHON = re.compile(r"(?m)^(Args|Returns|Examples):\n((?:(?: .*)?\n)*)")
_ARGUMENT = re.compile(r"(?m)^ +(\w+)(?: \([^)\n]*\))?: (.*(?:\n {8}.*)*)")


def listing() -> str:
    rows = [(name, _prose(source).partition("\n")[0]) for name, source in CATALOG.items()]
    return f"{_table(rows, indent='')}\n\n`jaxneuro models NAME` describes one."


def description(name: str) -> str:
    source = load_model(name)
    if isinstance(source, Model):
        dynamics, documented = checked(source), type(source)
        defaults = _options(dynamics.model) | parameters(dynamics.model)
    else:
        with explaining(source_name(source)):
            dynamics = checked(source())
        documented = getattr(source, "func", source)
        accepted = inspect.signature(source).parameters.values()
        defaults = {p.name: p.default for p in accepted if p.default is not p.empty}
    # A builder may state the units of arguments that are not the model's own parameters.
    units = {**dynamics.units, **getattr(documented, "argument_units", {})}
    title = f"{name} (jaxneuro.models.{documented.__name__})" if name in CATALOG else name
    sections = [
        title,
        _prose(documented),
        _section(("Variable", "Start", "Unit"), _starts(dynamics), units, {}),
        _section(("Parameter", "Default", "Unit"), defaults, units, _meanings(documented)),
        "\n".join(_notes(dynamics, units)),
    ]
    return "\n\n".join(filter(None, sections))


def _documentation(source: Callable[..., Model]) -> str:
    """The object's own docstring: `inspect.getdoc` would inherit the base class's."""
    text = source.__doc__ or ""
    is_generated = isinstance(source, type) and text.startswith(f"{source.__name__}(")
    return "" if is_generated else plain_text(inspect.cleandoc(text)) + "\n"


def _prose(source: Callable[..., Model]) -> str:
    return _FOR_PYTHON.sub("", _documentation(source)).strip()


def _meanings(source: Callable[..., Model]) -> dict[str, str]:
    """What the docstring's `Args:` say of each parameter."""
    listed = dict(_FOR_PYTHON.findall(_documentation(source))).get("Args", "")
    return {name: " ".join(text.split()) for name, text in _ARGUMENT.findall(listed)}


def _options(model: Model) -> dict[str, int | str]:
    """The fields that choose a form of the equations or a size."""
    values = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, int | str) and not name.startswith("_")
    }


def _starts(dynamics: Dynamics) -> dict[str, np.ndarray]:
    state = np.asarray(dynamics.at(0.0).initial_state())
    return {name: state[slot.entries] for name, slot in dynamics.layout.items()}


def _notes(dynamics: Dynamics, units: Mapping[str, str]) -> Iterable[str]:
    if "t" in units:
        yield f"Time is in {units['t']}."
    if dynamics.has(HasNoise):
        yield f"It has noise (calculus: {dynamics.calculus})."
    if dynamics.has(HasReset):
        yield "It resets at a threshold."
    if defaults := dynamics.run_defaults:
        settings = ", ".join(f"{name}={_text(value)}" for name, value in defaults.items())
        yield f"Unless told otherwise it runs with {settings}."


def _section(
    header: Sequence[str],
    values: Mapping[str, Any],
    units: Mapping[str, str],
    meanings: Mapping[str, str],
) -> str:
    rows = [
        (name, _text(value), units.get(name) or units.get(name.rpartition(".")[2], "-"))
        for name, value in values.items()
    ]
    if not meanings.keys() & values.keys():
        return _table([header, *rows]) if rows else ""
    taken = max(map(len, _table([header, *rows]).splitlines())) + 2
    explained = [(*header, "Meaning")]
    for name, value, unit in rows:
        # The unit has its own column.
        written = unit.replace("^2", "²").replace("uA", "µA").replace("uF", "µF")
        meaning = meanings.get(name, "").replace(f" ({written})", "")
        first, *rest = textwrap.wrap(meaning, max(_WIDTH - taken, _NARROWEST_COLUMN)) or [""]
        explained += [(name, value, unit, first), *(("", "", "", line) for line in rest)]
    return _table(explained)


def _text(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if not (isinstance(value, int | float | tuple | list) or eqx.is_array(value)):
        return str(value)
    numbers = [f"{number:.10g}" for number in np.ravel(value)]
    if len(numbers) > _LONGEST_LIST:
        return f"{len(numbers)} values from {np.min(value):.4g} to {np.max(value):.4g}"
    return ",".join(numbers)


def _table(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(indent + line for line in lines)
