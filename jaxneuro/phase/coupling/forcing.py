"""Arnold tongues: where a weak periodic forcing entrains an oscillator."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array, whole_number
from ...core.errors import InputError
from ...core.status import Status, first_failure, report
from ...numerics.curves import NODES, Curve
from ...numerics.zeros import with_turning_points
from ...programs import lean_jit
from ..calling import Packed, UserFunction, nan_unless, per_member
from ..cycles.cycle import LimitCycle, linearisable
from ..responses.curves import response_curve
from .averaging import LARGEST_ERROR, Averaging, with_enough_points
from .landmarks import moving_extremum
from .synaptic import Added, as_rates

_MAX_RATIO = 16
_INTERVALS_PER_FORCING_CYCLE = 32
_KNOTS = np.linspace(1e-9, 1 - 1e-9, 256)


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

    def __call__(self, y: Array, phases: Array) -> Array:
        return jax.vmap(lambda phase: as_rates(self.function(phase, y), y))(phases).mean(axis=0)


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
    if not callable(forcing) or np.shape(ratio) != (2,):
        raise InputError("forcing must be a function forcing(phase, y), and ratio a pair (m, n)")
    own, forced = (whole_number("each part of ratio", part, 1, _MAX_RATIO) for part in ratio)
    common = math.gcd(own, forced)
    cycle = linearisable(cycle, "arnold_tongue")
    size = cycle._system.size
    drive = UserFunction("the forcing", _Forcing(forcing), (size,), (1,))
    arguments = cycle, real_array("amplitude", amplitude), drive, own // common, forced // common
    tongue = with_enough_points(lambda points: _tongue(*arguments, points))
    report(tongue.status, "arnold_tongue")
    return tongue


def _forcing_phases(own: int, forced: int) -> Curve:
    """The forcing's phase in each of the oscillator's `own` cycles. It wraps on edges only."""
    edges = np.linspace(0, 1, _INTERVALS_PER_FORCING_CYCLE * forced + 1)
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * NODES
    phases = (nodes[..., None] + np.arange(own)) * forced / own
    return Curve(jnp.asarray(edges), jnp.asarray(phases - np.floor(phases[:, 2:3])))


@functools.partial(per_member, jit=lean_jit)
def _tongue(
    cycle: LimitCycle,
    amplitude: Array,
    forcing: UserFunction[_Forcing],
    own: int,
    forced: int,
    points: int,
) -> Tongue:
    curves = cycle._orbit.curve(), response_curve(cycle), _forcing_phases(own, forced)
    h = Averaging(*curves, Packed(forcing), None, points)
    knots, values = with_turning_points(lax.stop_gradient(h), jnp.asarray(_KNOTS))
    places = knots[jnp.stack([values.argmin(), values.argmax()])]
    extremes = jax.vmap(lambda place: h(moving_extremum(h, place, form=lambda h: h)))(places)
    edges = jnp.sort(1 + amplitude[..., None] * extremes) * forced / own / cycle.period
    error = h.error_and_size()[0]
    status = first_failure(cycle.status, ~(error <= LARGEST_ERROR) * Status.UNRESOLVED)
    edges = nan_unless(status == Status.OK, edges)
    return Tongue(edges[..., 0], edges[..., 1], error, status)
