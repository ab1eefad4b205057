"""Where members start: the model's own state, `initial=`, and swept parts of it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..core.dynamics import Dynamics
from ..core.errors import InputError
from ..core.states import GivenState, Parts, slot_of, state_parts, with_parts
from ..core.stepwise import Moment, at_moment
from ..core.types import State
from ..grids.axes import is_initial
from ..grids.grid import Grid
from ..grids.tile import Tile


class InitialStates:
    """The `initial=` of a run, checked against its grid."""

    def __init__(self, initial: GivenState | None, grid: Grid, *, allow_nan: bool = False) -> None:
        self._grid = grid
        # A state for each grid point serves all of its trials.
        leading = grid.shape, grid.shape[: len(grid.axes)]
        self.parts = state_parts(
            "initial", grid.first, initial, leading=leading, allow_nan=allow_nan
        )
        for axis in grid.axes:
            for name, column in axis.columns.items():
                if not is_initial(name):
                    continue
                shape = slot_of(grid.first, name).shape
                if column.shape[1:] != shape and (column.ndim > 1 or name == "initial"):
                    raise InputError(
                        f"each value of over[{name!r}] must have shape {shape}; "
                        f"got {column.shape[1:]}"
                    )
                if name in self.parts or (name == "initial" and self.parts):
                    raise InputError(f"{name!r} is both swept and given by initial=; drop one")

    def of(self, members: np.ndarray) -> Parts:
        """The given parts for the numbered members, members first."""
        indices = np.unravel_index(members, self._grid.shape) if self._grid.shape else ()
        parts = {}
        for name, array in self.parts.items():
            leading = array.ndim - len(slot_of(self._grid.first, name).shape)
            parts[name] = array[indices[:leading]] if leading else array[None][0 * members]
        return parts


def starting_states(
    tile: Tile,
    size: int | None,
    t_start: Array,
    draws: Float[Array, "*members draws"] | None = None,
) -> Float[Array, "*members n"]:
    """Each member's own initial state, overlaid with the tile's given parts.

    A model that holds a key takes it from `draws`, and may draw its own start with it.
    """

    def member(dynamics: Dynamics, parts: Parts, own: Array | None) -> State:
        current = dynamics.at(t_start)
        y = current.initial_state()
        if draws is None or own is None:
            return with_parts(dynamics, y, parts)
        none = jnp.zeros((), y.dtype)
        y = at_moment(current, Moment(t_start, none)).jumped(none, y, own)
        # A whole state that is given has a key too, which must not be that of every member.
        later = Moment(t_start, none, jnp.zeros((), np.int32))
        return at_moment(current, later).jumped(none, with_parts(dynamics, y, parts), own)

    if size is None:
        return member(tile.member(tile.varying), tile.initial, draws)
    return tile.map(member, tile.initial, jax.lax.iota(np.int32, size) if draws is None else draws)
