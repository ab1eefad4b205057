"""Where members start: the model's own state, `initial=`, and swept parts of it."""

import jax
import numpy as np
from jaxtyping import Array, Float

from ..core.dynamics import Dynamics
from ..core.errors import InputError
from ..core.states import GivenState, Parts, slot_of, state_parts, with_parts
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


def starting_states(tile: Tile, size: int | None, t_start: Array) -> Float[Array, "*members n"]:
    """Each member's own initial state, overlaid with the tile's given parts."""

    def member(dynamics: Dynamics, parts: Parts, _: Array | None) -> State:
        return with_parts(dynamics, dynamics.at(t_start).initial_state(), parts)

    if size is None:
        return member(tile.member(tile.varying), tile.initial, None)
    return tile.map(member, tile.initial, jax.lax.iota(np.int32, size))
