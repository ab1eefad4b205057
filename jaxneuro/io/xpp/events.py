"""`global` statements, as thresholds and a reset."""

from collections.abc import Sequence

from .declarations import Event, Symbol
from .grammar import Name
from .graph import Entry, Uses
from .names import Scope
from .operations import TRUTHS
from .source import Line
from .starts import Starts

_VANISHES = 5e-16  # below this, XPPAUT takes the condition of a `global 0` for zero
_ORDERS = {
    "out_put": "an event adds no row to a run; records.Spikes gives the times of events",
    "arret": "a run goes on to its end, where XPPAUT would halt at this event",
}


class Events(Starts):
    """Gives the nodes for a model's events."""

    def _each(self, symbols: Sequence[Symbol]) -> list[Entry]:
        """The values of these symbols' formulas, with each array translated once."""
        definitions = dict.fromkeys(s.definition for s in symbols if s.definition)
        values = {definition: self.entries(definition) for definition in definitions}
        return [values[s.definition][s.definition.js.index(s.j)] for s in symbols if s.definition]

    def _events(self) -> tuple[int | None, int | None, int | None]:
        """The thresholds, the state after those that fire, and the state after those at t = 0."""
        graph, events = self._graph, self._model.events
        conditions = self._conditions(events)
        levels: list[Entry] = []
        crossings: list[tuple[Event, range]] = []
        at_start: list[tuple[Event, int]] = []
        for event, (node, lane) in zip(events, conditions, strict=True):
            graph.line = event.line
            if event.sign == 0:
                size = graph.apply("abs", graph.scalar(Entry(node, lane)))
                at_start.append((event, graph.apply("<", size, graph.constant(_VANISHES))))
                if event.definition.formula == Name(("t",)) and self._options.t0 >= 0:
                    continue
                if self._options.is_map and self._is_at_start(size):
                    event.line.note("in a map, this event fires only at the start")
                    continue
                event.line.note(
                    "this event fires whenever its condition crosses zero; "
                    "XPPAUT 6.11 fires a `global 0` only where a step lands exactly on zero"
                )
            if self._options.is_map:
                raise event.line.unsupported(
                    "events in maps", "write the jump into the map, with if(..)then(..)else(..)"
                )
            signs = (event.sign,) if event.sign else (1, -1)
            crossings.append((event, range(len(levels), len(levels) + len(signs))))
            levels += [Entry(node if s > 0 else graph.apply("neg", node), lane) for s in signs]
        start = self._after(at_start) if at_start else None
        if not levels:
            return None, None, start
        fired = graph.input("fired", Uses.EVENTS, (len(levels),))
        flags = [[graph.scalar(Entry(fired, lane)) for lane in lanes] for _, lanes in crossings]
        either = [graph.apply("|", *pair) if len(pair) == 2 else pair[0] for pair in flags]
        reset = self._after([(e, flag) for (e, _), flag in zip(crossings, either, strict=True)])
        return graph.vector(levels), reset, start

    def _is_at_start(self, size: int) -> bool:
        """Whether a condition, such as t-t0, is one of time alone that vanishes at the start."""
        is_timed = not self._graph.uses[size] & ~(Uses.TIME | Uses.PARAMETERS)
        return is_timed and bool(self._graph.computed(size, self.given_values()) < _VANISHES)

    def _conditions(self, events: Sequence[Event]) -> list[Entry]:
        conditions = self._each([Symbol("event", e.line, e.definition, e.j) for e in events])
        for event, (node, _) in zip(events, conditions, strict=True):
            self._check_in_event(node, event.line)
            if self._graph.nodes[node].operation in TRUTHS:
                raise event.line.error(
                    "the condition is 0 or 1, so it never crosses zero; write v-1, not v>1"
                )
        return conditions

    def _after(self, events: Sequence[tuple[Event, int]]) -> int:
        """The state after the flagged events. Each assignment sees the variables set before it."""
        graph = self._graph
        variables: dict[str, Entry] = {}
        parameters: dict[str, Entry] = {}
        for event, flag in events:
            for target, formula in event.assignments:
                name = target.spell(event.j)
                if name in _ORDERS and name not in self._symbols:
                    event.line.note(f"{name} is ignored: {_ORDERS[name]}")
                    continue
                changed = parameters if name in self.held else variables
                if changed is variables:
                    self._variable(name, event.line)
                scope = Scope(event.line, (event.j,), assigned=variables, guard=flag)
                value = self.lower(formula, scope)
                self._check_in_event(value, event.line)
                before = graph.scalar(changed.get(name) or self.entry(name))
                changed[name] = Entry(graph.apply("if", flag, value, before))
        changes = variables | parameters
        return graph.vector([changes.get(name) or self.entry(name) for name in self.variables])

    def _check_in_event(self, node: int, line: Line) -> None:
        if self._graph.uses[node] & (Uses.NOISE | Uses.STEP):
            raise line.unsupported("wiener variables in events")
        if self._graph.uses[node] & Uses.PAST:
            raise line.unsupported(
                "delays in events", "use present values, or let a variable follow the delayed one"
            )
