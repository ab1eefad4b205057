"""From two phase signals to stroboscopic phases and their desynchronizations."""

from typing import Any, Generic, Literal, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.arguments import choice, finite_number, positive
from ...core.errors import InputError
from ..arrays import Axis, Layout, sample_times, take
from ..circular import wrap
from ..kinds import Kind, Signal, SignalOf
from ..spikes.times import outside_dead_time, refuse_tracing
from ..trains import give_events, pad, rows_of
from .desync import Desynchronization, desynchronization
from .significance import locking_significance

_Direction = Literal["auto", "rising", "falling"]


def strobe_phases(
    a: Signal,
    b: Signal,
    *,
    direction: _Direction = "auto",
    dead_time: float = 0.0,
    rate: float | None = None,
    axis: Axis = None,
) -> Any:
    """The phase `b` at the first sample after each passage of the phase `a` through 0.

    Args:
        a: The phase that sets the cycles, in radians.
        b: The phase that is read.
        direction: Which passages count. A Hilbert phase rises and a geometric phase usually
            falls; `"auto"` takes the way that each `a` turns on the whole.
        dead_time: Ignore a passage sooner than this after the last one kept.
        rate: Samples per unit of time, for `dead_time`. A DataArray needs none.
        axis: The time axis: by default the last, or the dimension `time`.

    Returns:
        Event lists, as from `spike_times`, to pass to `desynchronization`.

    Examples:
        >>> a = np.linspace(1, 20, 2000)
        >>> measures.strobe_phases(a, (a + 0.5) % (2 * np.pi)).round(1).tolist()
        [0.5, 0.5, 0.5]
    """
    strobes, layout = _strobe(a, b, direction, dead_time, rate, axis)
    if (np.isnan(strobes[..., :-1]) & ~np.isnan(strobes[..., 1:])).any():
        raise InputError(
            "the phases have a gap (NaN), in which cycles may be lost; strobe the parts "
            "separately, or use checked_desynchronization, which allows for gaps"
        )
    return give_events(layout, strobes, "cycle")


def _strobe(
    a: Signal, b: Signal, direction: str, dead_time: float, rate: float | None, axis: Axis
) -> tuple[np.ndarray, Layout]:
    (x, y), layout = take({"a": a, "b": b}, axis)
    refuse_tracing("strobing", (x, y), "record jaxneuro.records.Strobe or Desync instead")
    choice("direction", direction, "auto", "rising", "falling")
    count = x.shape[-1]
    timed = finite_number("dead_time", dead_time, least=0) > 0
    clock = sample_times(layout, count, rate) if timed else np.arange(float(count))
    rows = []
    for first, second in zip(rows_of(np.asarray(x)), rows_of(np.asarray(y)), strict=True):
        samples = _passages(first, direction)
        samples = samples[outside_dead_time(clock[samples], dead_time)]
        rows.append(_read_at(samples, second, np.isfinite(first + second)))
    return pad(rows, x.shape[:-1]), layout


def pair_strobes(
    angles: Float[np.ndarray, "*batch channel time"], chosen: Bool[np.ndarray, "*batch pair"]
) -> Float[np.ndarray, "*batch pair cycle"]:
    """The strobes of the `chosen` pairs, which are in the order of `np.triu_indices`."""
    pairs, rows = np.transpose(np.triu_indices(angles.shape[-2], 1)), []
    for index in np.ndindex(angles.shape[:-2]):
        phases = angles[index]
        passages, known = [_passages(phase, "auto") for phase in phases], np.isfinite(phases)
        rows += [
            _read_at(passages[a], phases[b], known[a] & known[b]) if wanted else np.empty(0)
            for (a, b), wanted in zip(pairs, chosen[index], strict=True)
        ]
    return pad(rows, chosen.shape)


def _passages(angles: np.ndarray, direction: str) -> np.ndarray:
    """The first sample after each passage through 0."""
    turned = np.nansum(wrap(np.diff(angles)))
    falling = turned < 0 if direction == "auto" else direction == "falling"
    angles = wrap(angles)
    high, low = (angles[:-1], angles[1:]) if falling else (angles[1:], angles[:-1])
    return np.flatnonzero((high >= 0) & (low < 0) & (high - low < np.pi)) + 1


def _read_at(samples: np.ndarray, angles: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The angles at `samples`, with a NaN between two that have unknown samples between them."""
    samples = samples[known[samples]]
    after_gap = np.flatnonzero(np.diff(np.searchsorted(np.flatnonzero(~known), samples))) + 1
    return np.insert(angles[samples], after_gap, np.nan)


class CheckedDesynchronization(NamedTuple, Generic[Kind]):
    """Desynchronizations, with the evidence that there is a synchronized state to leave.

    Attributes:
        synchronized: Whether `p_value` is at most `alpha`.
        locking: The pair's `phase_locking`.
        p_value: From `locking_significance`, with its `"blocks"` surrogates.
        pattern: A `Desynchronization`; that of no cycles at all (NaN) where not synchronized.
    """

    synchronized: Kind
    locking: Kind
    p_value: Kind
    pattern: Desynchronization[Kind | Array]


def checked_desynchronization(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    alpha: float = 0.05,
    surrogates: int = 999,
    seed: int = 0,
    direction: _Direction = "auto",
    dead_time: float = 0.0,
    rate: float | None = None,
    axis: Axis = None,
) -> CheckedDesynchronization[Kind]:
    """Desynchronization durations of two recorded phases, if they have a preferred difference.

    Any two signals yield durations, but these mean something only where a synchronized state
    exists. This joins `locking_significance`, `strobe_phases` and `desynchronization`.
    A desynchronization that touches a gap (NaN) is dropped.

    Args:
        a: The phase that sets the cycles, in radians.
        b: The phase that is read once in each of them.
        alpha: The largest p-value at which the pair counts as synchronized.
        surrogates: How many the test draws.
        seed: For the surrogates.
        direction: Which passages of `a` through 0 count, as in `strobe_phases`.
        dead_time: Ignore a passage sooner than this after the last one kept.
        rate: Samples per unit of time, for `dead_time`. A DataArray needs none.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        >>> steps = np.random.default_rng(0).normal(0.3, 0.1, 4000)
        >>> a = np.cumsum(steps)  # An irregular rhythm, which b follows exactly
        >>> checked = measures.checked_desynchronization(a, a + 1, surrogates=99)
        >>> bool(checked.synchronized), float(checked.pattern.desynchronized)
        (True, 0.0)
    """
    strobes, layout = _strobe(a, b, direction, dead_time, rate, axis)
    test = locking_significance(a, b, surrogates=surrogates, seed=seed, axis=axis)
    if not 1 / (surrogates + 1) <= positive("alpha", alpha) < 1:
        raise InputError(
            f"alpha must be below 1 and at least 1 / (surrogates + 1) = {1 / (surrogates + 1):g}; "
            f"got {alpha:g}"
        )
    synchronized = np.asarray(test.p_value) <= alpha
    strobes = np.where(synchronized[..., None], strobes, np.nan)
    pattern = desynchronization(layout.reduced(strobes, {"cycle": None}))
    return CheckedDesynchronization(layout.reduced(synchronized), *test[:2], pattern)
