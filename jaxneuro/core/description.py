"""Reading what a model is. No other code looks for its optional members."""

import abc
import dataclasses
from typing import TypeGuard, TypeVar

from . import abilities
from .abilities import HasCalculus, HasNoise, HasReset, LooksBack
from .arguments import choice
from .circles import Circles, declared_circles
from .delays import takes_past
from .errors import InputError
from .layout import Layout
from .model import Model
from .outline import Facts

Ability = TypeVar("Ability")


@dataclasses.dataclass(frozen=True)
class Description:
    """All of a model that its parameters' values do not change. Programs are compiled for one."""

    kind: type[Model]
    variables: tuple[str, ...]
    layout: Layout
    abilities: frozenset[type]
    calculus: str = "ito"
    gradient_caveat: str | None = None
    """Why a derivative of a run may be wrong, where tracing the model would not show it."""
    delays_spikes: bool = False
    circular: Circles = ()
    """A model that describes itself may set this in `_describe`, or have `circular` as any does."""
    digest: str = ""
    """Of the equations, once they are checked. No program outlives a global that they read."""

    def grants(self, model: object, ability: type[Ability]) -> TypeGuard[Ability]:
        """Whether the model has the ability, or one built on it. The type checker then knows."""
        return ability in self.abilities or any(ability in own.__bases__ for own in self.abilities)


class SelfDescribing(Model):
    """A model of ours whose class does not tell it all: a network, or one read from a file."""

    @abc.abstractmethod
    def _describe(self, declared: Description) -> Description:
        """Amend what would be read from a user's class with the same members."""

    @property
    def _core(self) -> Model:
        """The model that it is made from, or itself."""
        return self

    def _facts(self) -> Facts:
        found = describe(self)
        words = {"noise": HasNoise, "resets": HasReset, "delays": LooksBack}
        has = [word for word, ability in words.items() if found.grants(self, ability)]
        has += ["delays"] * (found.delays_spikes and "delays" not in has)
        groups = [f"{len(cells):,} in {name}" for name, cells in found.layout.groups]
        cells = [f"{found.layout.cells:,}"] if found.layout.cells > 1 else []
        return {"cells": groups or cells, "has": has}


def describe(model: Model) -> Description:
    """Read a model's declarations, and refuse those that are malformed. Nothing is traced."""
    found = frozenset(each for each in abilities.DECLARABLE if declares(model, each))
    if not isinstance(model, SelfDescribing) and takes_past(type(model).drift):
        found |= {LooksBack}
    variables = _variables(model)
    layout, circular = Layout.of_scalars(variables), declared_circles(model, variables)
    declared = Description(type(model), variables, layout, found, circular=circular)
    if declared.grants(model, HasCalculus):
        choice("calculus", model.calculus, "ito", "stratonovich")
        declared = dataclasses.replace(declared, calculus=model.calculus)
    return model._describe(declared) if isinstance(model, SelfDescribing) else declared


def declares(model: object, ability: type[Ability]) -> TypeGuard[Ability]:
    """Whether a user's model, or synapse, has the members of an interface."""
    names = abilities.members(ability)
    if ability in abilities.VALUES:  # The class comes first, so that no property is computed.
        return all(hasattr(type(model), name) or hasattr(model, name) for name in names)
    # A parameter may be called `threshold`.
    fields = getattr(type(model), "__dataclass_fields__", {})
    found = [name not in fields and callable(getattr(model, name, None)) for name in names]
    if ability is HasReset and any(found) != all(found):
        owner = type(model).__name__
        raise InputError(f"{owner} needs both threshold(t, y) and reset(t, y), or neither")
    return all(found)


def _variables(model: Model) -> tuple[str, ...]:
    owner, names = type(model).__name__, getattr(model, "variables", None)
    if not (isinstance(names, tuple | list) and names and all(isinstance(n, str) for n in names)):
        raise InputError(
            f'{owner}.variables must be a tuple of names, such as ("v", "w") or ("v",); '
            f"got {names!r}"
        )
    if len(set(names)) < len(names):
        raise InputError(f"{owner}.variables names a variable twice: {names!r}")
    return tuple(names)
