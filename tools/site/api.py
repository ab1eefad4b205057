"""Fits autodoc to docstrings in Markdown, and to the public surface."""

import enum
import inspect
import re
import textwrap
from typing import Any

from docutils import nodes
from docutils.utils import new_document
from myst_parser.parsers.sphinx_ import MystParser
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

from ..docstrings import SECTION, entries
from ..surface import arguments, members, public_names

_NAMES = {f"{module}.{name}": found for module, name, found in public_names()}
_ARGUMENTS = {
    each.partition("=")[0] for found in _NAMES.values() for each in arguments(found) or ()
}


class _Markdown(SphinxDirective):
    """Markdown within the reStructuredText that autodoc writes."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        document = new_document(self.get_source_info()[0], self.state.document.settings)
        MystParser().parse("\n".join(self.content), document)
        return list(document.children)


def _as_field(section: re.Match[str]) -> str:
    title, text = section[1], textwrap.dedent(section[2]).strip()
    if title == "Examples":
        text = re.sub(r"(?m)^>>>.*(?:\n.+)*", lambda run: f"```pycon\n{run[0]}\n```", text)
    elif title not in ("Returns", "Yields"):
        text = "\n".join(
            f"- **`{', '.join(names)}`**: " + said.replace("\n", "\n  ")
            for names, said in entries(text)
        )
    return f"\n:{title.replace('Args', 'Arguments')}:\n{textwrap.indent(text, '  ')}\n"


def _docstring(
    app: Sphinx, kind: str, name: str, found: Any, options: Any, lines: list[str]
) -> None:
    text = SECTION.sub(_as_field, "\n".join(lines)).strip()
    if isinstance(found, enum.EnumType):
        text += "\n\n:Members: " + ", ".join(f"`{member}`" for member in found.__members__)
    lines[:] = [".. markdown::", "", *textwrap.indent(text, "   ").splitlines(), ""] if text else []


def _signature(app: Sphinx, kind: str, name: str, found: Any, *_: Any) -> tuple[str, str] | None:
    """Users build no results, and autodoc would print a default model in full."""
    if kind not in ("class", "function", "method"):
        return None
    listed = arguments(found)
    return "" if listed is None else f"({', '.join(listed)})", ""


def _skip(app: Sphinx, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """A class shows its public methods and properties. Its docstring lists its fields."""
    if kind == "module":
        return skip
    document = app.env.current_document
    owner = _NAMES.get(f"{document.autodoc_module}.{document.autodoc_class}")
    shown = dict(members(owner)) if inspect.isclass(owner) else {}
    return name not in shown or not shown[name].__doc__


def _meant(written: str) -> str | None:
    """The public name that a piece of code is, or calls. A plain word may be an argument."""
    parts = re.fullmatch(r"(?:jn\.|jaxneuro\.)?([\w.]+)(\(.*\))?", written)
    if not parts or (written.isalpha() and written.islower()) or written in _ARGUMENTS:
        return None
    if f"jaxneuro.{parts[1]}" in _NAMES:
        return f"jaxneuro.{parts[1]}"
    matches = [name for name in _NAMES if name.endswith(f".{parts[1]}")]
    return matches[0] if len(matches) == 1 else None


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """`jn.simulate` and `hilbert_phase` link to their entries, on any page."""
    unlinked = nodes.reference | addnodes.pending_xref | nodes.title | nodes.strong
    for literal in list(tree.findall(nodes.literal)):
        if not isinstance(literal.parent, unlinked) and (name := _meant(literal.astext())):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=name)
            literal.replace_self(link)
            link += literal


def _check_complete(app: Sphinx, env: BuildEnvironment) -> None:
    for name in sorted(_NAMES.keys() - env.domains.python_domain.objects.keys()):
        logging.getLogger(__name__).warning("%s is on no page of docs/api", name)


def setup(app: Sphinx) -> None:
    app.setup_extension("sphinx.ext.autodoc")
    app.add_directive("markdown", _Markdown)
    app.connect("autodoc-process-docstring", _docstring)
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip)
    app.connect("doctree-read", _link_names)
    app.connect("env-check-consistency", _check_complete)
