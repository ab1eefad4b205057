"""Tutorials as notebooks. `python -m tools.notebooks [NAME ...]` reruns them for their figures."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

FOLDER = Path(__file__).parent.parent / "docs" / "tutorials"
TUTORIALS = sorted(FOLDER.glob("*.md"))

_FIGURE = re.compile(r'!\[[^\]]*\]\(images/([^)]+)\)|<img [^>]*src="images/([^"]+)"[^>]*>')
_LOCAL_LINK = re.compile(r"\[([^\]\[]+)\]\((?!https?:)[^)\s]+\)")
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def figures(page: Path) -> list[str]:
    """The names of the files in `images` that the page shows."""
    return ["".join(names) for names in _FIGURE.findall(page.read_text(encoding="utf-8"))]


def notebook(page: Path) -> nbformat.NotebookNode:
    """Each Python block becomes a cell. It draws its own figures, and has no manual beside it."""
    parts = re.split(r"(?ms)^```python\n(.*?)^```$", page.read_text(encoding="utf-8"))
    cells = []
    for place, part in enumerate(parts):
        if place % 2:
            cells.append(new_code_cell(part.strip()))
        elif prose := _LOCAL_LINK.sub(r"\1", _FIGURE.sub("", part)).strip():
            cells.append(new_markdown_cell(prose))
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


def executed(page: Path, folder: Path) -> nbformat.NotebookNode:
    """The notebook with its outputs, after a new kernel has run it in the folder."""
    from nbclient import NotebookClient

    resources = {"metadata": {"path": str(folder)}}
    return NotebookClient(notebook(page), timeout=900, resources=resources).execute()


def redraw(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for cell in executed(page, Path(folder)).cells:
            # To compare with the numbers that the page quotes.
            print(*(each.get("text", "") for each in cell.get("outputs", ())), sep="", end="")
        for name in figures(page):
            print(shutil.copyfile(Path(folder, name), FOLDER / "images" / name), flush=True)


if __name__ == "__main__":
    for tutorial in [FOLDER / f"{name}.md" for name in sys.argv[1:]] or TUTORIALS:
        redraw(tutorial)
