"""The grammar of statements and formulas, and the trees that they parse into."""

import contextlib
import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import lark

from . import limits
from .source import Line, quoted

RANGE = r"\[ *(-?[0-9]{1,9}) *\.\. *(-?[0-9]{1,9}) *\]"
_INDEX = rf"(?:\[j *(?:[-+*] *[0-9]{{1,9}} *)?\]|\[[0-9]{{1,9}}\]|{RANGE.replace('(', '(?:')})"
# A name may start with digits, as 5ht does, unless it reads as a number, as 1e5 does.
_INITIAL = r"(?:[a-z_]|(?![0-9]+e[-+]?[0-9]+(?![a-z0-9_]))[0-9]+[a-z_])"
NAME = rf"{_INITIAL}(?:[a-z0-9_]|{_INDEX})*"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?"

# XPPAUT has three levels, each read from the left. Comparisons bind as tightly as powers, `&` as
# tightly as products, and `|` as loosely as sums.
_GRAMMAR = rf"""
    equation: name "'" "=" formula                     -> derivative
            | name "/" "dt" "=" formula                -> leibniz
            | name "=" formula                         -> fixed
            | "!" name "=" formula                     -> derived
            | name "(" name ("," name)* ")" "=" formula -> function
    aux: WORD "=" formula
    event: (formula | "{{" formula "}}") "{{" assignment (";"+ assignment)* ";"* "}}"
    assignment: name "=" formula

    formula: terms
    !?terms: factors (("+" | "-" | "|") factors)*
    !?factors: signed (("*" | "/" | "&") powers)*
    ?signed: powers | "+" powers | "-" powers -> negative | "not" powers -> negation
    !?powers: atom (("^" | "**" | "<" | ">" | "<=" | ">=" | "==" | "!=") atom)*
    ?atom: NUMBER -> number
         | INDEX -> index
         | COUNTER -> counter
         | name
         | name "(" formula ("," formula)* ")" -> call
         | "(" formula ")" -> group
         | "if" "(" formula ")" "then" "(" formula ")" "else" "(" formula ")" -> choice
         | "sum" "(" formula "," formula ")" "of" "(" formula ")" -> total
    name: NAME

    COUNTER.2: /i'/
    NAME: /{NAME}/
    INDEX: /{_INDEX}/
    NUMBER: /{NUMBER}(?![a-z0-9_])/
    WORD: /[^\s,=]+/
    %ignore /\s+/
"""


@dataclass(frozen=True)
class Index:
    """`[j+1]`, `[j*2]` or `[3]`: scale * j + offset."""

    scale: int
    offset: int


@dataclass(frozen=True)
class Name:
    """A name, which may hold subscripts: `x[j-1]`."""

    parts: tuple[str | Index, ...]

    def spell(self, j: int) -> str:
        return "".join(p if isinstance(p, str) else str(p.scale * j + p.offset) for p in self.parts)


@dataclass(frozen=True)
class Counter:
    """`i'`, the index of a sum."""


@dataclass(frozen=True)
class Call:
    name: Name
    arguments: tuple["Formula", ...]


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Formula"


@dataclass(frozen=True)
class Chain:
    """Operators of one level, applied from the left. Being flat, a long sum is not deep."""

    first: "Formula"
    rest: tuple[tuple[str, "Formula"], ...]


@dataclass(frozen=True)
class Choice:
    condition: "Formula"
    then: "Formula"
    otherwise: "Formula"


@dataclass(frozen=True)
class Sum:
    low: "Formula"
    high: "Formula"
    term: "Formula"


@dataclass(frozen=True)
class Transition:
    """A Markov variable's next state. `rates[i][k]` is that of going from i to k."""

    name: Name
    rates: tuple[tuple["Formula", ...], ...]


Formula = float | Index | Name | Counter | Call | Unary | Chain | Choice | Sum | Transition


def template(text: str) -> Name:
    """Text with its subscripts picked out. A range stands for `[j]`."""
    pieces = re.split(f"({_INDEX})", text)
    return Name(tuple(_index(p) if i % 2 else p for i, p in enumerate(pieces) if p))


def _index(text: str) -> Index:
    inner = text[1:-1].replace(" ", "")
    if inner == "j" or ".." in inner:
        return Index(1, 0)
    if inner.startswith("j*"):
        return Index(int(inner[2:]), 0)
    return Index(1, int(inner[1:])) if inner.startswith("j") else Index(0, int(inner))


class _Refusal(Exception):
    """Carries an unsupported feature out of the parser, which does not know the line."""


def _chain(items: Sequence[Any]) -> Chain:
    return Chain(items[0], tuple(zip(map(str, items[1::2]), items[2::2], strict=True)))


def _call(items: Sequence[Any]) -> Call:
    word = items[0].spell(0)
    if word == "ishift":
        raise _Refusal("computed addresses (ishift)")
    if word == "not":
        raise _Refusal("uses of `not` after an operator", "XPPAUT miscomputes them; write (not(x))")
    return Call(items[0], tuple(items[1:]))


class _Builder:
    """What each rule of the grammar becomes."""

    def __init__(self) -> None:
        self.terms = self.factors = self.powers = _chain
        self.call = _call
        self.formula = lambda items: items[0]
        self.name = lambda items: template(items[0])
        self.number = lambda items: float(items[0])
        self.index = lambda items: _index(items[0])
        self.counter = lambda _: Counter()
        self.group = lambda items: _chain(items) if isinstance(items[0], Index) else items[0]
        self.negative = lambda items: Unary("neg", items[0])
        self.negation = lambda items: Unary("not", items[0])
        self.choice = lambda items: Choice(*items)
        self.total = lambda items: Sum(*items)
        self.assignment = self.event = self.aux = tuple


@functools.cache
def _parser() -> lark.Lark:
    starts = ["equation", "aux", "event", "formula"]
    return lark.Lark(_GRAMMAR, parser="lalr", start=starts, transformer=_Builder())


def parse(rule: str, text: str, line: Line) -> Any:
    """Parse lower-case `text` by one rule of the grammar."""
    depths = itertools.accumulate(1 if mark == "(" else -1 for mark in re.findall("[()]", text))
    if max(depths, default=0) > limits.PARENTHESES:
        raise line.too_large("parentheses are nested too deeply", limits.PARENTHESES)
    try:
        return _parser().parse(text, start=rule)
    except _Refusal as refusal:
        raise line.unsupported(*refusal.args) from None
    except lark.UnexpectedInput as error:
        if rule != "event" and (packed := "".join(text.split())) != text:
            with contextlib.suppress(lark.UnexpectedInput, _Refusal):
                tree = _parser().parse(packed, start=rule)
                line.note("a name or number holds a space, which is dropped, as in XPPAUT")
                return tree
        at_end = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        raise line.error(_syntax(text, len(text) if at_end else error.pos_in_stream or 0)) from None


def _syntax(text: str, position: int) -> str:
    before, rest = text[max(0, position - 30) : position], text[position:]
    problem = f"unexpected {quoted(rest)}" if rest else "the statement ends too soon"
    if before.strip():
        problem += f" after {quoted(before.strip())}"
    if text.count("(") != text.count(")"):
        return f"syntax error: {problem}; the parentheses do not match"
    if rest.startswith("["):
        cure = "a subscript is [3], [j], [j+1], [j-1], [j*2], or a range of numbers such as [1..9]"
        return f"syntax error: {problem}; {cure}"
    if rest.startswith("-") and before.rstrip().endswith(tuple("*/^<>=&-")):
        return f"syntax error: {problem}; put a negative operand in parentheses, as in a*(-b)"
    return f"syntax error: {problem}"
