"""Checking the options of a run, and settling its plan."""

import dataclasses
import functools
import math
from typing import Any

import diffrax
import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import DTypeLike

from ..core.abilities import HasNoise, HasReset, Learns
from ..core.arguments import finite_number, require_float64
from ..core.dynamics import Dynamics
from ..core.errors import InputError, unknown_name
from ..stepping.solvers import methods
from ..stepping.solvers.runge_kutta import Solver
from .plan import MAX_STEPS, Clock, Plan, Scheme

_MAX_SAMPLES = 10**8
_DEFAULT_SAMPLES = 1000
_DEFAULTABLE = ("t_end", "dt", "method", "discard", "save_every", "rtol", "atol", "max_step")
# `simulate` takes numbers as text too, as YAML gives 1e-3.
_number = functools.partial(finite_number, allow_text=True)
_positive = functools.partial(_number, above=0)


@dataclasses.dataclass(frozen=True)
class Options:
    """The numerical arguments of `simulate`, as the caller gave them."""

    t_end: float | None = None
    dt: float | None = None
    method: str | Solver | None = None
    discard: float | None = None
    save_every: float | None = None
    rtol: float | None = None
    atol: float | None = None
    max_step: float | None = None
    dtype: DTypeLike | None = None
    locate_resets: bool = True

    def with_defaults(self, dynamics: Dynamics) -> "Options":
        """Fill the gaps from the model's `run_defaults`, where they suit what the caller chose."""
        defaults = dict(dynamics.run_defaults)
        for name in defaults.keys() - set(_DEFAULTABLE):
            raise unknown_name("run default", name, _DEFAULTABLE, dynamics.name)
        asks_for_adaptive = self.dt is None and not dynamics.has(HasNoise)
        if self.method is not None:
            solver = methods.find_solver(self.method)
            asks_for_adaptive &= methods.estimates_error(solver) and methods.order_of(solver) != 2
        else:
            asks_for_adaptive &= self.rtol is not None or self.atol is not None
        if asks_for_adaptive:
            defaults.pop("dt", None)
            if not methods.estimates_error(methods.find_solver(defaults.get("method", "tsit5"))):
                del defaults["method"]
        if self.dt is not None and "save_every" in defaults:
            dt = _positive("dt", self.dt)
            defaults["save_every"] = dt * max(1, round(defaults["save_every"] / dt))
        gaps = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **gaps)


def make_plan(
    dynamics: Dynamics,
    options: Options,
    *,
    t_start: float,
    steps_before: int,
    sampled: bool,
) -> Plan:
    """Refuse options that cannot run; otherwise settle every choice."""
    options = options.with_defaults(dynamics)
    if options.t_end is None:
        raise InputError("t_end is missing; say how long to run, as in t_end=100")
    if np.ndim(options.t_end):
        raise InputError(
            "t_end must be one number, the time at which the run ends; "
            "for evenly spaced samples, give save_every"
        )
    t_end = _number("t_end", options.t_end, above=t_start)
    discard = _number("discard", options.discard or 0)
    if not 0 <= discard < t_end - t_start:
        raise InputError(
            f"discard must be at least 0 and shorter than the run, {t_end - t_start:g}; "
            f"got {discard:g}. Shorten it or raise t_end"
        )
    scheme = _scheme(dynamics, options)
    rtol, atol = _tolerances(options, scheme.dtype)
    every = None if options.save_every is None else _positive("save_every", options.save_every)
    if scheme.adaptive:
        dt, steps = 0.0, 0
        span = t_end - t_start - discard
        stride = every or span / _DEFAULT_SAMPLES
    else:
        dt = _positive("dt", options.dt)
        if (t_end - t_start) / dt + steps_before > MAX_STEPS:
            raise InputError(f"t_end / dt is over the limit of {MAX_STEPS:,} steps; raise dt")
        steps = _intervals(t_end - t_start, dt)
        span = steps - min(round(discard / dt), steps - 1)
        discard = (steps - span) * dt
        stride = _whole_steps(every or dt, dt)
    limit = math.inf if options.max_step is None else _positive("max_step", options.max_step)
    numbers = [np.asarray(x, float) for x in (t_start, t_end, dt)]
    numbers += [np.asarray(x, np.int32) for x in (steps, steps_before)]
    numbers += [np.asarray(x, scheme.dtype) for x in (rtol, atol)]
    clock = Clock._make([*numbers, np.asarray(limit)])
    if not sampled:
        return Plan(scheme, clock, discard, None, 0)
    samples = _intervals(span, stride) + 1
    if samples > _MAX_SAMPLES:
        raise InputError(
            f"a trace of {samples:,} samples would take {8e-9 * samples:,.1f} GB, and the limit is "
            f"{_MAX_SAMPLES:,} samples; raise save_every"
        )
    return Plan(scheme, clock, discard, min(stride, span), samples)


def _intervals(span: float, width: float) -> int:
    """How many intervals cover the span, not counting a sliver that rounding leaves."""
    return max(1, math.ceil(span / width * (1 - 1e-12) - 1e-9))


def _whole_steps(save_every: float, dt: float) -> int:
    steps = max(1, round(save_every / dt))
    if abs(save_every / dt - steps) > 1e-6 * steps:
        raise InputError(
            f"save_every must be a whole number of steps of dt={dt:g}; got {save_every:g}. "
            f"Try {steps * dt:.12g}"
        )
    return steps


def _tolerances(options: Options, dtype: np.dtype) -> tuple[float, float]:
    rtol, atol = (1e-8, 1e-10) if dtype == np.float64 else (1e-5, 1e-6)
    rtol = rtol if options.rtol is None else _positive("rtol", options.rtol)
    atol = atol if options.atol is None else _positive("atol", options.atol)
    least = 4 * float(np.finfo(dtype).eps)
    if rtol < least:
        raise InputError(f"rtol must be at least {least:.1e} in {dtype.name}; got {rtol:g}")
    return rtol, atol


def _dtype(requested: DTypeLike | None) -> np.dtype:
    if requested is None:
        return np.dtype(jax.dtypes.canonicalize_dtype(float))
    try:
        dtype = np.dtype(requested)
    except TypeError:
        dtype = None
    if dtype is None or dtype.name not in ("float32", "float64"):
        raise InputError(f"dtype must be 'float32' or 'float64'; got {requested!r}")
    if dtype == np.float64:
        require_float64("dtype='float64'")
    return dtype


@eqx.filter_jit
def _noise_count(dynamics: Dynamics) -> int:
    return dynamics.at(0.0).noise_count()


def _noise_depends_on_state(dynamics: Dynamics) -> bool:
    def change(y: Array) -> Array | None:
        matrix = functools.partial(dynamics.at(0.0).diffusion, 0.0)
        return eqx.filter_jvp(matrix, (y,), (y,))[1]

    return jax.eval_shape(change, np.zeros(dynamics.size)) is not None


def _scheme(dynamics: Dynamics, options: Options) -> Scheme:
    noisy, adaptive = dynamics.has(HasNoise), options.dt is None
    owner, calculus = dynamics.name, dynamics.calculus
    if adaptive and noisy:
        raise InputError(f"{owner} has noise, which needs a fixed step; give dt")
    if adaptive and dynamics.has(Learns):
        raise InputError("plasticity looks for spikes at every step, so it needs dt")
    if adaptive and not options.locate_resets:
        raise InputError("locate_resets=False resets at the end of a fixed step, so it needs dt")
    default = (
        "tsit5" if adaptive else "rk4" if not noisy else "euler" if calculus == "ito" else "heun"
    )
    solver = methods.find_solver(default if options.method is None else options.method)
    name = methods.solver_name(solver)
    if adaptive and not methods.estimates_error(solver):
        raise InputError(f"the method {name!r} has a fixed step; give dt, or use method='tsit5'")
    if not noisy and methods.needs_noise(solver):
        raise InputError(f"the method {name!r} is for noisy models, and {owner} has no diffusion")
    noises, draws, shift = 0, 0, 0
    if noisy:
        noises = draws = eqx.filter_eval_shape(_noise_count, dynamics)
        if methods.solver_calculus(solver) != calculus:
            shift = -1 if calculus == "ito" else 1
        if isinstance(solver, diffrax.AbstractSRK):
            tableau: Any = solver.tableau
            if tableau.is_additive_noise() and _noise_depends_on_state(dynamics):
                raise InputError(
                    f"the method {name!r} is for additive noise, and {owner}'s diffusion depends "
                    "on the state; use diffrax.GeneralShARK(), diffrax.SPaRK() or 'heun'"
                )
            draws *= 1 + (tableau.coeffs_hh is not None) + (tableau.coeffs_kk is not None)
    resets = dynamics.has(HasReset)
    return Scheme(
        solver=solver,
        dtype=_dtype(options.dtype),
        adaptive=adaptive,
        resets=resets,
        locate=resets and options.locate_resets,
        held=dynamics.layout.held,
        noises=noises,
        draws=draws,
        calculus_shift=shift,
    )
