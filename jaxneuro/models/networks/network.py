"""Cells, synapses, a graph and plasticity, composed into one model."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.abilities import CountsSpikes, HasBounds, HasCoords, HasReset, HasUnits, Learns
from ...core.checks import checked_declarations
from ...core.description import Description, declares
from ...core.errors import InputError, unknown_name
from ...core.leaves import normalise
from ...core.model import Model
from ...core.states import Values
from ...core.synapse import Coupling, require_coupling
from ...core.types import Bounds, Coords, NumericArray, State, Time
from ...core.wrapper import Wrapper
from ...programs import has_tracer
from .circuit import Circuit, as_tuple
from .graphs import Graph
from .plasticity import NEVER, STDP
from .state import NetworkState

_TIMED_BY_STEPS = (
    "STDP times spikes to the nearest step, so a derivative leaves out "
    "how a parameter changes the weights by moving the spikes"
)


class Network(Wrapper):
    """Copies of one cell, connected along a graph. Results gain a last dimension, `cell`.

    Args:
        cell: Any `Model`; its first variable is its voltage. A parameter may be a list with one
            value for each cell. Each cell gets its own noise.
        synapse: A `Synapse`; a function `coupling(y_post, y_pre)` that gives the addition to the
            postsynaptic cell's rates; or a list of these. A synapse's state, and any parameter
            with one value for each cell, belong to the presynaptic cell.
        graph: A `Graph`, or a list with one for each synapse.
        plasticity: An `STDP` rule for the first synapse. Its edges' strengths become the variable
            `weight`, which starts at `g` times the graph's weights.
        initial: Starting values by variable: one number, or one for each cell.
    """

    cell: Model
    synapse: Coupling | tuple[Coupling, ...]
    graph: Graph | tuple[Graph, ...]
    plasticity: STDP | None
    initial: dict[str, NumericArray]

    def __init__(
        self,
        cell: Model,
        synapse: Coupling | Sequence[Coupling],
        graph: Graph | Sequence[Graph],
        plasticity: STDP | None = None,
        initial: Mapping[str, Values] | None = None,
    ) -> None:
        self.cell = checked_declarations(cell, "a network's cell").model
        self.synapse = normalise(tuple(synapse) if isinstance(synapse, Sequence) else synapse)
        self.graph = tuple(graph) if isinstance(graph, Sequence) else graph
        self.plasticity = normalise(plasticity)
        self.initial = {
            name: (jnp if has_tracer(value) else np).asarray(value, float)
            for name, value in (initial or {}).items()
        }

    def __check_init__(self) -> None:
        if any(slot.shape for slot in self._inner.layout.values()):
            raise InputError("a network's cell must be one cell, not a network; join their graphs")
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
        if self.plasticity is not None:
            self._check_plasticity(synapses[0], graphs[0])
        for name, value in self.initial.items():
            if name not in self.variables:
                raise unknown_name("variable", name, self.variables, "the network")
            if np.shape(value) not in ((), shape := self._circuit.layout[name].shape):
                raise InputError(
                    f"initial[{name!r}] must be one number or {shape[0]}; got {np.shape(value)}"
                )

    def _check_plasticity(self, synapse: Coupling, graph: Graph) -> None:
        if not isinstance(self.plasticity, STDP):
            raise InputError(f"plasticity must be an STDP or None; got {self.plasticity!r}")
        for factor in (getattr(synapse, "g", 1.0), graph.weights):
            if isinstance(factor, np.ndarray) and (factor < 0).any():
                raise InputError(
                    "STDP keeps weights at 0 or above, and some start below; "
                    "make a synapse inhibitory by its reversal potential"
                )

    @property
    def _wrapped(self) -> Model:
        return self.cell

    @property
    def _forwarder(self) -> type[Wrapper]:
        return Network

    @property
    def _circuit(self) -> Circuit:
        couplings, graphs = as_tuple(self.synapse), as_tuple(self.graph)
        return Circuit.of(self._inner, couplings, graphs, self.plasticity)

    def _describe(self, declared: Description) -> Description:
        handed_on = super()._describe(declared)
        resets, caveat = self._inner.has(HasReset), handed_on.gradient_caveat
        own = {
            HasCoords,
            *([CountsSpikes] if resets else []),
            *([Learns] if self.plasticity else []),
        }
        return dataclasses.replace(
            handed_on,
            abilities=handed_on.abilities | own,
            layout=self._circuit.layout,
            gradient_caveat=_TIMED_BY_STEPS if self.plasticity and not resets else caveat,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return self._circuit.variables

    @property
    def capacitance(self) -> Float[Array, " cells"]:
        return NetworkState(self._circuit).cells.map(lambda cell: jnp.asarray(cell.capacitance))

    @property
    def bounds(self) -> Bounds:
        bounds = dict(super().bounds)
        for synapse, _, names in self._circuit.connections:
            if declares(synapse, HasBounds):
                bounds |= {names[name]: pair for name, pair in synapse.bounds.items()}
        return bounds

    @property
    def units(self) -> Mapping[str, str]:
        units = {}
        for synapse, _, names in self._circuit.connections:
            if declares(synapse, HasUnits):
                units |= {names.get(key, key): unit for key, unit in synapse.units.items()}
        return units | dict(super().units)

    def initial_state(self) -> State:
        state = NetworkState(circuit := self._circuit)
        rows: list[NumericArray] = list(state.cells.map(lambda cell: tuple(cell.initial_state())))
        for each in state.projections:
            rows += each.synapses.map_state(lambda synapse, _: synapse.initial_state(), each.state)
        if self.plasticity:
            graph, ones = circuit.graph, jnp.ones(state.size)
            strengths = getattr(circuit.connections[0].coupling, "g", 1.0) * ones
            rows += [strengths[graph.pre] * graph.weights, NEVER * ones, ones]
        parts = zip(circuit.layout, rows, strict=True)
        return jnp.concatenate([self.initial.get(n, row) + jnp.zeros(len(row)) for n, row in parts])

    def drift(self, t: Time, y: State) -> State:
        state = NetworkState(self._circuit, y)
        rates = list(state.cells.map_state(lambda cell, y: cell.drift(t, y), state.rows))
        for index, addition in state.inputs():
            rates[index] = rates[index] + addition
        for each in state.projections:
            rates += each.drift(t, state.rows[0])
        return state.padded(rates)

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        return NetworkState(self._circuit, y).levels(t).ravel()

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        state = NetworkState(self._circuit, y)
        events = state.cascade(t, fired)
        spiked = events.any(axis=0)
        rows = state.cells.map_state(
            lambda cell, y, own: jnp.where(own.any(), cell.reset(t, y, own), y),
            state.kicked(spiked, spared=spiked),
            events.T,
        )
        for each in state.projections:
            rows += each.after_spikes(spiked)
        if rule := self.plasticity:
            learnt = rule._learn(state.circuit.graph, state["weight"], state["spike_age"], spiked)
            rows += (*learnt, state["spike_armed"])
        return state.padded(rows)

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        state = NetworkState(self._circuit, y)
        return state.cells.map(lambda cell, rows: cell.outputs(t, jnp.stack(rows)), state.rows)

    def _coords(self) -> Coords:
        graph = as_tuple(self.graph)[0]
        ends = {"pre": (("edge",), graph.pre), "post": (("edge",), graph.post)}
        return {"cell": (("cell",), np.arange(graph.size)), **(ends if self.plasticity else {})}

    def _spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, " cells"]:
        return NetworkState(self._circuit, y).cascade(t, fired).any(axis=0)

    def _after_step(self, h: Array, before: State, y: State) -> Float[Array, " held"]:
        state, rule = NetworkState(circuit := self._circuit, y), self.plasticity
        ages = jnp.where(state["spike_age"] < 0, NEVER, state["spike_age"] + h)
        if rule is None or circuit.cell.has(HasReset):  # Then it learns as it resets.
            return jnp.concatenate([state["weight"], ages, state["spike_armed"]])
        spiked, armed = rule._detect(state["spike_armed"], before[: state.size], state.rows[0])
        return jnp.concatenate([*rule._learn(circuit.graph, state["weight"], ages, spiked), armed])

    def _noise_count(self) -> int:
        def counts() -> Float[Array, "cells noises"]:
            return NetworkState(self._circuit).cells.map(lambda cell: jnp.zeros(cell.noise_count()))

        return jax.eval_shape(counts).size

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        state = NetworkState(self._circuit, y)
        return state.padded(
            state.cells.map_state(
                lambda cell, y, own: cell.noise_product(t, y, jnp.stack(own)),
                state.rows,
                tuple(increment.reshape(-1, state.size)),
            )
        )

    def _stratonovich_shift(self, t: Time, y: State) -> State:
        state = NetworkState(self._circuit, y)
        return state.padded(
            state.cells.map_state(lambda cell, y: cell.stratonovich_shift(t, y), state.rows)
        )
