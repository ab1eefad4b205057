"""MNE and Neo objects as labelled arrays. Neither library is imported."""

import warnings
from typing import Any

import numpy as np

from ..core.errors import InputError, JaxneuroWarning


def _is(value: Any, library: str, *classes: str) -> bool:
    return any(
        base.__module__.partition(".")[0] == library and base.__name__ in classes
        for base in type(value).__mro__
    )


def in_seconds(times: Any) -> Any:
    """Times that carry a unit, as Neo's do, in seconds. Anything else is left as it is."""
    if not _is(times, "quantities", "Quantity"):
        return times
    try:
        return np.asarray(times.magnitude, np.float64) * float(times.units.rescale("s"))
    except ValueError:
        raise InputError(f"expected times; got a quantity in {times.dimensionality}") from None


def from_foreign(value: Any) -> Any:
    """A signal of MNE or Neo as a DataArray with time last, in seconds; else `value` itself."""
    if _is(value, "mne", "BaseRaw", "BaseEpochs", "Evoked"):
        _warn_of_marks(value)
        return _labelled(value.get_data(), value.ch_names, value.times)
    if _is(value, "neo", "AnalogSignal", "IrregularlySampledSignal"):
        names = value.array_annotations.get("channel_names", range(value.shape[1]))
        return _labelled(value.magnitude.T, names, in_seconds(value.times))
    return value


def _warn_of_marks(recording: Any) -> None:
    """MNE's own analyses leave out what is marked as bad, and stop at joins. Ours take it all."""
    marks = [f"channel {name!r}" for name in recording.info["bads"]]
    if _is(recording, "mne", "BaseRaw"):
        labels = dict.fromkeys(map(str, recording.annotations.description))
        marks += [f"stretch {x!r}" for x in labels if x.lower().startswith(("bad", "edge"))]
    if marks:
        warnings.warn(
            f"what MNE marks as bad is used like the rest: {', '.join(marks)}; "
            "leave it out first, with drop_channels or crop",
            JaxneuroWarning,
            stacklevel=2,
        )


def _labelled(values: np.ndarray, names: Any, times: np.ndarray) -> Any:
    import xarray

    coords = {"channel": [str(name) for name in names], "time": ("time", times, {"units": "s"})}
    return xarray.DataArray(values, coords, ("trial", "channel", "time")[-values.ndim :])


def is_train_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or _is(value, "neo", "SpikeTrainList")


def own_span(spikes: Any) -> tuple[float, float] | None:
    """The time over which Neo's trains were observed, if they all agree."""
    trains = list(spikes) if is_train_list(spikes) else [spikes]
    if not all(_is(train, "neo", "SpikeTrain") for train in trains):
        return None
    spans = {(float(in_seconds(t.t_start)), float(in_seconds(t.t_stop))) for t in trains}
    return spans.pop() if len(spans) == 1 else None
