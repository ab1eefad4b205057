"""The cells of a network's groups, taken as one row."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Concatenate, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...core.delays import Lag, Past
from ...core.dynamics import Dynamics
from ...core.types import State, Time
from .circuit import Circuit
from .population import Population, Rows, joined

Result = TypeVar("Result")
Named = dict[str, Array]
"""Rows of a state, by the network's names."""


def _is_one_cell(cell: Dynamics) -> bool:
    """Whether all that it computes has the shape of one cell's. Any part may use a parameter."""
    t, y = jnp.zeros(()), jnp.zeros(cell.size)
    levels, noises = cell.thresholds(t, y), jnp.zeros(cell.noise_count())
    states = [cell.initial_state(), cell.drift(t, y), cell.reset(t, y, levels > 0)]
    states += [cell.noise_product(t, y, noises), cell.jumped(t, y, jnp.zeros(cell.jump_count()))]
    fits = jnp.ndim(cell.capacitance) == 0 and levels.ndim == 1
    return fits and all(state.shape == y.shape for state in states)


class Cells:
    """A function is given one cell's dynamics, its state, and its row of each further argument."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._groups = circuit, circuit.groups
        self._populations = [
            Population(group.cell, len(group.cells), _is_one_cell) for group in circuit.groups
        ]

    def _rows(self, number: int, named: Named) -> Rows:
        cells, size = self._groups[number].cells, self._circuit.size
        rows = (named[name] for name in self._circuit.cell_names[number])
        return tuple(_part(row, cells) if len(row) == size else row for row in rows)

    def each_group(
        self,
        function: Callable[Concatenate[Dynamics, State, ...], Result],
        named: Named,
        *per_cell: Array | Rows,
        own: Sequence[object] | None = None,
    ) -> list[Result]:
        """`own` is one more argument for each group, with a row for each of its cells."""
        return [
            population.map(
                lambda cell, rows, *rest: function(cell, joined(rows), *rest),
                self._rows(number, named),
                *jax.tree.map(lambda x, cells=group.cells: _part(x, cells), per_cell),
                *([] if own is None else [own[number]]),  # pyright: ignore[reportArgumentType]
            )
            for number, (group, population) in enumerate(
                zip(self._groups, self._populations, strict=True)
            )
        ]

    def map(
        self,
        function: Callable[Concatenate[Dynamics, State, ...], Result],
        named: Named,
        *per_cell: Array | Rows,
    ) -> Result:
        return jax.tree.map(_in_a_row, *self.each_group(function, named, *per_cell))

    def map_state(
        self,
        function: Callable[Concatenate[Dynamics, State, ...], State],
        named: Named,
        *per_cell: Array | Rows,
        own: Sequence[object] | None = None,
    ) -> Named:
        """For a function that gives a state. Rows stay apart, which XLA fuses best."""
        found = self.each_group(lambda *given: tuple(function(*given)), named, *per_cell, own=own)
        return self.by_name(found)

    def by_name(self, found: Sequence[Rows]) -> Named:
        parts: dict[str, list[Array]] = {}
        for names, rows in zip(self._circuit.cell_names, found, strict=True):
            for name, row in zip(names, rows, strict=True):
                parts.setdefault(name, []).append(row)
        return {name: _in_a_row(*rows) for name, rows in parts.items()}

    def one(self, group: int, number: Array) -> Dynamics:
        """The cell of that number in the group."""
        return self._populations[group].one(number)

    def _of_one(self, ask: Callable[[Dynamics], Result]) -> list[Result]:
        """For each group, an answer that does not depend on the parameters' values."""
        answers: list[Result] = []
        for each in self._populations:
            eqx.filter_eval_shape(lambda cell: answers.append(ask(cell)), each.first())
        return answers

    # Thresholds. A group with fewer than another has spare ones that never fire.

    def by_threshold(
        self, function: Callable[[Dynamics, State], Array], named: Named, spare: float | bool
    ) -> Array:
        """A value for each threshold and cell."""
        found = self.each_group(lambda cell, y: tuple(function(cell, y)), named)
        rows = []
        for parts in itertools.zip_longest(*found):
            like = next(part for part in parts if part is not None)
            blanks = (jnp.full(len(group.cells), spare, like.dtype) for group in self._groups)
            pairs = zip(parts, blanks, strict=True)
            rows.append(_in_a_row(*(blank if part is None else part for part, blank in pairs)))
        return jnp.stack(rows) if rows else jnp.zeros((0, self._circuit.size))

    def spikes(self, t: Time, named: Named, events: Bool[Array, "thresholds cells"]) -> Array:
        def spikes(cell: Dynamics, y: State, flags: Rows) -> Array:
            return cell.spikes(t, y, _own_flags(cell, t, y, flags)).any()

        return self.map(spikes, named, tuple(events))

    def reset(self, t: Time, named: Named, events: Bool[Array, "thresholds cells"]) -> Named:
        def reset(cell: Dynamics, y: State, flags: Rows) -> State:
            fired = _own_flags(cell, t, y, flags)
            return jnp.where(fired.any(), cell.reset(t, y, fired), y)

        return self.map_state(reset, named, tuple(events))

    # Draws. Each group's lie together, one kind after another, each with all of its cells.

    def noise_count(self) -> int:
        return self._total(self._of_one(Dynamics.noise_count))

    def jump_count(self) -> int:
        return self._total(self._of_one(Dynamics.jump_count))

    def _total(self, counts: Sequence[int]) -> int:
        return sum(n * len(group.cells) for n, group in zip(counts, self._groups, strict=True))

    def _dealt(self, draws: Array, counts: Sequence[int]) -> list[Rows]:
        sizes = [len(group.cells) for group in self._groups]
        blocks = jnp.split(draws, np.cumsum(np.multiply(counts, sizes))[:-1])
        return [tuple(x.reshape(n, size)) for x, n, size in zip(blocks, counts, sizes, strict=True)]

    def noise_sharing(self) -> Bool[np.ndarray, "2 noises"]:
        """Sharing between cells is settled here, so none of it is handed on."""
        pairs = zip(self._of_one(Dynamics.noise_sharing), self._groups, strict=True)
        sharing = np.hstack([np.repeat(own, len(group.cells), axis=1) for own, group in pairs])
        return sharing & np.array([[False], [True]])

    def noise_product(self, t: Time, named: Named, increment: Float[Array, " noises"]) -> Named:
        sharing = self._of_one(Dynamics.noise_sharing)
        dealt = self._dealt(increment, [each.shape[1] for each in sharing])
        # The first draw of the n-th shared kind serves every cell, also of other groups.
        common: dict[tuple[int, bool], Array] = {}
        for number, (rows, (by_cells, by_trials)) in enumerate(zip(dealt, sharing, strict=True)):
            kinds = zip(np.cumsum(by_cells).tolist(), by_trials.tolist(), strict=True)
            dealt[number] = tuple(
                jnp.broadcast_to(common.setdefault(kind, row[0]), row.shape) if is_shared else row
                for row, is_shared, kind in zip(rows, by_cells, kinds, strict=True)
            )
        return self.map_state(
            lambda cell, y, own: cell.noise_product(t, y, joined(own).astype(y.dtype)),
            named,
            own=dealt,
        )

    def jumped(self, h: Array, named: Named, draws: Float[Array, " jumps"]) -> Named:
        dealt = self._dealt(draws, self._of_one(Dynamics.jump_count))
        return self.map_state(lambda cell, y, own: cell.jumped(h, y, joined(own)), named, own=dealt)

    # Cells with delays of their own

    def _entries(self) -> list[list[range]]:
        return self._of_one(lambda cell: [range(lag.start, lag.stop) for lag in cell.lags()])

    def lags(self) -> Iterator[Lag]:
        """One for each group, each of its cell's lags, and each entry of that."""
        for number, (each, lags) in enumerate(zip(self._populations, self._entries(), strict=True)):
            slots, varies = self._circuit.slots_of(number), bool(jax.tree.leaves(each.own))

            def delays(cell: Dynamics) -> list[Array]:
                return [jnp.asarray(lag.delay) for lag in cell.lags()]

            found = [] if not lags else each.map(delays) if varies else delays(each.first())
            for entries, delay in zip(lags, found, strict=True):
                picks = np.arange(each.size) if varies else None
                yield from (Lag(slots[at].start, slots[at].stop, delay, picks) for at in entries)

    def drift(self, t: Time, named: Named, past: Past) -> Named:
        """It takes the first of the past, as many as it has lags."""
        rows = iter(past)
        own = [[tuple(next(rows) for _ in lag) for lag in lags] for lags in self._entries()]
        return self.map_state(
            lambda cell, y, lagged: cell.drift(t, y, [*map(joined, lagged)]), named, own=own
        )


def _own_flags(cell: Dynamics, t: Time, y: State, flags: Rows) -> Array:
    """Without those of spare thresholds."""
    return jnp.stack(flags)[: len(cell.thresholds(t, y))]


def _part(row: Array, cells: range) -> Array:
    return row if len(cells) == len(row) else row[cells.start : cells.stop]


def _in_a_row(*parts: Array) -> Array:
    return parts[0] if len(parts) == 1 else jnp.concatenate(parts)
