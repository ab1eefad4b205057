"""The smallest change of the AHP current that destabilises antisynchrony at a fixed 30 Hz.

The cell is that of Middleton (2011), chapter 4, in a pair with a gap junction. The current has two
parameters, and a change's size is the length of the change in their logarithms.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxneuro as jn

CELL = jn.models.MiddletonCell(g_AHP=100.0, tau_AHP=5.0)
JUNCTION = jn.models.GapJunction(g=0.02)  # nS
PERIOD = 1000 / 30  # ms


@jax.jit
def at_30_hz(cell: jn.Model) -> jn.Model:
    def rate(cell: jn.Model) -> Array:
        return 1 / jn.limit_cycle(cell).period

    current = jn.solve_for(rate, cell, {"current": (60, 400)}, target=1 / PERIOD)
    return jn.replace(cell, current=current)


def growth(cell: jn.Model) -> Array:
    """How fast a pair leaves antisynchrony, per second."""
    return 1000 * jn.interaction(jn.limit_cycle(at_30_hz(cell)), JUNCTION).rate(0.5)


def changed(logs: np.ndarray) -> jn.Model:
    factors = jnp.exp(logs)
    return jn.replace(CELL, g_AHP=CELL.g_AHP * factors[0], tau_AHP=CELL.tau_AHP * factors[1])


def simulated_growth(cell: jn.Model) -> float:
    cell = at_30_hz(cell)
    states = jn.limit_cycle(cell).state(np.array([0.3, 0.82]))
    start = dict(zip(cell.variables, states.T, strict=True))
    pair = jn.models.Network(cell, JUNCTION, jn.models.pair(), initial=start)
    spikes = jn.simulate(pair, 6000, dt=0.005, record=jn.records.Spikes(threshold=-20))["spikes"]
    first = np.asarray(spikes[0])[10:-1]
    lead = jn.measures.spike_phase(spikes[1], first) % (2 * np.pi) - np.pi
    return 1000 * np.polyfit(first, np.log(np.abs(lead)), 1)[0]


# Each round jumps to the nearest point of the boundary's tangent.
growth_and_slope = jax.jit(jax.value_and_grad(lambda logs: growth(changed(logs))))
logs = np.zeros(2)
for _ in range(20):
    value, slope = growth_and_slope(logs)
    step = np.asarray(slope * (slope @ logs - value) / (slope @ slope) - logs)
    logs += step * min(1, 0.5 / np.linalg.norm(step))
    if np.linalg.norm(step) < 1e-3:
        break
else:
    raise SystemExit("the search did not converge")

edge = changed(logs)
print(f"antisynchrony is lost at g_AHP = {edge.g_AHP:.4g} nS, tau_AHP = {edge.tau_AHP:.4g} ms")
for share in (0.8, 1.2):
    predicted, simulated = (
        growth_and_slope(share * logs)[0],
        simulated_growth(changed(share * logs)),
    )
    print(f"{share:.0%} of that change: predicted {predicted:+.4f}/s, simulated {simulated:+.4f}/s")
    np.testing.assert_allclose(simulated, predicted, rtol=0.2)
