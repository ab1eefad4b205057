"""Lists of events whose lengths differ from member to member."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, Float, Int

from ..programs import has_tracer


class Ragged(eqx.Module):
    """An array of event lists, such as spike times. Index it down to one list to get a plain array.

    `spikes[3, 0]` is every spike of member 3, cell 0, and nothing else. The measures accept a
    `Ragged` as it is.
    """

    _values: Float[Array, "*lists events"]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of lists."""
        return self._values.shape[:-1]

    @property
    def counts(self) -> Int[Array, "*lists"]:
        """The length of each list."""
        xp: ModuleType = jnp if has_tracer(self._values) else np
        return (~xp.isnan(self._values)).sum(axis=-1)

    def padded(self) -> Float[Array, "*lists events"]:
        """One array, with the events on the last axis and NaN where a list has ended."""
        if has_tracer(self._values):
            return self._values
        return self._values[..., : int(np.max(self.counts, initial=0))]

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.padded(), dtype)

    def __len__(self) -> int:
        return self.shape[0] if self.shape else len(self.padded())

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if not self.shape:
            return self.padded()[index]
        # Indexing NumPy's way first turns an index out of range into an error.
        np.broadcast_to(False, self.shape)[index]
        part = Ragged(
            self._values[(*(index if isinstance(index, tuple) else (index,)), slice(None))]
        )
        return part if part.shape else part.padded()

    def __repr__(self) -> str:
        return f"Ragged(shape={self.shape}, up to {self.padded().shape[-1]} events each)"
