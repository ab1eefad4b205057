"""Translating formulas into the graph. An array statement becomes one vector operation."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...core.errors import unknown_name
from . import limits
from .couplings import coupling_pattern
from .declarations import Declarations, Definition
from .grammar import Call, Chain, Choice, Counter, Formula, Index, Name, Sum, Unary
from .graph import Entry, Graph, Uses
from .operations import BUILT_IN, COMPARISONS
from .options import Options
from .source import Line, Source
from .tables import Table, read_table

# `shift` counts through the names of one group, in this order.
_GROUPS = (("parameter", "number", "wiener", "derived"),), (("variable",), ("fixed",))


class SetsSize(Exception):
    """Parameters decide a sum's length or a shift, so they must be constants."""

    def __init__(self, names: set[str]) -> None:
        self.names = names


class _OneByOne(Exception):
    """An array's entries refer to each other, so they cannot be computed together."""


@dataclasses.dataclass(frozen=True)
class Scope:
    """What names mean in one place. Values have the shape (terms of a sum, values of j)."""

    line: Line
    js: Sequence[int] = (0,)
    arguments: Mapping[str, int] = dataclasses.field(default_factory=dict)
    assigned: Mapping[str, Entry] = dataclasses.field(default_factory=dict)
    """Variables that an event has already changed."""
    counter: int | None = None
    guard: int | None = None
    """Whether this branch of an `if` is taken."""
    defining: np.ndarray | None = None
    """The places of the fixed quantities that are being defined."""
    callers: tuple[str, ...] = ()

    def over_j(self, values: Sequence[int]) -> np.ndarray:
        return np.asarray(values if len(set(values)) > 1 else values[0])


class Lowering:
    """Gives the node for any formula of a model."""

    def __init__(
        self,
        graph: Graph,
        model: Declarations,
        options: Options,
        source: Source,
        frozen: set[str],
        spent: int,
    ) -> None:
        self._graph, self._symbols, self._options, self._source = (
            graph,
            model.symbols,
            options,
            source,
        )
        self._order: list[str] = []
        self._groups: list[range] = []
        for group in _GROUPS:
            start = len(self._order)
            self._order += [name for kinds in group for name in model.named(*kinds)]
            self._groups.append(range(start, len(self._order)))
        self._places = {name: place for place, name in enumerate(self._order)}
        self._entries: dict[str, Entry] = {}
        self._tables: dict[str, tuple[Table, int]] = {}
        self._couplings: dict[str, int] = {}
        self._under_way: list[Definition | str] = []
        self._sequential: set[Definition] = set()
        self._depth, self.work = 0, spent

        self.parameters = [name for name in model.named("parameter") if name not in frozen]
        assigned = {name.spell(e.j) for e in model.events for name, _ in e.assignments}
        self.held = [name for name in model.named("parameter") if name in assigned]
        self.variables = model.named("variable") + self.held
        self.noises = model.named("wiener")
        for name in model.named("parameter", "number"):
            self._entries[name] = Entry(graph.constant(self._symbols[name].value))
        for name in self.parameters:
            self._entries[name] = Entry(graph.input(("parameter", name), Uses.PARAMETERS))
        self.starting_values = {name: self._entries[name] for name in self.held}
        for key, uses, names in (
            ("moving", Uses.STATE, model.named("variable")),
            ("held", Uses.HELD, self.held),
            ("w", Uses.NOISE, self.noises),
        ):
            vector = graph.input(key, uses, (len(names),))
            self._entries |= {name: Entry(vector, lane) for lane, name in enumerate(names)}
        self._time = graph.input("t", Uses.TIME)
        if options.t0:
            self._time = graph.apply("+", self._time, graph.constant(options.t0))

    def entries(self, definition: Definition) -> list[Entry]:
        """The value of a definition for each of its j."""
        scope = Scope(definition.line, definition.js)
        try:
            node = self.lower(definition.formula, scope)
        except _OneByOne:
            each = (dataclasses.replace(scope, js=(j,)) for j in definition.js)
            return [Entry(self.lower(definition.formula, one)) for one in each]
        return [Entry(node, lane) for lane in range(len(definition.js))]

    def lower(self, formula: Formula, scope: Scope) -> int:
        """The node that computes a formula."""
        self.work += 1 + len(scope.js) // 100
        if self.work > limits.OPERATIONS:
            raise scope.line.too_large(
                "the formulas expand to too many operations", limits.OPERATIONS
            )
        with self._nested(scope.line):
            return self._translate(formula, scope)

    @contextlib.contextmanager
    def _nested(self, line: Line) -> Iterator[None]:
        if self._depth >= limits.DEPTH:
            raise line.too_large("formulas and definitions are nested too deeply", limits.DEPTH)
        outer, self._graph.line = self._graph.line, line
        self._depth += 1
        try:
            yield
        finally:
            self._graph.line = outer
            self._depth -= 1

    def _translate(self, formula: Formula, scope: Scope) -> int:
        graph = self._graph
        match formula:
            case Index(scale, offset):
                return graph.constant(scope.over_j([scale * j + offset for j in scope.js]))
            case Name():
                return self._guarded(self._name(formula, scope), scope)
            case Counter():
                if scope.counter is None:
                    raise scope.line.error("i' has a value only inside sum(..)of(..)")
                return scope.counter
            case Unary(operator, operand):
                return graph.apply(operator, self.lower(operand, scope))
            case Chain():
                return self._chain(formula, scope)
            case Choice():
                return self._choice(formula, scope)
            case Sum():
                return self._sum(formula, scope)
            case Call():
                return self._call(formula, scope)
            case _:
                return graph.constant(formula)

    def _chain(self, chain: Chain, scope: Scope) -> int:
        graph, sign = self._graph, None
        node = self.lower(chain.first, scope)
        binds_tightly = chain.rest and chain.rest[0][0] in {"^", "**", *COMPARISONS}
        if isinstance(chain.first, Index) and binds_tightly:
            # XPPAUT writes the index out, so [j-3]^2 is -2^2 = -4 when j is 1.
            sign = graph.constant(np.where(graph.constant_value(node) < 0, -1, 1))
            node = graph.apply("abs", node)
        for operator, operand in chain.rest:
            node = graph.binary(operator, node, self.lower(operand, scope))
        return node if sign is None else graph.apply("*", sign, node)

    def _choice(self, choice: Choice, scope: Scope) -> int:
        graph = self._graph
        condition = self.lower(choice.condition, scope)
        known = graph.value(condition)
        if known is not None and known.ndim == 0:
            return self.lower(choice.then if known != 0 else choice.otherwise, scope)
        branches = []
        for formula, test in ((choice.then, "!="), (choice.otherwise, "==")):
            guard = graph.apply(test, condition, graph.constant(0))
            guard = guard if scope.guard is None else graph.apply("&", scope.guard, guard)
            branches.append(self.lower(formula, dataclasses.replace(scope, guard=guard)))
        return graph.apply("if", condition, *branches)

    def _guarded(self, node: int, scope: Scope) -> int:
        if scope.guard is None or self._graph.value(node) is not None:
            return node
        return self._graph.apply("guard", node, scope.guard)

    def _sum(self, total: Sum, scope: Scope) -> int:
        graph = self._graph
        if scope.counter is not None:
            raise scope.line.unsupported("sums within sums", "XPPAUT has only one index i'")
        ends = [self._whole(self.lower(end, scope)) for end in (total.low, total.high)]
        if ends[0] is None or ends[1] is None:
            raise scope.line.unsupported("sums whose limits change during a run")
        low, high = ends[0], ends[1]
        count = int(high.max() - low.min()) + 1
        if count < 1:
            return graph.constant(0)
        graph.reserve(count * len(scope.js))
        counter = low.min() + np.arange(count)[:, None]
        counts = (counter >= low) & (counter <= high)
        inner = dataclasses.replace(scope, counter=graph.constant(counter))
        if counts.all():
            return graph.total(self.lower(total.term, inner), count)
        counted = graph.constant(counts)
        guard = counted if scope.guard is None else graph.apply("&", scope.guard, counted)
        terms = self.lower(total.term, dataclasses.replace(inner, guard=guard))
        return graph.total(graph.apply("if", counted, terms, graph.constant(0)), count)

    def _whole(self, node: int) -> np.ndarray | None:
        """A size or an offset, cut to a whole number; None if it changes during a run."""
        if self._graph.uses[node] == Uses.PARAMETERS:
            raise SetsSize(self._graph.parameters_of(node))
        value = self._graph.value(node)
        if value is not None and not (abs(value) < 1e15).all():
            raise self._graph.line.error("a sum's limit or an index is not a usable number")
        return None if value is None else np.asarray(value.astype(np.int64))

    def _name(self, name: Name, scope: Scope) -> int:
        words = self._spell(name, scope)
        if len(set(words)) == 1:
            if words[0] in scope.arguments:
                return scope.arguments[words[0]]
            if words[0] in ("t", "pi"):
                return self._time if words[0] == "t" else self._graph.constant(math.pi)
        return self._gather(scope.over_j([self._place(word, scope) for word in words]), scope)

    def _spell(self, name: Name, scope: Scope) -> list[str]:
        return [name.spell(j) for j in (scope.js if len(name.parts) > 1 else scope.js[:1])]

    def _place(self, word: str, scope: Scope) -> int:
        if word in self._places:
            return self._places[word]
        if word in self._symbols or word in BUILT_IN:
            raise scope.line.error(f"{word!r} is a function; give its arguments: {word}(...)")
        raise scope.line.error(str(unknown_name("variable or parameter", word, self._order)))

    def _gather(self, places: np.ndarray, scope: Scope) -> int:
        """The values of the names at these places; NaN for a place of -1."""
        distinct, lanes = np.unique(places, return_inverse=True)
        self.work += len(distinct) // 100
        entries = [
            scope.assigned.get(self._order[place]) or self.entry(self._order[place])
            if place >= 0
            else Entry(self._graph.constant(math.nan))
            for place in distinct
        ]
        if scope.defining is not None and (places > scope.defining).any():
            early = np.broadcast_arrays(places, scope.defining)[0][places > scope.defining]
            self._note_early_use(self._order[early.flat[0]], scope)
        if len(entries) == 1:
            return self._graph.scalar(entries[0])
        return self._graph.take(self._graph.vector(entries), lanes.reshape(places.shape))

    def _note_early_use(self, word: str, scope: Scope) -> None:
        scope.line.note(
            f"{word!r} is used before it is computed. XPPAUT takes a stale value there; "
            "jaxneuro takes the present one, so the two differ by about one step"
        )

    def entry(self, word: str) -> Entry:
        """The value of a name. A fixed or derived quantity is translated when first needed."""
        if word in self._entries:
            return self._entries[word]
        kind, line, definition, j, *_ = self._symbols[word]
        if definition is None or word in self._under_way or definition in self._under_way:
            if any(isinstance(item, Definition) for item in self._under_way):
                raise _OneByOne
            raise line.unsupported(f"quantities that are defined by themselves ({word})")
        together = len(definition.js) > 1 and definition not in self._sequential
        js = definition.js if together else (j,)
        words = [definition.name.spell(each) for each in js]
        scope = Scope(line, js)
        if kind == "fixed":
            places = scope.over_j([self._places[each] for each in words])
            scope = dataclasses.replace(scope, defining=places)
        node = None
        self._under_way.append(definition if together else word)
        try:
            node = self.lower(definition.formula, scope)
        except _OneByOne:
            if not together:
                raise
        finally:
            self._under_way.pop()
        if node is None:
            self._sequential.add(definition)
            return self.entry(word)
        if kind == "derived" and self._graph.uses[node] & ~(Uses.PARAMETERS | Uses.HELD):
            raise line.error(f"the derived parameter {word!r} changes during a run; remove its !")
        self._entries |= {each: Entry(node, lane) for lane, each in enumerate(words)}
        return self._entries[word]

    def _call(self, call: Call, scope: Scope) -> int:
        word, *others = set(self._spell(call.name, scope))
        if others:
            raise _OneByOne
        symbol = self._symbols.get(word)
        kind = symbol.kind if symbol and symbol.kind in ("function", "table", "special") else None
        definition = symbol.definition if symbol and kind == "function" else None
        needs = len(definition.arguments) if definition else 1 if kind else BUILT_IN.get(word)
        needs = 2 if word == "shift" and not kind else needs
        if needs is None:
            known = [*BUILT_IN, *(n for n, s in self._symbols.items() if s.kind == "function")]
            hint = f"no function {word!r}; write a product with *" if symbol else None
            raise scope.line.error(hint or str(unknown_name("function", word, known)))
        if len(call.arguments) != needs:
            raise scope.line.error(f"{word} takes {needs} argument(s); got {len(call.arguments)}")
        if word == "shift" and not kind:
            return self._guarded(self._shift(*call.arguments, scope=scope), scope)
        values = [self.lower(argument, scope) for argument in call.arguments]
        if symbol and definition:
            if word in scope.callers:
                raise scope.line.unsupported(f"recursive functions ({word})")
            arguments = {f"arg{place}": value for place, value in enumerate(values, 1)}
            arguments |= dict(zip(definition.arguments, values, strict=True))
            inner = dataclasses.replace(
                scope, line=symbol.line, js=(symbol.j,), arguments=arguments,
                callers=(*scope.callers, word),
            )  # fmt: skip
            return self.lower(definition.formula, inner)
        if kind == "table":
            return self._look_up(word, values[0])
        if kind == "special":
            if scope.defining is not None:
                self._note_early_use(word, scope)
            return self._pick(self._coupling(word), self._graph.apply("trunc", values[0]), scope)
        if word == "besseli":
            scope.line.note("besseli is computed correctly here, which XPPAUT 6.11 does not do")
        return self._graph.apply(word, *values)

    def _shift(self, base: Formula, offset: Formula, *, scope: Scope) -> int:
        if not isinstance(base, Name) or base.spell(0) in scope.arguments:
            raise scope.line.error("shift's first argument must name a variable or a parameter")
        start = scope.over_j([self._place(word, scope) for word in self._spell(base, scope)])
        steps = self.lower(offset, scope)
        whole = self._whole(steps)
        if whole is not None:
            return self._shifted(start, whole, scope)
        group = self._groups[int(start.flat[0]) in self._groups[1]]
        given = [p for p in group if self._symbols[self._order[p]].kind != "fixed"]
        if start.max() > max(given, default=-1):
            raise scope.line.unsupported("shifts of a fixed quantity that change during a run")
        graph = self._graph
        place = graph.apply("+", graph.apply("trunc", steps), graph.constant(start - group.start))
        return self._pick(self._gather(np.array(given), scope), place, scope)

    def _shifted(self, start: np.ndarray, steps: np.ndarray, scope: Scope) -> int:
        group = self._groups[int(start.flat[0]) in self._groups[1]]
        self._graph.reserve(math.prod(np.broadcast_shapes(start.shape, steps.shape)))
        places = np.asarray(start + steps)
        usable = self._usable((places >= group.start) & (places < group.stop), scope)
        return self._gather(np.where(usable, places, -1), scope)

    def _usable(self, inside: np.ndarray, scope: Scope) -> np.ndarray:
        """Where an index is both within its array and wanted. Only an `if` may excuse the rest."""
        wanted = np.True_ if scope.guard is None else self._graph.value(scope.guard)
        if wanted is None:
            return inside
        if (~inside & (wanted != 0)).any():
            raise scope.line.error("an index runs past the end of its array; check the limits")
        return inside & (wanted != 0)

    def _pick(self, vector: int, place: int, scope: Scope) -> int:
        graph = self._graph
        vector = vector if graph.shapes[vector] else graph.vector([Entry(vector)])
        if (known := graph.value(place)) is not None:
            inside = (known >= 0) & (known < graph.shapes[vector][0])
            if inside.all():
                return graph.take(vector, known.astype(np.int64))
            self._usable(inside, scope)
        return graph.apply("pick", vector, place, shape=graph.shapes[place])

    def _look_up(self, word: str, x: int) -> int:
        graph = self._graph
        table, values = self.table(word)
        offset = graph.apply("-", x, graph.constant(table.low))
        place = graph.apply("/", offset, graph.constant(table.spacing))
        return graph.apply(
            "stairs" if table.stairs else "table", values, place, shape=graph.shapes[x]
        )

    def table(self, word: str) -> tuple[Table, int]:
        """A table, and the vector of its values."""
        if word not in self._tables:
            graph, (_, line, *_, text) = self._graph, self._symbols[word]
            table = read_table(text, line, self._source)
            graph.reserve(table.size)
            if isinstance(table.content, np.ndarray):
                values = graph.constant(table.content)
            else:
                points = graph.constant(table.low + table.spacing * np.arange(table.size))
                values = self.lower(table.content, Scope(line, arguments={"t": points}))
                values = graph.apply("+", values, graph.constant(np.zeros(table.size)))
            if graph.uses[values] & ~Uses.PARAMETERS:
                raise line.error(f"the table {word!r} may use only parameters, and t as its axis")
            if not self._options.tables_follow_parameters:
                given = {name: symbol.value for name, symbol in self._symbols.items()}
                values = graph.constant(graph.computed(values, given))
            self._tables[word] = table, values
        return self._tables[word]

    def _coupling(self, word: str) -> int:
        """The vector of weighted sums that a `special` statement names."""
        if word not in self._couplings:
            graph, symbol = self._graph, self._symbols[word]

            def table(name: str) -> int:
                if name not in self._symbols or self._symbols[name].kind != "table":
                    raise symbol.line.error(f"{name!r} must name a table")
                return self.table(name)[1]

            with self._nested(symbol.line):
                root, weights, steps = coupling_pattern(symbol, graph, table, self._whole)
                scope = Scope(symbol.line)
                sources = self._shifted(np.asarray(self._place(root, scope)), steps, scope)
                terms = graph.apply("*", weights, sources)
                self._couplings[word] = graph.total(terms, len(steps))
        return self._couplings[word]
