"""Refusing equations that are not periodic in a variable on a circle."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..programs import quick_jit
from .abilities import HasNoise, HasReset
from .dynamics import Dynamics
from .errors import InputError

_PROBES = 8
_MOST_TURNS = 4
# Of a value's size. It lets 6.2832 stand for 2 pi.
_TOLERANCE = 1e-3
_GOLDEN = (np.sqrt(5) - 1) / 2


def check_periodic(dynamics: Dynamics) -> None:
    """Tried at a few states around the start, with the parameters that the model has."""
    names, circles = list(dynamics.circular), dynamics.circles
    order = np.arange(1, 1 + _PROBES * dynamics.size).reshape(_PROBES, -1)
    shares = order**2 * _GOLDEN % 1
    # Cells go round different numbers of times, or a term in their difference would pass.
    turns = 1 + np.floor(order**2 * np.sqrt(2) % 1 * _MOST_TURNS)
    shifts = np.zeros((1 + len(names), *order.shape))
    for row, name in enumerate(names, 1):
        if (slot := dynamics.layout.find(name)) is not None:
            shifts[row, :, slot.entries] = (turns * circles)[:, slot.entries]
    found, is_moved = jax.device_get(_probed(dynamics, shares, shifts))
    for method in ("drift", "diffusion", "threshold"):
        if (values := found.get(method)) is None:
            continue
        values = np.where(np.isfinite(values), values, np.nan)
        sizes = np.nan_to_num(abs(values[0])).max(axis=0)
        allowed = _TOLERANCE * sizes + 1e3 * np.finfo(values.dtype).eps * sizes.max(initial=0)
        for name, shifted, shift in zip(names, values[1:], shifts[1:], strict=True):
            # A reset that moves the variable may keep it within one turn.
            is_excused = method == "threshold" and (is_moved & (shift != 0)).any()
            if (abs(shifted - values[0]) > allowed).any() and not is_excused:
                raise InputError(_message(dynamics, method, name))


def _message(dynamics: Dynamics, method: str, name: str) -> str:
    cure = f"correct the length, or take {name!r} out of `circular`"
    if method == "threshold":
        cure = "let the reset take the turn off, or wrap a cell without a reset in models.Spiking"
    elif dynamics.layout.cells > 1:
        cure += (
            f". A synapse that reads {name!r} as a voltage is not periodic; couple by a function "
            "such as lambda post, pre: jnp.sin(pre - post), or by currents from Spiking(cell)"
        )
    return (
        f"{dynamics.name} has {name!r} on a circle of length {dynamics.circular[name]:.6g}, but "
        f"its {method} is not the same a turn later; {cure}"
    )


@quick_jit
def _probed(
    dynamics: Dynamics,
    shares: Float[np.ndarray, "probes n"],
    shifts: Float[np.ndarray, "rows probes n"],
) -> tuple[dict[str, Float[Array, "rows probes _"]], Bool[Array, "probes n"]]:
    """The methods' values, and which entries a reset changes."""
    t, circles = jnp.asarray(_GOLDEN), dynamics.circles
    dynamics = dynamics.at(t)
    start = dynamics.initial_state()
    states = start + shares * jnp.where(circles > 0, circles, 0.1 * (1 + abs(start)))

    def values(y: Array) -> dict[str, Array]:
        found = {"drift": dynamics.drift(t, y)}
        if dynamics.has(HasNoise):
            draws = jnp.cos(jnp.arange(dynamics.noise_count(), dtype=y.dtype))
            found["diffusion"] = dynamics.noise_product(t, y, draws)
        if dynamics.has(HasReset):
            found["threshold"] = dynamics.thresholds(t, y)
        return found

    def is_moved(y: Array) -> Array:
        return dynamics.reset(t, y, jnp.ones(len(dynamics.thresholds(t, y)), bool)) != y

    return jax.vmap(jax.vmap(values))(states + shifts), jax.vmap(is_moved)(states)
