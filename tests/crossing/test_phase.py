"""The phase functions wherever two features meet, against closed forms and their differences.

Two refusals are expected: second derivatives of the asymptotic phase, and a stimulus that varies.
"""

import pytest

from tests.crossing.draws import IS_QUICK, draws
from tests.crossing.phase_cases import check
from tests.crossing.phase_questions import QUESTIONS

AXES = {
    "function": list(QUESTIONS),
    "dynamics": ["smooth", "stiff", "reset", "switch", *([] if IS_QUICK else ["burst"])],
    "addition": ["bare", "stimulus", "noise", "network"],
    "members": ["one", "many"],
    "call": ["plain", "jit", "vmap"],
    "derivative": ["value", "forward", "reverse", "second"],
    "precision": ["float32", "float64"],
}
COSTS = {"second": 2.5, "reset": 1.7, "switch": 1.7, "network": 1.6}
COSTS |= dict.fromkeys(("forward", "reverse", "vmap", "many"), 1.4)


@pytest.mark.filterwarnings("ignore:.*time_dependent")
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("draw", draws(AXES, COSTS), ids=str)
def test_it_is_right_or_refused(draw):
    check(draw)
