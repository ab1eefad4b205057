"""Reading, naming and replacing a model's parameters."""

import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax

from ..core.errors import InputError, unknown_name
from ..core.leaves import dotted, named_leaves, normalise
from ..core.stimulus import Stimulus
from .derived import refuse_stale

_Module = TypeVar("_Module")


def parameters(model: Any) -> dict[str, Any]:
    """A model's real-valued parameters by name, dotted where nested.

    Args:
        model: A model, or a part of one, such as a synapse.

    Returns:
        Each value as an array, under the name that `replace`, `over` and `fit` take.

    Examples:
        >>> cell = models.Noisy(models.StuartLandau(), 0.1)
        >>> {name: float(value) for name, value in jn.parameters(cell).items()}
        {'model.c0': 2.0, 'model.c2': 1.0, 'sigma': 0.1}
    """
    leaves = named_leaves(normalise(model))
    return {name: leaf for name, leaf in leaves.items() if eqx.is_inexact_array(leaf)}


def resolve(model: Any, name: str) -> str:
    """The full name of a parameter or stimulus. Any unambiguous tail will do: `g_K`.

    Failing that, parts in the middle may be left out too: `E.g_K` for `cells.E.model.g_K`.
    """
    names = list(named_leaves(normalise(model)))
    whole = jax.tree.leaves_with_path(model, is_leaf=lambda node: isinstance(node, Stimulus))
    names += [dotted(path) for path, node in whole if isinstance(node, Stimulus)]
    if name in names:
        return name
    matches = [full for full in names if full.endswith(f".{name}")]
    matches = matches or [full for full in names if _is_abridged(name, full)]
    owner = type(model).__name__
    if len(matches) > 1:
        raise InputError(f"{name!r} is ambiguous in {owner}; write one of {', '.join(matches)}")
    if matches:
        return matches[0]
    if isinstance(name, str) and name != name.lower() and f"par.{name.lower()}" in names:
        return f"par.{name.lower()}"  # An .ode file's names have no case.
    if isinstance(name, str) and isinstance(getattr(type(model), name, None), numbers.Real):
        raise InputError(
            f"{name!r} is a constant of {owner}, not a parameter; write `{name}: float = ...`"
        )
    raise unknown_name("parameter", name, names, owner)


def _is_abridged(name: object, full: str) -> bool:
    (*given, last), (*whole, end) = str(name).split("."), full.split(".")
    later = iter(whole)
    return last == end and all(part in later for part in given)


def replace(model: _Module, changes: Mapping[str, Any] | None = None, /, **more: Any) -> _Module:
    """A copy of the model with some parameters changed.

    Args:
        model: A model, or a part of one. It stays as it is.
        changes: New values by name, for dotted names: `{"cell.g_K": 4.0}`. Any unambiguous tail
            of a name will do. A value is a number, one for each cell, or a `Stimulus`.
        **more: New values as keywords.

    Examples:
        >>> jn.replace(models.StuartLandau(), c2=0.5)
        StuartLandau(c0=2, c2=0.5)
          variables: x, y
        >>> pair = models.Network(models.MorrisLecar(), models.GapJunction(), models.pair())
        >>> changed = jn.replace(pair, {"synapse.g": 0.3}, g_K=4.0)
        >>> print(changed.synapse.g, changed.cell.g_K)
        0.3 4.0
    """
    by_name: dict[str, Any] = {}
    for name, value in {**(changes or {}), **more}.items():
        full = resolve(model, name)
        if full in by_name:
            raise InputError(f"the parameter {full!r} is given twice")
        by_name[full] = value
    refuse_stale(model, by_name)
    replaced = jax.tree.map_with_path(
        lambda path, leaf: by_name.get(dotted(path), leaf),
        normalise(model),
        is_leaf=lambda path, _: dotted(path) in by_name,
        is_leaf_takes_path=True,
    )
    return normalise(replaced)
