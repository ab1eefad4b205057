import itertools

import pytest

from tests.crossing import test_phase, test_simulate
from tests.crossing.draws import draws, pairs_of


@pytest.mark.parametrize("module", [test_phase, test_simulate])
def test_every_two_features_meet(module):
    met = set().union(*(pairs_of(draw.features) for draw in draws(module.AXES, module.COSTS)))
    for first, second in itertools.combinations(module.AXES, 2):
        for a, b in itertools.product(module.AXES[first], module.AXES[second]):
            assert pairs_of({first: a, second: b}) <= met
