"""Several kinds of cell in one network, with projections between named groups."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np

from ...core.abilities import HasNoise
from ...core.arguments import whole_number
from ...core.dynamics import Dynamics
from ...core.errors import InputError, unknown_name
from ...core.leaves import normalise
from ...core.model import Model
from ...core.remembering import remembered
from ...core.stacking import Stackable
from ...core.states import Values
from ...core.synapse import Coupling, Synapse, require_coupling
from ...core.types import NumericArray
from .checks import as_numbers, check_circuit, check_delay_shape, checked_cell, checked_delay
from .circuit import Circuit, Connection, Delay, Group
from .composed import Composed
from .graphs import Graph
from .listing import listed_alike
from .plasticity import STDP
from .random_graphs import checked_whole, edges_by_in_degree, edges_by_probability


class Projection(NamedTuple):
    """Synapses from some groups of `Populations` onto others. No cell is connected to itself.

    Give at most one of `probability`, `in_degree` and `graph`. With none, all are connected.

    Args:
        source: A group's name, or a list of names.
        target: The same.
        synapse: A `Synapse`, whose variables get names like `E_to_I.s`.
        probability: Of each edge.
        in_degree: How many different sources each target has.
        graph: A `Graph` whose `pre` counts the source's cells from 0, and `post` the target's.
        delay: In the cells' unit of time: one number, or with `graph` one for each edge.
        plasticity: An `STDP` rule. One projection of a network may have one.
        name: What its parameters and variables are called by; by default like `E_to_I`.

    Examples:
        >>> ampa = models.ExponentialSynapse(g=0.1, tau=3.0)
        >>> excite = models.Projection("E", "I", ampa, in_degree=20, delay=1.0)
        >>> groups = {"E": (models.LIF(), 80), "I": (models.LIF(), 20)}
        >>> models.Populations(groups, [excite]).variables
        ('v', 'E_to_I.s')
    """

    source: str | Sequence[str]
    target: str | Sequence[str]
    synapse: Coupling
    probability: float | None = None
    in_degree: int | None = None
    graph: Graph | None = None
    delay: Values | None = None
    plasticity: STDP | None = None
    name: str | None = None


class _Wired(eqx.Module):
    """A projection with its edges drawn."""

    synapse: Coupling
    graph: Graph
    delay: Delay | None


class Populations(Composed, Stackable):
    r"""A network of named groups, each with its own kind of cell. Cells are numbered in that order.

    Results have the dimension `cell`, with the coordinate `group`. The first variable is every
    cell's voltage. Another that only some groups have is named like `E.w`, and `E.v` is one group's
    part of `v`. Parameters have names like `E.current`, `E_to_I.synapse.g` and `E_to_I.delay`.

    Args:
        groups: By name, a cell and how many there are of it: `{"E": (LIF(), 400)}`. A parameter may
            be a list with one value for each of its group's cells.
        projections: A list of `Projection`.
        initial: Starting values by variable: one number, or one for each cell.
        seed: It decides the random edges.

    Examples:
        Four cells fire together every $\ln 2$, and lift two silent ones over their threshold:

        >>> network = models.Populations(
        ...     {"E": (models.LIF(current=2.0), 4), "I": (models.LIF(current=0.0), 2)},
        ...     [models.Projection("E", "I", models.DeltaSynapse(g=0.3), delay=0.25)],
        ... )
        >>> run = jn.simulate(network, 1, dt=0.01, record=records.Spikes())
        >>> [round(float(train[0]), 3) for train in run["spikes"]]
        [0.693, 0.693, 0.693, 0.693, 0.943, 0.943]
    """

    cells: dict[str, Model]
    projections: dict[str, _Wired]
    plasticity: STDP | None
    initial: dict[str, NumericArray]
    # JAX sorts a dict's keys, so the orders are kept apart.
    _groups: tuple[tuple[str, range], ...] = eqx.field(static=True)
    _order: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        groups: Mapping[str, tuple[Model, int]],
        projections: Sequence[Projection] = (),
        *,
        initial: Mapping[str, Values] | None = None,
        seed: int = 0,
    ) -> None:
        self._groups = _numbered(groups)
        self.cells = {n: checked_cell(pair[0], f"the cell of {n!r}") for n, pair in groups.items()}
        listed = [projections] if isinstance(projections, Projection) else list(projections)
        if not all(isinstance(each, Projection) for each in listed):
            raise InputError(f"projections must be a list of Projection; got {projections!r}")
        plastic = [each for each in listed if each.plasticity is not None]
        if len(plastic) > 1:
            raise InputError(
                "only one projection can be plastic; give it several sources or targets"
            )
        self.plasticity = normalise(plastic[0].plasticity) if plastic else None
        names, seed = _names(listed), checked_whole("seed", seed, most=2**64 - 1)
        self.projections = {
            name: _wired(each, dict(self._groups), (seed, number))
            for number, (name, each) in enumerate(zip(names, listed, strict=True))
        }
        self._order = tuple(sorted(names, key=lambda n: listed[names.index(n)].plasticity is None))
        self.initial = {name: as_numbers(value) for name, value in (initial or {}).items()}

    def __check_init__(self) -> None:
        circuit = self._circuit
        cells = [group.cell for group in circuit.groups]
        if len({cell.calculus for cell in cells if cell.has(HasNoise)}) > 1:
            raise InputError("the groups' noises must all be Itô's, or all Stratonovich's")
        if len({repr(cell.bounds.get(cell.variables[0])) for cell in cells}) > 1:
            raise InputError("the groups' first variables must have the same bounds, or none")
        has_functions = not all(isinstance(x.coupling, Synapse) for x in circuit.connections)
        count = len(cells[0].layers[-1].variables)
        if has_functions and len({tuple(names[:count]) for names in circuit.cell_names}) > 1:
            raise InputError(
                "a coupling function needs groups with the same variables; use a Synapse"
            )
        check_circuit(circuit, self.initial)

    def cells_of(self, group: str) -> slice:
        """The group's part of the dimension `cell`.

        Args:
            group: A group's name.

        Examples:
            >>> network = models.Populations({"E": (models.LIF(), 80), "I": (models.LIF(), 20)})
            >>> network.cells_of("I")
            slice(80, 100, None)
        """
        if (cells := dict(self._groups).get(group)) is None:
            raise unknown_name("group", group, dict(self._groups), "the network")
        return slice(cells.start, cells.stop)

    @property
    def calculus(self) -> str:
        cells = [group.cell for group in self._circuit.groups]
        return next((cell.calculus for cell in cells if cell.has(HasNoise)), "ito")

    @property
    def _wrapped(self) -> Model:
        return self.cells[self._groups[0][0]]

    def _rewrapped(self, wrap: Callable[[Model], Model]) -> Self:
        return eqx.tree_at(lambda p: p.cells, self, {n: wrap(x) for n, x in self.cells.items()})

    @property
    def _starting_values(self) -> Mapping[str, NumericArray]:
        """A group's own come last, and so win."""
        return dict(sorted(self.initial.items(), key=lambda item: "." in item[0]))

    @property
    @remembered
    def _circuit(self) -> Circuit:
        groups = [Group(name, Dynamics.of(self.cells[name]), cells) for name, cells in self._groups]
        wired = ((name, self.projections[name]) for name in self._order)
        connections = [Connection(x.synapse, x.graph, x.delay, f"{name}.") for name, x in wired]
        return Circuit(groups, connections, self.plasticity)

    def _alike(self, versions: Sequence[Any]) -> Sequence[Self]:
        def rewired(network: Self, connections: Sequence[Connection]) -> Self:
            wired = (_Wired(each.coupling, each.graph, each.delay) for each in connections)
            named = dict(zip(network._order, wired, strict=True))
            return eqx.tree_at(lambda p: p.projections, network, named)

        found = listed_alike([each._circuit for each in versions])
        return list(map(rewired, versions, found)) if found else versions


def _numbered(groups: object) -> tuple[tuple[str, range], ...]:
    if not isinstance(groups, Mapping) or not groups:
        raise InputError(f'groups must be like {{"E": (LIF(), 400), "I": ...}}; got {groups!r}')
    found, start = [], 0
    for name, pair in groups.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a group's name must be a word such as 'E'; got {name!r}")
        if not (isinstance(pair, Sequence) and len(pair) == 2):
            raise InputError(f"groups[{name!r}] must be a cell and a count, such as (LIF(), 400)")
        size = whole_number(f"the size of {name!r}", pair[1])
        found.append((name, range(start, start := start + size)))
    return tuple(found)


def _listed_names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _names(projections: Sequence[Projection]) -> list[str]:
    names: list[str] = []
    for each in projections:
        source, target = ("".join(map(str, _listed_names(x))) for x in (each.source, each.target))
        name = base = each.name or f"{source}_to_{target}"
        if not base.isidentifier() or (each.name and base in names):
            raise InputError(f"a projection's name must be a word of its own; got {base!r}")
        for number in range(2, len(projections) + 2):
            name = f"{base}_{number}" if name in names else name
        names.append(name)
    return names


def _cells_in(names: str | Sequence[str], groups: Mapping[str, range]) -> np.ndarray:
    listed = _listed_names(names)
    for name in listed:
        if name not in groups:
            raise unknown_name("group", name, groups, "the network")
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"a projection must name each of its groups once; got {names!r}")
    return np.concatenate([np.array(groups[name], np.int32) for name in listed])


def _wired(projection: Projection, groups: Mapping[str, range], seed: tuple[int, int]) -> _Wired:
    source, target, synapse, probability, in_degree, graph, *_ = projection
    require_coupling("synapse", synapse)
    if sum(each is not None for each in (probability, in_degree, graph)) > 1:
        raise InputError("give a projection only one of probability, in_degree and graph")
    sources, targets, weights = _cells_in(source, groups), _cells_in(target, groups), 1.0
    if graph is not None:
        if not isinstance(graph, Graph):
            raise InputError(f"graph must be a Graph; got {type(graph).__name__}")
        if graph.pre.max(initial=0) >= len(sources) or graph.post.max(initial=0) >= len(targets):
            raise InputError(
                f"the graph's edges must run from the {len(sources)} cells of {source!r} to the "
                f"{len(targets)} of {target!r}, each counted from 0"
            )
        pre, post, weights = sources[graph.pre], targets[graph.post], graph.weights
    elif in_degree is not None:
        pre, post = edges_by_in_degree(np.sort(sources), np.sort(targets), in_degree, seed)
    else:
        chance = 1.0 if probability is None else probability
        pre, post = edges_by_probability(np.sort(sources), np.sort(targets), chance, seed)
    check_delay_shape(delay := checked_delay(projection.delay), len(pre))
    size = max(cells.stop for cells in groups.values())
    return _Wired(normalise(synapse), Graph(pre, post, weights, size=size), delay)
