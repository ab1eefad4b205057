"""The values come from independent SciPy (odeint at 1e-12, paused every 0.1 ms) and C programs."""

import functools

import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.models import plastic_pair


def test_the_plastic_pair_after_500_ms():
    over = jn.zipped(eps=[0.05, 0.15], decay=[0.05, 0.7])
    pair = functools.partial(plastic_pair, amplitude=0.0047)
    run = jn.simulate(pair, 500, dt=0.1, save_every=500, over=over)
    voltages = [[0.057788626, -0.437021206], [-0.197742812, -0.263937771]]
    np.testing.assert_allclose(run["v"][:, -1], voltages, atol=1e-4)
    weights = [[0.01304858778, 0.003470860647], [0.00356880869, 0.00643119131]]
    np.testing.assert_allclose(run["weight"][:, -1], weights, atol=1e-9)


def test_desynchronizations_without_plasticity():
    record = [jn.records.Desync(), jn.records.Rate(threshold=0.2)]
    run = jn.simulate(plastic_pair(eps=0.044), 25_000, dt=0.1, discard=5000, record=record)
    assert run["desync_mode"] == 1
    assert run["desync_counts"].tolist() == [50, 4] + [0] * 10
    assert run["gamma"] == pytest.approx(0.2219, abs=0.005)
    np.testing.assert_allclose(1000 * run["rate"], [20.2, 22.9], atol=0.15)


@pytest.mark.parametrize(
    ("noise", "row", "size"),
    [("additive", 0, [1, 1]), ("multiplicative", 0, [-2.48, -1.271]), ("synaptic", 4, [1, 1])],
)
def test_where_each_noise_enters(noise, row, size):
    model = plastic_pair(sigma=0.01, noise=noise)
    expected = np.zeros((12, 2))
    expected[row : row + 2] = 0.01 * np.diag(size)
    np.testing.assert_allclose(model.diffusion(0.0, model.initial_state()), expected)


def test_noise_and_plasticity_work_together():
    pair = functools.partial(plastic_pair, eps=0.05, amplitude=0.0005, decay=0.05)
    run = jn.simulate(pair, 300, dt=0.01, over={"sigma": [0, 0.01]}, trials=4, record="weight")
    quiet, noisy = np.asarray(run["weight"][:, :, -1, 0])
    assert np.ptp(quiet) == 0 < abs(quiet[0] - 0.005)
    assert len(set(noisy)) == 4
    np.testing.assert_allclose(run["weight"].sum(-1), 0.01)  # What one edge gains, the other loses.
    assert (np.diff(run["weight"][1, ..., 0]) != 0).sum(-1).max() <= 18  # one change a spike
