"""`estimate_coupling` on simulated pairs, against their known coupling and the adjoint's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxneuro as jn
from jaxneuro import measures
from tests.measures.responses.cells import CELLS, PHASES, RATE, run, white


def true_h(lead):
    return 0.03 * np.sin(2 * np.pi * lead + 0.5) - 0.01 * np.sin(4 * np.pi * lead)


def driven(pairs, cycles, speed=1.06, turns=1, noise=0.03):
    """Phases in cycles, 12 samples to a cycle of the first, which alone receives."""
    random = np.random.default_rng(0)
    steps = (
        random.normal(0, noise / 12**0.5, (12 * cycles, 2, pairs)) + np.array([[1], [speed]]) / 12
    )
    phases = np.cumsum(steps, axis=0)
    for i in range(1, len(steps)):
        a, b = phases[i - 1]
        phases[i, 0] = a + steps[i, 0] + true_h(b - turns * a) / 12
    return phases.transpose(2, 1, 0)


def test_the_band_and_the_test_of_direction_are_calibrated():
    found = [measures.estimate_coupling(*(2 * np.pi * x), rate=12) for x in driven(200, 500)]
    assert max(each.p_value for each in found) < 0.05
    assert 0.02 <= np.mean([each.other_p_value < 0.05 for each in found]) <= 0.08
    lower, upper = np.transpose([each.band(PHASES) for each in found], (1, 0, 2))
    assert np.mean((lower < true_h(PHASES)) & (true_h(PHASES) < upper)) > 0.93
    assert np.median(upper - lower) < 0.02


@pytest.mark.parametrize("turns", [1, 2])
def test_filtered_uneven_signals_with_gaps_and_trials(turns):
    phases = 2 * np.pi * driven(10, 400, speed=turns + 0.06, turns=turns, noise=0.03 / turns)
    signals = np.cos(phases) + np.random.default_rng(1).normal(0, 0.2, phases.shape)
    a = measures.hilbert_phase(signals[:, 0], band=(0.6, 1.5), rate=12)
    b = phases[:, 1] + 0.5 * (1 - np.cos(phases[:, 1]))
    a[2, 1000:1100] = np.nan
    found = measures.estimate_coupling(a, -b, rate=12, ratio=(turns, 1))
    assert_allclose(found.h(PHASES), true_h(PHASES), atol=0.005)
    assert_allclose(found.other_h(PHASES), 0, atol=0.003)
    assert_allclose([found.period, 1 / found.other_period], [1, turns + 0.06], rtol=2e-3)
    assert f"b drives a: amplitude {np.ptp(found.h(PHASES)) / 2:.2g}" in repr(found)
    drawn = jn.plot.interaction(found).axes[0].lines[0]
    assert_allclose(drawn.get_ydata(), found.h(drawn.get_xdata()), atol=1e-9)
    # Brought to equal frequencies, the pair locks where h is 0.
    pair = jn.interaction(found)
    states = pair.locked_states(mismatch=-float(pair.detuning))
    assert_allclose(true_h(np.asarray(states.phase)), 0, atol=0.005)
    assert [true_h(x.phase + 0.01) > true_h(x.phase) for x in states] == states.stable.tolist()
    assert len(states) == 2


def test_a_fast_drift_is_allowed_for_and_a_band_too_narrow_for_it_warns():
    phases = 2 * np.pi * driven(10, 400, speed=1.25, noise=0.01)
    found = measures.estimate_coupling(phases[:, 0], phases[:, 1], rate=12)
    half_a_step = 0.25 / 12 / 2  # Euler's method reads the lead at a step's start.
    assert_allclose(found.h(PHASES), true_h(PHASES - half_a_step), atol=0.003)
    a = measures.hilbert_phase(np.cos(phases[:, 0]), band=(0.88, 1.12), rate=12, edges="drop")
    with pytest.warns(jn.JaxneuroWarning, match="filtered away"):
        measures.estimate_coupling(a, phases[:, 1], rate=12)


def test_two_spiking_cells_give_the_adjoints_interaction():
    name, g, extra = "wang-buzsaki", 1e-3, 0.01
    currents = white(name, 0.003, (2, 60_000 * RATE), seed=0) + np.array([[0], [extra]])
    trains, _ = run(name, currents, junction=g)
    found = measures.estimate_coupling(*measures.spike_phase(trains, np.arange(60_000)), rate=1)
    faster = jn.replace(CELLS[name], {"current": CELLS[name].current + extra})
    cycles = [jn.limit_cycle(cell) for cell in (CELLS[name], faster)]
    expected = jn.interaction(cycles[0], jn.models.GapJunction(g=g), other=cycles[1])
    g_found, g_true = (np.asarray(x.g(PHASES)) for x in (jn.interaction(found), expected))
    assert np.std(g_found - g_true) < 0.2 * np.std(g_true)
    assert np.mean(g_found) == pytest.approx(np.mean(g_true), rel=0.05)


def test_what_cannot_be_measured_is_named():
    [locked] = 2 * np.pi * driven(1, 500, speed=1.0, noise=0.01)
    with pytest.warns(jn.JaxneuroWarning, match="lead stays within"):
        measures.estimate_coupling(*locked, rate=12)
    for phases, message in [
        (locked[:, :600], "too few cycles"),
        (np.sin(locked), "phases in radians"),
        (locked * [[1], [2]], "ratio="),
    ]:
        with pytest.raises(jn.InputError, match=message):
            measures.estimate_coupling(*phases, rate=12)
