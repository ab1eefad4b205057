"""The locking that chance gives a pair, by the surrogates that are valid for its two signals."""

import enum
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ..arrays import quotient
from ..circular import mean_length, unit_vectors
from .rhythms import PIECES, Phasors, Rhythm, periodic, piece_sums, roughness

_BLOCK_CYCLES = 16
_FEW_BLOCKS, _MAX_BLOCKS = 8, 20
_MIN_CYCLES = 2
_MIN_TRIALS = 4  # Three have six orders, so no p-value is below 1/6.
_TURNED_FREQUENCIES = 64
_MIN_THINNED = 512
_MAX_CACHED = 2**22


class Cause(enum.StrEnum):
    """Why a p-value is NaN."""

    NONE = ""
    NO_PHASE = "a signal has no phase (it is flat, or has missing samples or dropped edges)"
    FEW_SAMPLES = f"fewer than {PIECES} samples have both phases"
    FEW_CYCLES = f"a phase turns through fewer than {_MIN_CYCLES} cycles"
    FEW_TRIALS = f"fewer than {_MIN_TRIALS} trials cannot be shuffled in enough ways"
    NARROW_BAND = "the record is too short for so narrow a band"
    SHORT_PERIODIC = f"strictly periodic signals need {2 * _BLOCK_CYCLES} cycles"
    SLOW_PARTNER = "one signal is strictly periodic, and the other keeps its phase for too long"


class Outcome(NamedTuple):
    """`tail` is the normal law's p-value. It has no floor, and is cautious in short records."""

    locking: float
    p_value: float = np.nan
    chance_level: float = np.nan
    tail: float = np.nan
    cause: Cause = Cause.NONE


class _Null(NamedTuple):
    """The surrogates' locking, the pair's own if it is measured another way, and `Outcome.tail`."""

    draws: Float[np.ndarray, " surrogate"]
    tail: float = 1.0
    observed: float | None = None


def against_surrogates(a: Phasors, b: Phasors, method: str, draws: int, seed: int) -> Outcome:
    count = int(np.count_nonzero(a.known & b.known))
    locking = float(mean_length(np.asarray(np.vdot(b.vectors, a.vectors)), count))
    if not (a.known.any() and b.known.any()):
        return Outcome(locking, cause=Cause.NO_PHASE)
    if method == "shuffle" and count < _MIN_TRIALS:
        return Outcome(locking, cause=Cause.FEW_TRIALS)
    if method != "shuffle" and count < PIECES:
        return Outcome(locking, cause=Cause.FEW_SAMPLES)
    null = METHODS[method](a, b, draws, seed)
    if isinstance(null, Cause):
        return Outcome(locking, cause=null)
    observed = locking if null.observed is None else null.observed
    p_value = (1 + np.count_nonzero(null.draws >= observed - 1e-12)) / (1 + len(null.draws))
    return Outcome(locking, float(p_value), float(np.quantile(null.draws, 0.95)), null.tail)


def _by_blocks(a: Phasors, b: Phasors, draws: int, seed: int) -> _Null | Cause:
    if min(a.cycles_travelled, b.cycles_travelled) < _MIN_CYCLES:
        return Cause.FEW_CYCLES
    x, y = a.rhythms(b)
    cycles = min(a.cycles_per_sample, b.cycles_per_sample) * len(x)
    blocks = min(int(cycles / _BLOCK_CYCLES + 1e-6), _MAX_BLOCKS)
    if blocks >= _FEW_BLOCKS and _forgotten_within(len(x) // blocks, x, y):
        products = x.vectors * y.vectors.conj()
        null = _turned_blocks(products, blocks, draws, seed)
        return null._replace(tail=_tail(products.sum(), _variance(x, y)))
    if periodic(x, y):
        if blocks < 2 and x.strictly_periodic and y.strictly_periodic:
            return Cause.SHORT_PERIODIC
        return _turned_blocks(x.vectors * y.vectors.conj(), _MAX_BLOCKS, draws, seed)
    if periodic(x) or periodic(y):
        # Against a steady rotation a shift changes nothing, so the other's blocks must serve.
        products = x.vectors * y.vectors.conj()
        if blocks := _independent_blocks(products):
            return _turned_blocks(products, blocks, draws, seed)
        if x.strictly_periodic or y.strictly_periodic:
            return Cause.SLOW_PARTNER
    return _turned_frequencies(x, y, draws, seed)


def _independent_blocks(products: np.ndarray) -> int:
    """The most blocks whose quarters hardly correlate about their mean, or 0."""
    for blocks in (_MAX_BLOCKS, 10, 6, 4):
        if 4 * blocks <= len(products):
            sums = piece_sums(products, 4 * blocks)
            if roughness(sums - sums.mean()) > 1.3:
                return blocks
    return 0


def _by_shifts(a: Phasors, b: Phasors, draws: int, seed: int) -> _Null:
    x, y = a.rhythms(b)
    if x.strictly_periodic or y.strictly_periodic:
        return _Null(np.full(draws, abs(np.vdot(y.vectors, x.vectors)) / len(x)))
    if _forgotten_within(len(x) // 10, x, y) and (shifted := _shifted(a, b, draws, seed)).size:
        return _Null(shifted)
    return _turned_frequencies(x, y, draws, seed)


def _by_shuffles(a: Phasors, b: Phasors, draws: int, seed: int) -> _Null:
    first, second = a.vectors[a.known & b.known], b.vectors[a.known & b.known]
    if draws * len(first) <= _MAX_CACHED:
        totals = second.conj()[_orders(len(first), draws, seed)] @ first
    else:
        random = np.random.default_rng(seed)
        totals = np.array([np.vdot(random.permutation(second), first) for _ in range(draws)])
    return _Null(np.abs(totals) / len(first))


METHODS = {"blocks": _by_blocks, "shift": _by_shifts, "shuffle": _by_shuffles}


def _variance(x: Rhythm, y: Rhythm) -> float:
    """Of the sum of the products, if the signals are independent (Bartlett's formula)."""
    return len(x) * float(x.power @ y.power) / len(x.power)


def _tail(total: complex, variance: float) -> float:
    return float(np.exp(-(abs(total) ** 2) / variance)) if variance > 0 else 1.0


def _forgotten_within(length: int, x: Rhythm, y: Rhythm) -> bool:
    """Whether, for independent signals, blocks of this length would be independent too."""
    if length < 12 * min(x.coherence_time, y.coherence_time):
        return False
    # Under noise, a rhythm's correlation falls at once, but a part of it lasts.
    shared = np.real(x.correlation[:length] * y.correlation[:length].conj())
    within_blocks = len(x) * (2 * shared @ (1 - np.arange(length) / length) - 1)
    return bool(_variance(x, y) < 1.25 * within_blocks)


def _turned_blocks(products: np.ndarray, blocks: int, draws: int, seed: int) -> _Null:
    cuts, turns = _cuts_and_turns(blocks, draws, seed)
    running = np.concatenate([[0], np.cumsum(products)])
    sums = np.diff(running[np.round(cuts * len(products) / blocks).astype(int)])
    tail = _tail(running[-1], np.mean(np.sum(np.abs(sums) ** 2, -1)))
    return _Null(np.abs((sums * turns).sum(-1)) / len(products), tail)


def _shifted(a: Phasors, b: Phasors, draws: int, seed: int) -> np.ndarray:
    def every_shift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.fft.ifft(np.fft.fft(first) * np.fft.fft(second).conj())

    shifts = np.random.default_rng(seed).integers(1, len(a.vectors), draws)
    count = np.full(draws, len(a.vectors))
    if not (a.known.all() and b.known.all()):
        count = np.round(np.real(every_shift(a.known * 1.0, b.known * 1.0))[shifts])
    null = quotient(np.abs(every_shift(a.vectors, b.vectors)[shifts]), count, count > 1)
    return np.asarray(null[np.isfinite(null)])


def _turned_frequencies(x: Rhythm, y: Rhythm, draws: int, seed: int) -> _Null:
    """Turn the Fourier components of `y`, which keeps its spectrum and so its coherence time.

    A third of the surrogates turn them in proportion to frequency, which is a shift in time, and
    the rest at random. In a record of a few coherence times, the first kind alone passes 3 to 4%
    of independent pairs at the 5% level, and the second 6 to 7%.
    """
    finest = min(x.coherence_time // 8, y.coherence_time // 8, len(x) // _MIN_THINNED)
    x, y = (each.thinned(2 ** max(finest.bit_length() - 1, 0)) for each in (x, y))
    closing, spectrum = y.seamless
    terms = np.fft.fft(x.vectors * closing, norm="forward") * spectrum.conj()
    places, turns, normal = _shifts_and_turns(draws, seed)
    shifted = np.fft.fft(terms)[(places * len(x)).astype(int)]
    # A wobble of the phase has two sidebands, which must turn in opposite ways to stay one.
    powers = terms.real**2 + terms.imag**2
    offsets = np.arange(1, min(_TURNED_FREQUENCIES, (len(x) - 1) // 2) + 1)
    centre, turns = powers.argmax(), turns[:, : len(offsets)]
    above, below = (centre + offsets) % len(x), centre - offsets
    rest = max(powers.sum() - powers[centre] - powers[above].sum() - powers[below].sum(), 0)
    turned = terms[centre] + turns @ terms[above] + (turns @ terms[below].conj()).conj()
    null = np.abs(np.concatenate([shifted, turned + np.sqrt(rest) * normal]))
    return _Null(np.minimum(null, 1), _tail(terms.sum(), powers.sum()), abs(terms.sum()))


def _turns(random: np.random.Generator, *shape: int) -> Complex[np.ndarray, "..."]:
    cosine, sine, _ = unit_vectors(random.uniform(-np.pi, np.pi, shape))
    return cosine + 1j * sine


# Every pair gets the same draws, so they are made once.
@functools.lru_cache(maxsize=4)
def _cuts_and_turns(blocks: int, draws: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(seed)
    # Even cuts could fall in step with the beat of two detuned oscillators, so they are jittered.
    jitter = np.pad(random.uniform(-0.25, 0.25, (draws, blocks - 1)), ((0, 0), (1, 1)))
    return np.arange(blocks + 1.0) + jitter, _turns(random, draws, blocks)


@functools.lru_cache(maxsize=1)
def _shifts_and_turns(draws: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    random, turned = np.random.default_rng(seed), 2 * draws // 3
    # Evenly spread shifts, since neighbouring ones give nearly the same.
    places = (np.arange(draws - turned) + random.uniform()) / (draws - turned)
    normal = np.sqrt(random.exponential(size=turned)) * _turns(random, turned)
    return places, _turns(random, turned, _TURNED_FREQUENCIES), normal


@functools.lru_cache(maxsize=1)
def _orders(count: int, draws: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    return np.array([random.permutation(count) for _ in range(draws)])


def forget_draws() -> None:
    """A million surrogates' draws are too large to keep after the call."""
    for cached in (_cuts_and_turns, _shifts_and_turns, _orders):
        cached.cache_clear()
