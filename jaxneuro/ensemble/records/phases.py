"""Records of synchrony, from each cell's geometric phase."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.arguments import require_number
from ...core.dynamics import Dynamics
from ...core.errors import InputError
from ...core.types import Coords
from ...grids.ragged import Ragged
from ...measures.phases.desync import desynchronization
from .base import Results, Snapshot, Step
from .plane import Frame, Planar

_LONGEST_DURATION = 12
_HIGH_CHANCE = 0.5
_WHOLE_TURN = 1.8  # The range of a sine that is seen at some steps only.


def _whole_numbers(values: int | Sequence[int]) -> tuple[int, ...]:
    listed = np.ravel(values)
    if not (len(listed) and all(isinstance(value, numbers.Integral) for value in listed)):
        raise InputError(f"cells and harmonics must be whole numbers; got {values!r}")
    return tuple(listed.tolist())


def _unit(offsets: Float[Array, "2 cells"]) -> Float[Array, "2 cells"]:
    return offsets * (1 / jnp.sqrt((offsets**2).sum(axis=0) + jnp.finfo(offsets.dtype).tiny))


def _lingering(chance: np.ndarray | None, what: str, power: int = 1) -> Iterator[str]:
    """`chance` is what unrelated cells would give, of a length to this power."""
    if chance is not None and (most := np.nan_to_num(chance).max()) > _HIGH_CHANCE**power:
        yield (
            f"the cells' angles advance so unevenly that unrelated cells would have "
            f"{what.format(f'up to {most:.2f}')}; record Spikes and take the phases from "
            "measures.spike_phase"
        )


class _OrderMemory(NamedTuple):
    frame: Frame
    own: Float[Array, "2 cells"]
    """The integrals over time of the sine and the cosine of each cell's phase."""
    duration: Float[Array, ""]


class OrderParameter(Planar):
    r"""`R_1`, `R_2`...: how closely the cells' phases gather, from 0 to 1, every `save_every`.

    $$
    R_m = \left| \frac{1}{N} \sum_{j=1}^{N} e^{i m \varphi_j} \right|
    $$

    A spiking cell's angle lingers between spikes, which raises R. `chance_R_1` is what many
    unrelated cells would give, and the run warns if it is over 0.5; see `Coherence`.

    Args:
        harmonics: The values of $m$.
        plane: Two names, by default the first two variables; a list of such pairs, one for each
            cell; or the name of an angle, in radians unless the model has it in `circular`. The
            phase in a plane $(v, w)$ is $\operatorname{atan2}(v - \hat v, w - \hat w)$.
        centre: The point $(\hat v, \hat w)$, or one for each cell. By default it is the middle of
            the range that the cell covers in the second half of `discard`; if a cell rests there,
            R is NaN.

    Examples:
        Two uncoupled cells on the unit circle, a quarter of a turn apart.

        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(0.0), models.pair())
        >>> apart = {"x": [1.0, 0.0], "y": [0.0, 1.0]}
        >>> order = records.OrderParameter((1, 2), centre=(0, 0))
        >>> run = jn.simulate(pair, 20, dt=0.05, initial=apart, record=order)
        >>> print(f"{run['R_1'][-1]:.4f} {run['R_2'][-1]:.4f}")
        0.7071 0.0000
    """

    harmonics: tuple[int, ...] = eqx.field(default=(1,), static=True, converter=_whole_numbers)

    def start(self, now: Snapshot) -> _OrderMemory:
        frame = self._fresh_frame(now)
        return _OrderMemory(frame, jnp.zeros_like(frame.centre), jnp.zeros((), frame.centre.dtype))

    def begin(self, memory: _OrderMemory, now: Snapshot) -> _OrderMemory:
        return self.start(now)._replace(frame=self._centred_frame(memory.frame, now))

    def update(self, memory: _OrderMemory, step: Step) -> _OrderMemory:
        frame, own, duration = memory
        dt = step.dt.astype(own.dtype)
        own += dt * _unit(self._offsets(frame, step.after))
        return _OrderMemory(self._widened(frame, step), own, duration + dt)

    def sample(self, memory: _OrderMemory, now: Snapshot) -> Mapping[str, Array]:
        sine, cosine = self._offsets(memory.frame, now)
        unit = jax.lax.complex(cosine, sine) * jax.lax.rsqrt(sine**2 + cosine**2)
        lengths = {f"R_{m}": jnp.abs((unit**m).mean()) for m in self.harmonics}
        is_defined = memory.frame.was_moving.all()
        return {name: jnp.where(is_defined, r, jnp.nan) for name, r in lengths.items()}

    def finish(self, memory: _OrderMemory, events: None) -> Results:
        frame, own, duration = jax.lax.stop_gradient(memory)
        # An angle that stands still is no spiking cell's: such cells may truly be locked.
        turns = self._encircles(frame)
        if self._is_angle:
            turns = (frame.high - frame.low > _WHOLE_TURN).all(axis=0)
        chance = jnp.hypot(*jnp.where(turns, own / duration, 0).mean(axis=1))
        return {"chance_R_1": jnp.where(turns.any(), chance, jnp.nan)}

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        return _lingering(results.get("chance_R_1"), "an R_1 of {}")


class _PairMemory(NamedTuple):
    frame: Frame
    resultant: Float[Array, "2"] | None
    """The sums over steps of the cosine and the sine of the phase difference."""
    steps: Array | None
    latest: Array | None
    """The time of the latest strobe."""
    own: Float[Array, "2 2"] | None
    """The sums over steps of the sine and the cosine of each cell's own phase."""


class _Pair(Planar):
    """A record of two cells. Subclasses say which parts of the memory they keep."""

    cells: tuple[int, ...] = eqx.field(default=(0, 1), static=True, converter=_whole_numbers)
    _averages = False
    _strobes = False

    def _points(self, now: Snapshot) -> Float[Array, "2 2"]:
        points = super()._points(now)
        count = points.shape[1]
        if len(set(self.cells)) != 2 or not all(0 <= cell < count for cell in self.cells):
            cure = 'use a Network, or plane=[("v1", "w1"), ("v2", "w2")]'
            raise InputError(
                f"{type(self).__name__} compares two cells; got cells={self.cells} in a model of "
                f"{count}; {cure if count == 1 else f'choose two from 0 to {count - 1}'}"
            )
        return jnp.stack([points[:, cell] for cell in self.cells], axis=1)

    def start(self, now: Snapshot) -> _PairMemory:
        zero = jnp.zeros_like(now.t)
        sums = (jnp.stack([zero, zero]), zero) if self._averages else (None, None)
        own = jnp.zeros((2, 2), zero.dtype) if self._averages else None
        latest = zero - jnp.inf if self._strobes else None
        return _PairMemory(self._fresh_frame(now), *sums, latest, own)

    def begin(self, memory: _PairMemory, now: Snapshot) -> _PairMemory:
        return self.start(now)._replace(frame=self._centred_frame(memory.frame, now))

    def update(self, memory: _PairMemory, step: Step) -> _PairMemory:
        frame, resultant, steps, latest, own = memory
        if resultant is not None and steps is not None and own is not None:
            (x1, x2), (y1, y2) = units = _unit(self._offsets(frame, step.after))
            resultant += jnp.stack([y1 * y2 + x1 * x2, x1 * y2 - y1 * x2])
            steps, own = steps + 1, own + units
        if latest is not None:
            latest = jnp.where(self._flashes(memory, step), step.after.t, latest)
        return _PairMemory(self._widened(frame, step), resultant, steps, latest, own)

    def _flashes(self, memory: _PairMemory, step: Step) -> Bool[Array, ""]:
        raise NotImplementedError

    def _mean_vector(self, memory: Any) -> Float[Array, "2"]:
        is_defined = self._encircles(memory.frame).all()
        return jnp.where(is_defined, memory.resultant / memory.steps, jnp.nan)

    def _chance(self, memory: Any) -> Float[Array, ""]:
        """The length of that vector for unrelated cells."""
        chance = jnp.hypot(*(memory.own / memory.steps)).prod()
        return jnp.where(self._encircles(memory.frame).all(), chance, jnp.nan)


class Coherence(_Pair):
    r"""A pair's `coherence`, from 0 to 1, and its `phase_difference`, in radians.

    They are the length and the angle of $\langle e^{i (\varphi_1 - \varphi_2)} \rangle$, the mean
    over time.

    Both are NaN unless both cells keep circling their centres. A spiking cell's angle lingers
    between spikes, so even unrelated cells cohere: `chance_coherence` is how much, and the run
    warns if it is over 0.5. Then take phases from `Spikes` with `measures.spike_phase`.

    Args:
        cells: The two cells.
        plane: As for `OrderParameter`.
        centre: As for `OrderParameter`.

    Examples:
        Two uncoupled cells on the unit circle, a quarter of a turn apart.

        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(0.0), models.pair())
        >>> apart = {"x": [1.0, 0.0], "y": [0.0, 1.0]}
        >>> record = records.Coherence(centre=(0, 0))
        >>> run = jn.simulate(pair, 20, dt=0.05, initial=apart, record=record)
        >>> print(f"{run['coherence']:.3f} {run['phase_difference']:.2f}")
        1.000 1.57
    """

    _averages = True

    def finish(self, memory: Any, events: None) -> Mapping[str, Array]:
        cosine, sine = self._mean_vector(memory)
        return {
            "coherence": jnp.hypot(cosine, sine),
            "phase_difference": jnp.arctan2(sine, cosine),
            "chance_coherence": self._chance(memory),
        }

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        what = "a coherence of {}, and phase_difference says little"
        return _lingering(results.get("chance_coherence"), what)


class Strobe(_Pair):
    r"""`strobe_phases`: the second cell's phase each time the first one's passes 0, as a `Ragged`.

    It is in radians, and is read at the first step at which $v$ has fallen through $\hat v$ with
    $w > \hat w$, or an angle has risen through a multiple of $2\pi$. The list is empty unless both
    cells keep circling their centres.

    Args:
        cells: The two cells.
        dead_time: Passages that follow the last one sooner than this are ignored. A noisy model
            needs it.
        plane: As for `OrderParameter`.
        centre: As for `OrderParameter`.

    Examples:
        Two uncoupled cells on the unit circle, a quarter of a turn apart.

        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(0.0), models.pair())
        >>> apart = {"x": [1.0, 0.0], "y": [0.0, 1.0]}
        >>> record = records.Strobe(centre=(0, 0))
        >>> run = jn.simulate(pair, 20, dt=0.01, initial=apart, record=record)
        >>> np.round(run["strobe_phases"], 1).tolist()
        [-1.6, -1.6, -1.6]
    """

    dead_time: float = eqx.field(default=0.0, kw_only=True)
    _strobes = True

    def __check_init__(self) -> None:
        require_number("dead_time", self.dead_time, least=0)

    def _flashes(self, memory: Any, step: Step) -> Bool[Array, ""]:
        before, _ = self._offsets(memory.frame, step.before)[:, 0]
        after, height = self._offsets(memory.frame, step.after)[:, 0]
        passed = (before < 0) & (after >= 0) if self._is_angle else (before >= 0) & (after < 0)
        return passed & (height > 0) & (step.after.t - memory.latest >= self.dead_time)

    def detect(self, memory: _PairMemory, step: Step) -> tuple[Array, tuple[Array, ...]]:
        return self._flashes(memory, step), tuple(self._offsets(memory.frame, step.after)[:, 1])

    def _phases(self, memory: _PairMemory, events: tuple[Array, Array]) -> Float[Array, " events"]:
        return jnp.where(self._encircles(memory.frame).all(), jnp.arctan2(*events), jnp.nan)

    def finish(self, memory: _PairMemory, events: tuple[Array, Array]) -> Results:
        return {"strobe_phases": Ragged(self._phases(memory, events))}


class Desync(Strobe):
    """A pair's desynchronizations: `measures.desynchronization` of `Strobe`'s phases.

    It gives `desync_mode`, `gamma` (the square of `Coherence`), `preferred_phase`, `cycles`,
    `desync_share`, `desync_duration` (the mean), `desync_counts` for each `duration` (the last is
    12 cycles or more) and the return map's four `transition_rates`.
    Durations are in cycles, and the preferred phase is in radians.

    Unrelated spiking cells, too, have a gamma and a preferred phase; see `Coherence`.
    `chance_gamma` is how much, and the run warns if it is over 0.25.

    Args:
        cells: The two cells.
        dead_time: As for `Strobe`.
        plane: As for `OrderParameter`.
        centre: As for `OrderParameter`.

    Examples:
        Two uncoupled cells of one frequency never leave their preferred phase.

        >>> pair = models.Network(models.StuartLandau(), models.GapJunction(0.0), models.pair())
        >>> apart = {"x": [1.0, 0.0], "y": [0.0, 1.0]}
        >>> record = records.Desync(centre=(0, 0))
        >>> run = jn.simulate(pair, 60, dt=0.01, initial=apart, record=record)
        >>> print(f"{run['gamma']:.3f} {run['preferred_phase']:.1f} {run['desync_share']:.1f}")
        1.000 -1.6 0.0
    """

    _averages = True

    def finish(self, memory: _PairMemory, events: tuple[Array, Array]) -> Results:
        found = desynchronization(self._phases(memory, events))
        counts = jnp.pad(found.counts, (0, _LONGEST_DURATION))
        counts = jnp.append(counts[: _LONGEST_DURATION - 1], counts[_LONGEST_DURATION - 1 :].sum())
        return {
            "desync_mode": found.mode,
            "gamma": (self._mean_vector(memory) ** 2).sum(),
            "chance_gamma": self._chance(memory) ** 2,
            "preferred_phase": found.preferred_phase,
            "cycles": found.cycles,
            "desync_share": found.desynchronized,
            "desync_duration": found.mean_duration,
            "desync_counts": jnp.where(found.cycles > 0, counts, jnp.nan),
            "transition_rates": found.transition_rates,
        }

    def _caveats(
        self, dynamics: Dynamics, results: Mapping[str, np.ndarray], dt: float
    ) -> Iterator[str]:
        what = "a gamma of {}, and a preferred phase with few desynchronizations"
        return _lingering(results.get("chance_gamma"), what, power=2)

    def _dims(self, dynamics: Dynamics) -> Mapping[str, tuple[str, ...]]:
        scalars = dict.fromkeys(("desync_mode", "gamma"), ())
        return scalars | {"desync_counts": ("duration",), "transition_rates": ("transition",)}

    def _coords(self, dynamics: Dynamics) -> Coords:
        return {
            "duration": (("duration",), np.arange(1, _LONGEST_DURATION + 1)),
            "transition": (("transition",), np.arange(1, 5)),
        }
