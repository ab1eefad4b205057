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


@dataclasses.dataclass
class Stream:
    """Channels on one clock, still on disk.

    Attributes:
        clock: A function, since a series' own times may be long to read.
        caution: Is given the chosen channels and samples, to warn of marks in them or refuse.
        is_default: Whether it is a candidate when no stream is named.
    """

    name: str
    labels: list[str]
    samples: int
    clock: Callable[[], Clock]
    read: Reader
    units: Sequence[str] = ()
    trials: int = 1
    is_default: bool = True


@dataclasses.dataclass
class Trains:
    """Spike trains still on disk. `read` gives one train in seconds."""

    name: str
    labels: list[str]
    count: Callable[[], int]
    read: Callable[[int], Float[np.ndarray, " spike"]]
    spans: Sequence[Float[np.ndarray, "interval 2"]] = ()
    is_default: bool = True
