"""Whether a population's spikes coincide more often than chance, from shifting every train.

Each train gives the middle of its record, moved by the difference of two random offsets: that of
the surrogate, less that of the true alignment. So for independent, stationary trains the true
alignment is like any other, and the test is exact without the seam of a circular shift.
"""

from typing import SupportsFloat

import numpy as np

from ...core.arguments import whole_number
from ..arrays import Axis
from ..kinds import Kind, TrainsOf
from ..trains import observed_span
from .pairs import Span, Train, of_population
from .shifts import off_the_grid
from .tiling import checked_dt

_REACH = 0.1  # Of the span, each way.
_JITTER = 0.25  # Of dt.


def population_sttc_significance(
    spikes: TrainsOf[Kind],
    dt: SupportsFloat,
    *,
    surrogates: int = 199,
    seed: int = 0,
    t_start: SupportsFloat | None = None,
    t_end: SupportsFloat | None = None,
    axis: Axis = None,
) -> Kind:
    """The p-value of having so many spikes within `dt` of each other, over all pairs together.

    It finds what is too weak in any one pair for `sttc_significance`, such as a shared rhythm that
    is faster than the cells fire. Each surrogate shifts every train by its own time, which keeps
    its bursts and rhythm; a tenth of the span at each end is left out. The rates must be steady: a
    stimulus that the cells follow counts as synchrony. Pairs weigh by their spikes, and one
    strongly coupled pair is enough to pass. Times are first jittered by a quarter of `dt`, which
    hides the grid of a sampling clock.

    Args:
        spikes: The cells' trains, or a batch of such populations.
        dt: The largest lag of a coincidence, as for `sttc`. For a rhythm, a quarter of its period.
        surrogates: How many. The least p-value is 1 / (`surrogates` + 1).
        seed: Chooses the shifts.
        t_start: When the recording began; by default 0.
        t_end: When it ended. Simulated and Neo's trains know both.
        axis: The axis of the cells, as for `kappa`.

    Returns:
        One p-value for each population; NaN unless two of its cells spike.

    Examples:
        Twenty cells that each spike in a few of the cycles of a 40 Hz rhythm:

        >>> random = np.random.default_rng(0)
        >>> cells = random.integers(1, 800, (20, 100)) / 40 + random.normal(0, 0.004, (20, 100))
        >>> float(measures.population_sttc_significance(cells, 0.005, t_end=20))
        0.005
    """
    span = observed_span({"spikes": spikes}, t_start, t_end, dt=dt)
    lag, seed = checked_dt(dt, span), whole_number("seed", seed, least=0)
    surrogates = whole_number("surrogates", surrogates)

    def p_value(trains: list[Train]) -> float:
        if sum(len(train) > 0 for train in trains) < 2:
            return np.nan
        return _p_value(*off_the_grid(trains, span, lag, seed), span, surrogates, seed)

    return of_population(p_value, spikes, span, axis, pairwise=False)


def _p_value(trains: list[Train], dt: float, span: Span, surrogates: int, seed: int) -> float:
    reach = _REACH * (span[1] - span[0])
    length = span[1] - span[0] - 2 * reach
    random = np.random.default_rng([seed, 1])
    offsets = random.uniform(0, reach, (surrogates + 1, len(trains)))
    # Among millions of pairs, even the fine grid of a sampling clock would count as synchrony.
    trains = [np.sort(train + random.normal(0, _JITTER * dt, len(train))) for train in trains]

    def share(starts: np.ndarray) -> float:
        """Of the pairs of spikes from different cells, how many coincide."""
        pieces = [
            train[slice(*np.searchsorted(train, (start, start + length)))] - start
            for train, start in zip(trains, starts, strict=True)
        ]
        sizes = np.array([len(piece) for piece in pieces], float)
        close = _close_pairs(np.sort(np.concatenate(pieces)), dt)
        close -= sum(_close_pairs(piece, dt) for piece in pieces)
        return close / max(sizes.sum() ** 2 - sizes @ sizes, 1)

    shares = np.array([share(starts) for starts in span[0] + reach + offsets - offsets[0]])
    return float(np.mean(shares >= shares[0]))


def _close_pairs(times: Train, dt: float) -> int:
    count = len(times)
    return int(np.searchsorted(times, times + dt, "right").sum()) - count * (count + 1) // 2
