import re

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError

from tools.notebooks import FOLDER, TUTORIALS, executed, figures, notebook


@pytest.mark.manual
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_the_notebook_runs_and_draws_its_figures(page, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    outputs = [each for cell in executed(page, tmp_path).cells for each in cell.get("outputs", ())]
    assert {file.name for file in tmp_path.glob("*.png")} >= set(figures(page))
    shown = [each for each in outputs if "image/png" in each.get("data", {})]
    assert len(shown) == len(figures(page)), "the notebook shows each figure once"
    for each in outputs:
        for warning in re.findall(r"(?m)\b\w+Warning: (.{1,30})", each.get("text", "")):
            assert warning in page.read_text(), f"the page does not quote this:\n{each.text}"


def test_every_figure_belongs_to_one_tutorial():
    shown = [name for page in TUTORIALS for name in set(figures(page))]
    assert shown and sorted(shown) == sorted(file.name for file in (FOLDER / "images").iterdir())


def test_only_python_blocks_become_cells(tmp_path):
    page = tmp_path / "page.md"
    shell = "```sh\njaxneuro --help\n```"
    page.write_text(
        f"See [models](../models.md#a).\n\n```python\nx = [1]\n```\n\n![A](images/a.png)\n{shell}"
    )
    made = notebook(page)
    nbformat.validate(made)
    assert [(cell.cell_type, cell.source) for cell in made.cells] == [
        ("markdown", "See models."),
        ("code", "x = [1]"),
        ("markdown", shell),
    ]


@pytest.mark.manual
def test_a_failing_block_stops_the_notebook(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\n1 / 0\n```\n")
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        executed(page, tmp_path)
