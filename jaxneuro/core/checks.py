"""Refusing a model that cannot run, before any work, with the cause and the cure."""

import contextlib
import dataclasses
import inspect
import traceback
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..programs import Fingerprint, fingerprint, forget_if_changed, has_tracer, lasting
from . import dynamics
from .errors import InputError, JaxneuroError, unknown_name
from .leaves import named_leaves, normalise
from .model import Model
from .stimulus import at_time, stimuli

_CURES: list[tuple[type[Exception], str]] = [
    (
        jax.errors.TracerBoolConversionError,
        "uses a Python `if`, `and`, `or`, `min` or `max` on a JAX value; "
        "write jnp.where(condition, a, b), &, |, jnp.minimum or jnp.maximum",
    ),
    (
        jax.errors.TracerArrayConversionError,
        "passes a JAX value to NumPy or SciPy; use jax.numpy (jnp.exp, jnp.array) instead",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "uses a JAX value as a size or a list index; annotate a fixed size as `int`",
    ),
    (
        jax.errors.ConcretizationTypeError,
        "turns a JAX value into a Python number, as math.exp, float() and filling a NumPy array "
        "do; use jax.numpy instead",
    ),
]
_LIBRARIES = {"jax", "jaxlib", "numpy", "equinox", "jaxneuro"}


@contextlib.contextmanager
def explaining(what: str) -> Generator[None]:
    """Turn an error in tracing the user's code into one that names the line and the cure."""
    try:
        yield
    except JaxneuroError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{what} is not defined; add that method") from error
    except Exception as error:
        causes = (error, error.__cause__)
        cures = (cure for kind, cure in _CURES if any(isinstance(c, kind) for c in causes))
        first_line = str(error).partition("\n")[0]
        cure = next(cures, f"raised {type(error).__name__}: {first_line}")
        raise InputError(f"{what} {cure}{_users_line(error)}") from error


def _users_line(error: Exception) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        folders = {parent.name for parent in path.parents if (parent / "__init__.py").exists()}
        if frame.line and not folders & _LIBRARIES and path.name != "contextlib.py":
            return f" ({path.name}, line {frame.lineno}: {frame.line})"
    return ""


def checked(model: Any) -> Model:
    """The model with its parameters as arrays, once it is known to be usable."""
    return checked_with_digest(model)[0]


def checked_with_digest(model: Any) -> tuple[Model, str]:
    """The same, and the hash of its equations that checking it gave."""
    model = checked_declarations(model, "the model")
    for name, leaf in named_leaves(model).items():
        if eqx.is_inexact_array(leaf) and not has_tracer(leaf) and np.isnan(leaf).any():
            raise InputError(f"the parameter {name!r} is NaN; give it a number")
    found = equations_fingerprint(model)
    is_new = forget_if_changed(model, found)
    if is_new and lasting(equations_fingerprint(model).digest) != lasting(found.digest):
        forget_if_changed(model, found._replace(digest=""))  # so that the next call is refused too
        raise InputError(
            f"{type(model).__name__}'s equations differ from one call to the next, as they do with "
            "np.random; JAX would freeze one draw. Put noise in diffusion(t, y), or use Noisy"
        )
    return model, found.digest


def equations_fingerprint(model: Model) -> Fingerprint:
    """What the model's methods compute, whatever its parameters' values. It checks them too."""
    bounds = sorted(getattr(model, "bounds", {}).items())
    declared = tuple(model.variables), dynamics.calculus(model), bounds
    try:
        return fingerprint(_check_methods, model, *[np.zeros(())] * 3, extra=declared)
    except InputError as error:
        for name, value in _float_fields(model).items():
            if getattr(value, "ndim", 0):
                raise InputError(
                    f"{error}. The parameter {name!r} has several values; "
                    f"to run them all, give over={{{name!r}: values}}"
                ) from error
        raise


def _float_fields(model: Model) -> dict[str, Any]:
    fields = dataclasses.fields(model)
    return {f.name: getattr(model, f.name) for f in fields if f.type in (float, "float")}


def checked_declarations(model: Any, what: str) -> Model:
    """The model with its parameters as arrays, if it declares itself rightly. Nothing is traced."""
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"got the class {model.__name__}; pass an instance: {model.__name__}()")
    if not isinstance(model, Model):
        raise InputError(f"{what} must be a jaxneuro.Model, not {type(model).__name__}")
    owner = type(model).__name__
    names = getattr(model, "variables", None)
    if not (isinstance(names, tuple | list) and names and all(isinstance(n, str) for n in names)):
        raise InputError(
            f'{owner}.variables must be a tuple of names, such as ("v", "w") or ("v",); '
            f"got {names!r}"
        )
    if len(set(names)) < len(names):
        raise InputError(f"{owner}.variables names a variable twice: {names!r}")
    if dynamics.calculus(model) not in ("ito", "stratonovich"):
        raise unknown_name("calculus", model.calculus, ["ito", "stratonovich"])
    for name, limits in getattr(model, "bounds", {}).items():
        if name not in names:
            raise unknown_name("variable", name, names, f"{owner}, whose bounds name it")
        if len(limits) != 2:
            raise InputError(f"{owner}.bounds[{name!r}] must be (lower, upper); got {limits!r}")
    for name, value in _float_fields(model).items():
        if inspect.isroutine(value):
            raise InputError(
                f"{owner}.{name} is a function; for an input that varies in time, give a "
                "Stimulus such as models.Step or models.Sampled, or use t in drift"
            )
    if model._defines("threshold") != model._defines("reset"):
        raise InputError(f"{owner} needs both threshold(t, y) and reset(t, y), or neither")
    return normalise(model)


def _stimulus_hooks(model: Model, t: Any, start: Any, end: Any) -> list[Any]:
    """What solvers ask of a stimulus besides its value. Not every run asks, so each may fail."""
    results = []
    for stimulus in stimuli(model):
        with contextlib.suppress(Exception):
            results.append(jnp.asarray(stimulus.within(t, start, end)))
        with contextlib.suppress(Exception):
            results.append(jnp.asarray(stimulus.next_jump(t)))
    return results


def _check_methods(model: Any, t: Any, start: Any, end: Any) -> list[Any]:
    owner = type(model).__name__
    size = dynamics.state_size(model)
    y, results = jnp.zeros(size), _stimulus_hooks(model, t, start, end)
    with explaining(f"a stimulus of {owner}"):
        model = at_time(model, t)

    def expect(
        method: str, fits: Callable[[tuple[int, ...]], bool], needed: str, *args: Any
    ) -> Any:
        with explaining(f"{owner}.{method}"):
            returned = getattr(model, method)(*args)
            if returned is None:
                raise InputError(f"{owner}.{method} returned None; it must return {needed}")
            value = jnp.asarray(returned)
        if not fits(value.shape) or value.dtype.kind in "bc":
            raise InputError(
                f"{owner}.{method} returned {value.dtype} of shape {value.shape}; "
                f"it must return {needed}"
            )
        results.append(value)
        return value

    def is_state(shape: tuple[int, ...]) -> bool:
        return shape == (size,)

    state = f"real numbers of shape ({size},), one for each of {', '.join(model.variables[:8])}"
    expect("initial_state", is_state, state)
    expect("drift", is_state, state, t, y)
    if model._defines("_noise_product"):
        with explaining(f"{owner}.diffusion"):
            results.append(model._noise_product(t, y, jnp.zeros(model._noise_count())))
    elif dynamics.has_noise(model):
        matrix = f"real numbers of shape ({size}, noises), or ({size},) for independent noises"
        expect("diffusion", lambda shape: len(shape) in (1, 2) and shape[0] == size, matrix, t, y)
    if dynamics.has_reset(model):
        distance = "a real number that rises through zero, such as v - 1, or a vector of them"
        level = expect("threshold", lambda shape: len(shape) <= 1, distance, t, y)
        expect("reset", is_state, state, t, y, *([level > 0] if level.ndim else []))
    with explaining(f"{owner}.outputs"):
        outputs = dynamics.outputs(model, t, y)
    if clashes := set(outputs) & set(model.variables):
        raise InputError(f"{owner}.outputs repeats the variable {min(clashes)!r}; rename it")
    with contextlib.suppress(Exception):  # Only coupling needs it.
        results.append(jnp.asarray(dynamics.capacitance(model)))
    return [*results, outputs]
