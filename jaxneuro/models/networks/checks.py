"""Refusing a network that is put together wrongly."""

import contextlib
import warnings
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from ...core.abilities import HasReset
from ...core.checks import checked_declarations
from ...core.errors import InputError, JaxneuroWarning, callers_level, unknown_name
from ...core.model import Model
from ...core.states import Values
from ...core.stimulus import Stimulus, stimuli
from ...core.synapse import Synapse
from ...core.types import NumericArray
from ...programs import has_tracer
from .circuit import Circuit, Connection, Delay
from .plasticity import STDP


def checked_cell(cell: Model, what: str) -> Model:
    dynamics = checked_declarations(cell, what)
    if any(slot.shape for slot in dynamics.layout.values()):
        raise InputError(f"{what} must be one cell, not a network; join their graphs")
    return dynamics.model


def as_numbers(values: Values) -> NumericArray:
    return (jnp if has_tracer(values) else np).asarray(values, float)


def checked_delay(delay: object) -> Delay | None:
    if delay is None:
        return None
    if isinstance(delay, Stimulus | str):
        raise InputError(f"delay must be constant numbers; got {delay!r}")
    try:
        values = as_numbers(delay)  # pyright: ignore[reportArgumentType]
    except (TypeError, ValueError):
        raise InputError(f"delay must be one number, or one for each edge; got {delay!r}") from None
    if not has_tracer(values) and not (np.isfinite(values) & (values >= 0)).all():
        worst = np.ravel(values)[~(np.isfinite(values) & (values >= 0)).ravel()][0]
        raise InputError(f"a delay must be finite and not negative; got {worst:g}")
    return values


def check_delay_shape(delay: Delay | None, edges: int) -> None:
    if delay is not None and np.shape(delay) not in ((), (edges,)):
        raise InputError(
            f"delay must be one number or one for each of the graph's {edges} edges; "
            f"got shape {np.shape(delay)}"
        )


def check_circuit(circuit: Circuit, initial: Mapping[str, NumericArray]) -> None:
    for group in circuit.groups:
        if circuit.resets and not group.cell.has(HasReset):
            raise InputError(
                f"the network's spikes are resets, and the cell of {group.name!r} has none, so it "
                "would seem silent; wrap it as Spiking(cell, level)"
            )
    for each in circuit.connections:
        if each.is_summed:
            _check_summed(circuit, each)
        elif not circuit.resets and _only_hears_spikes(each.coupling):
            warnings.warn(
                f"{type(each.coupling).__name__} is driven by spikes, and "
                f"{circuit.groups[0].cell.name} never resets, so nothing reaches it; wrap the cell "
                "as Spiking(cell, level)",
                JaxneuroWarning,
                stacklevel=callers_level(),
            )
    if circuit.plasticity is not None:
        _check_plasticity(circuit.plasticity, circuit.connections[0])
        if not circuit.resets and any(group.cell.circles[0] for group in circuit.groups):
            raise InputError(
                "STDP's threshold is on a line, and the cell's first variable on a circle; wrap "
                "the cell as Spiking(cell)"
            )
    for name, value in initial.items():
        slot = circuit.layout.find(name)
        if slot is None or name in ("spike_age", "spike_armed"):
            raise unknown_name("variable", name, circuit.variables, "the network")
        if np.shape(value) not in ((), slot.shape):
            raise InputError(
                f"initial[{name!r}] must be one number or {slot.size}; got {np.shape(value)}"
            )


def _check_summed(circuit: Circuit, connection: Connection) -> None:
    synapse, kind = connection.coupling, type(connection.coupling)
    if not circuit.resets:
        raise InputError(
            f"{kind.__name__} is driven by spikes, and {circuit.groups[0].cell.name} never resets; "
            "wrap the cell as Spiking(cell, level), which is `lock --threshold`, or use a "
            "KineticSynapse"
        )
    is_ours = kind.__module__.startswith("jaxneuro.")
    if isinstance(synapse, Synapse) and not is_ours and not _adds_up(synapse):
        raise InputError(
            f"{kind.__name__} is a SummedSynapse, so its drift and current must be linear in its "
            "state and ignore v_pre, and on_spike must add a constant; else subclass Synapse"
        )


def _only_hears_spikes(synapse: object) -> bool:
    """Whether a spike does something to it, and the presynaptic voltage nothing, at a few."""
    if not isinstance(synapse, Synapse) or has_tracer(synapse):
        return False
    is_ours = type(synapse).__module__.startswith("jaxneuro.")
    if is_ours or (type(synapse).on_spike is Synapse.on_spike and not synapse._can_kick):
        return False
    with contextlib.suppress(Exception), jax.ensure_compile_time_eval():  # Its use reports those.
        s, post = jnp.full(len(synapse.variables), 0.3), jnp.asarray(-0.7)
        effects = [
            np.append(synapse.drift(0.3, s, pre), synapse.current(s, pre, post))
            for pre in jnp.asarray([-80.0, -0.06, 0.03, 0.9, 40.0])
        ]
        return not np.ptp(effects, axis=0).any()
    return False


def _adds_up(synapse: Synapse) -> bool:
    """Tried at a few points, with the first cell's parameters, where these are known."""
    if has_tracer(synapse) or stimuli(synapse):
        return True
    synapse = jax.tree.map(lambda x: x[0] if np.ndim(x) == 1 and len(x) > 8 else x, synapse)
    count = len(synapse.variables)
    small = 0.3 * np.cos(np.arange(1, count + 1))

    def effects(s: np.ndarray, v_pre: float) -> np.ndarray:
        state, pre, post = jnp.asarray(s), jnp.asarray(v_pre), jnp.asarray(-0.7)
        jump = jnp.asarray(synapse.on_spike(state)) - jnp.asarray(synapse.on_spike(0 * state))
        parts = synapse.drift(0.3, state, pre), synapse.current(state, pre, post), jump - state
        return np.concatenate([np.ravel(each) for each in parts])

    with contextlib.suppress(Exception), jax.ensure_compile_time_eval():  # Its use reports those.
        unit = effects(small, -80.0)
        scaled = (effects(factor * small, 0.01 * factor) / factor for factor in (-1e4, 7, 1e4))
        is_linear = all(np.allclose(each, unit, 1e-3, 1e-4) for each in scaled)
        return is_linear and np.allclose(unit[len(unit) - count :], 0, 0, 1e-4)
    return True


def _check_plasticity(plasticity: object, connection: Connection) -> None:
    if not isinstance(plasticity, STDP):
        raise InputError(f"plasticity must be an STDP or None; got {plasticity!r}")
    for factor in (getattr(connection.coupling, "g", 1.0), connection.graph.weights):
        if isinstance(factor, np.ndarray) and (factor < 0).any():
            raise InputError(
                "STDP keeps weights at 0 or above, and some start below; "
                "make a synapse inhibitory by its reversal potential"
            )
