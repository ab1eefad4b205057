"""A model as a function of a few of its parameters."""

import inspect
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from ..core.arguments import is_range
from ..core.checks import checked
from ..core.errors import InputError
from ..core.leaves import named_leaves, normalise
from ..core.model import Model
from ..core.types import NumericArray
from ..programs import has_tracer
from .building import ModelSource, OwnModel, SourceOf, build, is_builder, require_names
from .parameters import parameters, resolve

_Ends = TypeVar("_Ends", bound=Sequence[Any] | NumericArray)


class Family(eqx.Module, Generic[OwnModel]):
    """`source` is a model, whose fields the names are, or a function that builds one from them."""

    source: SourceOf[OwnModel]
    names: tuple[str, ...] = eqx.field(static=True)

    @staticmethod
    def of(source: SourceOf[OwnModel], names: Iterable[str] | None = None) -> "Family[OwnModel]":
        """By default, with every real parameter."""
        if not is_builder(source):
            checked(source)
            source = normalise(source)
        names = tuple(_real_parameters(source) if names is None else names)
        require_names(source, names)
        return Family(source, names)

    def at(self, values: Iterable[ArrayLike]) -> OwnModel:
        return build(self.source, dict(zip(self.names, values, strict=True)))

    def own_value(self, name: str) -> NumericArray | None:
        """The model's value, or the builder's default; None if that is no number."""
        if isinstance(self.source, Model):
            value = named_leaves(self.source).get(resolve(self.source, name))
        else:
            argument = inspect.signature(self.source).parameters.get(name)
            value = None if argument is None else argument.default
        if isinstance(value, numbers.Real):
            return np.asarray(value, float)
        return value if eqx.is_inexact_array(value) else None


def _real_parameters(source: ModelSource) -> list[str]:
    if isinstance(source, Model):
        return list(parameters(source))
    accepted = inspect.signature(source).parameters
    return [name for name, each in accepted.items() if isinstance(each.default, float)]


def checked_ranges(within: Mapping[str, _Ends], count: int) -> dict[str, _Ends]:
    """`within=`: that many parameters, each with its two ends in rising order."""
    if not isinstance(within, Mapping) or len(within) != count:
        example = ", ".join(['"current": (0, 300)', '"tau": (1, 10)'][:count])
        raise InputError(f"within must be like {{{example}}}; got {within!r}")
    for name, ends in within.items():
        if has_tracer(ends):
            continue
        if not (is_range(ends) and np.isfinite(ends).all()):
            raise InputError(f"within[{name!r}] must be finite numbers (low, high); got {ends!r}")
    return dict(within)
