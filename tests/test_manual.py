import re
import runpy
import shlex
from pathlib import Path

import pytest

import jaxneuro
from jaxneuro.cli import _app
from tools import gallery
from tools.notebooks import TUTORIALS
from tools.surface import surface

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```(?:{language})\n(.*?)^```", page.read_text())


@pytest.mark.manual
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    assert "jaxneuro" in str(runpy.run_path("page.py"))


@pytest.mark.manual
def test_the_gallerys_blocks_draw_its_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gallery, "IMAGES", tmp_path)
    gallery.draw_plots()
    shown = {block.image for block in gallery.blocks() if block.image}
    assert shown and {path.name for path in tmp_path.glob("*.png")} >= shown


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda p: p.stem)
def test_commands_parse_and_links_lead_somewhere(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("jaxneuro "):
            _app().parse_args(shlex.split(line)[1:], exit_on_error=False)
    for link in re.findall(r'(?:\]\(|src=")([\w./-]+\.\w+|LICENSE)[)"]', page.read_text()):
        assert (page.parent / link).exists(), link


def test_the_public_surface_is_as_promised():
    promised = (ROOT / "tests" / "surface.txt").read_text().splitlines()
    assert list(surface()) == promised, "only add to it, and then run `make api`"


def test_the_citation_names_this_version():
    assert f"\nversion: {jaxneuro.__version__}\n" in (ROOT / "CITATION.cff").read_text()
