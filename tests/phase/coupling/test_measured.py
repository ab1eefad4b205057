"""Measured cells and synapses in `interaction`, against the same models taken whole."""

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.measures import MeasuredResponse
from jaxneuro.phase import response_misfit, synaptic_waveform

LEADS = (np.arange(20) + 0.3) / 20
PHASES = np.minimum(np.linspace(0, 1, 8001), 1 - 1e-12)


def as_measured(cycle, voltage=True):
    z = jn.phase_response(cycle)(PHASES)[:, 0] / cycle.model.capacitance
    response = MeasuredResponse.from_values(z, float(cycle.period))
    return response.with_voltage(cycle.state(PHASES)[:, 0]) if voltage else response


@pytest.fixture(scope="module")
def lif():
    return jn.limit_cycle(models.LIF(current=1.3, capacitance=2.0))


@pytest.fixture(scope="module")
def smooth():
    return jn.limit_cycle(models.MorrisLecar())


def assert_alike(found, expected, within=1e-4):
    for name in ("h", "other_h", "g"):
        values = getattr(expected, name)(LEADS)
        assert_allclose(getattr(found, name)(LEADS), values, atol=within * np.abs(values).max())
    states = found.locked_states(), expected.locked_states()
    assert_allclose(states[0].phase, states[1].phase, atol=within)
    assert states[0].stable.tolist() == states[1].stable.tolist()


def test_a_gap_junction_with_a_delta_spike(lif):
    junction = models.GapJunction(g=0.01, spike=0.2)
    assert_alike(jn.interaction(as_measured(lif), junction), jn.interaction(lif, junction))


def test_a_synapse_that_the_voltage_drives(smooth):
    synapse = models.KineticSynapse(g=0.01, reversal=-80.0, slope=2.0)
    found = jn.interaction(as_measured(smooth), synapse, delay=3.0)
    assert_alike(found, jn.interaction(smooth, synapse, delay=3.0))


def test_waveforms_ratios_delays_and_a_model_cell_at_once(lif):
    other = jn.limit_cycle(models.LIF(current=1.3, capacitance=4.001))
    times = np.arange(30_000) / 1000
    synapse = models.DoubleExponentialSynapse(g=0.02, rise=1.0, decay=1.0, reversal=2.0)
    waveform = synaptic_waveform(times * np.exp(1 - times), rate=1000, g=0.02, reversal=2.0)
    options = {"other": other, "ratio": (2, 1), "delay": 0.3, "back": models.DeltaSynapse(0.01)}
    expected = jn.interaction(lif, synapse, **options)
    for cell, coupling in [
        (as_measured(lif), waveform),
        (lif, waveform),
        (as_measured(lif), synapse),
    ]:
        assert_alike(jn.interaction(cell, coupling, **options), expected)


def test_a_tongue_of_a_conductance(lif):
    def opened(phase, y):
        return (1 + jax.numpy.cos(2 * np.pi * phase)) * (2 - y[0])

    found = jn.phase.arnold_tongue(as_measured(lif), 0.02, forcing=opened, ratio=(1, 2))
    expected = jn.phase.arnold_tongue(lif, 0.02 / 2.0, forcing=opened, ratio=(1, 2))
    assert expected.upper > 1.0001 * expected.lower
    assert_allclose(found[:2], expected[:2], rtol=1e-7)
    with pytest.raises(jn.InputError, match="voltage="):
        jn.phase.arnold_tongue(as_measured(lif, voltage=False), 0.02, forcing=opened)


def test_a_waveform_counts_from_time_0_and_a_smooth_model_spikes_at_phase_0(smooth):
    z, times = as_measured(smooth), np.arange(-1000, 9000) / 100
    since = np.maximum(times - 4, 0) / 5
    shape = xr.DataArray(since * np.exp(1 - since), {"time": times})
    synapse = models.DoubleExponentialSynapse(g=0.1, rise=5.0, decay=5.0)
    expected = jn.interaction(z, synapse, other=smooth, delay=4.0)
    for part in (shape, shape.sel(time=slice(3, None))):
        assert_alike(jn.interaction(z, synaptic_waveform(part, g=0.1), other=smooth), expected)


def test_batches_and_gradients_against_a_closed_form():
    """For Z = 1 - cos and a current exp(-t / tau), h(0) = (tau / T) (1 - 1 / (1 + (w tau)^2))."""
    z = MeasuredResponse.from_values(1 - np.cos(2 * np.pi * PHASES), 2 * np.pi)

    def h(tau):
        return jn.interaction(z, models.ExponentialSynapse(g=1.0, tau=tau)).h(0.0)

    def exact(tau):
        return tau**3 / (1 + tau**2) / (2 * np.pi)

    taus = np.array([1e-3, 0.5, 2.0])
    found, expected = (jax.jit(jax.vmap(jax.value_and_grad(f)))(taus) for f in (h, exact))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("coupling", "options", "message"),
    [
        (models.GapJunction(), {}, "voltage="),
        (models.AlphaSynapse(), {}, "voltage="),
        (models.ExponentialSynapse(reversal=0.0), {}, "voltage="),
        (models.DeltaSynapse(), {"order": 2}, "model's equations"),
        (None, {}, "must be a Synapse"),
        (synaptic_waveform([1, 0], rate=0.001), {}, "unit of the period"),
    ],
)
def test_what_a_measurement_lacks_is_named(lif, coupling, options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.interaction(as_measured(lif, voltage=False), coupling, **options)


def test_times_in_another_unit_are_noticed(lif):
    in_seconds = as_measured(lif).rescaled(time=0.01)
    with pytest.warns(jn.JaxneuroWarning, match="barely changes"):
        jn.interaction(in_seconds, models.ExponentialSynapse(g=1e-4, tau=5.0))
    with pytest.warns(jn.JaxneuroWarning, match="the delay is"):
        jn.interaction(in_seconds, models.ExponentialSynapse(tau=0.005), delay=2.0)
    with pytest.warns(jn.JaxneuroWarning, match="not weak"):
        jn.interaction(in_seconds, models.ExponentialSynapse(g=100.0, tau=0.005))
    with pytest.warns(jn.JaxneuroWarning, match="as ratio says"):
        jn.interaction(in_seconds, models.DeltaSynapse(g=1e-4), other=lif)
    with pytest.warns(jn.JaxneuroWarning, match="baseline"):
        synaptic_waveform([1, 2, 1.5], rate=1)


def test_the_misfit_forgives_the_timing_of_a_spike_and_if_asked_the_gain(smooth):
    z = jn.phase_response(smooth)(PHASES - 0.043)[:, 0] / smooth.model.capacitance
    target = MeasuredResponse.from_values(z, float(smooth.period))
    assert response_misfit(smooth, target) < 1e-8
    assert response_misfit(smooth, target.rescaled(time=1.01)) == pytest.approx(0.0025, rel=0.02)
    assert response_misfit(smooth, target.rescaled(stimulus=0.5)) == pytest.approx(0.25, rel=1e-3)
    assert response_misfit(smooth, target.rescaled(stimulus=0.5), free_gain=True) < 1e-8
