"""The other half of test_phase.py's cases, so that two workers share them."""

import pytest

from tests.crossing.phase_draws import CASES, check_apart  # noqa: F401


@pytest.mark.parametrize("draw", CASES[1::2], ids=str)
def test_it_is_right_or_refused(draw, check_apart):  # noqa: F811
    check_apart(draw)
