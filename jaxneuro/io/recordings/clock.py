"""A recording's rate and start, from its times, its own statement and the user's."""

import bisect
import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, JaxneuroWarning
from .files import option
from .names import SECONDS

_JITTER = 0.1  # Of a step, from the earliest time to the latest about the even clock.
_AGREEMENT = 1e-3
_EARLY = 0.01  # Of a step: a sample this much before a limit is taken to lie on it.
_CHECKED_WHOLE = 2**20  # Of more times than this, only the chosen ones are read.


@dataclasses.dataclass
class StoredTimes:
    """Times that are read only when sliced."""

    count: int
    read: Callable[[slice], np.ndarray]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> np.ndarray:
        return np.asarray(self.read(slice(*part.indices(self.count)[:2])), np.float64)


class Gap(NamedTuple):
    """The samples `first:last` were not recorded. If the two are equal, parts are joined there."""

    first: int
    last: int
    cause: str


class Window(NamedTuple):
    """The chosen samples. Sample `n` lies at `origin + n / rate` seconds."""

    kept: slice
    rate: float
    origin: float

    def times(self) -> np.ndarray:
        return self.origin + np.arange(self.kept.start, self.kept.stop) / self.rate


@dataclasses.dataclass
class Clock:
    """What a file says about time. `locate` names the place of a sample in a message."""

    where: str
    locate: Callable[[int], str]
    times: np.ndarray | StoredTimes | None = None
    unit: str | None = None
    rate: float | None = None
    start: float = 0.0
    gaps: Sequence[Gap] = ()

    def window(
        self, samples: int, rate: float | None, unit: str | None, start: float, end: float
    ) -> Window:
        """The samples from `start` to before `end`. Gaps outside them do not matter."""
        times, is_part = self.times, np.isfinite([start, end]).any()
        if times is not None and is_part and samples > _CHECKED_WHOLE:
            return self._stretch(times, rate, unit, start, end)
        try:
            own, origin = self.settle(rate, unit)
        except InputError:
            if times is None or not is_part or not (np.diff(times[:]) > 0).all():
                raise
            return self._stretch(times, rate, unit, start, end)
        first, last = (
            math.ceil(np.clip((limit - origin) * own - _EARLY, 0, samples))
            for limit in (start, end)
        )
        if last - first < 2:
            raise _nothing_within(start, end, origin, origin + (samples - 1) / own)
        for gap in self.gaps:
            if first < gap.last and gap.first < last:
                until = f" to {origin + gap.last / own:.10g} s" if gap.last > gap.first else ""
                raise InputError(
                    f"{self.where}: a gap at {origin + gap.first / own:.10g} s{until} "
                    f"({gap.cause}). Take a part with --t-start and --t-end, or read across it "
                    f"with {option('ignore_times')}"
                )
        return Window(slice(first, last), own, origin)

    def _stretch(
        self,
        times: np.ndarray | StoredTimes,
        rate: float | None,
        unit: str | None,
        start: float,
        end: float,
    ) -> Window:
        """Find the chosen times by bisection, and settle the clock on them alone."""
        head = times[:1000]
        step = float(np.median(np.diff(head)))
        scale = SECONDS.get(agreed_unit(self.where, self.unit, unit) or "")
        if scale is None:
            known = dataclasses.replace(self, times=head).settle(rate, unit)[0]
            scale = min([*SECONDS.values(), 1 / known], key=lambda s: abs(s * step * known - 1))

        def seconds(sample: int) -> float:
            return float(times[sample : sample + 1][0] + _EARLY * step) * scale

        first, last = (bisect.bisect_left(range(len(times)), x, key=seconds) for x in (start, end))
        if last - first < 2:
            raise _nothing_within(start, end, head[0] * scale, times[-1:][0] * scale)
        part = dataclasses.replace(
            self, times=times[first:last], locate=lambda sample: self.locate(first + sample)
        )
        own, origin = part.settle(rate, unit)
        return Window(slice(first, last), own, origin - first / own)

    def settle(self, rate: float | None, unit: str | None) -> tuple[float, float]:
        """The rate in Hz, and the first sample's time in seconds."""
        rate = agreed_rate(self.where, self.rate, rate)
        ask = f"give its sampling rate in Hz with {option('rate')}"
        if self.times is None:
            if rate is None:
                raise InputError(f"{self.where} does not say how it was sampled; {ask}")
            return rate, self.start
        times = self.times[:]
        own, unit = self._own_rate(times), agreed_unit(self.where, self.unit, unit)
        scale = SECONDS.get(unit or "")
        if rate is None:
            if scale is None:
                other = "" if unit else f", or the times' unit with {option('time_unit')}"
                raise InputError(f"{self.where} has times, but not in a stated unit; {ask}{other}")
            return float(f"{own / scale:.15g}"), times[0] * scale
        for seconds in [scale] if scale else [*SECONDS.values(), 1 / rate]:
            if _agree(own / seconds, rate):
                return rate, times[0] * seconds
        raise InputError(
            f"the times in {self.where} step by {1 / own:g}{f' {unit}' if unit else ''}, which "
            f"does not fit a rate of {rate:g} Hz; correct the rate, or use {option('ignore_times')}"
        )

    def _own_rate(self, times: np.ndarray) -> float:
        """Samples per unit of the times, which must be even but for their rounding."""
        for sample in np.flatnonzero(~np.isfinite(times))[:1]:
            raise InputError(f"{self.locate(sample)}: the time is missing or infinite")
        index, elapsed = np.arange(len(times)), times - times[0]
        step, offset = np.polyfit(index, elapsed, 1)
        scatter = np.ptp(elapsed - offset - step * index)
        # Rounding nearly as coarse as the step could hide a lost sample, so it is no excuse.
        rounding = _resolution(times)
        if step <= 0 or scatter > _JITTER * step + (rounding if rounding < 0.81 * step else 0):
            raise self._uneven(times)
        # The roundest rate that the times allow: 256, not 255.9998.
        doubt = max(scatter / elapsed[-1] / 2, 1e-12)
        rounded = (float(f"{1 / step:.{digits}g}") for digits in range(1, 18))
        return next(rate for rate in rounded if abs(rate * step - 1) <= doubt)

    def _uneven(self, times: np.ndarray) -> InputError:
        steps = np.diff(times)
        usual = np.median(steps)
        odd = np.flatnonzero((np.abs(steps - usual) > usual / 2) | (steps <= 0))
        at = odd[0] if odd.size else np.abs(steps - usual).argmax()
        fault = "a gap" if steps[at] > 1.5 * usual > 0 else "uneven sampling"
        return InputError(
            f"{self.locate(at + 1)}: {fault}; the time goes from {times[at]:.12g} to "
            f"{times[at + 1]:.12g}, and the usual step is {usual:.6g}. Take a part with "
            f"--t-start and --t-end, or resample the recording; if only the times are wrong, "
            f"give the rate and {option('ignore_times')}"
        )


def sample_clock(where: str, rate: float | None = None, start: float = 0.0) -> Clock:
    """The clock of a file whose places are counted in samples."""
    return Clock(where, lambda sample: f"{where}, sample {sample}", rate=rate, start=start)


def _nothing_within(start: float, end: float, first: float, last: float) -> InputError:
    return InputError(
        f"there are no samples to analyse from {start:g} to {end:g} s; "
        f"the recording runs from {first:g} to {last:g} s"
    )


def _agree(a: float, b: float) -> bool:
    return abs(a / b - 1) <= _AGREEMENT


def agreed_rate(where: str, own: float | None, given: float | None) -> float | None:
    if own and given and not _agree(given, own):
        message = f"{where} states a rate of {own:g} Hz; using {given:g} Hz as told"
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    return given or own


def agreed_unit(where: str, own: str | None, given: str | None) -> str | None:
    if own and given and own != given:
        raise InputError(f"{where} gives its times in {own}, not {given}; leave the unit out")
    return own or given


def _resolution(times: np.ndarray) -> float:
    """How coarsely the times were rounded: to decimal places, to digits or to float32."""
    largest = np.abs(times).max()
    binary = np.spacing(largest.astype(np.float32) if _fits_float32(times) else largest)
    late = times[np.abs(times) >= 10 ** np.floor(np.log10(largest or 1))]
    for quantum in 10.0 ** np.arange(3, -10, -1):
        if np.abs(late / quantum - np.round(late / quantum)).max(initial=0) < 1e-4:
            return max(quantum, float(binary))
    return float(binary)


def _fits_float32(times: np.ndarray) -> bool:
    return bool(np.abs(times).max() < 1e30 and (times.astype(np.float32) == times).all())


def rises_steadily(values: np.ndarray) -> bool:
    """Whether a column with no telling name is a clock or a counter rather than a signal."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 4 or values[-1] <= values[0] or np.mean(steps < 0) > 0.05:
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.mean(steps > 0) > 0.9 and (steps >= 0).all()) or bool(
        np.abs(values - line).max() < 0.02 * (values[-1] - values[0])
    )


def parsed_dates(texts: list[str]) -> np.ndarray | None:
    """ISO dates or hh:mm:ss times as seconds from the first, or None if they are neither."""
    import pandas

    column = pandas.Series(texts).str.replace(",", ".")
    if not column.str.contains(":").all():
        return None
    if column.str.match(r"\d{4}-").all():
        moments = pandas.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    else:
        moments = pandas.to_timedelta(column, errors="coerce")
    return None if moments.isna().all() else (moments - moments[0]).dt.total_seconds().to_numpy()
