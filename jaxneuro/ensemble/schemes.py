"""Choosing the scheme of a run, and refusing a model and options that have none."""

import dataclasses
import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import DTypeLike

from ..core.abilities import HasNoise, HasReset, HoldsKey, Iterates, Learns, LooksBack, SendsSpikes
from ..core.arguments import require_float64, whole_number
from ..core.dynamics import Dynamics
from ..core.errors import InputError
from ..stepping.solvers import methods
from .buffers import Lags, spikes_to_hold
from .options import Options, is_random, jumps_each_step, positive_number
from .plan import Scheme
from .steps.breaks import MOST_DELAYS

# Locating a spike steps every cell, so its cost grows with the square of their number.
_MOST_LOCATED_CELLS = 256
# Up to here, a sum over all edges keeps the members of a sweep in step, which is quicker.
_MOST_SUMMED_CELLS = 16


def make_scheme(dynamics: Dynamics, options: Options, lags: Lags, run: float) -> Scheme:
    """For a run of that length."""
    return _with_buffers(_scheme(dynamics, options), dynamics, options, lags, run)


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
def _draws(dynamics: Dynamics) -> tuple[int, bool, int]:
    """The noises, whether trials share any, and the jumps."""
    dynamics = dynamics.at(0.0)
    return dynamics.noise_count(), bool(dynamics.noise_sharing()[1].any()), dynamics.jump_count()


def _noise_depends_on_state(dynamics: Dynamics) -> bool:
    def change(y: Array) -> Array | None:
        matrix = functools.partial(dynamics.at(0.0).diffusion, 0.0)
        return eqx.filter_jvp(matrix, (y,), (y,))[1]

    return jax.eval_shape(change, np.zeros(dynamics.size)) is not None


def _scheme(dynamics: Dynamics, options: Options) -> Scheme:
    noisy, adaptive = dynamics.has(HasNoise), options.dt is None
    owner, calculus = dynamics.name, dynamics.calculus
    if adaptive and is_random(dynamics):
        raise InputError(f"{owner} has noise, which needs a fixed step; give dt")
    if adaptive and dynamics.has(Learns) and not dynamics.has(HasReset):
        raise InputError("plasticity looks for spikes at every step, so it needs dt")
    if adaptive and not options.locate_resets:
        raise InputError("locate_resets=False resets at the end of a fixed step, so it needs dt")
    cellwise = _is_cellwise(dynamics, options)
    default = (
        "tsit5" if adaptive else "rk4" if not noisy else "euler" if calculus == "ito" else "heun"
    )
    solver = methods.find_solver(default if options.method is None else options.method)
    name = methods.solver_name(solver)
    if adaptive and not methods.estimates_error(solver):
        raise InputError(f"the method {name!r} has a fixed step; give dt, or use method='tsit5'")
    if not noisy and methods.needs_noise(solver):
        raise InputError(f"the method {name!r} is for noisy models, and {owner} has no diffusion")
    noises, shares_trials, jumps, shift = 0, False, 0, 0
    if is_random(dynamics) or dynamics.has(HoldsKey):
        noises, shares_trials, jumps = eqx.filter_eval_shape(_draws, dynamics)
    draws = noises
    if noisy:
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
    if dynamics.has(Iterates):  # Nothing lies between its steps.
        options = dataclasses.replace(options, locate_resets=False, bridge=False)
    return Scheme(
        solver=solver,
        dtype=_dtype(options.dtype),
        adaptive=adaptive,
        resets=resets,
        locate=resets and bool(options.locate_resets) and not cellwise,
        held=dynamics.layout.held,
        noises=noises,
        draws=draws,
        calculus_shift=shift,
        shares_trials=shares_trials,
        bridge=bool(resets and noises and options.bridge),
        jumps=jumps * jumps_each_step(dynamics),
        key_draws=jumps * dynamics.has(HoldsKey),
        cellwise=cellwise,
    )


def _is_cellwise(dynamics: Dynamics, options: Options) -> bool:
    can_be = dynamics.has(SendsSpikes) and options.dt is not None and bool(options.locate_resets)
    can_be &= not dynamics.has(Iterates)
    if options.cellwise is None:
        return can_be and dynamics.layout.cells > _MOST_LOCATED_CELLS
    if options.cellwise and not can_be:
        raise InputError(
            "cellwise=True needs dt, located resets, and a network whose spikes are delayed or "
            "drive a SummedSynapse"
        )
    return bool(options.cellwise)


def _with_buffers(
    scheme: Scheme, dynamics: Dynamics, options: Options, lags: Lags, run: float
) -> Scheme:
    """With room for the history and for the spikes on their way."""
    dt, cells = (
        None if options.dt is None else positive_number("dt", options.dt),
        dynamics.layout.cells,
    )
    history, in_flight = (
        None if value is None else whole_number(name, value)
        for name, value in (
            ("max_history", options.max_history),
            ("max_in_flight", options.max_in_flight),
        )
    )
    lags.check(dt, spikes_are_exact=scheme.locate)
    is_worthwhile = dynamics.has(SendsSpikes) and cells > _MOST_SUMMED_CELLS
    if dynamics.description.delays_spikes or scheme.cellwise or is_worthwhile:
        scheme = dataclasses.replace(scheme, mail=spikes_to_hold(in_flight, cells))
    if not dynamics.has(LooksBack):
        return scheme
    breaks = bool(options.locate_resets) and not scheme.cellwise and lags.count <= MOST_DELAYS
    breaks &= not dynamics.has(Iterates)
    extra = 128 * breaks + (128 + 32 * cells) * scheme.locate
    steps = lags.steps_to_keep(history, dt, run, extra)
    return dataclasses.replace(scheme, history=steps, history_width=lags.width, breaks=breaks)
