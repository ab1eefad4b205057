"""Each kind of source as signals of shape (trial, channel, sample), with its clock."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.errors import InputError, JaxneuroWarning
from ...measures.arrays import as_real
from . import names
from .clock import Clock, rises_steadily
from .files import check_size, library, option, reading
from .variables import Variables, leaf, size

if TYPE_CHECKING:
    import xarray

_AXES = ("trial", "channel", "time")
# One axis must be this many times longer than the other to be taken for time unasked.
CLEARLY_LONGER = 4


class Signals(NamedTuple):
    values: Float[np.ndarray, "trial channel sample"]
    labels: list[str]
    clock: Clock


def parse_layout(layout: str | Sequence[str] | None, axes: Sequence[str]) -> list[str] | None:
    """The names of a file's axes, in order. The last of `axes` must be among them."""
    if layout is None:
        return None
    words = re.split(r"[,\s]+", layout.strip()) if isinstance(layout, str) else layout
    listed = [str(word).lower().removesuffix("s") for word in words]
    if axes[-1] not in listed or len(set(listed) & set(axes)) < len(listed):
        raise InputError(
            f"the layout lists the file's axes in order, from {', '.join(axes)}, and must "
            f"include {axes[-1]}; got {layout!r}"
        )
    return listed


def _sample_clock(
    where: str,
    *,
    times: Float[np.ndarray, " sample"] | None = None,
    unit: str | None = None,
    rate: float | None = None,
) -> Clock:
    return Clock(where, lambda sample: f"{where}, sample {sample}", times, unit, rate)


def from_variables(
    file: Variables, wanted: Sequence[str], channels: names.Channels, layout: list[str] | None
) -> Signals:
    clock = _sample_clock(file.where, rate=file.rate())
    timers = [
        name
        for name, value in file.numeric(()).items()
        if names.is_time(leaf(name)) and not isinstance(value, list) and size(value) in value.shape
    ]
    found = {n: v for n, v in file.numeric(wanted).items() if n in wanted or n not in timers}
    if not found:
        raise InputError(f"{file.where} holds times, but no signal")
    shapes = {tuple(n for n in getattr(v, "shape", ()) if n != 1) for v in found.values()}
    if len(shapes) > 1 or () in shapes:
        raise file.unclear(found, "holds arrays that are not signals of one shape")
    shape = shapes.pop()
    for name in [name for name in timers if size(file.values[name]) in shape][:1]:
        clock.times, clock.unit = file.loaded(name).ravel(), names.unit_of(leaf(name))
    check_size(file.where, 8 * sum(map(size, found.values())))
    layout = layout or _evident_layout(file.where, shape, clock.times, several=len(found) > 1)
    if len(layout) != len(shape):
        raise InputError(f"the layout names {len(layout)} axes, but {file.where} holds {shape}")
    order = [*layout, *(axis for axis in _AXES if axis not in layout)]
    full = (*shape, *[1] * (len(_AXES) - len(shape)))
    parts = [file.loaded(n).reshape(full).transpose([order.index(a) for a in _AXES]) for n in found]
    values, count = np.concatenate(parts, axis=1), parts[0].shape[1]
    labels = file.labels(values.shape[1]) or [""] * values.shape[1]
    if not any(labels) and (len(found) > 1 or count == 1):
        labels = [f"{n}_{index}" if count > 1 else n for n in found for index in range(count)]
    if clock.times is not None and len(clock.times) != values.shape[-1]:
        clock.times = None
    if clock.times is None and values.shape[1] > 1 and rises_steadily(values[0, 0]):
        clock.times, values = values[0, 0], values[:, 1:]
        labels = labels[1:]
    return _selected(Signals(values, labels, clock), channels)


def _evident_layout(
    where: str, shape: tuple[int, ...], times: np.ndarray | None, *, several: bool
) -> list[str]:
    """With several variables, each is a channel, and their other axis counts trials."""
    if len(shape) == 1:
        return ["time"]
    if len(shape) == 2:
        other = "trial" if several else "channel"
        if times is not None and shape[0] != shape[1]:
            return ["time", other] if shape[0] == len(times) else [other, "time"]
        if max(shape) >= CLEARLY_LONGER * min(shape):
            return ["time", other] if shape[0] > shape[1] else [other, "time"]
    raise InputError(
        f"which axis of {where}'s shape {shape} is which? Name them in order with "
        f"{option('layout')}, such as {','.join(_AXES[-len(shape) :])}"
    )


def _selected(signals: Signals, channels: names.Channels) -> Signals:
    labels = names.distinct(signals.labels)
    chosen = names.choose(channels, labels, signals.clock.where)
    values = signals.values if channels is None else signals.values[:, chosen]
    return Signals(values, [labels[index] for index in chosen], signals.clock)


def from_labelled(array: "xarray.DataArray", channels: names.Channels) -> Signals:
    """From what `measures.foreign` makes of an MNE or Neo object."""
    values = as_real("the recording", array.values).reshape(-1, *array.shape[-2:])
    clock = _sample_clock("the recording", times=array.time.values, unit="s")
    return _selected(Signals(values, array.channel.values.tolist(), clock), channels)


def from_edf(path: Path, kind: str, channels: names.Channels) -> Signals:
    read = getattr(library("edfio"), f"read_{kind}")
    with reading(path, kind.upper()), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        file = read(path, header_encoding="latin-1")
        if not file.is_continuous:
            raise InputError(f"{path} is a discontinuous recording (EDF+D); export its parts")
        labels = names.distinct([signal.label for signal in file.signals])
        chosen = {labels[i]: file.signals[i] for i in names.choose(channels, labels, str(path))}
        rates = {signal.sampling_frequency: name for name, signal in chosen.items()}
        if len(rates) != 1:
            listed = ", ".join(f"{name!r} at {rate:g} Hz" for rate, name in rates.items())
            found = f"channels of different rates ({listed})" if rates else "no signals"
            raise InputError(
                f"{path} has {found}; choose channels of one rate with {option('channels')}"
            )
        check_size(path, int(8 * len(chosen) * file.duration * min(rates)))
        values = np.stack([signal.data for signal in chosen.values()])
    for remark in remarks:
        warnings.warn(f"{path}: {remark.message}", JaxneuroWarning, stacklevel=2)
    return Signals(values[None], list(chosen), _sample_clock(str(path), rate=float(min(rates))))
