"""What the statements of a file declare, with arrays expanded and formulas left as trees."""

import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple

from . import grammar, limits
from .grammar import Formula, Name, Transition, parse, template
from .old_style import modernised
from .options import options_in_file
from .settings import Setting, leading_number, pairs
from .source import Line, Source, quoted
from .spelling import statements

# XPPAUT tells commands apart by their first letters, so `p`, `par` and `params` are one.
_UNSUPPORTED_COMMANDS = {
    "so": "algebraic constraints",
    "v": "integral equations",
    "ex": "compiled libraries",
    "gr": "groups",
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
        self.aux: list[tuple[str, Symbol]] = []
        """A name may come more than once."""
        self.events: list[Event] = []
        self.starts: list[Setting] = []
        self.histories: dict[str, History] = {}
        """The last `x(0)=` of each variable."""
        self.start_formulas: list[Definition] = []
        self.chosen_starts: list[Setting] = []
        self.options: list[Setting] = []
        self.sets: dict[str, list[Setting]] = {}
        self.chains: dict[str, Symbol] = {}
        """The Markov variables, each with its `Transition`. They are also the last variables."""
        self.map_line: Line | None = None
        """The first `x(t+1)=`, which makes every equation one of a map."""
        self._source, self._count = source, 0
        for js, block in statements(modernised(source.lines())):
            declarers = [self._statement(line, js) for line in block]
            for j in js or range(1):
                for declare in declarers:
                    declare(j)
        for name in self.chains:
            self.symbols[name] = self.symbols.pop(name)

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
        written, text = line.text, line.text.lower()
        if "[J" in written or (js is None and "[j" in text):
            raise line.error("a subscript needs a lower-case j and a range, as in x[1..9]'=-x[j]")
        if js is None and re.match(r"\w*\[[0-9]+\]\w*\(0\)", text) and "](0)" in text:
            line.note("this start is ignored, as in XPPAUT; write x1(0)=, not x[1](0)=")
            return _ignore
        js = js or range(1)
        self._spend(len(js), line)
        if text.startswith("@"):
            return self._options(text[1:], line)
        command = re.fullmatch(r"([^\s=/'(]+)(?:\s+([^\s=].*))?", written, re.DOTALL)
        if command is None or text.startswith("!"):
            return self._equation(text, line, js)
        if re.match(r"\S+\s+['/(].*=", text):
            line.note("XPPAUT 6.11 takes this for a command; remove the space after the name")
            return self._equation(text, line, js)
        return self._command(command[1].lower(), command[2] or "", line, js)

    def _spend(self, count: int, line: Line) -> None:
        self._count += count
        if self._count > limits.DECLARATIONS:
            raise line.too_large("the model has too many declarations", limits.DECLARATIONS)

    def _command(self, word: str, written: str, line: Line, js: range) -> _Declare:
        text = written.lower()
        for prefix, refusal in _UNSUPPORTED_COMMANDS.items():
            if word.startswith(prefix):
                raise line.unsupported(refusal)
        if word[0] in "pnwi":
            kind = {"p": "parameter", "n": "number", "w": "wiener", "i": "start"}[word[0]]
            return self._list(kind, text, line, js)
        if word[0] == "g":
            return self._event(text, line, js)
        if word.startswith("au"):
            label, formula = parse("aux", text, line)
            aux = Definition(template(label), formula, line, js)
            return lambda j: self.aux.append((aux.name.spell(j), Symbol("aux", line, aux, j)))
        if word.startswith("ma"):
            return self._markov(text, line, js)
        if word.startswith("se"):
            return self._set(text, line)
        if word.startswith("ta"):
            table = _expect(r"(\S+)\s+(.+)", written, line, "table NAME FILE")
            name, rest = template(table[1].lower()), template(table[2])
            return lambda j: self._add(name.spell(j), Symbol("table", line, text=rest.spell(j)))
        if word.startswith("sp"):
            special = _expect(r"([^\s=]+)\s*=(.+)", text, line, "special NAME=conv(...)")
            name, rest = template(special[1]), template("".join(special[2].split()))
            return lambda j: self._add(name.spell(j), Symbol("special", line, text=rest.spell(j)))
        if word[0] == "b" or word.startswith("on"):
            return _ignore  # Boundary conditions and `only` do not bear on a run.
        if word[0] == "o" and written:  # The `@` lines count for more, wherever they stand.
            self.options[:0] = options_in_file(written.split()[0], line, self._source)
            return _ignore
        line.note(f"{quoted(word)} is no command, so the line is ignored, as in XPPAUT")
        return _ignore

    def _markov(self, text: str, line: Line, js: range) -> _Declare:
        form = "markov NAME STATES`, and then a row of `{RATE} {RATE} ..."
        found = _expect(rf"({grammar.NAME})\s+([0-9]{{1,3}})\s+(\{{.*)", text, line, form)
        name, count = template(found[1]), int(found[2])
        texts = re.findall(r"\{([^{}]*)\}", found[3])
        if count < 2 or len(texts) != count**2:
            raise line.error(
                f"a Markov variable needs 2 or more states, and a rate in braces for each pair; "
                f"got {count} states and {len(texts)} rates"
            )
        self._spend(len(js) * len(texts), line)
        rates = [parse("formula", each.strip() or "0", line) for each in texts]
        rows = tuple(tuple(rates[start : start + count]) for start in range(0, len(rates), count))
        definition = Definition(name, Transition(name, rows), line, js)

        def declare(j: int) -> None:
            self._add(name.spell(j), Symbol("variable", line))
            self.chains[name.spell(j)] = Symbol("markov", line, definition, j)

        return declare

    def _equation(self, text: str, line: Line, js: range) -> _Declare:
        if re.match(r"0\s*=", text):
            raise line.unsupported("algebraic constraints")
        if step := re.fullmatch(rf"({grammar.NAME})\s*\(\s*t\s*\+\s*1\s*\)\s*=(.*)", text):
            self.map_line, text = self.map_line or line, f"{step[1]}'={step[2]}"
        elif loose := re.fullmatch(r"([^\s=/'(]+)(/(?!\s*dt\s*=)|'(?!\s*=))[^=]*=(.*)", text):
            text = f"{loose[1]}{'/dt' if loose[2] == '/' else loose[2]}={loose[3]}"
            line.note(f"this is read as {quoted(text)}, as in XPPAUT")
        if start := re.fullmatch(rf"({grammar.NAME})\s*\(\s*0\s*\)\s*=(.*)", text):
            return self._start(template(start[1]), start[2], line, js)
        tree = parse("equation", text, line)
        kind, (name, *arguments, formula) = str(tree.data), tree.children
        if kind == "leibniz":
            if not str(name.parts[0]).startswith("d"):
                raise line.error("syntax error: a derivative is written dx/dt=... or x'=...")
            name = Name((name.parts[0][1:], *name.parts[1:]))
        kind = "variable" if kind in ("derivative", "leibniz") else kind
        names = tuple(argument.spell(0) for argument in arguments)
        if len(set(names)) < len(names):
            raise line.error("the function names an argument twice")
        definition = Definition(name, formula, line, js, names)
        return lambda j: self._add(name.spell(j), Symbol(kind, line, definition, j))

    def _add(self, name: str, symbol: Symbol) -> None:
        if name in self.symbols:
            raise symbol.line.error(
                f"{name!r} is already defined on line {self.symbols[name].line.number}; "
                "upper and lower case are the same"
            )
        is_name = re.fullmatch("[0-9]*[a-z_][a-z0-9_]*", name) and name not in _RESERVED
        if not is_name or re.fullmatch("[0-9]+e[0-9]*", name):
            raise symbol.line.error(f"{quoted(name)} cannot name a {symbol.kind}; rename it")
        self.symbols[name] = symbol

    def _list(self, kind: str, text: str, line: Line, js: range) -> _Declare:
        if kind != "start" and re.search(r"[^\s]=\s+[^\s]|\t[^\s]+=", text):
            line.note("XPPAUT 6.11 misreads a list with a tab, or a space after =; remove it")
        listed = [
            (template(name), template("0" if value is None else value))
            for name, value in pairs(text)
            if _is_meant(name, value, kind, line)
        ]
        self._spend(len(js) * max(len(listed) - 1, 0), line)

        def declare(j: int) -> None:
            for name, value in listed:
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
        body, brace, rest = event[2].rpartition("}")
        if brace and rest.strip():
            line.note(f"{quoted(rest.strip())} is ignored after the braces, as in XPPAUT")
        condition, *assignments = parse("event", body + brace if brace else rest, line)
        self._spend(len(js) * len(assignments), line)
        sign, level = int(event[1]), Definition(Name(()), condition, line, js)
        return lambda j: self.events.append(Event(sign, level, tuple(assignments), line, j))

    def _set(self, text: str, line: Line) -> _Declare:
        found = _expect(r"([^\s{]+)([^{]*)\{([^}]*)\}?.*", text, line, "set NAME {NAME=VALUE,...}")
        if found[2].strip():
            line.note(f"the set is called {found[1]!r}; XPPAUT misreads a name with a space")
        listed = pairs(found[3].replace(";", ","))
        self.sets[found[1]] = [Setting(name, value or "", line) for name, value in listed]
        return _ignore

    def _options(self, text: str, line: Line) -> _Declare:
        if re.search(r"^\S|\s=|=\s", text):
            line.note("XPPAUT 6.11 skips an option with no space after @, or with spaces around =")
        self.options += [Setting(name, value, line) for name, value in pairs(text) if value]
        return _ignore


def _ignore(_j: int) -> None:
    """The declaration of a statement that leaves nothing to do for each j."""


def _is_meant(name: str, value: str | None, kind: str, line: Line) -> bool:
    """Whether an entry of a list declares something. XPPAUT makes a parameter of any word."""
    if re.fullmatch(grammar.NUMBER + ";?", name):
        cure = "write decimals with a point, and each value as NAME=NUMBER"
        raise line.error(f"syntax error: {quoted(name)} stands where a name should; {cure}")
    if kind == "start" or re.fullmatch(grammar.NAME, name):
        return True
    if name.endswith("(0)"):
        line.note(f"{quoted(name)} sets no start on this line, as in XPPAUT; move it to `init`")
    elif value is None:
        line.note(f"{quoted(name)} is no name, so it is ignored; start a comment with #")
    return value is not None and not name.endswith("(0)")


def _expect(pattern: str, text: str, line: Line, form: str) -> re.Match[str]:
    found = re.fullmatch(pattern, text)
    if found is None:
        raise line.error(f"syntax error: expected `{form}`")
    return found
