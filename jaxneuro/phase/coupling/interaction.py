"""`interaction`: how two weakly coupled oscillators move each other's phase."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import real_array, whole_number
from ...core.errors import InputError
from ...core.status import report
from ...measures.responses.coupling import MeasuredCoupling
from ...measures.responses.response import MeasuredResponse
from ...programs import has_tracer, quick_jit
from ..calling import UserFunction, per_member
from ..cycles.cycle import LimitCycle, checked_cycle, linearisable, small_cycle
from .averaging import checked_ratio, gauss_rule
from .drift import Drift
from .measured import Averaged, Sent, is_measured, measured_drift, measured_ways, warn_of_units
from .misfits import Misfits
from .pair import Interaction
from .sampling import (
    accuracy,
    searching,
    with_enough_points,
)
from .series import series_drift, series_of
from .synaptic import Couplings
from .ways import Ways, drift_of, way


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

    Returns:
        The pair's phase model, with `h`, `g` and `locked_states()`.

    Examples:
        A gap junction pulls two Stuart-Landau cells into step, at a rate equal to its strength:

        >>> cycle = jn.limit_cycle(models.StuartLandau())
        >>> pair = jn.interaction(cycle, models.GapJunction(g=0.01))
        >>> [(state.phase, state.stable, round(state.rate, 4)) for state in pair.locked_states()]
        [(0.0, True, -0.01), (0.5, False, 0.01)]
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
        pair = _checked(functools.partial(_of_drift, measured_drift, (ways, lateness, ratio)))
        warn_of_units(pair._size, (pair.period, pair.other_period), ratio)
        return pair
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
