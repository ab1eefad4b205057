"""The parts of a Google-style docstring, for the site and the tests."""

import re
import textwrap

SECTION = re.compile(
    r"(?m)^(Args|Attributes|Returns|Yields|Raises|Warns|Examples):\n((?:\n*    .*\n?)+)"
)


def sections(docstring: str) -> dict[str, str]:
    """The text under each title, without its indent."""
    return {title: textwrap.dedent(text) for title, text in SECTION.findall(docstring)}


def entries(section: str) -> list[tuple[list[str], str]]:
    """The names and the text of each `name: text`. Several names may share a text."""
    found = []
    for entry in re.split(r"\n+(?=\S)", section.strip()):
        names, _, text = entry.partition(":")
        found.append((names.split(", "), text.strip().replace("\n    ", "\n")))
    return found
