"""Weak noise: the stochastic equation of the phase, and the statistics of the period.

Itô's formula for Θ, the period times the phase, gives on the cycle

    dΘ = (1 + tr(Gᵀ Q G) / 2) dt + Zᵀ G dW

with G the noise matrix and Q the Hessian of Θ. All is to first order in the noise's variance.
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.abilities import HasNoise, HasReset
from ...core.arguments import choice, real_array
from ...core.errors import InputError, unknown_name
from ...core.model import Model
from ...core.status import Status, first_failure, report
from ...core.types import Time
from ...numerics.curves import Curve, at_nodes, integral
from ...numerics.zeros import slope_of
from ..calling import OneNumber, UserFunction, nan_unless, per_member
from ..cycles.cycle import LimitCycle, linearisable, on_finer_meshes, small_cycle
from ..responses.tensors import tensors_of
from ..summaries import of_fields
from .sections import Level, section_variance

Section = Mapping[str, ArrayLike] | Callable[[Array], ArrayLike] | str


class _Terms(NamedTuple):
    """Of the Itô equation for Θ."""

    excess: Curve
    """The drift, less 1."""
    noise: Curve
    status: Int[Array, "*members"]


def _terms(cycle: LimitCycle) -> _Terms:
    system, orbit, zero = cycle._system, cycle._orbit, jnp.zeros(())
    dynamics = system.autonomous
    tensors = tensors_of(cycle, 2)
    z, hessian = (curve.values for curve in tensors._tensors)
    matrix = at_nodes(lambda y: dynamics.diffusion(zero, y), orbit.values)
    excess = jnp.einsum("ijak,ijab,ijbk->ij", matrix, hessian, matrix) / 2
    if dynamics.calculus == "stratonovich":
        shift = at_nodes(lambda y: dynamics.stratonovich_shift(zero, y), orbit.values)
        excess += (z * shift).sum(axis=2)
    if system.switch_count:
        excess += _at_switches(cycle, z, matrix) / cycle.period
    noise = jnp.einsum("ija,ijak->ijk", z, matrix)
    is_finite = jnp.isfinite(excess).all()
    is_driven = system.depends_on_time(orbit.landmarks, noise=True)
    status = first_failure(
        tensors.status, is_driven * Status.TIME_DEPENDENT, ~is_finite * Status.DIVERGED
    )
    return _Terms(orbit.curve(excess), orbit.curve(noise), status)


def _at_switches(cycle: LimitCycle, z: Array, matrix: Array) -> Float[Array, ""]:
    """Where the drift jumps, Θ has a kink, which adds Tanaka's term: the jump of its slope times
    half the local time, whose mean is the noise's variance over the speed of leaving."""
    system, orbit = cycle._system, cycle._orbit
    following = jax.tree.map(
        lambda x: jnp.roll(x[:, 0], -1, axis=0), (z, matrix, orbit.rates(system))
    )
    is_switch = orbit.meets_guard(system) & ~orbit.event.fired.any(axis=1)

    def term(y: Array, number: Array, before: Array, after: tuple[Array, ...]) -> Array:
        normal = jax.grad(lambda point: system.guards(point)[number])(y)
        z, matrix, rate = after
        speed = normal @ rate
        return ((z - before) @ matrix) @ (normal @ matrix) / 2 / jnp.where(speed == 0, 1, speed)

    terms = jax.vmap(term)(orbit.values[:, -1], orbit.event.number, z[:, -1], following)
    return jnp.where(is_switch, terms, 0).sum()


def _noisy(cycle: LimitCycle, what: str) -> LimitCycle:
    dynamics = small_cycle(cycle, what)._system.dynamics
    if not dynamics.has(HasNoise):
        raise InputError(
            f"{dynamics.name} has no noise; give it diffusion(t, y), "
            "or wrap it as models.Noisy(model, sigma)"
        )
    return linearisable(cycle, what)


class PeriodStatistics(NamedTuple):
    """What `period_statistics` found, to first order in the noise's variance.

    Attributes:
        mean: The mean period, in the model's unit of time.
        variance: Of the period, in that unit squared.
        phase_diffusion: The variance of the phase, in cycles, grows as twice this times the time.
        status: A `Status` for each member.
    """

    mean: Float[Array, "*members"]
    variance: Float[Array, "*members"]
    phase_diffusion: Float[Array, "*members"]
    status: Int[Array, "*members"]

    def __repr__(self) -> str:
        return of_fields(self)


def period_statistics(cycle: LimitCycle, *, section: Section | None = None) -> PeriodStatistics:
    r"""The mean and variance of the period under the model's noise, if that is weak.

    With $G$ the matrix of Itô noise and $Q$ the Hessian from `phase_tensors`, the time between
    crossings of an isochron has

    $$\text{mean} = T - \frac{1}{2} \int_0^T \operatorname{tr}(G^\top Q G)\, dt, \qquad
    \text{variance} = \int_0^T \lVert G^\top Z \rVert^2\, dt$$

    The phase diffusion is that variance over $2 T^3$.

    Args:
        cycle: Of a model with `diffusion`, in either calculus.
        section: What ends a period. By default, crossing an isochron. `{"v": 0.0}` is a rise of a
            variable through a level, `"reset"` is the reset, and a function of the state is its
            rise through zero. The cycle must do that just once. Only the variance depends on it.

    Returns:
        The `mean`, the `variance` and the `phase_diffusion`, in the model's unit of time.

    Examples:
        Noise on Stuart-Landau's $x$ gives the variance $2\pi\sigma^2$:

        >>> cycle = jn.limit_cycle(models.Noisy(models.StuartLandau(), sigma=0.1))
        >>> print(f"{jn.period_statistics(cycle).variance:.5f}")
        0.06283
    """
    cycle = _noisy(cycle, "period_statistics")
    level = None if section is None else _level(cycle, section)
    statistics = on_finer_meshes(lambda each: _statistics(each, level), cycle)
    report(statistics.status, "period_statistics")
    return statistics


def _level(cycle: LimitCycle, section: Section) -> Level:
    dynamics, size = cycle._system.dynamics, cycle._system.size
    if isinstance(section, Mapping) and len(section) == 1:
        [(name, value)], layout = section.items(), dynamics.layout
        if name not in layout or layout[name].shape:
            raise unknown_name("variable", name, (n for n in layout if not layout[n].shape))
        return Level(index=layout[name].start, value=real_array("section", value))
    if callable(section):
        return Level(function=UserFunction("section", OneNumber(section), (size,)))
    if section == "reset" and dynamics.has(HasReset):
        return Level()
    raise InputError(
        'section must be one level such as {"v": 0.0}, a function of the state, '
        f'or "reset" for a model that has one; got {section!r}'
    )


@per_member
def _statistics(cycle: LimitCycle, level: Level | None) -> PeriodStatistics:
    (excess, noise, status), steps = _terms(cycle), cycle._orbit.steps
    mean = cycle.period - integral(steps, excess.values)
    variance = integral(steps, (noise.values**2).sum(axis=2))
    diffusion = variance / (2 * cycle.period**3)
    if level is not None:
        variance, crosses_once = section_variance(cycle, level)
        status = first_failure(status, ~crosses_once * Status.NO_SECTION)
    return nan_unless(status == Status.OK, PeriodStatistics(mean, variance, diffusion, status))


class StochasticPhase(Model):
    """The phase of a noisy oscillator, in cycles and not wrapped, as a model of its own."""

    variables = ("phase",)
    _excess: Curve
    _noise: Curve
    period: Float[Array, ""]
    calculus: str = eqx.field(static=True)

    def drift(self, t: Time, y: Float[Array, "1"]) -> Float[Array, "1"]:
        rate = (1 + self._excess(y)) / self.period
        if self.calculus == "ito":
            return rate
        return rate - slope_of(self._noise)(y[0]) @ self._noise(y[0]) / (2 * self.period**2)

    def diffusion(self, t: Time, y: Float[Array, "1"]) -> Float[Array, "1 noises"]:
        return self._noise(y) / self.period

    def initial_state(self) -> Float[Array, "1"]:
        return jnp.zeros(1)


def stochastic_phase(
    cycle: LimitCycle, *, calculus: Literal["ito", "stratonovich"] = "ito"
) -> StochasticPhase:
    r"""The phase equation under the model's weak noise, written in either calculus.

    With $G$ the matrix of Itô noise and $Q$ the Hessian from `phase_tensors`, Itô's form is

    $$T\, d\varphi = \left(1 + \tfrac{1}{2} \operatorname{tr}(G^\top Q G)\right) dt +
    Z^\top G\, dW$$

    Args:
        cycle: Of a model with `diffusion`, in either calculus.
        calculus: The one to write the equation in. Both forms are one process.

    Returns:
        A `Model` whose one variable, `phase`, is in cycles and is not wrapped. Read its `drift` and
        `diffusion`, or simulate it.

    Examples:
        At phase 0, Stuart-Landau has $Z_x = -1$, so the phase's noise is $-\sigma / 2\pi$:

        >>> cycle = jn.limit_cycle(models.Noisy(models.StuartLandau(), sigma=0.1))
        >>> reduced = jn.phase.stochastic_phase(cycle)
        >>> print(f"{reduced.diffusion(0.0, np.zeros(1))[0, 0]:.5f}")
        -0.01592
    """
    choice("calculus", calculus, "ito", "stratonovich")
    cycle = _noisy(cycle, "stochastic_phase")
    if cycle.status.ndim:
        raise InputError("stochastic_phase takes one cycle; call it inside the vmap")
    excess, noise, status = on_finer_meshes(_compiled_terms, cycle)
    if calculus == "stratonovich":  # That form has no meaning where the noise jumps.
        status = first_failure(status, _jumps(noise) * Status.NOT_SMOOTH)
    cure = "the cycle has a reset or a jump; use period_statistics, or smooth a switch"
    report(status, "stochastic_phase", {Status.NOT_SMOOTH: cure})
    return StochasticPhase(excess, noise, nan_unless(status == Status.OK, cycle.period), calculus)


_compiled_terms = per_member(_terms)


def _jumps(curve: Curve) -> Array:
    gaps = curve.values[:, -1] - jnp.roll(curve.values[:, 0], -1, axis=0)
    return jnp.abs(gaps).max() > 1e-4 * jnp.abs(curve.values).max()
