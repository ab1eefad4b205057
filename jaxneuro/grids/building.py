"""Making models from a source: a model whose parameters are replaced, or a function."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from jaxtyping import ArrayLike

from ..core.errors import InputError, unknown_name
from ..core.explaining import explaining
from ..core.leaves import normalise
from ..core.model import Model
from .parameters import replace, resolve

OwnModel = TypeVar("OwnModel", bound=Model)
SourceOf = OwnModel | Callable[..., OwnModel]
"""A model of one class, or a function that builds one."""
ModelSource = SourceOf[Model]


def is_builder(source: ModelSource) -> bool:
    return callable(source) and not isinstance(source, Model)


def build(source: SourceOf[OwnModel], values: Mapping[str, ArrayLike]) -> OwnModel:
    """The model at the named values. It is not checked."""
    if isinstance(source, Model):
        return replace(source, values)  # pyright: ignore[reportReturnType]  # It keeps the class.
    with explaining(source_name(source)):
        return normalise(source(**values))


def require_names(source: ModelSource, names: Collection[str]) -> None:
    """Refuse names that `build` could not set."""
    if isinstance(source, Model):
        for name in names:
            resolve(source, name)
    else:
        require_arguments(source, names)


def require_arguments(
    builder: Callable[..., Model], names: Collection[str], called: str = ""
) -> None:
    """Refuse names that a function which builds models does not take."""
    accepted = inspect.signature(builder).parameters
    if set(list(accepted)[:2]) == {"t", "y"} and not {"t", "y"} & set(names):
        raise InputError(
            "got a function of t and y; make it the method `drift` of a subclass of "
            "jaxneuro.Model, with `variables` and `initial_state`"
        )
    if all(each.kind is not each.VAR_KEYWORD for each in accepted.values()):
        for name in names:
            if name not in accepted:
                raise unknown_name("parameter", name, accepted, called or source_name(builder))


def source_name(source: object) -> str:
    """What to call a model, a function or any other value in messages and provenance."""
    while isinstance(source, functools.partial):
        source = source.func
    return getattr(source, "__name__", type(source).__name__)
