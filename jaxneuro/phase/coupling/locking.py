"""The locked states of a pair: zeros of the drift of its phase difference."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ...core.errors import InputError
from ...core.status import Status, first_failure
from ...grids.ragged import Ragged
from ...numerics.zeros import (
    MAX_ZEROS,
    Function,
    sign_changes,
    slope_of,
    value_and_slope,
    with_turning_points,
)
from ...programs import has_tracer
from .averaging import Averaging
from .landmarks import change_of, jumps, moving_extremum, to_nearest_jump

_BESIDE = 1e-9
# At 0 the two meshes coincide, and a derivative would mix the two sides of each edge.
_OFF_EDGES = 1e-12
# Closer together towards 0 and 1/2, where states split off.
_KNOTS = np.clip((1 - np.cos(np.linspace(0, np.pi, 128))) / 4, _BESIDE, 0.5 - _BESIDE)


class LockedState(NamedTuple):
    phase: float
    rate: float
    stable: bool
    basin: float


class LockedStates(eqx.Module):
    """Locked states in order of phase. Iterate over them, or read each property as an array.

    In a batch or a traced call the properties are `Ragged`, and `stable` holds 1 or 0.
    """

    _phase: Float[Array, "*members states"]
    _rate: Float[Array, "*members states"]
    _stable: Float[Array, "*members states"]
    _basin: Float[Array, "*members states"]
    status: Int[Array, "*members"]

    def _listed(self, values: Array) -> Any:
        is_plain = not has_tracer(self) and self.status.ndim == 0
        return Ragged(values).padded() if is_plain else Ragged(values)

    @property
    def phase(self) -> Any:
        """The second cell's lead, in cycles from 0 to 1."""
        return self._listed(self._phase)

    @property
    def rate(self) -> Any:
        """How fast a departure grows, per unit time. It is infinite where g jumps through zero."""
        return self._listed(self._rate)

    @property
    def stable(self) -> Any:
        """Whether nearby phase differences approach it."""
        flags = self._listed(self._stable)
        return flags if isinstance(flags, Ragged) else flags > 0

    @property
    def basin(self) -> Any:
        """The share of phase differences that end there: all between its two neighbours, or 0."""
        return self._listed(self._basin)

    def __iter__(self) -> Iterator[LockedState]:
        if isinstance(self.phase, Ragged):
            raise InputError("a batch of locked states has no single list; read .phase and .rate")
        columns = (each.tolist() for each in (self.phase, self.rate, self.stable, self.basin))
        return map(LockedState, *columns)

    def __len__(self) -> int:
        return len(self.phase)

    def __getitem__(self, index: int) -> LockedState:
        return list(self)[index]

    def __repr__(self) -> str:
        if isinstance(self.phase, Ragged):
            return f"LockedStates(shape={self.status.shape})"
        rows = [
            f"  phase {s.phase:.6f}  {'stable' if s.stable else 'unstable':8}  "
            f"rate {s.rate:+.4e}  basin {s.basin:.3f}"
            for s in self
        ]
        return "\n".join([f"{len(rows)} locked states", *rows])


def drift_of(h: Averaging) -> Function:
    def g(phi: Array) -> Array:
        behind, ahead = jax.vmap(h)(jnp.stack([-phi, phi]))
        return behind - ahead

    return g


def rate_of(h: Averaging, period: Array) -> Function:
    return lambda phi: slope_of(drift_of(h))(phi + _OFF_EDGES) / period


def _sampled(h: Averaging) -> tuple[Array, Array]:
    """Knots from 0 to 1/2 between which g is monotonic, and its values. They straddle its jumps."""
    places = jnp.abs((jumps(h) + 0.5) % 1 - 0.5)
    beside = jnp.concatenate([places - _BESIDE, places + _BESIDE])
    beside = jnp.where((beside > 2 * _BESIDE) & (beside < _KNOTS[-1]), beside, jnp.nan)
    return with_turning_points(drift_of(h), jnp.asarray(_KNOTS), beside)


def largest_drift(h: Averaging) -> Float[Array, ""]:
    knots, values = _sampled(lax.stop_gradient(h))
    place = moving_extremum(h, knots[jnp.argmax(jnp.abs(values))], form=drift_of)
    return jnp.abs(drift_of(h)(place))


def _jump_and_slope(h: Averaging, phi: Array, largest: Array) -> tuple[Array, Array]:
    """Of g. The jump is 0 unless it is notable beside `largest`."""
    around = phi + np.array([-_BESIDE, _BESIDE, _OFF_EDGES])
    values, slopes = jax.vmap(value_and_slope(drift_of(h)))(around)
    jump = lax.stop_gradient(values[1] - values[0])
    return jnp.where(jnp.abs(jump) > 1e-5 * largest, jump, 0), slopes[2]


_Moving = tuple[tuple[Averaging, Array], Array, Array]


@eqx.filter_custom_jvp
def _moving(inputs: tuple[Averaging, Array], zero: Array, largest: Array) -> Array:
    """A zero of g plus the detuning, with its derivatives. Only they need g to be compiled."""
    return zero


@_moving.def_jvp
def _moving_jvp(primals: _Moving, tangents: _Moving) -> tuple[Array, Array]:
    inputs, zero, largest = primals[0], _moving(*primals), primals[2]
    jump, slope = _jump_and_slope(inputs[0], zero, largest)
    change = change_of(lambda each: drift_of(each[0])(zero) + each[1], inputs, tangents[0])
    carried = change_of(lambda each: to_nearest_jump(each[0], zero), inputs, tangents[0])
    return zero, jnp.where(jump != 0, carried, -change / jnp.where(slope == 0, jnp.inf, slope))


def locked_states(
    h: Averaging, size: Array, period: Array, mismatch: Array, status: Array
) -> LockedStates:
    """`size` is that of h, beside which a g that is only rounding counts as none."""
    fixed, detuning = lax.stop_gradient((h, mismatch * period))
    half, values = _sampled(fixed)
    largest = jnp.abs(values).max()
    knots = jnp.concatenate([-half[:1], half, 1 - half[::-1]])
    values = jnp.concatenate([-values[:1], values, -values[::-1]]) + detuning
    zeros = sign_changes(lambda phi: drift_of(fixed)(phi) + detuning, knots, values, 1e-13)
    symmetric = jnp.round(2 * zeros.places) / 2
    places = jnp.where(jnp.abs(zeros.places - symmetric) <= _BESIDE, symmetric, zeros.places)

    def examine(place: Array) -> tuple[Array, Array]:
        place = _moving((h, mismatch * period), place, largest)
        jump, slope = _jump_and_slope(h, place, largest)
        return place % 1, jnp.where(jump != 0, jnp.copysign(jnp.inf, jump), slope / period)

    phase, rate = zeros._replace(places=places).map(examine, (jnp.zeros(()),) * 2)
    count, numbers = zeros.found.sum(), jnp.arange(MAX_ZEROS)
    before, after = (phase[(numbers + step) % jnp.maximum(count, 1)] for step in (-1, 1))
    basin = jnp.where(zeros.rising, 0.0, (after - phase) % 1 + (phase - before) % 1)
    is_neutral = (largest <= 1e-9 * size) & (detuning == 0)
    status = first_failure(
        status, is_neutral * Status.NOT_ISOLATED, zeros.overflows * Status.BUFFER_OVERFLOW
    )
    order = jnp.argsort(lax.stop_gradient(jnp.where(zeros.found, phase, jnp.inf)))
    kept = zeros.found & (status == Status.OK)
    columns = (
        jnp.where(kept, x[order], jnp.nan) for x in (phase, rate, 1.0 * ~zeros.rising, basin)
    )
    return LockedStates(*columns, status=status)
