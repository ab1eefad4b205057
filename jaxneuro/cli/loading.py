"""Finding the model or the pair of cells that a command line names, with --set applied."""

import dataclasses
import functools
import importlib.util
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeGuard

import equinox as eqx
import jax
from jaxtyping import ArrayLike

from .. import models
from ..core.errors import InputError, JaxneuroWarning, unknown_name
from ..core.explaining import explaining
from ..core.model import Model
from ..core.synapse import Coupling, Synapse
from ..grids.building import ModelSource, require_arguments, source_name
from ..grids.family import Family
from ..grids.parameters import replace
from ..programs import cache_folder
from .arguments import assignments, number, numbers

SYNAPSE_PREFIX = "synapse."
_SYNAPSES = {
    "gap": "GapJunction",
    "alpha": "AlphaSynapse",
    "kinetic": "KineticSynapse",
    "sigmoid": "SigmoidSynapse",
    "delta": "DeltaSynapse",
    "exponential": "ExponentialSynapse",
    "double-exponential": "DoubleExponentialSynapse",
}


def is_recording(name: str) -> bool:
    """Whether it names a file or folder, and no model."""
    if name.lower().endswith((".ode", ".py")) or not Path(name).exists():
        return False
    from ..models.catalog import CATALOG

    return name not in CATALOG


def load_model(name: str, settings: list[str] | None = None) -> ModelSource:
    """The named model, or builder of models, with `--set` applied. Pass it on to `Grid`."""
    cache_compilations()
    values = {key: _setting(key, text) for key, text in assignments("--set", settings).items()}
    source = _find(name, values)
    if not isinstance(source, Model):
        if not isinstance(source, type):
            require_arguments(source, values, name)
            return functools.partial(source, **values)
        accepted = inspect.signature(source).parameters
        with explaining(source_name(source)):
            source = source(**{key: values.pop(key) for key in list(values) if key in accepted})
    for key, value in values.items():
        if isinstance(value, str):
            raise InputError(f"--set {key}: {value!r} is not a number")
    return replace(source, values)


def _from_ode(path: str, chosen: str | None, values: dict[str, Any]) -> Model:
    """A `seed` among the values is taken out for `load_ode`, unless the file has one of its own."""
    from ..io.xpp import load_ode

    if "seed" not in values:
        return load_ode(path, set=chosen)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxneuroWarning)
        is_parameter = "seed" in load_ode(path, set=chosen).par
    return load_ode(path, set=chosen, seed=None if is_parameter else values.pop("seed"))


def _find(name: str, values: dict[str, Any]) -> ModelSource:
    path, _, attribute = name.rpartition(":")
    if name.lower().endswith(".ode"):
        return _from_ode(name, None, values)
    if path.lower().endswith(".ode"):
        return _from_ode(path, attribute, values)
    if path.endswith(".py"):
        return _from_script(Path(path), attribute)
    if name.endswith(".py"):
        raise InputError(f"say which model of {name} to use: {name}:Name")
    from ..models.catalog import CATALOG

    if name not in CATALOG:
        if Path(name).exists() or Path(name).suffix:
            raise InputError(
                f"{name} is not an .ode file or a script's model; `jaxneuro prc` takes a recording"
                if Path(name).exists()
                else f"there is no file {name}"
            )
        raise unknown_name("built-in model", name, CATALOG)
    return CATALOG[name]


def _from_script(path: Path, attribute: str) -> Any:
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


def _setting(name: str, text: str) -> bool | str | float | list[float]:
    """A number, a list of numbers (one for each cell), true or false, or a word."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text[0].isalpha() and text.lower() not in ("nan", "inf", "infinity"):
        return text
    if text.isdecimal():
        return int(text)
    return numbers(f"--set {name}", text)


def load_pair(
    model: str, synapse: str, settings: list[str] | None, level: float | None = None
) -> Callable[..., "models.Network"]:
    """A builder of two coupled cells. Names that start with `synapse.` go to the synapse.

    With a `level`, a rise through it is a cell's spike.
    """
    named = assignments("--set", settings)
    cell = load_model(
        model, [f"{n}={x}" for n, x in named.items() if not n.startswith(SYNAPSE_PREFIX)]
    )
    fixed = {n: number(f"--set {n}", x) for n, x in named.items() if n.startswith(SYNAPSE_PREFIX)}
    coupling = find_synapse(synapse)

    def build(**values: ArrayLike) -> "models.Network":
        values = fixed | values
        own = {
            n.removeprefix(SYNAPSE_PREFIX): values.pop(n)
            for n in [*values]
            if n.startswith(SYNAPSE_PREFIX)
        }
        built = Family(cell, tuple(values)).at(values.values())
        built = built if level is None else models.Spiking(built, level)
        return models.Network(built, with_values(coupling, own), models.pair())

    build.__name__ = f"pair of {source_name(cell)}"
    return build


def with_values(coupling: Coupling, values: Mapping[str, ArrayLike]) -> Coupling:
    """As `replace`, but also for a field that is None, such as a `reversal` that is not used."""
    if isinstance(coupling, Synapse):
        unset = {n: x for n, x in values.items() if getattr(coupling, n, 0) is None}
        coupling = dataclasses.replace(coupling, **unset) if unset else coupling
    return replace(coupling, values)


def _is_coupling(value: object) -> TypeGuard[Coupling]:
    return isinstance(value, Synapse) or callable(value)


def find_synapse(name: str) -> Coupling:
    path, _, attribute = name.rpartition(":")
    if not path.endswith(".py"):
        if name not in _SYNAPSES:
            raise unknown_name("synapse", name, _SYNAPSES)
        return getattr(models, _SYNAPSES[name])()
    found = _from_script(Path(path), attribute)
    with explaining(name):
        found = found() if isinstance(found, type) else found
    if not _is_coupling(found):
        raise InputError(f"{name} must be a Synapse, or a function coupling(y_post, y_pre)")
    return found


def cache_compilations() -> None:
    """Keep compiled programs on disk, so that a repeated command starts sooner."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        if (folder := cache_folder()) is None:
            return
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home costs speed only.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
