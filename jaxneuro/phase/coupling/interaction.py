"""`interaction`: how two weakly coupled copies of an oscillator move each other's phase."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array, require_number
from ...core.checks import with_digest
from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...core.explaining import explaining
from ...core.status import Status, first_failure, report
from ...core.synapse import Coupling
from ...numerics.batches import over_values
from ...programs import lean_jit
from ..calling import Packed, UserFunction, nan_unless, per_member
from ..cycles.cycle import LimitCycle, find_cycle, linearisable
from ..cycles.system import System
from ..responses.curves import response_curve
from .averaging import LARGEST_ERROR, Averaging, with_enough_points
from .locking import LockedStates, drift_of, largest_drift, locked_states, rate_of
from .synaptic import Couplings, Sender, first_cell_spikes


class Interaction(eqx.Module):
    """The phase model of two cells that are coupled both ways. Phases are in cycles.

    With `phi` the second cell's phase minus the first's, and T the period:

        d phase_1/dt = (1 + h(phi)) / T,    d phi/dt = g(phi) / T,    g(phi) = h(-phi) - h(phi)
    """

    _averaging: Averaging
    _size: Float[Array, "*members"]
    period: Float[Array, "*members"]
    error: Float[Array, "*members"]
    """An estimate of the quadrature's error, as a share of the size of h."""
    status: Int[Array, "*members"]

    def h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The mean of Z · coupling over a cycle, when the sender leads by `phi`."""
        return _evaluate(self, "h", real_array("phi", phi))

    def g(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The change of `phi` in one period. With delta spikes it jumps at 0, where it is 0."""
        return _evaluate(self, "g", real_array("phi", phi))

    def rate(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """g'(phi) / period: how fast a small departure from `phi` grows, per unit time.

        It leaves out any jump of g; `locked_states` takes that in.
        """
        return _evaluate(self, "rate", real_array("phi", phi))

    def locked_states(self, mismatch: Float[ArrayLike, ""] = 0.0) -> LockedStates:
        """Where `phi` stands still, if the second cell's frequency is higher by `mismatch`."""
        require_number("mismatch", mismatch)
        if jnp.ndim(mismatch):
            raise InputError("mismatch must be one number; use jax.vmap or sweep for several")
        states = _locked_states(self, real_array("mismatch", mismatch))
        report(states.status, "locked_states")
        return states

    def locking_range(self) -> Float[Array, "*members"]:
        """The largest difference of frequencies, either way, at which the cells still lock."""
        return _locking_range(self)

    def __repr__(self) -> str:
        return f"Interaction(period={self.period})"


@functools.partial(per_member, jit=lean_jit)
def _evaluate(pair: Interaction, name: str, phi: Array) -> Array:
    h = pair._averaging
    function = {"h": h, "g": drift_of(h), "rate": rate_of(h, pair.period)}[name]
    return nan_unless(pair.status == Status.OK, over_values(function, phi, 8))


@per_member
def _locked_states(pair: Interaction, mismatch: Array) -> LockedStates:
    return locked_states(pair._averaging, pair._size, pair.period, mismatch, pair.status)


@per_member
def _locking_range(pair: Interaction) -> Array:
    return nan_unless(pair.status == Status.OK, largest_drift(pair._averaging) / pair.period)


def interaction(cycle: LimitCycle, coupling: Coupling | Sequence[Coupling]) -> Interaction:
    """Average a weak coupling over the cycle.

    Args:
        cycle: From `limit_cycle`.
        coupling: As in a `Network`: a `Synapse`, with or without a state or a delta spike; a
            function `coupling(y_post, y_pre)` that gives the addition to the receiving cell's
            rates, or one number for the first; or a list of these. It includes its strength.
            Between two copies of a network, a synapse joins their first cells.
    """
    cycle = linearisable(cycle, "interaction")
    couplings, size = Couplings.of(coupling), cycle._system.size
    added = UserFunction("the coupling", couplings, (size,), (size + couplings.state_size,))
    sender = _sender(cycle, couplings) if couplings.state_size else cycle
    pair = with_enough_points(lambda points: _interaction(_Both(cycle, sender), added, points))
    report(pair.status, "interaction")
    return pair


def _sender(cycle: LimitCycle, couplings: Couplings) -> LimitCycle:
    if cycle.status.ndim:
        return eqx.filter_vmap(lambda member: _sender(member, couplings))(cycle)
    states = [jnp.asarray(each.initial_state(), float) for each in couplings.synapses]
    start = lax.stop_gradient(jnp.concatenate([cycle._orbit.values[0, 2], *states]))
    system = System.of(with_digest(Dynamics.of(Sender(cycle._system.dynamics, couplings))))
    with explaining("the synapse"):
        return find_cycle(system, {"initial": start}, len(cycle._orbit.share), may_grow=True)


class _Both(eqx.Module):
    receiver: LimitCycle
    sender: LimitCycle

    @property
    def status(self) -> Array:
        return self.receiver.status


@per_member
def _interaction(cycles: _Both, added: UserFunction[Couplings], points: int) -> Interaction:
    cycle, sender = cycles.receiver, cycles.sender
    couplings, kicks = added.function.onto(cycle._system.autonomous), None
    added = eqx.tree_at(lambda each: each.function, added, couplings)
    if couplings.can_kick and cycle._system.threshold_count:
        ends = sender._orbit.values[:, -1, : cycle._system.size], sender._orbit.event.fired
        spikes = jax.vmap(functools.partial(first_cell_spikes, cycle._system.autonomous))(*ends)
        kicks = spikes * couplings.kick() / cycle.period
    own, other = cycle._orbit.curve(), sender._orbit.curve()
    averaging = Averaging(own, response_curve(cycle), other, Packed(added), kicks, points)
    error, size = averaging.error_and_size()
    # The sender was found apart, and must be the same cycle with the same phase zero.
    first = lax.stop_gradient(own.values[0, 0])
    agrees = (jnp.abs(other.values[0, 0, : len(first)] - first) < 1e-4 * cycle._orbit.scale).all()
    agrees &= jnp.abs(sender.period / cycle.period - 1) < 1e-6
    status = first_failure(
        cycle.status,
        sender.status,
        jnp.where(agrees, Status.OK, Status.NOT_CONVERGED),
        jnp.where(jnp.isnan(error), Status.DIVERGED, (error > LARGEST_ERROR) * Status.UNRESOLVED),
    )
    return Interaction(averaging, size, cycle.period, error, status)
