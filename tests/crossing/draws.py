"""Seeded choices of features that between them hold every pair of features."""

import collections
import itertools
import math
import os
import random
from typing import NamedTuple

# `make crosscheck` sets these. Each round covers all pairs again, with other partners and numbers.
FIRST_ROUND = int(os.environ.get("CROSSING_SEED", "0"))
ROUNDS = int(os.environ.get("CROSSING_ROUNDS", "1"))
IS_QUICK = (FIRST_ROUND, ROUNDS) == (0, 1) or os.environ.get("CROSSING_QUICK") == "1"


class Draw(NamedTuple):
    features: dict
    seed: int

    def __str__(self):
        return "-".join([*self.features.values(), str(self.seed)])


def pairs_of(features):
    """The axis `with` draws a second `kind`, so the order of those two does not count."""
    named = [("kind" if axis == "with" else axis, value) for axis, value in features.items()]
    return set(itertools.combinations(sorted(named), 2))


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


def cheapened(cases, axes, costs):
    """The same pairs, rearranged by annealing so that few cases hold many costly features."""

    def cost(case):
        return math.prod(costs.get(value, 1) for value in set(case.values()))

    chance, cases = random.Random(0), cases.copy()
    held = collections.Counter(pair for case in cases for pair in pairs_of(case))
    best, fine = cases.copy(), 2 * max(costs.values())
    for heat in (1.5 * (1 - step / 30_000) + 0.01 for step in range(30_000)):
        place, axis = chance.randrange(len(cases)), chance.choice(list(axes))
        old, new = cases[place], cases[place] | {axis: chance.choice(axes[axis])}
        lost, gained = pairs_of(old) - pairs_of(new), pairs_of(new) - pairs_of(old)
        uncovered = sum(held[pair] == 1 for pair in lost) - sum(not held[pair] for pair in gained)
        if cost(new) - cost(old) + fine * uncovered < chance.expovariate(1 / heat):
            cases[place] = new
            held.update(gained)
            held.subtract(lost)
            if all(held.values()) and sum(map(cost, cases)) < sum(map(cost, best)):
                best = cases.copy()
    return best


def draws(axes, costs=None):
    """The cases of this run, for `pytest.mark.parametrize(..., ids=str)`.

    `costs` are the factors by which features lengthen a case. Only a quick round heeds them.
    """
    found = []
    for round_ in range(FIRST_ROUND, FIRST_ROUND + ROUNDS):
        cases = cover(axes, round_)
        cases = cheapened(cases, axes, costs) if costs and IS_QUICK else cases
        found += [Draw(features, 1000 * round_ + number) for number, features in enumerate(cases)]
    return found
