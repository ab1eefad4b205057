"""What `jaxneuro info FILE` says of a recording: as much as it can, from as little as it can."""

import dataclasses
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..core.errors import InputError
from ..io.recordings.catalogue import holdings
from ..io.recordings.files import identify
from ..io.recordings.movies import read_movie
from ..io.recordings.saved_runs import is_saved_run, saved_spikes
from ..io.recordings.signals import outline
from ..io.recordings.streams import Holding
from ..io.recordings.table import read_table
from ..io.recordings.variables import ARRAY_FORMATS, read_variables, size
from . import readouts
from .recordings import Reading, listed

_WHOLE_TEXT_BYTES = 8_000_000
_HEAD_BYTES = 1_000_000
_MOST_SPIKES = 50_000_000
_ASKS = re.compile("--(layout|variables|signal)")


def overview(file: Path, reading: Reading, signal: bool, spikes: bool) -> Iterator[str]:
    held = holdings(file, listed(reading.variables))
    if held is not None:
        if reading == Reading(variables=reading.variables) and not (signal or spikes):
            yield from (readouts.of_holding(file, holding) for holding in held)
        else:
            yield from _described(file, reading, signal, spikes)
        return
    path, form = identify(file)
    saved = None if signal or spikes else saved_spikes(file, listed(reading.variables))
    if saved and saved.has_traces:
        yield from _of_signals(file, reading) + _of_spikes(file, reading)
    elif saved or is_saved_run(file):
        yield from _described(file, reading, signal, spikes)
    elif form == "tiff" or "row" in (reading.layout or ""):
        yield from _of_movie(file, reading)
    elif form == "text" and path.stat().st_size > _WHOLE_TEXT_BYTES:
        yield from _of_long_text(path, reading, signal, spikes)
    else:
        try:
            yield from _described(file, reading, signal, spikes)
        except InputError as question:
            if not _ASKS.search(str(question)):
                raise
            yield f"{file} has {_shapes(path, form, reading)}"
            yield str(question)


def _described(file: Path, reading: Reading, signal: bool, spikes: bool) -> list[str]:
    if reading.kind(file, signal, spikes) == "signals":
        return _of_signals(file, reading)
    return _of_spikes(file, reading)


def _of_signals(file: Path, reading: Reading) -> list[str]:
    try:
        return [readouts.of_holding(file, outline(file, **reading.arguments()))]
    except InputError as lack:
        untimed = dataclasses.replace(
            reading, rate=1.0, ignore_times=True, t_start=None, t_end=None
        )
        with warnings.catch_warnings(action="ignore"):
            found = outline(file, **untimed.arguments())
        return [readouts.of_holding(file, found._replace(rate=None, end=None)), str(lack)]


def _of_spikes(file: Path, reading: Reading) -> list[str]:
    if holdings(file) is None and (found := identify(file))[1] in ARRAY_FORMATS:
        values = read_variables(*found).numeric(()).values()
        if sum(map(size, values)) > _MOST_SPIKES:
            return [f"{file} has spike times, too many to count here: {_shapes(*found, reading)}"]
    try:
        trains = reading.trains(file)
    except InputError as lack:
        if not re.search("--(time-unit|rate)", str(lack)):
            raise
        # At one sample a second, times in samples stay the numbers that they are.
        unit = "samples" if "--rate" in str(lack) else "s"
        with warnings.catch_warnings(action="ignore"):
            trains = dataclasses.replace(reading, time_unit=unit, rate=1.0).trains(file)
        return [readouts.of_times(file, trains, unit=""), str(lack)]
    try:
        return [readouts.of_spikes(file, reading.within_span(file, trains))]
    except InputError as lack:
        return [readouts.of_times(file, trains), str(lack)]


def _of_movie(file: Path, reading: Reading) -> list[str]:
    variables, layout = listed(reading.variables), reading.layout
    try:
        movie = read_movie(file, rate=reading.rate, variables=variables, layout=layout)
    except InputError as lack:
        frames = read_movie(file, rate=1, variables=variables, layout=layout).frames
        count, rows, columns = frames.shape
        return [f"read {file}: {rows} x {columns} pixels, {count:,} frames", str(lack)]
    return [readouts.of_movie(file, movie)]


def _shapes(path: Path, form: str, reading: Reading) -> str:
    if form in ARRAY_FORMATS:
        shapes = [
            f"{name or 'an array'} " + " x ".join(map(str, getattr(value, "shape", ["cells"])))
            for name, value in read_variables(path, form).numeric(()).items()
        ]
        return ", ".join(shapes[:20] + ["..."] * (len(shapes) > 20))
    table = read_table(path, form, listed(reading.variables), reading.encoding, reading.decimal)
    headings = [column.name or str(place) for place, column in enumerate(table.columns)]
    return f"{readouts.counted(len(table.places), 'row')} in {readouts.named(headings, 'column')}"


def _of_long_text(path: Path, reading: Reading, signal: bool, spikes: bool) -> Iterator[str]:
    """Its lines are counted, and only the first of them are parsed."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
        ending = b"\n" if b"\n" in head or b"\r" not in head else b"\r"
        blocks = iter(lambda: stream.read(_HEAD_BYTES), b"")
        lines = head.count(ending) + sum(block.count(ending) for block in blocks)
    head, seen = head[: head.rfind(ending) + 1], head.count(ending)
    head += b"\0" * (len(head) % 2 and b"\0" in head)  # The other half of UTF-16's line end.
    extent = f"{path} has {path.stat().st_size / 1e6:,.0f} MB in {readouts.counted(lines, 'line')}"
    if not seen:
        yield f"{extent}, too long to sample; if each is a channel, give --layout channel,time"
        return
    yield f"{extent}; only the first {seen:,} are described"
    unbounded = dataclasses.replace(reading, t_start=None, t_end=None)
    with tempfile.TemporaryDirectory() as folder:
        (part := Path(folder, path.name)).write_bytes(head)
        try:
            found = _described(part, unbounded, signal, spikes)
            found = [line.replace("read ", "the start of ", 1) for line in found]
            if len(found) == 1 and unbounded.kind(part, signal, spikes) == "signals":
                found += _if_alike(outline(part, **unbounded.arguments()), seen, lines)
        except InputError as fault:
            found = [f"by themselves they cannot be read: {fault}"]
    yield from (line.replace(str(part), str(path)) for line in found)


def _if_alike(head: Holding, seen: int, lines: int) -> list[str]:
    """The whole signal's extent, where the lines that were seen hold a sample each."""
    if head.trials > 1 or not 0.9 * seen < head.count <= seen or not head.rate:
        return []
    whole = readouts.sampled(head.count + lines - seen, "sample", head.rate, head.start or 0.0)
    return [f"if the rest is alike, it has {whole}"]
