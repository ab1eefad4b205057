"""The events of one record, gathered over the segments of a tile."""

import math
from typing import Any

import jax
import numpy as np


class EventLists:
    """The lists lie on the leading axes of `counts` and `values`, in any order."""

    def __init__(self) -> None:
        self._parts: list[tuple[tuple[np.ndarray, ...], list[np.ndarray]]] = []
        self._totals = np.zeros((), int)

    def extend(self, counts: np.ndarray, values: Any) -> None:
        """`values` has each list's new events first on its last axis."""
        self._blank, self._totals = values, self._totals + 0 * counts
        *lists, rows = np.nonzero(np.arange(counts.max(initial=0)) < counts[..., None])
        if len(rows):
            found = [np.asarray(leaf)[(*lists, rows)] for leaf in jax.tree.leaves(values)]
            self._parts.append(((*lists, self._totals[tuple(lists)] + rows), found))
            self._totals = self._totals + counts

    def padded(self) -> Any:
        """Then NaN, to a length from a short series: each length compiles anew."""
        length = 64 * 4 ** math.ceil(math.log(max(self._totals.max(initial=0) / 64, 1), 4))
        leaves, structure = jax.tree.flatten(self._blank)
        arrays = [np.full((*self._totals.shape, length), np.nan, leaf.dtype) for leaf in leaves]
        for places, values in self._parts:
            for array, part in zip(arrays, values, strict=True):
                array[places] = part
        return jax.tree.unflatten(structure, arrays)
