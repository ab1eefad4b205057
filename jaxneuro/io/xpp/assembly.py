"""Joining a file's formulas into one system: rates, a starting state, events and outputs."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .declarations import Declarations, Event, Symbol
from .grammar import Name
from .graph import Entry, Node, Uses, needed
from .lags import Delays, check_lengths, gathered, needed_reads
from .names import Scope, SetsSize
from .operations import JUMPS, TRUTHS
from .options import Options
from .source import Line, Source
from .starts import Starts

_VANISHES = 5e-16  # below this, XPPAUT takes the condition of a `global 0` for zero


@dataclasses.dataclass(frozen=True, repr=False)
class Equations:
    """All of a model but its parameters' values. The integers are places in `nodes`."""

    nodes: tuple[Node, ...]
    variables: tuple[str, ...]
    held: int
    noises: int
    noisy: bool
    drift: int
    initial: int
    at_start: int | None
    threshold: int | None
    reset: int | None
    outputs: tuple[tuple[str, int], ...]
    calculus: str
    run_defaults: tuple[tuple[str, float | str], ...]
    sets: tuple[str, ...]
    gradient_caveat: str | None
    delays: Delays | None = None

    def __repr__(self) -> str:
        # Saved results name their model by this, so absent delays must leave no trace in it.
        names = [f.name for f in dataclasses.fields(self) if f.name != "delays" or self.delays]
        content = repr([getattr(self, name) for name in names])
        return f"Equations({hashlib.sha256(content.encode()).hexdigest()[:16]})"


def assemble(
    model: Declarations, options: Options, source: Source
) -> tuple[Equations, dict[str, float]]:
    """A model's equations and its parameters."""
    frozen: set[str] = set()
    spent = 0
    while True:
        assembly = _Assembly(model, options, source, frozen, spent)
        try:
            return assembly.equations(), assembly.given_values()
        except SetsSize as sizes:
            frozen |= sizes.names
            spent = assembly.work + len(model.symbols)


class _Assembly(Starts):
    def equations(self) -> Equations:
        graph, model = self._graph, self._model
        for name in model.named("derived") + model.named("fixed"):
            self.entry(name)
        for name in model.named("table"):
            self.table(name)
        rates = self._each([model.symbols[name] for name in model.named("variable")])
        drift = graph.vector(rates + [Entry(graph.constant(0))] * len(self.held))
        self._check_noise(drift)
        threshold, reset, at_start = self._events()
        (initial, delays), outputs = self._start(drift), self._outputs()
        noisy = bool(graph.uses[drift] & Uses.NOISE)
        running = [root for root in (drift, threshold) if root is not None]
        timed = any(graph.uses[root] & Uses.TIME for root in running)

        roots = [drift, initial, at_start, threshold, reset, *outputs.values()]
        roots += delays.roots() if delays else []
        kept = needed(graph.nodes, [root for root in roots if root is not None])
        moved: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
        nodes = [graph.nodes[old] for old in kept]
        return Equations(
            nodes=tuple(n._replace(operands=tuple(moved[o] for o in n.operands)) for n in nodes),
            variables=tuple(self.variables),
            held=len(self.held),
            noises=len(self.noises),
            noisy=noisy,
            drift=moved[drift],
            initial=moved[initial],
            at_start=moved.get(at_start),
            threshold=moved.get(threshold),
            reset=moved.get(reset),
            outputs=tuple((name, moved[node]) for name, node in outputs.items()),
            calculus=self._options.calculus,
            run_defaults=tuple(self._options.run_defaults(noisy, timed).items()),
            sets=tuple(model.sets),
            gradient_caveat=self._gradient_caveat(running),
            delays=delays and delays.moved(moved),
        )

    def _each(self, symbols: Sequence[Symbol]) -> list[Entry]:
        """The values of these symbols' formulas, with each array translated once."""
        definitions = dict.fromkeys(s.definition for s in symbols if s.definition)
        values = {definition: self.entries(definition) for definition in definitions}
        return [values[s.definition][s.definition.js.index(s.j)] for s in symbols if s.definition]

    def _check_noise(self, drift: int) -> None:
        for node in needed(self._graph.nodes, [drift]):
            if self._graph.noise_degrees[node] > 1:
                raise self._graph.lines[node].unsupported(
                    "nonlinear functions of a wiener variable", "white noise must enter linearly"
                )

    def _start(self, drift: int) -> tuple[int, Delays | None]:
        """The starting state, and what the rates need of the past."""
        reads = needed_reads(self._graph, list(self.reads.values()), drift)
        if not reads:
            return self._initial(()), None
        check_lengths(self._graph, reads, self.given_values(), self._options)
        lanes = np.unique(np.concatenate([read.lanes.ravel() for read in reads]))
        delayed = dict.fromkeys(self.variables[lane] for lane in lanes if lane >= 0)
        return self._initial(delayed), gathered(self._graph, reads, self._history(delayed))

    def _outputs(self) -> dict[str, int]:
        graph, outputs = self._graph, {}
        entries = self._each(list(self._model.aux.values()))
        for (name, symbol), entry in zip(self._model.aux.items(), entries, strict=True):
            node = graph.scalar(entry)
            if graph.uses[node] & Uses.PAST:
                symbol.line.note(
                    "an aux quantity that needs a delayed value cannot be recorded, so "
                    f"{name!r} is left out; compute it from the recorded variables"
                )
                continue
            if graph.uses[node] & Uses.NOISE:
                symbol.line.note(f"the aux quantity {name!r} is recorded without its white noise")
            if name in self.variables:
                if node == graph.scalar(self.entry(name)):
                    continue
                label = name
                while label in self.variables or label in self._model.aux:
                    label += "_aux"
                symbol.line.note(f"{name!r} is also a variable, so this aux is called {label!r}")
                name = label
            outputs[name] = node
        return outputs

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
                event.line.note(
                    "this event fires whenever its condition crosses zero; "
                    "XPPAUT 6.11 fires a `global 0` only where a step lands exactly on zero"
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
                if name in ("out_put", "arret") and name not in self._symbols:
                    raise event.line.unsupported(f"events that write or halt ({name})")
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
        if self._graph.uses[node] & Uses.NOISE:
            raise line.unsupported("wiener variables in events")
        if self._graph.uses[node] & Uses.PAST:
            raise line.unsupported(
                "delays in events", "use present values, or let a variable follow the delayed one"
            )

    def _gradient_caveat(self, roots: list[int]) -> str | None:
        """Name the switches whose time moves with a parameter, which a derivative may miss."""
        graph, lines, timing = self._graph, [], Uses.PARAMETERS | Uses.HELD
        for node in needed(graph.nodes, roots):
            uses = graph.uses[node]
            moves = uses & Uses.STATE or (uses & Uses.TIME and uses & timing)
            if moves and graph.nodes[node].operation in JUMPS:
                lines.append(graph.lines[node])
        if not lines:
            return None
        places = list(
            dict.fromkeys(f"{Path(line.file).name}, line {line.number}" for line in lines)
        )
        return (
            f"the equations switch (heav, if, sign, mod, flr, atan2 or a comparison) in "
            f"{'; '.join(places[:5])}. If the rates jump there, a run's gradient may miss that "
            "the time of the switch moves; use a steep sigmoid, or finite differences"
        )
