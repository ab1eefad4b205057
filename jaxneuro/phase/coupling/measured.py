"""Pairs in which a cell or a synapse was measured, so that only a voltage and its Z are known."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.abilities import HoldsOff
from ...core.errors import InputError, JaxneuroWarning, callers_level
from ...core.explaining import explaining
from ...core.status import Status, first_failure
from ...core.synapse import Coupling
from ...measures.responses.response import ADD_VOLTAGE, MeasuredResponse
from ...numerics.curves import Curve, nodes_between
from ...programs import Switched, has_tracer, quick_jit
from ..calling import Packed, UserFunction
from ..cycles.cycle import checked_cycle, linearisable
from ..responses.curves import response_to_current
from .averaging import Averaging
from .driven import driven
from .synaptic import Couplings, listed
from .waveform import MOST_PERIODS, Waveform

Sent = Coupling | Waveform | Sequence[Coupling | Waveform]
"""What one cell sends another."""

_EDGES = (1 - np.cos(np.linspace(0, np.pi, 257))) / 2
_LEAST_RIPPLE = 0.05
_MOST_DELAY, _MOST_SIZE = 5, 1.0
_SAME_UNIT = "give its times in the unit of the period, or change that with .rescaled(time=)"


class Averaged(NamedTuple):
    averages: tuple[Averaging, ...]
    periods: tuple[Float[Array, ""], Float[Array, ""]]
    status: Int[Array, ""]


class Cell(eqx.Module):
    """What an electrode shows of a cell. It spikes at phase 0."""

    z: Curve
    voltage: Curve | None
    """On the mesh of Z."""
    period: Float[Array, ""]
    status: Int[Array, ""]

    def curves(self) -> tuple[Curve, Curve]:
        """The voltage and Z, as those of a model with one variable."""
        own = self.voltage or _on_mesh(None), self.z
        voltage, z = (Curve(each.edges, each.values[..., None]) for each in own)
        return voltage, z


class _Current(eqx.Module):
    """The sender's state is its voltage, its synapses' states, and then its waveforms."""

    couplings: Couplings
    waveforms: tuple[Waveform, ...]

    def __call__(self, post: Float[Array, "1"], sender: Array) -> Float[Array, "1"]:
        own, opened = jnp.split(sender, [1 + self.couplings.state_size])
        currents = (
            each.current(s, post[0]) for each, s in zip(self.waveforms, opened, strict=True)
        )
        return self.couplings(post, own) + sum(currents)


class Way(NamedTuple):
    receiver: Cell
    sender: Cell
    sent: Curve
    current: UserFunction[_Current]
    status: Int[Array, ""]


def is_measured(*given: object) -> bool:
    """Whether any of these cells or couplings is."""
    return any(isinstance(x, MeasuredResponse | Waveform) for each in given for x in listed(each))


def measured_ways(
    cell: object, other: object, forth: object, back: object, delay: Array | None
) -> tuple[Way, ...]:
    """To the first cell and to the second, or one for both."""
    first = cell_of(cell)
    second = first if other is None else cell_of(other)
    has_model = not all(isinstance(each, MeasuredResponse | None) for each in (cell, other))
    ways = [_way(first, second, forth, has_model)]
    if other is not None or back is not None:
        ways.append(_way(second, first, forth if back is None else back, has_model))
    if not has_tracer((delay, first.period)) and delay and delay > _MOST_DELAY * first.period:
        _warn(f"the delay is {delay / first.period:.3g} periods; {_SAME_UNIT}")
    return tuple(ways)


def warn_of_units(size: Array, periods: tuple[Array, Array], ratio: tuple[int, int]) -> None:
    """`size` is that of the terms of h. Numbers in the wrong unit still give an answer."""
    if has_tracer((size, periods)):
        return
    if not 0.5 < (pace := ratio[0] * periods[0] / (ratio[1] * periods[1])) < 2:
        _warn(f"the periods are {pace:.3g} times as far apart as ratio says; {_SAME_UNIT}")
    if size > _MOST_SIZE:
        _warn(
            f"the coupling moves the phase by {size:.3g} cycles in each, which is not weak; lower "
            "its strength g, and give its currents and voltages in the units of the recording"
        )


def _warn(message: str) -> None:
    warnings.warn(message, JaxneuroWarning, stacklevel=callers_level())


def cell_of(given: object) -> Cell:
    if isinstance(given, MeasuredResponse):
        z, voltage = _on_mesh(given._z), given._voltage and _on_mesh(given._voltage)
        return Cell(z, voltage, jnp.asarray(given.period, float), jnp.zeros((), jnp.int8))
    cycle = linearisable(checked_cycle(given), "interaction")
    if cycle.status.ndim:
        raise InputError("with a measurement, give one cycle at a time; use jax.vmap or sweep")
    orbit = cycle._orbit
    voltage = Curve(orbit.curve().edges, orbit.curve().values[..., 0])
    spikes = orbit.event.fired.any(axis=-1).sum()
    if not has_tracer(spikes) and spikes > 1 + cycle._system.autonomous.has(HoldsOff):
        raise InputError(
            "with a measurement, a model must fire once in its cycle, and this one's has "
            f"{spikes} resets"
        )
    return Cell(response_to_current(cycle), voltage, cycle.period, cycle.status)


def _way(receiver: Cell, sender: Cell, given: object, has_model: bool) -> Way:
    parts = listed(given)
    waveforms = tuple(each for each in parts if isinstance(each, Waveform))
    rest = [each for each in parts if not isinstance(each, Waveform)]
    couplings = Couplings.of(rest) if rest or not waveforms else Couplings((), (), 1.0)
    if couplings.functions and has_model:
        raise InputError(
            "a coupling function takes a model's whole state, which a measurement lacks; "
            "write it as a Synapse"
        )
    size = 1 + couplings.state_size + len(waveforms)
    current = UserFunction("the coupling", _Current(couplings, waveforms), (1,), (size,))
    _require_voltages(receiver, sender, current.function)
    for each in () if has_tracer((sender.period, waveforms)) else waveforms:
        if each.span[1] > MOST_PERIODS * sender.period:
            raise InputError(
                f"the waveform lasts {each.span[1] / sender.period:.3g} periods, and the limit is "
                f"{MOST_PERIODS}; {_SAME_UNIT}"
            )
    with explaining("the synapse"):
        sent, status = _sent(sender, current)
    if not has_tracer(sent):
        states = np.asarray(sent.values[..., 1 : 1 + couplings.state_size]).reshape(
            sent.values[..., 0].size, -1
        )
        if (np.ptp(states, axis=0) < _LEAST_RIPPLE * np.abs(states).max(axis=0)).any():
            _warn(f"the synapse is so slow that it barely changes in a cycle; {_SAME_UNIT}")
    return Way(receiver, sender, sent, current, status)


def _require_voltages(receiver: Cell, sender: Cell, current: _Current) -> None:
    """Each part is a function of the receiver's voltage, the sender's and its own state."""
    parts: list[tuple[Callable[[Array, Array, Array], ArrayLike], int]] = []
    for x in current.couplings.synapses:
        parts.append((lambda post, pre, s, x=x: x.current(s, pre, post), len(x.variables)))
        parts.append((lambda post, pre, s, x=x: x.drift(0.0, s, pre), len(x.variables)))
    for x in current.couplings.functions:
        parts.append((lambda post, pre, s, x=x: x(post[None], pre[None]), 0))
    parts += [(lambda post, pre, s, x=x: x.current(s[0], post), 1) for x in current.waveforms]
    lacking = [place for place, cell in enumerate((receiver, sender)) if cell.voltage is None]
    for part, size in parts if lacking else ():
        traced = Switched(lambda *x, part=part: jnp.asarray(part(*x)), 0.0, 0.0, np.zeros(size))
        if traced.varies_with(lacking):
            raise InputError(f"this coupling depends on the cell's voltage; {ADD_VOLTAGE}")


@quick_jit
def _on_mesh(curve: Curve | None) -> Curve:
    """Each interval ends on the value before any jump. A voltage that nothing reads is 0."""
    phases = nodes_between(_EDGES)
    phases[:, -1] -= 1e-13
    values = jnp.zeros(phases.shape) if curve is None else curve(jnp.asarray(phases))
    return Curve(jnp.asarray(_EDGES), values)


@quick_jit
def _sent(cell: Cell, current: UserFunction[_Current]) -> tuple[Curve, Int[Array, ""]]:
    couplings, waveforms = current.function.couplings, current.function.waveforms
    voltage = _on_mesh(cell.voltage)
    stateful = [each for each in couplings.synapses if each.variables]
    found = [driven(each, voltage, cell.period) for each in stateful]
    opened = [each.summed(nodes_between(_EDGES), cell.period)[..., None] for each in waveforms]
    values = [voltage.values[..., None], *(each.states for each in found), *opened]
    failures = (~each.has_settled * Status.NOT_CONVERGED for each in found)
    return Curve(voltage.edges, jnp.concatenate(values, -1)), first_failure(cell.status, *failures)


def measured_drift(
    ways: tuple[Way, ...], delay: Array | None, ratio: tuple[int, int], rule: Array
) -> Averaged:
    averages, statuses = [], []
    for number, (receiver, sender, sent, current, status) in enumerate(ways):
        turns = (ratio[number], ratio[1 - number])
        couplings, kicks = current.function.couplings, None
        if couplings.can_kick:
            kicks = jnp.zeros(len(_EDGES) - 1).at[-1].set(couplings.kick() / receiver.period)
        lag = None if delay is None else turns[0] * delay / sender.period
        averages.append(
            Averaging(*receiver.curves(), sent, Packed(current), rule, turns, kicks, lag)
        )
        statuses += [receiver.status, status]
    if delay is not None:
        statuses.append(~((delay >= 0) & (delay < jnp.inf)) * Status.DELAY_TOO_SHORT)
    periods = ways[0].receiver.period, ways[0].sender.period
    return Averaged(tuple(averages), periods, first_failure(*statuses))
