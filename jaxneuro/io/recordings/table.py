"""Finding the header and the numbers among a file's rows."""

import dataclasses
import itertools
import re
import unicodedata
import weakref
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InputError, unknown_name
from . import names
from .cells import column_values, decimal_mark, is_number, number
from .files import check_size
from .rows import Rows, sheet_rows, spread, text_rows

_CELLS_AT_ONCE = 500_000
_MAX_FAULTY_ROWS = 100


@dataclasses.dataclass
class Column:
    """`texts` holds the cells that are not numbers, by row; their values are NaN."""

    name: str
    values: np.ndarray
    texts: dict[int, str]

    @property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()


@dataclasses.dataclass
class Table:
    """`places` has each row's number in the file, which is that of a line unless it was turned."""

    where: str
    columns: list[Column]
    places: Sequence[int]
    notes: list[str]
    has_header: bool
    usual_width: int
    place_name: str = "line"

    def locate(self, row: int) -> str:
        return f"{self.where}, {self.place_name} {self.places[row]}"

    def refuse_text(self, column: Column, name: str) -> None:
        for row, text in column.texts.items():
            raise InputError(f"{self.locate(row)}: {text[:40]!r} in {name!r} is not a number")

    def refuse_long_rows(self) -> None:
        """A row with too many cells has probably been split in the wrong places."""
        for column in self.columns[self.usual_width :]:
            for row in np.flatnonzero(~np.isnan(column.values))[:1]:
                raise InputError(
                    f"{self.locate(row)} has more than the {self.usual_width} cells expected; "
                    f"is there a stray separator, or a decimal comma between commas?"
                )

    def turned(self) -> "Table":
        """With each row as a column. A first column of text gives the names."""
        named = not self.columns[0].has_numbers
        cells = self.columns[named:]
        values = np.stack([column.values for column in cells], axis=1)
        labels = self.columns[0].texts if named else {}
        columns = [Column(labels.get(row, ""), own, {}) for row, own in enumerate(values)]
        for place, column in enumerate(cells):
            for row, text in column.texts.items():
                columns[row].texts[place] = text
        places = range(1 + named, len(self.columns) + 1)
        return Table(self.where, columns, places, self.notes, named, len(columns), "column")

    @property
    def looks_turned(self) -> bool:
        """Whether a file without names has more columns than rows."""
        numbered = all(column.name.isdecimal() or not column.name for column in self.columns)
        return numbered and len(self.columns) > max(len(self.places), 2)


_KEPT: "weakref.WeakValueDictionary[tuple[object, ...], Table]" = weakref.WeakValueDictionary()


def read_table(
    path: Path,
    kind: str,
    sheets: Sequence[str],
    encoding: str | None,
    decimal: str | None,
    *,
    keep: bool = False,
) -> Table:
    """With `keep`, the next such call gets the same table, if the caller still holds it."""
    status = path.stat()
    key = (path.resolve(), status.st_mtime_ns, status.st_size, *sheets, encoding, decimal)
    table = _KEPT.pop(key, None) or _parsed(path, kind, sheets, encoding, decimal)
    if keep:
        _KEPT[key] = table
    return table


def _parsed(
    path: Path, kind: str, sheets: Sequence[str], encoding: str | None, decimal: str | None
) -> Table:
    if decimal not in (None, ".", ","):
        raise unknown_name("decimal mark", decimal, ["'.'", "','"])
    rows = sheet_rows(path, sheets) if kind == "xlsx" else text_rows(path, encoding, decimal)
    positions = spread(len(rows.lines))
    sample = [row for row in rows.cells(positions) if any(map(is_number, row))]
    if not sample:
        line, cells = rows.lines[-1], rows.cells([-1])[0]
        raise InputError(f"{path} holds no numbers; line {line} begins {cells[0][:40]!r}")
    first, header = _find_start(rows, _numeric_columns(sample))
    body = [first + position for position in spread(len(rows.lines) - first)]
    numbered = zip(body, rows.cells(body), strict=True)
    cells = ((rows.lines[position], cell) for position, row in numbered for cell in row[:64])
    columns = _columns(rows, first, decimal or decimal_mark(rows.where, cells, rows.delimiter))
    width = _width(rows.cells([first])[0])
    header = header or _commented_header(rows, first, width)
    if len(header) == width - 1 and (np.diff(columns[0].values) == 1).all():
        header = ["", *header]  # R gives its row numbers no heading.
    blank = np.full(len(rows.lines) - first, np.nan)
    columns += [Column("", blank, {}) for _ in header[len(columns) :]]
    for column, name in zip(columns, header, strict=False):
        column.name = name
    if first and any(_is_no_name(column) for column in columns):
        raise InputError(
            f"{rows.where}, line {rows.lines[first - 1]}: {', '.join(header[:4])} looks like data "
            "with a fault, not like the columns' names; mend or delete that line"
        )
    notes = [*rows.comments.values(), *rows.contents[:first]]
    notes = [note if isinstance(note, str) else " ".join(note) for note in notes]
    usual = len(header) if any(header[-1:]) and rows.delimiter == "," else max(len(header), width)
    return Table(rows.where, columns, rows.lines[first:], notes, bool(header), usual)


def _is_no_name(column: Column) -> bool:
    """Whether its heading is a spreadsheet's error, or one of its own labels."""
    is_label = not column.has_numbers and column.name in column.texts.values()
    return is_label or bool(re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", column.name))


def _width(row: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    """The columns in which numbers outnumber words, among the first few."""
    balance = [
        sum(1 if is_number(cell) else -1 for cell in cells if cell.strip())
        for cells in itertools.islice(itertools.zip_longest(*sample, fillvalue=""), 64)
    ]
    return [place for place, lead in enumerate(balance) if lead > 0] or [int(np.argmax(balance))]


def _find_start(rows: Rows, numeric: list[int]) -> tuple[int, list[str]]:
    """The position of the first row of data, and the names of the columns."""

    def tally(row: list[str]) -> tuple[int, int]:
        cells = [row[place] for place in numeric if place < len(row)]
        words = sum(number(cell, ".") is None and number(cell, ",") is None for cell in cells)
        return sum(map(is_number, cells)), words

    above: list[list[str]] = []
    for position in range(len(rows.lines)):
        row = rows.cells([position])[0]
        numbers, words = tally(row)
        named = bool(above) and _width(above[-1]) > numeric[-1] and tally(above[-1])[0] == 0
        # Under the names, a row of numbers is data even with a fault, which is reported later.
        if not words and (numbers > len(numeric) / 2 or named or _is_all_missing(row)):
            is_data = named or not _numbers_the_columns(row, rows, position)
        else:
            is_data = numbers > words and (named or not _whole_numbers(row))
            is_data |= not words and numbers > 0 and rows.delimiter in (None, ",") and not above
        if is_data:
            first = position - _faulty_rows(above, numeric, rows.delimiter)
            return first, _header(above[:first], numeric, rows.delimiter)
        above.append(row)
    raise InputError(f"{rows.where} holds no rows of numbers; its last is line {rows.lines[-1]}")


def _faulty_rows(above: list[list[str]], numeric: list[int], delimiter: str | None) -> int:
    """How many of the last rows above the clean data are data too, and so are no header."""
    if delimiter is None and above and len(above[-1]) > numeric[-1] + 2:
        return 0  # It is a sentence.
    for count in range(1, min(len(above), _MAX_FAULTY_ROWS)):
        heading = _tidy(above[-count - 1], delimiter)
        are_names = len(heading) > numeric[-1] and not any(map(is_number, heading))
        if are_names and all(_is_data_under(heading, row, numeric) for row in above[-count:]):
            return count
    # With no names above it, only a row like `1,about 12.5` is surely data.
    cells = [row[place] for row in above[-1:] for place in numeric if place < len(row)]
    words = [cell for cell in cells if not is_number(cell)]
    return int(0 < len(words) < len(cells) and all(re.search(r"\d[.,]\d", w) for w in words))


def _is_data_under(heading: list[str], row: list[str], numeric: list[int]) -> bool:
    """Whether a row with words among its numbers is data, and not units or further names."""
    cells = {place: row[place] for place in numeric if place < len(row)}
    if not cells or any(names.is_spike_time(cell) for cell in row if not re.search(r"\d", cell)):
        return False
    times = [cell for place, cell in cells.items() if names.is_spike_time(heading[place])]
    return (
        is_number(cells[numeric[0]])
        or not _whole_numbers(list(cells.values()))
        or any(re.search(r"\b\d|^\W+$", cell) and not names.is_unit(cell) for cell in times)
    )


def _is_all_missing(row: list[str]) -> bool:
    return all(cell.strip().lower() in ("nan", "") for cell in row)


def _whole_numbers(row: list[str]) -> bool:
    return all(cell.strip().isdecimal() for cell in row if is_number(cell))


def _numbers_the_columns(row: list[str], rows: Rows, position: int) -> bool:
    """Whether the row is a heading such as pandas writes for unnamed columns: 0, 1, 2..."""
    cells = [cell.strip() for cell in row[: _width(row)]]
    indexed = not cells[0]
    cells = cells[indexed:]
    counts = any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))
    if not counts or position + 1 == len(rows.lines):
        return False
    fractions_follow = not _whole_numbers([c.lstrip(" -") for c in rows.cells([position + 1])[0]])
    return indexed or len(cells) > 2 or (fractions_follow and (cells[0] == "0" or len(cells) > 1))


def _header(above: list[list[str]], numeric: list[int], delimiter: str | None) -> list[str]:
    rows = [_tidy(row, delimiter) for row in above[-2:]]
    if len(rows) == 2 and len(rows[0]) >= len(rows[1]) and all(map(names.is_unit, rows[1])):
        pairs = itertools.zip_longest(rows[0], (unit.strip("()[]") for unit in rows[1]))
        return [f"{name} ({unit})" if unit else name for name, unit in pairs]
    fits = rows and len(rows[-1]) >= max(numeric[-1], min(len(numeric), 2))
    is_sentence = fits and delimiter is None and len(rows[-1]) > numeric[-1] + 2
    return rows[-1] if fits and not is_sentence else []


def _tidy(row: list[str], delimiter: str | None) -> list[str]:
    cells: list[str] = []
    for cell in row[: _width(row)]:
        cell = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", cell)).strip()
        if delimiter is None and cells and cell[:1] in ("(", "[") and cells[-1][:1] not in "([":
            cells[-1] += f" {cell}"  # Blanks split `time (s)` in two.
        else:
            cells.append(cell)
    return cells


def _commented_header(rows: Rows, first: int, width: int) -> list[str]:
    """The names in a comment just above the data, where `numpy.savetxt` puts them."""
    for line in sorted((n for n in rows.comments if n < rows.lines[first]), reverse=True)[:1]:
        cells = _tidy(rows.split([rows.comments[line]])[0], rows.delimiter)
        if len(cells) == width and not re.search("[:=]", "".join(cells)):
            return [cell.lstrip("#% ") for cell in cells]
    return []


def _columns(rows: Rows, first: int, decimal: str) -> list[Column]:
    count = len(rows.lines) - first
    stride = max(_CELLS_AT_ONCE // max(len(rows.cells([first])[0]), 1), 1)
    columns: list[Column] = []
    for start in range(0, count, stride):
        some = rows.split(rows.contents[first + start : first + start + stride])
        check_size(rows.where, 8 * count * max(map(len, some)))
        for place, cells in enumerate(itertools.zip_longest(*some, fillvalue="")):
            if place == len(columns):
                columns.append(Column("", np.full(count, np.nan), {}))
            values, texts = column_values(cells, decimal)
            columns[place].values[start : start + len(some)] = values
            columns[place].texts |= {start + row: text for row, text in texts.items()}
    while len(columns) > 1 and not (columns[-1].has_numbers or columns[-1].texts):
        columns.pop()
    return columns
