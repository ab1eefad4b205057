"""Stationary, independent trains of several kinds, at about 8 Hz."""

import numpy as np


def renewal(random, rate, cv, t_end):
    intervals = random.gamma(cv**-2, cv**2 / rate, int(1.5 * rate * (t_end + 20)) + 100)
    times = np.cumsum(intervals) - 20 - random.uniform(0, 1 / rate)
    return times[(times >= 0) & (times < t_end)]


def bursty(random, t_end):
    onsets = renewal(random, 1.6, 1, t_end)
    sizes = random.geometric(0.2, len(onsets))
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    times = np.repeat(onsets, sizes) + 0.006 * within + random.uniform(0, 0.002, len(within))
    return np.sort(times[times < t_end])


KINDS = {
    "poisson": lambda random, t_end: renewal(random, 8, 1, t_end),
    "bursty": bursty,
    "regular": lambda random, t_end: renewal(random, 8, 0.05, t_end),
}
