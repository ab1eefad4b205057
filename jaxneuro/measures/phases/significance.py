"""Whether phase locking is more than chance, from seeded surrogates."""

import collections
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.arguments import choice, whole_number
from ...core.errors import InputError, JaxneuroWarning, callers_level
from ..arrays import Axis, on_host, take
from ..foreign import from_foreign
from ..kinds import Kind, SignalOf
from ..printing import as_table
from ..trains import rows_of
from .locking import channels_of, pair_dimensions, take_difference
from .rhythms import Phasors
from .surrogates import METHODS, Outcome, against_surrogates, forget_draws

_MAX_SURROGATES = 1_000_000
_MAX_PAIRS = 10_000_000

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

    def __repr__(self) -> str:
        return as_table(self)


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
    r"""Test the `phase_locking` $R$ of `a` and `b` against $n$ surrogates.

    $$p = \frac{1 + \#\{R_\text{surrogate} \ge R\}}{1 + n}$$

    Where the record holds too little for a valid test, the p-value is NaN and a warning says why.

    Args:
        a: Phases in radians. NaN is skipped.
        b: Phases in radians.
        method: The question to ask.
            `"blocks"`: does one phase difference persist through the record? The record is cut
            into up to 20 blocks, and each is turned by a random angle. If the signals keep their
            phases for too long for that, as in a narrow band, the Fourier components of `b` are
            turned instead. Periodic signals of one frequency count as locked.
            `"shift"`: is there more locking than equal frequencies explain? `b` is shifted
            circularly in time, or its components are turned as above. Strictly periodic signals
            cannot pass this test.
            `"shuffle"`: does it matter which trial of `a` goes with which of `b`? For an `axis`
            of trials only: successive samples would nearly always pass.
        surrogates: How many to draw. The smallest p-value is 1 / (surrogates + 1).
        seed: Every pair in a batch gets the same draws, so its result does not depend on the rest.
        ratio: `(n, m)`, as in `phase_locking`.
        axis: What to average over: by default the last axis, or the dimension `time`.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(3, 4000))
        >>> noise[1] += noise[0]
        >>> a, b, c = measures.hilbert_phase(noise, band=(8, 12), rate=200)
        >>> [bool(measures.locking_significance(a, x).p_value < 0.01) for x in (b, c)]
        [True, False]
    """
    a, b, layout = take_difference(a, b, ratio, axis)
    choice("surrogate method", method, *METHODS)
    _check_draws(surrogates, seed)

    def test(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        pairs = (
            (Phasors(x, ratio[0]), Phasors(y, ratio[1]))
            for x, y in zip(rows_of(first), rows_of(second), strict=True)
        )
        outcomes = _tested(pairs, method, surrogates, seed)
        return np.reshape([each[:3] for each in outcomes], (*first.shape[:-1], 3))

    values = on_host(test, (*a.shape[:-1], 3), a, b)
    return Significance(*(layout.reduced(values[..., field]) for field in range(3)))


def pairwise_significance(
    phases: SignalOf[Kind],
    *,
    surrogates: int = 999,
    seed: int = 0,
    axis: Axis = None,
    channel_axis: Axis = None,
) -> Significance[Kind]:
    r"""`locking_significance` of all pairs of channels, with p-values for `false_discovery`.

    Among hundreds of pairs, 1 / (surrogates + 1) is too coarse to pass the correction. So a
    p-value of 0.05 or less is lowered to the normal law's, if that is below both it and 0.001:

    $$p = \exp(-R^2 / \langle R^2 \rangle_\text{chance})$$

    Args:
        phases: Angles in radians, by default of shape (..., channel, time).
        surrogates: How many to draw for each pair.
        seed: Every pair gets the same draws.
        axis: The time axis: by default the last, or the dimension `time`.
        channel_axis: As in `pairwise_locking`.

    Returns:
        Symmetric matrices, as from `pairwise_locking`, with NaN on the diagonal.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(20, 4000))
        >>> noise[1] += noise[0]
        >>> phases = measures.hilbert_phase(noise, band=(8, 12), rate=200, edges="drop")
        >>> q = measures.false_discovery(measures.pairwise_significance(phases).p_value)
        >>> np.argwhere(q < 0.01).tolist()
        [[0, 1], [1, 0]]
    """
    given = from_foreign(phases)
    (angles,), layout = take({"phases": given}, axis, across=channels_of(given, axis, channel_axis))
    channels = angles.shape[-2]

    def test(angles: np.ndarray) -> np.ndarray:
        numbers = [each[:3] for each in pair_outcomes(angles, surrogates, seed)]
        first, second = np.triu_indices(channels, 1)
        pairs = np.reshape(numbers, (*angles.shape[:-2], len(first), 3))
        matrices = np.full((*angles.shape[:-1], channels, 3), np.nan)
        matrices[..., first, second, :] = matrices[..., second, first, :] = pairs
        return matrices

    values = on_host(test, (*angles.shape[:-1], channels, 3), angles)
    dims = pair_dimensions(layout, 1, channels)
    return Significance(*(layout.reduced(values[..., field], dims) for field in range(3)))


def pair_outcomes(
    angles: Float[np.ndarray, "*batch channel time"], surrogates: int, seed: int
) -> list[Outcome]:
    """`pairwise_significance` with its causes: for each member, the pairs of `np.triu_indices`."""
    _check_draws(surrogates, seed)
    if np.prod(angles.shape[:-1], dtype=float) * (angles.shape[-2] - 1) / 2 > _MAX_PAIRS:
        raise InputError(
            f"all pairs of {angles.shape[-2]} channels would be over {_MAX_PAIRS:,} tests; check "
            f"which axis holds the channels, or take fewer channels or trials at a time"
        )

    def pairs() -> Iterator[tuple[Phasors, Phasors]]:
        for index in np.ndindex(angles.shape[:-2]):
            yield from itertools.combinations([Phasors(row) for row in angles[index]], 2)

    return [
        each._replace(p_value=each.tail)
        if each.p_value <= 0.05 and each.tail < min(each.p_value, 0.001)
        else each
        for each in _tested(pairs(), "blocks", surrogates, seed)
    ]


def _check_draws(surrogates: int, seed: int) -> None:
    whole_number("seed", seed, least=0)
    whole_number("surrogates", surrogates, most=_MAX_SURROGATES)


def _tested(
    pairs: Iterable[tuple[Phasors, Phasors]], method: str, surrogates: int, seed: int
) -> list[Outcome]:
    try:
        outcomes = [against_surrogates(a, b, method, surrogates, seed) for a, b in pairs]
    finally:
        forget_draws()
    warn_of_missing([each.cause for each in outcomes])
    return outcomes


def warn_of_missing(causes: Sequence[str]) -> None:
    """One warning, with each cause of a NaN p-value. An empty cause is a p-value that is known."""
    if counts := collections.Counter(filter(None, causes)):
        reasons = [f"{why} ({n:,})" if len(counts) > 1 else why for why, n in counts.items()]
        warnings.warn(
            f"{counts.total():,} of {len(causes):,} p-values are NaN: {'; '.join(reasons)}",
            JaxneuroWarning,
            stacklevel=callers_level(),
        )
