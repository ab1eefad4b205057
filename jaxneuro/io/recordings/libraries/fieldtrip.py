"""FieldTrip's raw and time-locked structures.

They are read with pymatreader, as MNE reads them. MNE's own functions are passed over because they
drop a raw structure's start, and refuse a single channel and trials of unequal length.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import InputError
from ..clock import sample_clock
from ..files import check_size, library
from ..sources import read_part
from ..streams import Contents, Stream
from ..variables import open_hdf5


def struct_fields(path: Path) -> dict[str, list[str]]:
    """The fields of each structure in a MAT file, and under "" the names of its variables."""
    import h5py
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        if h5py.is_hdf5(path):
            if file.read(6) != b"MATLAB":
                return {}
            with open_hdf5(path) as root:
                groups = {n: root.get(n) for n in map(str, root) if not n.startswith("#")}
                fields = {
                    n: list(map(str, g)) for n, g in groups.items() if isinstance(g, h5py.Group)
                }
                return {"": list(groups), **fields}
        listed = whosmat(file)
        structs = [name for name, shape, kind in listed if kind == "struct" and shape == (1, 1)]
        file.seek(0)
        loaded = loadmat(file, variable_names=structs) if structs else {}
    fields = {name: [str(x) for x in loaded[name].dtype.names or ()] for name in structs}
    return {"": [name for name, _, _ in listed], **fields}


def recordings_among(structs: Mapping[str, list[str]]) -> list[str]:
    """Spikes and spectra have labels, times and trials too."""
    return [
        name
        for name, fields in structs.items()
        if name
        and "label" in fields
        and {"time", "fsample"} & set(fields)
        and {"trial", "avg"} & set(fields)
        and not {"timestamp", "trialtime", "freq"} & set(fields)
    ]


def read_fieldtrip(path: Path) -> Contents:
    read_mat = library("pymatreader", "mne").read_mat
    check_size(path, path.stat().st_size)
    found = recordings_among(struct_fields(path))
    structs = read_mat(path, variable_names=found, ignore_fields=["previous"])
    streams = [stream for name in found for stream in _streams(str(path), name, structs[name])]
    for name in found:
        if {"trial", "avg"} <= set(struct := structs[name]):
            (mean,) = _streams(str(path), f"{name}.avg", struct | {"trial": struct["avg"]})
            streams.append(dataclasses.replace(mean, is_default=False))
    return Contents(str(path), "FieldTrip", streams)


def _streams(where: str, name: str, struct: dict[str, Any]) -> Iterator[Stream]:
    labels = [str(label).strip() for label in np.ravel(struct["label"])]
    trials = _cells(struct.get("trial", struct.get("avg")), 1 if len(labels) == 1 else 2)
    trials = [np.atleast_2d(trial) for trial in trials]
    times = _cells(struct["time"], 1) if "time" in struct else [None]
    times = times * len(trials) if len(times) == 1 else times
    if len(times) != len(trials):
        raise InputError(f"{where}: {name} has {len(trials)} trials, but times for {len(times)}")
    for index, (trial, own) in enumerate(zip(trials, times, strict=True)):
        needed = (len(labels), trial.shape[-1] if own is None else len(own))
        if trial.shape != needed:
            raise InputError(
                f"{where}: trial {index} of {name} has the shape {trial.shape}, but its labels "
                f"and times need {needed}"
            )
    rate = float(np.ravel(struct["fsample"])[0]) if "fsample" in struct else None

    def stream(name: str, values: np.ndarray, own: np.ndarray | None) -> Stream:
        clock = sample_clock(where, rate)
        clock.times, clock.unit = own, "s"
        read = functools.partial(read_part, values, ("trial", "channel", "time"))
        return Stream(name, labels, values.shape[-1], clock, read, trials=len(values))

    if len({trial.shape for trial in trials}) == 1 and _start_together(times):
        yield stream(name, np.stack(trials), times[0])
    else:
        for index, (trial, own) in enumerate(zip(trials, times, strict=True)):
            yield stream(f"{name}.trial{index}", trial[None], own)


def _cells(value: Any, axes: int) -> list[np.ndarray]:
    """A cell array's items. pymatreader unwraps a single one, and may stack equal ones."""
    if isinstance(value, list) and np.ndim(value[0]):
        return [np.asarray(cell) for cell in value]
    array = np.asarray(value)
    return list(array) if array.ndim > axes or array.dtype == object else [array]


def _start_together(times: list[np.ndarray] | list[None]) -> bool:
    known = [own for own in times if own is not None and len(own) > 1]
    return all(np.abs(own - known[0]).max() < (own[1] - own[0]) / 2 for own in known)
