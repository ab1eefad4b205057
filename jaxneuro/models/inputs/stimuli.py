"""Functions of time that stand in for parameters."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...core.arguments import require_number
from ...core.errors import InputError
from ...core.stimulus import Stimulus
from ...core.types import Time
from ...programs import has_tracer


def _mean(integral: Array, start: Array, end: Array, at_instant: Array) -> Array:
    length = end - start
    return jnp.where(length > 0, integral / jnp.where(length > 0, length, 1), at_instant)


def _refuse_nesting(stimulus: Stimulus) -> None:
    for name, value in vars(stimulus).items():
        if isinstance(value, Stimulus):
            raise InputError(
                f"{type(stimulus).__name__}'s {name} cannot itself vary in time; add stimuli "
                "with +, or write a subclass of Stimulus"
            )


class Step(Stimulus):
    r"""A parameter that switches from `before` to `after` at the time `at`.

    Args:
        before: The value before that time, in the parameter's unit.
        after: The value from then on.
        at: The time of the switch, in the model's unit.

    Examples:
        The cell rests, and fires $\ln 2$ after its current is switched on:

        >>> cell = models.LIF(current=models.Step(before=0.0, after=2.0, at=10.0))
        >>> print(f"{jn.simulate(cell, 11, dt=0.01, record=records.Spikes())['spikes'][0]:.4f}")
        10.6931
    """

    before: float
    after: float
    at: float

    def __check_init__(self) -> None:
        _refuse_nesting(self)

    def __call__(self, t: Time) -> Float[Array, "..."]:
        return jnp.where(t >= self.at, jnp.asarray(self.after), jnp.asarray(self.before))

    def next_jump(self, t: Time) -> Float[Array, "..."]:
        return jnp.where(t < self.at, self.at, jnp.inf)

    def within(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        inside = _mean(end - self.at, start, end, jnp.ones(()))
        share = jnp.where(start >= self.at, 1, jnp.where(end <= self.at, 0, inside))
        return (1 - share) * self.before + share * self.after


class PulseTrain(Stimulus):
    """A parameter with rectangular pulses at even intervals.

    Values are in the parameter's unit, and times in the model's.

    Args:
        amplitude: The height of a pulse above the baseline.
        period: The time from the start of one pulse to that of the next.
        width: The length of a pulse; at most the period.
        start: When the first pulse starts.
        count: The number of pulses; by default they never end.
        baseline: The value between pulses.

    Examples:
        >>> pulses = models.PulseTrain(amplitude=5.0, period=10.0, width=1.0, count=2)
        >>> [float(pulses(t)) for t in (0.5, 5.0, 10.5, 20.5)]
        [5.0, 0.0, 5.0, 0.0]
    """

    amplitude: float
    period: float
    width: float
    start: float = eqx.field(default=0.0, kw_only=True)
    count: float = eqx.field(default=np.inf, kw_only=True)
    baseline: float = eqx.field(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        _refuse_nesting(self)
        require_number("period", self.period, above=0)
        require_number("width", self.width, least=0)
        require_number("count", self.count, least=0)
        lengths = self.width, self.period
        if not has_tracer(lengths) and np.any(np.greater(*lengths)):
            raise InputError(
                f"the pulses' width, {self.width}, exceeds their period, {self.period}"
            )

    def _pulse(self, t: Time) -> tuple[Array, Array]:
        """The number of the latest pulse to have started, or 0, and the time since it did."""
        last = jnp.maximum(jnp.ceil(self.count) - 1, 0)
        number = jnp.clip(jnp.floor((t - self.start) / self.period), 0, last)
        return number, t - (self.start + number * self.period)

    def _level(self, share: Array) -> Array:
        return self.baseline + self.amplitude * jnp.where(self.count > 0, share, 0)

    def __call__(self, t: Time) -> Float[Array, "..."]:
        _, since = self._pulse(t)
        return self._level((since >= 0) & (since < self.width))

    def next_jump(self, t: Time) -> Float[Array, "..."]:
        number, _ = self._pulse(t)
        soonest = jnp.inf
        for ahead in (0, 1, 2):  # Rounding may leave `number` one short.
            onset = self.start + (number + ahead) * self.period
            for edge in (onset, onset + self.width):
                is_due = (edge > t) & (number + ahead < self.count)
                soonest = jnp.where(is_due & (edge < soonest), edge, soonest)
        return jnp.asarray(soonest)

    def within(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        (first, early), (last, late) = self._pulse(start), self._pulse(end)
        time_on = (last - first) * self.width
        time_on += jnp.clip(late, 0, self.width) - jnp.clip(early, 0, self.width)
        is_on = (early >= 0) & (early < self.width)
        return self._level(jnp.clip(_mean(time_on, start, end, is_on), 0, 1))


class Sine(Stimulus):
    r"""A parameter that follows a sine wave.

    $$
    b + A \sin(2 \pi t / T + \varphi)
    $$

    Args:
        amplitude: $A$, in the parameter's unit.
        period: $T$, in the model's unit of time.
        phase: $\varphi$, in radians.
        baseline: $b$, the mean value.

    Examples:
        >>> drive = models.Sine(amplitude=0.5, period=4.0, baseline=2.0)
        >>> [round(float(drive(t)), 3) for t in (0.0, 1.0, 3.0)]
        [2.0, 2.5, 1.5]
    """

    amplitude: float
    period: float
    phase: float = eqx.field(default=0.0, kw_only=True)
    baseline: float = eqx.field(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        _refuse_nesting(self)
        require_number("period", self.period, above=0)

    def __call__(self, t: Time) -> Float[Array, "..."]:
        return self.baseline + self.amplitude * jnp.sin(2 * jnp.pi * t / self.period + self.phase)


class Sampled(Stimulus):
    """A parameter that follows samples, such as a recorded current.

    Outside `times` the nearest sample holds.

    Args:
        times: Two or more rising times, in the model's unit.
        values: In the parameter's unit, with shape (times,) or (times, cells).
        hold: Whether each value holds until the next one's time. Otherwise straight lines join the
            samples.

    Examples:
        >>> float(models.Sampled([0.0, 10.0], [1.0, 3.0])(5.0))
        2.0
        >>> float(models.Sampled([0.0, 10.0], [1.0, 3.0], hold=True)(5.0))
        1.0
    """

    times: Float[ArrayLike, " times"]
    values: Float[ArrayLike, "times ..."]
    hold: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        times, values = (
            (jnp if has_tracer(each) else np).asarray(each) for each in (self.times, self.values)
        )
        if times.ndim != 1 or len(times) < 2 or values.shape[:1] != times.shape:
            raise InputError(
                "Sampled needs two or more times, and a value for each; "
                f"got shapes {times.shape} and {values.shape}"
            )
        if not has_tracer(times) and not (np.diff(times) > 0).all():
            place = np.flatnonzero(~(np.diff(times) > 0))[0]
            raise InputError(f"times must rise; got {times[place]:g} and then {times[place + 1]:g}")

    def _passed(self, t: Time) -> Array:
        return jnp.searchsorted(jnp.asarray(self.times), t, side="right")

    def __call__(self, t: Time) -> Float[Array, "..."]:
        times, values = jnp.asarray(self.times), jnp.asarray(self.values)
        if self.hold:
            return values[jnp.maximum(self._passed(t) - 1, 0)]
        index = jnp.clip(self._passed(t), 1, len(times) - 1)
        share = jnp.clip((t - times[index - 1]) / (times[index] - times[index - 1]), 0, 1)
        return (1 - share) * values[index - 1] + share * values[index]

    def next_jump(self, t: Time) -> Float[Array, ""]:
        return jnp.asarray(self.times).at[self._passed(t)].get(mode="fill", fill_value=np.inf)

    def within(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        return self._prepared().within(t, start, end)

    @property
    def _jumps(self) -> bool:
        return self.hold

    def _prepared(self) -> "_Integrated":
        times, values = jnp.asarray(self.times, float), jnp.asarray(self.values, float)
        heights = values[:-1] if self.hold else (values[:-1] + values[1:]) / 2
        areas = jnp.cumsum((heights.T * jnp.diff(times)).T, axis=0)
        return _Integrated(self, jnp.concatenate([jnp.zeros_like(areas[:1]), areas]))

    def _telling_times(self) -> Float[Array, " times"]:
        values = jnp.asarray(self.values).reshape(jnp.size(self.times), -1)
        return jnp.asarray(self.times)[jnp.abs(values - values[0]).max(axis=1).argmax()][None]


class _Integrated(Stimulus):
    """Samples with their running integral, so that a step's mean costs the same at any length."""

    samples: Sampled
    areas: Float[Array, "times ..."]

    def __call__(self, t: Time) -> Float[Array, "..."]:
        return self.samples(t)

    def next_jump(self, t: Time) -> Float[Array, ""]:
        return self.samples.next_jump(t)

    def within(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        """A straight line with the samples' mean. It stays between the values at the ends."""
        early, mean, late = self._course(start, end)
        if self.samples.hold:
            return mean
        before, after = mean - early, late - mean
        half_rise = jnp.where(jnp.abs(before) < jnp.abs(after), before, after)
        half_rise = jnp.where(before * after >= 0, half_rise, 0)
        return mean + half_rise * _mean((t - start) - (end - t), start, end, jnp.zeros(()))

    def _held_over(self, t: Array, start: Array, end: Array) -> Float[Array, "..."]:
        return self._course(start, end)[1]

    def _course(self, start: Array, end: Array) -> tuple[Array, Array, Array]:
        """The value at the start, the mean, and the value at the end."""
        samples = self.samples
        times, values = jnp.asarray(samples.times, float), jnp.asarray(samples.values, float)
        # The first sample after the start, and the last one up to the end.
        first, last = samples._passed(start), samples._passed(end) - 1
        is_one_piece = last < first
        first, last = jnp.minimum(first, len(times) - 1), jnp.maximum(last, 0)
        early, late = samples(start), samples(end)
        head = early if samples.hold else (early + values[first]) / 2
        tail = late if samples.hold else (values[last] + late) / 2
        area = head * (times[first] - start) + tail * (end - times[last])
        area += self.areas[last] - self.areas[first]
        mean = jnp.where(is_one_piece, (early + late) / 2, _mean(area, start, end, early))
        return early, mean, late
