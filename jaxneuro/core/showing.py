"""Values and tables as short text or HTML, for the summaries that objects print."""

import html
import math
import reprlib
from collections.abc import Iterable, Sequence

import jax
import numpy as np

from ..programs import has_tracer

_WIDTH, _MAX_LISTED, _MAX_TEXT = 88, 4, 60
# Printing must be instant, so a larger array is not read.
_MAX_READ = 5_000_000


def readable(value: object) -> np.ndarray | None:
    """The real numbers of an array, unless it is traced, in a store, or large."""
    if not isinstance(value, np.ndarray | np.generic | jax.Array) or has_tracer(value):
        return None
    if isinstance(value, jax.Array) and value.is_deleted():
        return None
    is_real = isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf"
    return np.asarray(value) if is_real and value.size <= _MAX_READ else None


def extent(numbers: np.ndarray, unit: str = "") -> str:
    """Such as `0.5 to 2 ms, 3 NaN`."""
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        return "NaN" if numbers.size else "none"
    missing = f", {numbers.size - known.size:,} NaN" if known.size < numbers.size else ""
    return least_to_greatest(known, unit, 6) + missing


def least_to_greatest(known: np.ndarray, unit: str, digits: int) -> str:
    """One number, if the two print alike."""
    ends = dict.fromkeys(f"{float(end):.{digits}g}" for end in (known.min(), known.max()))
    return " to ".join(ends) + (f" {unit}" if unit else "")


def brief(value: object, digits: int = 6) -> str:
    """Any value in a few words."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, list | tuple | range) and len(value):
        if len(value) <= _MAX_LISTED:
            return f"[{', '.join(brief(each, digits) for each in value)}]"
        if not all(isinstance(each, int | float) for each in value):
            return f"<{len(value):,} values>"
        value = np.asarray(value, float)
    numbers, shape = readable(value), getattr(value, "shape", None)
    if numbers is not None and numbers.ndim <= 1 and numbers.size <= _MAX_LISTED:
        return brief(numbers.tolist(), digits)
    if isinstance(shape, tuple):
        sizes: tuple[int, ...] = shape
        count = " x ".join(f"{n:,}" for n in sizes) + " values" if sizes else "a value"
        if has_tracer(value):
            return f"<{count}, traced>" if math.prod(sizes) > 1 else "<traced>"
        return f"<{count}>" if numbers is None else f"<{count}: {extent(numbers)}>"
    return shortened(getattr(value, "__name__", None) or reprlib.repr(value))


def shortened(name: object) -> str:
    """On one line, and without characters that a terminal would obey."""
    text = "".join(c if c.isprintable() else " " for c in str(name)[: _MAX_TEXT + 1])
    return text if len(text) <= _MAX_TEXT else text[: _MAX_TEXT - 3] + "..."


def first(items: Sequence[str], most: int) -> list[str]:
    """The first few, and how many are left out."""
    return [*items] if len(items) <= most else [*items[:most], f"and {len(items) - most:,} more"]


def filled(start: str, items: Iterable[str], end: str = "") -> str:
    """The items with commas between them, in as many lines as they need."""
    lines, gap = [start], ""
    for item in items:
        if gap and len(lines[-1]) + len(item) + 3 > _WIDTH:
            lines[-1] += ","
            lines.append(f"    {item}")
        else:
            lines[-1] += gap + item
        gap = ", "
    return "\n".join(lines) + end


def html_summary(
    title: str, notes: Iterable[str], header: Sequence[str], rows: Sequence[Sequence[str]]
) -> str:
    """A title, some lines and a table, all escaped. A column that is empty is left out."""
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]

    def line(tag: str, row: Sequence[str]) -> str:
        cells = (f'<{tag} style="text-align:left">{html.escape(row[i])}</{tag}>' for i in used)
        return f"<tr>{''.join(cells)}</tr>"

    text = "<br>".join([f"<strong>{html.escape(title)}</strong>", *map(html.escape, notes)])
    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    # Without these classes, MathJax would typeset a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table if rows else ""}</div>'
