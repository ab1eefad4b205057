"""Jumps and extrema of an average over the cycle, and how they move with the parameters."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.batches import Tree
from ...numerics.zeros import Function, slope_of
from .averaging import Averaging

_MAX_EVENTS = 16
_STRADDLE = np.array([1e-6, -1e-6])


def jumps(h: Averaging) -> Float[Array, " jumps"]:
    """The leads at which a delta spike meets a jump of Z, padded with NaN."""
    if h.kicks is None:
        return jnp.zeros(0)
    z = h.z.values[..., 0]
    is_step = jnp.abs(z[:, -1] - jnp.roll(z[:, 0], -1)) > 1e-6 * jnp.abs(z).max()

    def flagged(edges: Array, flags: Array) -> Array:
        [places] = jnp.nonzero(flags, size=_MAX_EVENTS, fill_value=-1)
        return jnp.where(places < 0, jnp.nan, edges[places + 1])

    return (flagged(h.sender.edges, h.kicks != 0)[:, None] - flagged(h.z.edges, is_step)).ravel()


def to_nearest_jump(h: Averaging, phi: Array) -> Float[Array, ""]:
    """From `phi` to the nearest jump of h(phi) or h(-phi); 1 if there is none."""
    leads = jumps(h)
    offsets = (jnp.concatenate([leads, -leads]) - phi + 0.5) % 1 - 0.5
    offsets = jnp.append(jnp.where(jnp.isnan(offsets), 1, offsets), 1)
    return offsets[jnp.argmin(jnp.abs(offsets))]


def change_of(function: Callable[[Tree], Array], inputs: Tree, tangents: Tree) -> Array:
    """The derivative of a function of a pytree, which gives one number."""
    change = eqx.filter_jvp(function, (inputs,), (tangents,))[1]
    return jnp.zeros(()) if change is None else change


@eqx.filter_custom_jvp
def moving_extremum(
    h: Averaging, place: Array, *, form: Callable[[Averaging], Function]
) -> Float[Array, ""]:
    """An extremum of the function `form(h)`, with the derivatives that keep it one.

    The function is equal a little to either side of it, whether it is smooth or a corner.
    """
    return place


@moving_extremum.def_jvp
def _moving_extremum_jvp(
    primals: tuple[Averaging, Array],
    tangents: tuple[Averaging, Array],
    *,
    form: Callable[[Averaging], Function],
) -> tuple[Array, Array]:
    h, place = primals[0], moving_extremum(*primals, form=form)

    def tilt(h: Averaging) -> Function:
        return lambda x: jnp.subtract(*jax.vmap(form(h))(x + _STRADDLE))

    bend = slope_of(tilt(h))(place)
    slide = -change_of(lambda h: tilt(h)(place), h, tangents[0])
    slide /= jnp.where(bend == 0, jnp.inf, bend)
    carried = change_of(lambda h: to_nearest_jump(h, place), h, tangents[0])
    return place, jnp.where(jnp.abs(to_nearest_jump(h, place)) < _STRADDLE[0], carried, slide)
