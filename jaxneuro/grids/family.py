"""A model as a function of a few of its parameters."""

import inspect
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from ..core.checks import checked
from ..core.errors import InputError
from ..core.explaining import explaining
from ..core.leaves import named_leaves, normalise
from ..core.model import Model
from ..programs import has_tracer
from .grid import ModelSource, require_arguments, source_name
from .parameters import parameters, replace, resolve


class Family(eqx.Module):
    """`source` is a model, whose fields the names are, or a function that builds one from them."""

    source: Any
    names: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, source: ModelSource, names: Iterable[str] | None = None) -> "Family":
        """By default, with every real parameter."""
        if not callable(source) or isinstance(source, Model):
            model = checked(source).model
            names = tuple(parameters(model) if names is None else names)
            for name in names:
                resolve(model, name)
            return cls(model, names)
        accepted = inspect.signature(source).parameters
        if names is None:
            names = [name for name, each in accepted.items() if isinstance(each.default, float)]
        names = tuple(names)
        require_arguments(source, names)
        return cls(source, names)

    def at(self, values: Iterable[Any]) -> Any:
        named = dict(zip(self.names, values, strict=True))
        if isinstance(self.source, Model):
            return replace(self.source, named)
        with explaining(source_name(self.source)):
            return normalise(self.source(**named))

    def own_value(self, name: str) -> Any:
        """The model's value, or the builder's default; None if that is no number."""
        if isinstance(self.source, Model):
            value = named_leaves(self.source).get(resolve(self.source, name))
        else:
            argument = inspect.signature(self.source).parameters.get(name)
            value = None if argument is None else argument.default
        if isinstance(value, numbers.Real):
            return np.asarray(value, float)
        return value if eqx.is_inexact_array(value) else None


def checked_ranges(within: Any, count: int) -> dict[str, Any]:
    """`within=`: that many parameters, each with its two ends in rising order."""
    if not isinstance(within, Mapping) or len(within) != count:
        example = ", ".join(['"current": (0, 300)', '"tau": (1, 10)'][:count])
        raise InputError(f"within must be like {{{example}}}; got {within!r}")
    for name, ends in within.items():
        if has_tracer(ends):
            continue
        is_pair = np.shape(ends) == (2,) and np.asarray(ends).dtype.kind in "iuf"
        if not is_pair or not -np.inf < ends[0] < ends[1] < np.inf:
            raise InputError(f"within[{name!r}] must be finite numbers (low, high); got {ends!r}")
    return dict(within)
