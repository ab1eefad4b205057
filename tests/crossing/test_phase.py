"""The phase functions wherever two features meet, against closed forms and their differences.

Two refusals are expected: second derivatives of the asymptotic phase, and a stimulus that varies.
"""

import pytest

from tests.crossing.phase_draws import CASES, check_apart  # noqa: F401


@pytest.mark.parametrize("draw", CASES[::2], ids=str)
def test_it_is_right_or_refused(draw, check_apart):  # noqa: F811
    check_apart(draw)
