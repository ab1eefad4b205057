"""A file's rows as named columns of numbers."""

import dataclasses
import functools
import itertools
import re
import weakref
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InputError, unknown_name
from . import names, patterns
from .cells import column_values, decimal_mark, is_number, spellings
from .files import check_size
from .headers import commented_header, find_start, numeric_columns, row_width
from .rows import Rows, sheet_rows, spread, text_rows

_CELLS_AT_ONCE = 500_000
_TEXTS_SEARCHED = 100

Label = tuple[str, float, str]
"""Its text, or its number and perhaps that number's spelling. Labels sort in this order."""


@dataclasses.dataclass(eq=False)
class Column:
    """`texts` holds the cells that are not numbers, by row; their values are NaN.

    `spellings` has each row as it was written, for labels that their values do not tell apart.
    """

    name: str
    values: np.ndarray
    texts: dict[int, str]
    spellings: Sequence[str] = ()

    @functools.cached_property
    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()

    def keys(self) -> list[Label]:
        """Each row as a label. Texts that look the same become the first of them."""
        first: dict[str, str] = {}
        spelt = {
            text: first.setdefault(names.folded(text), names.visible(text))
            for text in dict.fromkeys(self.texts.values())
        }
        numbers = np.nan_to_num(self.values, nan=np.inf).tolist()
        texts, written = self.texts, self.spellings or [""] * len(numbers)
        return [
            (spelt[texts[row]], 0, "") if row in texts else ("", x, written[row])
            for row, x in enumerate(numbers)
        ]


@dataclasses.dataclass
class Table:
    """`places` has each row's number in the file, which is that of a line unless it was turned.

    `picked` has the names or positions of the columns that the user asked for.
    """

    where: str
    columns: list[Column]
    places: Sequence[int]
    notes: list[str]
    has_header: bool
    usual_width: int
    place_name: str = "line"
    picked: Sequence[str] = ()

    def heading(self, column: Column) -> str:
        return column.name or str(self.columns.index(column))

    def grid(self, skipped: int = 0) -> patterns.Grid:
        """The columns that have numbers, after the first few."""
        numbers = [column.values for column in self.columns[skipped:] if column.has_numbers]
        return np.reshape(numbers, (len(numbers), len(self.places))).T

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
        """With each row as a column. A first column of text or of row numbers gives the names."""
        named, first = self.has_row_names, self.columns[0]
        cells = self.columns[named:]
        values = np.stack([column.values for column in cells], axis=1)
        numbers = {row: f"{x:.15g}" for row, x in enumerate(first.values) if not np.isnan(x)}
        labels = numbers | first.texts if named else {}
        columns = [Column(labels.get(row, ""), own, {}) for row, own in enumerate(values)]
        for place, column in enumerate(cells):
            for row, text in column.texts.items():
                columns[row].texts[place] = text
        places = range(1 + named, len(self.columns) + 1)
        return Table(
            self.where, columns, places, self.notes, named, len(columns), "column", self.picked
        )

    @property
    def has_row_names(self) -> bool:
        """Whether the first column has a name or a number for each row, and no data."""
        first, *rest = self.columns
        ids = first.values[int(np.isnan(first.values[0])) :]  # A row of times has a blank corner.
        if not rest or not first.has_numbers:
            return bool(rest) and len(set(first.texts.values())) >= len(first.texts) * 0.9
        if names.is_spike_time(first.name) or not patterns.is_whole(ids):
            return False
        is_unique = len(np.unique(ids)) == len(ids)
        has_fractions = np.mean([not patterns.is_whole(c.values) for c in rest[:8]]) > 0.5
        if len(ids) < 3:
            is_headed = self.has_header and not first.name
            return patterns.counts(ids) and (is_headed or (len(ids) == 2 and bool(has_fractions)))
        return patterns.counts(ids) or (is_unique and bool(has_fractions) and not _steps_on(ids))

    @property
    def is_unnamed(self) -> bool:
        headed = self.columns[self.has_row_names :]
        return all(column.name.isdecimal() or not column.name for column in headed)

    @property
    def looks_turned(self) -> bool:
        """Whether a file without names has more columns than rows."""
        return self.is_unnamed and len(self.columns) > max(len(self.places), 2)


def _steps_on(values: patterns.Run) -> bool:
    """Whether whole numbers may be a clock in ms, and so are no names."""
    return patterns.ticks(values) and values[1] - values[0] > 1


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
    """With `keep`, later such calls get the same table, for as long as the caller holds it."""
    status = path.stat()
    key = (path.resolve(), status.st_mtime_ns, status.st_size, *sheets, encoding, decimal)
    table = _KEPT.get(key) or _parsed(path, kind, sheets, encoding, decimal)
    if keep:
        _KEPT[key] = table
    return table


@np.errstate(invalid="ignore")  # An infinite value is refused later, by name.
def _parsed(
    path: Path, kind: str, sheets: Sequence[str], encoding: str | None, decimal: str | None
) -> Table:
    if decimal not in (None, ".", ","):
        raise unknown_name("decimal mark", decimal, ["'.'", "','"])
    rows = sheet_rows(path, sheets) if kind == "xlsx" else text_rows(path, encoding, decimal)
    positions = spread(len(rows.lines))
    sample = [row for row in rows.cells(positions) if any(map(is_number, row))]
    if not sample:
        line, text = rows.lines[-1], ", ".join(rows.cells([-1])[0])
        raise InputError(f"{path} holds no numbers; line {line} begins {text[:60]!r}")
    first, header = find_start(rows, numeric_columns(sample))
    body = [first + position for position in spread(len(rows.lines) - first)]
    numbered = zip(body, rows.cells(body), strict=True)
    cells = ((rows.lines[position], cell) for position, row in numbered for cell in row[:64])
    columns = _columns(rows, first, decimal or decimal_mark(rows.where, cells, rows.delimiter))
    _refuse_blocks(rows, first, columns)
    width = row_width(rows.cells([first])[0])
    header = header or commented_header(rows, first, width)
    if len(header) == width - 1 and (np.diff(columns[0].values) == 1).all():
        header = ["", *header]  # R gives its row numbers no heading.
    blank = np.full(len(rows.lines) - first, np.nan)
    columns += [Column("", blank, {}) for _ in header[len(columns) :]]
    for column, name in zip(columns, header, strict=False):
        column.name = name
    for place, column in enumerate(columns):
        if _may_hide_labels(column, is_picked=bool(sheets)):
            split = (rows.cells([row])[0] for row in range(first, len(rows.lines)))
            written = ("".join(row[place : place + 1]) for row in split)
            column.spellings = spellings(written, column.values)
    if first and any(_is_no_name(column) for column in columns):
        raise InputError(
            f"{rows.where}, line {rows.lines[first - 1]}: {', '.join(header[:4])} looks like data "
            "with a fault, not like the columns' names; mend or delete that line"
        )
    notes = [*rows.comments.values(), *rows.contents[:first]]
    notes = [note if isinstance(note, str) else " ".join(note) for note in notes]
    usual = len(header) if any(header[-1:]) and rows.delimiter == "," else max(len(header), width)
    table = Table(rows.where, columns, rows.lines[first:], notes, bool(header), usual)
    table.picked = [name for name in sheets if names.folded(name) != names.folded(rows.sheet or "")]
    return table


def _may_hide_labels(column: Column, *, is_picked: bool) -> bool:
    """Whether it may hold labels such as 1.1 and 1.10, or ids too long for a float."""
    if not column.has_numbers or names.is_spike_time(column.name):
        return False
    is_said = names.is_train_label(column.name) or names.is_place(column.name)
    if not (is_said or is_picked):
        return abs(column.values[0]) >= 1e15 and patterns.repeats(column.values)
    return not patterns.is_whole(column.values) or bool((np.abs(column.values) >= 1e15).any())


def _refuse_blocks(rows: Rows, first: int, columns: list[Column]) -> None:
    """A heading that comes again among the numbers begins another table."""
    starts = {row[0] for row in rows.cells(range(max(first - 4, 0), first)) if row}
    lead = next((column for column in columns if column.has_numbers), columns[0])
    for row in itertools.islice(lead.texts, _TEXTS_SEARCHED):
        cells = rows.cells([first + row])[0]
        is_title = not any(map(is_number, cells[columns.index(lead) :])) and not cells[0].isdigit()
        is_like = any(re.sub(r"\d+", "", cells[0]) == re.sub(r"\d+", "", s) for s in starts)
        if (is_like and (is_title or cells[0] in starts)) and row < len(lead.values) - 1:
            raise InputError(
                f"{rows.where}, line {rows.lines[first + row]}: a heading, "
                f"{' '.join(cells)[:40]!r}, begins a second table. Tables one below another, such "
                "as a block for each channel or trial, are not read; save each in a file of its "
                "own, or all under one heading with a column that says whose each row is"
            )


def _is_no_name(column: Column) -> bool:
    """Whether its heading is a spreadsheet's error, or one of its own labels."""
    is_label = not column.has_numbers and column.name in column.texts.values()
    return is_label or bool(re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", column.name))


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
