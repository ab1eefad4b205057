"""Putting the many spellings that XPPAUT takes into one, and finding each statement's range."""

import dataclasses
import re
from collections.abc import Iterable, Iterator

from . import grammar, limits
from .settings import pairs
from .source import Line, quoted


def statements(lines: Iterable[Line]) -> Iterator[tuple[range | None, list[Line]]]:
    """Each statement, or `%[..]` block of them, with its range. Other `%` lines are comments."""
    remaining = _with_rates(map(_tidied, _with_usable_names(list(lines))))
    for line in remaining:
        if not line.text.startswith("%"):
            yield _range(line), [line]
        elif _opens_block(line):
            js, block = _range(line), []
            if js is None:
                raise line.error("syntax error: a block's range is two numbers, as in %[1..9]")
            for inner in remaining:
                if inner.text.startswith("%") and not _opens_block(inner):
                    break
                if _range(inner):
                    raise inner.error("a block cannot hold another range; close it first with %")
                block.append(inner)
            else:
                raise line.error("the block is never closed; end it with a line that holds %")
            yield js, block


def _opens_block(line: Line) -> bool:
    return bool(re.match(r"%\s*\[[^\]]*\.\.", line.text))


def _tidied(line: Line) -> Line:
    """Without its comment and last semicolons, and with plain subscripts."""
    if line.text.startswith("%") and not _opens_block(line):
        return line
    text, _, comment = line.text.partition("#")
    if re.search(r"\bint\s*(\[[.0-9]*\]\s*)?\{", text, re.IGNORECASE):
        raise line.unsupported("integral equations")
    if text.startswith("@") and re.search(r"\w=\S", comment):
        line.note("XPPAUT 6.11 would also read the options after the #; they are ignored here")
    text = re.sub(r"\[[-+*.0-9j ]*\]", lambda found: _subscript(found[0]), text)
    if (count := len(re.findall(grammar.RANGE, text))) > 1:
        line.note(
            "only the last range of a line counts, and the others give their first entry, as in "
            "XPPAUT; write [j] for them, or split the line"
        )
        text = re.sub(grammar.RANGE, r"[\1]", text, count=count - 1)
    return dataclasses.replace(line, text=text.rstrip("; \t").strip())


def _subscript(text: str) -> str:
    return re.sub(r"\.{3,}", "..", text if text.startswith("[ j") else text.replace(" ", ""))


def _range(line: Line) -> range | None:
    if not (found := re.search(grammar.RANGE, line.text)):
        return None
    first, last = map(int, found.groups())
    if (length := abs(last - first) + 1) > limits.ARRAY_LENGTH:
        raise line.too_large(f"the array has {length:,} entries", limits.ARRAY_LENGTH)
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _with_rates(lines: Iterable[Line]) -> Iterator[Line]:
    """With the rows of each Markov variable joined to its line."""
    held: list[Line] = []
    for line in lines:
        if held and line.text.startswith("{"):
            held.append(line)
            continue
        yield from _joined(held)
        held = [line] if re.match(r"(?i)ma\w*\s+[^\s=]", line.text) else []
        if line.text and not held:
            yield line
    yield from _joined(held)


def _joined(lines: list[Line]) -> Iterator[Line]:
    if lines:
        yield dataclasses.replace(lines[0], text=" ".join(line.text for line in lines))


def _with_usable_names(lines: list[Line]) -> list[Line]:
    """XPPAUT takes any characters in a name, and finds the longest name in a formula: `k-1`."""
    odd = {name: line for line in lines for name in _declared(line) if _is_odd(name)}
    if not odd:
        return lines
    if len(odd) > limits.ODD_NAMES:
        raise [*odd.values()][-1].too_large("too many names hold punctuation", limits.ODD_NAMES)
    taken = {word for line in lines for word in re.findall(r"\w+", line.text.lower())}
    plain: dict[str, str] = {}
    for name in sorted(odd, key=len, reverse=True):
        plain[name] = re.sub("[^a-z0-9_]", "_", name)
        while plain[name] in taken:
            plain[name] += "_"
        taken.add(plain[name])
        odd[name].note(f"{quoted(name)} is one name, as in XPPAUT; here it is {plain[name]!r}")
    spaced = (r" *".join(map(re.escape, name)) for name in plain)
    pattern = re.compile(
        rf"(?<![\w.])(?:{'|'.join(f'({each})' for each in spaced)})", re.IGNORECASE
    )
    renamed = list(plain.values())

    def rename(found: re.Match[str]) -> str:
        return renamed[(found.lastindex or 1) - 1]

    return [dataclasses.replace(line, text=pattern.sub(rename, line.text)) for line in lines]


def _declared(line: Line) -> list[str]:
    """The parameters, or the fixed quantity, that a line gives a value."""
    text = line.text.partition("#")[0].lower()
    if fixed := re.match(r"!?([^\s=/'(]+)\s*=", text):
        return [fixed[1]]
    listed = re.match(r"[pn]\w*\s+(?![\s='/(])", text)
    return [name for name, value in pairs(text[listed.end() :]) if value] if listed else []


def _is_odd(name: str) -> bool:
    is_plain = re.fullmatch("[a-z0-9_]+", name) or "[" in name or name.endswith("(0)")
    return name[0].isalpha() and len(name) <= limits.ODD_NAME_CHARACTERS and not is_plain
