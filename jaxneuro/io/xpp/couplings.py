"""`special` statements: which variables each weighted sum reads, and with what weights."""

from collections.abc import Callable

import numpy as np

from .declarations import Symbol
from .grammar import Call, Name
from .graph import Graph

_FORMS = {
    "conv": "conv(even|periodic|0, COUNT, HALF_WIDTH, WEIGHTS, FIRST_VARIABLE)",
    "sparse": "sparse(COUNT, INPUTS_EACH, WEIGHTS, INDICES, FIRST_VARIABLE)",
    "mmult": "mmult(INPUTS, COUNT, WEIGHTS, FIRST_VARIABLE)",
}


def coupling_pattern(
    symbol: Symbol,
    graph: Graph,
    table: Callable[[str], int],
    whole: Callable[[int], np.ndarray | None],
) -> tuple[str, int, np.ndarray]:
    """The first variable, then the weights and the offsets from it, both (inputs, count)."""
    line, call = symbol.line, symbol.definition and symbol.definition.formula
    if not isinstance(call, Call):
        raise line.error("syntax error: expected `special NAME=conv(...)`")
    kind = call.name.spell(0)
    if kind not in _FORMS:
        raise line.unsupported(f"special functions other than conv, sparse and mmult ({kind})")
    misuse = line.error(f"expected {_FORMS[kind]}, with sizes as numbers and large enough tables")
    words = [a.spell(symbol.j) if isinstance(a, Name) else a for a in call.arguments]
    if len(words) != _FORMS[kind].count(",") + 1:
        raise misuse
    edge = str(words.pop(0))[0] if kind == "conv" else ""
    sizes = [int(size) for size in words[:2] if isinstance(size, float) and 1 <= size < 1e9]
    names = [name for name in words[2:] if isinstance(name, str)]
    if len(sizes) + len(names) < len(words) or edge not in "ep0z":
        raise misuse
    count, inputs = reversed(sizes) if kind == "mmult" else sizes
    inputs = 2 * inputs + 1 if kind == "conv" else inputs
    graph.reserve(count * inputs)
    rows, columns = np.arange(inputs)[:, None], np.arange(count)
    lanes = rows if kind == "conv" else rows + inputs * columns
    tables = [table(name) for name in names[:-1]]
    if any(graph.shapes[values][0] <= lanes.max() for values in tables):
        raise misuse
    weights = graph.take(tables[0], lanes)

    if kind == "mmult":
        return names[-1], weights, rows
    if kind == "sparse":
        steps = whole(graph.take(tables[1], lanes))
        if steps is None:
            raise misuse
    else:
        steps = columns + rows - inputs // 2
        if edge == "p":
            steps = steps % count
        elif edge == "e":
            steps = np.where(abs(steps) < count, abs(steps), abs(2 * count - 2 - abs(steps)))
        steps = np.where(steps < count, steps, -1)
    if (steps < 0).any():
        weights = graph.apply("*", weights, graph.constant(steps >= 0))
    return names[-1], weights, np.maximum(steps, 0)
