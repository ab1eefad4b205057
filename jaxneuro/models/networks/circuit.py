"""A network's parts in one form, whichever forms they were given in."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from ...core.dynamics import Dynamics
from ...core.layout import Layout, Slot
from ...core.synapse import Coupling, Synapse
from .graphs import Graph
from .plasticity import STDP

Part = TypeVar("Part")


def as_tuple(parts: Part | tuple[Part, ...]) -> tuple[Part, ...]:
    return parts if isinstance(parts, tuple) else (parts,)


class Connection(NamedTuple):
    """One synapse, or coupling function, on one graph."""

    coupling: Coupling
    graph: Graph
    names: Mapping[str, str]
    """The network's name for each of the synapse's variables: `s`, or `s_2` if `s` is taken."""


class Circuit(NamedTuple):
    cell: Dynamics
    graph: Graph
    """The first, on which plasticity acts."""
    connections: tuple[Connection, ...]
    plasticity: STDP | None

    @classmethod
    def of(
        cls,
        cell: Dynamics,
        couplings: Sequence[Coupling],
        graphs: Sequence[Graph],
        plasticity: STDP | None,
    ) -> "Circuit":
        taken, connections = set(cell.variables), []
        for index, coupling in enumerate(couplings):
            names = {}
            for name in coupling.variables if isinstance(coupling, Synapse) else ():
                options = (f"{name}_{number}" if number > 1 else name for number in range(1, 1000))
                names[name] = next(option for option in options if option not in taken)
                taken.add(names[name])
            connections.append(Connection(coupling, graphs[index % len(graphs)], names))
        return cls(cell, graphs[0], tuple(connections), plasticity)

    @property
    def variables(self) -> tuple[str, ...]:
        names = [name for each in self.connections for name in each.names.values()]
        return (*self.cell.variables, *names, *(["weight"] if self.plasticity else []))

    @property
    def layout(self) -> Layout:
        """Variable after variable, each with all of its cells or edges."""
        slots, start = {}, 0
        for name in (*self.variables, *(("spike_age", "spike_armed") if self.plasticity else ())):
            on_edges = name == "weight" and self.plasticity is not None
            length, dim = (len(self.graph.pre), "edge") if on_edges else (self.graph.size, "cell")
            slots[name], start = Slot(start, (length,), (dim,)), start + length
        return Layout(tuple(slots.items()), start - slots["weight"].start if self.plasticity else 0)
