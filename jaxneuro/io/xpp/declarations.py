"""What the statements of a file declare, with arrays expanded and formulas left as trees."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from . import grammar, limits
from .grammar import Formula, Name, parse, template
from .source import Line, Source, quoted

# XPPAUT tells commands apart by their first letters, so `p`, `par` and `params` are one.
_UNSUPPORTED_COMMANDS = {
    "ma": ("Markov variables",),
    "so": ("algebraic constraints",),
    "v": ("integral equations",),
    "ex": ("compiled libraries",),
    "gr": ("groups",),
    "op": ("option files", "write the options on `@` lines"),
}
_RESERVED = {"t", "pi", "if", "then", "else", "not", "sum", "of"}

_Declare = Callable[[int], None]


@dataclasses.dataclass(eq=False)
class Definition:
    """A statement `name = formula`, which defines one name for each value of j."""

    name: Name
    formula: Formula
    line: Line
    js: range
    arguments: tuple[str, ...] = ()


class Symbol(NamedTuple):
    """A name that formulas can use."""

    kind: str  # parameter, number, wiener, derived, variable, fixed, function, table or special
    line: Line
    definition: Definition | None = None
    j: int = 0
    value: float = 0.0
    text: str = ""


class Event(NamedTuple):
    sign: int
    definition: Definition
    """Of the condition."""
    assignments: tuple[tuple[Name, Formula], ...]
    line: Line
    j: int


class Setting(NamedTuple):
    name: str
    text: str
    line: Line


class History(NamedTuple):
    """An `x(0)=`. Its formula is parsed only if the variable is delayed."""

    start: Setting
    formula: str
    js: range
    j: int


class Declarations:
    """Everything in a model's file, in the order in which XPPAUT meets it."""

    def __init__(self, source: Source) -> None:
        self.symbols: dict[str, Symbol] = {}
        self.aux: dict[str, Symbol] = {}
        self.events: list[Event] = []
        self.starts: list[Setting] = []
        self.histories: dict[str, History] = {}
        """The last `x(0)=` of each variable."""
        self.start_formulas: list[Definition] = []
        self.chosen_starts: list[Setting] = []
        self.options: list[Setting] = []
        self.sets: dict[str, list[Setting]] = {}
        self._count = 0
        for js, block in _blocks(source.lines()):
            statements = [self._statement(line, js) for line in block]
            for j in js or range(1):
                for declare in statements:
                    declare(j)

    def named(self, *kinds: str) -> list[str]:
        return [name for name, symbol in self.symbols.items() if symbol.kind in kinds]

    def choose(self, name: str) -> None:
        """Apply a named set."""
        for setting in self.sets[name]:
            symbol = self.symbols.get(setting.name)
            if symbol and symbol.kind in ("parameter", "number"):
                self.symbols[setting.name] = symbol._replace(value=leading_number(setting))
            elif symbol and symbol.kind == "variable":
                self.chosen_starts.append(setting)
            elif setting.text:
                self.options.append(setting)

    def _statement(self, line: Line, js: range | None) -> _Declare:
        """Parse a line once. The result declares it for one value of j."""
        written = _without_comment(line)
        text = written.lower()
        if "[J" in written or (js is None and "[j" in text):
            raise line.error("a subscript needs a lower-case j and a range, as in x[1..9]'=-x[j]")
        js = js or range(1)
        self._spend(len(js), line)
        if text.startswith("@"):
            return self._options(text[1:], line)
        command = re.fullmatch(r"([a-z]+)(?:\s+([^\s='/(].*))?", written, re.IGNORECASE | re.DOTALL)
        if command:
            return self._command(command[1].lower(), command[2] or "", line, js)
        if re.match(r"b[a-z]*\s+\((?!.*=)", text):
            return _ignore  # a boundary condition in parentheses
        return self._equation(text, line, js)

    def _spend(self, count: int, line: Line) -> None:
        self._count += count
        if self._count > limits.DECLARATIONS:
            raise line.too_large("the model has too many declarations", limits.DECLARATIONS)

    def _command(self, word: str, written: str, line: Line, js: range) -> _Declare:
        text = written.lower()
        for prefix, refusal in _UNSUPPORTED_COMMANDS.items():
            if word.startswith(prefix):
                raise line.unsupported(*refusal)
        if word[0] in "pnwi":
            kind = {"p": "parameter", "n": "number", "w": "wiener", "i": "start"}[word[0]]
            return self._list(kind, text, line, js)
        if word[0] == "g":
            return self._event(text, line, js)
        if word.startswith("au"):
            label, formula = parse("aux", text, line)
            aux = Definition(template(label), formula, line, js)
            return lambda j: self._add(aux.name.spell(j), Symbol("aux", line, aux, j))
        if word.startswith("se"):
            return self._set(text, line)
        if word.startswith("ta"):
            table = _expect(r"(\S+)\s+(.+)", written, line, "table NAME FILE")
            name, rest = template(table[1].lower()), template(table[2])
            return lambda j: self._add(name.spell(j), Symbol("table", line, text=rest.spell(j)))
        if word.startswith("sp"):
            special = _expect(r"([^\s=]+)\s*=(.+)", text, line, "special NAME=conv(...)")
            return self._define("special", template(special[1]), special[2], line, js)
        if word[0] == "b" or word.startswith("on"):
            return _ignore  # Boundary conditions and `only` do not bear on a run.
        if re.search("[={]", text):
            raise line.unsupported(f"unknown commands ({quoted(word)})", "start a comment with #")
        line.note(f"{quoted(word)} is no command, so the line is ignored, as in XPPAUT")
        return _ignore

    def _equation(self, text: str, line: Line, js: range) -> _Declare:
        if re.match(r"0\s*=", text):
            raise line.unsupported("algebraic constraints")
        if re.match(rf"{grammar.NAME}\s*\(\s*t\s*\+\s*1\s*\)", text):
            raise line.unsupported("maps")
        if start := re.fullmatch(rf"({grammar.NAME})\s*\(\s*0\s*\)\s*=(.*)", text):
            return self._start(template(start[1]), start[2], line, js)
        tree = parse("equation", text, line)
        kind, (name, *arguments, formula) = str(tree.data), tree.children
        if kind == "leibniz":
            if not name.parts[0].startswith("d"):
                raise line.error("syntax error: a derivative is written dx/dt=... or x'=...")
            name = Name((name.parts[0][1:], *name.parts[1:]))
        kind = "variable" if kind in ("derivative", "leibniz") else kind
        names = tuple(argument.spell(0) for argument in arguments)
        if len(set(names)) < len(names):
            raise line.error("the function names an argument twice")
        definition = Definition(name, formula, line, js, names)
        return lambda j: self._add(name.spell(j), Symbol(kind, line, definition, j))

    def _define(self, kind: str, name: Name, text: str, line: Line, js: range) -> _Declare:
        definition = Definition(name, parse("formula", text, line), line, js)
        return lambda j: self._add(name.spell(j), Symbol(kind, line, definition, j))

    def _add(self, name: str, symbol: Symbol) -> None:
        known = self.aux if symbol.kind == "aux" else self.symbols
        if name in known:
            raise symbol.line.error(
                f"{name!r} is already defined on line {known[name].line.number}; "
                "upper and lower case are the same"
            )
        is_name = re.fullmatch("[a-z_][a-z0-9_]*", name) and name not in _RESERVED
        if not (is_name or symbol.kind == "aux"):
            raise symbol.line.error(f"{quoted(name)} cannot name a {symbol.kind}; rename it")
        known[name] = symbol

    def _list(self, kind: str, text: str, line: Line, js: range) -> _Declare:
        if kind != "start" and re.search(r"[^\s]=\s+[^\s]|\t[^\s]+=", text):
            line.note("XPPAUT 6.11 misreads a list with a tab, or a space after =; remove it")
        pairs = [(template(n), template(v or "0")) for n, v in _pairs(text, line)]
        self._spend(len(js) * max(len(pairs) - 1, 0), line)

        def declare(j: int) -> None:
            for name, value in pairs:
                setting = Setting(name.spell(j), value.spell(j), line)
                if kind == "start":
                    self.starts.append(setting)
                else:
                    self._add(setting.name, Symbol(kind, line, value=leading_number(setting)))

        return declare

    def _start(self, name: Name, text: str, line: Line, js: range) -> _Declare:
        if re.search(grammar.RANGE + r"\(0\)", line.text):  # Only this form takes a formula.
            self.start_formulas.append(Definition(name, parse("formula", text, line), line, js))
            return _ignore
        if re.match(r"\s+-|\s*\+", text):
            line.note(f"XPPAUT 6.11 misreads {quoted(text)} as 0; remove the space or the plus")
        formula = text.replace(" ", "")
        value = template(formula)

        def declare(j: int) -> None:
            setting = Setting(name.spell(j), value.spell(j), line)
            self.starts.append(setting)
            self.histories[setting.name] = History(setting, formula.rstrip(";,"), js, j)

        return declare

    def _event(self, text: str, line: Line, js: range) -> _Declare:
        form = "global SIGN CONDITION {NAME=FORMULA;...}, where SIGN is 1, -1 or 0"
        event = _expect(r"([-+]?[01])(?:\s+|(?=\{))(.+)", text, line, form)
        condition, *assignments = parse("event", event[2], line)
        self._spend(len(js) * len(assignments), line)
        sign, level = int(event[1]), Definition(Name(()), condition, line, js)
        return lambda j: self.events.append(Event(sign, level, tuple(assignments), line, j))

    def _set(self, text: str, line: Line) -> _Declare:
        found = _expect(r"([^\s{]+)\s*\{([^}]*)\}?", text, line, "set NAME {NAME=VALUE,...}")
        pairs = _pairs(found[2].replace(";", ","), line)
        self.sets[found[1]] = [Setting(name, value or "", line) for name, value in pairs]
        return _ignore

    def _options(self, text: str, line: Line) -> _Declare:
        if re.search(r"^\S|\s=|=\s", text):
            line.note("XPPAUT 6.11 skips an option with no space after @, or with spaces around =")
        self.options += [
            Setting(n, value, line) for n, value in parse("pairs", text, line) if value
        ]
        return _ignore


def leading_number(setting: Setting, *, is_formula: bool = False) -> float:
    """The value that XPPAUT gives a setting: the number that it starts with, or else zero."""
    name, text, line = setting
    number = re.match(rf"[-+]?{grammar.NUMBER}", text)
    value = float(number[0]) if number else 0.0
    if not math.isfinite(value) or not text or not text.isascii():
        raise line.error(f"{name} needs a finite number; got {quoted(text)}")
    if not is_formula and (not number or text[number.end() :].strip(";,")):
        line.note(
            f"{name} is {value:g}, as in XPPAUT, which reads only a leading number from "
            f"{quoted(text)}; write the number out"
        )
    return value


def _ignore(_j: int) -> None:
    """The declaration of a statement that leaves nothing to do for each j."""


def _pairs(text: str, line: Line) -> tuple[tuple[str, str | None], ...]:
    pairs = parse("pairs", text, line)
    for name, value in pairs:
        if value == "":
            raise line.error(f"{quoted(name)} has no value after its =")
        if name[0].isdigit():
            cure = "write decimals with a point, and each value as NAME=NUMBER"
            raise line.error(f"syntax error: {quoted(name)} stands where a name should; {cure}")
    return pairs


def _expect(pattern: str, text: str, line: Line, form: str) -> re.Match[str]:
    found = re.fullmatch(pattern, text)
    if found is None:
        raise line.error(f"syntax error: expected `{form}`")
    return found


def _without_comment(line: Line) -> str:
    text, _, comment = line.text.partition("#")
    if re.search(r"\bint\s*(\[[.0-9]*\]\s*)?\{", text, re.IGNORECASE):
        raise line.unsupported("integral equations")
    if text.startswith("@") and re.search(r"\w=\S", comment):
        line.note("XPPAUT 6.11 would also read the options after the #; they are ignored here")
    return text.strip()


def _range(line: Line) -> range | None:
    ranges = re.findall(grammar.RANGE, line.text.partition("#")[0])
    if len(ranges) > 1:
        raise line.error("a line may hold one range; write [j] for the others, or split the line")
    if not ranges:
        return None
    first, last = map(int, ranges[0])
    if abs(last - first) >= limits.ARRAY_LENGTH:
        raise line.too_large(
            f"the array has {abs(last - first) + 1:,} entries", limits.ARRAY_LENGTH
        )
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _blocks(lines: Iterator[Line]) -> Iterator[tuple[range | None, list[Line]]]:
    """Each statement, or `%[..]` block of them, with its range. Other `%` lines are comments."""
    for line in lines:
        if not line.text.startswith("%"):
            yield _range(line), [line]
        elif re.match(r"%\s*\[[^\]]*\.\.", line.text):
            js, block = _range(line), []
            if js is None:
                raise line.error("syntax error: a block's range is two numbers, as in %[1..9]")
            for inner in lines:
                if inner.text.startswith("%") and not _range(inner):
                    break
                if _range(inner):
                    raise inner.error("a block cannot hold another range; close it first with %")
                block.append(inner)
            else:
                raise line.error("the block is never closed; end it with a line that holds %")
            yield js, block
