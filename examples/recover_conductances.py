"""Recover two conductances of a Morris-Lecar cell from a noisy response curve and its period."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxneuro as jn

PHASES = np.linspace(0, 1, 40, endpoint=False)
RESPONSE_NOISE, PERIOD_NOISE = 0.03, 0.2  # ms/mV, ms


def observe(cell: jn.Model) -> tuple[Array, Array]:
    cycle = jn.limit_cycle(cell)
    return cycle.period, jn.phase_response(cycle)(PHASES)[:, 0]


truth = jn.models.MorrisLecar(current=110.0, g_Ca=4.6, g_K=7.5)
chance = np.random.default_rng(0)
period, response = observe(truth)
period += chance.normal(0, PERIOD_NOISE)
response += chance.normal(0, RESPONSE_NOISE, len(PHASES))


def chi_squared(cell: jn.Model) -> Array:
    own_period, own_response = observe(cell)
    misfit = jnp.sum(((own_response - response) / RESPONSE_NOISE) ** 2)
    return misfit + ((own_period - period) / PERIOD_NOISE) ** 2


guess = jn.models.MorrisLecar(current=110.0)
fit = jn.fit(chi_squared, guess, {"g_Ca": (3.8, 5.2), "g_K": (6.0, 9.0)}, starts=4)
print(fit)
print(f"true values: g_Ca={truth.g_Ca}, g_K={truth.g_K}; the loss should be near {len(PHASES) - 1}")
np.testing.assert_allclose([fit.model.g_Ca, fit.model.g_K], [truth.g_Ca, truth.g_K], rtol=0.03)
