"""Models that differ in more than numbers, and can still share a tile."""

import abc
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax

from .model import Model


class Stackable(eqx.Module):
    @abc.abstractmethod
    def _alike(self, versions: Sequence[Any]) -> Sequence[Self]:
        """Models of its class, given one structure if they have different graphs."""


def made_alike(models: Sequence[Model]) -> Sequence[Model]:
    """Those that cannot be made so are left as they are."""

    def is_stackable(node: object) -> bool:
        return isinstance(node, Stackable)

    flat = [jax.tree.flatten(model, is_leaf=is_stackable) for model in models]
    if any(structure != flat[0][1] for _, structure in flat):
        return models
    columns = [
        column[0]._alike(column)
        if is_stackable(column[0]) and len(set(map(type, column))) == 1
        else column
        for column in zip(*(leaves for leaves, _ in flat), strict=True)
    ]
    if not columns:
        return models
    return [jax.tree.unflatten(flat[0][1], row) for row in zip(*columns, strict=True)]
