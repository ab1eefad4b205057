"""The arguments that every command on a model shares: MODEL, --set and --over."""

import functools
import importlib.util
import inspect
import math
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import equinox as eqx
import jax
import numpy as np
from cyclopts import Parameter

from ..core.checks import explaining
from ..core.errors import InputError, unknown_name
from ..core.grid import ModelSource, source_name
from ..core.model import Model
from ..core.parameters import replace

MAX_AXIS_POINTS = 10_000_000

ModelArgument = Annotated[
    str, Parameter(help="A built-in name (see `jaxneuro models`), `file.py:Name` or `file.ode`.")
]
SetOption = Annotated[
    list[str] | None, Parameter(name="--set", help="`NAME=VALUE`: fix a parameter. Repeatable.")
]
OverOption = Annotated[
    list[str] | None,
    Parameter(
        name="--over",
        help="`NAME=a:b:n` (n points with both ends; append `:log` to space them "
        "geometrically) or `NAME=a,b,c`. Repeat it for a grid.",
    ),
]
OutOption = Annotated[
    Path | None, Parameter(name="--out", help="Write the data: .csv, .nc or .zarr.")
]
PlotOption = Annotated[
    Path | None, Parameter(name="--plot", help="Draw a figure: .png, .pdf or .svg.")
]


def load_model(name: str, settings: list[str] | None = None) -> ModelSource:
    """The named model, or builder of models, with `--set` applied. Pass it on to `Grid`."""
    cache_compilations()
    source = _find(name)
    values = {key: _setting(key, text) for key, text in assignments("--set", settings).items()}
    if not isinstance(source, Model):
        accepted = inspect.signature(source).parameters
        if not isinstance(source, type):
            takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
            for key in values:
                if key not in accepted and not takes_any:
                    raise unknown_name("parameter", key, accepted, name)
            return functools.partial(source, **values)
        with explaining(source_name(source)):
            source = source(**{key: values.pop(key) for key in list(values) if key in accepted})
    for key, value in values.items():
        if isinstance(value, str):
            raise InputError(f"--set {key}: {value!r} is not a number")
    return replace(source, values)


def _find(name: str) -> Any:
    path, _, attribute = name.rpartition(":")
    if name.lower().endswith(".ode") or path.lower().endswith(".ode"):
        from ..io._xpp import load_ode

        return load_ode(name) if name.lower().endswith(".ode") else load_ode(path, set=attribute)
    if path.endswith(".py"):
        return from_script(Path(path), attribute)
    if name.endswith(".py"):
        raise InputError(f"say which model of {name} to use: {name}:Name")
    from ..models._catalog import CATALOG

    if name not in CATALOG:
        raise unknown_name("built-in model", name, CATALOG)
    return CATALOG[name]


def from_script(path: Path, attribute: str) -> Any:
    """A model, a builder or a synapse that a user's Python file defines."""
    spec = importlib.util.spec_from_file_location(f"jaxneuro_script_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"no file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))  # It may import its neighbours.
    with explaining(str(path)):
        spec.loader.exec_module(module)
    found = {n: v for n, v in vars(module).items() if callable(v) or isinstance(v, eqx.Module)}
    if attribute not in found:
        raise unknown_name("model", attribute, found, str(path))
    return found[attribute]


def assignments(option: str, items: list[str] | None) -> dict[str, str]:
    """`NAME=TEXT` items as a dict."""
    parsed: dict[str, str] = {}
    for item in items or []:
        name, _, text = (part.strip() for part in item.partition("="))
        if not name or not text:
            raise InputError(f"{option} takes NAME=VALUE; got {item!r}")
        if name in parsed:
            raise InputError(f"{option} names {name!r} twice")
        parsed[name] = text
    return parsed


def number(where: str, text: str) -> float:
    """A finite number, or an error that says where it was expected."""
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{where}: {text!r} is not a number") from None
    if not math.isfinite(value):
        raise InputError(f"{where}: {text!r} is not a finite number")
    return value


def _setting(name: str, text: str) -> Any:
    """A number, a list of numbers (one for each cell), true or false, or a word."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text[0].isalpha() and text.lower() not in ("nan", "inf", "infinity"):
        return text
    if text.isdecimal():
        return int(text)
    values = [number(f"--set {name}", part) for part in text.split(",")]
    return values if len(values) > 1 else values[0]


def parse_values(where: str, text: str) -> np.ndarray:
    """The points of `a:b:n`, `a:b:n:log` or `a,b,c`."""
    if ":" not in text:
        return np.array([number(where, part) for part in text.split(",")])
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not parts[2].isdecimal():
        raise InputError(f"{where}: write a:b:n, with n a whole number of points; got {text!r}")
    start, stop, count = number(where, parts[0]), number(where, parts[1]), int(parts[2])
    if not (2 if start != stop else 1) <= count <= MAX_AXIS_POINTS:
        raise InputError(f"{where}: n must be from 2 to {MAX_AXIS_POINTS:,}; got {count}")
    if parts[3:] and start * stop <= 0:
        raise InputError(f"{where}: the ends of a log range must be nonzero and of one sign")
    return (np.geomspace if parts[3:] else np.linspace)(start, stop, count)


def parse_over(items: list[str] | None) -> dict[str, np.ndarray]:
    """`--over` items as the `over=` of `simulate` and `sweep`."""
    named = assignments("--over", items)
    return {name: parse_values(f"--over {name}", text) for name, text in named.items()}


def parse_initial(items: list[str] | None) -> dict[str, Any]:
    """`--initial` items as `initial=`."""
    starts = {}
    for name, text in assignments("--initial", items).items():
        values = [number(f"--initial {name}", part) for part in text.split(",")]
        starts[name] = values if len(values) > 1 else values[0]
    return starts


def cache_compilations() -> None:
    """Keep compiled programs on disk, so that a repeated command starts sooner."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxneuro"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home costs speed only.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
