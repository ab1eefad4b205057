import pytest

from experiments import run_script, scripts


@pytest.mark.parametrize("script", scripts())
def test_a_reduced_study_agrees_with_independent_values(script, tmp_path):
    claims = run_script(script, tmp_path, quick=True)
    assert [claim for claim in claims if claim.agrees is False] == []
    assert any(claim.agrees or claim.reproduces for claim in claims)
