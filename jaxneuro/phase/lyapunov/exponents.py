"""`lyapunov_exponents`, and what it returns."""

import warnings
from collections.abc import Iterator
from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...core.abilities import HasNoise, HasReset, HoldsOff
from ...core.arguments import Seed, checked_seed, finite_number, positive, whole_number
from ...core.dynamics import Dynamics
from ...core.errors import ComputationError, InputError, JaxneuroWarning
from ...core.model import Model
from ...core.states import GivenState, Parts, state_parts, with_parts
from ...core.status import Status, first_failure, report
from ...programs import has_tracer, lean_jit
from ..calling import nan_unless
from ..cycles.admission import checked_for_phase
from ..summaries import MOST_ROWS, Row, listed, spanned, summary
from .forcing import Forcing
from .growth import WINDOWS, Growth, Settings, grow

_OVERLAP = 1 / 6  # The correlation of neighbouring windows, if the growth is white noise.
_ROUGHER = 10.0
_CURES = {
    Status.STALLED: (
        "it needs more than max_steps steps. Raise that, or ask for a smaller count: "
        "the steps must follow the fastest decay that is asked for"
    ),
    Status.NOT_SMOOTH: (
        "the trajectory slides along a switch, meets a jump that is not located, leaves the "
        "model's bounds, or has events that coincide and whose order matters. "
        "Write a jump or a bound as a steep sigmoid, or make the cells differ"
    ),
}


class Lyapunov(eqx.Module):
    """What `lyapunov_exponents` found.

    Attributes:
        exponents: Per unit of the model's time, in falling order. One is minus infinity where a
            reset forgets a direction altogether.
        error: Each one's standard error, from its spread along the run, plus the steps' own error.
        status: A `Status` for each member.
    """

    exponents: Float[Array, "*members count"]
    error: Float[Array, "*members count"]
    status: Int[Array, "*members"]

    @property
    def ok(self) -> Bool[Array, "*members"]:
        """Whether the run succeeded. If not, its numbers are NaN."""
        return self.status == Status.OK

    def __repr__(self) -> str:
        def rows() -> Iterator[Row]:
            exponents, errors = np.asarray(self.exponents), np.asarray(self.error)
            count = exponents.shape[-1]
            for k in range(min(count, MOST_ROWS)):
                doubt = spanned(errors[..., k], digits=1)
                yield f"exponent {k + 1}", f"{listed(exponents[..., k])} +- {doubt}"
            if count > MOST_ROWS:
                yield "...", f"and {count - MOST_ROWS:,} more"

        return summary(self, rows, "Lyapunov exponents per unit time")


def lyapunov_exponents(
    model: Model,
    duration: Float[ArrayLike, ""],
    *,
    count: int | None = None,
    transient: Float[ArrayLike, ""] | None = None,
    initial: GivenState | None = None,
    dt: Float[ArrayLike, ""] | None = None,
    seed: Seed = 0,
    tolerance: float = 1e-7,
    max_steps: int = 50_000_000,
) -> Lyapunov:
    r"""The mean rates at which a trajectory's neighbours leave it. It works under `jit` and `vmap`.

    With $s_k(t)$ the singular values of the matrix that carries a perturbation for the time $t$,

    $$\lambda_k = \lim_{t \to \infty} \frac{\ln s_k(t)}{t}$$

    The model may be stiff or driven, and may reset and switch. If it has noise, all neighbours get
    the same, so a negative first exponent means that common noise synchronizes uncoupled copies.

    Args:
        model: A `Model`.
        duration: The time to average over.
        count: How many of the leading exponents; by default, all. Few are much quicker if the
            model is stiff.
        transient: The time to run before that; by default a quarter of `duration`.
        initial: Where to start: a state, or a dict of variables. By default, the model's own.
        dt: The time for which each draw of the noise is held, by default the model's own `dt`.
            Without noise, the longest step.
        seed: It decides the noise, which is not the noise that `simulate` has for this seed.
        tolerance: Of each step, as a share of each variable's range.
        max_steps: A run that needs more is `STALLED`.

    Returns:
        The `exponents`, per unit of the model's time, and the `error` of each.

    Raises:
        ComputationError: The trajectory diverges or is not smooth. In a batch, each member gets a
            `status` instead.

    Examples:
        Stuart-Landau's phase is neutral, and its radius decays at the rate 2:

        >>> found = jn.phase.lyapunov_exponents(models.StuartLandau(), 100)
        >>> np.allclose(found.exponents, [0, -2], atol=0.01)
        True
    """
    dynamics = checked_for_phase(model)
    free = _free_entries(dynamics)
    count = whole_number("count", free.sum() if count is None else count, 1, int(free.sum()))
    duration = _time("duration", duration)
    transient = duration / 4 if transient is None else _time("transient", transient, True)
    if dt is None and dynamics.has(HasNoise) and (dt := dynamics.run_defaults.get("dt")) is None:
        raise InputError(
            f"{dynamics.name} has noise, so give dt: a time that is short beside its own, "
            "for which each draw is held"
        )
    longest = np.asarray(np.inf) if dt is None else _time("dt", dt)
    limits = positive("tolerance", tolerance), float(whole_number("max_steps", max_steps))
    if not 1e-12 <= limits[0] <= 1e-3:
        raise InputError(f"tolerance must be from 1e-12 to 0.001; got {tolerance!r}")
    settings = Settings(transient, duration, *map(np.asarray, limits))  # pyright: ignore[reportArgumentType]
    start = state_parts("initial", dynamics, initial)
    _warn_of_noise_on_thresholds(dynamics)
    inputs = dynamics, start, settings, longest, _key(checked_seed(seed))
    dynamics, start, settings, longest, key = jax.tree.map(_without_derivative, inputs)
    found = _exponents(dynamics, start, settings, longest, key, count)
    found = jax.tree.map(_without_derivative, found)  # The model may close over a traced value.
    if not has_tracer(found.status) and (status := Status(int(found.status))) in _CURES:
        said = f"lyapunov_exponents failed ({status.name.lower()}): {_CURES[status]}"
        raise ComputationError(said, status)
    report(found.status, "lyapunov_exponents")
    return found


def _time(name: str, value: object, may_be_zero: bool = False) -> Array | np.ndarray:
    if has_tracer(value):
        if (traced := jnp.asarray(value, float)).ndim:
            raise InputError(f"{name} must be one number; use jax.vmap or sweep for several")
        return traced
    return np.asarray(finite_number(name, value, least=0) if may_be_zero else positive(name, value))


def _key(seed: Seed) -> Array | np.ndarray:
    return np.asarray(seed, np.uint64) if isinstance(seed, int) else seed.astype(np.uint64)


def _free_entries(dynamics: Dynamics) -> Bool[np.ndarray, " n"]:
    """All but those that time a refractory period, which stand in for the voltage during it."""
    free = np.ones(dynamics.size, bool)
    for name in dynamics.variables if dynamics.has(HoldsOff) else ():
        free[dynamics.layout[name].entries] = not name.startswith("refractory")
    return free


@lean_jit
def _exponents(
    dynamics: Dynamics, start: Parts, settings: Settings, dt: Array, key: Array, count: int
) -> Lyapunov:
    y = with_parts(dynamics, dynamics.at(0.0).initial_state(), start)
    draws = np.random.default_rng(0).normal(size=(2, count, dynamics.size))
    is_valid = (settings.duration > 0) & (settings.transient >= 0) & (dt > 0)
    end = jnp.where(is_valid, settings.transient + settings.duration, 0)
    prepared = dynamics.frozen(lambda stimulus: stimulus._prepared())  # pyright: ignore[reportArgumentType]

    def run(looseness: Array, merged: Array) -> tuple[Growth, Array]:
        own = settings._replace(tolerance=looseness * settings.tolerance)
        return grow(
            Forcing(prepared, dt, key, end, merged), own, y, draws * _free_entries(dynamics)
        )

    # A rougher run beside it shows what no step can: how much the flow magnifies small errors.
    growth, (status, rough_status) = jax.vmap(run)(jnp.array([1.0, _ROUGHER]), jnp.array([1, 2]))
    (exponents, rough), (spreads, _), (errors, _) = _estimates(growth)
    bias = jnp.nan_to_num(jnp.abs(exponents - rough), posinf=0) * (rough_status == Status.OK)
    errors += spreads + jnp.maximum(bias - 4 * spreads, 0)
    # With events that coincide, there are exponents only if their order makes no difference.
    differs = jnp.abs(exponents[0] - exponents[-1]) > 2 * (errors[0] + errors[-1])
    status = first_failure(
        status, differs.any() * Status.NOT_SMOOTH, jnp.isnan(exponents).any() * Status.DIVERGED
    )
    return Lyapunov(*nan_unless(status == Status.OK, (exponents[0], errors[0])), status)


def _estimates(growth: Growth) -> list[Float[Array, "runs orders count"]]:
    """In falling order: the exponents, their standard errors, and the sums of the steps' errors."""
    rates = growth.logarithms / growth.times[:, None, None]
    spreads = rates.std(axis=-1, ddof=1) * np.sqrt((1 + 2 * _OVERLAP) / WINDOWS)
    errors = growth.errors / growth.times.sum(axis=-1)[:, None, None]
    means = jnp.where(growth.collapsed, -jnp.inf, rates.mean(axis=-1))
    parts = means, *(jnp.where(growth.collapsed, 0, each) for each in (spreads, errors))
    return [jnp.take_along_axis(each, jnp.argsort(-means, axis=-1), -1) for each in parts]


def _warn_of_noise_on_thresholds(dynamics: Dynamics) -> None:
    if not (dynamics.has(HasNoise) and dynamics.has(HasReset)):
        return

    def stand_in(leaf: Array) -> ArrayLike:
        return np.full(leaf.shape, 0.7).astype(leaf.dtype) if has_tracer(leaf) else leaf

    with jax.ensure_compile_time_eval():
        speeds = _noise_on_thresholds(jax.tree.map(stand_in, dynamics))
    if not has_tracer(speeds) and np.nan_to_num(speeds).any():
        warnings.warn(
            "white noise moves a threshold's level, so the exponents depend on dt: the resets' "
            "share fades like its root. They are right for noise that is held for dt; "
            "OrnsteinUhlenbeck gives a noise whose exponents do not depend on it",
            JaxneuroWarning,
            stacklevel=3,
        )


@eqx.filter_jit
def _noise_on_thresholds(dynamics: Dynamics) -> Float[Array, " events"]:
    now, t = dynamics.at(0.0), jnp.zeros(())
    y = now.initial_state() + 0.01
    push = now.noise_product(t, y, jnp.sqrt(2.0 + jnp.arange(now.noise_count())))
    return jax.jvp(lambda point: now.thresholds(t, point), (y,), (push,))[1]


def _without_derivative(leaf: Array) -> Array:
    return _refusing(leaf) if has_tracer(leaf) and eqx.is_inexact_array(leaf) else leaf


@jax.custom_jvp
def _refusing(x: Array) -> Array:
    return x


@_refusing.defjvp
def _refuse(primals: tuple[Array], tangents: tuple[Array]) -> NoReturn:
    raise InputError(
        "Lyapunov exponents have no derivative here, since that of a finite run grows without "
        "bound in chaos; on a cycle differentiate log|multipliers| / period, and otherwise sweep"
    )
