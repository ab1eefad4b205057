"""`estimate_response` on simulated cells, against their adjoints and their simulated pairs."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxneuro as jn
from jaxneuro.measures import estimate_response
from tests.measures.responses.cells import (
    CELLS,
    PHASES,
    RATE,
    adjoint,
    cycle_of,
    run,
    scale,
    stimuli,
    white,
)

KINDS = "white", "coloured", "pulses", "strong"


@functools.cache
def recorded(name):
    """A minute under each kind of stimulus. The cell's own noise moves its spikes by 3%."""
    given = np.stack([stimuli(name, seed=1)[kind] for kind in KINDS])
    spikes, voltage = run(name, given + white(name, 0.03 * scale(name), given.shape, seed=3))
    return dict(zip(KINDS, zip(spikes, given, voltage, strict=True), strict=True))


@functools.cache
def estimate(name, kind):
    spikes, stimulus, voltage = recorded(name)[kind]
    return estimate_response(spikes, stimulus, rate=RATE, voltage=voltage)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("name", CELLS)
def test_a_minute_at_25_hz_gives_the_adjoint_within_a_tenth(name, kind):
    z, true = estimate(name, kind), adjoint(name)
    # Only a third of the cycles get a pulse, which tells less than noise does.
    assert error(z(PHASES), true) < (2 * z.error if kind == "pulses" else 0.1)
    assert z.period == pytest.approx(float(cycle_of(name).period), rel=0.02)
    lower, upper = z.band(PHASES)
    assert np.mean((lower < true) & (true < upper)) > 0.7
    assert z.error < (0.25 if name == "adex" else 0.12)
    assert z.jitter == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("name", ["lif", "wang-buzsaki"])
def test_an_overdriven_cell_warns(name):
    with pytest.warns(jn.JaxneuroWarning) as caught:
        estimate(name, "strong")
    assert "overdriven" in str(caught[0].message)


def test_the_measured_cell_predicts_its_simulated_pair():
    z, g = estimate("wang-buzsaki", "white"), 3e-4
    assert error(z.voltage(PHASES), cycle_of("wang-buzsaki").state(PHASES)[:, 0]) < 0.03
    pair = jn.interaction(z, jn.models.GapJunction(g=g))
    stable = np.array([state.phase for state in pair.locked_states() if state.stable])
    assert np.cos(2 * np.pi * stable).min() > 0.99
    assert jn.phase.pattern_stability(pair, jn.models.ring(4)).exists
    (first, second), _ = run("wang-buzsaki", np.zeros((2, 10_000 * RATE)), junction=g)
    times = np.linspace(100, 9900, 50)
    phases = jn.measures.spike_phase([first, second], times) / (2 * np.pi)
    lead = np.unwrap(phases[1] - phases[0], period=1)
    network = jn.models.phase_network(pair, jn.models.pair(), initial=[0.0, lead[0]])
    predicted = jn.simulate(network, 9800, dt=10, save_every=200, record="phase")["phase"]
    assert abs(lead[-1] - lead[0]) > 0.1
    assert_allclose(np.diff(predicted)[:, 0], lead, atol=0.15 * np.ptp(lead))


def test_a_fit_to_the_curve_finds_the_cell():
    start = jn.models.LIF(capacitance=15.0, current=1.4)
    bounds = {"current": (1.02, 2), "capacitance": (5, 50)}
    found = jn.fit(estimate("lif", "white"), start, bounds, tolerance=1e-4)
    assert found.parameters["current"] == pytest.approx(1.157, abs=0.02)
    assert found.parameters["capacitance"] == pytest.approx(20, rel=0.06)


def phase_cell(z, cycles, seed, pulse=0.06, drift=0.0):
    """A pulse in every other cycle, at a delay from the spike, as in the classical protocol."""
    random = np.random.default_rng(seed)
    stimulus, spikes, now = np.zeros(200 * cycles), [], 0.0
    for cycle in range(cycles):
        spikes.append(now)
        due = int(now + random.uniform(2, 70)) if cycle % 2 else -1
        pace = 0.01 * (1 + drift * cycle / cycles)
        steps = pace + random.normal(0, 0.005, 200)
        steps[0] *= int(now) + 1 - now
        path = np.cumsum(steps)
        if (at := due - int(now)) > 0 and path[:at].max() < 1:
            stimulus[due] = 100 * pulse
            path[at:] += pulse * z(path[at - 1] + steps[at] / 2 + pulse * z(path[at - 1]) / 2)
        last = np.argmax(path >= 1)
        now = int(now) + last + (1 - path[last - 1]) / (path[last] - path[last - 1])
    return np.array(spikes), stimulus[: int(now)]


def biphasic(phase):
    return 0.5 * (1 - np.cos(2 * np.pi * phase)) - 0.7 * np.sin(2 * np.pi * phase)


@pytest.mark.filterwarnings("ignore:the stimulus explains too little")
def test_the_band_holds_the_curve_under_pulses_timed_from_spikes_while_the_rate_drifts():
    inside, seen = [], PHASES[PHASES < 0.7]
    for seed in range(12):
        z = estimate_response(*phase_cell(biphasic, 1000, seed, drift=0.1), rate=1)
        lower, upper = z.band(seen)
        inside.append((lower < biphasic(seen)) & (biphasic(seen) < upper))
        assert np.ptp(z.band(0.95)) > 2 * np.ptp(z.band(0.4))  # No pulse came so late.
    assert 0.88 < np.mean(inside) < 1
    draws = np.array([z.sample(seed)(0.4) for seed in range(400)])
    assert_allclose(
        np.quantile(draws, [0.16, 0.84]), z.band(0.4, level=0.68), atol=0.3 * draws.std()
    )


def test_units_offsets_clocks_sweeps_and_gaps_change_nothing():
    (spikes, stimulus, _), z = recorded("lif")["white"], estimate("lif", "white")
    in_si = estimate_response(spikes / 1000 + 3600, 1e-12 * (stimulus + 50), rate=1e4, t_start=3600)
    in_si = in_si.rescaled(time=1000, stimulus=1e12)
    assert_allclose([in_si.period, *in_si(PHASES)], [z.period, *z(PHASES)], rtol=1e-3)
    sweeps = stimulus.reshape(30, -1).copy()
    sweeps[3, 500:900] = np.nan
    labelled = xr.DataArray(sweeps, {"time": np.arange(20_000) / RATE}, ("trial", "time"))
    trains = [spikes[spikes // 2000 == k] - 2000 * k for k in range(30)]
    assert error(estimate_response(trains, labelled)(PHASES), z(PHASES)) < 0.02


def test_missed_and_spurious_spikes_are_left_out():
    (spikes, stimulus, _), z = recorded("lif")["white"], estimate("lif", "white")
    random = np.random.default_rng(0)
    faulty = np.append(spikes[random.random(len(spikes)) > 0.03], random.uniform(0, 60_000, 100))
    with pytest.warns(jn.JaxneuroWarning, match="spurious spikes"):
        found = estimate_response(faulty, stimulus, rate=RATE)
    assert error(found(PHASES), z(PHASES)) < 0.05
    assert found.period == pytest.approx(z.period, rel=0.005)


def test_a_sine_cannot_show_the_curve():
    sine = 0.02 * np.sin(2 * np.pi * 0.007 * np.arange(20_000 * RATE) / RATE)
    [spikes], _ = run("lif", sine + white("lif", 0.03, (1, len(sine)), seed=0))
    with pytest.warns(jn.JaxneuroWarning, match="too few shapes"):
        estimate_response(spikes, sine, rate=RATE)


def test_pulses_that_entrain_the_cell_warn():
    pulses = 1.2 * (np.arange(20_000 * RATE) % 780 < 5)
    [spikes], _ = run("lif", pulses + white("lif", 0.01, (1, len(pulses)), seed=0))
    with pytest.warns(jn.JaxneuroWarning, match=r"random intervals|pulses at all phases"):
        estimate_response(spikes, pulses, rate=RATE)


def test_a_stimulus_from_another_recording_warns():
    spikes, stimulus, _ = recorded("lif")["white"]
    with pytest.warns(jn.JaxneuroWarning, match="share a clock"):
        estimate_response(spikes, stimulus[::-1], rate=RATE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, x: (t[:30], x), "too few spikes"),
        (lambda t, x: ([], x), "too few spikes"),
        (lambda t, x: (t / 1000, x), "samples per unit of the spike times"),
        (lambda t, x: (t * 1000, x), "samples per unit of the spike times"),
        (lambda t, x: (t, 0 * x + 3), "constant"),
        (lambda t, x: (t, np.nan * x), "no finite sample"),
        (lambda t, x: (t, np.where(np.arange(len(x)) % 100, x, np.nan)), "missing samples"),
        (lambda t, x: ([t, t], x), "one cell's spikes"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(jn.InputError, match=message):
        estimate_response(*change(*recorded("lif")["white"][:2]), rate=RATE)
