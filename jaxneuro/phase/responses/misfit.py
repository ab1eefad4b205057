"""How far a model's cycle is from a recorded cell's response curve and period."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...core.errors import InputError
from ...core.types import NumericArray
from ...measures.responses.response import MeasuredResponse
from ..calling import nan_unless, per_member, without_derivatives
from ..cycles.cycle import LimitCycle, linearisable
from .curves import response_to_current

_PHASES = (np.arange(200) + 0.5) / 200
_SHIFTS = np.linspace(-0.2, 0.05, 51)
_LEAST_ERROR = 0.02
_PERIOD_WEIGHT = 5


class Comparison(NamedTuple):
    curve: Float[Array, "*members"]
    """The weighted mean square of the difference, as a share of the measured curve's."""
    gain: Float[Array, "*members"]
    """The factor that brings the model's curve closest."""


def response_misfit(
    cycle: LimitCycle, response: MeasuredResponse, *, free_gain: bool = False
) -> Float[Array, "*members"]:
    r"""A loss that is 0 when a model has a recorded cell's response curve and period.

    $$\frac{\sum w\,(Z / C - z)^2}{\sum w\,z^2}
    + \left(5 \ln \frac{T}{T_\text{measured}}\right)^2$$

    $Z / C$ is the model's response to a current into its first variable, and the weights $w$ fall
    with the square of the band's width. A recorded spike may have been timed anywhere on its
    upstroke, so a model without resets is first shifted in phase to fit best.

    Args:
        cycle: From `limit_cycle`.
        response: From `measures.estimate_response`, in the model's units; see its `rescaled`.
        free_gain: Compare only the shapes, for when the stimulus's unit in the model is unknown,
            as a cell's area is.

    Examples:
        >>> z = measures.MeasuredResponse.from_values(2 ** np.linspace(0, 1) / 2, np.log(2))
        >>> cycle = jn.limit_cycle(jn.models.LIF(current=2.0))
        >>> print(f"{jn.phase.response_misfit(cycle, z):.6f}")
        0.000000
    """
    misfit = compared(cycle, response, free_gain).curve
    return misfit + (_PERIOD_WEIGHT * jnp.log(cycle.period / response.period)) ** 2


def compared(cycle: LimitCycle, response: MeasuredResponse, free_gain: bool) -> Comparison:
    if not isinstance(response, MeasuredResponse):
        raise InputError(
            f"response must come from measures.estimate_response; got {type(response).__name__}"
        )
    z = response(_PHASES)
    weights = 1 / (response._standard_error(_PHASES) ** 2 + _LEAST_ERROR**2 * (z**2).mean())
    return _compared(linearisable(cycle, "response_misfit"), z, weights, bool(free_gain))


@per_member
def _compared(
    cycle: LimitCycle, z: NumericArray, weights: NumericArray, free_gain: bool
) -> Comparison:
    curve = response_to_current(cycle)

    def at(shift: Array) -> Comparison:
        own = curve(shift + _PHASES)
        gain = jnp.maximum((weights * own * z).sum(), 0) / (weights * own**2).sum()
        difference = (gain if free_gain else 1) * own - z
        return Comparison((weights * difference**2).sum() / (weights * z**2).sum(), gain)

    def cost(shift: Array) -> Array:
        return at(shift).curve

    shift = jnp.zeros(())
    if not cycle._system.threshold_count:
        shift = jnp.asarray(_SHIFTS)[jnp.argmin(jax.vmap(cost)(jnp.asarray(_SHIFTS)))]
        spacing = _SHIFTS[1] - _SHIFTS[0]
        for _ in range(3):
            slope, bend = jax.jvp(jax.grad(cost), (shift,), (jnp.ones(()),))
            step = jnp.clip(-slope / jnp.maximum(bend, 1e-12), -spacing, spacing)
            shift = jnp.clip(shift + step, _SHIFTS[0], _SHIFTS[-1])
    # At the best shift, the loss does not change with it.
    return nan_unless(cycle.ok, at(without_derivatives(shift)))
