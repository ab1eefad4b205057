"""EDF and BDF, through MNE.

MNE resamples channels to the highest rate, joins the parts of EDF+D, renames channels and converts
to volts, and keeps to itself what the file said. So the header is also read here.
"""

import contextlib
import functools
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....core.errors import InputError, JaxneuroWarning
from ..clock import sample_clock
from ..files import library
from ..streams import Contents, Stream

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_PER_VOLT = {"uV": 1e6, "\xb5V": 1e6, "\x83\xcaV": 1e6, "mV": 1e3}  # What MNE converts.


class _Header(NamedTuple):
    labels: list[str]
    units: list[str]
    lengths: list[int]  # Each channel's samples in a record.
    duration: float  # Of a record.
    records: int


def read_edf(path: Path) -> Contents:
    return _contents(path, "edf")


def read_bdf(path: Path) -> Contents:
    return _contents(path, "bdf")


def _contents(path: Path, kind: str) -> Contents:
    mne = library("mne", "mne")
    header = _header(path, 3 if kind == "bdf" else 2)
    signals = [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS]
    scratch: list[tempfile.TemporaryDirectory[str]] = []

    @functools.cache
    def opened(length: int) -> tuple[Any, list[int]]:
        """The channels of one rate, and their positions in the file."""
        wanted = {header.labels[i] for i in signals if header.lengths[i] == length}
        included = [i for i in signals if header.labels[i] in wanted]
        if any(header.lengths[i] > length for i in included):
            raise InputError(f"{path} has channels of one name and different rates; rename them")
        source = path
        if path.suffix.lower() != f".{kind}":  # MNE goes by the name.
            scratch.append(tempfile.TemporaryDirectory())
            source = alias(path, Path(scratch[-1].name, f"recording.{kind}"))
        options = {"stim_channel": None, "encoding": "latin-1", "verbose": "error"}
        return getattr(mne.io, f"read_raw_{kind}")(source, include=[*wanted], **options), included

    def stream(group: list[int]) -> Stream:
        length = header.lengths[group[0]]
        rate, units = length / header.duration, [header.units[i] for i in group]

        def read(channels: list[int], span: slice) -> np.ndarray:
            raw, included = opened(length)
            picks = [included.index(group[channel]) for channel in channels]
            scales = np.array([[_PER_VOLT.get(units[channel], 1.0)] for channel in channels])
            return (raw.get_data(picks, span.start, span.stop, verbose="error") * scales)[None]

        labels, clock = [header.labels[i] for i in group], sample_clock(str(path), rate)
        return Stream(f"{rate:g}Hz", labels, length * header.records, clock, read, units)

    runs: list[list[int]] = []
    for index in signals:
        if not runs or header.lengths[runs[-1][0]] != header.lengths[index]:
            runs.append([])
        runs[-1].append(index)
    return Contents(str(path), kind.upper(), list(map(stream, runs)), is_pooled=True)


def alias(path: Path, link: Path) -> Path:
    """The same file under another name."""
    with contextlib.suppress(OSError):
        link.symlink_to(path.resolve(strict=True))
        return link
    return Path(shutil.copyfile(path, link))


def _header(path: Path, width: int) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        stated, duration, count = int(fixed[236:244]), float(fixed[244:252]), int(fixed[252:256])
        if len(table := file.read(256 * max(count, 0))) < 256 * count or count < 1:
            raise InputError(f"{path} is damaged or cut short: its header is incomplete")

        def column(offset: int, size: int) -> list[str]:
            cells = (table[offset * count + size * i :][:size] for i in range(count))
            return [cell.strip().decode("latin-1") for cell in cells]

        labels, lengths = column(0, 16), [int(cell) for cell in column(216, 8)]
        first, record = 256 * (count + 1), width * sum(lengths)
        records, rest = divmod(path.stat().st_size - first, record)
        if not records:
            raise InputError(f"{path} is cut short: it has no whole record of data")
        if rest or stated not in (records, -1):
            message = (
                f"{path} is cut short or was not closed: its header announces {stated} records, "
                f"and it holds {records} whole ones, which are used"
            )
            warnings.warn(message, JaxneuroWarning, stacklevel=2)
        for index in [i for i, label in enumerate(labels) if label in _ANNOTATIONS][:1]:
            onsets = []
            for number in (0, records - 1):  # Records cannot overlap, so two show any gap.
                file.seek(first + number * record + width * sum(lengths[:index]))
                onset = re.match(rb"[+-][\d.]+", file.read(width * lengths[index]))
                onsets += [float(onset[0])] if onset else []
            step = duration / max(lengths)
            if len(onsets) == 2 and abs(np.ptp(onsets) - (records - 1) * duration) > step / 2:
                raise InputError(f"{path} is a discontinuous recording (EDF+D); export its parts")
    return _Header(labels, column(96, 8), lengths, duration, records)
