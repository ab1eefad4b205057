"""`ran`, `normal`, `poisson` and Markov variables."""

import functools
import math
from collections.abc import Sequence

from . import limits
from .draws import Shape, Site
from .grammar import Transition
from .graph import Entry, Uses
from .names import OneByOne, Scope
from .past import PastValues

RANDOM = {"ran": 1, "normal": 2, "poisson": 1}
"""The functions that draw numbers, and how many arguments each takes."""
_SAME_STATE = 1e-4


class Randomness(PastValues):
    """Gives the node for a random number. Each call in a formula draws its own."""

    _drawn_once = _drawn_in_run = 0

    @functools.cached_property
    def sites(self) -> dict[int, Site]:
        """Every place where a run draws, by its input's node."""
        return {}

    def _random(self, word: str, values: Sequence[int], scope: Scope) -> int:
        graph = self._graph
        if word == "ran":
            return graph.apply("*", values[0], self._draw("uniform", scope))
        if word == "normal":
            spread = graph.apply("*", self._draw("normal", scope), values[1])
            return graph.apply("+", spread, values[0])
        return graph.apply(
            "poisson", *values, *(self._draw(k, scope) for k in ("uniform", "normal"))
        )

    def _draw(self, kind: str, scope: Scope) -> int:
        if scope.is_history:
            raise scope.line.unsupported("random numbers in a history")
        if scope.dealer is None:
            return self._site(kind, scope.shape)
        if len(scope.js) > 1:  # XPPAUT draws all of one entry's numbers before the next's.
            raise OneByOne
        if not self._drawn_once:
            scope.line.note(
                "random numbers in tables, starts and derived parameters are drawn once, so all "
                "trials share them; for others, give load_ode(seed=), or --set seed="
            )
        self._drawn_once += math.prod(scope.shape)
        if self._drawn_once > 2 * limits.DRAWS:  # A table's are asked for twice.
            raise scope.line.too_large("too many random numbers are drawn", limits.DRAWS)
        return self._graph.constant(scope.dealer(kind, scope.shape))

    def _site(self, kind: str, shape: Shape) -> int:
        self._graph.reserve(math.prod(shape))
        node = self._graph.input(f"draw {len(self.sites)}", Uses.DRAWS, shape)
        self.sites[node] = Site(kind, self._drawn_in_run, shape)
        self._drawn_in_run += math.prod(shape)
        return node

    def _draw_the_noise(self) -> None:
        """Make each wiener variable what it is in XPPAUT: a normal number over the root of dt."""
        graph, draws = self._graph, self._site("wiener", (len(self.noises),))
        if not self._options.is_map:
            draws = graph.apply("/", draws, graph.apply("sqrt", graph.input("dt", Uses.STEP)))
        self._entries |= {name: Entry(draws, lane) for lane, name in enumerate(self.noises)}

    def _transition(self, chain: Transition, scope: Scope) -> int:
        """Each other state is reached with the chance rate * dt."""
        graph, coin = self._graph, self._draw("uniform", scope)
        after = now = self._name(chain.name, scope)
        dt = graph.constant(1) if self._options.is_map else graph.input("dt", Uses.STEP)
        for state, row in enumerate(chain.rates):
            total, reached = graph.constant(0), []
            for other, formula in enumerate(row):
                if other != state and formula != 0.0:
                    total = graph.apply(
                        "+", total, graph.apply("*", self.lower(formula, scope), dt)
                    )
                    reached.append((graph.apply("<=", coin, total), graph.constant(other)))
            target = now
            for is_reached, other in reversed(reached):
                target = graph.apply("if", is_reached, other, target)
            away = graph.apply("abs", graph.apply("-", now, graph.constant(state)))
            is_here = graph.apply("<", away, graph.constant(_SAME_STATE))
            after = graph.apply("if", is_here, target, after)
        if graph.uses[after] & Uses.PAST:
            raise scope.line.unsupported("delays in the rates of a Markov variable")
        return after
