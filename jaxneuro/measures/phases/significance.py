"""Whether phase locking is more than chance, from seeded surrogates."""

from typing import Generic, Literal, NamedTuple

import numpy as np

from ...core.arguments import choice, whole_number
from ..arrays import Axis, on_host, quotient
from ..circular import mean_length, unit_vectors, wrap
from ..kinds import Kind, SignalOf
from ..trains import rows_of
from .locking import take_difference

_MAX_SURROGATES = 1_000_000
_BLOCK_CYCLES = 16
_MAX_BLOCKS = 20

_Surrogate = Literal["blocks", "shift", "shuffle"]


class Significance(NamedTuple, Generic[Kind]):
    """The outcome of a surrogate test.

    Attributes:
        locking: The observed `phase_locking`.
        p_value: (1 + the surrogates that lock at least as well) / (1 + all surrogates).
        chance_level: The locking that 5% of the surrogates exceed.
    """

    locking: Kind
    p_value: Kind
    chance_level: Kind


def locking_significance(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    method: _Surrogate = "blocks",
    surrogates: int = 999,
    seed: int = 0,
    ratio: tuple[int, int] = (1, 1),
    axis: Axis = None,
) -> Significance[Kind]:
    """Test the `phase_locking` of `a` and `b` against surrogates.

    Args:
        a: Phases in radians.
        b: Phases in radians.
        method: The question to ask.
            `"blocks"`: does one phase difference persist through the record? The record is cut
            into up to 20 blocks of about 16 cycles or more, and each is turned by a random angle.
            A record of fewer than 32 cycles gives NaN.
            `"shift"`: is there more locking than equal frequencies explain? `b` is shifted
            circularly in time. Strictly periodic signals cannot pass this test.
            `"shuffle"`: does it matter which trial of `a` goes with which of `b`? For an `axis`
            of trials.
        surrogates: How many to draw. The smallest p-value is 1 / (surrogates + 1).
        seed: Every pair in a batch gets the same draws, so its result does not depend on the rest.
        ratio: `(n, m)`, as in `phase_locking`.
        axis: What to average over: by default the last axis, or the dimension `time`.
    """
    a, b, layout = take_difference(a, b, ratio, axis)
    choice("surrogate method", method, *_DRAWS)
    whole_number("seed", seed, least=0)
    whole_number("surrogates", surrogates, most=_MAX_SURROGATES)

    def test(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        results = [
            _against_surrogates(
                _Phasors.of(x, ratio[0]), _Phasors.of(y, ratio[1]), method, surrogates, seed
            )
            for x, y in zip(rows_of(first), rows_of(second), strict=True)
        ]
        return np.reshape(results, (*first.shape[:-1], 3))

    values = on_host(test, (*a.shape[:-1], 3), a, b)
    return Significance(*(layout.reduced(values[..., field]) for field in range(3)))


class _Phasors(NamedTuple):
    """One oscillator's phases as unit vectors, and its speed."""

    vectors: np.ndarray
    known: np.ndarray
    cycles_per_sample: float

    @classmethod
    def of(cls, angles: np.ndarray, multiple: int) -> "_Phasors":
        """`angles` are already `multiple` times the oscillator's phase."""
        cosine, sine, known = unit_vectors(angles)
        steps = wrap(np.diff(angles / multiple))
        speed = abs(np.nansum(steps)) / max(np.isfinite(steps).sum(), 1)
        return cls(cosine + 1j * sine, known, speed / (2 * np.pi))


def _against_surrogates(
    a: _Phasors, b: _Phasors, method: str, surrogates: int, seed: int
) -> Significance[float]:
    total = np.asarray(np.vdot(b.vectors, a.vectors))
    locking = float(mean_length(total, int(np.count_nonzero(a.known & b.known))))
    if np.isnan(locking):
        return Significance(np.nan, np.nan, np.nan)
    null = _DRAWS[method](a, b, surrogates, np.random.default_rng(seed))
    if not (null := null[np.isfinite(null)]).size:
        return Significance(locking, np.nan, np.nan)
    as_good = int(np.count_nonzero(null >= locking - 1e-12))
    return Significance(locking, (1 + as_good) / (1 + null.size), np.quantile(null, 0.95))


def _turned_blocks(a: _Phasors, b: _Phasors, draws: int, random: np.random.Generator) -> np.ndarray:
    products = (a.vectors * b.vectors.conj())[a.known & b.known]
    cycles = min(a.cycles_per_sample, b.cycles_per_sample) * len(products)
    blocks = min(int(cycles / _BLOCK_CYCLES + 1e-6), _MAX_BLOCKS)
    if blocks < 2:
        return np.empty(0)
    # Even cuts could fall in step with the beat of two detuned oscillators, so they are jittered.
    cuts = np.arange(blocks + 1.0) + np.pad(
        random.uniform(-0.25, 0.25, (draws, blocks - 1)), ((0, 0), (1, 1))
    )
    running = np.concatenate([[0], np.cumsum(products)])
    sums = np.diff(running[np.round(cuts * len(products) / blocks).astype(int)])
    cosine, sine, _ = unit_vectors(random.uniform(-np.pi, np.pi, sums.shape))
    return np.abs((sums * (cosine + 1j * sine)).sum(-1)) / len(products)


def _shifted(a: _Phasors, b: _Phasors, draws: int, random: np.random.Generator) -> np.ndarray:
    def every_shift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.fft.ifft(np.fft.fft(first) * np.fft.fft(second).conj())

    shifts = random.integers(1, len(a.vectors), draws)
    count = np.full(draws, len(a.vectors))
    if not (a.known.all() and b.known.all()):
        count = np.round(np.real(every_shift(a.known * 1.0, b.known * 1.0))[shifts])
    return np.asarray(quotient(np.abs(every_shift(a.vectors, b.vectors)[shifts]), count, count > 1))


def _shuffled(a: _Phasors, b: _Phasors, draws: int, random: np.random.Generator) -> np.ndarray:
    first, second = a.vectors[a.known & b.known], b.vectors[a.known & b.known]
    return np.abs([np.vdot(random.permutation(second), first) for _ in range(draws)]) / len(first)


_DRAWS = {"blocks": _turned_blocks, "shift": _shifted, "shuffle": _shuffled}
