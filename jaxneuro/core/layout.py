"""Where a model's variables lie in its flat state."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple


class Slot(NamedTuple):
    """The place of one named variable."""

    start: int
    shape: tuple[int, ...] = ()
    dims: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stop(self) -> int:
        return self.start + self.size

    @property
    def entries(self) -> slice:
        return slice(self.start, self.stop)


@dataclasses.dataclass(frozen=True)
class Layout(Mapping[str, Slot]):
    """Each variable's slot, by name."""

    slots: tuple[tuple[str, Slot], ...]
    held: int = 0
    """How many entries at the state's end have no drift, and change only by jumps."""
    groups: tuple[tuple[str, range], ...] = ()
    """The named populations of a network, each with the numbers of its cells."""

    @classmethod
    def of_scalars(cls, names: Iterable[str]) -> "Layout":
        return cls(tuple((name, Slot(index)) for index, name in enumerate(names)))

    @functools.cached_property
    def _by_name(self) -> dict[str, Slot]:
        return dict(self.slots)

    def __getitem__(self, name: str) -> Slot:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def size(self) -> int:
        """The length of the state."""
        return self.slots[-1][1].stop

    @property
    def cells(self) -> int:
        """How many there are: the length of the first variable."""
        return self.slots[0][1].size

    def find(self, name: str) -> Slot | None:
        """A variable's slot, or that of one group's part of it, as in `E.v`."""
        if name in self:
            return self[name]
        group, _, variable = name.partition(".")
        cells, whole = dict(self.groups).get(group), self.get(variable)
        if cells is None or whole is None or whole.dims != ("cell",):
            return None
        return Slot(whole.start + cells.start, (len(cells),), (f"{group}_cell",))

    @property
    def entry_names(self) -> list[str]:
        """One for each entry of the state: `v`, or `v[0]` and `v[1]` in a network."""
        return [
            f"{name}[{index}]" if slot.shape else name
            for name, slot in self.slots
            for index in range(slot.size)
        ]
