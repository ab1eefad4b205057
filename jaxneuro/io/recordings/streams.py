"""What a file holds, described from its headers and read only when asked."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Real

from .clock import Clock


class Holding(NamedTuple):
    """One signal or one set of spike trains in a file.

    Attributes:
        name: What `variables=` takes to choose it.
        channels: The names of its channels or trains.
        count: Samples in each channel and trial, or spikes in all.
        rate: Samples per second, if it is evenly sampled.
        start: The first sample's time, or the start of the observation, in seconds.
        end: When the last sample or the observation ends.
        units: Each channel's physical unit, "" where it is unknown. Empty if all are.
        remark: Why it cannot be read whole, or "".
    """

    kind: Literal["signal", "spikes"]
    name: str
    channels: Sequence[str]
    count: int  # pyright: ignore[reportIncompatibleMethodOverride]
    rate: float | None = None
    start: float | None = None
    end: float | None = None
    trials: int = 1
    units: Sequence[str] = ()
    remark: str = ""


Reader = Callable[[list[int], slice], Real[np.ndarray, "trial channel sample"]]
"""Reads some channels, in the order given, over a range of samples."""


class Deferred(NamedTuple):
    """Chosen channels, of shape (trial, channel, sample). `read` takes a range of samples."""

    shape: tuple[int, int, int]
    read: Callable[[slice], Float[np.ndarray, "trial channel sample"]]


class Signals(NamedTuple):
    values: Float[np.ndarray, "trial channel sample"] | Deferred
    labels: list[str]
    clock: Clock
    units: Sequence[str] = ()


@dataclasses.dataclass
class Stream:
    """Channels on one clock, still on disk. Streams of one name are chosen together.

    Attributes:
        is_default: Whether it is a candidate when none is named.
        fault: Why it cannot be read, which is said only if it is chosen.
        caution: Is given the chosen channels and samples, to warn of what is marked in them.
    """

    name: str
    labels: list[str]
    samples: int
    clock: Clock
    read: Reader
    units: Sequence[str] = ()
    trials: int = 1
    is_default: bool = True
    fault: str = ""
    caution: Callable[[list[int], slice], None] | None = None


Intervals = Float[np.ndarray, "interval 2"]


@dataclasses.dataclass
class Trains:
    """Spike trains still on disk.

    Attributes:
        read: Gives the train at a position, in `unit`.
        observed: When each train was observed, if that is stated.
        noise: The labels of those that were sorted out as noise.
    """

    name: str
    labels: list[str]
    read: Callable[[int], Float[np.ndarray, " spike"]]
    observed: Sequence[Intervals] = ()
    is_default: bool = True
    noise: Sequence[str] = ()
    unit: Literal["s", "samples"] = "s"


@dataclasses.dataclass
class Contents:
    """All that a library finds in a file or an object.

    Attributes:
        what: The format's name, for messages.
        is_pooled: Whether the streams are simply the recording's channels, to choose among at once.
        without_trains: What to say of it if spikes are asked for and it gives none.
        invalid: The stretches, in seconds, that are marked as not to be used.
    """

    where: str
    what: str
    streams: Sequence[Stream] = ()
    trains: Sequence[Trains] = ()
    is_pooled: bool = False
    close: Callable[[], None] = lambda: None
    without_trains: str = "holds sampled data, not a list of times"
    invalid: Sequence[tuple[float, float]] = ()
