"""Models with a protocol in time: freezing it, and saying where it could be frozen."""

import contextlib

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import real_array
from ...core.dynamics import Dynamics
from ...core.errors import ComputationError, InputError
from ...core.states import Parts, with_parts
from ...core.status import Status
from ...programs import Switched, Unsupported, has_tracer, quick_jit
from .clock import clocked
from .flow import flow, flowed
from .host import first_state
from .quick.sketch import keeps_moving
from .system import System
from .timeline import Drive, Timeline
from .wrappers import Frozen, rewrapped

_LISTED, _TRIED = 8, 12
_LATEST = 1e7
_TOLERANCE = 1e-9


def frozen_at(dynamics: Dynamics, at_time: Float[ArrayLike, ""] | None) -> Dynamics:
    """With its stimuli and `t` held at that time, if one is given."""
    if at_time is None:
        return dynamics
    t = real_array("at_time", at_time)
    if t.ndim or not (has_tracer(t) or np.isfinite(t)):
        raise InputError(
            f"at_time must be one finite number; got {at_time!r}. Use jax.vmap or sweep for several"
        )
    return rewrapped(dynamics, Frozen(dynamics.at(t).model, t))


def has_timed_resets(dynamics: Dynamics) -> bool:
    """Whether a reset may fire by the clock, and so leave its mark on the state alone."""
    if not System.of(dynamics).has_resets:
        return False
    levels = Switched(dynamics.at(0.0).thresholds, np.zeros(()), np.zeros(dynamics.size))
    return levels.varies_with([0])


def state_at(dynamics: Dynamics, start: Parts, t: Float[ArrayLike, ""]) -> Parts:
    """Where the model is at that time, with its protocol running. NaN if it never gets there."""
    return {"initial": _state_at(System.of(dynamics), start, real_array("at_time", t))}


@quick_jit
def _state_at(own: System, start: Parts, t: Array) -> Float[Array, " n"]:
    system = clocked(own.dynamics, jnp.zeros(()), jnp.ones(()))
    y = jnp.append(with_parts(own.dynamics, own.autonomous.initial_state(), start), 0.0)
    # A little further, so that a reset at that very time has fired.
    inputs, scale = (system, y, t * (1 + 1e-9)), lax.stop_gradient(1e-3 * jnp.abs(y))
    end, status = flow(*lax.stop_gradient(inputs), scale, _TOLERANCE)
    return jnp.where(status == 0, flowed(inputs, end, scale, _TOLERANCE)[:-1], jnp.nan)


def driven_error(dynamics: Dynamics, start: Parts) -> ComputationError:
    """For a model that depends on time: when it changes, and what to try."""
    said = Status.TIME_DEPENDENT.explanation
    with contextlib.suppress(Unsupported), np.errstate(all="ignore"):
        y, duration = first_state(System.of(dynamics), start), dynamics.run_defaults.get("t_end")
        probes = np.geomspace(1e-6, _LATEST, 6000), np.linspace(0, float(duration or 1000), 2000)
        times = np.unique(np.concatenate(probes))
        found = Drive(System.of(dynamics), y, times).timeline(times)
        said = f"it needs an autonomous model, but {_story(found)}. {_advice(dynamics, y, found)}"
    return ComputationError(f"limit_cycle failed (time_dependent): {said}", Status.TIME_DEPENDENT)


def _goes_on(found: Timeline) -> bool:
    return len(found.jumps) > 100 or (found.gradual is not None and found.gradual[1] > _LATEST / 2)


def _story(found: Timeline) -> str:
    parts = []
    if len(found.jumps):
        listed = ", ".join(f"{t:.8g}" for t in np.round(found.jumps[:_LISTED], 12))
        parts.append(f"at t = {listed}" + (" and later" if len(found.jumps) > _LISTED else ""))
    if found.gradual:
        first, last = found.gradual
        end = "on" if last > _LATEST / 2 else f"to {last:.3g}"
        parts.append(
            f"gradually from t = {first if first > 1e-3 * min(last, 1e3) else 0:.3g} {end}"
        )
    return f"the equations change {', and '.join(parts)}" if parts else "the equations depend on t"


def _advice(dynamics: Dynamics, y: np.ndarray, found: Timeline) -> str:
    edges = np.append(0.0, found.jumps[found.jumps > 1e-12][:_TRIED])
    times = [*map(_round_between, edges, np.append(edges[1:], 3 * edges[-1] or 2))]
    times = times[1:] + times[:1]  # What the protocol does comes before what it starts from.
    if found.gradual:
        last = min(found.gradual[1], float(dynamics.run_defaults.get("t_end") or 1000))
        spread = np.linspace(min(found.gradual[0], last), last, 7)
        times += [_round_between(last, 3 * last), *map(_round_between, spread, spread[1:])]
    moving = (t for t in times if keeps_moving(System.of(frozen_at(dynamics, t)), y))
    if (best := next(moving, None)) is None:
        cure = f"Freeze them, as with at_time={times[0]:.12g} (--at-time {times[0]:.12g})"
    else:
        cure = (
            f"Freeze them with at_time={best:.12g} (--at-time {best:.12g}), where it keeps moving"
        )
    return cure + ("; for a periodic drive, use phase.forced_cycle" if _goes_on(found) else "")


def _round_between(low: float, high: float) -> float:
    """A number of few digits that lies well inside."""
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 13))
    return next((x for x in rounded if abs(x - middle) < 0.4 * (high - low)), middle)
