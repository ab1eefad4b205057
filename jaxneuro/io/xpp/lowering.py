"""Translating formulas into the graph. An array statement becomes one vector operation."""

import dataclasses

import numpy as np

from ...core.errors import unknown_name
from .grammar import Call, Chain, Choice, Counter, Formula, Index, Name, Sum, Transition, Unary
from .names import OneByOne, Scope
from .operations import BUILT_IN, COMPARISONS
from .past import DELAYS
from .randomness import RANDOM
from .specials import Specials


class Lowering(Specials):
    """Gives the node for any formula of a model."""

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
            case Transition():
                return self._transition(formula, scope)
            case _:
                return graph.constant(formula)

    def _chain(self, chain: Chain, scope: Scope) -> int:
        graph, sign = self._graph, None
        node = self.lower(chain.first, scope)
        binds_tightly = chain.rest and chain.rest[0][0] in {"^", "**", *COMPARISONS}
        index = graph.value(node) if isinstance(chain.first, Index) else None
        if index is not None and binds_tightly:
            # XPPAUT writes the index out, so [j-3]^2 is -2^2 = -4 when j is 1.
            sign = graph.constant(np.where(index < 0, -1, 1))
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
        if scope.counter is not None or len(scope.spread) > 1:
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
        spread = np.broadcast_shapes(scope.spread, counter.shape)
        counts = (counter >= low) & (counter <= high)
        inner = dataclasses.replace(scope, counter=graph.constant(counter), spread=spread)
        if counts.all():
            return graph.total(self.lower(total.term, inner), count)
        counted = graph.constant(counts)
        guard = counted if scope.guard is None else graph.apply("&", scope.guard, counted)
        terms = self.lower(total.term, dataclasses.replace(inner, guard=guard))
        return graph.total(graph.apply("if", counted, terms, graph.constant(0)), count)

    def _call(self, call: Call, scope: Scope) -> int:
        word, *others = set(self._spell(call.name, scope))
        if others:
            raise OneByOne
        symbol = self._symbols.get(word)
        kind = symbol.kind if symbol and symbol.kind in ("function", "table", "special") else None
        definition = symbol.definition if symbol and kind == "function" else None
        needs = len(definition.arguments) if definition else 1 if kind else BUILT_IN.get(word)
        needs = needs if kind else {"shift": 2, **DELAYS, **RANDOM}.get(word, needs)
        if needs is None:
            known = [
                *BUILT_IN,
                *RANDOM,
                *(n for n, s in self._symbols.items() if s.kind == "function"),
            ]
            hint = f"no function {word!r}; write a product with *" if symbol else None
            raise scope.line.error(hint or str(unknown_name("function", word, known)))
        if len(call.arguments) != needs:
            raise scope.line.error(f"{word} takes {needs} argument(s); got {len(call.arguments)}")
        if word == "shift" and not kind:
            return self._guarded(self._shift(*call.arguments, scope=scope), scope)
        if word in DELAYS and not kind:
            return self._guarded(self._delayed(*call.arguments, scope=scope), scope)
        values = [self.lower(argument, scope) for argument in call.arguments]
        if symbol and definition:
            if word in scope.callers:
                raise scope.line.unsupported(f"recursive functions ({word})")
            arguments = {f"arg{place}": value for place, value in enumerate(values, 1)}
            arguments |= dict(zip(definition.arguments, values, strict=True))
            inner = dataclasses.replace(
                scope, line=symbol.line, js=(symbol.j,), arguments=arguments,
                callers=(*scope.callers, word), spread=scope.shape,
            )  # fmt: skip
            return self.lower(definition.formula, inner)
        if kind == "table":
            return self._look_up(word, values[0])
        if kind == "special":
            if scope.defining is not None:
                self._note_early_use(word, scope)
            return self._special(word, values[0], scope)
        if word in RANDOM:
            return self._random(word, values, scope)
        if word == "besseli":
            scope.line.note("besseli is computed correctly here, which XPPAUT 6.11 does not do")
        return self._graph.apply(word, *values)
