"""The objects of MNE, Neo and pynwb as labelled arrays. None of the libraries is imported."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, SupportsFloat, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, JaxneuroWarning
from ..grids.ragged import Ragged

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


class _NwbSeries(Protocol):
    """TimeSeries."""

    @property
    def name(self) -> str: ...
    @property
    def data(self) -> ArrayLike: ...
    @property
    def conversion(self) -> float: ...
    @property
    def offset(self) -> float: ...
    def get_timestamps(self) -> ArrayLike: ...


class _NeoObject(Protocol):
    """Block, Segment, SpikeTrain, or a proxy."""

    @property
    def annotations(self) -> Mapping[str, object]: ...


class _NwbObject(Protocol):
    """NWBFile, Units, or a container such as LFP."""

    @property
    def children(self) -> Sequence[object]: ...


Recording = _MneSignal | _NeoSignal | _NwbSeries
Container = _NeoObject | _NwbObject | Sequence[_NeoObject] | SpikeTrainList


def is_from(value: object, library: str, *classes: str) -> bool:
    """`isinstance`, by name."""
    return any(
        base.__module__.partition(".")[0] == library and base.__name__ in classes
        for base in type(value).__mro__
    )


def _is_quantity(value: object) -> TypeGuard[_Quantity]:
    return is_from(value, "quantities", "Quantity")


def _has_unit(value: object) -> TypeGuard[_Quantity]:
    """Wider than `_is_quantity`, so that another library's unit is not dropped in silence."""
    return hasattr(value, "dimensionality")


def _is_mne_signal(value: object) -> TypeGuard[_MneSignal]:
    return is_from(value, "mne", "BaseRaw", "BaseEpochs", "Evoked")


def _is_mne_raw(value: object) -> TypeGuard[_MneRaw]:
    return is_from(value, "mne", "BaseRaw")


def _is_neo_signal(value: object) -> TypeGuard[_NeoSignal]:
    return is_from(value, "neo", "AnalogSignal", "IrregularlySampledSignal")


def _is_spike_train(value: object) -> TypeGuard[_SpikeTrain]:
    return is_from(value, "neo", "SpikeTrain", "SpikeTrainProxy")


def _is_nwb_series(value: object) -> TypeGuard[_NwbSeries]:
    return is_from(value, "pynwb", "TimeSeries")


def _loaded(value: Any) -> Any:
    """What one of Neo's proxies stands for."""
    is_proxy = is_from(value, "neo", "AnalogSignalProxy", "SpikeTrainProxy")
    return value.load() if is_proxy else value


def trains_of_units(units: Any) -> list[np.ndarray]:
    """Of NWB's table of units, in seconds."""
    if "spike_times" not in units.colnames:
        raise InputError(f"the table {units.name!r} has no column spike_times")
    return [units["spike_times"][row] for row in range(len(units))]


def in_seconds(times: _Other) -> _Other | np.ndarray:
    """Times that carry a unit, as Neo's do, in seconds. Anything else is left as it is."""
    times = _loaded(times)
    if not _is_quantity(times):
        return times
    try:
        return np.asarray(times.magnitude, np.float64) * float(times.units.rescale("s"))
    except ValueError:
        raise InputError(f"expected times; got a quantity in {times.dimensionality}") from None


def warn_of_plain_times(spikes: object, **times: object) -> None:
    """Neo's trains are taken in seconds. Beside trains in ms, a plain 5 may mean 5 ms."""
    unit = _other_unit(spikes)
    plain = [
        name
        for name, value in times.items()
        if unit and value is not None and not _has_unit(value) and np.any(np.asarray(value) != 0)
    ]
    if plain:
        warnings.warn(
            f"the trains are in {unit}, but a plain number for {' and '.join(plain)} counts as "
            f"seconds; give it a unit, as in 5 * quantities.{unit}",
            JaxneuroWarning,
            stacklevel=3,
        )


def _other_unit(spikes: object) -> str | None:
    if _is_quantity(spikes):
        return None if (unit := str(spikes.dimensionality)) == "s" else unit
    for item in spikes if is_train_list(spikes) else ():
        if isinstance(item, int | float):
            return None
        if unit := _other_unit(item):
            return unit
    return None


def holds_trains(value: object) -> bool:
    return _is_spike_train(value) or (
        is_train_list(value) and _is_spike_train(next(iter(value), None))
    )


def in_hertz(frequencies: _Other) -> _Other | np.ndarray:
    """As `in_seconds`, for frequencies."""
    return frequencies.rescale("Hz").magnitude if _has_unit(frequencies) else frequencies


def from_foreign(value: _Other) -> "_Other | xarray.DataArray":
    """A library's signal as a DataArray with time last, in seconds; else `value` itself."""
    if _is_nwb_series(value):
        values, times = np.asarray(value.data), np.asarray(value.get_timestamps())
        if values.ndim > 2 or len(values) != len(times):
            raise InputError(
                f"the series {value.name!r} has the shape {values.shape} and {len(times)} times; "
                f"a signal has the axes (time, channel)"
            )
        own = getattr(value, "channel_conversion", None)
        gains = value.conversion * np.asarray(1 if own is None else own, np.float64)
        values = np.atleast_2d((values * gains + value.offset).T)
        return _labelled(values, range(len(values)), times)
    if is_from(value, "neo", "AnalogSignalProxy"):
        return from_foreign(_loaded(value))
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
    return isinstance(value, list | tuple) or is_from(value, "neo", "SpikeTrainList")


def own_span(spikes: object) -> tuple[float, float] | None:
    """The time over which trains were observed, if they say so and all agree."""
    if isinstance(spikes, Ragged):
        return spikes._span
    attrs = getattr(spikes, "attrs", None)
    if isinstance(attrs, Mapping) and "t_start" in attrs and "t_end" in attrs:
        return float(attrs["t_start"]), float(attrs["t_end"])
    if is_from(spikes, "pynwb", "Units"):
        return _span_of_units(spikes)
    if _is_spike_train(spikes):
        return float(in_seconds(spikes.t_start)), float(in_seconds(spikes.t_stop))
    spans = set(map(own_span, spikes)) if is_train_list(spikes) else set()
    return spans.pop() if len(spans) == 1 else None


def _span_of_units(units: Any) -> tuple[float, float] | None:
    if "obs_intervals" not in units.colnames:
        return None
    spans = {tuple(np.ravel(units["obs_intervals"][row]).tolist()) for row in range(len(units))}
    return spans.pop() if len(spans) == 1 and len(min(spans)) == 2 else None
