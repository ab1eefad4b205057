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
    return sorted(found, key=_number)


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
        for node in self.nodes:
            if node.op == "filled" and node.args and node.args[0].detail.combines:
                self._read_first(node.args[0].args[3])
        self.has_loops = any(node.extent for node in self.nodes)
        """Over the numbers of an array."""

    def _read_first(self, copy: Node) -> None:
        """Before the copy of an array is updated, so that it need be no copy; see `sharing`."""
        sources = {store.args[1].args[0] for store in copy.args if is_copy(store)}
        reads = (node for source in sources for node in self.users[source])
        copy.args += tuple(sorted((x for x in reads if _is_read_before(copy, x)), key=_number))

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


def is_copy(store: Node) -> bool:
    """Whether it puts entries of one of the kernel's own memories at the same places of another."""
    if store.op != "store" or store.detail.combines or store.detail.memory.argument is not None:
        return False
    place, value, flag = store.args[:3]
    is_in_step = value.op == "load" and value.args[1] is place and flag.equals(True)
    return is_in_step and value.args[0].op != "argument"


def _number(node: Node) -> int:
    return node.number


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
    elif node.op == "filled":  # Its other operands only come before it.
        yield from ((arg, node) for arg in node.args if arg.op == "store")
    elif node.op not in ("any", "any_in", "first", "result"):
        yield from ((arg, node) for arg in node.args)
