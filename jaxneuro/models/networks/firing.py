"""Resetting the few cells of a large network that have reached a threshold, one by one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...core.delays import Fired
from ...core.dynamics import Dynamics
from ...core.types import State
from ...numerics.batches import item
from ...programs import flagged
from .pathway import SummedPathway
from .routes import for_each
from .state import NetworkState


class _Changing(NamedTuple):
    moving: Float[Array, " moving"]
    above: Int[Array, " events"]
    spikes: Bool[Array, " cells"]
    early: Float[Array, " cells"] | None


class Firing:
    """At the end `t` of the numbered step. With `is_cellwise`, inside that step."""

    def __init__(
        self, state: NetworkState, t: Array, h: Array, step: Array, *, is_cellwise: bool
    ) -> None:
        self._state, self._t, self._h, self._step = state, t, h, step
        self._is_cellwise = is_cellwise

    def fire(self, y: State, above: Array, touched: Array | None, passed: Array | None) -> Fired:
        state, circuit = self._state, self._state.circuit
        reached = state.levels(self._t) >= 0
        flags = (reached if touched is None else reached | touched.reshape(reached.shape)).any(0)
        flags = flags if passed is None else flags & ~passed
        moving, held = jnp.split(y, [len(y) - circuit.layout.held])
        # One pass over the cells then makes both.
        moving, flags = jax.lax.optimization_barrier((moving, flags))
        early = jnp.zeros(state.size, y.dtype) if self._is_cellwise else None
        found = _Changing(moving, above, jnp.zeros(state.size, bool), early)
        for number, group in enumerate(circuit.groups):
            found = for_each(
                flagged(flags[group.cells.start : group.cells.stop]),
                lambda found, own, is_real, number=number: self._visit(
                    found, (number, own, is_real), touched
                ),
                found,
            )
        after = NetworkState(circuit, jnp.concatenate([found.moving, held]))
        return Fired(after.having_sent(found.spikes).flat(), *found[1:])

    def _visit(
        self, found: _Changing, which: tuple[int, Array, Array], touched: Array | None
    ) -> _Changing:
        """`which` is a group, a cell's number in it, and whether there is one."""
        (number, own, is_real), state, t = which, self._state, self._t
        cell = state.cells.one(number, own)
        index = own + state.circuit.groups[number].cells.start
        places = own + np.array([slot.start for slot in state.circuit.slots_of(number)], np.int32)
        y = item(found.moving, places)
        levels = cell.thresholds(t, y)
        events = index + state.size * np.arange(len(levels), dtype=np.int32)
        fired = levels >= 0 if touched is None else (levels >= 0) | item(touched, events)
        fired &= item(found.above, events) < self._step - 1
        early, start = jnp.zeros((), y.dtype), y
        if self._is_cellwise:
            rate = self._rate(cell, y, found.moving, index)
            first = cell.thresholds(t - self._h, y - self._h * rate)
            # Noise may have taken it much further than its rate can explain.
            shares = jnp.where(first < levels / 5, jnp.minimum(levels / (levels - first), 1), 0.5)
            early = self._h * jnp.where(fired & (levels > 0), shares, 0).max()
            start = y - early * rate
        after = cell.reset(t - early, start, fired)
        renewed = cell.thresholds(t - early, after)
        if self._is_cellwise:  # The rest of the step is one of Euler's.
            after = cell.paced(after, early)
            after = after + early * self._rate(cell, after, found.moving, index)
        # What is not finite stays so, or the reset would hide that the member has diverged.
        after = jnp.where(fired.any(), cell.paced(after, self._h) + 0 * y, y)
        is_above = jnp.where(fired.any(), renewed, levels) >= 0

        def put(values: Array, at: Array, new: Array) -> Array:
            at = jnp.where(is_real, at, len(values))
            return values.at[at].set(new.astype(values.dtype), mode="drop")

        return _Changing(
            put(found.moving, places, after),
            put(found.above, events, jnp.where(is_above, self._step, self._step - 2)),
            put(found.spikes, index, cell.spikes(t, y, fired).any()),
            None if found.early is None else put(found.early, index, early),
        )

    def _rate(self, cell: Dynamics, y: State, moving: Array, index: Array) -> State:
        """Of one cell, with the currents of its summed synapses."""
        layout, current = self._state.circuit.layout, jnp.zeros((), y.dtype)
        for each in self._state.pathways:
            if isinstance(each, SummedPathway) and each.names:
                places = index + np.array([layout[name].start for name in each.names], np.int32)
                current += each.current_of(index, item(moving, places), y[0])
        return cell.drift(self._t, y).at[0].add(current / cell.capacitance * cell.openness(y))
