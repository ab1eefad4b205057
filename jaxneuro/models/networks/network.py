"""Copies of one cell, with synapses, graphs, delays and plasticity, as one model."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from ...core.errors import InputError
from ...core.leaves import normalise
from ...core.model import Model
from ...core.remembering import remembered
from ...core.stacking import Stackable
from ...core.states import Values
from ...core.synapse import Coupling, require_coupling
from ...core.types import NumericArray
from .checks import as_numbers, check_circuit, check_delay_shape, checked_cell, checked_delay
from .circuit import Circuit, Connection, Delay, Group, as_tuple
from .composed import Composed
from .graphs import Graph
from .listing import listed_alike
from .plasticity import STDP


class Network(Composed, Stackable):
    r"""Copies of one cell, connected along a graph. Results gain a last dimension, `cell`.

    $$
    \frac{dv_j}{dt} = \ldots + \frac{1}{C} \sum_k w_{jk} I_{jk}
    $$

    The dots are the cell's own rate, and $C$ its capacitance. $I_{jk}$ is the synapse's current
    from cell $k$ into cell $j$, and $w_{jk}$ the graph's weight. The sum is not divided by the
    number of edges.

    Args:
        cell: Any `Model`; its first variable is its voltage. A parameter may be a list with one
            value for each cell. Each cell gets its own noise.
        synapse: A `Synapse`; a function `coupling(y_post, y_pre)` that gives the addition to the
            postsynaptic cell's rates; or a list of these. A synapse's state, and any parameter with
            one value for each cell, belong to the presynaptic cell; those of a `SummedSynapse` to
            the postsynaptic one.
        graph: A `Graph`, or a list with one for each synapse.
        plasticity: An `STDP` rule for the first synapse. Its edges' strengths become the variable
            `weight`, which starts at `g` times the graph's weights.
        initial: Starting values by variable: one number, or one for each cell.
        delay: How long spikes, and all else of the presynaptic cell, take to arrive, in the cell's
            unit of time: one number, or one for each edge. With a list of graphs, a list of these
            or None for each.

    Examples:
        Cell 0 fires every $\ln 2$, and makes cell 1 fire 0.25 later:

        >>> cells, edge = models.LIF(current=[2.0, 0.0]), models.Graph([0], [1])
        >>> network = models.Network(cells, models.DeltaSynapse(g=1.5), edge, delay=0.25)
        >>> spikes = jn.simulate(network, 2, dt=0.01, record=records.Spikes())["spikes"]
        >>> [[round(float(time), 3) for time in train] for train in spikes]
        [[0.693, 1.386], [0.943, 1.636]]
    """

    cell: Model
    synapse: Coupling | tuple[Coupling, ...]
    graph: Graph | tuple[Graph, ...]
    plasticity: STDP | None
    initial: dict[str, NumericArray]
    delay: Delay | tuple[Delay | None, ...] | None

    def __init__(
        self,
        cell: Model,
        synapse: Coupling | Sequence[Coupling],
        graph: Graph | Sequence[Graph],
        plasticity: STDP | None = None,
        initial: Mapping[str, Values] | None = None,
        *,
        delay: Values | Sequence[Values | None] | None = None,
    ) -> None:
        self.cell = checked_cell(cell, "a network's cell")
        self.synapse = normalise(tuple(synapse) if isinstance(synapse, Sequence) else synapse)
        self.graph = tuple(graph) if isinstance(graph, Sequence) else graph
        self.plasticity = normalise(plasticity)
        self.initial = {name: as_numbers(value) for name, value in (initial or {}).items()}
        is_listed = isinstance(self.graph, tuple) and isinstance(delay, Sequence)
        is_for_each = is_listed and len(as_tuple(self.graph)) == len(delay)  # pyright: ignore[reportArgumentType]
        self.delay = tuple(map(checked_delay, delay)) if is_for_each else checked_delay(delay)  # pyright: ignore[reportArgumentType]

    def __check_init__(self) -> None:
        synapses, graphs = as_tuple(self.synapse), as_tuple(self.graph)
        for each in synapses:
            require_coupling("synapse", each)
        if not graphs or not all(isinstance(each, Graph) for each in graphs):
            raise InputError(
                "graph must be a Graph, such as pair(), ring(10) or Graph.from_matrix(weights); "
                f"got {type(self.graph).__name__}"
            )
        if len(graphs) not in (1, len(synapses)) or len({each.size for each in graphs}) > 1:
            raise InputError(
                f"give one graph, or one of equal size for each of the {len(synapses)} synapses; "
                f"got sizes {[each.size for each in graphs]}"
            )
        check_circuit(self._circuit, self.initial)

    @property
    def _wrapped(self) -> Model:
        return self.cell

    @property
    def _starting_values(self) -> Mapping[str, NumericArray]:
        return self.initial

    @property
    def _delays(self) -> list[Delay | None]:
        """One for each graph."""
        graphs, delay = as_tuple(self.graph), self.delay
        if isinstance(delay, tuple):
            return list(delay)
        if delay is not None and len(graphs) > 1 and np.shape(delay) == (len(graphs),):
            return list(delay)
        return [delay] * len(graphs)

    @property
    @remembered
    def _circuit(self) -> Circuit:
        graphs, delays = as_tuple(self.graph), self._delays
        for graph, delay in zip(graphs, delays, strict=True):
            check_delay_shape(delay, len(graph._links.pre))
        connections = [
            Connection(coupling, graphs[number % len(graphs)], delays[number % len(graphs)])
            for number, coupling in enumerate(as_tuple(self.synapse))
        ]
        return Circuit(
            [Group("", self._inner, range(graphs[0].size))], connections, self.plasticity
        )

    def _alike(self, versions: Sequence[Any]) -> Sequence[Self]:
        found = listed_alike([each._circuit for each in versions])
        count = len(as_tuple(self.graph))

        def rewired(network: Self, connections: Sequence[Connection]) -> Self:
            graphs, delays = zip(*((x.graph, x.delay) for x in connections[:count]), strict=True)
            return eqx.tree_at(
                lambda n: (n.graph, n.delay), network, (graphs, delays), is_leaf=lambda x: x is None
            )

        return list(map(rewired, versions, found)) if found else versions
