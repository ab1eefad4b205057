"""A generated imaging movie whose truth is known."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arguments import positive, whole_number
from ...core.errors import InputError

_MAX_VALUES = 2_000_000_000
_VALUES_AT_ONCE = 2**20

_REST = 20_000.0
_NOISE = 40.0
_SEIZURE, _SEIZURE_HZ, _LAG_AT_RIM = 60.0, 4.0, 1.0
_HEART, _HEART_HZ = 80.0, 6.0
_BREATH, _BREATH_HZ = 60.0, 1.2
_SLOW_WAVE = 300.0


class SyntheticMovie(NamedTuple):
    """A generated movie and its truth. Times are in seconds.

    Attributes:
        movie: Camera counts as uint16, of shape (frames, rows, columns).
        rate: Frames per second.
        heartbeats: Their times.
        breaths: Their times.
        focus: The (row, column) at the seizure's centre.
        seizure: Its (start, end).
        region: Which pixels take part, of shape (rows, columns).
        activity: The seizure's own signal at the focus, in counts.
    """

    movie: np.ndarray
    rate: float
    heartbeats: np.ndarray
    breaths: np.ndarray
    focus: tuple[int, int]
    seizure: tuple[float, float]
    region: np.ndarray
    activity: np.ndarray


def synthetic_movie(
    *, shape: tuple[int, int, int] = (6000, 32, 32), rate: float = 90.0, seed: int = 0
) -> SyntheticMovie:
    """A synthetic dye movie on which to try the imaging pipeline. It models no real preparation.

    From 40% to 80% of its length a disc oscillates at about 4 Hz, its rim lagging the focus by
    1 radian. Over that lie bleaching, a slow wave during the seizure, an irregular 6 Hz heartbeat,
    breathing at 1.2 Hz and 40 counts of white noise; the artefacts are at least as large as the
    seizure.

    Args:
        shape: (frames, rows, columns).
        rate: Frames per second, above 20.
        seed: For the noise, the rhythms' irregularity and the artefacts' strength in each pixel.

    Examples:
        >>> made = measures.synthetic_movie(shape=(1800, 8, 8))
        >>> made.movie.shape, made.focus, made.seizure
        ((1800, 8, 8), (4, 4), (8.0, 16.0))
    """
    if len(shape) != 3 or math.prod(whole_number("shape", size) for size in shape) > _MAX_VALUES:
        raise InputError(
            f"shape must be (frames, rows, columns), of at most {_MAX_VALUES:,} values; got {shape}"
        )
    if positive("rate", rate) <= 20:
        raise InputError(f"rate must be above 20 frames a second; got {rate:g}")
    frames, height, width = shape
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    t, duration = np.arange(frames) / rate, frames / rate
    start, end = 0.4 * duration, 0.8 * duration
    focus = (height // 2, width // 2)
    rows, columns = np.indices((height, width))
    radius = np.hypot(rows - focus[0], columns - focus[1]) / (0.35 * min(height, width))
    region, lag = radius <= 1, _LAG_AT_RIM * radius
    angle = 2 * np.pi * _SEIZURE_HZ * t + np.cumsum(random.normal(0, rate**-0.5, frames))
    envelope = _SEIZURE * ((t >= start) & (t < end))
    heartbeats, pulse = _rhythm(random, t, _HEART_HZ, irregularity=0.04)
    breaths, breath = _rhythm(random, t, _BREATH_HZ, irregularity=0.01)
    slow_wave = np.sin(np.pi * np.clip((t - start) / (end - start), 0, 1)) ** 2
    gains = random.uniform(0.6, 1.4, (3, height, width))
    # Each part of the movie is a time course times a picture.
    parts = [
        (_REST * (0.9 + 0.1 * np.exp(-2 * t / duration)), gains[0]),
        (envelope * np.cos(angle), region * np.cos(lag)),
        (envelope * np.sin(angle), region * np.sin(lag)),
        (_SLOW_WAVE * slow_wave, np.exp(-(radius**2))),
        (_HEART * pulse, gains[1]),
        (_BREATH * breath, gains[2]),
    ]
    courses, pictures = (np.stack(side) for side in zip(*parts, strict=True))
    movie = np.empty(shape, np.uint16)
    stride = max(_VALUES_AT_ONCE // (height * width), 1)
    for first in range(0, frames, stride):
        clean = np.tensordot(courses[:, first : first + stride], pictures, (0, 0))
        movie[first : first + stride] = np.round(random.normal(clean, _NOISE))
    return SyntheticMovie(movie, rate, heartbeats, breaths, focus, (start, end), region, courses[1])


def _rhythm(
    random: np.random.Generator, t: np.ndarray, frequency: float, irregularity: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times of beats within the movie, and the same pulse after each, as averaging assumes."""
    gaps = random.uniform(1 - irregularity, 1 + irregularity, int(1.1 * frequency * t[-1]) + 4)
    beats = (np.cumsum(gaps) - 1.5) / frequency
    since = t - beats[np.searchsorted(beats, t, side="right") - 1]
    pulse = 2 * np.sin(np.pi * np.minimum(since * frequency / 0.8, 1)) ** 2
    return beats[(beats >= 0) & (beats <= t[-1])], pulse
