"""Reading by index: `shift` and tables."""

import math

import numpy as np

from .draws import Dealer, Shape
from .grammar import Formula, Name
from .graph import Entry, Uses
from .names import Names, Scope
from .source import Line
from .tables import Table, read_table


class Lookups(Names):
    """Gives the node for an entry of an array, whether or not its index is known in advance."""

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
        if not table.stairs:
            return graph.apply("table", values, place, shape=graph.shapes[x])
        whole = graph.apply("trunc", place)
        return graph.apply("stairs", values, place, whole, shape=graph.shapes[x])

    def table(self, word: str) -> tuple[Table, int]:
        """A table, and the vector of its values."""
        if word not in self._tables:
            graph, (_, line, *_, text) = self._graph, self._symbols[word]
            table = read_table(text, line, self._source)
            graph.reserve(table.size)
            if isinstance(table.content, np.ndarray):
                values = graph.constant(table.content)
            else:
                values = self._tabulated(table, table.content, line)
                values = graph.apply("+", values, graph.constant(np.zeros(table.size)))
            if graph.uses[values] & ~Uses.PARAMETERS:
                raise line.error(f"the table {word!r} may use only parameters, and t as its axis")
            if not self._options.tables_follow_parameters:
                given = {name: symbol.value for name, symbol in self._symbols.items()}
                values = graph.constant(graph.computed(values, given))
            self._tables[word] = table, values
        return self._tables[word]

    def _tabulated(self, table: Table, formula: Formula, line: Line) -> int:
        """A first pass finds what random numbers it asks for, to draw them in XPPAUT's order."""
        points = self._graph.constant(table.low + table.spacing * np.arange(table.size))
        asked: list[tuple[str, Shape]] = []

        def lowered(dealer: Dealer) -> int:
            scope = Scope(line, arguments={"t": points}, spread=(table.size,), dealer=dealer)
            return self.lower(formula, scope)

        def note_down(kind: str, shape: Shape) -> np.ndarray:
            asked.append((kind, shape))
            return np.full(shape, 0.5)

        values = lowered(note_down)
        if not asked:
            return values
        drawn = iter(self._numbers.by_point(asked, table.size))
        return lowered(lambda *_: next(drawn))
