"""Coupling functions that were measured as Fourier series, as the averages of a pair."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...measures.responses.coupling import MeasuredCoupling, fourier_terms
from ...numerics.curves import Curve, clock
from ..calling import Packed
from .averaging import Averaging
from .measured import Averaged


class _Series(eqx.Module):
    coefficients: Float[Array, " term"]
    ratio: tuple[int, int] = eqx.field(static=True)

    def __call__(self, own: Float[Array, "1"], sender: Float[Array, "1"]) -> Float[Array, "1"]:
        lead = self.ratio[0] * sender - self.ratio[1] * own
        return fourier_terms(lead, len(self.coefficients) // 2) @ self.coefficients


def series_of(pair: MeasuredCoupling) -> tuple[tuple[_Series, ...], Float[np.ndarray, "2"]]:
    """The arguments of `series_drift`."""
    m, n = pair._ratio
    ways = zip(pair._series, ((m, n), (n, m)), strict=True)
    series = tuple(_Series(jnp.asarray(each.coefficients), ratio) for each, ratio in ways)
    return series, np.array([pair.period, pair.other_period])


def series_drift(series: tuple[_Series, ...], periods: Float[Array, "2"], rule: Array) -> Averaged:
    """Two bare phases, whose Z is 1."""
    phase = clock()
    one = Curve(phase.edges, jnp.ones_like(phase.values))
    averages = tuple(Averaging(phase, one, phase, Packed(x), rule, x.ratio) for x in series)
    return Averaged(averages, (periods[0], periods[1]), jnp.zeros((), jnp.int8))
