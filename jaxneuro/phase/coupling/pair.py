"""The phase model of a pair, which `interaction` returns."""

import functools
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ...core.arguments import real_array, require_number
from ...core.errors import InputError
from ...core.status import Status, report
from ...numerics.batches import over_values
from ...numerics.zeros import slope_of
from ...programs import lean_jit
from ..calling import nan_unless, per_member
from ..summaries import Row, listed, per, spanned, summary
from .drift import Drift
from .landmarks import extremes
from .locking import OFF_EDGES, LockedStates, locked_states
from .sampling import (
    numbers,
    received,
    runs_on_host,
    sample,
    searching,
)

_CAUSES = {
    Status.NOT_ISOLATED: (
        "g is 0 everywhere, so the coupling favours no phase difference; check that its strength "
        "is not 0, and that the cell reaches the synapse's threshold. For a synapse that spikes "
        "drive, wrap a cell without a reset as models.Spiking(cell, level)"
    ),
    Status.BUFFER_OVERFLOW: "g has too many zeros to list; evaluate g on a grid instead",
}


class Interaction(eqx.Module):
    r"""The phase model of two cells that are coupled both ways, from `interaction`.

    Phases are in cycles. With $\varphi = \theta_2 - \theta_1$ the second cell's lead, and $T$ the
    period:

    $$\frac{d\theta_1}{dt} = \frac{1 + h(\varphi)}{T}, \qquad
    \frac{d\varphi}{dt} = \frac{g(\varphi)}{T}, \qquad g(\varphi) = h(-\varphi) - h(\varphi)$$

    If the cells differ, and `ratio` is $(m, n)$, then $\varphi = m \theta_2 - n \theta_1$. With
    $h_2$ for `other_h` and $T_2$ for `other_period`:

    $$\frac{d\theta_2}{dt} = \frac{1 + h_2(-\varphi)}{T_2}$$

    Attributes:
        period: The first cell's without coupling, in the model's unit of time.
        other_period: The second cell's.
        error: An estimate of the quadrature's error, as a share of the size of h.
        status: A `Status` for each member.
    """

    _drift: Drift
    _size: Float[Array, "*members"]
    period: Float[Array, "*members"]
    other_period: Float[Array, "*members"]
    error: Float[Array, "*members"]
    status: Int[Array, "*members"]

    @property
    def ratio(self) -> tuple[int, int]:
        """`(m, n)` in lowest terms: the first cell makes m cycles while the other makes n."""
        return self._drift.averages[0].ratio

    @property
    def order(self) -> int:
        """The highest power of the coupling that h holds."""
        return 1 if self._drift.receivers is None else 2

    @property
    def symmetric(self) -> bool:
        """Whether it is of two copies of one cell with one coupling, so that g is odd."""
        return self._drift.is_odd

    @property
    def detuning(self) -> Float[Array, "*members"]:
        """How much higher the second cell's frequency is than the ratio asks. g includes it."""
        return self._drift.offset / self.period / self.ratio[0]

    def h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The mean of Z · coupling over a cycle, when the sender leads by `phi`."""
        return _evaluated(self, "h", phi)

    def other_h(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The same for the second cell, when the first leads by `phi`."""
        return _evaluated(self, "other_h", phi)

    def g(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The change of `phi` in one period. With delta spikes it jumps at 0, where it is 0."""
        return _evaluated(self, "g", phi)

    def rate(self, phi: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """g'(phi) / period: how fast a small departure from `phi` grows, per unit time.

        It leaves out any jump of g; `locked_states` takes that in.
        """
        return _evaluated(self, "rate", phi)

    def locked_states(self, mismatch: Float[ArrayLike, ""] = 0.0) -> LockedStates:
        """Where `phi` stands still, if the second cell's frequency is higher by `mismatch`.

        Args:
            mismatch: One number, in cycles per unit time.
        """
        require_number("mismatch", mismatch)
        if jnp.ndim(mismatch):
            raise InputError("mismatch must be one number; use jax.vmap or sweep for several")
        states = _locked_states(self, real_array("mismatch", mismatch))
        report(states.status, "locked_states", _CAUSES)
        return states

    def locking_range(self) -> Float[Array, "*members"]:
        """The largest difference of frequencies, either way, at which the cells still lock.

        It is in cycles per unit time. If the cells differ, it is half of the width between the
        `mismatch_limits`.
        """
        return _limits(self)[2]

    def mismatch_limits(self) -> tuple[Float[Array, "*members"], Float[Array, "*members"]]:
        """The least and the greatest `mismatch` at which there is a locked state."""
        return _limits(self)[:2]

    def __repr__(self) -> str:
        return summary(self, self._rows)

    def _rows(self) -> Iterator[Row]:
        (m, n), period = self.ratio, np.asarray(self.period)
        yield "cells", "alike" if self.symmetric else f"unlike, at the ratio {m}:{n}"
        yield "period", listed(period)
        if not self.symmetric:
            yield "other_period", listed(self.other_period)
            yield "detuning", listed(np.asarray(self._drift.offset) / period / m, per(""))
        yield "order", str(self.order)
        yield "error", spanned(self.error, digits=1)
        yield "ask for", "locked_states(), locking_range(), h(phi), g(phi)"


def _evaluated(pair: Interaction, name: str, phi: ArrayLike) -> Array:
    phases = real_array("phi", phi)
    if not runs_on_host(pair):
        return _evaluate(pair, name, phases)
    drift, flat = pair._drift, np.asarray(phases).ravel()
    if name == "rate":
        values = sample(drift, flat + OFF_EDGES).slope / float(pair.period)
    elif name == "g":
        terms = received(drift, flat) * np.asarray(drift.weights)
        values = float(drift.offset) + terms.sum(axis=1)
    else:
        values = received(drift, flat)[:, 0] if name == "h" else received(drift, -flat)[:, 1]
    return jax.device_put(values.reshape(phases.shape) * (np.nan if pair.status else 1.0))


@functools.partial(per_member, jit=lean_jit)
def _evaluate(pair: Interaction, name: str, phi: Array) -> Array:
    drift = pair._drift
    function = {
        "h": lambda phi: drift.h(phi, 0),
        "other_h": lambda phi: drift.h(phi, 1),
        "g": drift,
        "rate": lambda phi: slope_of(drift)(phi + OFF_EDGES) / pair.period,
    }[name]
    return nan_unless(pair.status == Status.OK, over_values(function, phi, 8))


@searching
def _locked_states(pair: Interaction, mismatch: Array) -> LockedStates:
    xp = numbers()
    size, period = xp.asarray(pair._size), xp.asarray(pair.period)
    # Symmetry cancels the errors of like cells, but not those of two meshes and two periods.
    noise = 1e-9 * size if pair.symmetric else 1e-8 * size + 1e-11
    detuning = pair.ratio[0] * xp.asarray(mismatch) * period
    return locked_states(pair._drift, noise, period, detuning, pair.status)


@searching
def _limits(pair: Interaction) -> tuple[Array, Array, Array]:
    xp = numbers()
    factor = xp.where(xp.asarray(pair.status) == Status.OK, 1.0, np.nan)
    upper, lower = -factor * extremes(pair._drift) / xp.asarray(pair.period) / pair.ratio[0]
    return lower, upper, (upper - lower) / 2
