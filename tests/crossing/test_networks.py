"""Every two features of a spiking network together, against a plain event-driven program."""

import jax
import numpy as np
import pytest

from tests.crossing.draws import draws
from tests.crossing.plain_networks import Reference, draw, simulate

AXES = {
    "stepping": ("adaptive", "located", "unlocated", "cellwise"),
    "synapse": ("delta", "current", "conductance"),
    "delay": ("none", "one", "edges"),
    "call": ("plain", "sweep", "vmap"),
    "cell": ("bare", "refractory"),
    "weights": ("fixed", "plastic"),
    "form": ("network", "groups"),
    "engine": ("kernel", "xla"),
}
TOLERANCES = {"adaptive": 1e-7, "located": 1e-6, "unlocated": 1e-9, "cellwise": 2e-5}
STRENGTHS = np.array([0.05, 0.03])


def runs(drawn):
    """For each strength that the call takes, the spikes and the last values."""
    call, engine = drawn.features["call"], drawn.features["engine"]
    if call == "plain":
        return [simulate(drawn, STRENGTHS[0], engine)]
    if call == "sweep":
        spikes, ends = simulate(drawn, 1.0, engine, over={"g": STRENGTHS})
    else:
        spikes, ends = jax.vmap(lambda g: simulate(drawn, g, engine, max_events=16))(STRENGTHS)
    return [(spikes[member], [each[member] for each in ends]) for member in (0, 1)]


@pytest.mark.parametrize("case", draws(AXES), ids=str)
def test_it_spikes_as_the_plain_program_does(case):
    drawn = draw(case.features, np.random.default_rng(case.seed))
    for g, (spikes, ends) in zip(STRENGTHS, runs(drawn), strict=False):
        expected, allowed = Reference(drawn, g), TOLERANCES[drawn.features["stepping"]]
        assert sum(map(len, expected.spikes)) > 50
        pairs = [(np.asarray(spikes[cell]), own) for cell, own in enumerate(expected.spikes)]
        if drawn.has("stepping", "cellwise") and (
            drawn.has("synapse", "delta") or drawn.has("weights", "plastic")
        ):
            # Kicks wait for the step's end, and spikes of one step do not pair, so a few spikes
            # may move far.
            errors = np.concatenate([abs(a[: len(b)] - b[: len(a)]) for a, b in pairs])
            assert np.median(errors) < 2e-3 and abs(spikes.counts.sum() - len(errors)) <= 2
            assert len(ends) == 1 or np.median(abs(ends[1] - expected.weights)) < 1e-4
            continue
        for found, own in pairs:
            np.testing.assert_allclose(found, own, 0, allowed)
        for found, own in zip(ends, (expected.y[0], expected.weights), strict=False):
            np.testing.assert_allclose(found, own, 0, 5 * allowed)
