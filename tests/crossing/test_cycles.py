"""Cycles where protocols, conserved quantities and circles meet events, batches and derivatives."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from tests.crossing.draws import draws
from tests.crossing.phase_models import KINDS, RANGES, Adapting

FEATURES = ["protocol", "frozen", "sum", "circle"]
AXES = {
    "dynamics": ["smooth", "stiff", "reset", "switch"],
    "kind": FEATURES,
    "with": FEATURES,
    "call": ["plain", "vmap", "gradient"],
}
ADDED = {"frozen": {"gain": 1.25}, "sum": {"closed": 0.9, "open": 0.6}, "circle": {"theta": 9.0}}
EXCHANGE, PULL, LATER = 0.7, 0.4, 2.0


class Burdened(jn.Model):
    """The cell, hastened by `LATER` from t = 3 on, by a frozen gain, and by a conserved total.

    A channel opens with its first variable, and `theta` is drawn to its angle.
    """

    cell: jn.Model
    features: tuple = eqx.field(static=True)

    @property
    def added(self):
        return {name: x for each in self.features for name, x in ADDED.get(each, {}).items()}

    @property
    def variables(self):
        return (*self.cell.variables, *self.added)

    @property
    def circular(self):
        return {"theta": 2 * np.pi} if "circle" in self.features else {}

    def drift(self, t, y):
        own, named, cell = y[:2], dict(zip(self.variables, y, strict=True)), self.cell
        haste = named.get("gain", 1.0) * (named.get("closed", 1.0) + named.get("open", 0.0))
        if "protocol" in self.features:
            haste *= jnp.where(t > 3, LATER, -1.0)
        rates = {"gain": 0.0}
        if "sum" in self.features:
            opening = EXCHANGE * jnp.sin(own[0]) ** 2
            flux = opening * named["closed"] - (EXCHANGE - opening) * named["open"]
            rates |= {"closed": -flux, "open": flux}
        if "circle" in self.features:
            if isinstance(cell, Adapting):
                turning = 2 * np.pi / cell.period()
                angle = turning * cell.clock(own)
            else:
                turning, angle = cell.turning(own), cell.angle(own)
            rates["theta"] = turning + PULL * jnp.sin(angle - named["theta"])
        return haste * jnp.hstack([cell.drift(t, own), *(rates[name] for name in self.added)])

    def initial_state(self):
        return jnp.hstack([self.cell.initial_state(), *self.added.values()])


class BurdenedWithReset(Burdened):
    def threshold(self, t, y):
        return self.cell.threshold(t, y[:2])

    def reset(self, t, y):
        return y.at[:2].set(self.cell.reset(t, y[:2]))


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("draw", draws(AXES), ids=str)
def test_it_is_the_cell_s_own_cycle(draw):
    dynamics, *features, call = draw.features.values()
    features, random = tuple(sorted(set(features))), np.random.default_rng(draw.seed)
    values = {name: random.uniform(*ends) for name, ends in RANGES[dynamics].items()}
    haste = np.prod([{"protocol": LATER, "frozen": 1.25, "sum": 1.5}.get(f, 1) for f in features])
    phases = np.array([0.01, 0.6, 0.9])

    def found(speed):
        kind = BurdenedWithReset if dynamics == "reset" else Burdened
        model = kind(KINDS[dynamics](**values | {"speed": speed}), features)
        cycle = jn.limit_cycle(model, at_time=4.0 if "protocol" in features else None)
        state, z = cycle.state(phases), jn.phase_response(cycle)(phases)
        return cycle.period, state[:, :2], z[:, :2], cycle.multipliers.real

    def exact(speed):
        cell = KINDS[dynamics](**values | {"speed": speed})
        period, states = cell.period(np), np.array([cell.state(each) for each in phases])
        rates = [rate for name, rate in (("sum", EXCHANGE), ("circle", PULL)) if name in features]
        others = sorted([cell.multiplier(), *np.exp(-period * np.array(rates))], reverse=True)
        return period / haste, states, cell.z(states.T).T / haste, np.array([1, *others])

    speed = values["speed"]
    if call == "plain":
        results, expected = found(speed), exact(speed)
    elif call == "vmap":
        speeds = speed * np.array([1, 1.1])
        results, expected = jax.vmap(found)(speeds), zip(*map(exact, speeds), strict=True)
    else:
        pairs = zip(exact(speed + 1e-5), exact(speed - 1e-5), strict=True)
        results, expected = jax.jacrev(found)(speed), [(a - b) / 2e-5 for a, b in pairs]
    for result, wanted in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, np.array(wanted), atol=1e-6, rtol=1e-5)
