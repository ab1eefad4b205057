"""The locked states of a pair: zeros of the drift of its phase difference."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...core.errors import InputError
from ...core.status import Status
from ...grids.ragged import Ragged
from ...numerics.zeros import slope_of
from ...programs import has_tracer
from ..calling import without_derivatives
from ..summaries import MOST_ROWS, Row, spanned, summary
from .drift import Drift
from .landmarks import BESIDE, change_of, monotonic, sign_changes, to_nearest_jump
from .sampling import at_each, failed, numbers, sample

OFF_EDGES = 1e-12
"""At 0 the two meshes coincide, and a derivative would mix the two sides of each edge."""


class LockedState(NamedTuple):
    phase: float
    rate: float
    stable: bool
    basin: float


class LockedStates(eqx.Module):
    """Locked states in order of phase. Iterate over them, or read each property as an array.

    In a batch or a traced call the properties are `Ragged`, and `stable` holds 1 or 0.

    Attributes:
        status: A `Status` for each member.
    """

    _phase: Float[Array, "*members states"]
    _rate: Float[Array, "*members states"]
    _stable: Float[Array, "*members states"]
    _basin: Float[Array, "*members states"]
    status: Int[Array, "*members"]

    def _listed(self, values: Array) -> Any:
        if has_tracer(self) or self.status.ndim:
            return Ragged(values)
        return jax.device_put(Ragged(jax.device_get(values)).padded())  # JAX would compile a slice.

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
        return flags if isinstance(flags, Ragged) else jax.device_put(np.asarray(flags) > 0)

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
        return summary(self, self._rows)

    def _rows(self) -> Iterator[Row]:
        columns = np.stack(jax.device_get([self._phase, self._rate, self._stable, self._basin]), -1)
        found = ~np.isnan(columns[..., 0])
        if found.ndim > 1:
            sound = np.asarray(self.status) == Status.OK
            yield "states", spanned(found.sum(axis=-1)[sound])
            yield "stable states", spanned((columns[..., 2] > 0).sum(axis=-1)[sound])
            return
        for phase, rate, stable, basin in columns[found][:MOST_ROWS]:
            kind = "stable" if stable else "unstable"
            yield f"phase {phase:.6f}", f"{kind:8}  rate {rate:+.4e}  basin {basin:.3f}"
        if found.sum() > MOST_ROWS:
            yield "...", f"and {found.sum() - MOST_ROWS} more"
        elif not found.any():
            yield "none", "the cells drift past each other"


_Moving = tuple[tuple[Drift, Array], Array, Array]


@eqx.filter_custom_jvp
def _moving(inputs: tuple[Drift, Array], zero: Array, jump: Array) -> Array:
    """A zero of g plus the detuning, with its derivatives. Only they need g to be compiled."""
    return zero


@_moving.def_jvp
def _moving_jvp(primals: _Moving, tangents: _Moving) -> tuple[Array, Array]:
    inputs, zero, jump = primals[0], _moving(*primals), primals[2]
    slope = slope_of(inputs[0])(zero + OFF_EDGES)
    change = change_of(lambda each: each[0](zero) + each[1], inputs, tangents[0])
    carried = change_of(lambda each: to_nearest_jump(each[0], zero), inputs, tangents[0])
    return zero, jnp.where(jump != 0, carried, -change / jnp.where(slope == 0, jnp.inf, slope))


def _all_round(drift: Drift) -> tuple[Array, Array]:
    """The knots of `monotonic` and the values of g, from just before 0 to just before 1."""
    xp, (knots, values) = numbers(), monotonic(drift)
    if drift.is_odd:
        knots, values = xp.append(knots, 1 - knots), xp.append(values, -values)
        order = xp.argsort(knots)
        knots, values = knots[order], values[order]
    last = (~xp.isnan(knots)).sum() - 1
    return xp.append(knots[last] - 1, knots), xp.append(values[last], values)


def locked_states(
    drift: Drift, noise: Array, period: Array, detuning: Array, status: Array
) -> LockedStates:
    """The zeros of g plus `detuning`. A sum that is nowhere above `noise` counts as none."""
    xp, (fixed, level) = numbers(), without_derivatives((drift, detuning))
    knots, values = _all_round(fixed)
    values += level
    is_neutral = ~(xp.abs(values) > noise).any()
    values = xp.where(is_neutral | (xp.asarray(status) != Status.OK), 1.0, values)
    zeros = sign_changes(lambda phi: sample(fixed, phi).g + level, knots, values, 1e-13)
    symmetric = xp.round(2 * zeros.places) / 2
    places = xp.where(xp.abs(zeros.places - symmetric) <= BESIDE, symmetric, zeros.places)
    found, jumps = ~xp.isnan(places), xp.zeros(len(places))
    if drift.can_jump:
        before, after = sample(fixed, xp.append(places - BESIDE, places + BESIDE)).g.reshape(2, -1)
        is_notable = xp.abs(after - before) > 5e-6 * (xp.nanmax(values) - xp.nanmin(values))
        jumps = xp.where(is_notable, after - before, 0)
    if has_tracer(drift):
        places = at_each(functools.partial(_moving, (drift, detuning)), places, jumps)
    slopes = xp.where(found, sample(drift, places + OFF_EDGES).slope, 0)
    phase = xp.where(found, places, 0) % 1
    phase = xp.where(phase == 0, phase - without_derivatives(phase), phase)  # Never -0.
    rate = xp.where(jumps != 0, xp.copysign(np.inf, jumps), slopes / xp.asarray(period))
    ranks = np.arange(len(places))
    before, after = (phase[(ranks + step) % xp.maximum(found.sum(), 1)] for step in (-1, 1))
    basin = xp.where(zeros.rising, 0.0, (after - phase) % 1 + (phase - before) % 1)
    status = failed(
        status, (is_neutral, Status.NOT_ISOLATED), (zeros.overflows, Status.BUFFER_OVERFLOW)
    )
    order = xp.argsort(xp.where(found, without_derivatives(phase), np.inf))
    kept = found & (status == Status.OK)
    columns = (xp.where(kept, x[order], np.nan) for x in (phase, rate, 1.0 * ~zeros.rising, basin))
    return LockedStates(*columns, status=status)
