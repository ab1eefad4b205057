"""Spike trains in any form, as one sorted array that is padded with NaN."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeGuard

import numpy as np
from jaxtyping import Float

from ..core.arguments import finite_number
from ..core.errors import InputError, JaxneuroWarning, callers_level
from ..core.types import NumericArray, Span
from ..grids.dataset import trim_events
from ..grids.ragged import Ragged
from ..programs import has_tracer
from .arrays import Axis, Layout, as_real, axis_position, cell_dimension, is_labelled, namespace
from .foreign import (
    in_seconds,
    is_from,
    is_train_list,
    own_span,
    trains_of_units,
    warn_of_plain_times,
)
from .kinds import Trains

# A Poisson train with ten intervals waits ten times its longest for a first spike once in 185,000.
_LATE = 10
# Shared silence passes for synchrony. Where it does not, a discarded transient is let be: it is
# seldom more than half of a simulation.
_BIASING_SHARE, _HARMLESS_SHARE = 0.02, 0.6
_EARLY_END, _ROUNDING = 0.6, 1e-7


def pad(rows: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Lists of events as an array of shape (*shape, longest)."""
    longest = max(map(len, rows), default=0)
    padded = np.full((len(rows), longest), np.nan)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded.reshape(*shape, longest)


def rows_of(array: np.ndarray) -> np.ndarray:
    """With the leading axes merged. Unlike a reshape to -1, it accepts an empty last axis."""
    return array.reshape(int(np.prod(array.shape[:-1])), array.shape[-1])


def present(row: np.ndarray) -> np.ndarray:
    return row[~np.isnan(row)]


def take_trains(name: str, spikes: Trains) -> tuple[Float[NumericArray, "*trains spike"], Layout]:
    """Each train sorted along the last axis, with NaN after its end."""
    like = None
    if is_labelled(spikes):
        events = [dim for dim in spikes.dims if dim in ("spike", "event")]
        like = spikes = spikes.transpose(..., *events)
    times = _as_padded(name, spikes)
    if times.ndim == 0:
        raise InputError(f"{name} must be a list of spike times; got the single number {times}")
    if not has_tracer(times) and np.isinf(times).any():
        raise InputError(f"{name} holds an infinite time; mark a missing spike with NaN")
    return namespace(times).sort(times, axis=-1), Layout(like)


def take_population(
    name: str, spikes: Trains, axis: Axis
) -> tuple[Float[NumericArray, "*batch cell spike"], Layout]:
    """As `take_trains`, with the cells before the spikes. `axis` counts among the trains' axes."""
    times, layout = take_trains(name, spikes)
    like = layout.like
    if axis is None and times.ndim == 1:
        return times[None], layout
    if axis is None:
        axis = -1 if like is None else cell_dimension(like)
    if isinstance(axis, str):
        position = axis_position(axis, times.shape, like)
    else:
        position = axis_position(axis, times.shape[:-1], None) - 1
    if position == -1:
        raise InputError(f"axis={axis!r} holds each train's spikes; name the axis of the cells")
    if like is not None:
        like = like.transpose(..., like.dims[position], like.dims[-1])
    return namespace(times).moveaxis(times, position, -2), Layout(like, 2)


def _holds_items(spikes: Trains) -> TypeGuard[Iterable[Trains]]:
    return is_train_list(spikes) or getattr(spikes, "dtype", None) == np.dtype(object)


def _as_padded(name: str, spikes: Trains) -> NumericArray:
    if isinstance(spikes, Ragged):
        return as_real(name, spikes.padded())
    if is_from(spikes, "pynwb", "Units"):
        rows = trains_of_units(spikes)
        return pad(rows, (len(rows),))
    if _holds_items(spikes):
        if has_tracer(spikes) or all(isinstance(item, int | float | np.number) for item in spikes):
            return as_real(name, list(spikes))
        parts = [_as_padded(name, item) for item in spikes]
        if all(part.ndim == 0 for part in parts):
            return np.array(parts)
        if len({part.shape[:-1] for part in parts}) > 1 or any(p.ndim == 0 for p in parts):
            raise InputError(f"{name} must be a train, or a list of trains nested evenly")
        rows = [row for part in parts for row in rows_of(np.asarray(part))]
        return pad(rows, (len(parts), *parts[0].shape[:-1]))
    return as_real(name, in_seconds(spikes))


def give_events(layout: Layout, padded: Any, dim: str) -> Any:
    """Event lists for the user: one plain array, a `Ragged`, or a DataArray padded with NaN.

    Which of the first two depends on the number of axes, and a type cannot say that.
    """
    if has_tracer(padded):
        return Ragged(padded)
    padded = trim_events(padded)
    if layout.like is not None:
        return layout.reduced(padded, {dim: None})
    return padded if padded.ndim == 1 else Ragged(padded)


def observed_span(
    trains: Mapping[str, Trains],
    t_start: SupportsFloat | None,
    t_end: SupportsFloat | None,
    *,
    silence_biases: bool = True,
    **durations: SupportsFloat | None,
) -> tuple[float, float]:
    """The time over which trains were observed: as given, or else as they state it.

    Where the start is 0 for want of either, and the spikes speak against that, it warns. It also
    warns where the unit of these times, or of the measure's `durations`, is in doubt.
    """
    warn_of_plain_times(list(trains.values()), t_start=t_start, t_end=t_end, **durations)
    spans = {
        _doubted(spikes, span, t_end) if span and _is_simulated(spikes) else span
        for spikes in trains.values()
        for span in [stated_span(spikes)]
    }
    own = spans.pop() if len(spans) == 1 else None
    if t_end is None and own is None and len(trains) == 1 and (was := own_span(*trains.values())):
        raise InputError(
            f"the spikes were recorded from {was[0]:.10g} to {was[1]:.10g}, which their times no "
            "longer fit; pass t_start= and t_end=, shifted or scaled as they were"
        )
    if t_end is None and own is None:
        raise InputError(
            f"pass t_end=, the time at which {' and '.join(trains)} stopped recording; and "
            "t_start= unless that is 0, as it is not after a simulation's discard=. A run's spikes "
            "know both, but one train that is taken from them does not"
        )
    start, end = own or (0.0, 0.0)
    start = start if t_start is None else finite_number("t_start", in_seconds(t_start))
    end = end if t_end is None else finite_number("t_end", in_seconds(t_end))
    if end <= start:
        raise InputError(f"t_end ({end:g}) must come after t_start ({start:g})")
    if t_start is None and own is None and not has_tracer(list(trains.values())):
        _warn_of_late_start(trains, end, _BIASING_SHARE if silence_biases else _HARMLESS_SHARE)
    return start, end


def stated_span(spikes: Trains) -> Span | None:
    """Attributes outlive arithmetic, so times that were shifted or scaled may have left theirs."""
    if is_train_list(spikes):
        spans = set(map(stated_span, spikes))
        return spans.pop() if len(spans) == 1 else None
    span = own_span(spikes)
    if span is None or not is_labelled(spikes):
        return span
    times, slack = present(np.ravel(spikes.values)), _ROUNDING * abs(span[1])
    outside = ((times < span[0] - slack) | (times > span[1] + slack)).sum()
    # A recording may have stray spikes, and a simulation has none.
    return span if outside <= (0 if _is_simulated(spikes) else len(times) / 2) else None


def _is_simulated(spikes: Trains) -> bool:
    return is_labelled(spikes) and any(str(dim).endswith("_event") for dim in spikes.dims)


def _doubted(spikes: Trains, span: Span, t_end: SupportsFloat | None) -> Span | None:
    """A run's DataArray may have been shifted to 0, or scaled down, and still fit its span."""
    start, end = span
    if t_end is not None:
        is_shifted = start and math.isclose(finite_number("t_end", in_seconds(t_end)), end - start)
        last = np.fmax.reduce(np.asarray(spikes, float), None, initial=-np.inf)
        return None if is_shifted and last <= (end - start) * (1 + _ROUNDING) else span
    last = np.fmax.reduce(np.asarray(spikes, float), None, initial=np.nan)
    if last - start < _EARLY_END * (end - start):
        warnings.warn(
            f"the spikes stop at {last:.6g}, and all from there to {end:.10g} counts as silence; "
            "pass t_end=, and if the times were rescaled then t_start= too",
            JaxneuroWarning,
            stacklevel=callers_level(),
        )
    return span


def _warn_of_late_start(trains: Mapping[str, Trains], end: float, share: float) -> None:
    each = [rows_of(np.asarray(take_trains(name, own)[0])) for name, own in trains.items()]
    if starts_late(each, end, share):
        warnings.warn(
            f"the first spike comes only at {_first(each):.10g}, and all before it counts as "
            "silence; pass t_start=, the time at which the recording began, even if that is 0",
            JaxneuroWarning,
            stacklevel=callers_level(),
        )


def _first(groups: Sequence[np.ndarray]) -> float:
    return min(np.fmin.reduce(rows, None, initial=np.inf) for rows in groups)


def starts_late(
    groups: Sequence[Float[np.ndarray, "train spike"]], end: float, share: float
) -> bool:
    """Whether sorted trains are silent from 0 for `share` of the span, and for implausibly long.

    The wait is held against their usual interval and the longest later silence of them all.
    """
    first = _first(groups)
    if not share * end < first < end:
        return False
    groups = [np.where(rows <= end, rows, np.nan) for rows in groups]
    intervals = np.concatenate([present(np.diff(rows)) for rows in groups])
    if not len(intervals):
        return False
    pooled = np.sort(np.concatenate([*map(present, groups), [end]]))
    silence = max(np.diff(pooled).max(), np.median(intervals))
    # Fewer intervals say less about how long a wait may be.
    return bool(first > silence * _LATE * max(10 / len(intervals), 1) ** 2)


def time_slack(times: np.ndarray) -> float:
    """How far rounding can move a difference of these times, so that ties fall the same way."""
    return 4 * float(np.spacing(np.abs(times[np.isfinite(times)]).max(initial=0.0)))
