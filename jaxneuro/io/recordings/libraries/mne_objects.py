"""MNE's Raw, Epochs and Evoked as streams."""

import warnings
from typing import Any

import numpy as np

from ....core.errors import JaxneuroWarning
from ....measures.foreign import is_from
from ..clock import Gap, sample_clock
from ..streams import Contents, Stream

_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "mol", 114: "°C", 110: "S"}  # By FIF's codes.
_JOINS = ("edge", "boundary", "bad boundary", "new segment", "bad_acq_skip")
_EPOCH_VALUES = 2**22


def from_mne(recording: Any) -> Contents:
    where = "the recording"
    return Contents(where, "MNE's object", [mne_stream(where, "data", recording, is_file=False)])


def mne_stream(
    where: str, name: str, recording: Any, *, is_file: bool = True, unit: str | None = None
) -> Stream:
    """With `unit="uV"`, the values are scaled back from MNE's volts.

    A join is a gap in a file. In an object, whose maker has seen it, it gives a warning.
    """
    is_raw, is_epochs = (is_from(recording, "mne", kind) for kind in ("BaseRaw", "BaseEpochs"))
    labels, rate = list(recording.ch_names), float(recording.info["sfreq"])
    if is_epochs:
        recording.drop_bad(verbose="error")  # Until then, their number is open.
    trials = len(recording) if is_epochs else 1
    samples = int(recording.n_times) if is_raw else len(recording.times)
    clock = sample_clock(where, rate, 0.0 if is_raw else float(recording.times[0]))
    marks = _marks(recording) if is_raw else []
    if is_file:
        clock.gaps = [
            mark._replace(cause=f"marked {mark.cause!r}")
            if mark.cause.lower() == "bad_acq_skip"
            else Gap(mark.first, mark.first, f"parts are joined at the mark {mark.cause!r}")
            for mark in marks
            if mark.cause.lower().startswith(_JOINS) and mark.last > 0 and mark.first < samples
        ]
        clock.gaps = [gap for gap in clock.gaps if gap.last > 1]  # Not those that open the file.
        marks = [mark for mark in marks if not mark.cause.lower().startswith(_JOINS)]

    def read(channels: list[int], span: slice) -> np.ndarray:
        if is_raw:
            values = recording.get_data(channels, span.start, span.stop, verbose="error")[None]
        elif is_epochs:
            step = max(_EPOCH_VALUES // (samples * len(labels)), 1)
            items = (slice(first, first + step) for first in range(0, trials, step))
            parts = (recording.get_data(channels, item, verbose="error") for item in items)
            values = np.concatenate([part[..., span].copy() for part in parts])
        else:
            values = recording.data[None, channels, span]
        return values * 1e6 if unit else values

    def caution(channels: list[int], span: slice) -> None:
        bad = [f"channel {labels[i]!r}" for i in channels if labels[i] in recording.info["bads"]]
        inside = (m for m in marks if span.start < m.last and m.first < span.stop)
        bad += [f"stretch {cause!r}" for cause in dict.fromkeys(mark.cause for mark in inside)]
        if bad:
            message = (
                f"{where}: what is marked as bad is used like the rest: {', '.join(bad)}; leave "
                f"it out with --channels, --t-start and --t-end"
            )
            warnings.warn(message, JaxneuroWarning, stacklevel=2)

    units = [
        unit or ("" if kind == "stim" else _UNITS.get(int(channel["unit"]), ""))
        for channel, kind in zip(recording.info["chs"], recording.get_channel_types(), strict=True)
    ]
    return Stream(name, labels, samples, clock, read, units, trials, caution=caution)


def _marks(raw: Any) -> list[Gap]:
    """The samples that are annotated as bad, or as a join."""
    rate, notes = raw.info["sfreq"], raw.annotations
    marks = []
    for onset, duration, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        if str(text).lower().startswith(("bad", *_JOINS)):
            # EEGLAB puts a boundary midway between two samples.
            first = int(np.floor((onset - raw.first_time) * rate + 0.75))
            marks.append(Gap(first, first + round(duration * rate), str(text)))
    return marks
