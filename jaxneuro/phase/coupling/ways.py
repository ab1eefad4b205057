"""From two cycles and what they send each other to the drift of their phase difference."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...core.errors import InputError
from ...core.explaining import explaining
from ...core.states import Parts
from ...core.status import Status, first_failure
from ...numerics.curves import Curve
from ...programs import quick_jit
from ..calling import Packed, UserFunction, without_derivatives
from ..cycles.cycle import LimitCycle
from ..cycles.finding import find_cycle
from ..responses.curves import open_gates, response_curve
from .averaging import Averaging, gauss_rule
from .drift import Drift
from .misfits import Misfits, misfits
from .second_order import Receiver
from .synaptic import Couplings, Sender, first_cell_spikes, system_of


class Way(NamedTuple):
    """What one cell receives."""

    receiver: LimitCycle
    sender: LimitCycle
    """With the synapses that it drives."""


class Ways(NamedTuple):
    each: tuple[Way, ...]
    """To the first cell and to the second, or one for both."""

    @property
    def status(self) -> Int[Array, "*members"]:
        return self.each[0].receiver.status


def way(
    receiver: LimitCycle, sender: LimitCycle, couplings: Couplings
) -> tuple[Way, UserFunction[Couplings]]:
    couplings = couplings.between(receiver._system.dynamics, sender._system.dynamics)
    shapes = (receiver._system.size,), (sender._system.size + couplings.state_size,)
    added = UserFunction("the coupling", couplings, *shapes)
    return Way(receiver, _driving(sender, couplings) if couplings.state_size else sender), added


def _driving(cycle: LimitCycle, couplings: Couplings) -> LimitCycle:
    if cycle.status.ndim:
        return eqx.filter_vmap(lambda member: _driving(member, couplings))(cycle)
    start: Parts = {"initial": start_with_synapses(*without_derivatives((cycle, couplings)))}
    with explaining("the synapse"):
        system = system_of(Sender(cycle._system.dynamics, couplings))
        return find_cycle(system, start, len(cycle._orbit.share), may_grow=True)


@quick_jit
def start_with_synapses(cycle: LimitCycle, couplings: Couplings) -> Float[Array, " n"]:
    states = [jnp.asarray(each.initial_state(), float) for each in couplings.synapses]
    return jnp.concatenate([cycle._orbit.values[0, 2], *states])


def drift_of(
    ways: Ways,
    added: tuple[UserFunction[Couplings], ...],
    delay: Array | None,
    ratio: tuple[int, int],
    order: int,
    points: int,
) -> tuple[Drift, Int[Array, ""], Misfits]:
    """Of one member, with its status."""
    averages, receivers, statuses, unfit = [], [], [], []
    cells = [each.receiver for each in ways.each]
    for number, (cell, sender) in enumerate(ways.each):
        driving, turns = ways.each[-1 - number].sender, (ratio[number], ratio[1 - number])
        dynamics, function = cell._system.autonomous, added[number]
        couplings = function.function.onto(dynamics)
        function = eqx.tree_at(lambda each: each.function, function, couplings)
        # At second order the cell's deviation moves its own synapses too.
        own = driving if order == 2 else cell
        z, gates = response_curve(own), open_gates(own, cell)
        average = Averaging(
            own._orbit.curve(),
            Curve(z.edges, z.values * gates[:, None]),
            sender._orbit.curve(),
            Packed(function),
            jnp.asarray(gauss_rule(points)),
            turns,
            _kicks(sender, cells[-1 - number], couplings, cell.period),
            None if delay is None else turns[0] * delay / sender.period,
        )
        averages.append(average)
        statuses += [cell.status, driving.status, _differs(cell, driving) * Status.NOT_CONVERGED]
        states = own._orbit.landmarks, sender._orbit.landmarks
        unfit.append(misfits(average.added, cell._system, *states, sender._system.circles))
        if order == 2:
            _require_continuous(average)
            receivers.append(Receiver.of(own, z, gates))
            statuses.append((own._orbit.event.crossed.sum(axis=1) > 1).any() * Status.NOT_SMOOTH)
    if delay is not None:
        statuses.append(~((delay >= 0) & (delay < jnp.inf)) * Status.DELAY_TOO_SHORT)
    either = Misfits(*map(jnp.logical_or, unfit[0], unfit[-1]))
    status = first_failure(either.status, *statuses)
    periods = cells[0].period, cells[-1].period
    return Drift.between(averages, periods, receivers), status, either


def _kicks(
    sender: LimitCycle, cell: LimitCycle, couplings: Couplings, period: Array
) -> Float[Array, " intervals"] | None:
    """`cell` is the sender without its synapses, and `period` the receiver's."""
    if not (couplings.can_kick and cell._system.threshold_count):
        return None
    ends = sender._orbit.values[:, -1, : cell._system.size], sender._orbit.event.fired
    spikes = jax.vmap(functools.partial(first_cell_spikes, cell._system.autonomous))(*ends)
    return spikes * couplings.kick() / period


def _differs(cell: LimitCycle, driving: LimitCycle) -> Bool[Array, ""]:
    """With its synapses a cycle is found apart, and must be the same, with the same phase zero."""
    first = cell._orbit.values[0, 0]
    gaps = jnp.abs(driving._orbit.values[0, 0, : len(first)] - first) / cell._orbit.scale
    return ~((gaps < 1e-4).all() & (jnp.abs(driving.period / cell.period - 1) < 1e-6))


def _require_continuous(average: Averaging) -> None:
    if average.switched.jumps_with((0, 1)):
        raise InputError(
            "order=2 needs a coupling that does not jump with the state; write its switch as a "
            "steep sigmoid, or let it drive a synapse's own variable, as AlphaSynapse does"
        )
