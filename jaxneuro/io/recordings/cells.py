"""Numbers as people and spreadsheets write them."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ...core.errors import InputError
from .files import option
from .names import INVISIBLE

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_MINUSES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
_WITH_MARK = re.compile(r"[-+]?[\d ',.]*([,.])\d+(?:[eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", INVISIBLE.sub("", cell)).translate(_MINUSES).strip()


def number(cell: str, decimal: str) -> float | None:
    """The cell's value: NaN if it marks a missing one, and None if it is not a number."""
    text = _plain(cell)
    if text.lower() in _MISSING:
        return np.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{_OTHER_MARK[decimal]} ']", "", text)
    if _OTHER_MARK[decimal] in text or "_" in text:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether it is one under either decimal mark."""
    values = (number(cell, mark) for mark in ".,")
    return any(value is not None and not np.isnan(value) for value in values)


def column_values(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, dict[int, str]]:
    """The values, and the text of the cells that are not numbers, by position."""
    joined = "\0".join(cells)
    if _OTHER_MARK[decimal] not in joined and "_" not in joined:
        try:
            return np.array(joined.replace(",", ".").split("\0"), float), {}
        except ValueError:
            pass  # Some cell needs the slow way.
    meaning = {cell: number(cell, decimal) for cell in set(cells)}
    texts = {row: cell.strip() for row, cell in enumerate(cells) if meaning[cell] is None}
    return np.array([meaning[cell] for cell in cells], float), texts


def spellings(cells: Iterable[str], values: np.ndarray) -> list[str]:
    """Numbers as labels, where 1.10 is not 1.1, but 1.0 is 1. Empty if their values suffice."""

    @functools.cache
    def spelt(cell: str, value: float) -> str:
        text = _plain(cell)
        is_long = value >= 1e15 and text.isdecimal()
        is_dotted = not value.is_integer() and re.fullmatch(r"\d+[.,]\d+", text)
        return text.replace(",", ".") if is_long or is_dotted else f"{value:.15g}"

    numbers = np.nan_to_num(values, nan=np.inf).tolist()
    written = list(map(spelt, cells, numbers))
    is_needed = len(set(written)) > len(set(numbers)) or (values >= 1e15).any()
    return written if is_needed else []


def decimal_mark(where: str, cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """The decimal mark that a sample of (line, cell) shows, unless it could be either."""
    votes, doubtful, short_integers = {".": 0, ",": 0}, {}, 0
    for line, cell in cells:
        text = _plain(cell)
        if _EITHER_WAY.fullmatch(text):
            doubtful.setdefault(text[-4], (line, text))
        elif marked := _WITH_MARK.fullmatch(text):
            mark = marked[1]
            votes[mark if text.count(mark) == 1 else _OTHER_MARK[mark]] += 1
        else:
            short_integers += bool(re.fullmatch(r"-?[1-9]\d{0,2}", text))
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    # 1.234 is an ordinary decimal, except among whole numbers in a continental spreadsheet.
    for mark in ",." if delimiter == ";" and short_integers else ",":
        if mark in doubtful:
            line, text = doubtful[mark]
            raise ambiguous(where, line, text, "a decimal or a number of thousands")
    return "."


def ambiguous(where: str, line: int, text: str, readings: str) -> InputError:
    return InputError(
        f"{where}, line {line}: {text!r} could be {readings}; "
        f"name the decimal mark, '.' or ',', with {option('decimal')}"
    )
