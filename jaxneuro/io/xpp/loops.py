"""Fixed quantities that need each other, as in `a=x+k*b` and `b=y+k*a`.

XPPAUT takes a stale value to close such a loop. If the loop is linear and weak, its values settle
on the solution of its equations within a few evaluations, and that solution is taken here.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from .graph import Graph, Uses, needed
from .linearity import LINEAR


def solution(graph: Graph, unknown: int, formula: int, given: Mapping[str, float]) -> int | None:
    """The value at which `formula` equals the input `unknown`; None if it does not settle there."""
    degrees = graph.degrees(formula, {unknown})
    if degrees[formula] > 1:
        return None
    gain = _slope(graph, unknown, formula, degrees)
    if graph.uses[gain] & ~Uses.PARAMETERS or not abs(graph.computed(gain, given)) < 1:
        return None
    one, rest = (
        graph.constant(1),
        substituted(graph, [formula], unknown, graph.constant(0))[formula],
    )
    settles = graph.apply("<", graph.apply("abs", gain), one)
    share = graph.apply("if", settles, graph.apply("-", one, gain), graph.constant(math.nan))
    return graph.apply("/", rest, share)


def substituted(graph: Graph, nodes: Iterable[int], old: int, new: int) -> dict[int, int]:
    """For each of the nodes, the one that has `new` in the place of `old`."""
    found = {old: new}
    for place in needed(graph.nodes, nodes):
        if place != old:
            found[place] = graph.again(place, [found[each] for each in graph.nodes[place].operands])
    return found


def _slope(graph: Graph, unknown: int, formula: int, degrees: Mapping[int, int]) -> int:
    """The linear formula at 1, without the terms that lack the unknown."""
    slopes = {unknown: graph.constant(1)}
    for place in (place for place, degree in degrees.items() if degree == 1 and place != unknown):
        operation, operands, _ = graph.nodes[place]
        if operation == "guard":
            slopes[place] = slopes[operands[0]]
            continue
        own = list(operands)
        for side, operand in enumerate(operands):
            if degrees[operand]:
                own[side] = slopes[operand]
            elif operation in LINEAR or (operation == "if" and side):
                own[side] = graph.constant(np.zeros(graph.shapes[operand]))
            else:
                own[side] = graph.unguarded(operand)[0]
        slopes[place] = graph.again(place, own)
    return slopes.get(formula, graph.constant(0))
