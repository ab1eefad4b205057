"""Finding where the numbers begin among a file's rows, and the names above them."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ...core.errors import InputError
from . import names
from .cells import is_number, number
from .rows import Rows

_MAX_FAULTY_ROWS = 100


def row_width(row: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)


def numeric_columns(sample: list[list[str]]) -> list[int]:
    """The columns in which numbers outnumber words, among the first few."""
    balance = [
        sum(1 if is_number(cell) else -1 for cell in cells if cell.strip())
        for cells in itertools.islice(itertools.zip_longest(*sample, fillvalue=""), 64)
    ]
    return [place for place, lead in enumerate(balance) if lead > 0] or [int(np.argmax(balance))]


def find_start(rows: Rows, numeric: list[int]) -> tuple[int, list[str]]:
    """The position of the first row of data, and the names of the columns."""

    def tally(row: list[str]) -> tuple[int, int]:
        cells = [row[place] for place in numeric if place < len(row)]
        words = sum(number(cell, ".") is None and number(cell, ",") is None for cell in cells)
        return sum(map(is_number, cells)), words

    above: list[list[str]] = []
    for position in range(len(rows.lines)):
        row = rows.cells([position])[0]
        if _is_setting(row):
            above.append(row)
            continue
        numbers, words = tally(row)
        named = bool(above) and row_width(above[-1]) > numeric[-1] and tally(above[-1])[0] == 0
        # Under the names, a row of numbers is data even with a fault, which is reported later.
        if not words and (numbers > len(numeric) / 2 or named or _is_all_missing(row)):
            is_data = named or not _numbers_the_columns(row, rows, position)
        else:
            is_data = numbers > words and (named or not _whole_numbers(row))
            is_data |= not words and numbers > 0 and rows.delimiter in (None, ",") and not above
            is_data &= bool(row[0].strip()) or not _numbers_the_columns(row, rows, position)
        if is_data and (titles := _labchart_titles(above, row_width(row))):
            return position, titles
        if is_data:
            first = position - _faulty_rows(above, numeric, rows.delimiter)
            return first, _header(above[:first], numeric, rows.delimiter)
        above.append(row)
    raise InputError(f"{rows.where} holds no rows of numbers; its last is line {rows.lines[-1]}")


def _is_setting(row: list[str]) -> bool:
    return bool(row) and bool(re.fullmatch(r"[A-Za-z]+=", row[0].strip()))


def _labchart_titles(above: list[list[str]], width: int) -> list[str]:
    """LabChart writes a row for each setting, such as `Range=`, and may leave out the times."""
    settings = {row[0].strip(): _tidy(row[1:], "\t") for row in above if _is_setting(row)}
    titles = settings.get("ChannelTitle=", [])
    if not titles or width <= len(titles):
        return titles
    is_in_seconds = names.unit_of(" ".join(settings.get("Interval=", []))) == "s"
    return ["time (s)" if is_in_seconds else "time", *titles]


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
    cells = [cell.strip() for cell in row[: row_width(row)]]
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
        return [
            f"{name} ({unit})" if unit and not name.endswith((f"({unit})", f"[{unit}]")) else name
            for name, unit in pairs
        ]
    if len(rows) == 2 and _describes(*rows):
        corner = rows[1][0].partition("/Cell Status")[0]
        return [corner if names.is_time(corner) else rows[0][0], *rows[0][1:]]
    fits = rows and len(rows[-1]) >= max(numeric[-1], min(len(numeric), 2))
    is_sentence = fits and delimiter is None and len(rows[-1]) > numeric[-1] + 2
    return rows[-1] if fits and not is_sentence else []


def _describes(upper: list[str], lower: list[str]) -> bool:
    """Whether the upper row has the names, and the lower only a status for each, as in Inscopix."""
    if len(upper) != len(lower) or len(upper) < 2 or not all(upper[1:]):
        return False
    statuses = {cell.lower() for cell in lower[1:]}
    is_status = statuses <= {"accepted", "rejected", "undecided"}
    is_repeated = len(statuses) == 1 < len(lower) - 1 and not any(map(is_number, upper))
    is_free = not any(map(names.is_spike_time, lower[1:])) and len(set(upper)) == len(upper)
    return is_status or (is_repeated and is_free)


def _tidy(row: list[str], delimiter: str | None) -> list[str]:
    cells: list[str] = []
    for cell in row[: row_width(row)]:
        cell = names.visible(cell)
        if delimiter is None and cells and cell[:1] in ("(", "[") and cells[-1][:1] not in "([":
            cells[-1] += f" {cell}"  # Blanks split `time (s)` in two.
        else:
            cells.append(cell)
    return cells


def commented_header(rows: Rows, first: int, width: int) -> list[str]:
    """The names in a comment just above the data, where `numpy.savetxt` puts them."""
    for line in sorted((n for n in rows.comments if n < rows.lines[first]), reverse=True)[:1]:
        cells = _tidy(rows.split([rows.comments[line]])[0], rows.delimiter)
        if len(cells) == width and not re.search("[:=]", "".join(cells)):
            return [cell.lstrip("#% ") for cell in cells]
    return []
