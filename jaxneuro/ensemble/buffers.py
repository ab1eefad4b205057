"""How much of the past a run with delays keeps, and refusing delays that it cannot step."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..core.abilities import HasNoise, LooksBack, SendsSpikes
from ..core.dynamics import Dynamics
from ..core.errors import InputError
from ..grids.grid import Grid
from ..grids.tile import Tile
from ..programs import has_tracer, quick_jit
from .steps.history import row_width

_UNKNOWN_STEPS = 4096
_MAX_VALUES = 2**26
_PROBED_POINTS, _PROBED_VALUES = 4096, 2**22


class Span(NamedTuple):
    """Of some delays."""

    least: float
    shortest: float
    """Of those that are not 0."""
    longest: float


class Lags(NamedTuple):
    """A grid's delays. A span is None where there are none, or they are traced."""

    continuous: Span | None = None
    spikes: Span | None = None
    count: int = 0  # pyright: ignore[reportIncompatibleMethodOverride]
    """How many numbers the continuous ones are."""
    width: int = 0
    """Of the history of one step."""

    @classmethod
    def of(cls, grid: Grid) -> "Lags":
        """From some of the grid's points. A member with a worse delay gets a status."""
        first = grid.first
        if not (first.has(LooksBack) or first.description.delays_spikes):
            return cls()
        sizes: list[int] = []

        def measure(dynamics: Dynamics) -> None:
            lags = dynamics.at(0.0).lags()
            sizes.extend(
                [sum(np.size(x.delay) for x in lags), row_width(lags, first.has(HasNoise))]
            )

        eqx.filter_eval_shape(measure, first)
        points = grid.size // (grid.trials or 1)
        count = min(points, max(2, min(_PROBED_POINTS, _PROBED_VALUES // first.size**2)))
        tile = grid.tile(np.linspace(0, points - 1, count).astype(int) * (grid.trials or 1))
        with jax.ensure_compile_time_eval():
            spans = (_spans if has_tracer(tile) else _compiled_spans)(tile)
        known = (None if x is None or has_tracer(x) else Span(*map(float, x)) for x in spans)
        return cls(*known, *sizes)  # pyright: ignore[reportArgumentType]

    def check(self, dt: float | None, *, spikes_are_exact: bool) -> None:
        for span, is_exact in ((self.continuous, False), (self.spikes, spikes_are_exact)):
            if span is None:
                continue
            if not (span.least >= 0 and span.longest < math.inf):
                worst = span.longest if span.least >= 0 else span.least
                raise InputError(f"a delay must be finite and not negative; got {worst:g}")
            if dt is not None and not is_exact and span.shortest < dt * (1 - 1e-6):
                other = (
                    "leave out dt"
                    if span is self.continuous
                    else "locate resets, with cellwise=False"
                )
                raise InputError(
                    f"the delay {span.shortest:g} is shorter than the step dt={dt:g}; "
                    f"reduce dt to {span.shortest:g}, make the delay 0, or {other}"
                )

    def steps_to_keep(self, asked: int | None, dt: float | None, run: float, extra: int) -> int:
        """A power of two. `extra` allows for steps that events cut short."""
        fitting = _MAX_VALUES // self.width - 1
        if asked is not None:
            steps = asked
        elif dt is None or self.continuous is None:
            steps = max(2, min(_UNKNOWN_STEPS + extra, fitting // 2))
        else:
            steps = math.ceil(min(self.continuous.longest, run) / dt) * (2 if extra else 1)
            steps += 2 + max(0, min(extra, fitting // 2 - steps))
        if (steps := 1 << (max(steps, 2) - 1).bit_length()) > fitting:
            raise InputError(
                f"the delay's history, {steps:,} steps of {self.width:,} numbers, would take "
                f"{8e-9 * steps * self.width:,.1f} GB for each member, and the limit is "
                f"{8e-9 * _MAX_VALUES:.1f} GB; "
                + ("lower max_history" if asked else "raise dt, or shorten the delay")
            )
        return steps


def spikes_to_hold(asked: int | None, cells: int) -> int:
    """For each cell."""
    count = asked or max(8, min(64, 1024 // cells))
    if count * cells > _MAX_VALUES // 2:
        raise InputError(
            f"a queue for {count:,} spikes of each of {cells:,} cells is over the limit of "
            f"{_MAX_VALUES // 2:,}; lower max_in_flight"
        )
    return count


def _spans(tile: Tile) -> list[Float[Array, "3"] | None]:
    def member(dynamics: Dynamics) -> list[Array | None]:
        dynamics = dynamics.at(0.0)
        spikes = dynamics.post().delays() if dynamics.has(SendsSpikes) else []
        kinds = [lag.delay for lag in dynamics.lags()], spikes
        return [
            jnp.concatenate([*map(jnp.ravel, kind), jnp.zeros(1)]) if kind else None
            for kind in kinds
        ]

    found = tile.map(member) if jax.tree.leaves(tile.varying) else member(tile.first())
    return [
        None if x is None else jnp.stack([x.min(), jnp.where(x > 0, x, jnp.inf).min(), x.max()])
        for x in found
    ]


_compiled_spans = quick_jit(_spans)
