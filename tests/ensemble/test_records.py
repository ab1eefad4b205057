import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import records
from jaxneuro.models import GapJunction, Network, all_to_all, pair
from tests.toys import Decay, Rotor


def rotors(omega, angles, graph):
    start = {"v": 3 + np.sin(angles), "w": -2 + np.cos(angles)}
    return Network(Rotor(omega), GapJunction(0.0), graph, initial=start)


@pytest.mark.parametrize(("dt", "tolerance"), [(0.001, 1e-5), (None, 2e-6)])
def test_spikes_rate_and_summary_of_a_sine(dt, tolerance):
    record = [records.Spikes(threshold=3.5), records.Rate(threshold=3.5), records.Summary("v")]
    run = jn.simulate(Rotor(), 202.0, dt=dt, discard=2.0, record=record)
    np.testing.assert_allclose(run["spikes"][:], np.arange(2, 202) + 7 / 12, atol=tolerance)
    expected = {"rate": 1, "spike_count": 200, "mean_interval": 1}
    expected |= {"v_mean": 3, "v_std": 0.5**0.5, "v_min": 2, "v_max": 4}
    assert {name: run[name] for name in expected} == pytest.approx(expected, abs=2 * tolerance)


class Wiggle(Decay):
    def outputs(self, t, y):
        return {"signal": jnp.sin(2 * jnp.pi * t - 1.5) + 0.3 * jnp.sin(80 * jnp.pi * t)}


def test_hysteresis_and_dead_time_each_remove_recrossings():
    record = [
        records.Spikes("signal", name="all"),
        records.Spikes("signal", hysteresis=0.7, name="rearmed"),
        records.Spikes("signal", dead_time=0.8, name="spaced"),
    ]
    run = jn.simulate(Wiggle(), 5.0, dt=0.001, record=record)
    assert len(run["all"]) > 20
    assert len(run["rearmed"]) == 5
    np.testing.assert_array_equal(run["rearmed"][:], run["spaced"][:])


def test_a_silent_cell_has_no_spikes_and_no_interval():
    record = [records.Spikes(threshold=3.5), records.Rate(threshold=3.5)]
    run = jn.simulate(Rotor(), 3.0, dt=0.01, over={"omega": [0.0, 2 * np.pi]}, record=record)
    assert run["spikes"].counts.tolist() == [0, 3]
    assert run["spikes"][0].shape == (0,)
    assert run["rate"][0] == 0
    assert np.isnan(run["mean_interval"][0])


def test_pair_records_find_a_fixed_lag_and_nan_at_rest():
    record = [records.Coherence(), records.Strobe(), records.Desync()]
    run = jn.simulate(
        lambda omega: rotors(omega, np.array([1.0, 0.3]), pair()),
        14.0,
        dt=0.001,
        discard=4.0,
        over={"omega": [2 * np.pi, 0.0]},
        record=record,
    )
    np.testing.assert_allclose(run["coherence"], [1, np.nan], atol=1e-6)
    np.testing.assert_allclose(run["gamma"], [1, np.nan], atol=1e-6)
    np.testing.assert_allclose(run["phase_difference"], [0.7, np.nan], atol=1e-4)
    np.testing.assert_allclose(run["strobe_phases"][0], np.full(10, -0.7), atol=0.007)
    assert run["cycles"].tolist() == [10, 0]
    assert np.isnan(run["desync_mode"]).all()


def test_mean_field_and_order_parameters_of_two_clusters():
    model = rotors(2 * np.pi, np.array([0, 0, 0, np.pi]), all_to_all(4))
    record = [records.MeanField(), records.OrderParameter((1, 2))]
    run = jn.simulate(model, 4.0, dt=0.001, discard=3.0, save_every=0.1, record=record)
    np.testing.assert_allclose(run["mean_field"], 3 - np.sin(2 * np.pi * run.t) / 2, atol=1e-8)
    np.testing.assert_allclose(run["R_1"], 0.5, atol=1e-4)
    np.testing.assert_allclose(run["R_2"], 1, atol=1e-4)


def test_angles_lock_as_adler_predicts():
    cells = jn.models.PhaseOscillator([6.2, 6.0])
    model = Network(cells, lambda post, pre: 0.2 * jnp.sin(pre - post), pair())
    record = [records.Coherence(plane="theta"), records.Strobe(plane="theta")]
    run = jn.simulate(model, 70.0, dt=0.001, discard=60.0, record=record)
    assert run["phase_difference"] == pytest.approx(np.pi / 6, abs=1e-6)
    np.testing.assert_allclose(run["strobe_phases"][:9], -np.pi / 6, atol=0.007)


def test_a_users_record_and_its_changed_global():
    settings = {"power": 1}

    class Integral(records.Record):
        def start(self, now):
            return 0.0

        def update(self, memory, step):
            middle = (step.before["x"] + step.after["x"]) / 2
            return memory + step.dt * middle ** settings["power"]

        def finish(self, memory, events):
            return {"area": memory}

    for settings["power"] in (1, 2):
        area = jn.simulate(Decay(), 20.0, dt=0.001, record=Integral())["area"]
        assert area == pytest.approx(1 / settings["power"], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "record", "options", "message"),
    [
        (Rotor(), records.Desync(), {"discard": 0}, "give discard"),
        (Rotor(), records.Desync(), {"dt": None}, "give dt"),
        (Rotor(), records.Desync(), {}, "use a Network"),
        (Decay(), records.OrderParameter(), {}, "plane of two variables"),
        (Rotor(), records.OrderParameter(centre=[1, 2, 3]), {}, "centre must be"),
        (Rotor(), "V", {}, "did you mean 'v'"),
        (Rotor(), records.Spikes, {}, r"write Spikes\(\)"),
        (Rotor(), [records.Rate(), records.Rate()], {}, "two results are named"),
    ],
)
def test_a_record_that_cannot_work_is_refused(model, record, options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.simulate(model, 2.0, record=record, **{"dt": 0.1, "discard": 1.0} | options)
