"""Couplings that do not suit their cells, as seen at a few states of the cycles."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...core.errors import InputError
from ...core.status import Status, first_failure
from ...programs import has_tracer
from ..cycles.system import System

# Of the coupling's size. It lets 6.2832 stand for 2 pi.
_PERIODIC_WITHIN = 1e-3


class Misfits(NamedTuple):
    is_not_periodic: Bool[Array, "*members"]
    changes_a_sum: Bool[Array, "*members"]

    @property
    def status(self) -> Int[Array, "*members"]:
        return first_failure(
            self.is_not_periodic * Status.NOT_SMOOTH, self.changes_a_sum * Status.NOT_ISOLATED
        )

    def refuse(self, what: str) -> None:
        """In a plain call. Otherwise the status tells."""
        if has_tracer(self) or self.is_not_periodic.ndim:
            return
        if self.is_not_periodic:
            raise InputError(
                f"{what} is not the same a turn later in a variable on a circle; use a periodic "
                "function such as lambda post, pre: jnp.sin(pre - post), or currents from "
                "Spiking(cell)"
            )
        if self.changes_a_sum:
            raise InputError(
                f"{what} changes a frozen variable or a conserved sum of the cell, which then "
                "drifts from cycle to cycle; couple other variables, or give that one a decay"
            )


def misfits(
    added: Callable[[Array, Array], Array],
    receiver: System,
    posts: Float[Array, "few n"],
    pres: Float[Array, "some m"],
    sender_circles: Float[np.ndarray, " m"],
) -> Misfits:
    """`posts` may go on with the state of the cell's synapses."""

    def rates(post_turn: np.ndarray | float, pre_turn: np.ndarray | float) -> Array:
        each = jax.vmap(jax.vmap(added, (0, None)), (None, 0))
        return each(posts + post_turn, pres + pre_turn)[..., : receiver.size]

    is_not_periodic = changes_a_sum = jnp.asarray(False)
    if receiver.circles.any() or sender_circles.any():
        turn = np.pad(receiver.circles, (0, posts.shape[1] - receiver.size))
        own = rates(0.0, 0.0)
        changes = jnp.stack([rates(turn, 0.0), rates(0.0, sender_circles)]) - own
        is_not_periodic = jnp.abs(changes).max() > _PERIODIC_WITHIN * jnp.abs(own).max()
    if (leaf := receiver.leaf) is not None:
        terms = rates(0.0, 0.0)[:, :, None] * leaf.weights[: len(leaf.weights) - len(leaf.tallies)]
        changes_a_sum = (jnp.abs(terms.sum(axis=-1)) > 1e-9 * jnp.abs(terms).sum(axis=-1)).any()
    return Misfits(is_not_periodic, changes_a_sum)
