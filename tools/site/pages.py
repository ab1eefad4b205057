"""The README as the home page, and a notebook beside each tutorial."""

import re
from pathlib import Path

import nbformat
from sphinx.application import Sphinx

from ..notebooks import TUTORIALS, notebook

_LOCAL_TARGET = re.compile(r'(\]\(|src=")(?!https?:|#)(docs/)?')


def _prepare(app: Sphinx, name: str, source: list[str]) -> None:
    page = Path(app.srcdir, f"{name}.md")
    if name == "index":
        readme = (app.srcdir.parent / "README.md").read_text(encoding="utf-8")
        home = _LOCAL_TARGET.sub(lambda link: link[1] + ("" if link[2] else "../"), readme)
        source[0] = home + "\n" + source[0][source[0].index("```{toctree}") :]
    else:
        source[0] = source[0].replace("../README.md", "index.md")
    if page in TUTORIALS:
        file = Path(app.outdir, f"{name}.ipynb")
        file.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook(page), file)
        link = f'<p class="notebook"><a href="{file.name}" download>Download as a notebook</a></p>'
        source[0] = source[0].replace("\n", f"\n\n{link}\n\n", 1)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _prepare)
