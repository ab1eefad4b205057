"""A state, or part of one, as the user gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ...core import dynamics
from ...core.arguments import real_array
from ...core.errors import InputError, unknown_name
from ...core.model import Model
from ...programs import has_tracer

Parts = dict[Any, Array]


def state_parts(what: str, model: Model, state: Any) -> Parts:
    """An argument like `initial=`, checked: values by variable, or all under the name None."""
    layout, size = model._layout(), dynamics.state_size(model)
    given = dict(state) if isinstance(state, Mapping) else {None: state}
    parts = {}
    for name, value in ({} if state is None else given).items():
        if name is not None and name not in layout:
            raise unknown_name("variable", name, layout, type(model).__name__)
        parts[name] = array = real_array(what, value)
        shapes = [(size,)] if name is None else [layout[name].shape, ()]
        if array.shape not in shapes:
            raise InputError(f"{what} must have shape {shapes[0]}; got {array.shape}")
        if not has_tracer(array) and not np.isfinite(array).all():
            raise InputError(f"{what} holds NaN or infinity; give finite numbers")
    return parts


def with_parts(model: Model, y: Array, parts: Parts) -> Float[Array, " n"]:
    for name, value in parts.items():
        slot = model._layout().get(name)
        y = value if slot is None else y.at[slot.start : slot.stop].set(value.ravel())
    return y
