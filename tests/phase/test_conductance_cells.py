"""Reference values come from SciPy: shooting and the adjoint equation at tolerances of 1e-12."""

import jax
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, phase, records

EIGHTHS = np.arange(8) / 8


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


def test_hodgkin_huxley():
    cycle = jn.limit_cycle(models.HodgkinHuxley())
    assert cycle.period == pytest.approx(14.63620999, rel=1e-9)
    assert abs(cycle.multipliers[1]) == pytest.approx(0.07406025969, abs=1e-8)
    z_v = [1.80798546e-4, -3.68639336e-3, -0.0106545909, -0.0449705956, -0.191725433]
    z_v += [-0.13696175, 0.470399511, 0.217052336]
    assert_close(jn.phase_response(cycle)(EIGHTHS)[:, 0], z_v, 1e-6)


@pytest.fixture(scope="module")
def morris_lecar():
    return jn.limit_cycle(models.NoisyMorrisLecar(channels=1e5))


def test_morris_lecar_to_second_order(morris_lecar):
    assert morris_lecar.period == pytest.approx(85.29064104, rel=1e-9)
    z, hessian = jn.phase_tensors(morris_lecar)(EIGHTHS)
    z_w = [37.5472387, 56.3900875, -30.6032644, -79.4205286, -193.045311, -352.131688]
    assert_close(z[:, 1], [*z_w, -305.551904, -33.5898446], 1e-6)
    q_ww = [160.589915, -1070.03375, 72.7216181, 543.239609, 1861.16167, -3519.2644]
    assert_close(hessian[:, 1, 1], [*q_ww, -14617.7924, -1222.50651], 1e-5)


def test_period_statistics_against_monte_carlo(morris_lecar):
    theory = jn.period_statistics(morris_lecar, section={"v": 0.0})
    assert (theory.mean - morris_lecar.period) * 1e5 == pytest.approx(899.484743, rel=1e-5)
    assert theory.variance * 1e5 == pytest.approx(30281.55806, rel=1e-5)
    noisier = jn.replace(morris_lecar.model, channels=2e4)
    spikes = records.Spikes(threshold=0.0, hysteresis=10.0)
    run = jn.simulate(
        noisier, 18_000, dt=0.1, method="heun", trials=256, discard=300, record=spikes
    )
    gaps = np.concatenate([np.diff(train) for train in run["spikes"]])
    shift = 5 * (theory.mean - morris_lecar.period)
    error = gaps.std() / np.sqrt(len(gaps))
    assert shift > 8 * error
    assert gaps.mean() - morris_lecar.period == pytest.approx(float(shift), abs=4 * error)
    assert gaps.var() == pytest.approx(5 * float(theory.variance), rel=0.05)


def test_a_weakly_coupled_pair_converges_at_the_predicted_rate(morris_lecar):
    cell, gap = models.MorrisLecar(), models.GapJunction(g=0.002)
    rate = jn.interaction(morris_lecar, gap).rate(0.0)
    v, w = morris_lecar.state(np.array([0.5, 0.502])).T
    network = models.Network(cell, gap, models.pair(), initial={"v": v, "w": w})
    first, second = jn.simulate(network, 5000, dt=0.05, record=records.Spikes())["spikes"]
    lag = first[:50] - second[:50]
    assert np.polyfit(first[5:50], np.log(lag[5:]), 1)[0] == pytest.approx(float(rate), rel=0.01)


def test_a_sweep_marks_the_members_that_rest_and_gradients_work_in_a_batch():
    def period(current):
        return jn.limit_cycle(models.NoisyMorrisLecar(current=current)).period

    def measure(model):
        value, slope = jax.value_and_grad(period)(model.current)
        return {"period": value, "slope": slope, "status": jn.Status.AT_REST * (value != value)}

    with pytest.warns(jn.JaxneuroWarning, match="1 at_rest"):
        swept = jn.sweep(measure, models.MorrisLecar(), over={"current": [0, 90, 150]})
    assert np.isnan([swept["period"][0], swept["slope"][0]]).all()
    assert swept["period"][1] == pytest.approx(102.727165, abs=1e-5)
    for current in (90, 150):
        central = (period(current + 1e-3) - period(current - 1e-3)) / 2e-3
        assert swept["slope"].sel(current=current) == pytest.approx(float(central), rel=1e-5)


def test_morris_lecar_bifurcations_and_the_response_along_the_branch():
    diagram = phase.branches(models.NoisyMorrisLecar(), {"current": (0, 300)})
    kinds, values, _ = zip(*diagram.bifurcations, strict=True)
    assert kinds == ("fold of cycles", "hopf", "hopf", "fold of cycles")
    assert values == pytest.approx([88.29325, 93.85762, 212.01882, 216.8998], abs=1e-4)
    assert [branch.kind for branch in diagram.branches] == ["equilibria", "cycles"]
    cycles = diagram.branches[1]
    unstable = cycles.cycle(np.flatnonzero(~cycles["stable"])[8])
    assert abs(unstable.multipliers[1]) > 1
    rate = unstable.model.drift(0, unstable.state(0.4))
    assert jn.phase_response(unstable)(0.4) @ rate == pytest.approx(1)
    assert diagram.to_xarray().sizes["point"] == sum(map(len, diagram.branches))


def test_a_branch_ends_where_the_period_grows_without_bound():
    model = models.NoisyMorrisLecar(g_Ca=4.0, v3=12.0, v4=17.4, phi=0.23)
    diagram = phase.branches(model, {"current": (-20, 60)})
    assert [b.kind for b in diagram.bifurcations] == ["fold", "hopf", "fold", "fold of cycles"]
    assert "period grows" in diagram.branches[1].ends[1]
    v = np.linspace(-40, 0, 400_001)
    gates = (1 + np.tanh((v + 1.2) / 18)) / 2, (1 + np.tanh((v - 12) / 17.4)) / 2
    steady = 4 * gates[0] * (v - 120) + 8 * gates[1] * (v + 84) + 2 * (v + 60)
    folds = [b.value for b in diagram.bifurcations if b.kind == "fold"]
    assert folds == pytest.approx([steady.min(), steady.max()], abs=1e-7)


def test_wilsons_locked_states_through_a_synapse_with_a_heaviside_trigger():
    def coupled(g_K):
        return jn.interaction(jn.limit_cycle(models.Wilson(g_K=g_K)), models.AlphaSynapse())

    h = [-0.00385722689, 0.0306182425, 0.000827584254, -0.000248734184, -0.000393876326]
    h += [-0.000352223555, -0.000295143317, -0.000151275561]
    assert_close(coupled(6.0).h(EIGHTHS), h, 1e-6)
    states = coupled(6.0).locked_states()
    assert states.phase[:4].tolist() == pytest.approx([0, 0.006042727, 0.46422153, 0.5], abs=1e-6)
    rates = [2.131862302e-4, -4.224662201e-4, 3.237859565e-6, -1.608914145e-6]
    np.testing.assert_allclose(states.rate[:4], rates, rtol=1e-4)
    assert states.stable.tolist() == [False, True] * 3
    for phi, below in ((0.0, 5.2447), (0.5, 6.0668)):
        assert coupled(below).rate(phi) < 0 < coupled(below + 1e-4).rate(phi)


def test_a_drive_in_time_is_refused():
    driven = models.NoisyMorrisLecar(current=models.Step(before=100, after=120, at=5000))
    with pytest.raises(jn.ComputationError, match="time_dependent"):
        jn.limit_cycle(driven)
