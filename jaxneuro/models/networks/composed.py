"""The equations of a circuit, which every kind of network shares."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core import abilities
from ...core.delays import Lag, Past, Post
from ...core.description import Description, declares
from ...core.dynamics import Dynamics
from ...core.types import Bounds, Coords, NumericArray, State, Time
from ...core.wrapper import Wrapper
from .circuit import Circuit
from .plasticity import NEVER
from .post import NetworkPost
from .state import NetworkState

_TIMED_BY_STEPS = (
    "STDP times spikes to the nearest step, so a derivative leaves out "
    "how a parameter changes the weights by moving the spikes"
)


class Composed(Wrapper):
    """It has every ability of its cells."""

    @property
    @abc.abstractmethod
    def _circuit(self) -> Circuit: ...

    @property
    @abc.abstractmethod
    def _starting_values(self) -> Mapping[str, NumericArray]: ...

    @property
    def _forwarder(self) -> type[Wrapper]:
        return Composed

    def _describe(self, declared: Description) -> Description:
        handed_on, circuit = super()._describe(declared), self._circuit
        cells = [group.cell.description for group in circuit.groups]
        found = handed_on.abilities.union(*(cell.abilities for cell in cells[1:]))
        delays_spikes = bool(circuit.spike_delays())
        is_summed = any(each.is_summed for each in circuit.connections)
        has_own_noise = abilities.HasNoise in found and not self._overrides("diffusion")
        own = {
            abilities.HasCoords: True,
            abilities.CountsSpikes: circuit.resets,
            abilities.TellsLowered: circuit.resets and not self._overrides("threshold"),
            abilities.MultipliesNoise: has_own_noise,
            abilities.ShiftsCalculus: has_own_noise,
            abilities.Learns: circuit.plasticity is not None,
            abilities.LooksBack: circuit.reads_late(),
            abilities.SendsSpikes: delays_spikes or (is_summed and not self._overrides("reset")),
        }
        caveats = [_TIMED_BY_STEPS] if circuit.plasticity and not circuit.resets else []
        caveats += [cell.gradient_caveat for cell in cells if cell.gradient_caveat]
        return dataclasses.replace(
            handed_on,
            abilities=found | {ability for ability, has in own.items() if has},
            layout=circuit.layout,
            gradient_caveat=next(iter(caveats), None),
            delays_spikes=delays_spikes,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return self._circuit.variables

    @property
    def capacitance(self) -> Float[Array, " cells"]:
        state = NetworkState(self._circuit)
        return state.cells.map(lambda cell, _: jnp.asarray(cell.capacitance), state.rows)

    @property
    def bounds(self) -> Bounds:
        circuit, bounds = self._circuit, {}
        for group, names in zip(circuit.groups, circuit.cell_names, strict=True):
            renamed = dict(zip(group.cell.variables, names, strict=True))
            bounds |= {renamed[name]: pair for name, pair in group.cell.bounds.items()}
        for each, names in zip(circuit.connections, circuit.synapse_names, strict=True):
            if declares(synapse := each.coupling, abilities.HasBounds):
                bounds |= {names[name]: pair for name, pair in synapse.bounds.items()}
        return bounds

    @property
    def circular(self) -> Mapping[str, float]:
        """A variable that is not on the same circle in all groups is named like `E.v`."""
        circuit, found = self._circuit, {}
        for group, names in zip(circuit.groups, circuit.cell_names, strict=True):
            for own, name in zip(group.cell.variables, names, strict=True):
                found.setdefault(name, {})[group.name] = group.cell.circular.get(own)
        return {
            name if len(set(lengths.values())) == 1 else f"{group}.{name}": length
            for name, lengths in found.items()
            for group, length in lengths.items()
            if length is not None
        }

    @property
    def units(self) -> Mapping[str, str]:
        circuit, units = self._circuit, {}
        for each, names in zip(circuit.connections, circuit.synapse_names, strict=True):
            if declares(synapse := each.coupling, abilities.HasUnits):
                units |= {names.get(key, key): unit for key, unit in synapse.units.items()}
        for group, names in zip(circuit.groups[::-1], circuit.cell_names[::-1], strict=True):
            renamed = dict(zip(group.cell.variables, names, strict=True))
            units |= {renamed.get(key, key): unit for key, unit in group.cell.units.items()}
        return units

    def initial_state(self) -> State:
        state = NetworkState(circuit := self._circuit)
        rows = state.cells.map_state(lambda cell, _: cell.initial_state(), state.rows)
        for each in state.pathways:
            own = each.synapses.map_state(lambda s, _: s.initial_state(), each.state(state.rows))
            rows |= each.by_name(own)
        if circuit.plasticity:
            first, ones = circuit.connections[0], jnp.ones(state.size)
            weights = first.graph.weights * jnp.ones(len(first.graph._links.pre))
            if state.pathways and state.pathways[0].connection is first:
                weights = state.pathways[0].first_weights()
            rows |= {"weight": jnp.asarray(weights), "spike_age": NEVER * ones, "spike_armed": ones}
        y = state.padded(rows)
        for name, value in self._starting_values.items():
            if (slot := circuit.layout.find(name)) is not None:
                y = jnp.concatenate([y[: slot.start], value + jnp.zeros(slot.size), y[slot.stop :]])
        return y

    def drift(self, t: Time, y: State, past: Past | None = None) -> State:
        state = NetworkState(self._circuit, y)
        return state.drift(
            t, [lag.of(state.flat()) for lag in state.lags()] if past is None else past
        )

    def threshold(self, t: Time, y: State) -> Float[Array, " events"]:
        return NetworkState(self._circuit, y).levels(t).ravel()

    def reset(self, t: Time, y: State, fired: Bool[Array, " events"]) -> State:  # pyright: ignore[reportIncompatibleMethodOverride]
        return NetworkState(self._circuit, y).reset(t, fired)

    def outputs(self, t: Time, y: State) -> dict[str, Array]:
        """One that not every group has is named like `E.current`."""
        state = NetworkState(circuit := self._circuit, y)
        found = state.cells.each_group(lambda cell, y: cell.outputs(t, y), state.rows)
        common = [name for name in found[0] if all(name in each for each in found)]
        outputs = {name: jnp.concatenate([each[name] for each in found]) for name in common}
        for group, own in zip(circuit.groups, found, strict=True):
            outputs |= {f"{group.name}.{name}": x for name, x in own.items() if name not in common}
        return outputs

    def _coords(self) -> Coords:
        circuit = self._circuit
        coords = {"cell": (("cell",), np.arange(circuit.size))}
        if groups := circuit.layout.groups:
            names = np.repeat([name for name, _ in groups], [len(cells) for _, cells in groups])
            coords["group"] = (("cell",), names)
        if circuit.plasticity:
            graph = circuit.connections[0].graph
            coords |= {"pre": (("edge",), graph.pre), "post": (("edge",), graph.post)}
        return coords

    def _spikes(self, t: Time, y: State, fired: Bool[Array, " events"]) -> Bool[Array, " cells"]:
        state = NetworkState(self._circuit, y)
        return state.cells.spikes(t, state.rows, state.cascade(t, fired).events)

    def _after_step(self, h: Array, before: State, y: State) -> Float[Array, " held"]:
        state = NetworkState(circuit := self._circuit, y)
        weights, ages, armed = (state.rows[n] for n in ("weight", "spike_age", "spike_armed"))
        ages, rule = jnp.where(ages < 0, NEVER, ages + h), circuit.plasticity
        if rule is None or circuit.resets:  # Then it learns as it resets.
            return jnp.concatenate([weights, ages, armed])
        spiked, armed = rule._detect(armed, before[: state.size], state.v)
        links = circuit.connections[0].graph._links
        return jnp.concatenate([*rule._learn(links, weights, ages, spiked), armed])

    def _post(self) -> Post:
        return NetworkPost(self._circuit)

    def _lags(self) -> Sequence[Lag]:
        return [*NetworkState(self._circuit).lags()]

    def _history(self, t: Time, start: State) -> State:
        state = NetworkState(self._circuit, start)
        return state.changed(state.cells.map_state(lambda c, y: c.history(t, y), state.rows)).flat()

    def _openness(self, y: State) -> Float[Array, " cells"]:
        state = NetworkState(self._circuit, y)
        return state.cells.map(Dynamics.openness, state.rows)

    def _paced(self, y: State, h: Float[Array, ""]) -> State:
        state = NetworkState(self._circuit, y)
        return state.changed(state.cells.map_state(lambda c, y: c.paced(y, h), state.rows)).flat()

    def _jump_count(self) -> int:
        return NetworkState(self._circuit).cells.jump_count()

    def _jumped(self, h: Array, y: State, draws: Float[Array, " jumps"]) -> State:
        state = NetworkState(self._circuit, y)
        return state.changed(state.cells.jumped(h, state.rows, draws)).flat()

    def _noise_count(self) -> int:
        return NetworkState(self._circuit).cells.noise_count()

    def _noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        return NetworkState(self._circuit).cells.noise_sharing()

    def _noise_product(self, t: Time, y: State, increment: Float[Array, " noises"]) -> State:
        state = NetworkState(self._circuit, y)
        return state.padded(state.cells.noise_product(t, state.rows, increment))

    def _stratonovich_shift(self, t: Time, y: State) -> State:
        state = NetworkState(self._circuit, y)
        return state.padded(
            state.cells.map_state(lambda cell, y: cell.stratonovich_shift(t, y), state.rows)
        )

    def _is_lowered(self, t: Time, y: State) -> Bool[Array, " events"]:
        state = NetworkState(self._circuit, y)
        return state.cells.by_threshold(lambda c, y: c.is_lowered(t, y), state.rows, False).ravel()
