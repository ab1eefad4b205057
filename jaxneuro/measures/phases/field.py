"""How spikes lock to the phase of a field potential."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, SupportsFloat

import numpy as np
from jaxtyping import Complex, Float, Int

from ...core.arguments import finite_number
from ...core.errors import InputError, JaxneuroWarning, callers_level
from ...core.types import NumericArray
from ...programs import has_tracer
from ..arrays import (
    Axis,
    Layout,
    is_complex,
    namespace,
    on_host,
    quotient,
    sample_times,
    sampling_rate,
    take,
)
from ..circular import mean_angle, mean_length, resultant, unit_vectors, wrap
from ..foreign import from_foreign, in_seconds
from ..kinds import Kind, Signal, SignalOf, Trains, TrainsOf
from ..printing import as_table
from ..trains import give_events, present, take_trains, time_slack
from .analytic import Band, refuse_band, settled_phase
from .consistency import consistency

_MIN_CYCLES, _SLOW_TERMS = 10, 16
_BLOCKS, _TERMS_PER_BLOCK, _MIN_TERMS = 64, 0.2, 2


def spike_triggered_phase(
    spikes: Trains,
    field: Signal,
    *,
    band: Band = None,
    rate: float | None = None,
    field_start: SupportsFloat | None = None,
    axis: Axis = None,
) -> Any:
    """The field's phase at each spike, in radians: 0 at its peaks, and ±pi at its troughs.

    Between two samples, their unit vectors are interpolated. Spikes outside the field, or where
    its filter rings, are left out.

    Args:
        spikes: Trains on the field's clock. Plain batches broadcast against the field's. With a
            labelled field, each train meets each channel, and dimensions of one name pair up.
        field: A real signal, not its phases; or a complex one, such as `np.exp(1j * phases)`.
        band: `(low, high)` for a real signal, as in `hilbert_phase`.
        rate: Samples per unit of time. A field with a time coordinate needs none.
        field_start: The time of the first sample, if there is no such coordinate; by default 0.
        axis: The field's time axis: by default the last, or the dimension `time`.

    Returns:
        In the order of time: an array for one train, a `Ragged` for a batch, and for labelled
        input a DataArray with a last dimension `spike`, padded with NaN.

    Examples:
        >>> field = np.cos(2 * np.pi * 8 * np.arange(1000) / 1000)
        >>> measures.spike_triggered_phase([0.26, 0.49], field, rate=1000).round(2).tolist()
        [0.5, -0.5]
    """
    pairs = _Pairs.of(spikes, field, band, rate, field_start, axis)
    longest = pairs.trains.shape[-1]

    def phases(rhythm: _Rhythm, train: np.ndarray) -> np.ndarray:
        found = rhythm.at(train)[0]
        return np.pad(found, (0, longest - len(found)), constant_values=np.nan)

    return give_events(pairs.layout, pairs.each(phases, longest), "spike")


class SpikeFieldLocking(NamedTuple, Generic[Kind]):
    """How the spikes of a train lock to a field.

    Attributes:
        locking: The length of the mean of exp(i phase), from 0 to 1. Few spikes inflate it.
        ppc: The pairwise phase consistency, which few spikes do not inflate, though bursts do.
        mean_phase: In radians: 0 at the field's peaks, positive just after, and pi at its troughs.
        spikes: How many were used.
        p_value: Of the hypothesis that the train is independent of the field. It is NaN, with a
            warning, if the spikes fall in fewer than 10 of the field's cycles.
    """

    locking: Kind
    ppc: Kind
    mean_phase: Kind
    spikes: Kind
    p_value: Kind

    def __repr__(self) -> str:
        return as_table(self)


def spike_field_locking(
    spikes: TrainsOf[Kind],
    field: SignalOf[Kind],
    *,
    band: Band = None,
    rate: float | None = None,
    field_start: SupportsFloat | None = None,
    axis: Axis = None,
) -> SpikeFieldLocking[Kind]:
    r"""The locking of spikes to a field's phase, with a test that allows for bursts and rhythm.

    Rayleigh's test takes the spikes' phases for independent, which those of a burst or of a
    regular train are not. This one holds the mean of $z = e^{i \varphi}$ against its own slow
    fluctuations. With $c_k$ the cosine transform, over the $N$ spikes, of the part of $z$ that lies
    across its mean,

    $$p = \left(1 + N |\bar z|^2 \Big/ \sum_{k=1}^K c_k^2\right)^{-K/2}.$$

    $K$ is 12 at most, and less where $z$ varies slowly. The field's own slow mean of $z$ is
    subtracted first, so a lopsided wave does not look like locking. A clock-like train at the very
    frequency of a strictly periodic field keeps its phase, and is called locked.

    Args:
        spikes: Trains on the field's clock. Plain batches broadcast against the field's. With a
            labelled field, each train meets each channel, and dimensions of one name pair up.
        field: A real signal, not its phases; or a complex one, such as `np.exp(1j * phases)`.
        band: `(low, high)` for a real signal, as in `hilbert_phase`.
        rate: Samples per unit of time. A field with a time coordinate needs none.
        field_start: The time of the first sample, if there is no such coordinate; by default 0.
        axis: The field's time axis: by default the last, or the dimension `time`.

    Examples:
        >>> field = np.cos(2 * np.pi * 8 * np.arange(10_000) / 1000)
        >>> spikes = np.arange(1, 80) / 8 + np.random.default_rng(0).normal(0.02, 0.01, 79)
        >>> found = measures.spike_field_locking(spikes, field, rate=1000)
        >>> round(float(found.locking), 1), int(found.spikes), bool(found.p_value < 0.001)
        (0.9, 79, True)
    """
    pairs = _Pairs.of(spikes, field, band, rate, field_start, axis)
    values = pairs.each(_locking, len(SpikeFieldLocking._fields))
    locking, ppc, mean_phase, count, p_value = (values[..., i] for i in range(values.shape[-1]))
    if not has_tracer(values) and (untested := int(np.isnan(p_value).sum())):
        warnings.warn(
            f"{untested} of {p_value.size} p-values are NaN: the test needs spikes in at least "
            f"{_MIN_CYCLES} cycles of a field that is neither flat nor has missing samples",
            JaxneuroWarning,
            stacklevel=2,
        )
    fields = locking, ppc, mean_phase, count.astype(int), p_value
    return SpikeFieldLocking(*map(pairs.layout.reduced, fields))


class _Rhythm(NamedTuple):
    """One field: its unit vectors, their slow mean, and the number of each sample's cycle."""

    clock: Float[np.ndarray, " time"]
    vectors: np.ndarray
    mean: Complex[np.ndarray, " time"]
    cycles: Float[np.ndarray, " time"]

    @classmethod
    def of(cls, clock: np.ndarray, angles: np.ndarray) -> "_Rhythm":
        cosine, sine, known = unit_vectors(angles)
        vectors = cosine + 1j * sine
        turned = np.cumsum(np.nan_to_num(wrap(np.diff(angles, prepend=np.nan))))
        mean = np.zeros_like(vectors)
        mean[known] = _slow_part(vectors[known], abs(turned[-1]) / (2 * np.pi))
        return cls(clock, np.where(known, vectors, np.nan), mean, turned // (2 * np.pi))

    def at(self, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The phase of each spike that has one, and the sample before it."""
        train = train[_is_covered(self.clock, train)]
        before = np.maximum(np.searchsorted(self.clock, train, "right") - 1, 0)
        after = np.minimum(before + 1, len(self.clock) - 1)
        steps = self.clock[after] - self.clock[before]
        share = np.nan_to_num(quotient(train - self.clock[before], steps, after > before))
        angles = np.angle((1 - share) * self.vectors[before] + share * self.vectors[after])
        return present(angles), before[~np.isnan(angles)]


def _slow_part(vectors: np.ndarray, cycles: float) -> np.ndarray:
    """What the terms that judge chance would see of the field itself, well below its rhythm."""
    from scipy import fft

    if not len(vectors):
        return vectors
    terms = np.asarray(fft.dct(vectors))
    terms[1 + min(_SLOW_TERMS, int(cycles / 2)) :] = 0
    return np.asarray(fft.idct(terms))


def _is_covered(clock: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The last sample lasts as long as the others."""
    ends = np.array([clock[0], 2 * clock[-1] - clock[-2]])
    start, end = ends - time_slack(ends)
    return (times >= start) & (times < end)


def _locking(rhythm: _Rhythm, train: np.ndarray) -> np.ndarray:
    angles, samples = rhythm.at(train)
    sums = resultant(angles)
    is_testable = len(np.unique(rhythm.cycles[samples])) >= _MIN_CYCLES
    p_value = _p_value(np.exp(1j * angles) - rhythm.mean[samples]) if is_testable else np.nan
    found = mean_length(*sums), consistency(*sums), mean_angle(*sums)
    return np.array([*found, len(angles), p_value])


def _p_value(vectors: np.ndarray) -> float:
    from scipy import fft

    if not (total := complex(vectors.sum())):
        return 1.0
    # Locking that comes and goes varies along the mean, so chance is judged across it.
    across = np.imag(vectors * total.conjugate()) / abs(total)
    # The terms must lie where the spectrum is still flat. Neighbouring blocks tell how far that is.
    blocks = min(len(across), _BLOCKS)
    sums = np.add.reduceat(across, np.arange(blocks) * len(across) // blocks)
    alike = max(float(sums[:-1] @ sums[1:] / (sums @ sums)), 0) if sums.any() else 0
    terms = max(int(_TERMS_PER_BLOCK * blocks * (1 - alike) / (1 + alike)), _MIN_TERMS)
    noise = float(np.sum(np.asarray(fft.dct(across, norm="ortho"))[1 : terms + 1] ** 2))
    return (noise / (noise + abs(total) ** 2 / len(across))) ** (terms / 2)


class _Pairs(NamedTuple):
    """Trains and fields, a row each, and the rows that meet at each place of the result."""

    trains: Float[NumericArray, "train spike"]
    angles: Float[NumericArray, "field time"]
    clock: Float[np.ndarray, " time"]
    train_rows: Int[np.ndarray, "*batch"]
    field_rows: Int[np.ndarray, "*batch"]
    layout: Layout

    @classmethod
    def of(
        cls,
        spikes: Trains,
        field: Signal,
        band: Band,
        rate: float | None,
        start: SupportsFloat | None,
        axis: Axis,
    ) -> "_Pairs":
        trains, of_trains = take_trains("spikes", spikes)
        angles, clock, of_field = _field_phases(from_foreign(field), band, rate, start, axis)
        if not has_tracer(trains):
            _check_clocks(present(np.asarray(trains)), clock)
        if of_field.like is not None and of_trains.like is None and trains.ndim <= 2:
            import xarray

            dims = ("train", "spike")[-trains.ndim :]
            of_trains = Layout(xarray.DataArray(np.broadcast_to(0.0, trains.shape), dims=dims))
        sides = {"spikes": (trains, of_trains), "field": (angles, of_field)}
        numbers, rows = {}, []
        for name, (values, layout) in sides.items():
            *batch, length = values.shape
            places = np.arange(math.prod(batch)).reshape(*batch, 1)
            numbers[name] = layout.reduced(places, {"spike": None})
            rows.append(values.reshape(math.prod(batch), length))
        is_plain = of_field.like is None and of_trains.like is None
        if not is_plain and any(x.ndim > 1 and at.like is None for x, at in sides.values()):
            raise InputError("label the batches of both spikes and field, or of neither")
        if is_plain:
            _check_batches(trains.shape[:-1], angles.shape[:-1])
        met, layout = take(numbers, -1 if is_plain else "spike")
        train_rows, field_rows = (np.asarray(each[..., 0], np.intp) for each in met)
        return cls(rows[0], rows[1], clock, train_rows, field_rows, layout)

    def each(self, measure: Callable[[_Rhythm, np.ndarray], np.ndarray], size: int) -> NumericArray:
        def of_all(trains: np.ndarray, angles: np.ndarray) -> np.ndarray:
            result = np.empty((*trains.shape[:-2], self.train_rows.size, size))
            for member in np.ndindex(trains.shape[:-2]):
                for row, phases in enumerate(angles[member]):
                    rhythm = _Rhythm.of(self.clock, phases)
                    for place in np.flatnonzero(self.field_rows == row):
                        train = trains[member][self.train_rows.flat[place]]
                        result[member][place] = measure(rhythm, train)
            return result.reshape(*trains.shape[:-2], *self.train_rows.shape, size)

        return on_host(of_all, (*self.train_rows.shape, size), self.trains, self.angles)


def _field_phases(
    field: Signal, band: Band, rate: float | None, start: SupportsFloat | None, axis: Axis
) -> tuple[Float[NumericArray, "*batch time"], Float[np.ndarray, " time"], Layout]:
    (values,), layout = take({"field": field}, axis, as_complex=is_complex(field))
    if (count := values.shape[-1]) < 3:
        raise InputError(f"the field needs at least 3 samples, but its time axis has {count}")
    clock, rate = sample_times(layout, count, rate), sampling_rate(layout, count, rate)
    if start is not None and layout.coordinate() is not None:
        raise InputError("the field has its own times; leave out field_start=, or shift those")
    if start is not None:
        clock = clock + finite_number("field_start", in_seconds(start))
    if values.dtype.kind != "c":
        return settled_phase(values, band, rate), clock, layout
    refuse_band("field", band)
    xp = namespace(values)
    return quotient(xp.angle(values), 1, xp.isfinite(values) & (values != 0)), clock, layout


def _check_batches(trains: tuple[int, ...], fields: tuple[int, ...]) -> None:
    try:
        np.broadcast_shapes(trains, fields)
    except ValueError:
        raise InputError(
            f"the batch of trains, {trains}, does not match that of the fields, {fields}; "
            "for each field with each train, pass field[:, None]"
        ) from None


def _check_clocks(times: np.ndarray, clock: np.ndarray) -> None:
    outside = int(np.count_nonzero(~_is_covered(clock, times)))
    if 2 * outside <= len(times):
        return
    message = (
        f"{outside:,} of {len(times):,} spikes lie outside the field: they run from "
        f"{times.min():.10g} to {times.max():.10g}, and it from {clock[0]:.10g} to "
        f"{clock[-1]:.10g}; put both on one clock, in one unit of time"
    )
    if outside == len(times):
        raise InputError(message)
    warnings.warn(
        f"{message}, or leave those spikes out", JaxneuroWarning, stacklevel=callers_level()
    )
