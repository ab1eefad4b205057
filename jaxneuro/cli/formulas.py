"""The LaTeX in a docstring as plain text, for a terminal."""

import re
from collections import deque

_MATH = re.compile(r"(?s)\$\$(.*?)\$\$|\$(?=\S)([^$\n]*[^$\s])\$(?!\d)")
_TOKEN = re.compile(r"(?s)\\[A-Za-z]+|\\.|.")
_ONE_TERM = re.compile(r"[\w.']+")
_FACTOR = re.compile(r" *([\w(^]|\\(?!q?quad|\\))")
_LAYOUT = re.compile(r"\\(begin|end)\{aligned\}|\\(left|right)\b")
_SYMBOLS = {
    **{f"\\{name}": " " for name in (",", ";", " ", "quad")},
    "\\qquad": "\t",
    "\\\\": "\n",
    "\\to": "->",
    "\\le": "<=",
    "\\ge": ">=",
    "\\cdot": "*",
    "\\ldots": "...",
    "\\infty": "inf",
    "\\varphi": "phi",
    "\n": " ",
}
_FONTS = ("\\text", "\\mathrm", "\\mathbf", "\\operatorname")


def plain_text(text: str) -> str:
    """Inline formulas in place, and displayed ones as indented lines with their signs aligned."""
    return _MATH.sub(lambda found: _displayed(found[1]) if found[1] else _plain(found[2]), text)


def _displayed(latex: str) -> str:
    rows = [line.rpartition("&")[::2] for line in _plain(latex).splitlines()]
    width = max((len(left.strip()) for left, _ in rows), default=0)
    return "\n".join(f"{left.strip():>{width + 3}} {right.strip()}" for left, right in rows)


def _plain(latex: str) -> str:
    tokens, parts = deque(_TOKEN.findall(_LAYOUT.sub("", latex))), []
    while tokens:
        parts.append(_next(tokens))
    return re.sub(" *\t *", "    ", re.sub(" +", " ", "".join(parts))).strip()


def _next(tokens: deque[str]) -> str:
    """Take one symbol, group or command with its arguments."""
    token = tokens.popleft() if tokens else ""
    if token == "{":
        parts = []
        while tokens and (tokens[0] != "}" or not tokens.popleft()):
            parts.append(_next(tokens))
        return "".join(parts)
    if token == "\\frac":
        above, below = _next(tokens), _next(tokens)
        if above.startswith("d") and below == "dt":
            return f"{above}/dt"
        fraction = f"{_enclosed(above) if _is_sum(above) else above} / {_enclosed(below)}"
        return f"({fraction})" if _FACTOR.match("".join(tokens)) else fraction
    if token == "e" and tokens and tokens[0] == "^":
        tokens.popleft()
        return f"exp({_next(tokens)})"
    if token == "\\sqrt":
        return f"sqrt({_next(tokens)})"
    if token in ("^", "_"):
        return token + _enclosed(_next(tokens))
    if token in _FONTS:
        return _next(tokens)
    if token in _SYMBOLS:
        return _SYMBOLS[token]
    # Any other command is its name, as a Greek letter or a function is.
    if token.startswith("\\") and tokens and tokens[0] == "{":
        return f"{token[1:]}({_next(tokens)})"
    return token.removeprefix("\\")


def _enclosed(text: str) -> str:
    return text if _ONE_TERM.fullmatch(text) else f"({text})"


def _is_sum(text: str) -> bool:
    outside, count = text, 1
    while count:
        outside, count = re.subn(r"\([^()]*\)", "", outside)
    return bool(re.search(r"\S *[+-]", outside))
