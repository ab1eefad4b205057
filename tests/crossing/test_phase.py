"""The phase functions wherever two features meet, against closed forms and their differences.

Two refusals are expected: second derivatives of the asymptotic phase, and a stimulus that varies.
"""

import pytest

from tests.crossing.phase_cases import check
from tests.crossing.phase_draws import CASES


@pytest.mark.filterwarnings("ignore:.*time_dependent")
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("draw", CASES, ids=str)
def test_it_is_right_or_refused(draw):
    check(draw)
