"""Desynchronizations: how long a pair of oscillators stays away from its preferred phase."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from ...core.errors import InputError
from ...grids.ragged import Ragged
from ..arrays import is_labelled, take
from ..circular import wrap
from ..kinds import JaxKind, Labelled

if TYPE_CHECKING:
    import xarray

_BINS = 10


class Desynchronization(NamedTuple, Generic[JaxKind]):
    """The temporal pattern of synchrony. Durations are in cycles, and angles in radians.

    Attributes:
        preferred_phase: Centre of the fullest of 10 bins on [-pi, pi]; NaN without any cycle.
        mode: The commonest duration, the shorter on a tie; NaN without a desynchronization.
        counts: `counts[..., i]` is the number of desynchronizations that lasted `i + 1` cycles.
        transition_rates: The chance of going from quadrant 1 to 2, 2 to 4, 3 to 4 and 4 to 1 of
            the return map; NaN for a quadrant that was never left or stayed in.
        mean_duration: NaN without a desynchronization.
        desynchronized: The share of cycles that were away from the preferred phase.
        cycles: How many stroboscopic phases there were.
    """

    preferred_phase: JaxKind
    mode: JaxKind
    counts: JaxKind
    transition_rates: JaxKind
    mean_duration: JaxKind
    desynchronized: JaxKind
    cycles: JaxKind


def desynchronization(
    strobe_phases: Labelled[JaxKind] | ArrayLike | Sequence[ArrayLike],
) -> Desynchronization[JaxKind]:
    r"""Durations of the departures from the preferred phase (Zirkle 2020, chapter 3).

    A cycle is desynchronized when it lies more than $\pi/2$ from the preferred phase. NaN marks a
    missing cycle, and a run that touches one, or either end, is dropped, since its length is
    unknown. Works under `jit` and `vmap`.

    Args:
        strobe_phases: Shape (..., cycles): one oscillator's phase, in radians, read once in each
            cycle of the other.

    Examples:
        >>> pattern = measures.desynchronization([0.3, 0.3, 3, 0.3, 0.3, 3, 3, 0.3, 3, 0.3])
        >>> int(pattern.mode), pattern.counts[:3].tolist()
        (1, [2, 1, 0])
    """
    if is_labelled(strobe_phases):
        return _labelled(strobe_phases)
    if isinstance(strobe_phases, Ragged):
        strobe_phases = strobe_phases.padded()
    phases = jnp.asarray(strobe_phases)
    if phases.ndim == 0 or phases.dtype.kind not in "fiu":
        raise InputError(
            f"strobe_phases must be real angles of shape (..., cycles); "
            f"got {phases.dtype} of shape {phases.shape}"
        )
    return _analyse(phases if phases.dtype.kind == "f" else phases.astype(float))


def _labelled(strobe_phases: "xarray.DataArray") -> Desynchronization[Any]:
    axis = "cycle" if "cycle" in strobe_phases.dims else -1
    (phases,), layout = take({"strobe_phases": strobe_phases}, axis)
    result = desynchronization(phases)
    extra = {
        "counts": {"duration": np.arange(1, result.counts.shape[-1] + 1)},
        "transition_rates": {"quadrant": np.arange(1, 5)},
    }
    fields = result._asdict().items()
    return Desynchronization(*(layout.reduced(np.asarray(x), extra.get(n)) for n, x in fields))


@jax.jit
def _analyse(phases: Float[Array, "*batch cycles"]) -> Desynchronization[Array]:
    phases = wrap(phases)
    missing = max(3 - phases.shape[-1], 0)
    phases = jnp.pad(phases, [(0, 0)] * (phases.ndim - 1) + [(0, missing)], constant_values=jnp.nan)
    preferred = _preferred_phase(phases)
    distance = jnp.abs(wrap(phases - preferred[..., None]))
    near, far = distance <= jnp.pi / 2, distance > jnp.pi / 2  # A missing cycle is neither.
    counts = _count_durations(near, far)
    events = counts.sum(-1)
    durations = jnp.arange(1, counts.shape[-1] + 1)
    cycles = (near | far).sum(-1)
    return Desynchronization(
        preferred_phase=preferred,
        mode=jnp.where(events > 0, counts.argmax(-1) + 1, jnp.nan).astype(phases.dtype),
        counts=counts,
        transition_rates=_transition_rates(near, far).astype(phases.dtype),
        mean_duration=((counts * durations).sum(-1) / events).astype(phases.dtype),
        desynchronized=(far.sum(-1) / cycles).astype(phases.dtype),
        cycles=cycles,
    )


def _histogram(values: Int[Array, "*batch n"], bins: int) -> Int[Array, "*batch bins"]:
    """Counts of 0 .. bins - 1 along the last axis; larger values are left out."""

    def count(row: Array) -> Array:
        return jnp.zeros(bins, jnp.int32).at[row].add(1, mode="drop")

    return jnp.vectorize(count, signature="(n)->(bins)")(values)


def _preferred_phase(phases: Float[Array, "*batch cycles"]) -> Float[Array, "*batch"]:
    width = 2 * jnp.pi / _BINS
    bins = jnp.clip(jnp.floor((phases + jnp.pi) / width), 0, _BINS - 1)
    counts = _histogram(jnp.where(jnp.isnan(phases), _BINS, bins).astype(jnp.int32), _BINS)
    centre = (counts.argmax(-1) + 0.5) * width - jnp.pi
    return jnp.where(counts.any(-1), centre, jnp.nan).astype(phases.dtype)


def _count_durations(
    near: Bool[Array, "*batch cycles"], far: Bool[Array, "*batch cycles"]
) -> Int[Array, "*batch durations"]:
    longest = near.shape[-1] - 2

    def step(run: Array, cycle: tuple[Array, Array]) -> tuple[Array, Array]:
        # `run` counts the far cycles since the last near one, and is -1 if that is unknown.
        is_near, is_far = cycle
        ended = jnp.where(is_near & (run > 0), run - 1, longest)
        return jnp.where(is_near, 0, jnp.where(is_far & (run >= 0), run + 1, -1)), ended

    unknown = jnp.full(near.shape[:-1], -1, jnp.int32)
    _, ended = jax.lax.scan(step, unknown, (jnp.moveaxis(near, -1, 0), jnp.moveaxis(far, -1, 0)))
    return _histogram(jnp.moveaxis(ended, 0, -1), longest)


def _transition_rates(
    near: Bool[Array, "*batch cycles"], far: Bool[Array, "*batch cycles"]
) -> Float[Array, "*batch 4"]:
    # Three successive cycles make one transition; its code has a bit for each that is far.
    bits, known = far.astype(jnp.int32), near | far
    code = 4 * bits[..., :-2] + 2 * bits[..., 1:-1] + bits[..., 2:]
    complete = known[..., :-2] & known[..., 1:-1] & known[..., 2:]
    seen = _histogram(jnp.where(complete, code, 8), 8).astype(float)
    # Clockwise, the quadrants are near-near, near-far, far-far and far-near.
    taken = jnp.array([0b001, 0b010, 0b110, 0b100])
    return seen[..., taken] / (seen[..., taken] + seen[..., taken ^ 1])
