"""`special` statements: weighted sums over arrays, extremes, and Gillespie's step."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from . import couplings, limits
from .grammar import Call, Name
from .graph import Entry, Uses
from .names import Scope
from .randomness import Randomness
from .source import Line, quoted

# XPPAUT knows each by its first letters.
_FORMS = {
    "conv": "conv(EDGE, COUNT, HALF_WIDTH, WEIGHTS, FIRST)",
    "fconv": "fconv(EDGE, COUNT, HALF_WIDTH, WEIGHTS, FIRST, OWN, FUNCTION)",
    "fftc": "fftcon(EDGE, COUNT, WEIGHTS, FIRST)",
    "spar": "sparse(COUNT, INPUTS, WEIGHTS, INDICES, FIRST)",
    "fspar": "fsparse(COUNT, INPUTS, WEIGHTS, INDICES, FIRST, OWN, FUNCTION)",
    "dels": "delsparse(COUNT, INPUTS, WEIGHTS, INDICES, DELAYS, FIRST)",
    "mmul": "mmult(INPUTS, COUNT, WEIGHTS, FIRST)",
    "fmmul": "fmmult(INPUTS, COUNT, WEIGHTS, FIRST, OWN, FUNCTION)",
    "delm": "delmmult(INPUTS, COUNT, WEIGHTS, DELAYS, FIRST)",
    "inter": "interp(METHOD, COUNT, FIRST)",
    "finde": "findext(SIGN, COUNT, STRIDE, FIRST)",
    "gill": "gill(METHOD, RATES)",
}
_SIZES = ("COUNT", "INPUTS", "HALF_WIDTH", "STRIDE")


class _Special(NamedTuple):
    form: str
    words: Mapping[str, str]
    sizes: Mapping[str, int]
    line: Line

    def misuse(self) -> Exception:
        return self.line.error(
            f"expected {self.form}, with sizes as numbers, large enough tables, and an EDGE, if "
            "any, that is even, periodic or 0"
        )


def _read(text: str, line: Line) -> _Special:
    if not (call := re.match(r"(\w+)\(([^()]*)\)", text)):
        raise line.error("syntax error: expected `special NAME=conv(...)`")
    if call[1].startswith("impo"):
        raise line.unsupported("compiled libraries")
    form = next((form for start, form in _FORMS.items() if call[1].startswith(start)), None)
    if form is None:
        known = ", ".join(form.partition("(")[0] for form in _FORMS.values())
        raise line.error(f"no special function {quoted(call[1])}; choose from {known}")
    roles = re.findall("[A-Z_]+", form)
    given = call[2].split(",", 1 if "RATES" in roles else -1)
    words = dict(zip(roles, given, strict=False))
    numbers = {
        role: re.fullmatch(r"([0-9]{1,9})(\.[0-9]*)?", words.get(role, "")) for role in _SIZES
    }
    special = _Special(form, words, {role: int(n[1]) for role, n in numbers.items() if n}, line)
    has_sizes = all(special.sizes.get(role) for role in _SIZES if role in roles)
    if len(given) != len(roles) or not all(given) or not has_sizes:
        raise special.misuse()
    return special


class Specials(Randomness):
    """Gives the node for an entry of a `special` statement."""

    def _special(self, word: str, place: int, scope: Scope) -> int:
        graph, symbol = self._graph, self._symbols[word]
        special = _read(symbol.text, symbol.line)
        if word not in self._couplings:
            with self._nested(symbol.line):
                self._couplings[word] = graph.vector(self._special_values(special))
        values, whole = self._couplings[word], graph.apply("trunc", place)
        if not special.form.startswith("interp"):
            return self._entry_or_zero(values, whole, scope)
        # XPPAUT reads one variable past the last, which counts only beyond the last point.
        below = self._entry_or_zero(values, whole, scope)
        last = graph.constant(graph.shapes[values][0] - 1)
        is_inside = graph.apply(
            "&", *(graph.apply(">=", *pair) for pair in self._ends(whole, last))
        )
        following = graph.apply("min", graph.apply("+", whole, graph.constant(1)), last)
        rise = graph.apply("-", self._entry_or_zero(values, following, scope), below)
        line = graph.apply("+", below, graph.apply("*", graph.apply("-", place, whole), rise))
        return graph.apply("if", is_inside, line, graph.constant(0))

    def _ends(self, place: int, last: int) -> tuple[tuple[int, int], ...]:
        return (place, self._graph.constant(0)), (last, place)

    def _entry_or_zero(self, values: int, place: int, scope: Scope) -> int:
        graph, count = self._graph, self._graph.shapes[values][0]
        if (known := graph.value(place)) is None:
            ends = self._ends(place, graph.constant(count - 1))
            inside = graph.apply("&", *(graph.apply(">=", *pair) for pair in ends))
        elif (flags := (known >= 0) & (known < count)).all():
            return self._pick(values, place, scope)
        else:
            inside = graph.constant(flags)
            if scope.guard is None:
                scope.line.note("an index runs past a special's end, which gives 0, as in XPPAUT")
        safe = graph.apply("if", inside, place, graph.constant(0))
        return graph.apply("if", inside, self._pick(values, safe, scope), graph.constant(0))

    def _special_values(self, special: _Special) -> list[Entry]:
        if "RATES" in special.words:
            return self._reaction(special)
        if "STRIDE" in special.words:
            return self._extremes(special)
        count = special.sizes["COUNT"]
        if count > limits.DECLARATIONS:
            raise special.line.too_large("the special has too many entries", limits.DECLARATIONS)
        if "WEIGHTS" in special.words:
            node = self._weighted_sums(special)
        else:
            node = self._from(special, "FIRST", np.arange(count))
        self.work += count // 100
        return [Entry(node, lane) for lane in range(count)]

    def _from(self, special: _Special, role: str, steps: np.ndarray) -> int:
        """The quantities that many places after a named one."""
        scope = Scope(special.line)
        return self._shifted(np.asarray(self._place(special.words[role], scope)), steps, scope)

    def _rows_of(self, special: _Special, role: str, lanes: np.ndarray) -> int:
        name = special.words[role]
        if name not in self._symbols or self._symbols[name].kind != "table":
            raise special.line.error(f"{quoted(name)} must name a table")
        table, values = self.table(name)
        if table.size <= lanes.max():
            raise special.misuse()
        return self._graph.take(values, lanes)

    def _weighted_sums(self, special: _Special) -> int:
        graph, words, sizes = self._graph, special.words, special.sizes
        count, edge = sizes["COUNT"], words.get("EDGE", "")[:1]
        inputs = sizes.get("INPUTS") or (2 * sizes["HALF_WIDTH"] + 1 if len(sizes) > 1 else count)
        graph.reserve(count * inputs)
        if edge not in ("ep0z" if "HALF_WIDTH" in sizes else "p0z"):
            raise special.misuse()
        if "HALF_WIDTH" in sizes:
            lanes, steps = couplings.local(edge, count, inputs)
        else:
            lanes, steps = couplings.whole(edge, count) if edge else couplings.dense(count, inputs)
        if "INDICES" in words:
            steps = self._whole(self._rows_of(special, "INDICES", lanes))
            if steps is None:
                raise special.misuse()
        weights = self._rows_of(special, "WEIGHTS", lanes)
        if (steps < 0).any():
            weights = graph.apply("*", weights, graph.constant(steps >= 0))
        terms = self._terms(special, lanes, np.maximum(steps, 0))
        return graph.total(graph.apply("*", weights, terms), inputs)

    def _terms(self, special: _Special, lanes: np.ndarray, steps: np.ndarray) -> int:
        """What the weights multiply."""
        words, line, count = special.words, special.line, special.sizes["COUNT"]
        if "DELAYS" in words:
            scope = Scope(line)
            places = np.broadcast_to(
                self._lanes_of(Name((words["FIRST"],)), scope) + steps, lanes.shape
            )
            self._usable(places < len(self.variables) - len(self.held), scope)
            return self._read(places, self._rows_of(special, "DELAYS", lanes), scope)
        sources = self._from(special, "FIRST", steps)
        if "FUNCTION" not in words:
            return sources
        swapped = "" if words["FIRST"] == words["OWN"] else ", and XPPAUT 8 swaps the two arrays"
        line.note(
            "this sum is computed as XPPAUT's manual says, with the source as the function's first "
            f"argument; XPPAUT 6.11 miscomputes it or crashes{swapped}"
        )
        arguments = {" source": sources, " own": self._from(special, "OWN", np.arange(count))}
        call = Call(Name((words["FUNCTION"],)), tuple(Name((name,)) for name in arguments))
        return self.lower(call, Scope(line, arguments=arguments, spread=(len(steps), count)))

    def _extremes(self, special: _Special) -> list[Entry]:
        """The largest and its place, then the least and its. One not asked for is the first."""
        graph, sign = self._graph, special.words["SIGN"]
        if sign not in ("1", "0", "-1"):
            raise special.misuse()
        graph.reserve(special.sizes["COUNT"])
        places = np.arange(0, special.sizes["COUNT"], special.sizes["STRIDE"])
        values, found = self._from(special, "FIRST", places), []
        for operation, is_wanted in (("argmax", sign != "-1"), ("argmin", sign != "1")):
            lane = graph.constant(0)
            if is_wanted and len(places) > 1:
                lane = graph.apply(operation, values, shape=())
            place = graph.apply("*", lane, graph.constant(special.sizes["STRIDE"]))
            found += [Entry(self._pick(values, lane, Scope(special.line))), Entry(place)]
        return found

    def _reaction(self, special: _Special) -> list[Entry]:
        """The wait for the next reaction, then 1 for the one that happens and 0 for the rest."""
        graph, scope, names = self._graph, Scope(special.line), []
        for word in special.words["RATES"].split(","):
            run = re.fullmatch(r"(\w+)\{([0-9]{1,4})-([0-9]{1,4})\}", word)
            names += (
                [f"{run[1]}{n}" for n in range(int(run[2]), int(run[3]) + 1)] if run else [word]
            )
            if len(names) > limits.ARRAY_LENGTH:
                raise special.line.too_large("there are too many reactions", limits.ARRAY_LENGTH)
        totals = [zero := graph.constant(0)]
        for name in names:
            totals.append(graph.apply("+", totals[-1], self.lower(Name((name,)), scope)))
        if graph.uses[totals[-1]] & Uses.NOISE:
            raise special.line.unsupported("wiener variables in the rates of reactions")
        wait, coin = (self._site("uniform", ()) for _ in range(2))
        wait = graph.binary("/", graph.apply("neg", graph.apply("ln", wait)), totals[-1])
        coin = graph.apply("*", coin, totals[-1])
        passed = [graph.apply(">=", coin, total) for total in totals]
        values = [
            wait,
            *(graph.apply("-", *pair) for pair in itertools.pairwise(passed)),
        ]
        can_react = graph.apply(">", totals[-1], zero)
        return [Entry(graph.apply("if", can_react, value, zero)) for value in values]
