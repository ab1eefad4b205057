"""Reading the past: `delay` and `del_shft`."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .grammar import Formula, Name
from .graph import Packed, Uses
from .lookups import Lookups
from .names import Scope
from .source import Line

DELAYS = {"delay": 2, "del_shft": 3}
"""The functions that read the past, and how many arguments each takes."""


class Read(NamedTuple):
    """Some variables as they were a while ago. It is an input of the graph."""

    key: str
    delay: int
    """The node of one delay, or of an array that broadcasts to `lanes`."""
    lanes: Int[np.ndarray, "..."]
    """Places in the state, or -1 where no value is wanted."""
    line: Line


class PastValues(Lookups):
    """Gives the node for a delayed variable, and keeps what was asked for."""

    @functools.cached_property
    def reads(self) -> dict[tuple[int, Packed], Read]:
        """Every one in the file, also those that the rates do not need."""
        return {}

    def _delayed(self, base: Formula, *rest: Formula, scope: Scope) -> int:
        """`delay(base, delay)` or `del_shft(base, offset, delay)`."""
        graph, count = self._graph, len(self.variables) - len(self.held)
        lanes = self._lanes_of(base, scope)
        *offset, delay = (self.lower(formula, scope) for formula in rest)
        if graph.uses[delay] == Uses.PARAMETERS:
            # It is computed before the run, when no `if` around it has been decided.
            delay, visited = graph.unguarded(delay)
            self.work += visited // 10
        steps = self._whole(offset[0]) if offset else np.asarray(0)
        if steps is None:
            if graph.shapes[delay]:
                raise scope.line.unsupported(
                    "shifts that change during a run, with several delays at once,",
                    "write a del_shft for each delay",
                )
            place = graph.apply("+", graph.apply("trunc", offset[0]), graph.constant(lanes))
            return self._pick(self._read(np.arange(count), delay, scope), place, scope)
        shape = np.broadcast_shapes(lanes.shape, steps.shape, graph.shapes[delay])
        graph.reserve(math.prod(shape))
        lanes = np.broadcast_to(lanes + steps, shape)
        usable = self._usable((lanes >= 0) & (lanes < count), scope)
        if usable.all():
            return self._read(lanes, delay, scope)
        missing = graph.constant(math.nan)
        if not usable.any():
            return missing
        read = self._read(np.where(usable, lanes, -1), delay, scope)
        return graph.apply("if", graph.constant(usable), read, missing)

    def _lanes_of(self, base: Formula, scope: Scope) -> Int[np.ndarray, "..."]:
        if not isinstance(base, Name) or base.spell(0) in (*scope.arguments, "t", "pi"):
            raise scope.line.error(
                "only a variable, by its own name, can be delayed; "
                "write f(delay(x,tau)), with the delay inside the formula or the call"
            )
        words = self._spell(base, scope)
        places = [self._place(word, scope) for word in words]
        for word in words:
            if self._symbols[word].kind != "variable":
                raise scope.line.error(
                    f"{word!r} has no differential equation, so it has no past; "
                    "delay the variables that it is computed from"
                )
        return scope.over_j([place - self._groups[1].start for place in places])

    def _read(self, lanes: Int[np.ndarray, "..."], delay: int, scope: Scope) -> int:
        graph = self._graph
        if (known := graph.value(delay)) is not None:
            if (known < 0).any() and scope.guard is None:
                note_negative(float(known.min()), scope.line)
            if (known <= 0).all():
                places = np.where(lanes < 0, -1, lanes + self._groups[1].start)
                present = self._gather(places, scope)
                # A single name gathers as a scalar, but a lookup needs all its lanes.
                return graph.apply("*", present, graph.constant(np.ones(lanes.shape)))
        read = Read(f"past {len(self.reads)}", delay, lanes, scope.line)
        read = self.reads.setdefault((delay, Packed.of(lanes)), read)
        return graph.input(read.key, Uses.STATE | Uses.PAST, lanes.shape)


def note_negative(delay: float, line: Line) -> None:
    line.note(f"the delay {delay:g} is negative, so the present value is taken, as in XPPAUT")
