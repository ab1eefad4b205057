"""Arnold tongues: where a weak periodic forcing entrains an oscillator."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array
from ...core.errors import InputError
from ...core.status import Status, first_failure, report
from ...numerics.curves import clock
from ...programs import lean_jit
from ..calling import Packed, UserFunction, per_member
from ..cycles.cycle import LimitCycle, linearisable
from ..responses.curves import response_curve
from .averaging import Averaging, checked_ratio, gauss_rule
from .drift import Drift
from .landmarks import extremes
from .misfits import Misfits, misfits
from .sampling import accuracy, numbers, searching, with_enough_points
from .synaptic import Added, as_rates


class Tongue(NamedTuple):
    """The forcing frequencies, in cycles per unit time, between which the oscillator locks."""

    lower: Float[Array, "..."]
    upper: Float[Array, "..."]
    error: Float[Array, "*members"]
    status: Int[Array, "*members"]


def _sine(phase: Array, y: Array) -> Array:
    return jnp.sin(2 * jnp.pi * phase)


class _Forcing(eqx.Module):
    function: Callable[[Array, Array], Added]

    def __call__(self, y: Array, phase: Float[Array, "1"]) -> Array:
        return as_rates(self.function(phase[0], y), y)


def arnold_tongue(
    cycle: LimitCycle,
    amplitude: Float[ArrayLike, "..."],
    *,
    forcing: Callable[[Array, Array], Added] = _sine,
    ratio: tuple[int, int] = (1, 1),
) -> Tongue:
    """The edges of a tongue, to first order in each amplitude.

    Args:
        cycle: From `limit_cycle`.
        amplitude: What the forcing is multiplied by.
        forcing: `forcing(phase, y)`, with its own phase in cycles, gives the addition to the rates,
            or one number for the first. The default is a sine. Divide a current by the capacitance.
        ratio: `(m, n)`: the oscillator makes m cycles while the forcing makes n. A tongue for which
            the forcing and Z share no harmonic has no width at this order.
    """
    if not callable(forcing):
        raise InputError(f"forcing must be a function forcing(phase, y); got {forcing!r}")
    ratio, cycle = checked_ratio(ratio), linearisable(cycle, "arnold_tongue")
    drive = UserFunction("the forcing", _Forcing(forcing), (cycle._system.size,), (1,))
    amplitude = real_array("amplitude", amplitude)

    def build(points: int) -> Tongue:
        forced, unfit = _forced(cycle, drive, ratio, points)
        unfit.refuse("the forcing")
        return _tongue(forced, amplitude)

    tongue = with_enough_points(build)
    report(tongue.status, "arnold_tongue")
    return tongue


class _Forced(NamedTuple):
    h: Drift
    frequency: Float[Array, "*members"]
    """That of the forcing at the tongue's tip."""
    status: Int[Array, "*members"]


@per_member
def _forced(
    cycle: LimitCycle, forcing: UserFunction[_Forcing], ratio: tuple[int, int], points: int
) -> tuple[_Forced, Misfits]:
    curves = cycle._orbit.curve(), response_curve(cycle), (drive := clock())
    h = Averaging(*curves, Packed(forcing), jnp.asarray(gauss_rule(points)), ratio)
    drift = Drift((h,), None, jnp.ones(1), jnp.zeros(()), jnp.zeros(0), is_odd=False)
    unfit = misfits(h.added, cycle._system, cycle._orbit.landmarks, drive.values[:, 2], np.zeros(1))
    status = first_failure(cycle.status, unfit.status)
    return _Forced(drift, ratio[1] / ratio[0] / cycle.period, status), unfit


def _edges(forced: _Forced, amplitude: Array) -> Tongue:
    xp, (_, error, status) = numbers(), accuracy(forced.h, forced.status)
    edges = xp.sort(1 + xp.asarray(amplitude)[..., None] * extremes(forced.h))
    edges *= xp.asarray(forced.frequency) * xp.where(status == Status.OK, 1.0, np.nan)
    return Tongue(edges[..., 0], edges[..., 1], error, status)


_tongue = searching(_edges, lean_jit)
