"""What each name stands for. A quantity is translated when it is first needed."""

import abc
import contextlib
import dataclasses
import math
from collections.abc import Generator, Mapping, Sequence

import numpy as np

from ...core.errors import unknown_name
from . import limits, loops
from .declarations import Declarations, Definition
from .draws import Dealer, Numbers
from .grammar import Formula, Name
from .graph import Entry, Graph, Uses
from .operations import BUILT_IN
from .options import Options
from .source import Line, Source
from .tables import Table

# `shift` counts through the names of one group, in this order.
_GROUPS = (("parameter", "number", "wiener", "derived"),), (("variable",), ("fixed",))


class SetsSize(Exception):
    """Parameters decide a sum's length or a shift, so they must be constants."""

    def __init__(self, names: set[str]) -> None:
        self.names = names


class NeedsDraws(Exception):
    """The wiener variables cannot be white noise, so they must be numbers drawn for each step."""


class OneByOne(Exception):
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
    is_history: bool = False
    spread: tuple[int, ...] = ()
    """The shape of the values that a table, or a call of a function, is computed for at once."""
    dealer: Dealer | None = None
    """Gives the random numbers where they are drawn once, while loading."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a value that differs for each j and each term."""
        return np.broadcast_shapes(self.spread, (len(self.js),) if len(self.js) > 1 else ())

    def over_j(self, values: Sequence[int]) -> np.ndarray:
        return np.asarray(values if len(set(values)) > 1 else values[0])


@dataclasses.dataclass
class Attempt:
    """What earlier tries at translating the model have found."""

    seed: int | None
    frozen: set[str] = dataclasses.field(default_factory=set)
    """The parameters that must be constants."""
    has_white_noise: bool = True
    spent: int = 0


class Names(abc.ABC):
    """Gives the node for a name, within the limits on work and depth."""

    def __init__(
        self, graph: Graph, model: Declarations, options: Options, source: Source, attempt: Attempt
    ) -> None:
        self._graph, self._symbols, self._attempt = graph, model.symbols, attempt
        self._options, self._source = options, source
        self._numbers = Numbers(attempt.seed)
        self._unknowns: dict[str, int] = {}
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
        self._depth, self.work = 0, attempt.spent

        self.parameters = [name for name in model.named("parameter") if name not in attempt.frozen]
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

    def entries(self, definition: Definition, scope: Scope | None = None) -> list[Entry]:
        """The value of a definition for each of its j."""
        scope = scope or Scope(definition.line, definition.js)
        try:
            node = self.lower(definition.formula, scope)
        except OneByOne:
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

    @abc.abstractmethod
    def _translate(self, formula: Formula, scope: Scope) -> int: ...

    @contextlib.contextmanager
    def _nested(self, line: Line) -> Generator[None]:
        if self._depth >= limits.DEPTH:
            raise line.too_large("formulas and definitions are nested too deeply", limits.DEPTH)
        outer, self._graph.line = self._graph.line, line
        self._depth += 1
        try:
            yield
        finally:
            self._graph.line = outer
            self._depth -= 1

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
        if word[0].isdigit():
            raise scope.line.error(f"no variable or parameter {word!r}; write a product with *")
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
        if scope.is_history and self._symbols[self._order[distinct[-1]]].kind == "fixed":
            scope.line.note("a fixed quantity is computed in a history; XPPAUT takes a stale value")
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
                raise OneByOne
            if kind != "fixed":
                raise line.unsupported(f"quantities that are defined by themselves ({word})")
            unknown = self._graph.input(f"unknown {word}", Uses.STATE)
            return Entry(self._unknowns.setdefault(word, unknown))
        together = len(definition.js) > 1 and definition not in self._sequential
        js = definition.js if together else (j,)
        words = [definition.name.spell(each) for each in js]
        scope = Scope(line, js)
        if kind == "fixed":
            places = scope.over_j([self._places[each] for each in words])
            scope = dataclasses.replace(scope, defining=places)
        else:
            scope = dataclasses.replace(scope, dealer=self._numbers.aside)
        node, known = None, len(self._entries)
        self._under_way.append(definition if together else word)
        try:
            node = self.lower(definition.formula, scope)
        except OneByOne:
            if not together:
                raise
        finally:
            self._under_way.pop()
        if node is None:
            self._sequential.add(definition)
            return self.entry(word)
        if word in self._unknowns:
            node = self._close_loop(word, node, list(self._entries)[known:])
        if kind == "derived" and self._graph.uses[node] & ~(Uses.PARAMETERS | Uses.HELD):
            raise line.error(f"the derived parameter {word!r} changes during a run; remove its !")
        self._entries |= {each: Entry(node, lane) for lane, each in enumerate(words)}
        return self._entries[word]

    def _close_loop(self, word: str, formula: int, inside: Sequence[str]) -> int:
        """The value of a quantity that needs itself. Those `inside` the loop are given it too."""
        graph, unknown, line = self._graph, self._unknowns.pop(word), self._symbols[word].line
        given = {name: self._symbols[name].value for name in self.parameters}
        if (value := loops.solution(graph, unknown, formula, given)) is None:
            raise line.unsupported(
                f"quantities that remember their own value ({word})",
                "make it a variable, and set it in a `global` event",
            )
        nodes = [*(self._entries[name].node for name in inside), *self._couplings.values()]
        new = loops.substituted(graph, nodes, unknown, value)
        self.work += len(new) // 2
        self._entries |= {
            n: Entry(new[self._entries[n].node], self._entries[n].lane) for n in inside
        }
        self._couplings = {name: new[node] for name, node in self._couplings.items()}
        return value
