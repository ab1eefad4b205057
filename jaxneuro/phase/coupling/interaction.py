"""`interaction`: how two weakly coupled oscillators move each other's phase."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array, require_number, whole_number
from ...core.errors import InputError
from ...core.status import Status, report
from ...measures.responses.coupling import MeasuredCoupling
from ...measures.responses.response import MeasuredResponse
from ...numerics.batches import over_values
from ...numerics.zeros import slope_of
from ...programs import has_tracer, lean_jit, quick_jit
from ..calling import UserFunction, nan_unless, per_member
from ..cycles.cycle import LimitCycle, checked_cycle, linearisable, small_cycle
from .averaging import checked_ratio, gauss_rule
from .drift import Drift
from .landmarks import extremes
from .locking import OFF_EDGES, LockedStates, locked_states
from .measured import Averaged, Sent, is_measured, measured_drift, measured_ways
from .misfits import Misfits
from .sampling import (
    accuracy,
    numbers,
    received,
    runs_on_host,
    sample,
    searching,
    with_enough_points,
)
from .series import series_drift, series_of
from .synaptic import Couplings
from .ways import Ways, drift_of, way


class Interaction(eqx.Module):
    """The phase model of two cells that are coupled both ways. Phases are in cycles.

    With `phi` the second cell's phase minus the first's, and T the period:

        d phase_1/dt = (1 + h(phi)) / T,    d phi/dt = g(phi) / T,    g(phi) = h(-phi) - h(phi)

    If the cells differ, and `ratio` is (m, n), then phi = m phase_2 - n phase_1, and

        d phase_2/dt = (1 + other_h(-phi)) / other_period
    """

    _drift: Drift
    _size: Float[Array, "*members"]
    period: Float[Array, "*members"]
    other_period: Float[Array, "*members"]
    error: Float[Array, "*members"]
    """An estimate of the quadrature's error, as a share of the size of h."""
    status: Int[Array, "*members"]

    @property
    def ratio(self) -> tuple[int, int]:
        """In lowest terms."""
        return self._drift.averages[0].ratio

    @property
    def order(self) -> int:
        """The highest power of the coupling that h holds."""
        return 1 if self._drift.receivers is None else 2

    @property
    def symmetric(self) -> bool:
        """Whether it is of two copies of one cell with one coupling, so that g is odd."""
        return self._drift.is_odd

    @property
    def detuning(self) -> Float[Array, "*members"]:
        """How much higher the second cell's frequency is than the ratio asks. g includes it."""
        return self._drift.offset / self.period / self.ratio[0]

    def h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The mean of Z · coupling over a cycle, when the sender leads by `phi`."""
        return _evaluated(self, "h", phi)

    def other_h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The same for the second cell, when the first leads by `phi`."""
        return _evaluated(self, "other_h", phi)

    def g(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The change of `phi` in one period. With delta spikes it jumps at 0, where it is 0."""
        return _evaluated(self, "g", phi)

    def rate(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """g'(phi) / period: how fast a small departure from `phi` grows, per unit time.

        It leaves out any jump of g; `locked_states` takes that in.
        """
        return _evaluated(self, "rate", phi)

    def locked_states(self, mismatch: Float[ArrayLike, ""] = 0.0) -> LockedStates:
        """Where `phi` stands still, if the second cell's frequency is higher by `mismatch`."""
        require_number("mismatch", mismatch)
        if jnp.ndim(mismatch):
            raise InputError("mismatch must be one number; use jax.vmap or sweep for several")
        states = _locked_states(self, real_array("mismatch", mismatch))
        report(states.status, "locked_states")
        return states

    def locking_range(self) -> Float[Array, "*members"]:
        """The largest difference of frequencies, either way, at which the cells still lock.

        If the cells differ, it is half of the width between the `mismatch_limits`.
        """
        return _limits(self)[2]

    def mismatch_limits(self) -> tuple[Float[Array, "*members"], Float[Array, "*members"]]:
        """The least and the greatest `mismatch` at which there is a locked state."""
        return _limits(self)[:2]

    def __repr__(self) -> str:
        if self.symmetric:
            return f"Interaction(period={self.period})"
        return f"Interaction(period={self.period}, other_period={self.other_period})"


def _evaluated(pair: Interaction, name: str, phi: ArrayLike) -> Array:
    phases = real_array("phi", phi)
    if not runs_on_host(pair):
        return _evaluate(pair, name, phases)
    drift, flat = pair._drift, np.asarray(phases).ravel()
    if name == "rate":
        values = sample(drift, flat + OFF_EDGES).slope / float(pair.period)
    elif name == "g":
        terms = received(drift, flat) * np.asarray(drift.weights)
        values = float(drift.offset) + terms.sum(axis=1)
    else:
        values = received(drift, flat)[:, 0] if name == "h" else received(drift, -flat)[:, 1]
    return jax.device_put(values.reshape(phases.shape) * (np.nan if pair.status else 1.0))


@functools.partial(per_member, jit=lean_jit)
def _evaluate(pair: Interaction, name: str, phi: Array) -> Array:
    drift = pair._drift
    function = {
        "h": lambda phi: drift.h(phi, 0),
        "other_h": lambda phi: drift.h(phi, 1),
        "g": drift,
        "rate": lambda phi: slope_of(drift)(phi + OFF_EDGES) / pair.period,
    }[name]
    return nan_unless(pair.status == Status.OK, over_values(function, phi, 8))


@searching
def _locked_states(pair: Interaction, mismatch: Array) -> LockedStates:
    xp = numbers()
    size, period = xp.asarray(pair._size), xp.asarray(pair.period)
    # Symmetry cancels the errors of like cells, but not those of two meshes and two periods.
    noise = 1e-9 * size if pair.symmetric else 1e-8 * size + 1e-11
    detuning = pair.ratio[0] * xp.asarray(mismatch) * period
    return locked_states(pair._drift, noise, period, detuning, pair.status)


@searching
def _limits(pair: Interaction) -> tuple[Array, Array, Array]:
    xp = numbers()
    factor = xp.where(xp.asarray(pair.status) == Status.OK, 1.0, np.nan)
    upper, lower = -factor * extremes(pair._drift) / xp.asarray(pair.period) / pair.ratio[0]
    return lower, upper, (upper - lower) / 2


def interaction(
    cycle: LimitCycle | MeasuredResponse | MeasuredCoupling,
    coupling: Sent | None = None,
    other: LimitCycle | MeasuredResponse | None = None,
    ratio: tuple[int, int] = (1, 1),
    delay: Float[ArrayLike, ""] = 0.0,
    order: int = 1,
    *,
    back: Sent | None = None,
) -> Interaction:
    r"""Average a weak coupling over the cycle, to predict how two cells lock.

    $$h(\varphi) = \int_0^1 Z(\theta) \cdot G(y(\theta), y(\theta + \varphi))\, d\theta$$

    where $G$ is what the coupling adds to the rates, and $\varphi$ the sender's lead in cycles.

    Args:
        cycle: From `limit_cycle`, or a recorded cell from `measures.estimate_response`. Or the
            result of `measures.estimate_coupling`, which needs no other argument.
        coupling: As in a `Network`: a `Synapse`, with or without a state or a delta spike; a
            function `coupling(y_post, y_pre)` that gives the addition to the receiving cell's
            rates, or one number for the first; a `phase.synaptic_waveform`; or a list of these. It
            includes its strength. Between two networks, a synapse joins their first cells.
        other: The second cell's cycle, if it differs. The difference of frequencies is included.
        ratio: `(m, n)`: the first cell makes m cycles while the other makes n. The other's lead
            is then m times its phase minus n times the first's.
        delay: How long all that a cell sends takes to arrive, as in a `Network`.
        order: 2 adds the term in the square of the coupling's strength.
        back: What the second cell receives from the first, if that is not `coupling`.

    Examples:
        >>> cycle = jn.limit_cycle(jn.models.MorrisLecar())
        >>> pair = jn.interaction(cycle, jn.models.GapJunction(g=0.01))
        >>> [state.phase for state in pair.locked_states() if state.stable]
        [0.0]
    """
    ratio, order = checked_ratio(ratio), whole_number("order", order, 1, 2)
    lateness = _checked_delay(delay)
    if isinstance(cycle, MeasuredCoupling):
        given = [x is not None for x in (coupling, other, back, lateness)]
        if any(given) or (ratio, order) != ((1, 1), 1):
            raise InputError("a measured coupling describes the whole pair; give it alone")
        return _checked(functools.partial(_of_drift, series_drift, series_of(cycle)))
    if other is None and ratio != (1, 1):
        raise InputError(
            f"two copies of a cell have equal periods, so weak coupling cannot lock them {ratio[0]}"
            f":{ratio[1]}; give the second cell's cycle as other="
        )
    if is_measured(cycle, other, coupling, back):
        if order == 2:
            raise InputError("order=2 needs a model's equations, which a measurement lacks")
        ways = measured_ways(cycle, other, coupling, back, lateness)
        return _checked(functools.partial(_of_drift, measured_drift, (ways, lateness, ratio)))
    cycle = linearisable(checked_cycle(cycle), "interaction")
    other = None if other is None else checked_cycle(other)
    for each in (cycle, other or cycle) if order == 2 else ():
        small_cycle(each, "order=2")
    forth = Couplings.of(coupling)
    if other is None and back is None:
        found = [way(cycle, cycle, forth)]
    else:
        other = cycle if other is None else linearisable(other, "interaction")
        cycle, other = _broadcast(cycle, other)
        returned = forth if back is None else Couplings.of(back)
        found = [way(cycle, other, forth), way(other, cycle, returned)]
    ways, added = zip(*found, strict=True)

    def build(points: int) -> Interaction:
        pair, unfit = _unchecked(Ways(ways), added, lateness, ratio, order, points)
        unfit.refuse("the coupling")
        return pair

    return _checked(build)


def _checked(build: Callable[[int], Interaction]) -> Interaction:
    """`build(points)` with enough points, and with its error."""

    def with_error(points: int) -> Interaction:
        pair = build(points)
        return eqx.tree_at(lambda x: (x._size, x.error, x.status), pair, _accuracy(pair))

    pair = with_enough_points(with_error)
    report(pair.status, "interaction")
    return pair


@quick_jit
def _of_drift(
    make: Callable[..., Averaged], arguments: tuple[Any, ...], points: int
) -> Interaction:
    averages, periods, status = make(*arguments, jnp.asarray(gauss_rule(points)))
    return Interaction(
        Drift.between(averages, periods), jnp.zeros(()), *periods, jnp.zeros(()), status
    )


def _checked_delay(delay: ArrayLike) -> Array | None:
    time = real_array("delay", delay)
    if time.ndim:
        raise InputError("delay must be one number; use jax.vmap or sweep for several")
    if has_tracer(delay):
        return time
    if not 0 <= (number := float(np.asarray(delay))) < np.inf:
        raise InputError(f"delay must be a finite number of at least 0; got {number:g}")
    return time if number else None


def _broadcast(*cycles: LimitCycle) -> list[LimitCycle]:
    shapes = [each.status.shape for each in cycles]
    if len({*shapes} - {()}) > 1:
        raise InputError(
            f"cycle and other are batches of shapes {shapes[0]} and {shapes[1]}; give equal "
            "shapes, or one of them alone"
        )
    shape = max(shapes)

    def repeated(leaf: Array) -> Array:
        return jnp.broadcast_to(leaf, shape + leaf.shape)

    return [x if x.status.shape == shape else jax.tree.map(repeated, x) for x in cycles]


@per_member
def _unchecked(
    ways: Ways,
    added: tuple[UserFunction[Couplings], ...],
    delay: Array | None,
    ratio: tuple[int, int],
    order: int,
    points: int,
) -> tuple[Interaction, Misfits]:
    drift, status, unfit = drift_of(ways, added, delay, ratio, order, points)
    periods = ways.each[0].receiver.period, ways.each[-1].receiver.period
    return Interaction(drift, jnp.zeros(()), *periods, jnp.zeros(()), status), unfit


@searching
def _accuracy(pair: Interaction) -> tuple[Array, Array, Array]:
    return accuracy(pair._drift, pair.status)
