"""Seeded choices of features that between them hold every pair of features."""

import itertools
import os
import random
from typing import NamedTuple

# `make crosscheck` sets these. Each round covers all pairs again, with other partners and numbers.
FIRST_ROUND = int(os.environ.get("CROSSING_SEED", "0"))
ROUNDS = int(os.environ.get("CROSSING_ROUNDS", "1"))


class Draw(NamedTuple):
    features: dict
    seed: int

    def __str__(self):
        return "-".join([*self.features.values(), str(self.seed)])


def pairs_of(features):
    return set(itertools.combinations(sorted(features.items()), 2))


def cover(axes, seed):
    """Few combinations, one value an axis, in which every two values of different axes meet."""
    combinations = [
        dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
    ]
    random.Random(seed).shuffle(combinations)
    pairs = [pairs_of(combination) for combination in combinations]
    missing = set().union(*pairs)
    chosen = []
    while missing:
        best = max(range(len(pairs)), key=lambda place: len(pairs[place] & missing))
        chosen.append(combinations[best])
        missing -= pairs[best]
    return chosen


def draws(axes):
    """The cases of this run, for `pytest.mark.parametrize(..., ids=str)`."""
    return [
        Draw(features, 1000 * round_ + number)
        for round_ in range(FIRST_ROUND, FIRST_ROUND + ROUNDS)
        for number, features in enumerate(cover(axes, round_))
    ]
