"""Settling a run's plan from its options."""

import math

import numpy as np

from ..core.abilities import Iterates
from ..core.dynamics import Dynamics
from ..core.errors import InputError
from .buffers import Lags
from .options import Options, number, positive_number
from .plan import MAX_STEPS, Clock, Plan
from .schemes import make_scheme

_MAX_SAMPLES = 10**8
_DEFAULT_SAMPLES = 1000


def make_plan(
    dynamics: Dynamics,
    options: Options,
    lags: Lags,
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
    t_end = number("t_end", options.t_end, above=t_start)
    if dynamics.has(Iterates) and not float(t_end).is_integer():
        raise InputError(f"a map's t_end counts its steps, so it must be whole; got {t_end:g}")
    discard = number("discard", options.discard or 0)
    if not 0 <= discard < t_end - t_start:
        raise InputError(
            f"discard must be at least 0 and shorter than the run, {t_end - t_start:g}; "
            f"got {discard:g}. Shorten it or raise t_end"
        )
    scheme = make_scheme(dynamics, options, lags, t_end - t_start)
    rtol, atol = _tolerances(options, scheme.dtype)
    every = (
        None if options.save_every is None else positive_number("save_every", options.save_every)
    )
    if scheme.adaptive:
        dt, steps = 0.0, 0
        span = t_end - t_start - discard
        stride = every or span / _DEFAULT_SAMPLES
    else:
        dt = positive_number("dt", options.dt)
        if (t_end - t_start) / dt + steps_before > MAX_STEPS:
            raise InputError(f"t_end / dt is over the limit of {MAX_STEPS:,} steps; raise dt")
        steps = _intervals(t_end - t_start, dt)
        span = steps - min(round(discard / dt), steps - 1)
        discard = (steps - span) * dt
        stride = _whole_steps(every or dt, dt)
    limit = math.inf if options.max_step is None else positive_number("max_step", options.max_step)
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
    rtol = rtol if options.rtol is None else positive_number("rtol", options.rtol)
    atol = atol if options.atol is None else positive_number("atol", options.atol)
    least = 4 * float(np.finfo(dtype).eps)
    if rtol < least:
        raise InputError(f"rtol must be at least {least:.1e} in {dtype.name}; got {rtol:g}")
    return rtol, atol
