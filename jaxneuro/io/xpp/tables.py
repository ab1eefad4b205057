"""The two forms of `table`: a file of values, and a formula on a grid."""

import re
from typing import NamedTuple

import numpy as np

from . import grammar, limits
from .grammar import Formula, parse
from .source import Line, Source, quoted


class Table(NamedTuple):
    """Values at evenly spaced points, as a formula in t or as numbers."""

    size: int
    low: float
    high: float
    content: Formula | np.ndarray
    stairs: bool = False

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.size - 1)


def read_table(text: str, line: Line, source: Source) -> Table:
    """The table that `table NAME text` declares."""
    if text.startswith("@"):
        raise line.unsupported("two-dimensional tables")
    if text.startswith("%"):
        words = text[1:].lower().split(maxsplit=3)
        if len(words) < 4:
            raise line.error("syntax error: expected `table NAME % POINTS LOW HIGH FORMULA`")
        return Table(*_grid(words, line, "the table"), parse("formula", words[3], line))
    # XPPAUT reads the number that starts each line, and ignores the rest.
    rows = [row.split() for row in source.table_text(text, line).lower().splitlines()]
    if any(len(row) > 1 and re.fullmatch(rf"[-+]?{grammar.NUMBER}", row[1]) for row in rows):
        line.note(f"only the first column of {text} is read, as in XPPAUT")
    words = [row[0] for row in rows if row]
    if len(words) < 3:
        raise line.error(f"{text} must hold the count, the two ends and the values, one a line")
    stairs = words[0].startswith("i")
    size, low, high = _grid([words[0].removeprefix("i"), *words[1:3]], line, text)
    if len(words) - 3 < size:
        raise line.error(f"{text} promises {size:,} values and holds {len(words) - 3:,}")
    values = np.array([_number(word, line, text) for word in words[3 : 3 + size]])
    return Table(size, low, high, values, stairs)


def _grid(words: list[str], line: Line, where: str) -> tuple[int, float, float]:
    size, low, high = (_number(word, line, where) for word in words[:3])
    if size > limits.TABLE_POINTS:
        raise line.too_large(f"{where} has {size:g} points", limits.TABLE_POINTS)
    if size < 2 or not size.is_integer() or not low < high:
        raise line.error(
            f"{where} needs a whole number of at least 2 points and rising ends; "
            f"got {size:g} from {low:g} to {high:g}"
        )
    return int(size), low, high


def _number(word: str, line: Line, where: str) -> float:
    if not (re.fullmatch(rf"[-+]?{grammar.NUMBER}", word) and np.isfinite(float(word))):
        raise line.error(f"{where} holds {quoted(word)} where it needs a number, such as 0.5")
    return float(word)
