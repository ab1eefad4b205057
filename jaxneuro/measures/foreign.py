"""MNE and Neo objects as labelled arrays. Neither library is imported."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, SupportsFloat, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, JaxneuroWarning

if TYPE_CHECKING:
    import xarray

_Other = TypeVar("_Other")


class _Quantity(Protocol):
    @property
    def magnitude(self) -> np.ndarray: ...
    @property
    def units(self) -> "_Quantity": ...
    @property
    def dimensionality(self) -> Mapping["_Quantity", float]: ...
    def rescale(self, units: str, /) -> "_Quantity": ...
    def __float__(self) -> float: ...


class _MneSignal(Protocol):
    """Raw, Epochs or Evoked."""

    @property
    def ch_names(self) -> Sequence[str]: ...
    @property
    def times(self) -> np.ndarray: ...
    @property
    def info(self) -> Mapping[str, Sequence[str]]: ...
    def get_data(self) -> ArrayLike: ...


class _Annotations(Protocol):
    description: np.ndarray


class _MneRaw(Protocol):
    annotations: _Annotations


class _NeoSignal(Protocol):
    """AnalogSignal or IrregularlySampledSignal."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def magnitude(self) -> np.ndarray: ...
    @property
    def times(self) -> np.ndarray: ...
    @property
    def array_annotations(self) -> Mapping[str, np.ndarray]: ...


class _SpikeTrain(Protocol):
    t_start: _Quantity
    t_stop: _Quantity


class SpikeTrainList(Protocol):
    """The trains of one of Neo's segments."""

    @property
    def t_stop(self) -> SupportsFloat | None: ...
    def __iter__(self) -> Iterator[ArrayLike]: ...


Recording = _MneSignal | _NeoSignal


def _is(value: object, library: str, *classes: str) -> bool:
    return any(
        base.__module__.partition(".")[0] == library and base.__name__ in classes
        for base in type(value).__mro__
    )


def _is_quantity(value: object) -> TypeGuard[_Quantity]:
    return _is(value, "quantities", "Quantity")


def _has_unit(value: object) -> TypeGuard[_Quantity]:
    """Wider than `_is_quantity`, so that another library's unit is not dropped in silence."""
    return hasattr(value, "dimensionality")


def _is_mne_signal(value: object) -> TypeGuard[_MneSignal]:
    return _is(value, "mne", "BaseRaw", "BaseEpochs", "Evoked")


def _is_mne_raw(value: object) -> TypeGuard[_MneRaw]:
    return _is(value, "mne", "BaseRaw")


def _is_neo_signal(value: object) -> TypeGuard[_NeoSignal]:
    return _is(value, "neo", "AnalogSignal", "IrregularlySampledSignal")


def _is_spike_train(value: object) -> TypeGuard[_SpikeTrain]:
    return _is(value, "neo", "SpikeTrain")


def in_seconds(times: _Other) -> _Other | np.ndarray:
    """Times that carry a unit, as Neo's do, in seconds. Anything else is left as it is."""
    if not _is_quantity(times):
        return times
    try:
        return np.asarray(times.magnitude, np.float64) * float(times.units.rescale("s"))
    except ValueError:
        raise InputError(f"expected times; got a quantity in {times.dimensionality}") from None


def in_hertz(frequencies: _Other) -> _Other | np.ndarray:
    """As `in_seconds`, for frequencies."""
    return frequencies.rescale("Hz").magnitude if _has_unit(frequencies) else frequencies


def from_foreign(value: _Other) -> "_Other | xarray.DataArray":
    """A signal of MNE or Neo as a DataArray with time last, in seconds; else `value` itself."""
    if _is_mne_signal(value):
        _warn_of_marks(value)
        return _labelled(np.asarray(value.get_data()), value.ch_names, value.times)
    if _is_neo_signal(value):
        names = value.array_annotations.get("channel_names", range(value.shape[1]))
        return _labelled(value.magnitude.T, names, in_seconds(value.times))
    return value


def _warn_of_marks(recording: _MneSignal) -> None:
    """MNE's own analyses leave out what is marked as bad, and stop at joins. Ours take it all."""
    marks = [f"channel {name!r}" for name in recording.info["bads"]]
    if _is_mne_raw(recording):
        labels = dict.fromkeys(map(str, recording.annotations.description))
        marks += [f"stretch {x!r}" for x in labels if x.lower().startswith(("bad", "edge"))]
    if marks:
        warnings.warn(
            f"what MNE marks as bad is used like the rest: {', '.join(marks)}; "
            "leave it out first, with drop_channels or crop",
            JaxneuroWarning,
            stacklevel=2,
        )


def _labelled(
    values: np.ndarray, names: Iterable[str | int], times: np.ndarray
) -> "xarray.DataArray":
    import xarray

    coords = {"channel": [str(name) for name in names], "time": ("time", times, {"units": "s"})}
    return xarray.DataArray(values, coords, ("trial", "channel", "time")[-values.ndim :])


def is_train_list(value: object) -> TypeGuard[Iterable[ArrayLike]]:
    return isinstance(value, list | tuple) or _is(value, "neo", "SpikeTrainList")


def own_span(spikes: object) -> tuple[float, float] | None:
    """The time over which Neo's trains were observed, if they all agree."""
    trains = list(spikes) if is_train_list(spikes) else [spikes]
    of_neo = [train for train in trains if _is_spike_train(train)]
    if len(of_neo) < len(trains):
        return None
    spans = {(float(in_seconds(t.t_start)), float(in_seconds(t.t_stop))) for t in of_neo}
    return spans.pop() if len(spans) == 1 else None
