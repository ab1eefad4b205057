"""Measured cells where the options of `interaction` meet, against a sum of Fourier terms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from tests.crossing.draws import draws

AXES = {
    "cells": ["like", "unlike", "two to one"],
    "coupling": ["synapse", "waveform"],
    "delay": ["instant", "delayed"],
    "call": ["plain", "batch", "derivative"],
}
ANGLES, TIMES = np.linspace(0, 2 * np.pi, 2001), np.arange(8000) / 400


@pytest.mark.parametrize("draw", draws(AXES), ids=str)
def test_what_a_measured_cell_receives(draw, unoptimised):
    """Z = 1 - cos, and each spike is followed by the current g exp(-t / tau)."""
    random, features = np.random.default_rng(draw.seed), draw.features.values()
    period, tau, lead = random.uniform([3, 0.5, 0], [5, 1.2, 1]).tolist()
    turns = 2 if "two to one" in features else 1
    theirs = period * turns * (1 if "like" in features else 1.01)
    z = jn.measures.MeasuredResponse.from_values(1 - np.cos(ANGLES), period)
    other = None if "like" in features else z.rescaled(time=theirs / period)
    delay = random.uniform(0.2, 2) * ("delayed" in features)

    def found(g):
        coupling = jn.models.ExponentialSynapse(g=g, tau=tau)
        if "waveform" in features:
            coupling = jn.phase.synaptic_waveform(np.exp(-TIMES / tau), rate=400, g=g)
        return jn.interaction(z, coupling, other, (turns, 1), delay).h(lead)

    wave = np.exp(2j * np.pi * (lead - turns * delay / theirs))
    slope = tau / theirs * (1 - np.real(wave / (1 + 2j * np.pi * turns * tau / theirs)))
    if "derivative" in features:
        value = 0.1 * jax.jit(jax.grad(found))(0.1)
    else:
        value = jax.vmap(found)(jnp.array([0.3, 0.1]))[1] if "batch" in features else found(0.1)
    assert float(value) == pytest.approx(0.1 * slope, abs=1e-6)
