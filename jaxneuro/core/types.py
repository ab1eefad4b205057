"""Names for the types that recur."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float

Time = Float[Array, ""] | float
State = Float[Array, " n"]
"""One member's variables, flat."""
NumericArray = Array | np.ndarray
"""On a device or traced, or on the host."""
Bounds = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
"""Each bounded variable's lower and upper limit."""
RunDefaults = Mapping[str, Any]
"""Arguments of `simulate`, by name."""
Span = tuple[float, float]
"""When an observation began and ended."""
PathLike = str | os.PathLike[str]

Coord = tuple[tuple[str, ...], NumericArray]
"""Dimensions and values, as xarray takes them."""
Coords = Mapping[str, Coord]
Attrs = Mapping[str, str | int | float]
"""A result's provenance."""
