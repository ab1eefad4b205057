"""Axon's ABF, through Neo: sweeps as trials, and the command waveform."""

import dataclasses
import functools
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ....core.errors import InputError
from ..clock import sample_clock
from ..files import library
from ..streams import Contents, Stream
from .neo_files import raw_reader, segments_of, streams_of
from .neo_objects import as_trials

_EPISODIC = 5
_FIXED_LENGTH = (2, _EPISODIC)
_FROM_EPOCHS = 1
_OFF, _STEP, _RAMP, _PULSES = range(4)


def read_abf(path: Path) -> Contents:
    reader, where = raw_reader("AxonRawIO", path), str(path)
    header = library("neo.rawio.axonrawio", "neo").parse_axon_soup(where)
    mode = header.get("protocol", header)["nOperationMode"]
    sweeps = [streams_of(where, reader, segment)[0] for segment in segments_of(reader)]
    if len(sweeps) == 1 and mode in _FIXED_LENGTH and header["lActualEpisodes"] > 1:
        sweeps = _parted(where, sweeps[0], int(header["lActualEpisodes"]))
    streams = as_trials([[dataclasses.replace(s, name="signals")] for s in sweeps], "sweep")
    if len(streams) == 1 and mode == _EPISODIC and "listDACInfo" in header:
        streams += _commands(where, header, streams[0])
    return Contents(where, "ABF", streams)


def _parted(where: str, whole: Stream, count: int) -> list[Stream]:
    """Neo joins the sweeps of a file that does not say when each began."""
    length, rest = divmod(whole.samples, count)
    if rest:
        raise InputError(f"{where} is damaged: {whole.samples} samples are not {count} sweeps")

    def read(first: int, channels: list[int], span: slice) -> np.ndarray:
        return whole.read(channels, slice(first + span.start, first + span.stop))

    return [
        dataclasses.replace(whole, samples=length, read=functools.partial(read, sweep * length))
        for sweep in range(count)
    ]


def _commands(where: str, header: dict[str, Any], recorded: Stream) -> list[Stream]:
    """Each enabled output, as the protocol describes it. It was not recorded."""

    def read(index: int, channels: list[int], span: slice) -> np.ndarray:
        sweeps = range(recorded.trials)
        return np.array([[_waveform(header, index, n, recorded.samples)[span]] for n in sweeps])

    return [
        Stream(
            "command",
            [output["DACChNames"].decode("latin-1").strip()],
            recorded.samples,
            sample_clock(where, recorded.clock.rate, recorded.clock.start),
            functools.partial(read, index),
            [output["DACChUnits"].decode("latin-1").strip()],
            recorded.trials,
            is_default=False,
            fault=_beyond_epochs(header, index),
        )
        for index, output in enumerate(header["listDACInfo"])
        if output["nWaveformEnable"] and output["nWaveformSource"]
    ]


def _waveform(
    header: dict[str, Any], index: int, sweep: int, samples: int
) -> Float[np.ndarray, " sample"]:
    """From the epochs that Neo lists. Its own `read_raw_protocol` draws each one as a step."""
    before = float(header["listDACInfo"][index]["fDACHoldingLevel"])
    values, first = np.full(samples, before), samples // 64  # A sweep opens at the holding level.
    for _, epoch in sorted(header["dictEpochInfoPerDAC"].get(index, {}).items()):
        if (kind := epoch["nEpochType"]) == _OFF:
            continue
        length = max(epoch["lEpochInitDuration"] + sweep * epoch["lEpochDurationInc"], 0)
        level = epoch["fEpochInitLevel"] + sweep * epoch["fEpochLevelInc"]
        part = values[first : first + length]
        elapsed, period = np.arange(len(part)), max(epoch["lEpochPulsePeriod"], 1)
        if kind == _RAMP:
            part[:] = before + (level - before) * elapsed / max(length - 1, 1)
        elif kind == _PULSES:
            part[:] = np.where(elapsed % period < epoch["lEpochPulseWidth"], level, before)
        else:
            part[:] = level
        first, before = first + length, level
    return values


def _beyond_epochs(header: dict[str, Any], index: int) -> str:
    """Why the waveform cannot be rebuilt, if it cannot."""
    output, epochs = header["listDACInfo"][index], header["dictEpochInfoPerDAC"].get(index, {})
    kinds = [epoch["nEpochType"] for _, epoch in sorted(epochs.items()) if epoch["nEpochType"]]
    causes = {
        "comes from a stimulus file": output["nWaveformSource"] != _FROM_EPOCHS,
        "has trains other than of square pulses": max(kinds, default=_STEP) > _PULSES,
        "goes on from a pulse train at a level that is not stated": any(
            a == _PULSES and b != _STEP for a, b in itertools.pairwise(kinds)
        ),
        "holds its last level between sweeps": output["nInterEpisodeLevel"],
        "follows a user list": header["sections"]["UserListSection"]["llNumEntries"],
        "alternates between outputs": header["protocol"]["nAlternateDACOutputState"],
    }
    cause = next((cause for cause, holds in causes.items() if holds), None)
    return f"the waveform {cause}; use a channel that recorded the stimulus" if cause else ""
