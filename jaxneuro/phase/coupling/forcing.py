"""Arnold tongues: where a weak periodic forcing entrains an oscillator."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array
from ...core.errors import InputError, JaxneuroWarning
from ...core.status import Status, first_failure, report
from ...measures.responses.response import ADD_VOLTAGE, MeasuredResponse
from ...numerics.curves import Curve, clock
from ...programs import Switched, has_tracer, lean_jit
from ..calling import Packed, UserFunction, per_member
from ..cycles.cycle import LimitCycle, linearisable
from ..responses.curves import response_curve
from ..summaries import Row, listed, per, summary
from .averaging import Averaging, checked_ratio, gauss_rule
from .drift import Drift
from .landmarks import extremes
from .measured import Cell, cell_of
from .misfits import Misfits, misfits
from .sampling import accuracy, numbers, searching, with_enough_points
from .synaptic import Added, as_rates


class Tongue(NamedTuple):
    """The forcing frequencies, in cycles per unit time, between which the oscillator locks.

    Attributes:
        lower: The lowest, for each amplitude.
        upper: The highest.
        error: An estimate of the quadrature's error, as a share of h.
        status: A `Status` for each member.
    """

    lower: Float[Array, "..."]
    upper: Float[Array, "..."]
    error: Float[Array, "*members"]
    status: Int[Array, "*members"]

    def __repr__(self) -> str:
        def rows() -> list[Row]:
            edges = [(name, listed(getattr(self, name), per(""))) for name in ("lower", "upper")]
            return [*edges, ("error", listed(self.error, digits=1))]

        return summary(self, rows)


def _sine(phase: Array, y: Array) -> Array:
    return jnp.sin(2 * jnp.pi * phase)


class _Forcing(eqx.Module):
    function: Callable[[Array, Array], Added]

    def __call__(self, y: Array, phase: Float[Array, "1"]) -> Array:
        return as_rates(self.function(phase[0], y), y)


def arnold_tongue(
    cycle: LimitCycle | MeasuredResponse,
    amplitude: Float[ArrayLike, "..."],
    *,
    forcing: Callable[[Array, Array], Added] = _sine,
    ratio: tuple[int, int] = (1, 1),
) -> Tongue:
    r"""The edges of a tongue, to first order in each amplitude.

    With $h$ the mean of $Z$ times the forcing, by the forcing's lead, the edges are

    $$f = \frac{n}{m T} \left(1 + A \min h\right) \quad\text{and}\quad
    \frac{n}{m T} \left(1 + A \max h\right)$$

    Args:
        cycle: From `limit_cycle`, or a recorded cell from `measures.estimate_response`. For that,
            `y` holds the voltage alone, and the forcing is a current.
        amplitude: A, which the forcing is multiplied by: one number or an array.
        forcing: `forcing(phase, y)`, with its own phase in cycles, gives the addition to the rates,
            or one number for the first. The default is a sine. Divide a current by the capacitance.
        ratio: `(m, n)`: the oscillator makes m cycles while the forcing makes n. A tongue for which
            the forcing and Z share no harmonic has no width at this order, and warns.

    Examples:
        For $Z = \sin 2\pi\varphi$ and a sine, the width is $A / T$:

        >>> z = measures.MeasuredResponse.from_values(np.sin(np.linspace(0, 2 * np.pi)), 1.0)
        >>> tongue = jn.phase.arnold_tongue(z, 0.1)
        >>> print(f"{tongue.lower:.3f} to {tongue.upper:.3f}")
        0.950 to 1.050
    """
    if not callable(forcing):
        raise InputError(f"forcing must be a function forcing(phase, y); got {forcing!r}")
    ratio, amplitude = checked_ratio(ratio), real_array("amplitude", amplitude)
    if isinstance(cycle, MeasuredResponse):
        cell, drive = cell_of(cycle), UserFunction("the forcing", _Forcing(forcing), (1,), (1,))
        if cell.voltage is None and Switched(drive, np.zeros(1), np.zeros(1)).varies_with([0]):
            raise InputError(f"this forcing depends on the cell's voltage; {ADD_VOLTAGE}")
    else:
        cell = linearisable(cycle, "arnold_tongue")
        drive = UserFunction("the forcing", _Forcing(forcing), (cell._system.size,), (1,))

    def build(points: int) -> Tongue:
        forced, unfit = _forced(cell, drive, ratio, points)
        unfit.refuse("the forcing")
        return _tongue(forced, amplitude)

    tongue = with_enough_points(build)
    report(tongue.status, "arnold_tongue")
    if not has_tracer(tongue) and np.any(amplitude != 0) and _has_no_width(tongue):
        warnings.warn(
            f"the tongue {ratio[0]}:{ratio[1]} has no width to first order, as the forcing and Z "
            "share no harmonic there. A stronger drive may still lock the cell: simulate it, or "
            "use forced_cycle. In ratio=(m, n), m counts the cell's cycles and n the forcing's",
            JaxneuroWarning,
            stacklevel=2,
        )
    return tongue


def _has_no_width(tongue: Tongue) -> bool:
    lower, upper = np.asarray(tongue.lower), np.asarray(tongue.upper)
    return bool((upper - lower <= 1e-10 * upper).all())


class _Forced(NamedTuple):
    h: Drift
    frequency: Float[Array, "*members"]
    """That of the forcing at the tongue's tip."""
    status: Int[Array, "*members"]


@per_member
def _forced(
    cell: LimitCycle | Cell, forcing: UserFunction[_Forcing], ratio: tuple[int, int], points: int
) -> tuple[_Forced, Misfits]:
    def averaged(state: Curve, z: Curve) -> Averaging:
        return Averaging(state, z, clock(), Packed(forcing), jnp.asarray(gauss_rule(points)), ratio)

    if isinstance(cell, Cell):
        h, unfit = averaged(*cell.curves()), Misfits(jnp.asarray(False), jnp.asarray(False))
    else:
        h = averaged(cell._orbit.curve(), response_curve(cell))
        states = cell._orbit.landmarks, h.sender.values[:, 2]
        unfit = misfits(h.added, cell._system, *states, np.zeros(1))
    drift = Drift((h,), None, jnp.ones(1), jnp.zeros(()), jnp.zeros(0), is_odd=False)
    status = first_failure(cell.status, unfit.status)
    return _Forced(drift, ratio[1] / ratio[0] / cell.period, status), unfit


def _edges(forced: _Forced, amplitude: Array) -> Tongue:
    xp, (_, error, status) = numbers(), accuracy(forced.h, forced.status)
    edges = xp.sort(1 + xp.asarray(amplitude)[..., None] * extremes(forced.h))
    edges *= xp.asarray(forced.frequency) * xp.where(status == Status.OK, 1.0, np.nan)
    return Tongue(edges[..., 0], edges[..., 1], error, status)


_tongue = searching(_edges, lean_jit)
