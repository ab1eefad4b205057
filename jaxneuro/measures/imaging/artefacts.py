"""Removing what is locked to a trigger, such as the heartbeat, from signals."""

import warnings
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ...core.arguments import finite_number
from ...core.errors import InputError, JaxneuroWarning
from ..arrays import Axis, as_times, on_host, sample_times, sampling_rate, take
from ..kinds import Converted, Kind, RecordingOf, SignalOf
from ..trains import rows_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLEND = 0.2
_RIDGE = 1e-6  # A knot that no sample reaches would make the fit singular.


class TriggeredAverage:
    """The linear map from signals to their triggered average, laid end to end.

    The template has a knot at each sample's lag after a trigger and is straight between knots,
    so triggers may fall between samples. It is fitted by least squares, which for triggers on
    the samples and no blending is the plain average.
    """

    def __init__(
        self, triggers: ArrayLike, *, start: float, rate: float, count: int, blend: float = _BLEND
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        if finite_number("blend", blend, least=0) > 1:
            raise InputError(f"blend is a share of the interval, from 0 to 1; got {blend:g}")
        beats = _in_samples(triggers, start, rate, count)
        current, previous, share = _knot_weights(beats, count, blend)
        gram = current.T @ current + previous.T @ previous
        self._gather = (current + previous).T.tocsr()
        self._lay = (current * share[:, None] + previous * (1 - share[:, None])).tocsr()
        self._solve = splu(sparse.csc_array(gram + _RIDGE * sparse.eye_array(gram.shape[0]))).solve

    def remove(self, signals: np.ndarray) -> np.ndarray:
        """`signals` has shape (n, time), and each keeps its mean."""
        centred = (signals - signals.mean(-1, keepdims=True)).T
        return signals - (self._lay @ self._solve(self._gather @ centred)).T


def _in_samples(triggers: ArrayLike, start: float, rate: float, count: int) -> np.ndarray:
    times = np.unique(as_times("each list of triggers", triggers))
    # Rounding keeps a trigger that is meant to lie on a sample from falling just after it.
    beats = np.round((times - start) * rate, 5)
    inside = beats[(beats >= 0) & (beats < count)]
    span = f"the recording, which runs from {start:g} to {start + count / rate:g}"
    if len(inside) < 3:
        raise InputError(
            f"only {len(inside)} of {len(times)} triggers fall within {span}; "
            f"at least 3 are needed, in the same unit of time"
        )
    if (usual := np.median(np.diff(inside))) < 2:
        raise InputError(f"the triggers are {usual:.2g} samples apart; check their unit of time")
    if len(inside) * usual < 0.75 * count:
        message = f"the triggers cover only {len(inside) * usual / count:.0%} of {span}"
        warnings.warn(f"{message}; the artefact stays in the rest", JaxneuroWarning, stacklevel=2)
    # The cycles that the ends of the recording cut are assumed to be of the usual length.
    before = beats[beats < 0].max(initial=-np.inf)
    after = beats[beats >= count].min(initial=np.inf)
    first = before if np.isfinite(before) else inside[0] - usual
    last = after if np.isfinite(after) else inside[-1] + usual
    return np.concatenate([[first], inside, [last]])


class _KnotWeights(NamedTuple):
    current: "csr_array"
    previous: "csr_array"
    share: Float[np.ndarray, " samples"]


def _knot_weights(beats: np.ndarray, count: int, blend: float) -> _KnotWeights:
    """Each sample's place among the knots, in its own cycle and (in a join) in the one before.

    Returns those two matrices, of shape (samples, knots), and the share of the first.
    """
    from scipy import sparse

    gaps = np.diff(beats)
    overlap = blend * np.median(gaps) / 2
    samples = np.arange(count)
    latest = np.clip(np.searchsorted(beats, samples + overlap, side="right") - 1, 0, None)
    since = samples - beats[latest]
    share = np.clip((since + overlap) / (2 * overlap), 0, 1) if overlap else np.ones(count)
    share = np.sin(np.pi / 2 * share) ** 2
    # A lag that few cycles reach would be fitted to the signal itself; it shares the last knot.
    lowest, highest = -np.ceil(overlap), np.ceil(np.quantile(gaps, 0.9) + overlap)

    def places(rows: np.ndarray, lags: np.ndarray) -> "csr_array":
        knot, fraction = np.divmod(np.clip(lags, lowest, highest) - lowest, 1)
        where = (np.tile(rows, 2), np.append(knot, knot + 1).astype(int))
        shape = (count, int(highest - lowest) + 2)
        return sparse.csr_array((np.append(1 - fraction, fraction), where), shape)

    joins = samples[share < 1]
    earlier = joins - beats[np.maximum(latest[joins] - 1, 0)]
    return _KnotWeights(places(samples, since), places(joins, earlier), share)


@overload
def remove_triggered_average(
    signal: RecordingOf[Converted],
    triggers: ArrayLike,
    *,
    rate: float | None = None,
    blend: float = _BLEND,
    axis: Axis = None,
) -> Converted: ...
@overload
def remove_triggered_average(
    signal: SignalOf[Kind],
    triggers: ArrayLike,
    *,
    rate: float | None = None,
    blend: float = _BLEND,
    axis: Axis = None,
) -> Kind: ...
def remove_triggered_average(
    signal: SignalOf[Kind],
    triggers: ArrayLike,
    *,
    rate: float | None = None,
    blend: float = _BLEND,
    axis: Axis = None,
) -> Kind:
    """Subtract each signal's average waveform after a trigger, such as a heartbeat or a breath.

    Activity that is itself locked to the triggers goes too. With n triggers, about 1 / n of the
    power of everything else is lost.

    Args:
        signal: Evenly spaced samples, with time along `axis`.
        triggers: Their times, on the signal's clock. They may fall between samples.
        rate: Samples per unit of time, the first being at 0. A DataArray needs none.
        blend: The share of the usual interval, centred on each trigger, over which one cycle's
            waveform fades into the next, so that the joins leave no steps.
        axis: The time axis: by default the last, or the dimension `time`.

    Examples:
        >>> t = np.arange(2000) / 100
        >>> rhythm, pulse = np.sin(2 * np.pi * 3.35 * t), 5 * np.cos(2 * np.pi * t)
        >>> cleaned = measures.remove_triggered_average(rhythm + pulse, np.arange(20), rate=100)
        >>> print(f"{measures.pearson(cleaned, rhythm):.1f}")
        1.0
    """
    (values,), layout = take({"signal": signal}, axis)
    count = values.shape[-1]
    if count < 6:
        raise InputError(f"three cycles need at least 6 samples, but the time axis has {count}")
    start, rate = sample_times(layout, count, rate)[0], sampling_rate(layout, count, rate)
    average = TriggeredAverage(triggers, start=start, rate=rate, count=count, blend=blend)
    cleaned = on_host(lambda x: average.remove(rows_of(x)).reshape(x.shape), values.shape, values)
    return layout.restored(cleaned)
