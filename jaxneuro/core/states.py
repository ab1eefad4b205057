"""A state, or parts of one, as a user gives it: `initial=`, or a kick."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..programs import has_tracer
from .dynamics import Dynamics
from .errors import InputError, unknown_name
from .layout import Slot
from .types import NumericArray, State

Values = ArrayLike | Sequence["Values"]
GivenState = Values | Mapping[str, Values]
"""The whole state, or some of its variables by name."""
Parts = dict[str, NumericArray]
"""Under the argument's name for the whole state, as in `initial`, or `initial.v` for a variable."""


def slot_of(dynamics: Dynamics, part: str) -> Slot:
    _, dot, variable = part.partition(".")
    if not dot:
        return Slot(0, (dynamics.size,))
    if (slot := dynamics.layout.find(variable)) is None:
        raise unknown_name("variable", variable, dynamics.layout, dynamics.name)
    return slot


def state_parts(
    argument: str,
    dynamics: Dynamics,
    given: GivenState | None,
    *,
    leading: Sequence[tuple[int, ...]] = (),
    allow_nan: bool = False,
) -> Parts:
    """The argument, checked. Each part may also have one of the `leading` shapes, for members."""
    if isinstance(given, Mapping):
        named = {f"{argument}.{name}": value for name, value in given.items()}
    else:
        named = {} if given is None else {argument: given}
    parts = {name: _checked(name, dynamics, value, leading) for name, value in named.items()}
    for name, array in parts.items():
        if not (allow_nan or has_tracer(array) or np.isfinite(array).all()):
            raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return parts


def _checked(
    name: str, dynamics: Dynamics, value: Values, leading: Sequence[tuple[int, ...]]
) -> NumericArray:
    try:
        array = jnp.asarray(value, float) if has_tracer(value) else np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers; got {value!r}") from None
    shape, is_whole = slot_of(dynamics, name).shape, "." not in name
    if array.ndim == 0 and not is_whole:
        array = array + np.zeros(shape)
    if array.shape not in [members + shape for members in ((), *leading)]:
        each = f", or {leading[0] + shape} for each member" if leading and leading[0] else ""
        if is_whole and shape != (len(dynamics.variables),):
            each += ", variable after variable; a dict such as "
            each += (
                f"{{{dynamics.variables[0]!r}: values}} gives one variable's value for each cell"
            )
        raise InputError(f"{name} has shape {array.shape}, but must have shape {shape}{each}")
    return array


def with_parts(dynamics: Dynamics, y: State, parts: Parts) -> State:
    """One member's state, overlaid with its parts."""
    for name in sorted(parts):  # The whole sorts before its variables.
        y = y.at[slot_of(dynamics, name).entries].set(jnp.ravel(parts[name]))
    return y
