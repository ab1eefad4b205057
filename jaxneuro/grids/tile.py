"""Some members' models, side by side."""

from collections.abc import Callable
from typing import Concatenate, TypeVar

import equinox as eqx
import jax

from ..core.description import Description
from ..core.dynamics import Dynamics
from ..core.model import Model
from ..core.states import Parts

_Result = TypeVar("_Result")


class Tile(eqx.Module):
    """Leaves that differ have a leading member axis; the rest are shared."""

    varying: Model
    shared: Model
    initial: Parts
    description: Description = eqx.field(static=True)

    def member(self, varying: Model) -> Dynamics:
        """From one row of `varying`."""
        return Dynamics(eqx.combine(varying, self.shared), self.description)

    def first(self) -> Dynamics:
        """For questions whose answer is the same for all."""
        return self.member(jax.tree.map(lambda leaf: leaf[0], self.varying))

    def map(
        self, function: Callable[Concatenate[Dynamics, ...], _Result], *per_member: object
    ) -> _Result:
        """`function(dynamics, *arguments)` for each member, along a leading axis."""
        return jax.vmap(lambda own, *rest: function(self.member(own), *rest))(
            self.varying, *per_member
        )
