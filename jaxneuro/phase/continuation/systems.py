"""A system for each value of a parameter."""

from collections.abc import Iterable

import equinox as eqx
from jaxtyping import ArrayLike

from ...core.changes import fingerprint
from ...core.description import Description
from ...core.dynamics import Dynamics
from ...core.model import Model
from ...core.types import NumericArray
from ...grids.family import Family
from ..cycles.cycle import checked_for_phase
from ..cycles.system import System


class Systems(eqx.Module):
    family: Family[Model]
    description: Description = eqx.field(static=True)
    digest: str = eqx.field(static=True)
    """Of how the family makes a model, since a builder may read a global too."""

    @classmethod
    def of(cls, family: Family[Model], values: NumericArray) -> "Systems":
        """The model at these values stands for all."""
        description = checked_for_phase(family.at(values)).description
        built = fingerprint(lambda each, at: eqx.filter(each.at(at), eqx.is_array), family, values)
        return cls(family, description, built.digest)

    def at(self, values: Iterable[ArrayLike]) -> System:
        return System.of(Dynamics(self.family.at(values), self.description))
