"""Lists of events whose lengths differ from member to member."""

import itertools
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, Float, Int

from ..core.showing import extent, readable
from ..core.types import Span
from ..programs import has_tracer

_MAX_LISTS, _MAX_EVENTS = 4, 6


class Ragged(eqx.Module):
    """An array of event lists, such as spike times. Index it down to one list to get a plain array.

    `spikes[3, 0]` is every spike of member 3, cell 0, and nothing else. The measures accept a
    `Ragged` as it is, and know from a simulation's spikes when they were recorded. Adding,
    subtracting, multiplying or dividing by a Python number moves that span too: `spikes / 1000`.

    Examples:
        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> spikes = jn.simulate(cell, 3, dt=0.01, over=over, record=records.Spikes())["spikes"]
        >>> spikes.shape, spikes.counts.tolist(), spikes.padded().shape
        ((2,), [0, 4], (2, 4))
        >>> np.round(spikes[1].tolist(), 3).tolist()  # multiples of ln 2
        [0.693, 1.386, 2.079, 2.773]
    """

    _values: Float[Array, "*lists events"]
    if TYPE_CHECKING:
        _span: ClassVar[Span | None]
    else:
        _span = None

    def _during(self, span: Span | None) -> "Ragged":
        """With a span. That is no part of the pytree, so that any two runs' lists match."""
        spanned = Ragged(self._values)
        object.__setattr__(spanned, "_span", span)
        return spanned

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

    def _moved(self, change: Callable[[Any], Any], by: object) -> "Ragged":
        if type(by) not in (int, float):  # An array takes this as its padded values.
            return NotImplemented
        ends = self._span and sorted(map(change, self._span))
        return Ragged(change(self._values))._during((ends[0], ends[1]) if ends else None)

    def __add__(self, shift: float) -> "Ragged":
        return self._moved(lambda times: times + shift, shift)

    def __sub__(self, shift: float) -> "Ragged":
        return self._moved(lambda times: times - shift, shift)

    def __mul__(self, factor: float) -> "Ragged":
        return self._moved(lambda times: times * factor, factor)

    def __truediv__(self, factor: float) -> "Ragged":
        return self._moved(lambda times: times / factor, factor)

    __radd__, __rmul__ = __add__, __mul__

    def __len__(self) -> int:
        return self.shape[0] if self.shape else len(self.padded())

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if not self.shape:
            return self.padded()[index]
        # Indexing NumPy's way first turns an index out of range into an error.
        np.broadcast_to(False, self.shape)[index]
        lists = index if isinstance(index, tuple) else (index,)
        part = Ragged(self._values[(*lists, slice(None))])._during(self._span)
        return part if part.shape else part.padded()

    def __repr__(self) -> str:
        if (values := readable(self._values)) is None:
            shape = getattr(self._values, "shape", (0,))
            return f"Ragged(shape={shape[:-1]}, room for {shape[-1]:,} events each)"
        if not self.shape:
            return f"Ragged({_listed(values)})"
        counts = (~np.isnan(values)).sum(axis=-1)
        lines = [f"Ragged(shape={self.shape}, {extent(counts)} events each)"]
        for index in itertools.islice(np.ndindex(self.shape), _MAX_LISTS):
            lines.append(f"  {list(index)} {_listed(values[index])}")
        return "\n".join(lines + ["  ..."] * (counts.size > _MAX_LISTS))


def _listed(padded: np.ndarray) -> str:
    events = padded[~np.isnan(padded)]
    shown = [f"{event:.6g}" for event in events[:_MAX_EVENTS]]
    if len(events) > _MAX_EVENTS:
        shown[-2:] = "...", f"{events[-1]:.6g}"
    count = f"{len(events):,} event{'s' * (len(events) != 1)}"
    return f"{count}: {', '.join(shown)}" if shown else count
