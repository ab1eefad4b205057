"""Parameters with limits, which a sweep must keep to as a constructor does."""

import abc
import dataclasses

import equinox as eqx
import jax


class Ranged(eqx.Module):
    @abc.abstractmethod
    def _check_ranges(self) -> None:
        """Each parameter may be traced, or have a value for each member."""

    def __check_init__(self) -> None:
        self._check_ranges()


def check_ranges(tree: object) -> None:
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Ranged)):
        if isinstance(node, Ranged):
            node._check_ranges()
            check_ranges([getattr(node, field.name) for field in dataclasses.fields(node)])
