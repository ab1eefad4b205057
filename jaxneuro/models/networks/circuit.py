"""A network's parts in one form, whichever forms they were given in."""

import contextlib
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...core.abilities import HasReset
from ...core.dynamics import Dynamics
from ...core.layout import Layout, Slot
from ...core.synapse import Coupling, Synapse
from ...core.types import NumericArray
from ...programs import has_tracer
from ..synapses.summed import SummedSynapse
from .graphs import Graph
from .plasticity import STDP

Part = TypeVar("Part")
Delay = Float[NumericArray, "*edges"]


def as_tuple(parts: Part | tuple[Part, ...]) -> tuple[Part, ...]:
    return parts if isinstance(parts, tuple) else (parts,)


class Group(NamedTuple):
    """Cells of one kind, with consecutive numbers. A network's only group has no name."""

    name: str
    cell: Dynamics
    cells: range


class Connection(NamedTuple):
    """One synapse, or coupling function, on one graph."""

    coupling: Coupling
    graph: Graph
    delay: Delay | None = None
    label: str = ""
    """What its variables' names begin with."""

    @property
    def is_summed(self) -> bool:
        return isinstance(self.coupling, SummedSynapse)

    @property
    def can_kick(self) -> bool:
        return isinstance(self.coupling, Synapse) and self.coupling._can_kick

    @property
    def takes_spikes(self) -> bool:
        """Whether a spike does something at each edge's far end."""
        return self.is_summed or self.can_kick

    @property
    def is_continuous(self) -> bool:
        """Whether it reads the presynaptic cell all the time. One that only kicks does not."""
        if not isinstance(self.coupling, Synapse):
            return True
        return not (self.is_summed or (self.can_kick and _has_no_current(self.coupling)))


class Circuit:
    """Plasticity acts on the first connection."""

    def __init__(
        self, groups: Sequence[Group], connections: Sequence[Connection], plasticity: STDP | None
    ) -> None:
        self.groups, self.connections, self.plasticity = groups, connections, plasticity
        self.size = groups[-1].cells.stop
        self.resets = any(group.cell.has(HasReset) for group in groups)
        self.cell_names = [self._names_of(group) for group in groups]
        """Its name for each group's variables: `w`, or `E.w` if not all groups have that."""
        taken = set(itertools.chain(*self.cell_names))
        self.synapse_names: list[Mapping[str, str]] = []
        """The same for each synapse's: `s`, or `s_2` if `s` is taken."""
        for each in connections:
            own = each.coupling.variables if isinstance(each.coupling, Synapse) else ()
            self.synapse_names.append({name: _unused(each.label + name, taken) for name in own})

    def _names_of(self, group: Group) -> list[str]:
        others = [
            (each.cell.variables, each.cell.bounds) for each in self.groups if each is not group
        ]
        own = group.cell.bounds if others else {}

        def is_common(name: str) -> bool:
            return all(
                name in names[1:] and its.get(name) == own.get(name) for names, its in others
            )

        voltage = self.groups[0].cell.variables[0]
        rest = group.cell.variables[1:]
        return [voltage, *(name if is_common(name) else f"{group.name}.{name}" for name in rest)]

    @property
    def variables(self) -> tuple[str, ...]:
        synaptic = [name for names in self.synapse_names for name in names.values()]
        cellular = dict.fromkeys(itertools.chain(*self.cell_names))
        return (*cellular, *synaptic, *(["weight"] if self.plasticity else []))

    @functools.cached_property
    def layout(self) -> Layout:
        """Variable after variable, each with all of its cells or edges."""
        spans = {
            name: (len(group.cells), f"{group.name}_cell")
            for group, names in zip(self.groups, self.cell_names, strict=True)
            for name in names
            if not all(name in others for others in self.cell_names)
        }
        if self.plasticity:
            spans["weight"] = len(self.connections[0].graph._links.pre), "edge"
        slots, start = {}, 0
        for name in (*self.variables, *(("spike_age", "spike_armed") if self.plasticity else ())):
            length, dim = spans.get(name, (self.size, "cell"))
            slots[name], start = Slot(start, (length,), (dim,)), start + length
        held = start - slots["weight"].start if self.plasticity else 0
        named = tuple((group.name, group.cells) for group in self.groups if group.name)
        return Layout(tuple(slots.items()), held, named)

    def slots_of(self, number: int) -> list[Slot]:
        """Where the numbered group's variables lie."""
        cells, found = self.groups[number].cells, []
        for name in self.cell_names[number]:
            slot = self.layout[name]
            found.append(Slot(slot.start + cells.start * (slot.dims == ("cell",)), (len(cells),)))
        return found

    def spike_delays(self) -> list[Delay]:
        sending = (each for each in self.connections if self.resets and each.takes_spikes)
        return [each.delay for each in sending if each.delay is not None]

    def reads_late(self) -> bool:
        """Whether a connection needs the presynaptic cells' past."""
        return any(each.delay is not None and each.is_continuous for each in self.connections)


def _has_no_current(synapse: Synapse) -> bool:
    """Whether its current is 0 whatever its parameters, its state and the voltages are."""
    found = []

    def look(synapse: Synapse, s: Array, v: Array) -> None:
        with jax.ensure_compile_time_eval():
            current = synapse.current(s, v, v)
            found.append(not has_tracer(current) and not jnp.any(jnp.asarray(current)))

    with contextlib.suppress(Exception):  # Its use will say what is wrong.
        eqx.filter_eval_shape(look, synapse, np.zeros(len(synapse.variables)), np.zeros(()))
    return found == [True]


def _unused(name: str, taken: set[str]) -> str:
    options = (f"{name}_{number}" if number > 1 else name for number in itertools.count(1))
    taken.add(found := next(option for option in options if option not in taken))
    return found
