"""Where members start: the model's own state, `initial=`, and swept parts of it."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..core import dynamics
from ..core.errors import InputError, unknown_name
from ..core.model import Model, Slot
from ..core.stimulus import at_time
from ..grids.grid import Grid, Tile, is_initial
from ..programs import has_tracer


def _slot(model: Model, name: str) -> Slot:
    if name == "initial":
        return Slot(0, (dynamics.state_size(model),))
    layout, variable = model._layout(), name.removeprefix("initial.")
    if variable not in layout:
        raise unknown_name("variable", variable, layout, type(model).__name__)
    return layout[variable]


class InitialStates:
    """The `initial=` of a run, checked against its grid."""

    def __init__(self, initial: Any, grid: Grid, *, allow_nan: bool = False) -> None:
        self._grid = grid
        if isinstance(initial, Mapping):
            given = {f"initial.{name}": value for name, value in initial.items()}
        else:
            given = {} if initial is None else {"initial": initial}
        self.parts = {name: self._checked(name, value, allow_nan) for name, value in given.items()}
        for axis in grid.axes:
            for name, column in axis.columns.items():
                if not is_initial(name):
                    continue
                shape = _slot(grid.first, name).shape
                if column.shape[1:] != shape and (column.ndim > 1 or name == "initial"):
                    raise InputError(
                        f"each value of over[{name!r}] must have shape {shape}; "
                        f"got {column.shape[1:]}"
                    )
                if name in self.parts or (name == "initial" and self.parts):
                    raise InputError(f"{name!r} is both swept and given by initial=; drop one")

    def _checked(self, name: str, value: Any, allow_nan: bool) -> Any:
        try:
            array: Any = (jnp if has_tracer(value) else np).asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numbers; got {value!r}") from None
        shape, members = _slot(self._grid.first, name).shape, self._grid.shape
        if array.ndim == 0 and name != "initial":
            array = array + np.zeros(shape)
        # A state for each grid point serves all of its trials.
        leading = array.shape[: max(array.ndim - len(shape), 0)]
        fits = leading in ((), members, members[: len(self._grid.axes)])
        if not fits or array.shape[len(leading) :] != shape:
            each = f", or {members + shape} for each member" if members else ""
            variables = self._grid.first.variables
            if name == "initial" and shape != (len(variables),):
                each += ", variable after variable; a dict such as "
                each += f"{{{variables[0]!r}: values}} gives one variable's value for each cell"
            raise InputError(f"{name} has shape {array.shape}, but must have shape {shape}{each}")
        if not (allow_nan or has_tracer(array) or np.isfinite(array).all()):
            raise InputError(f"{name} holds NaN or infinity; start from finite numbers")
        return array

    def of(self, members: np.ndarray) -> dict[str, Any]:
        """The given parts for the numbered members, members first."""
        indices = np.unravel_index(members, self._grid.shape) if self._grid.shape else ()
        parts = {}
        for name, array in self.parts.items():
            leading = array.ndim - len(_slot(self._grid.first, name).shape)
            parts[name] = array[indices[:leading]] if leading else array[None][0 * members]
        return parts


def starting_states(tile: Tile, size: int, t_start: Any) -> Float[Array, "members n"]:
    """Each member's own initial state, overlaid with the tile's given parts."""

    def member(model: Model, parts: dict[str, Array], _: Array) -> Array:
        y = dynamics.initial_state(at_time(model, t_start))
        for name in sorted(parts):  # "initial" sorts before its parts
            slot = _slot(model, name)
            y = y.at[slot.start : slot.stop].set(jnp.ravel(parts[name]))
        return y

    return tile.map(member, tile.initial, jax.lax.iota(np.int32, size))
