"""A text file or a worksheet as numbered rows of cells."""

import csv
import dataclasses
import itertools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError, JaxneuroWarning, unknown_name
from ..text import marked_encoding
from .cells import ambiguous, is_number
from .files import OTHER_FORMAT, library, option, reading
from .names import INVISIBLE, folded

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_SAMPLE_ROWS = 400
# A spreadsheet's error value, such as #DIV/0!, starts like a comment but stands for a sample.
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?]|#{3,}\s*[,;\t])|%|//)+")
_NO_CONTENT = re.compile(r'[\s,;|"\x1a]*|\s*```.*|\s*"?sep=."?\s*')
# Between plain blanks, a no-break or thin one joins the digits of one number.
_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,3}(?:[\xa0\u2009\u202f]\d{3})+(?!\d)")

_Content = str | list[str]
"""A line of text, or a sheet's cells."""


@dataclasses.dataclass
class Rows:
    """The rows that have content. They are split into cells on demand, to save memory."""

    where: str
    lines: list[int]
    contents: Sequence[_Content]
    comments: Mapping[int, _Content]
    delimiter: str | None = None
    sheet: str | None = None

    def split(self, contents: Sequence[_Content]) -> list[list[str]]:
        return [_split(row, self.delimiter) if isinstance(row, str) else row for row in contents]

    def cells(self, positions: Sequence[int]) -> list[list[str]]:
        return self.split([self.contents[position] for position in positions])


def spread(count: int) -> range:
    """Some positions from all over a list, so that a long preamble does not outvote the data."""
    return range(count - 1, -1, -max(count // _SAMPLE_ROWS, 1))[::-1]


def text_rows(path: Path, encoding: str | None, decimal: str | None) -> Rows:
    lines, contents, comments = [], [], {}
    text = _decoded(path, encoding)
    text = (
        (text if text.isascii() else INVISIBLE.sub("", text))
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    for line, content in enumerate(text.split("\n"), 1):
        if not content[:1].isdigit():
            if mark := _COMMENT.match(bare := content.lstrip()):
                comments[line] = bare[mark.end() :].strip(" ")
                continue
            if _NO_CONTENT.fullmatch(content):
                continue
        lines.append(line)
        contents.append(content)
    if not contents:
        raise InputError(f"{path} holds no numbers")
    delimiter = _delimiter(str(path), lines, contents, decimal)
    return Rows(str(path), lines, contents, comments, delimiter)


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None and not text.isascii() and " " in text:
        text = _THOUSANDS.sub(lambda match: "".join(match[0].split()), text)
    if '"' not in text:
        return text.split(delimiter)
    try:
        text = text if delimiter else text.strip()
        return next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        return [text]


def _decoded(path: Path, encoding: str | None) -> str:
    with reading(path, f"{encoding or 'plain'} text"):
        data = path.read_bytes()
        encoding = encoding or _evident_encoding(data)
        if encoding is not None:
            return data.decode(encoding)
    if b"\0" in data:
        raise InputError(f"{path} is not text, nor of a format that is known; {OTHER_FORMAT}")
    try:
        return data.decode()
    except UnicodeDecodeError:
        warnings.warn(
            f"{path} is not UTF-8, and is read as Windows-1252. The numbers are unaffected; "
            f"if names look wrong, give its code page with {option('encoding')}",
            JaxneuroWarning,
            stacklevel=2,
        )
        return data.decode("cp1252", "replace")


def _evident_encoding(data: bytes) -> str | None:
    if encoding := marked_encoding(data):
        return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of digits.
    even, odd = data[-200::2], data[-199::2]
    for encoding, zeros, digits in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if len(data) % 2 == 0 and not any(zeros) and all(digits):
            return encoding
    return None


def _delimiter(
    where: str, lines: list[int], contents: list[str], decimal: str | None
) -> str | None:
    """What separates the cells; None stands for blanks."""
    sample = {lines[i]: re.sub(r'"[^"]*"', '"0"', contents[i]) for i in spread(len(contents))}
    sample = {n: text.strip(" ") for n, text in sample.items() if re.search(r"\d", text)}
    data = {n: t for n, t in sample.items() if not re.search(r"[^\W\d_eE]", t)} or sample

    def usual(test: Callable[[str], bool | re.Match[str] | None], share: float = 0.5) -> bool:
        return sum(bool(test(text)) for text in data.values()) > share * len(data)

    for mark in ";\t|":
        if usual(lambda text, mark=mark: mark in text, share=0.2):
            padded = mark == "\t" and usual(lambda text: re.search(r"\d +[-\d]", text))
            return None if padded and not usual(lambda text: ":" in text) else mark
    if not usual(lambda text: "," in text, share=0):
        # One number a line: a blank in it groups thousands, or belongs to the column's name.
        return None if usual(lambda text: " " in text, share=0.2) else ";"
    if decimal != "." and usual(_is_numbers_between_blanks, 0.9):
        return None
    if not all(re.fullmatch(r"[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?", text) for text in data.values()):
        return ","
    # Lines like 12,5 are two columns, or one with a decimal comma.
    if decimal is not None or usual(lambda text: "." in text, share=0):
        return ";" if decimal == "," else ","
    first = next(i for i, text in enumerate(contents) if all(map(is_number, text.split(","))))
    if first and contents[first - 1].count(",") == 1:
        return ","
    if usual(lambda text: re.search(r",0\d|^-0,", text), share=0):
        return ";"
    line, text = next((n, text) for n, text in data.items() if "," in text)
    raise ambiguous(where, line, text, "two numbers, or one with a decimal comma")


def _is_numbers_between_blanks(text: str) -> bool:
    """A comma beside a blank, as in `1, 12`, separates cells and is no decimal mark."""
    return " " in text and not re.search(", | ,", text) and all(map(is_number, text.split(" ")))


def sheet_rows(path: Path, wanted: Sequence[str]) -> Rows:
    """Those of `wanted` that are no sheets must be columns."""
    openpyxl = library("openpyxl")
    with reading(path, "a workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles, which do not matter.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        named = [title for title in sheets if folded(title) in map(folded, wanted)]
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        found = {name: _sheet_cells(sheets[name]) for name in named or visible}
    found = {
        n: rows for n, rows in found.items() if any(any(map(is_number, r)) for r in rows.values())
    }
    if wanted and not named and not (len(found) == 1 and _heads(wanted[0], *found.values())):
        raise unknown_name("sheet", wanted[0], sheets, str(path))
    if not found:
        raise InputError(f"{path} holds no numbers")
    if len(found) > 1:
        raise InputError(
            f"{path} has numbers on the sheets {', '.join(map(repr, found))}; "
            f"choose one with {option('variables')}"
        )
    title, rows = found.popitem()
    comments = {n: row for n, row in rows.items() if _COMMENT.match(row[0])}
    lines = [line for line in rows if line not in comments]
    return Rows(str(path), lines, [rows[line] for line in lines], comments, sheet=title)


def _heads(name: str, rows: Mapping[int, list[str]]) -> bool:
    """Whether it may be a column's position or heading."""
    cells = (cell for row in itertools.islice(rows.values(), _SAMPLE_ROWS) for cell in row)
    return name.isdecimal() or any(folded(name).lower() in folded(c).lower() for c in cells)


def _sheet_cells(sheet: "ReadOnlyWorksheet") -> dict[int, list[str]]:
    def text(value: object) -> str:
        if isinstance(value, float) and not value.is_integer():
            return f"{value:.17e}"  # So that 1.234 cannot pass for a number of thousands.
        return "" if value is None else str(value)

    sheet.reset_dimensions()  # Some programs state a wrong size.
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    cells = {line: [text(value) for value in row] for line, row in rows}
    return {line: row for line, row in cells.items() if "".join(row).strip()}
