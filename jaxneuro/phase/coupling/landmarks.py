"""Zeros and extrema of a drift, and how they move with the parameters."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...numerics.batches import Tree
from ...numerics.staging import Flag, repeat
from ...numerics.zeros import Function, slope_of
from ...programs import has_tracer
from ..calling import without_derivatives
from .drift import Drift
from .sampling import at_each, numbers, sample

BESIDE = 1e-9
_MAX_ZEROS, _MAX_TRIES = 32, 150
_STRADDLE = np.array([1e-6, -1e-6])
# Closer together towards 0 and 1/2, where states split off.
_HALF = np.clip((1 - np.cos(np.linspace(0, np.pi, 128))) / 4, BESIDE, 0.5 - BESIDE)
_WHOLE = np.concatenate([_HALF, 1 - _HALF[::-1]])


class Zeros(NamedTuple):
    places: Float[Array, " zeros"]
    """In order, and then NaN."""
    rising: Bool[Array, " zeros"]
    overflows: Bool[Array, ""]


class _Brackets(NamedTuple):
    kept: Float[Array, "2 zeros"]
    latest: Float[Array, "2 zeros"]
    """The two ends, each as a place and the value there."""
    is_open: Bool[Array, " zeros"]
    tries: Array
    running: Flag


def sign_changes(function: Function, knots: Array, values: Array, tolerance: float) -> Zeros:
    """Between sorted knots, which NaN may follow. The function takes a list with NaN as padding."""
    xp = numbers()
    flips = ((values[:-1] < 0) != (values[1:] < 0)) & ~xp.isnan(values[1:])
    lows = xp.argsort(~flips, stable=True)[:_MAX_ZEROS]

    def narrow(state: _Brackets) -> _Brackets:  # The Illinois method, with some bisection.
        (a, at_a), (b, at_b), is_open = state.kept, state.latest, state.is_open
        share = xp.where(state.tries % 4 == 3, 0.5, at_b / xp.where(is_open, at_b - at_a, 1))
        least = xp.minimum(tolerance / 2 / xp.where(is_open, xp.abs(a - b), 1), 0.5)
        place = xp.where(is_open, b + xp.clip(share, least, 1 - least) * (a - b), np.nan)
        value = function(place)
        kept = xp.where((value < 0) != (at_b < 0), state.latest, xp.stack([a, at_a / 2]))
        latest = xp.where(is_open, xp.stack([place, value]), state.latest)
        is_open = is_open & (xp.abs(kept[0] - place) > tolerance) & (value != 0)
        running = is_open.any() & (state.tries < _MAX_TRIES)
        return _Brackets(kept, latest, is_open, state.tries + 1, running)

    points, found = xp.stack([knots, values]), flips[lows]
    first = _Brackets(points[:, lows], points[:, lows + 1], found, xp.asarray(0), found.any())
    places = xp.where(found, repeat(narrow, first).latest[0], np.nan)
    return Zeros(places, values[lows] < 0, flips.sum() > _MAX_ZEROS)


def monotonic(drift: Drift) -> tuple[Array, Array]:
    """Knots between which g is monotonic, then NaN; and its values. They straddle its jumps.

    They run from 0 to 1, or for an odd g to 1/2.
    """
    xp, fixed = numbers(), without_derivatives(drift)
    knots = _HALF if drift.is_odd else _WHOLE
    if len(jumps := xp.asarray(fixed.jumps)):
        beside = xp.concatenate([jumps - BESIDE, jumps + BESIDE]) % 1
        is_inside = (beside > 2 * BESIDE) & (beside < knots[-1] - BESIDE)
        knots = xp.sort(xp.concatenate([knots, xp.where(is_inside, beside, np.nan)]))
    found, knots = sample(fixed, knots), xp.asarray(knots)
    turns = sign_changes(lambda x: sample(fixed, x).slope, knots, found.slope, 1e-8).places
    knots, values = xp.append(knots, turns), xp.append(found.g, sample(fixed, turns).g)
    order = xp.argsort(knots)
    return knots[order], values[order]


def extremes(drift: Drift) -> Float[Array, "2"]:
    """The least and the greatest value of g."""
    xp, (knots, values) = numbers(), monotonic(drift)
    scores = xp.abs(values)[None] if drift.is_odd else xp.stack([-values, values])
    best = xp.argmax(xp.where(xp.isnan(scores), -np.inf, scores), axis=1)
    found = values[best]
    if has_tracer(drift):
        found = at_each(lambda place: drift(_moving_extremum(drift, place)), knots[best])
    return xp.abs(found) * np.array([-1, 1]) if drift.is_odd else found


def to_nearest_jump(drift: Drift, phi: Array) -> Float[Array, ""]:
    """From `phi` to the nearest jump of g; 1 if there is none."""
    offsets = (drift.jumps - phi + 0.5) % 1 - 0.5
    offsets = jnp.append(jnp.where(jnp.isnan(offsets), 1, offsets), 1)
    return offsets[jnp.argmin(jnp.abs(offsets))]


def change_of(function: Callable[[Tree], Array], inputs: Tree, tangents: Tree) -> Array:
    """The derivative of a function of a pytree, which gives one number."""
    change = eqx.filter_jvp(function, (inputs,), (tangents,))[1]
    return jnp.zeros(()) if change is None else change


@eqx.filter_custom_jvp
def _moving_extremum(drift: Drift, place: Array) -> Float[Array, ""]:
    """An extremum of g, with the derivatives that keep it one.

    g is equal a little to either side of it, whether it is smooth or a corner.
    """
    return place


@_moving_extremum.def_jvp
def _moving_extremum_jvp(
    primals: tuple[Drift, Array], tangents: tuple[Drift, Array]
) -> tuple[Array, Array]:
    drift, place = primals[0], _moving_extremum(*primals)

    def tilt(drift: Drift) -> Function:
        return lambda x: jnp.subtract(*jax.vmap(drift)(x + _STRADDLE))

    bend = slope_of(tilt(drift))(place)
    slide = -change_of(lambda each: tilt(each)(place), drift, tangents[0])
    slide /= jnp.where(bend == 0, jnp.inf, bend)
    carried = change_of(lambda each: to_nearest_jump(each, place), drift, tangents[0])
    return place, jnp.where(jnp.abs(to_nearest_jump(drift, place)) < _STRADDLE[0], carried, slide)
