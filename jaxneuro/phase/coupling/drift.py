"""The drift of a phase difference, as a sum of the averages that the two cells receive."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics.batches import Tree
from .averaging import Averaging, gauss_rule
from .second_order import Receiver, deviation, second_term

_Way = TypeVar("_Way")


class Terms(NamedTuple):
    h: Float[Array, "... cells"]
    """What each cell receives, at its own sender's lead."""
    size: Float[Array, "... cells"]
    """What h would be if nothing cancelled."""
    flaw: Float[Array, "... cells"]
    """An estimate of the error of the second order."""


class Drift(eqx.Module):
    """g = offset + weights · h, as a function of the second cell's lead."""

    averages: tuple[Averaging, ...]
    """One for each receiver, or one for both if `is_odd`."""
    receivers: tuple[Receiver, ...] | None
    """The same for the second order."""
    weights: Float[Array, " cells"]
    offset: Float[Array, ""]
    jumps: Float[Array, " jumps"]
    """Where delta spikes make g jump, padded with NaN."""
    is_odd: bool = eqx.field(static=True)

    @classmethod
    def between(
        cls,
        averages: Sequence[Averaging],
        periods: tuple[Float[Array, ""], Float[Array, ""]],
        receivers: Sequence[Receiver] = (),
    ) -> "Drift":
        """Of a pair. One average stands for two like cells."""
        is_odd, (m, n) = len(averages) == 1, averages[0].ratio
        weights = jnp.array([-n, jnp.ones(()) if is_odd else m * periods[0] / periods[1]])
        jumps = jnp.concatenate([averages[0].jumps(), -averages[-1].jumps()])
        return cls(tuple(averages), tuple(receivers) or None, weights, weights.sum(), jumps, is_odd)

    @property
    def can_jump(self) -> bool:
        return bool(self.jumps.shape[-1]) or any(each.events for each in self.receivers or ())

    def __call__(self, phi: Float[Array, ""]) -> Float[Array, ""]:
        return self.offset + (self.weights * self.terms(phi).h).sum()

    def h(self, lead: Float[Array, ""], cell: int) -> Float[Array, ""]:
        if self.receivers is None:
            return self.averages[0 if self.is_odd else cell](lead).value
        return self.terms(-lead if cell else lead).h[cell]

    @eqx.filter_jit  # Its many uses in one program share a trace.
    def terms(self, phi: Float[Array, ""]) -> Terms:
        leads = (phi, -phi)[: len(self.weights)]
        first = self._each_way(Averaging.__call__, self.averages, leads)
        h, size = (jnp.stack(column) for column in zip(*first, strict=True))
        if self.receivers is None:
            return Terms(h, size, jnp.zeros_like(h))
        ways = list(zip(self.averages, self.receivers, strict=True))
        moved = self._each_way(deviation, ways, leads)
        periods = self.receivers[-1].period, self.receivers[0].period
        second = jnp.stack(self._each_way(second_term, ways, leads, moved, moved[::-1], periods))
        # The deviation's own h must agree with the finer quadrature's.
        misses = [abs(each.h - x) + abs(each.slack) for each, x in zip(moved, h, strict=True)]
        flaw = jnp.stack(misses) * jnp.abs(second) / (size + 1e-300)
        return Terms(h + second, size, jax.lax.stop_gradient(flaw))

    def _each_way(
        self, function: Callable[..., Tree], ways: Sequence[_Way], *arguments: Sequence[object]
    ) -> list[Tree]:
        """For like cells it is compiled once."""
        if not self.is_odd:
            return list(map(function, ways, *arguments))
        stacked = [jax.tree.map(lambda *x: jnp.stack(x), *pair) for pair in arguments]
        both = jax.vmap(functools.partial(function, ways[0]))(*stacked)
        return [jax.tree.map(lambda x, cell=cell: x[cell], both) for cell in (0, 1)]

    def coarser(self) -> "Drift":
        """With a point fewer in each piece, for the same compiled programs."""
        rule = gauss_rule(np.shape(self.averages[0].rule)[-1], unused=1)
        return eqx.tree_at(
            lambda drift: [each.rule for each in drift.averages], self, [rule] * len(self.averages)
        )
