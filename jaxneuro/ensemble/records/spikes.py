"""Records of spikes: their times, and their rate."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...core.abilities import HasNoise, HasReset
from ...core.arguments import require_number
from ...core.dynamics import Dynamics
from ...grids.ragged import Ragged
from ...measures.spikes.turns import Armed
from ...numerics.cubic import Course, Cubic, safe_ratio
from ...programs import has_tracer
from .base import Record, Snapshot, Step
from .cubic import cubic_of
from .turns import Turns, circle_of

_CHATTER_STEPS = 5


class _Watch(NamedTuple):
    armed: Array
    latest: Array
    """The time of the latest spike."""
    turns: Armed | None = None
    """On a circle, it stands for `armed`."""


class _Detector(Record):
    variable: str | None = eqx.field(default=None, static=True)
    threshold: float | None = eqx.field(default=None, kw_only=True)
    hysteresis: float = eqx.field(default=0.0, kw_only=True)
    dead_time: float = eqx.field(default=0.0, kw_only=True)

    @property
    def _is_plain(self) -> bool:
        """Whether the time of each cell's latest spike is of no use, which saves a pass."""
        return False

    def __check_init__(self) -> None:
        if self.threshold is not None:
            require_number("threshold", self.threshold)
        require_number("hysteresis", self.hysteresis, least=0)
        require_number("dead_time", self.dead_time, least=0)

    def _counts_resets(self, dynamics: Dynamics) -> bool:
        return self.threshold is None and self.variable is None and dynamics.has(HasReset)

    def _silence(self, dynamics: Dynamics) -> Iterator[str]:
        """The caveat for a run without a single spike."""
        if self.variable and self.threshold is None and dynamics.has(HasReset):
            kind = type(self).__name__
            level = 0 if circle_of(dynamics, self.variable) is None else "half a turn"
            yield (
                f"{kind}({self.variable!r}) looks for rises through {level}, and found none; "
                f"write {kind}() to count the model's resets, or give a threshold"
            )

    def _uncounted_turns(self, dynamics: Dynamics) -> Iterator[str]:
        """The caveat for an angle that passes the threshold only once."""
        name = self.variable or dynamics.variables[0]
        length = {"rad": "2 * jnp.pi", "cycles": "1.0"}.get(dynamics.units.get(name, ""))
        if length and not dynamics.has(HasReset) and circle_of(dynamics, name) is None:
            yield (
                f"{type(self).__name__} does not count the turns of {name!r}, which is not "
                "circular. Its rate is its change over time, as from final_state; or give a "
                f"subclass of the cell circular = {{{name!r}: {length}}}"
            )

    def _level(self) -> float:
        return 0.0 if self.threshold is None else self.threshold

    def _name(self, now: Snapshot) -> str:
        return self.variable or now._dynamics.variables[0]

    def _turns(self, now: Snapshot) -> Turns | None:
        name = self._name(now)
        return Turns.of(now._dynamics, name, self.threshold, self.hysteresis, now.y.dtype)

    def _levels(self, now: Snapshot) -> Sequence[Array]:
        if self._counts_resets(now._dynamics):
            return ()
        if turns := self._turns(now):
            return turns.levels(now[self._name(now)])
        level = now[self._name(now)] - self._level()
        return level, level + self.hysteresis

    def _watch(self, now: Snapshot) -> _Watch:
        dynamics = now._dynamics
        if not self._counts_resets(dynamics):
            value, turns = now[self._name(now)], self._turns(now)
            below, armed = value < self._level(), turns and Armed.at(jnp, turns.place(value))
            return _Watch(below, jnp.full(below.shape, -jnp.inf, now.t.dtype), armed)
        flags = dynamics.threshold(now.t, now.y) > 0
        shape = dynamics.spikes(now.t, now.y, flags).shape
        return _Watch(jnp.ones(shape, bool), jnp.full(shape, -jnp.inf, now.t.dtype))

    def _look(self, watch: _Watch, step: Step) -> tuple[_Watch, Array, Array]:
        """The watch after the step, whether there was a spike in it, and when."""
        armed, dynamics = watch.armed, step.after._dynamics
        if step.fired is not None and self._counts_resets(dynamics):
            rose, time = step.fired.reshape(armed.shape), step.after.t + jnp.zeros(armed.shape)
            time = time if step.after._early is None else time - step.after._early
        elif watch.turns and (turns := self._turns(step.after)):
            ahead, rose, time = _rotation(turns, watch.turns, step, self._name(step.after))
            watch = watch._replace(turns=ahead)
        else:
            name, level = self._name(step.after), self._level()
            before, after = step.before[name], step.after[name]
            armed = armed | (before < level - self.hysteresis)
            # A reset or a stimulus may have moved the value since the last step ended.
            rose = armed & ((before >= level) | (after >= level))
            armed = (armed & ~rose) | (after < level - self.hysteresis)
            if step.adaptive:
                share = cubic_of(step, name).crossing(level)
            else:
                share = safe_ratio(level - before, after - before)
            time = step.before.t + step.dt * jnp.where(before < level, share, 0)
        if self._is_plain:
            return watch._replace(armed=armed), rose, time
        spiked = rose & (time - watch.latest >= self.dead_time)
        return _Watch(armed, jnp.where(spiked, time, watch.latest), watch.turns), spiked, time


def _rotation(turns: Turns, armed: Armed, step: Step, name: str) -> tuple[Armed, Array, Array]:
    before, after = step.before[name], step.after[name]
    armed, spiked, met, sense = turns.look(armed, before, after)
    if step.adaptive:
        rising = (Course(sense * (x - met), sense * slope) for x, slope in cubic_of(step, name))
        share = Cubic(*rising).crossing(0.0)
    else:  # Rounding may put the level a hair outside the step.
        share = safe_ratio(met - before, after - before)
        share = jnp.where(share > 1, 1, jnp.where(share < 0, 0, share))
    return armed, spiked, step.before.t + step.dt * jnp.where(sense * (met - before) >= 0, share, 0)


class Spikes(_Detector):
    """`spikes`: each cell's spike times, as a `Ragged` array.

    Args:
        variable: What to watch; the first variable by default.
        threshold: A spike is a rise through it, interpolated inside the step. Without it and
            `variable`, a model with resets spikes when it resets, and any other at 0. A
            variable on a circle meets it on every turn, also backwards; by default at half a turn.
        hysteresis: How far below the threshold the variable must fall before it can spike again.
            A noisy model needs it, or one spike counts many times. On a circle, noise gets half a
            turn by default.
        dead_time: Spikes that follow the last one sooner than this, in the model's unit of time,
            are ignored.
        name: The result's name.

    Examples:
        At a current of 2, this cell resets every ln 2.

        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> run = jn.simulate(cell, 3, dt=0.01, over=over, record=records.Spikes())
        >>> np.round(run["spikes"][1].tolist(), 3).tolist()
        [0.693, 1.386, 2.079, 2.773]
    """

    name: str = eqx.field(default="spikes", static=True, kw_only=True)

    _has_no_dead_time: bool = eqx.field(default=False, static=True, init=False, repr=False)

    @property
    def _is_plain(self) -> bool:
        return self._has_no_dead_time

    def _for_run(self, begin: float, end: float) -> "Spikes":
        fitted, is_zero = copy.copy(self), not has_tracer(self) and not np.any(self.dead_time)
        object.__setattr__(fitted, "_has_no_dead_time", is_zero and type(self) is Spikes)
        return fitted

    def start(self, now: Snapshot) -> _Watch:
        return self._watch(now)

    def begin(self, memory: _Watch, now: Snapshot) -> _Watch:
        return memory

    def update(self, memory: _Watch, step: Step) -> _Watch:
        return self._look(memory, step)[0]

    def detect(self, memory: _Watch, step: Step) -> tuple[Array, Array]:
        return self._look(memory, step)[1:]

    def finish(self, memory: _Watch, events: Array) -> Mapping[str, Ragged]:
        return {self.name: Ragged(events)}

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        times = np.atleast_1d(results.get(self.name, 0))
        if np.isnan(times).all():
            yield from self._silence(dynamics)
        if self.threshold is None and not np.isfinite(times[..., 1:]).any():
            yield from self._uncounted_turns(dynamics)
        is_bare = not (np.any(self.hysteresis) or np.any(self.dead_time))
        if is_bare and dynamics.has(HasNoise) and not self._counts_resets(dynamics):
            yield from _chatter(times, dt)


def _chatter(times: np.ndarray, dt: float) -> Iterator[str]:
    intervals = np.diff(times)
    if count := int((intervals < _CHATTER_STEPS * dt).sum()):
        yield (
            f"{count:,} spikes follow the last within {_CHATTER_STEPS} steps, as when noise "
            "crosses the threshold several times in one spike; give hysteresis= or dead_time="
        )


class _Tally(NamedTuple):
    watch: _Watch
    spikes: Array
    earliest: Array
    elapsed: Array


class Rate(_Detector):
    """Each cell's `spike_count`, `rate` (per unit of time) and `mean_interval`, without the times.

    For $n$ spikes in the time $T$ after `discard`, the rate is $n / T$, so in kHz if time is in ms.
    The mean interval is $(t_n - t_1) / (n - 1)$, and NaN for fewer than two spikes.

    Args:
        variable: What to watch. Spikes are found as by `Spikes`.
        threshold: The level that a spike rises through; by default the model's reset, or 0.
        hysteresis: How far below the threshold the variable must fall between spikes.
        dead_time: The least time between spikes.

    Examples:
        >>> cell, over = models.LIF(), {"current": [0.5, 2.0]}
        >>> run = jn.simulate(cell, 10, dt=0.01, over=over, record=records.Rate())
        >>> print(run["spike_count"][1], f"{run['rate'][1]:.1f} {run['mean_interval'][1]:.4f}")
        14.0 1.4 0.6931
    """

    def start(self, now: Snapshot) -> _Tally:
        watch = self._watch(now)
        zeros = jnp.zeros_like(watch.latest)
        return _Tally(watch, zeros.astype(jnp.int32), zeros, jnp.zeros_like(now.t))

    def begin(self, memory: _Tally, now: Snapshot) -> _Tally:
        return self.start(now)._replace(watch=memory.watch)

    def update(self, memory: _Tally, step: Step) -> _Tally:
        watch, spiked, time = self._look(memory.watch, step)
        earliest = jnp.where(memory.spikes == 0, time, memory.earliest)
        return _Tally(watch, memory.spikes + spiked, earliest, memory.elapsed + step.dt)

    def finish(self, memory: _Tally, events: None) -> Mapping[str, Array]:
        spikes, enough = memory.spikes, memory.spikes > 1
        span = jnp.where(enough, memory.watch.latest - memory.earliest, 0)
        return {
            "spike_count": spikes,
            "rate": spikes / memory.elapsed,
            "mean_interval": jnp.where(enough, safe_ratio(span, spikes - 1), jnp.nan),
        }

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        if np.all(results.get("spike_count", 1) == 0):
            yield from self._silence(dynamics)
        if self.threshold is None and not np.any(results.get("spike_count", 2) > 1):
            yield from self._uncounted_turns(dynamics)
        if np.any(results.get("mean_interval", np.inf) < 2 * dt):
            yield f"some cells spike more often than every second step of dt={dt:g}; reduce dt"
