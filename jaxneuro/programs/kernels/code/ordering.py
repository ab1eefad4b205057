"""Interleaving chains of arithmetic, so that a processor always finds something ready to do.

A program lists each exponential's operations in a row, and each waits for the one before. A
processor looks only a few dozen ahead. Interleaving everything would need too many registers.
"""

from collections.abc import Callable, Sequence

from ..scalars.graph import Node

# In cycles. Anything else takes one.
_LATENCIES = {
    "fdiv": 13,
    "sqrt": 20,
    "fma": 4,
    "mul": 3,
    "add": 3,
    "sub": 3,
    "rint": 3,
    "convert": 4,
}
_ISSUED_PER_CYCLE = 3
# How far ahead to look, by the vectors that each operation has. More of them need no help.
_WINDOWS = {1: 40, 2: 16}


def interleaved(
    nodes: Sequence[Node], operands: Callable[[Node], Sequence[Node]], vectors: int
) -> list[Node]:
    """Each of the nodes is an operation on so many vectors."""
    if vectors not in _WINDOWS:
        return list(nodes)
    ready: dict[Node, float] = dict.fromkeys(nodes, float("inf"))
    needs = {node: [each for each in operands(node) if each in ready] for node in nodes}
    ordered, window, later, now = [], [], list(nodes[::-1]), 0.0
    while window or later:
        while later and len(window) < _WINDOWS[vectors]:
            window.append(later.pop())
        best, soonest = 0, float("inf")
        for place, node in enumerate(window):
            start = max([now, *map(ready.__getitem__, needs[node])])
            if start < soonest:
                best, soonest = place, start
            if start == now:
                break
        ordered.append(node := window.pop(best))
        ready[node] = soonest + _LATENCIES.get(node.op, 1) * (node.op != "constant")
        now = soonest + vectors / _ISSUED_PER_CYCLE * (node.op != "constant")
    return ordered
