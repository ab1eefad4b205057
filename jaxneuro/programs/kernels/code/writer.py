"""Putting a graph's nodes in order, and writing them as one function.

A stretch is computed as late as it can be, in a loop that it shares with all others of its extent
that are due. What a later loop needs again is kept in memory, so nothing is computed twice.
"""

import contextlib
import itertools
import math
from collections.abc import Generator, Iterable, Mapping, Sequence

from ..scalars.graph import INDEX, Extent, Node
from ..scalars.memory import Branch, Loop, Memory, Store, is_memory
from .analysis import Analysis, is_copy, reached
from .instructions import computed, fused, instruction
from .ordering import interleaved
from .sharing import Access, Accesses, span_of
from .storage import Place, Storage
from .text import Text, Value

_NOTHING = Value("", INDEX)


class Writer:
    def __init__(
        self,
        analysis: Analysis,
        text: Text,
        storage: Storage,
        vectors: int,
        shared: Mapping[Memory, Memory],
    ) -> None:
        """`vectors` is how many of the processor's vectors the lanes fill.

        `shared` comes from the `accesses` of an earlier writer of the same graph.
        """
        self._vectors, self._shared, self.accesses = vectors, shared, Accesses()
        self._analysis, self._text, self._storage = analysis, text, storage
        self._varying = analysis.varying if text.lanes > 1 else set()
        self.values: dict[Node, Value] = {}
        """What the code so far has computed on every path."""
        self._kept: dict[Node, Place] = {}
        self._done: set[Node] = set()

    def write(self, roots: Iterable[Node]) -> None:
        """Compute whatever the roots need and do not have yet."""
        hoisted: set[Node] = set()

        def further(node: Node) -> Iterable[Node]:
            if node in self.values or node in self._kept:
                return ()
            before = self._analysis.before(node) if node.op == "loop" else []
            hoisted.update(x for x in before if x.extent and not self._is_cheap(x))
            return *self._analysis.operands(node), *before

        stages: dict[Node, int] = {}
        due: list[Node] = []
        earliest = latest = 0
        for node in reached(roots, further):
            if node in self.values or node in self._kept:
                continue
            waits = (
                stages[x] + _is_loop_store(x) for x in self._analysis.operands(node) if x in stages
            )
            stages[node] = max([earliest, *waits])
            if node.op in ("loop", "branch"):  # What comes before it may be needed inside.
                stages[node] = earliest = latest + 1
            latest = max(latest, stages[node])
            if not node.extent or node.op == "store" or node in hoisted:
                due.append(node)
        due.sort(key=lambda node: (stages[node], node.extent))
        for (_, extent), group in itertools.groupby(due, lambda node: (stages[node], node.extent)):
            if extent:
                self._write_stretches(extent, list(group))
                continue
            for node in interleaved(list(group), self._analysis.operands, self._vectors):
                self.values[node] = self._value(node)

    def _is_cheap(self, node: Node) -> bool:
        if not node.extent or node.op == "index":
            return True
        if node.op == "load":
            memory, index = node.args
            is_scattered = index in self._varying or (
                memory.op == "argument" and memory in self._varying
            )
            return not is_scattered and index.op != "load" and self._is_cheap(index)
        is_address = node.dtype == INDEX and node.op in ("add", "mul")
        return is_address and all(x.op != "load" and self._is_cheap(x) for x in node.args)

    def _write_stretches(self, extent: Extent, roots: Sequence[Node]) -> None:
        def further(node: Node) -> Iterable[Node]:
            operands = () if node in self._kept else self._analysis.operands(node)
            return (each for each in operands if each.extent)

        self.values |= {node: _NOTHING for node in roots if self._is_in_place(node)}
        if not (roots := [node for node in roots if not self._is_in_place(node)]):
            return
        # With the stores last, an array can be overwritten as it is read.
        text, nodes = self._text, sorted(reached(roots, further), key=lambda x: x.op == "store")
        self._done.update(node for node in nodes if not self._is_cheap(node))
        with self.accesses.stretch(), contextlib.ExitStack() as loops:
            indices = [Value(loops.enter_context(text.counting(n)), INDEX) for n in extent]
            flat = indices[0]
            for size, index in zip(extent[1:], indices[1:], strict=True):
                flat = computed(
                    text, "add", computed(text, "mul", flat, Value(str(size), INDEX)), index
                )
            for node in nodes:
                if node.op == "index":
                    self.values[node] = indices[node.detail[1]]
                elif node in self._kept:
                    self.values[node] = self._storage.load(self._kept[node], flat)
                else:
                    self.values[node] = value = self._value(node)
                    is_wanted = node in roots or not self._done.issuperset(
                        self._analysis.users[node]
                    )
                    if is_wanted and node.op != "store" and not self._is_cheap(node):
                        place = self._storage.place(
                            Memory(math.prod(extent)), node.dtype, value.varies
                        )
                        self._storage.store(self._kept.setdefault(node, place), flat, value)
        for node in nodes:
            if node.op != "store":
                del self.values[node]

    def _is_in_place(self, node: Node) -> bool:
        """Whether it copies a stretch to where that stands already."""
        if not is_copy(node) or not self._is_cheap(node.args[1]):
            return False
        storage = self._shared.get(node.detail.memory)
        return storage is not None and storage is self._shared.get(node.args[1].args[0].detail)

    def _place(self, node: Node) -> Place:
        memory = _memory(node)
        varies = memory in self._varying
        return self._storage.place(self._shared.get(memory, memory), node.dtype, varies)

    def _note(
        self, node: Node, span: range | None, writes: bool = False, source: Node | None = None
    ) -> None:
        memory, origin = _memory(node), source and _memory(source)
        if memory.argument is None:
            is_alike = (origin in self._varying) == (memory in self._varying)
            self.accesses.add(Access(memory, span, writes, origin if is_alike else None))

    def _value(self, node: Node) -> Value:
        text, operands = self._text, [self.values[x] for x in self._analysis.operands(node)]
        match node.op:
            case "constant":
                return text.constant(node.detail)
            case "member" | "fuel":
                return Value(f"%{node.op}", node.dtype, node in self._varying)
            case "word":
                return Value(self._storage.word(node.detail), node.dtype)
            case "argument" | "after":
                return operands[0]
            case "filled":
                return _NOTHING
            case "load":
                memory, (offset, index) = node.args[0], operands
                self._note(memory, span_of(node.args[1], node.extent))
                index = computed(text, "add", offset, index) if memory.op == "argument" else index
                return self._storage.load(self._place(memory), index, is_rare=node.depth == 0)
            case "any_in":
                self._note(node.args[0], None)
                return self._storage.any_in(self._place(node.args[0]), operands[1], node.detail)
            case "store":
                self._store(node, *operands[:3])
            case "loop":
                self._loop(node.detail, node.args)
            case "branch":
                self._branch(node.detail, operands[0])
            case "result":
                return self.values[node]
            case _ if node in self._analysis.fused:
                return fused(text, node, self._analysis.fused[node], operands)
            case _:
                return instruction(text, node, operands)
        return _NOTHING

    def _store(self, node: Node, index: Value, value: Value, flag: Value) -> None:
        text, place, how = self._text, self._place(node), node.detail.combines
        is_always = node.args[2].equals(True)
        span = span_of(node.args[0], node.extent)
        if how is not None or not is_always:
            self._note(node, span)
        self._note(node, span, True, node.args[1].args[0] if span and is_copy(node) else None)
        if how is None:
            self._storage.store(place, index, value, None if is_always else flag)
            return
        old = self._storage.load(place, index)
        if how in ("max", "min"):
            beats = computed(text, "lt", *((old, value) if how == "max" else (value, old)))
            wins = computed(text, "or", beats, computed(text, "ne", value, value))
            value = computed(text, "select", wins, value, old)
        elif how != "set":
            is_flag = node.dtype == bool
            op = "or" if is_flag and how == "add" else "and" if is_flag and how == "mul" else how
            value = computed(text, op, old, value)
            if op == "add" and node.dtype.kind == "f" and text.lanes == 1:
                text.lines[-1] = text.lines[-1].replace("fadd", "fadd reassoc")  # To vectorise it.
        value = value if is_always else computed(text, "select", flag, value, old)
        self._storage.store(place, index, value)

    @contextlib.contextmanager
    def _aside(self) -> Generator[None]:
        """For code that not every path runs."""
        values, kept, done = dict(self.values), dict(self._kept), set(self._done)
        yield
        self.values, self._kept, self._done = values, kept, done

    def _hand_over(self, sources: Sequence[Node], targets: Sequence[Node]) -> list[str]:
        """Compute the sources. Memories are copied, and numbers named for a `phi`."""
        self.write(sources)
        names = []
        for source, target in zip(sources, targets, strict=True):
            if not is_memory(target):
                names.append(self._text.spread(self.values[source], target in self._varying).text)
            elif source.detail is not target.detail:
                self._note(source, whole := range(target.detail.size))
                self._note(target, whole, True, source)
            if is_memory(target) and self._place(source) != self._place(target):
                self._storage.copy(self._place(source), self._place(target), target.detail.size)
        return names

    def _merged(self, targets: Sequence[Node]) -> list[Value]:
        """Name the targets. Returns the numbers among them."""
        for node in targets:
            name = "" if is_memory(node) else f"%{self._text.name()}"
            self.values[node] = Value(name, node.dtype, node in self._varying)
        return [self.values[node] for node in targets if not is_memory(node)]

    def _phis(self, values: Sequence[Value], *paths: tuple[list[str], str]) -> str:
        lines = []
        for place, value in enumerate(values):
            sources = ", ".join(f"[{names[place]}, %{block}]" for names, block in paths)
            lines.append(
                f"{value.text} = phi {self._text.type(value.dtype, value.varies)} {sources}"
            )
        return "\n".join(lines)

    def _loop(self, loop: Loop, first: Sequence[Node]) -> None:
        text = self._text
        head, body, end = (text.name(kind) for kind in ("head", "body", "end"))
        entering = self._hand_over(first, loop.carried), text.jump(head)
        text.begin(head)
        place = len(text.lines)
        text.lines.append("")
        with self._aside():
            numbers = self._merged(loop.carried)
            carried = [self.values[node] for node in loop.carried]
            in_test, in_body = self.accesses.loop()
            with in_test:
                self.write([loop.goes_on])
            text.fork(self.values[loop.goes_on].text, body, end)
            text.begin(body)
            with in_body:
                returning = self._hand_over(loop.following, loop.carried), text.jump(head)
        text.lines[place] = self._phis(numbers, entering, returning)
        text.begin(end)
        self.values.update(zip(loop.results, carried, strict=True))

    def _branch(self, branch: Branch, flag: Value) -> None:
        text, paths = self._text, []
        *sides, end = (text.name(kind) for kind in ("chosen", "otherwise", "end"))
        text.fork(flag.text, *sides)
        results = branch.chosen, branch.otherwise
        for block, sources, inside in zip(sides, results, self.accesses.branch(), strict=True):
            text.begin(block)
            with self._aside(), inside:
                paths.append((self._hand_over(sources, branch.results), text.jump(end)))
        text.begin(end)
        text.lines.append(self._phis(self._merged(branch.results), *paths))


def _memory(node: Node) -> Memory:
    return node.detail.memory if isinstance(node.detail, Store) else node.detail


def _is_loop_store(node: Node) -> bool:
    return node.op == "store" and bool(node.extent)
