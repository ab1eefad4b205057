import json
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import experiments
import jaxneuro as jn
from experiments import Study, _study, above, below, between, falling, near, rising
from experiments.__main__ import main
from experiments._claims import table
from experiments._report import update_docs


def claim(**arguments):
    study = Study(None)
    study.claim("Fig. 1", "a claim", **arguments)
    return study.claims[0]


@pytest.mark.parametrize(
    ("criterion", "passes", "fails"),
    [
        (near(30, 0.2), 30.19, 30.21),
        (near(-200, relative=0.01), -198.1, -197.9),
        (near([1, 2], [0.1, 0.5]), [1.05, 2.4], [1.4, 2.05]),
        (near(1, 1), 1, np.nan),
        (above(1), 1.1, 1),
        (below(1), 0.9, np.nan),
        (between(1, 2), 2, 2.1),
        (rising(), [1, 2, 3], [1, 3, 2]),
        (falling(), [[3, 2], [2, 1]], [[3, 2], [2, 2]]),
        ("antiphase", "antiphase", "in phase"),
        (False, False, True),
        (0, 0, 1),
    ],
)
def test_verdicts_follow_from_the_values(criterion, passes, fails):
    good, bad = (claim(ours=x, stated=criterion, reference=criterion) for x in (passes, fails))
    assert (good.reproduces, good.agrees, good.verdict) == (True, True, "reproduces")
    assert (bad.reproduces, bad.agrees) == (False, False)
    assert "not" in bad.verdict
    assert "disagrees" in bad.reference


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_exactly_the_failing_cases_are_named(outcomes):
    labels = [f"#{index}" for index in range(len(outcomes))]
    judged = claim(ours=outcomes, stated=True, labels=labels)
    assert judged.failures == [label for label, ok in zip(labels, outcomes, strict=True) if not ok]
    assert judged.reproduces == all(outcomes)


def test_table_counts_cases_and_escapes_markdown():
    judged = claim(ours=[1.0, 5.0], stated=near([1, 2], 0.5), labels=["a", "|b|"])
    assert judged.agrees is None
    assert table([judged]).endswith(r"| 1, 2 ± 0.5 | 1, 5 | **1 of 2**; not \|b\| |  |")


@pytest.mark.parametrize(
    "arguments",
    [
        {"ours": [], "stated": True},
        {"ours": 1.0, "stated": near([1, 1])},
        {"ours": [1, 2], "stated": above(0), "labels": ["one"]},
    ],
)
def test_a_claim_that_could_pass_by_accident_is_refused(arguments):
    with pytest.raises(ValueError, match="a claim"):
        claim(**arguments)


SCRIPT = """
import xarray as xr
from experiments import near

def run(study):
    value = study.size({value}, quick=1.0)
    study.axes("line").plot([0, value])
    study.save("numbers", xr.Dataset({{"value": value}}))
    study.claim("Fig. 1", "{name}", ours=value, stated=near(3, 0.1), reference=near(1.5, 0.6))
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A study of two scripts, in place of the real ones. The second misses its reference."""
    folder = tmp_path / "package" / "toy"
    folder.mkdir(parents=True)
    for name, value in [("first", 2.0), ("second", 3.0)]:
        (folder / f"{name}.py").write_text(SCRIPT.format(name=name, value=value))
    monkeypatch.setattr(_study, "__file__", str(folder.parent / "_study.py"))
    monkeypatch.setattr(experiments, "__path__", [str(folder.parent)])
    yield folder
    for name in [name for name in sys.modules if name.startswith("experiments.toy")]:
        del sys.modules[name]


def test_scripts_run_apart_add_up_to_one_table_and_to_the_docs(toy, tmp_path):
    out, page = tmp_path / "out", tmp_path / "page.md"
    original = "Before\n<!-- claims: toy -->\nold\n<!-- end -->\n![](images/toy-line.png)\n"
    page.write_text(original)
    assert main(["toy.first", "--out", str(out)]) == 0
    xr.testing.assert_equal(jn.io.load(out / "toy/numbers.nc")["value"], xr.DataArray(2.0))
    assert main(["toy", "--quick", "--out", str(out)]) == 0
    assert json.loads((out / "toy/first.claims.json").read_text())["claims"][0]["values"] == 2.0
    assert "no full run of toy.second" in update_docs(out, page)[0]
    assert "no full run" in update_docs(out / "quick", page)[0]
    assert page.read_text() == original

    assert main(["toy.second", "--out", str(out)]) == 1
    update_docs(out, page)
    for text in (page.read_text(), (out / "claims.md").read_text()):
        assert "| first | 3 ± 0.1 | 2 | **does not reproduce** | agrees" in text
        assert "| second | 3 ± 0.1 | 3 | reproduces | **disagrees**" in text
    assert "old" not in page.read_text()
    assert (tmp_path / "images/toy-line.png").read_bytes().startswith(b"\x89PNG")


def test_a_broken_script_fails_the_run_but_not_the_others(toy, tmp_path, capsys):
    (toy / "broken.py").write_text("def run(study):\n    raise RuntimeError('no luck')\n")
    assert main(["--quick", "--out", str(tmp_path)]) == 1
    assert "no luck" in capsys.readouterr().err
    text = (tmp_path / "quick/claims.md").read_text()
    assert "## toy.broken\n\nNot run." in text
    assert "| second |" in text


def test_unknown_study_is_a_users_error(toy, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["tyo", "--out", str(tmp_path)])
    assert "choose from toy" in capsys.readouterr().err
