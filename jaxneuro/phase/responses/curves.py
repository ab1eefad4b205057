"""Infinitesimal response curves: of the phase, and of the amplitudes that decay to the cycle."""

from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, Int

from ...core.abilities import HoldsOff
from ...core.arguments import real_array, whole_number
from ...core.errors import InputError
from ...core.status import Status, first_failure, report
from ...numerics.curves import Curve, error_estimate, mirrored
from ...programs import has_tracer
from ..calling import generic_direction, is_plain, nan_unless, per_member
from ..cycles import floquet
from ..cycles.adjoint import Adjoint, Frame, phase_adjoint
from ..cycles.cycle import LimitCycle, linearisable, small_cycle
from ..cycles.labels import Labels
from ..summaries import Row, summary

LARGEST_DERIVED_ERROR = 1e-4
"""For curves that share the cycle's mesh, which was not adapted to them."""


class ResponseCurve(eqx.Module):
    """A curve from `phase_response` or `isostable_response`. Call it with phases.

    Attributes:
        status: A `Status` for each member.
    """

    _curve: Curve
    status: Int[Array, "*members"]
    _labels: Labels = eqx.field(static=True)
    _amplitude: int = eqx.field(static=True)
    """The index of its multiplier, which is 0 for the phase."""

    def __call__(self, phase: Float[ArrayLike, "..."]) -> Inexact[Array, "... n"]:
        """The curve at each `phase`, in cycles. It gains a last axis, over the variables."""
        phase = real_array("phase", phase)
        if is_plain(self, phase):
            return jax.device_put(jax.device_get(self._curve)(np.asarray(phase)))
        return _evaluate(self, phase)

    def __repr__(self) -> str:
        subject = f"amplitude {self._amplitude}" if self._amplitude else "the phase"
        return summary(self, self._rows, f"ResponseCurve of {subject}")

    def _rows(self) -> Iterator[Row]:
        values, time = np.asarray(self._curve.values), self._labels.time

        def unit_of(variable: str) -> str:
            if self._amplitude:
                return "in modulus" if np.iscomplexobj(values) else ""
            return f"{time}/{variable}" if time and variable else time

        return self._labels.ranges(abs(values) if np.iscomplexobj(values) else values, unit_of)


@per_member
def _evaluate(response: ResponseCurve, phase: Array) -> Array:
    return response._curve(phase)


def phase_response(cycle: LimitCycle) -> ResponseCurve:
    r"""The infinitesimal phase response curve Z, by the adjoint equation.

    Z is the gradient of period times phase: a small kick $dy$ brings later spikes forward by the
    time $Z \cdot dy$. With $F$ the drift and $J$ its Jacobian, it is the periodic solution of

    $$\frac{dZ}{dt} = -J^\top Z, \qquad Z \cdot F = 1$$

    Args:
        cycle: From `limit_cycle`.

    Returns:
        A function of the phase. Each entry is in time per unit of its variable, such as ms/mV.

    Examples:
        For Stuart-Landau, $Z = (-\cos\theta - \sin\theta,\ \cos\theta - \sin\theta)$ at the
        angle $\theta$:

        >>> z = jn.phase_response(jn.limit_cycle(models.StuartLandau()))
        >>> np.asarray(z([0.0, 0.25])).round(4).tolist()
        [[-1.0, 1.0], [-1.0, -1.0]]
    """
    cycle = linearisable(cycle, "phase_response")
    if not is_plain(cycle):
        return _phase_response(cycle)
    return _labelled(cycle, jax.device_put(_as_solved(jax.device_get(cycle))), cycle.status)


def _labelled(cycle: LimitCycle, curve: Curve, status: Array, amplitude: int = 0) -> ResponseCurve:
    return ResponseCurve(curve, status, Labels.of(cycle._system.dynamics), amplitude)


def _as_solved(cycle: LimitCycle) -> Curve:
    """Z, without derivatives by the parameters."""
    orbit = cycle._orbit
    return orbit.curve(mirrored(cycle._adjoint.values) * orbit.period / orbit.scale)


@per_member
def _phase_response(cycle: LimitCycle) -> ResponseCurve:
    return _labelled(cycle, nan_unless(cycle.ok, response_curve(cycle)), cycle.status)


def response_curve(cycle: LimitCycle) -> Curve:
    if cycle._system.is_large:
        return _as_solved(cycle)
    frame = Frame(cycle._system, cycle._orbit)
    values = mirrored(phase_adjoint(frame).values(cycle._adjoint))
    return cycle._orbit.curve(values * frame.period / frame.scale)


def open_gates(cycle: LimitCycle, cell: LimitCycle) -> Float[Array, "intervals n"]:
    """A refractory cell lets nothing into its first variable."""
    dynamics, states = cell._system.autonomous, jax.lax.stop_gradient(cycle._orbit.values[:, 2])
    if not dynamics.has(HoldsOff):
        return jnp.ones_like(states)
    shares = jax.vmap(dynamics.openness)(states[:, : dynamics.size]).reshape(len(states), -1)
    return jnp.where(np.arange(states.shape[1]) == 0, jnp.round(shares[:, :1]), 1.0)


def response_to_current(cycle: LimitCycle) -> Curve:
    """Z of one member for a current into its first variable, as an electrode gives."""
    z, capacitance = response_curve(cycle), cycle._system.autonomous.capacitance
    factors = open_gates(cycle, cycle)[:, :1] / jnp.ravel(capacitance)[0]
    return Curve(z.edges, z.values[..., 0] * factors)


def isostable_response(cycle: LimitCycle, index: int = 1) -> ResponseCurve:
    r"""The gradient of the amplitude that shrinks by `cycle.multipliers[index]` each period.

    For the multiplier $\mu$ and the period $T$, the amplitude decays as $e^{\kappa t}$. With $J$
    the drift's Jacobian, its gradient $I$ is the periodic solution of

    $$\frac{dI}{dt} = (\kappa - J^\top) I, \qquad \kappa = \frac{\ln \mu}{T}$$

    Args:
        cycle: From `limit_cycle`, of a model with 2 to 128 variables.
        index: Which multiplier. 1 is the amplitude that decays most slowly.

    Returns:
        A function of the phase. The amplitude's unit is chosen so that the curve has length 1 at
        phase 0, with its largest entry positive. It is complex if the multiplier is complex or
        negative, and in a traced call.

    Examples:
        Stuart-Landau's amplitude depends on the radius alone, so the gradient points outwards:

        >>> response = jn.phase.isostable_response(jn.limit_cycle(models.StuartLandau()))
        >>> np.asarray(response(0.125)).round(3).tolist()
        [0.707, 0.707]
    """
    size = small_cycle(cycle, "isostable_response")._system.dimension
    if size < 2:
        raise InputError("a model with one variable has no amplitude to respond")
    index = whole_number("index", index, 1, size - 1)
    response = _isostable_response(linearisable(cycle, "isostable_response"), index)
    report(response.status, "isostable_response")
    values = response._curve.values
    if not has_tracer(values) and not (np.abs(values.imag) > 1e-9 * np.abs(values)).any():
        return eqx.tree_at(lambda each: each._curve.values, response, values.real)
    return response


@per_member
def _isostable_response(cycle: LimitCycle, index: int) -> ResponseCurve:
    frame = Frame(cycle._system, cycle._orbit)
    multiplier: Complex[Array, ""] = floquet.multipliers(frame.system, frame.orbit)[index]
    exponent = jnp.log(multiplier) * frame.period / cycle.period
    count, size = len(frame.steps), len(frame.scale)
    normal = jnp.broadcast_to(generic_direction(size) + 0j, (count, size))
    shifted = frame.at_nodes(1) - exponent * jnp.eye(size)
    problem = Adjoint(frame, shifted, jnp.arange(count) == 0, normal)
    solution = problem.solved()
    values = mirrored(problem.values(solution))
    largest = jnp.abs(values).max()
    error = jnp.maximum(error_estimate(values / largest), jnp.abs(solution.constants[0, 0]))
    failure = jnp.where(error < LARGEST_DERIVED_ERROR, Status.OK, Status.UNRESOLVED)
    # A reset that erases the amplitude leaves it no exponent.
    failure = jnp.where(jnp.abs(multiplier) > 1e-200, failure, Status.NO_SOLUTION)
    status = first_failure(cycle.status, failure)
    values /= frame.scale
    first = values[0, 0]
    lead = first[jnp.argmax(jnp.abs(first))]  # JAX gives a complex `sign` no derivative.
    values /= jnp.linalg.norm(first) * lead / jnp.abs(lead)
    return _labelled(cycle, cycle._orbit.curve(nan_unless(status == 0, values)), status, index)
