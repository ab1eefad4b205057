"""The pairwise phase consistency."""

from ...core.types import NumericArray
from ..arrays import Axis, quotient
from ..circular import mean_length
from ..kinds import Kind, SignalOf
from .locking import over_pair, over_pairs


def ppc(
    a: SignalOf[Kind],
    b: SignalOf[Kind],
    *,
    ratio: tuple[int, int] = (1, 1),
    axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> Kind:
    r"""The pairwise phase consistency (Vinck et al. 2010): squared locking without its bias.

    $$\frac{2}{N (N - 1)} \sum_{j < k} \cos(\theta_j - \theta_k), \quad \theta = n a - m b$$

    Without locking its mean is 0 for any number of independent trials, so it may be negative.
    Successive samples of a signal are not independent, and across time a bias remains. NaN is
    skipped, and fewer than two phases give NaN.

    Args:
        a: Phases in radians.
        b: Phases in radians, broadcast against `a`.
        ratio: `(n, m)`, as in `phase_locking`.
        axis: What to average over: by default the last axis, or the dimension `time`.
        window: Average in sliding windows of this many samples, which then replace `axis`.
        step: Samples from one window to the next; by default `window`.

    Examples:
        >>> round(float(measures.ppc([0, 0, np.pi / 2], np.zeros(3))), 3)
        0.333
    """
    return over_pair(consistency, a, b, ratio, axis, window, step)


def consistency(total: NumericArray, count: NumericArray) -> NumericArray:
    """The mean cosine between two different angles, from the sum of their unit vectors."""
    return quotient(count * mean_length(total, count) ** 2 - 1, count - 1, count > 1)


def pairwise_ppc(
    phases: SignalOf[Kind],
    *,
    axis: Axis = None,
    channel_axis: Axis = None,
    window: int | None = None,
    step: int | None = None,
) -> Kind:
    """`ppc` between all pairs of channels. The result is laid out like that of `pairwise_locking`.

    Args:
        phases: Angles in radians, by default of shape (..., channel, time).
        axis: What to average over: by default the last axis, or the dimension `time`.
        channel_axis: The axis of the channels, as in `pairwise_locking`.
        window: Average in sliding windows of this many samples.
        step: Samples from one window to the next; by default `window`.

    Examples:
        >>> measures.pairwise_ppc([[0, 0, np.pi / 2], [1, 1, 1]])[0].round(3).tolist()
        [1.0, 0.333]
    """
    return over_pairs([consistency], phases, axis, channel_axis, window, step)[0]
