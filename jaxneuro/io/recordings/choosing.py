"""Choosing among a file's streams, and reading several as one."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from ...core.errors import InputError, JaxneuroWarning, unknown_name
from ...measures.arrays import as_real
from . import names
from .clock import Clock
from .files import check_chosen_size, option, reading
from .streams import Contents, Deferred, Signals, Stream, Trains

_Held = TypeVar("_Held", Stream, Trains)
_PIECE = 2**22  # Values read at once, counting the channels that are then dropped.
_SAME_TIME = 0.01  # Of a step.
# A name may also be given as the path of the array inside the file.
_ARRAYS = (".data", ".spike_times", ".trial", ".avg")


def matching(name: str, held: Sequence[_Held]) -> list[_Held]:
    """Those called `name`, or else those whose name ends or begins with it."""
    name = name.strip("/").replace("/", ".")
    whole = [name, *(name.removesuffix(array) for array in _ARRAYS)]
    for fits in (
        lambda own: own == name,
        lambda own: own in whole,
        lambda own: own.endswith(f".{name}"),
        lambda own: own.startswith(f"{name}."),
    ):
        if found := [item for item in held if fits(item.name.replace("/", "."))]:
            return found
    return []


def named(contents: Contents, held: Sequence[_Held], wanted: list[str], what: str) -> list[_Held]:
    """The wanted streams or sets of trains, or else the only one."""
    if not wanted:
        found = [item for item in held if item.is_default] or list(held)
        is_pool = contents.is_pooled and what == "signal"
        return found if is_pool else _only(contents, found, f"several {what}s")
    chosen = []
    for name in wanted:
        if not (found := matching(name, held)):
            raise unknown_name(what, name, dict.fromkeys(h.name for h in held), contents.where)
        is_part = contents.is_pooled or all(h.name.startswith(f"{name}.") for h in found)
        chosen += found if is_part else _only(contents, found, f"several called {name!r}")
    if len(set(map(id, chosen))) < len(chosen):
        raise InputError(f"name each {what} once; got {wanted}")
    return chosen


def _only(contents: Contents, found: list[_Held], problem: str) -> list[_Held]:
    choices = list(dict.fromkeys(item.name for item in found))
    if len(choices) > 1:
        more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
        raise InputError(
            f"{contents.where} holds {problem}: {', '.join(choices[:20])}{more}; choose with "
            f"{option('variables')}. `jaxneuro info` describes them"
        )
    return found


def all_labels(held: Sequence[_Held]) -> list[str]:
    """A label that several of them use gains the name of each."""
    owners: dict[str, set[str]] = {}
    for item in held:
        for label in item.labels:
            owners.setdefault(label, set()).add(item.name)
    return [f"{h.name}.{x}" if len(owners[x]) > 1 else x for h in held for x in h.labels]


def chosen_signals(contents: Contents, wanted: list[str], channels: names.Channels) -> Signals:
    where = contents.where
    if not contents.streams:
        other = "; it holds spike times, for read_spikes" if contents.trains else ""
        raise InputError(f"{where} has no signals{other}")
    streams = named(contents, contents.streams, wanted, "signal")
    labels = [x for s in streams for x in s.labels] if contents.is_pooled else all_labels(streams)
    labels = names.distinct(labels)
    every = [(stream, index) for stream in streams for index in range(len(stream.labels))]
    chosen = {labels[i]: every[i] for i in names.choose(channels, labels, where)}
    if not chosen:
        raise InputError(f"{where} has no channels")
    used = list({id(stream): (label, stream) for label, (stream, _) in chosen.items()}.values())
    for _, stream in used:
        if stream.fault:
            raise InputError(f"{where}: cannot read {stream.name!r}; {stream.fault}")
    with reading(where, contents.what):
        clock, shifts, samples = _common_clock(where, used)
    places = [(stream, index, shifts[id(stream)]) for stream, index in chosen.values()]
    units = [stream.units[index] if stream.units else "" for stream, index in chosen.values()]
    return Signals(deferred(where, contents.what, places, samples), list(chosen), clock, units)


def _common_clock(where: str, used: list[tuple[str, Stream]]) -> tuple[Clock, dict[int, int], int]:
    """The clock of the time that all streams cover, its first sample in each, and its length."""
    streams = [stream for _, stream in used]
    first = streams[0]
    if all(_has_same_times(first, stream) for stream in streams[1:]):
        return dataclasses.replace(first.clock), dict.fromkeys(map(id, streams), 0), first.samples
    rates, starts = np.array([stream.clock.settle(None, None) for stream in streams]).T
    rate, longest = rates[0], max(stream.samples for stream in streams)
    if np.ptp(rates) / rate * longest > _SAME_TIME:
        examples = {own: label for own, (label, _) in zip(rates, used, strict=True)}
        listed = ", ".join(f"{label!r} at {own:.10g} Hz" for own, label in examples.items())
        raise InputError(
            f"{where} has channels of different rates ({listed}); choose channels of one rate "
            f"with {option('channels')}"
        )
    leads = (starts.max() - starts) * rate
    shifts = np.round(leads).astype(int).tolist()
    samples = min(stream.samples - shift for stream, shift in zip(streams, shifts, strict=True))
    if samples < 2 or len({stream.trials for stream in streams}) > 1:
        listed = ", ".join(
            f"{label!r} from {start:g} to {start + stream.samples / rate:g} s"
            + (f" in {stream.trials} trials" if stream.trials > 1 else "")
            for start, (label, stream) in zip(starts, used[:10], strict=False)
        )
        raise InputError(f"{where}: these were not recorded together: {listed}; choose among them")
    if (skew := np.ptp(leads - shifts)) > _SAME_TIME:
        message = (
            f"{where}: the channels were sampled up to {skew / rate:.3g} s apart, which shifts "
            f"their phases by as much"
        )
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    if samples < longest - 1:
        message = (
            f"{where}: the channels cover different times; using the common part, from "
            f"{starts.max():g} to {starts.max() + samples / rate:g} s"
        )
        warnings.warn(message, JaxneuroWarning, stacklevel=2)
    gaps = [
        gap._replace(first=gap.first - shift, last=gap.last - shift)
        for stream, shift in zip(streams, shifts, strict=True)
        for gap in stream.clock.gaps
    ]
    start = float(starts[0] + shifts[0] / rate)
    clock = dataclasses.replace(first.clock, times=None, rate=float(rate), start=start, gaps=gaps)
    return clock, dict(zip(map(id, streams), shifts, strict=True)), samples


def _has_same_times(a: Stream, b: Stream) -> bool:
    one, other = a.clock, b.clock
    if (a.samples, a.trials, one.gaps) != (b.samples, b.trials, other.gaps):
        return False
    if one.times is None or other.times is None:
        return one.times is other.times and (one.rate, one.start) == (other.rate, other.start)
    parts = [slice(first, first + _PIECE) for first in range(0, a.samples, _PIECE)]
    return all(np.array_equal(one.times[part], other.times[part]) for part in parts)


def deferred(
    where: str, what: str, places: Sequence[tuple[Stream, int, int]], samples: int
) -> Deferred:
    """Each place is a stream, a channel in it, and the sample in it that counts as the first."""
    trials = places[0][0].trials
    rows: dict[int, list[int]] = {}
    for row, (stream, _, _) in enumerate(places):
        rows.setdefault(id(stream), []).append(row)

    def read(span: slice) -> Float[np.ndarray, "trial channel sample"]:
        count = max(span.stop - span.start, 0)
        check_chosen_size(where, 8 * trials * len(places) * count)
        values = np.empty((trials, len(places), count))
        for own in rows.values():
            stream, _, shift = places[own[0]]
            channels, first = [places[row][1] for row in own], span.start + shift
            if stream.caution:
                stream.caution(channels, slice(first, first + count))
            step = max(count if trials > 1 else _PIECE // len(stream.labels), 1)
            for done in range(0, count, step):
                length = min(step, count - done)
                with reading(where, what):
                    part = stream.read(channels, slice(first + done, first + done + length))
                if part.shape != (trials, len(own), length):
                    raise InputError(f"{where} is cut short: it lacks samples that it announces")
                values[:, own, done : done + length] = as_real(where, part)
        return values

    return Deferred((trials, len(places), samples), read)
