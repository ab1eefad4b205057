"""What a model prints: its parts, their parameters, and a few facts. No equation is evaluated."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx

from .showing import brief, filled, first, html_summary, shortened

_MAX_PARTS, _MAX_SETTINGS, _MAX_NAMES, _MAX_ROWS = 12, 40, 16, 40

Facts = dict[str, Sequence[str]]
"""Words under a heading, such as the names under `variables`."""


class _Part(NamedTuple):
    path: str
    """As in the dotted names of parameters."""
    kind: str
    settings: dict[str, Any]
    size: str = ""


def _members(node: object) -> dict[str, Any] | None:
    """What a part holds, by name. A plain value gives None."""
    if isinstance(node, eqx.Module):
        names = (f.name for f in dataclasses.fields(node) if f.repr and f.name[0] != "_")
        return {name: getattr(node, name, None) for name in names}  # It may be half built.
    if isinstance(node, dict):
        return {str(key): value for key, value in node.items()}
    if isinstance(node, list | tuple) and any(isinstance(each, eqx.Module) for each in node):
        return {str(index): value for index, value in enumerate(node)}
    return None


def _graph_size(node: object) -> str:
    cells, senders = getattr(node, "size", None), getattr(node, "pre", None)
    is_graph = isinstance(cells, int) and getattr(senders, "ndim", 0) == 1
    return f" of {cells:,} cells and {getattr(senders, 'size', 0):,} edges" if is_graph else ""


def _parts(node: object, path: str = "") -> Iterator[_Part]:
    members = {name: each for name, each in (_members(node) or {}).items() if each is not None}
    settings = {name: each for name, each in members.items() if _members(each) is None}
    is_named = isinstance(node, eqx.Module) and not (path and type(node).__name__[0] == "_")
    if settings or is_named:
        yield _Part(path, type(node).__name__ if is_named else "", settings, _graph_size(node))
    for name, each in members.items():
        if name not in settings:
            yield from _parts(each, f"{path}.{name}" if path else name)


def _unit(name: str, units: Mapping[str, str]) -> str:
    return shortened(units.get(name) or units.get(name.rpartition(".")[2]) or "")


def with_units(names: Sequence[str], units: Mapping[str, str]) -> list[str]:
    """Such as `v (mV)`."""
    return [f"{name} ({unit})" if (unit := _unit(name, units)) else name for name in names]


def _shown(facts: Facts) -> Facts:
    return {
        heading: first([*map(shortened, words)], _MAX_NAMES)
        for heading, words in facts.items()
        if words
    }


def as_text(model: eqx.Module, facts: Facts) -> str:
    """The model as it might be built, then a line for each part and each fact."""
    lines, parts = [], [*_parts(model)]
    for path, kind, settings, size in parts[:_MAX_PARTS]:
        items = [f"{shortened(name)}={brief(value)}" for name, value in settings.items()]
        start = (f"  {shortened(path)}: " if path else "") + kind
        opening, closing = "()" if kind and items else ("", "")
        lines.append(filled(start + opening, first(items, _MAX_SETTINGS), closing + size))
    if len(parts) > _MAX_PARTS:
        lines.append(f"  and {len(parts) - _MAX_PARTS:,} more parts")
    return "\n".join(lines + [filled(f"  {h}: ", words) for h, words in _shown(facts).items()])


def as_html(model: eqx.Module, facts: Facts, units: Mapping[str, str]) -> str:
    """The same, with the parameters in a table, under the names that `replace` takes."""
    parts = [*_parts(model)]
    kinds = [f"{part.path} = {part.kind}{part.size}" for part in parts[1:] if part.kind]
    notes = [f"{h}: {', '.join(words)}" for h, words in _shown({"parts": kinds} | facts).items()]
    named = [
        (f"{part.path}.{name}" if part.path else name, value)
        for part in parts
        for name, value in part.settings.items()
    ]
    rows = [(shortened(n), brief(value), _unit(n, units)) for n, value in named[:_MAX_ROWS]]
    if len(named) > _MAX_ROWS:
        rows.append((f"and {len(named) - _MAX_ROWS:,} more; see jaxneuro.parameters", "", ""))
    return html_summary(type(model).__name__, notes, ("parameter", "value", "unit"), rows)
