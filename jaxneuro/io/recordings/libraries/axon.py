"""Axon's ABF, through Neo: sweeps as trials, and the command waveform."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..clock import sample_clock
from ..files import check_size, library
from ..streams import Contents, Stream
from .neo_files import raw_reader, segments_of, streams_of
from .neo_objects import as_trials

_EPISODIC, _FROM_EPOCHS, _STEP = 5, 1, 1


def read_abf(path: Path) -> Contents:
    reader, where = raw_reader("AxonRawIO", path), str(path)
    sweeps = [streams_of(where, reader, segment) for segment in segments_of(reader)]
    for (stream,) in sweeps:
        stream.name = "signals"
    streams = as_trials(sweeps, "sweep")
    header = library("neo.rawio.axonrawio", "neo").parse_axon_soup(where)
    if len(streams) == 1 and header.get("protocol", {}).get("nOperationMode") == _EPISODIC:
        streams += _commands(where, reader, header, streams[0])
    return Contents(where, "ABF", streams)


def _commands(where: str, reader: Any, header: dict[str, Any], recorded: Stream) -> list[Stream]:
    """Each enabled output, as the protocol describes it. It was not recorded."""

    @functools.cache
    def waveforms() -> list[list[np.ndarray]]:
        check_size(where, 8 * recorded.trials * recorded.samples * len(header["listDACInfo"]))
        return reader.read_raw_protocol()[0]

    def read(output: int, channels: list[int], span: slice) -> np.ndarray:
        return np.array([[sweep[output][span]] for sweep in waveforms()])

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
            fault=_unlike_steps(header, index),
        )
        for index, output in enumerate(header["listDACInfo"])
        if output["nWaveformEnable"] and output["nWaveformSource"]
    ]


def _unlike_steps(header: dict[str, Any], index: int) -> str:
    """Neo draws every protocol as plain steps. This says why that would be wrong, if it would."""
    output, epochs = header["listDACInfo"][index], header["dictEpochInfoPerDAC"].get(index, {})
    causes = {
        "comes from a stimulus file": output["nWaveformSource"] != _FROM_EPOCHS,
        "has ramps, trains or epochs that are switched off": any(
            epoch["nEpochType"] != _STEP
            and (epoch["lEpochInitDuration"] or epoch["lEpochDurationInc"])
            for epoch in epochs.values()
        ),
        "holds its last level between sweeps": output["nInterEpisodeLevel"],
        "follows a user list": header["sections"]["UserListSection"]["llNumEntries"],
        "alternates between outputs": header["protocol"]["nAlternateDACOutputState"],
    }
    cause = next((cause for cause, holds in causes.items() if holds), None)
    cure = "use a channel that recorded the stimulus"
    return f"the waveform {cause}, and Neo rebuilds only steps; {cure}" if cause else ""
