"""Names for the types that recur."""

import os
from collections.abc import Mapping

import numpy as np
from jaxtyping import Array, ArrayLike, Float

Time = Float[ArrayLike, ""]
State = Float[Array, " n"]
"""One member's variables, flat."""
NumericArray = Array | np.ndarray
"""On a device or traced, or on the host."""
PathLike = str | os.PathLike[str]

Coord = tuple[tuple[str, ...], NumericArray]
"""Dimensions and values, as xarray takes them."""
Coords = Mapping[str, Coord]
Attrs = Mapping[str, str | int | float]
"""A result's provenance."""
