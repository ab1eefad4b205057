"""Files in XPPAUT's first format, which start with their number of equations."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

from .settings import pairs
from .source import Line, quoted

_KEPT = {"p": "par", "n": "number", "w": "wiener", "g": "global", "t": "table", "c": "option"}
_REFUSED = {"k": "integral equations", "i": "integral equations"}


def modernised(lines: Iterator[Line]) -> Iterator[Line]:
    """The same statements in today's format."""
    first = next(lines, None)
    if first is None:
        return
    if first.number > 1 or not re.fullmatch(r"[1-9][0-9]{0,3}(\s[^=]*)?", first.text):
        yield from itertools.chain([first], lines)
        return
    # A command's first letter tells it. The `o` lines give the formulas in this order.
    sides: dict[str, list[str]] = {"v": [], "f": [], "a": []}
    formulas: list[tuple[Line, str]] = []
    for line in lines:
        word, rest = re.split(r"[\s,]+", line.text + " ", maxsplit=1)
        letter = word[:1].lower()
        if letter in sides:
            names = [name for name, _ in pairs(rest)]
            sides[letter] += [{"v": f"{n}'", "f": n, "a": f"aux {n}"}[letter] for n in names]
        if letter == "o":
            formulas.append((line, rest))
        elif text := _translated(letter, rest, line):
            yield dataclasses.replace(line, text=text.strip())
    named = [*sides["v"], *sides["f"], *sides["a"]]
    if len(formulas) < len(sides["v"]) + len(sides["f"]):
        raise first.error(
            "a file that starts with a number is in XPPAUT's old format, where each variable "
            "needs an `o` line; if it is not, start this line with #"
        )
    unnamed = (f"aux aux{number}" for number in itertools.count(len(sides["a"]) + 1))
    for (line, formula), side in zip(formulas, itertools.chain(named, unnamed), strict=False):
        yield dataclasses.replace(line, text=f"{side}={formula.strip()}")


def _translated(letter: str, rest: str, line: Line) -> str | None:
    if letter in _REFUSED:
        raise line.unsupported(_REFUSED[letter])
    if letter in ("m", "r"):
        raise line.unsupported("Markov variables in the old format", "use `markov NAME STATES`")
    if letter == "u":
        if not (found := re.fullmatch(r"(\S+)\s+([1-9][0-9]?)\s+(.+)", rest)):
            raise line.error(f"expected `user NAME ARGUMENTS FORMULA`; got {quoted(line.text)}")
        arguments = ",".join(f"arg{place + 1}" for place in range(int(found[2])))
        return f"{found[1]}({arguments})={found[3]}"
    if letter == "@":
        return line.text
    command = "init" if letter == "v" else _KEPT.get(letter)
    return command and f"{command} {rest}"
