"""Print docs/api.md from the docstrings: `make api`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from .surface import arguments, attributes, members, public_names


def _call(name: str, function: Any) -> str:
    listed = arguments(function)
    return name if listed is None else f"{name}({', '.join(listed)})"


def _prose(documented: Any) -> str:
    """A docstring as Markdown: the entries of `Args:` and the like become a list."""
    text = inspect.cleandoc(documented.__doc__ or "")

    def as_list(section: re.Match[str]) -> str:
        entries = re.sub(r"(?m)^(\S[^:\n]*):", r"- `\1`:", textwrap.dedent(section[1]))
        return entries.replace("\n    ", "\n  ")

    return re.sub(r"(?m)^(?:Args|Attributes):\n((?:    .*\n?)+)", as_list, text).strip()


def _entry(name: str, found: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if arguments(found) is not None:
        call = textwrap.fill(_call(name, found), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield _prose(found)
    if inspect.isclass(found):
        if arguments(found) is None and attributes(found):
            yield "Fields: " + ", ".join(f"`{each}`" for each in attributes(found)) + "."
        yield "\n".join(
            f"- `.{_call(key, member)}`: {' '.join(_prose(member).split())}"
            for key, member in members(found)
            if member.__doc__
        )


def reference() -> str:
    parts = ["# API reference", "`make api` builds this page from the docstrings."]
    seen: set[int] = set()
    for module, name, found in public_names():
        if f"## `{module}`" not in parts:
            parts.append(f"## `{module}`")
        if id(found) not in seen:
            parts += _entry(name, found)
        seen.add(id(found))
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
