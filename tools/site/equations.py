"""Equations become MathML as the site is built, so that a page needs no script and no network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _respelled(latex: str) -> str:
    """Docutils knows these commands under other names."""
    return re.sub(r"(\\[Bb]igg?)(?![a-z])", r"\1l", re.sub(r"\\dots(?![a-z])", r"\\ldots", latex))


def _spaced(mathml: str) -> str:
    """As TeX does: no space round a bar or a slash, and a thin one in `sin x`."""
    mathml = re.sub(r"<mo([^>]*>[|/]</mo>)", r'<mo lspace="0" rspace="0"\1', mathml)
    return re.sub(r"<mo(>&ApplyFunction;</mo>\s*<m[infs])", r'<mo rspace="0.17em"\1', mathml)


def _write(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = _spaced(tex2mathml(_respelled(node.astext().strip()), as_block=is_block))
    except MathError as error:
        logging.getLogger(__name__).warning("%s in $%s$", error, node.astext(), location=node)
    else:
        writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
