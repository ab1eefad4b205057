"""Lists of `name=value`, as in `par`, `init`, `set` and `@` lines."""

import math
import re
from typing import NamedTuple

from .grammar import NUMBER
from .source import Line, quoted

# A value may stand after a space, unless it is the next name.
_PAIR = re.compile(r"([^\s,=]+)(?:\s*(=)(?:\s+(?![^\s,=]+=)(?=[^\s,]))?([^\s,]*))?")


class Setting(NamedTuple):
    name: str
    text: str
    line: Line


def pairs(text: str) -> list[tuple[str, str | None]]:
    """Each name with its value, or with None if it has no `=`."""
    found = (each.groups() for each in _PAIR.finditer(text))
    return [(name, value if equals else None) for name, equals, value in found if name.strip(";")]


def leading_number(setting: Setting, *, is_formula: bool = False) -> float:
    """The value that XPPAUT gives a setting: the number that it starts with, or else zero."""
    name, text, line = setting
    number = re.match(rf"[-+]?{NUMBER}", text)
    value = float(number[0]) if number else 0.0
    if not math.isfinite(value) or not text.isascii():
        raise line.error(f"{name} needs a finite number; got {quoted(text)}")
    if not is_formula and (not number or text[number.end() :].strip(";,")):
        line.note(
            f"{name} is {value:g}, as in XPPAUT, which reads only a leading number from "
            f"{quoted(text)}; write the number out"
        )
    return value
