"""What writing a graph as code must know of it: what is used, and what differs between lanes."""

import collections
import functools
from collections.abc import Callable, Iterable, Sequence

from ..scalars.graph import Node
from ..scalars.memory import Branch, Loop, Memory, Store, is_memory


def inner(node: Node) -> Sequence[Node]:
    """What a loop or a branch computes inside."""
    if isinstance(node.detail, Loop):
        return node.detail.goes_on, *node.detail.following
    if isinstance(node.detail, Branch):
        return *node.detail.chosen, *node.detail.otherwise
    return ()


def reached(roots: Iterable[Node], further: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """In the order of their making."""
    found = set(pending := list(roots))
    while pending:
        for node in further(pending.pop()):
            if node not in found:
                found.add(node)
                pending.append(node)
    return sorted(found, key=lambda node: node.number)


class Analysis:
    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = roots
        self.nodes = reached(roots, lambda node: (*node.args, *inner(node)))
        self.users: dict[Node, list[Node]] = collections.defaultdict(list)
        for node in self.nodes:
            for used in (*node.args, *inner(node)):
                self.users[used].append(node)
        self.fused: dict[Node, Node] = {}
        """For a sum, the product that it takes in. So every target gets the same bits."""
        for node in self.nodes:
            is_sum = node.op in ("add", "sub") and node.dtype.kind == "f"
            if is_sum and (
                product := next((x for x in node.args if self._is_only_for(node, x)), None)
            ):
                self.fused[node] = product
                for factor in product.args:
                    self.users[factor] = [node if x is product else x for x in self.users[factor]]
        self.in_place: dict[Memory, Memory] = {}
        """For a memory that only updates one which a loop carries, that one."""
        for loop in (node.detail for node in self.nodes if node.op == "loop"):
            for carried, following in zip(loop.carried, loop.following, strict=True):
                self._update_in_place(carried, following)
        self.has_loops = any(node.extent for node in self.nodes)
        """Over the numbers of an array."""

    def _update_in_place(self, carried: Node, following: Node) -> None:
        """So a histogram costs its one changed bin. Earlier reads of single numbers go first."""
        if following.op != "filled" or not following.args[0].detail.combines:
            return
        copy = following.args[0].args[3]
        place, value = copy.args[0].args[:2]
        is_plain = len(copy.args) == 1 and value.op == "load" and value.args == (carried, place)
        reads = [node for node in self.users[carried] if node is not value]
        if (
            is_plain
            and len(self.users[value]) == 1
            and all(_is_read_before(copy, x) for x in reads)
        ):
            copy.args, self.in_place[following.detail] = tuple(reads), carried.detail

    def _is_only_for(self, node: Node, term: Node) -> bool:
        is_beside = term.depth == node.depth and term.extent == node.extent
        return term.op == "mul" and is_beside and len(self.users[term]) == 1

    def operands(self, node: Node) -> Sequence[Node]:
        if (product := self.fused.get(node)) is None:
            return node.args
        return *product.args, node.args[node.args[0] is product]

    def before(self, loop: Node) -> list[Node]:
        """What a loop uses but does not change."""

        def further(node: Node) -> Iterable[Node]:
            return (*self.operands(node), *inner(node)) if node.depth > loop.depth else ()

        return [node for node in reached(inner(loop), further) if node.depth <= loop.depth]

    @functools.cached_property
    def busiest(self) -> list[Node]:
        """The operations of the heaviest loop, without those that it often skips."""

        def body(loop: Node) -> list[Node]:
            def further(node: Node) -> Iterable[Node]:
                return self.operands(node) if node.depth > loop.depth else ()

            return [node for node in reached(inner(loop), further) if node.depth > loop.depth]

        return max((body(node) for node in self.nodes if node.op == "loop"), key=len, default=[])

    @functools.cached_property
    def varying(self) -> set[Node | Memory]:
        """What may differ between the members side by side."""
        flows: dict[Node | Memory, list[Node | Memory]] = collections.defaultdict(list)
        for node in self.nodes:
            for source, target in _flows(node):
                flows[source].append(target)
        pending: list[Node | Memory] = [node for node in self.nodes if node.op == "member"]
        found = set(pending)
        while pending:
            news = [target for target in flows[pending.pop()] if target not in found]
            found.update(news)
            pending += news
        return found


def _is_read_before(copy: Node, node: Node) -> bool:
    is_single = node.op == "load" and not node.extent
    return is_single and node.depth == copy.depth and node.number < copy.number


def _flows(node: Node) -> Iterable[tuple[Node | Memory, Node | Memory]]:
    detail = node.detail
    if is_memory(node) and detail.argument is None:
        yield from ((detail, node), (node, detail))
    if isinstance(detail, Store):
        yield from ((arg, node) for arg in node.args[:3])
        yield from ((node, detail.memory), (detail.memory, node))[
            : 2 * (detail.memory.argument is None)
        ]
    elif isinstance(detail, Loop):
        for sources in (node.args, detail.following):
            yield from zip(sources, detail.carried, strict=True)
        yield from zip(detail.carried, detail.results, strict=True)
        yield from ((x, x.detail) for x in detail.carried if is_memory(x))
    elif isinstance(detail, Branch):
        for sources in (detail.chosen, detail.otherwise):
            yield from zip(sources, detail.results, strict=True)
        yield from ((x, x.detail) for x in detail.results if is_memory(x))
    elif node.op == "after":
        yield node.args[0], node
    elif node.op not in ("any", "first", "result"):
        yield from ((arg, node) for arg in node.args)
