"""Reading a model's files as numbered lines, and saying what is wrong on one."""

import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ..text import marked_encoding
from . import limits

# No-break spaces, byte-order marks, zero-width spaces and DOS's end-of-file mark.
_BLANKS = str.maketrans({"\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


class UnsupportedError(InputError):
    """The file uses a part of XPPAUT's language that jaxneuro does not run."""

    feature: str = ""


@dataclasses.dataclass(frozen=True)
class Line:
    """One statement, with its continuations joined."""

    file: str
    number: int
    text: str
    notes: dict[str, None] = dataclasses.field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self}: {problem}")

    def too_large(self, what: str, limit: int) -> InputError:
        return self.error(f"{what}; the limit is {limit:,}")

    def unsupported(self, feature: str, cure: str = "") -> UnsupportedError:
        error = UnsupportedError(f"{self}: {feature} are not supported{cure and f'; {cure}'}")
        error.feature = feature
        return error

    def note(self, caution: str) -> None:
        """Keep a warning, to be given once the whole file has loaded."""
        self.notes[f"{self}: {caution}"] = None


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


class Source:
    """A model's file, and the files that it may read."""

    def __init__(self, path: Path, allow_outside: bool) -> None:
        self.path = path
        self.notes: dict[str, None] = {}
        self._allow_outside = allow_outside
        self._bytes_left = {"model": limits.MODEL_BYTES, "table": limits.TABLE_BYTES}
        self._includes = 0

    def lines(self) -> Iterator[Line]:
        """The statements up to `done`, with included files in place and without comment lines."""
        return self._lines(self.path, str(self.path), self._read(self.path, "model", ""))

    def table_text(self, name: str, line: Line) -> str:
        return self._read(self._neighbour(name, line), "table", f"{line}: ")

    def has_neighbour(self, name: str, line: Line) -> bool:
        return os.path.isfile(self._neighbour(name, line))  # Path.is_file raises for a long name.

    def _lines(self, path: Path, label: str, text: str) -> Iterator[Line]:
        for line in self._joined(label, text):
            if include := re.fullmatch(r"#include\s+(\S+)", line.text):
                self._includes += 1
                if self._includes > limits.INCLUDES:
                    problem = "too many includes; does a file include itself?"
                    raise line.too_large(problem, limits.INCLUDES)
                other = self._neighbour(include[1], line)
                yield from self._lines(other, include[1], self._read(other, "model", f"{line}: "))
            elif _is_end(line) or (path != self.path and line.text.startswith("#done")):
                return
            elif line.text and line.text[0] not in '#"':
                yield line

    def _joined(self, label: str, text: str) -> Iterator[Line]:
        rows = enumerate(re.split(r"\r*\n|\r", text), 1)
        for number, row in rows:
            pieces = [row]
            # As in XPPAUT, a backslash anywhere continues the line, even in a comment.
            while "\\" in pieces[-1]:
                pieces[-1] = pieces[-1].partition("\\")[0]
                pieces.append(next(rows, (0, ""))[1])
            line = Line(label, number, "".join(pieces).strip(), self.notes)
            if not line.text.startswith(("#", '"', "%")):
                if len(line.text) > limits.LINE_CHARACTERS:
                    raise line.too_large("the line has too many characters", limits.LINE_CHARACTERS)
            elif any(piece.strip()[:1] not in '#"%' for piece in pieces[1:]):
                line.note("the backslash makes the next line part of this comment, as in XPPAUT")
            yield line

    def _neighbour(self, name: str, line: Line) -> Path:
        folder = self.path.parent.resolve()
        try:
            path = (folder / name).resolve()
        except (OSError, ValueError, RuntimeError):
            raise line.error(f"{quoted(name)} is not a usable file name") from None
        if not (self._allow_outside or path.is_relative_to(folder)):
            raise line.error(
                f"{quoted(name)} lies outside the model's folder; copy it there, or call "
                "load_ode(..., allow_outside=True) if you trust the model"
            )
        return path

    def _read(self, path: Path, kind: str, where: str) -> str:
        try:
            if not path.is_file():
                problem = "is not an ordinary file" if path.exists() else "does not exist"
                raise InputError(f"{where}{path} {problem}; give the path of a {kind} file")
            with path.open("rb") as file:
                data = file.read(self._bytes_left[kind] + 1)
        except OSError as error:
            raise InputError(f"{where}cannot read {path}: {error.strerror}") from None
        self._bytes_left[kind] -= len(data)
        if self._bytes_left[kind] < 0:
            limit = limits.MODEL_BYTES if kind == "model" else limits.TABLE_BYTES
            raise InputError(f"{where}{path} is too large; the limit is {limit:,} bytes in all")
        return _decode(data).translate(_BLANKS)


def _decode(data: bytes) -> str:
    if encoding := marked_encoding(data):
        return data.decode(encoding, "replace")
    if data[:100].count(0) > len(data[:100]) / 3:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")  # Statements are ASCII, so any code page serves.


def _is_end(line: Line) -> bool:
    """XPPAUT stops at any command that starts with a d."""
    command = re.match(r"(d[^\s=/'(\[]*)(\s*$|\s+[^\s=/'(])", line.text, re.IGNORECASE)
    if command and not "done".startswith(command[1].lower().rstrip(".;#")):
        line.note(f"{quoted(command[1])} ends the model, as any command with a d does in XPPAUT")
    return command is not None
