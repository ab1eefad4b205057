"""The events of one record, gathered over the segments of a tile."""

import math
from typing import Any

import jax
import numpy as np

_MANY_LISTS = 1024  # Their padding then costs more than compiling.


class EventLists:
    """The lists lie on the leading axes of `counts` and `values`, in any order."""

    def __init__(self) -> None:
        self._parts: list[tuple[tuple[np.ndarray, ...], list[np.ndarray]]] = []
        self._totals = np.zeros((), int)

    def extend(self, counts: np.ndarray, values: Any) -> None:
        """`values` has each list's new events first on its last axis."""
        self._blank, self._totals = values, self._totals + 0 * counts
        flat = np.ravel(counts)
        owners = np.repeat(np.arange(flat.size), flat)
        if len(owners):
            rows = np.arange(len(owners)) - (np.cumsum(flat) - flat)[owners]
            lists = np.unravel_index(owners, counts.shape)
            found = [np.asarray(leaf)[(*lists, rows)] for leaf in jax.tree.leaves(values)]
            self._parts.append(((*lists, self._totals[tuple(lists)] + rows), found))
            self._totals = self._totals + counts

    def padded(self) -> Any:
        """Then NaN, to a length from a short series: each length compiles anew."""
        base = 2 if self._totals.size > _MANY_LISTS else 4
        length = 64 * base ** math.ceil(math.log(max(self._totals.max(initial=0) / 64, 1), base))
        leaves, structure = jax.tree.flatten(self._blank)
        arrays = [np.full((*self._totals.shape, length), np.nan, leaf.dtype) for leaf in leaves]
        for places, values in self._parts:
            for array, part in zip(arrays, values, strict=True):
                array[places] = part
        return jax.tree.unflatten(structure, arrays)
