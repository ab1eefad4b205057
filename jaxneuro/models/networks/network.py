"""Cells, synapses, a graph and plasticity, composed into one model."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core import dynamics
from ...core.checks import checked_declarations
from ...core.errors import InputError, unknown_name
from ...core.leaves import normalise
from ...core.model import Model, Slot
from ...core.synapse import Synapse
from ...programs import has_tracer
from .graphs import Graph
from .plasticity import NEVER, STDP
from .state import NetworkState, as_tuple, layout, synapse_names

_FROM_CELL = {
    "_noise_count": "diffusion",
    "_noise_product": "diffusion",
    "_stratonovich_shift": "diffusion",
    "_spikes": "threshold",
} | {name: name for name in ("diffusion", "threshold", "reset", "outputs")}


class Network(Model):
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

    cell: Any
    synapse: Any
    graph: Any
    plasticity: Any
    initial: dict[str, Any]

    def __init__(
        self,
        cell: Model,
        synapse: Any,
        graph: Graph | Sequence[Graph],
        plasticity: STDP | None = None,
        initial: Mapping[str, Any] | None = None,
    ) -> None:
        self.cell = checked_declarations(cell, "a network's cell")
        self.synapse = normalise(tuple(synapse) if isinstance(synapse, list) else synapse)
        self.graph = tuple(graph) if isinstance(graph, list) else graph
        self.plasticity = normalise(plasticity)
        self.initial = {
            name: (jnp if has_tracer(value) else np).asarray(value, float)
            for name, value in (initial or {}).items()
        }

    def __check_init__(self) -> None:
        if any(slot.shape for slot in self.cell._layout().values()):
            raise InputError("a network's cell must be one cell, not a network; join their graphs")
        synapses, graphs = as_tuple(self.synapse), as_tuple(self.graph)
        for each in synapses:
            if isinstance(each, type) or not (isinstance(each, Synapse) or callable(each)):
                raise InputError(
                    "synapse must be a Synapse such as GapJunction(g=0.1), or a function "
                    f"coupling(y_post, y_pre); got {each!r}"
                )
            if isinstance(each, Synapse) and not hasattr(each, "g"):
                raise InputError(f"{type(each).__name__} needs a strength; add `g: float`")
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
            if np.shape(value) not in ((), shape := self._layout()[name].shape):
                raise InputError(
                    f"initial[{name!r}] must be one number or {shape[0]}; got {np.shape(value)}"
                )

    def _check_plasticity(self, synapse: Any, graph: Graph) -> None:
        if not isinstance(self.plasticity, STDP):
            raise InputError(f"plasticity must be an STDP or None; got {self.plasticity!r}")
        for factor in (getattr(synapse, "g", 1.0), graph.weights):
            if isinstance(factor, np.ndarray) and (factor < 0).any():
                raise InputError(
                    "STDP keeps weights at 0 or above, and some start below; "
                    "make a synapse inhibitory by its reversal potential"
                )

    @property
    def variables(self) -> tuple[str, ...]:
        names = [name for each in synapse_names(self) for name in each.values()]
        return (*self.cell.variables, *names, *(["weight"] if self.plasticity else []))

    @property
    def calculus(self) -> str:
        return dynamics.calculus(self.cell)

    @property
    def capacitance(self) -> Float[Array, " cells"]:
        state = NetworkState(self, jnp.zeros(dynamics.state_size(self)))
        return state.cells.map(lambda cell: jnp.asarray(dynamics.capacitance(cell)))

    @property
    def bounds(self) -> Mapping[str, Any]:
        bounds = dict(getattr(self.cell, "bounds", {}))
        for synapse, names in zip(as_tuple(self.synapse), synapse_names(self), strict=True):
            bounds |= {names[name]: pair for name, pair in getattr(synapse, "bounds", {}).items()}
        return bounds

    @property
    def units(self) -> Mapping[str, str]:
        units = {}
        for synapse, names in zip(as_tuple(self.synapse), synapse_names(self), strict=True):
            units |= {names.get(key, key): x for key, x in getattr(synapse, "units", {}).items()}
        return units | dict(getattr(self.cell, "units", {}))

    @property
    def run_defaults(self) -> Mapping[str, Any]:
        return getattr(self.cell, "run_defaults", {})

    def initial_state(self) -> Float[Array, " n"]:
        state = NetworkState(self, jnp.zeros(dynamics.state_size(self)))
        rows = list(state.cells.map(lambda cell: tuple(dynamics.initial_state(cell))))
        for each in state.projections:
            rows += each.synapses.map_state(lambda synapse, _: synapse.initial_state(), each.state)
        if self.plasticity:
            graph, ones = as_tuple(self.graph)[0], jnp.ones(state.size)
            strengths = getattr(as_tuple(self.synapse)[0], "g", 1.0) * ones
            rows += [strengths[graph.pre] * graph.weights, NEVER * ones, ones]
        parts = zip(self._layout(), rows, strict=True)
        return jnp.concatenate([self.initial.get(n, row) + jnp.zeros(len(row)) for n, row in parts])

    def drift(self, t: Any, y: Float[Array, " n"]) -> Float[Array, " n"]:
        state = NetworkState(self, y)
        rates = list(state.cells.map_state(lambda c, y: dynamics.drift(c, t, y), state.rows))
        for index, addition in state.inputs():
            rates[index] = rates[index] + addition
        for each in state.projections:
            rates += each.drift(t, state.rows[0])
        return state.padded(rates)

    def diffusion(self, t: Any, y: Float[Array, " n"]) -> Float[Array, "n noises"]:
        return dynamics.diffusion_from_products(self, t, y)

    def threshold(self, t: Any, y: Float[Array, " n"]) -> Float[Array, " events"]:
        return NetworkState(self, y).levels(t).ravel()

    def reset(self, t: Any, y: Float[Array, " n"], fired: Array) -> Float[Array, " n"]:
        state = NetworkState(self, y)
        events = state.cascade(t, fired)
        spiked = events.any(axis=0)
        rows = state.cells.map_state(
            lambda cell, y, own: jnp.where(own.any(), dynamics.reset(cell, t, y, own), y),
            state.kicked(spiked, spared=spiked),
            events.T,
        )
        for each in state.projections:
            rows += each.after_spikes(spiked)
        if self.plasticity:
            rows += (*self._learn(state, state["spike_age"], spiked), state["spike_armed"])
        return state.padded(rows)

    def outputs(self, t: Any, y: Float[Array, " n"]) -> dict[str, Array]:
        state = NetworkState(self, y)
        return state.cells.map(
            lambda cell, rows: dynamics.outputs(cell, t, jnp.stack(rows)), state.rows
        )

    def _defines(self, method: str) -> bool:
        if method == "_after_step":
            return self.plasticity is not None
        if method in _FROM_CELL:
            return self.cell._defines(_FROM_CELL[method])
        return super()._defines(method)

    def _layout(self) -> Mapping[str, Slot]:
        return layout(self)

    def _held_size(self) -> int:
        return dynamics.state_size(self) - self._layout()["weight"].start if self.plasticity else 0

    def _coords(self) -> Mapping[str, Any]:
        graph = as_tuple(self.graph)[0]
        ends = {"pre": (("edge",), graph.pre), "post": (("edge",), graph.post)}
        return {"cell": (("cell",), np.arange(graph.size))} | (ends if self.plasticity else {})

    @property
    def _gradient_caveat(self) -> str | None:
        if self.plasticity and not dynamics.has_reset(self.cell):
            return (
                "STDP times spikes to the nearest step, so a derivative leaves out "
                "how a parameter changes the weights by moving the spikes"
            )
        return getattr(self.cell, "_gradient_caveat", None)

    def _spikes(self, t: Any, y: Float[Array, " n"], fired: Array) -> Bool[Array, " cells"]:
        return NetworkState(self, y).cascade(t, fired).any(axis=0)

    def _after_step(self, h: Array, before: Array, y: Array) -> Float[Array, " held"]:
        state = NetworkState(self, y)
        ages = jnp.where(state["spike_age"] < 0, NEVER, state["spike_age"] + h)
        if dynamics.has_reset(self.cell):
            return jnp.concatenate([state["weight"], ages, state["spike_armed"]])
        voltages = before[: state.size], state.rows[0]
        spiked, armed = self.plasticity._detect(state["spike_armed"], *voltages)
        return jnp.concatenate([*self._learn(state, ages, spiked), armed])

    def _learn(self, state: NetworkState, ages: Array, spiked: Array) -> tuple[Array, Array]:
        return self.plasticity._learn(as_tuple(self.graph)[0], state["weight"], ages, spiked)

    def _noise_count(self) -> int:
        def count(cell: Model, rows: Any) -> Array:
            return jnp.zeros(dynamics.noise_count(cell, jnp.stack(rows)))

        def counts(y: Array) -> Array:
            state = NetworkState(self, y)
            return state.cells.map(count, state.rows)

        return jax.eval_shape(counts, jnp.zeros(dynamics.state_size(self))).size

    def _noise_product(self, t: Any, y: Array, increment: Array) -> Float[Array, " n"]:
        state = NetworkState(self, y)
        return state.padded(
            state.cells.map_state(
                lambda cell, y, own: dynamics.noise_product(cell, t, y, jnp.stack(own)),
                state.rows,
                tuple(increment.reshape(-1, state.size)),
            )
        )

    def _stratonovich_shift(self, t: Any, y: Array) -> Float[Array, " n"]:
        state = NetworkState(self, y)
        return state.padded(
            state.cells.map_state(lambda c, y: dynamics.stratonovich_shift(c, t, y), state.rows)
        )
