"""Refractory periods, Poisson spikes, coloured and shared noise, and the Brownian bridge."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import erfcx

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.models import LIF, Network, Noisy, OrnsteinUhlenbeck, PoissonInput, Refractory
from jaxneuro.records import Rate, Spikes

CLIMB = np.log(1.6 / 0.6)  # From reset to threshold, in the default LIF.


class Still(jn.Model):
    variables = ("x",)
    capacitance: float = 1.0

    def drift(self, t, y):
        return 0 * y

    def initial_state(self):
        return jnp.zeros(1)


def uncoupled(cell, size):
    return Network(cell, models.GapJunction(0.0), models.Graph([], [], size=size))


def siegert(current, sigma, pause):
    area = quad(lambda u: erfcx(-u), -current / sigma, (1 - current) / sigma)[0]
    return 1 / (pause + np.sqrt(np.pi) * area)


@pytest.mark.parametrize("settings", [{}, {"dt": 0.01}], ids=str)
def test_a_refractory_period_has_its_exact_length(settings):
    durations = np.array([0.0, 0.004, 0.25, 0.333, 3.0])
    run = jn.simulate(
        Refractory(LIF(), 1.0), 20, over={"duration": durations}, record=Rate(), **settings
    )
    np.testing.assert_allclose(run["mean_interval"], CLIMB + durations, 0, 1e-8)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_whole_number_of_unlocated_steps_gains_no_extra_one(dtype):
    durations = np.arange(1, 31) / 10
    settings = {"dt": 0.1, "method": "euler", "locate_resets": False, "dtype": dtype}
    cell = Refractory(LIF(current=100.0), 1.0)
    run = jn.simulate(cell, 100, over={"duration": durations}, record=Rate(), **settings)
    np.testing.assert_allclose(run["mean_interval"], durations + 0.1, 0, 1e-9)


@pytest.mark.parametrize("settings", [{}, {"dt": 0.013}], ids=str)
def test_a_kick_at_the_very_end_of_the_period_always_gets_in(settings):
    network = Network(Refractory(LIF(), 0.2), models.DeltaSynapse(0.3), models.pair(), delay=0.2)
    spikes = jn.simulate(network, 60, record=Spikes(), **settings)["spikes"][0]
    np.testing.assert_allclose(np.diff(spikes), 0.2 + np.log(1.3 / 0.6), 0, 1e-7)


WRAPPINGS = {
    "noise outside": lambda: Noisy(Refractory(LIF(), 0.25), 1.0),
    "noise inside": lambda: Refractory(Noisy(LIF(), 1.0), 0.25),
    "spikes outside": lambda: PoissonInput(Refractory(LIF(), 0.25), 20.0, 0.3),
    "spikes and current inside": lambda: Refractory(
        OrnsteinUhlenbeck(PoissonInput(LIF(), 20.0, 0.3), 2.0, 0.5), 0.25
    ),
    "a whole network": lambda: Noisy(
        Refractory(
            Network(LIF(), [models.GapJunction(0.5, 0.4), lambda post, pre: pre], models.ring(3)),
            0.25,
        ),
        1.0,
    ),
}


@pytest.mark.parametrize("kind", WRAPPINGS)
def test_nothing_reaches_a_refractory_cell(kind):
    run = jn.simulate(WRAPPINGS[kind](), 20, dt=0.01, record=["v", Spikes()])
    v = np.asarray(run["v"]).reshape(len(run.t), -1)[:, 0]
    spikes = np.asarray(run["spikes"][0] if run["v"].ndim > 1 else run["spikes"])
    since = run.t[:, None] - spikes
    is_held = ((since > 0) & (since < 0.25 - 1e-9)).any(axis=1)
    assert len(spikes) > 10 and np.diff(spikes).min() >= 0.25 - 1e-9
    assert not v[is_held].any() and v[~is_held].std() > 0.1


def test_the_phase_response_is_zero_while_refractory_and_predicts_locking():
    cell, synapse = Refractory(LIF(), 1.5), models.ExponentialSynapse(-0.02, 0.3)
    cycle = jn.limit_cycle(cell)
    assert abs(cycle.period - CLIMB - 1.5) < 1e-8
    times = np.array([0.2, 1.4, 1.6, 2.4])
    expected = np.where(times < 1.5, 0, np.exp(times - 1.5) / 1.6)
    np.testing.assert_allclose(
        jn.phase_response(cycle)(times / cycle.period)[:, 0], expected, 0, 1e-6
    )

    def mean_effect(lead):  # Of the sender's periodic current, on the receiver's time.
        def rate(t):
            age = (t + lead * cycle.period) % cycle.period
            return np.exp(t - 1.5 - age / 0.3) / 1.6 / (1 - np.exp(-cycle.period / 0.3))

        jump = float((1 - lead) * cycle.period)
        return -0.02 * quad(rate, 1.5, float(cycle.period), points=[jump])[0] / cycle.period

    leads = np.array([0.1, 0.3, 0.8])
    found = jn.interaction(cycle, synapse).h(leads)
    np.testing.assert_allclose(found, [mean_effect(lead) for lead in leads], 0, 1e-7)


def test_the_bridge_gives_siegerts_rate():
    currents = np.array([0.75, 1.5])
    expected = np.array([siegert(current, 0.25, 0.1) for current in currents])
    cell = Refractory(Noisy(LIF(), 0.25), 0.1)

    def errors(**settings):
        run = jn.simulate(
            cell,
            505,
            dt=0.005,
            discard=5,
            over={"current": currents},
            trials=256,
            record=Rate(),
            **settings,
        )
        return np.mean(np.asarray(run["rate"]), axis=-1) / expected - 1

    # The standard error is 0.5% below the threshold.
    assert (abs(errors()) < [0.015, 0.003]).all()
    assert (abs(errors(locate_resets=False)) < [0.015, 0.005]).all()
    assert errors(locate_resets=False, bridge=False)[0] < -0.035


class Subtracting(LIF):
    def reset(self, t, y):
        return y - 1


@pytest.mark.parametrize("kind", [LIF, Subtracting])
def test_the_bridge_leaves_no_error_of_half_order(kind):
    """Without a leak the rate is the current. Such an error would be 2% here."""
    cell = Noisy(kind(current=1.0, g_L=0.0), 1.0)
    run = jn.simulate(cell, 1005, dt=0.01, discard=5, trials=256, record=Rate())
    assert abs(run["rate"].mean() - 1) < 0.01


def test_the_bridge_reaches_a_large_network_and_leaves_the_noise_alone():
    cell = Noisy(LIF(current=0.75), 0.25)
    graph = models.Graph([0], [1], size=1000)
    network = Network(cell, models.ExponentialSynapse(0.0), graph)
    run = jn.simulate(network, 125, dt=0.005, discard=5, record=Rate())
    assert run.to_xarray().attrs["locate_resets"] == "cellwise"
    assert abs(run["rate"].mean() / siegert(0.75, 0.25, 0) - 1) < 0.015
    far = Noisy(LIF(current=0.0), 0.05)
    ends = [jn.simulate(far, 1, dt=0.01, bridge=flag).final_state for flag in (True, False)]
    np.testing.assert_allclose(*ends, 0, 1e-12)


def test_a_threshold_that_no_reset_lowers_fires_only_where_it_is_crossed():
    run = jn.simulate(models.Spiking(Noisy(Still(), 1.0), 0.1), 5, dt=0.01, record=["x", Spikes()])
    x = np.asarray(run["x"])
    assert len(run["spikes"]) == ((x[:-1] < 0.1) & (x[1:] >= 0.1)).sum() > 0


@pytest.mark.parametrize("engine", ["kernel", "xla"])
def test_poisson_counts_have_poissons_distribution(engine):
    rates = np.array([0.0, 0.3, 40.0, 2500.0])
    cell = PoissonInput(Still(), 1.0, 0.5)
    run = jn.simulate(cell, 1000, dt=0.1, over={"rate": rates}, seed=3, engine=engine)
    for rate, counts in zip(rates, np.diff(run["x"]) / 0.5, strict=True):
        values = np.arange(400)
        shares = (counts[:, None] <= values).mean(axis=0)
        assert abs(shares - stats.poisson.cdf(values, 0.1 * rate)).max() < 1.7 / np.sqrt(
            len(counts)
        )


def test_poisson_spikes_follow_a_stimulus_and_drive_a_synapse():
    synapse = models.ExponentialSynapse(1.0, 0.5)
    network = Network(LIF(current=-100.0), synapse, models.ring(400))
    driven = PoissonInput(network, models.Step(0.0, 30.0, 1.005), 0.2, variable="s")
    s = np.asarray(jn.simulate(driven, 30, dt=0.01, record="s", save_every=1.0)["s"])
    assert not s[:2].any()
    # Campbell's theorem, for jumps at the steps' ends.
    assert s[6:].mean() == pytest.approx(0.2 * 0.3 / (1 - np.exp(-0.02)), rel=0.01)
    assert s[6:].var() == pytest.approx(0.04 * 0.3 / (1 - np.exp(-0.04)), rel=0.06)


def test_coloured_noise_has_its_spread_and_its_correlation_time():
    cell = OrnsteinUhlenbeck(Still(capacitance=2.0), sigma=1.5, tau=0.8)
    run = jn.simulate(cell, 205, dt=0.01, discard=5, save_every=0.2, trials=64, method="heun")
    current = np.asarray(run["ou"])
    assert current.std() == pytest.approx(1.5, rel=0.02)
    assert (current[:, 4:] * current[:, :-4]).mean() / 1.5**2 == pytest.approx(np.exp(-1), abs=0.03)
    np.testing.assert_allclose(np.diff(run["x"]).std(), 0.2 * 1.5 / 2 * 0.96, rtol=0.03)


@pytest.mark.parametrize("between", ["cells", "trials", "both"])
@pytest.mark.parametrize("place", ["cell", "network", "groups"])
def test_shared_noise_has_its_correlation(place, between):
    def noisy(model):
        return Noisy(model, 2.0, correlation=0.36, between=between)

    model = {
        "cell": lambda: uncoupled(noisy(Still()), 2),
        "network": lambda: noisy(uncoupled(Still(), 2)),
        "groups": lambda: models.Populations({name: (noisy(Still()), 1) for name in "AB"}),
    }[place]()
    run = jn.simulate(model, 100, dt=0.01, trials=2, over={"initial.x": [0.0, 0.0]})
    steps = np.diff(run["x"], axis=-2).transpose(0, 1, 3, 2).reshape(8, -1)
    same_trial, same_cell = np.kron(np.eye(2), np.ones((2, 2))), np.kron(np.ones((2, 2)), np.eye(2))
    shared = {"cells": same_trial, "trials": same_cell, "both": np.ones((4, 4))}[between]
    expected = np.kron(np.eye(2), 0.36 * shared + 0.64 * np.eye(4))
    np.testing.assert_allclose(np.cov(steps) / (4 * 0.01), expected, 0, 0.05)


def test_cells_and_trials_with_one_noise_fire_alike():
    cell = Noisy(LIF(current=0.9), 0.3, correlation=1.0, between="both")
    spikes = jn.simulate(uncoupled(cell, 2), 100, dt=0.01, trials=2, record=Spikes())["spikes"]
    assert len(spikes[0][0]) > 20
    for train in (spikes[0][1], spikes[1][0]):
        np.testing.assert_allclose(train, spikes[0][0], 0, 1e-9)


def test_spiking_keeps_the_motion_and_times_the_crossings():
    cell = models.WangBuzsaki(current=2.0)
    bare = jn.simulate(cell, 50, record=Spikes(threshold=-20.0))
    wrapped = jn.simulate(models.Spiking(cell, -20.0), 50, record=Spikes())
    assert len(bare["spikes"]) > 3
    np.testing.assert_allclose(wrapped["spikes"], bare["spikes"], 0, 1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Refractory(Still(), 1.0), "needs a cell that resets"),
        (lambda: Refractory(LIF(), -1.0), "duration must be"),
        (lambda: Refractory(LIF, 1.0), "wraps a model"),
        (lambda: models.Spiking(LIF()), "drop Spiking"),
        (lambda: Noisy(LIF(), 1.0, correlation=1.5), "at most 1"),
        (lambda: jn.simulate(Refractory(LIF(), 1.0), 1, over={"duration": [1, -1]}), "duration"),
        (lambda: Refractory(LIF(), np.inf), "duration must be at most"),
        (lambda: Refractory(Noisy(models.Spiking(Still()), 1.0), 1.0), "of its own"),
        (lambda: Noisy(LIF(), 1.0, between="trials"), "needs a correlation"),
        (lambda: OrnsteinUhlenbeck(LIF(), 1.0, 0.0), "tau must be"),
        (lambda: PoissonInput(LIF(), -1.0, 1.0), "rate must be"),
        (lambda: PoissonInput(LIF(), 1.0, 1.0, variable="u"), "no variable 'u'"),
        (lambda: jn.simulate(PoissonInput(LIF(), 1.0, 1.0), 1), "give dt"),
        (lambda: jn.limit_cycle(PoissonInput(LIF(), 1.0, 1.0)), "mean as a current"),
        (
            lambda: jax.grad(
                lambda rate: jn.simulate(PoissonInput(LIF(), rate, 1.0), 1, dt=0.1).final_state[0]
            )(1.0),
            "take differences",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(jn.InputError, match=words):
        call()
