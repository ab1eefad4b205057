"""Where a run starts: its state and, if it has delays, the history before it."""

from collections.abc import Collection, Mapping

import numpy as np

from ...core.errors import unknown_name
from .declarations import Declarations, Definition, History
from .grammar import Name, parse
from .graph import Entry, Graph, Uses
from .lowering import Lowering
from .names import Attempt, Scope
from .options import Options
from .settings import Setting, leading_number
from .source import Line, Source, quoted


class Starts(Lowering):
    """As in XPPAUT, `x(0)=` gives a history and, by its leading number, a start."""

    def __init__(
        self, model: Declarations, options: Options, source: Source, attempt: Attempt
    ) -> None:
        self._model = model
        first = model.symbols[model.named("variable")[0]].line
        super().__init__(Graph(first), model, options, source, attempt)

    def _variable(self, name: str, line: Line) -> str:
        if name not in self._symbols or self._symbols[name].kind != "variable":
            raise line.error(str(unknown_name("variable", name, self._model.named("variable"))))
        return name

    def given_values(self) -> dict[str, float]:
        """The parameters, as the file or its chosen set gives them."""
        return {name: self._symbols[name].value for name in self.parameters}

    def _initial(self, delayed: Collection[str]) -> int:
        """The starting state. The rates read the past of the `delayed` variables."""
        graph, model = self._graph, self._model
        values = dict.fromkeys(self.variables, Entry(graph.constant(0))) | self.starting_values

        def give(setting: Setting) -> None:
            name = self._variable(setting.name, setting.line)
            history = model.histories.get(name) if name in delayed else None
            is_history = history is not None and history.start is setting
            values[name] = Entry(graph.constant(leading_number(setting, is_formula=is_history)))

        for setting in model.starts:
            give(setting)
        if self._attempt.seed is None and self._options.seed is not None:
            self._numbers.restart(self._options.seed)  # XPPAUT has made its tables by now.
        for definition in model.start_formulas:
            entries = self._array_start(definition, delayed)
            for j, entry in zip(definition.js, entries, strict=True):
                if graph.uses[entry.node] & ~Uses.PARAMETERS:
                    raise definition.line.error("a starting value may use only parameters and [j]")
                values[self._variable(definition.name.spell(j), definition.line)] = entry
        for setting in model.chosen_starts:
            give(setting)
        return graph.vector(list(values.values()))

    def _array_start(self, definition: Definition, delayed: Collection[str]) -> list[Entry]:
        names = [name for name in map(definition.name.spell, definition.js) if name in delayed]
        if any(name not in self._model.histories for name in names):
            definition.line.note(
                "with a range, this gives only the start, and the history is 0, as in XPPAUT; "
                "for a history, write x[j](0)=... in a %[..] block"
            )
        time = {"t": self._graph.constant(0)} if names else {}
        scope = Scope(definition.line, definition.js, time, dealer=self._numbers.deal)
        return self.entries(definition, scope)

    def _history(self, delayed: Collection[str]) -> int:
        """The state before the run, from the time and the start. What is never read stays put."""
        graph, model = self._graph, self._model
        values = {name: self.entry(name) for name in self.variables}
        values |= dict.fromkeys(delayed, Entry(graph.constant(0)))
        statements: dict[Line, list[History]] = {}
        for name in delayed:
            if history := model.histories.get(name):
                statements.setdefault(history.start.line, []).append(history)
        last_starts = {setting.name: setting for setting in model.starts + model.chosen_starts}
        for definition in model.start_formulas:
            for j in definition.js:
                last_starts.pop(definition.name.spell(j), None)
        for histories in statements.values():
            entries = self._history_entries(histories[0])
            own = {each.start: entries[each.js.index(each.j)] for each in histories}
            values |= {start.name: entry for start, entry in own.items()}
            self._note_jumps({s: entry for s, entry in own.items() if last_starts.get(s.name) is s})
        return graph.vector(list(values.values()))

    def _history_entries(self, history: History) -> list[Entry]:
        """Its statement's value for each j."""
        line, js = history.start.line, history.js
        definition = Definition(Name(()), parse("formula", history.formula, line), line, js)
        entries = self.entries(definition, Scope(line, js, is_history=True))
        if any(
            self._graph.uses[node] & (Uses.PAST | Uses.NOISE | Uses.DRAWS) for node, _ in entries
        ):
            raise line.error(
                "a history cannot use a delay or noise; write it with t and parameters"
            )
        return entries

    def _note_jumps(self, histories: Mapping[Setting, Entry]) -> None:
        """Warn where the start that is read from a formula is not where that formula ends."""
        if not histories:
            return
        graph, vector = self._graph, self._graph.vector(list(histories.values()))
        starts = np.array([leading_number(setting, is_formula=True) for setting in histories])
        meets = np.zeros(len(starts), bool)
        if not graph.uses[vector] & ~(Uses.TIME | Uses.PARAMETERS):
            given = {name: self._symbols[name].value for name in graph.parameters_of(vector)}
            swept = {name: 1.1 * value + 0.1 for name, value in given.items()}  # Starts stay put.
            ends = [graph.computed(vector, values) for values in (given, swept)]
            meets = np.isclose(ends, starts, rtol=1e-12, atol=1e-12).all(axis=0)
        if not meets.all():
            name, text, line = list(histories)[first := int(meets.argmin())]
            line.note(
                f"{name} starts at {starts[first]:g}, as in XPPAUT, which takes {quoted(text)} as "
                f"the history and only its leading number as the start; follow it with "
                f"`init {name}=...`"
            )
