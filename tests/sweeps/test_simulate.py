import functools
import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxneuro as jn
from tests.toys import Decay, Riccati, Walk


def test_a_grid_is_a_cartesian_product_with_labels():
    over = {"rate": [1, 2, 3], "initial.x": [1.0, -2.0]}
    run = jn.simulate(Decay(), 1.0, dt=0.01, save_every=0.25, over=over)
    x = run.to_xarray()["x"]
    assert x.dims == ("rate", "initial.x", "time")
    assert isinstance(run["x"], jax.Array)
    exact = np.exp(-x["rate"] * x["time"]) * x["initial.x"]
    np.testing.assert_allclose(x, exact.transpose(*x.dims), atol=1e-8)
    attrs = run.to_xarray().attrs
    assert (attrs["model"], attrs["method"], attrs["dt"]) == ("Decay", "rk4", 0.01)
    assert json.loads(attrs["parameters"]) == {"drive": 0.0}


@pytest.mark.parametrize(
    "build",
    [
        lambda a, b: Decay(a * b, drive=jnp.sqrt(b)),
        lambda a, b: Decay(float(a * b), drive=math.sqrt(b) if b > 0 else 0),
    ],
)
def test_a_builder_ties_zipped_parameters_with_or_without_jax(build):
    run = jn.simulate(build, 40.0, over=jn.zipped(a=[1, 2], b=[4, 9]), record=[])
    np.testing.assert_allclose(run.final_state[:, 0], [2 / 4, 3 / 18], rtol=1e-7)


@given(st.integers(1, 40), st.integers(1, 9), st.floats(0, 0.9), st.sampled_from([0.0, 0.004]))
def test_samples_run_from_the_transients_end_to_t_end(steps, every, share, extra):
    t_end, discard = steps * 0.01 + extra, int(share * steps) * 0.01
    run = jn.simulate(Decay(), t_end, dt=0.01, save_every=every * 0.01, discard=discard)
    assert (run.t[0], run.t[-1]) == (pytest.approx(discard), t_end)
    np.testing.assert_allclose(np.diff(run.t)[:-1], every * 0.01)
    np.testing.assert_allclose(np.asarray(run["x"]), np.exp(-run.t), rtol=1e-9)


def test_more_samples_than_one_segment_holds():
    run = jn.simulate(Decay(), 10.0, dt=0.001)
    np.testing.assert_allclose(run["x"], np.exp(-np.linspace(0, 10, 10_001)), rtol=1e-11)


def test_a_continued_run_goes_on_in_time():
    run = jn.simulate(Riccati(), 2.0, initial=jn.simulate(Riccati(), 1.0))
    assert run.t[0] == 1
    np.testing.assert_allclose(run["x"], 1 / (1 - 0.5 * np.sin(run.t)), rtol=1e-8)


@pytest.mark.parametrize("dt", [0.01, None])
def test_a_member_that_blows_up_spoils_no_other(dt):
    with pytest.warns(jn.JaxneuroWarning, match="1 of 2 members have NaN results"):
        run = jn.simulate(Riccati(), 2.0, dt=dt, over={"a": [3.0, 0.5]})
    assert run.ok.tolist() == [False, True]
    assert np.isnan(run["x"][0]).all()
    np.testing.assert_allclose(run["x"][1], 1 / (1 - 0.5 * np.sin(run.t)), rtol=1e-7)


def test_a_single_run_that_blows_up_raises():
    with pytest.raises(jn.ComputationError, match="blow up"):
        jn.simulate(Riccati(3.0), 2.0)


def test_new_values_compile_nothing(caplog):
    def run(rate, t_end, dt, seed):
        model = jn.models.Noisy(Decay(drive=rate), sigma=rate)
        return jn.simulate(model, t_end, dt=dt, seed=seed, over={"rate": [rate, 1]}, trials=3)

    run(1, 1.0, 0.1, 0)
    with jax.log_compiles():
        run(2.5, 7, 0.01, 5)
        assert not [line for line in caplog.messages if "Compiling" in line]
        jax.jit(lambda: jnp.ones(17))()
        assert [line for line in caplog.messages if "Compiling" in line]


def test_a_changed_global_is_noticed():
    settings = {}

    class Global(Decay):
        def drift(self, t, y):
            return -settings["rate"] * y

    for settings["rate"] in (1.0, 2.0):
        final = jn.simulate(Global(), 1.0, dt=0.01, record=[]).final_state[0]
        assert final == pytest.approx(np.exp(-settings["rate"]))


def test_an_output_with_a_swept_name_gains_an_underscore():
    class Echo(Decay):
        def outputs(self, t, y):
            return {"rate": 2 * self.rate, "time": t}

    data = jn.simulate(Echo(), 1.0, dt=0.5, over={"rate": [1, 3]}).to_xarray()
    assert data["rate_"].values[:, 0].tolist() == [2, 6]
    assert data["time_"].values[0].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": {"Rate": [1]}}, "no parameter 'Rate' in Decay; did you mean 'rate'"),
        ({"over": {"rate": [1, np.nan]}}, "NaN"),
        ({"over": {"rate": []}}, "at least one value"),
        ({"over": {"rate": ["a"]}}, "real numbers"),
        ({"over": {"initial.y": [1]}}, "no variable 'y'"),
        ({"model": Decay(np.nan)}, "'rate' is NaN"),
        ({"dt": 0}, "dt must be a finite number greater than 0"),
        ({"dt": -1}, "dt must be"),
        ({"dt": 1e-12}, "limit"),
        ({"t_end": None}, "t_end is missing"),
        ({"discard": 2}, "shorter than the run"),
        ({"save_every": 0.25}, "whole number of steps"),
        ({"method": "rk5"}, "did you mean"),
        ({"method": "rk4", "dt": None}, "give dt"),
        ({"model": Walk(), "dt": None}, "noise, which needs a fixed step"),
        ({"model": Walk(), "method": "kvaerno5"}, "cannot integrate noise"),
        ({"initial": [1, 2]}, r"must have shape \(1,\)"),
        ({"trials": 0}, "at least 1"),
        ({"seed": -1}, "seed must be"),
        ({"dtype": "int32"}, "'float32' or 'float64'"),
        ({"t_end": 1e8}, "limit is 100,000,000 samples"),
        ({"t_end": 1e6, "over": {"rate": np.ones(10**6)}}, "there is room for"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.simulate(**{"model": Decay(), "t_end": 1.0, "dt": 0.1} | options)


def test_a_model_class_builds_its_members():
    result = jn.simulate(Decay, 1.0, dt=0.01, over={"rate": [1.0, 2.0]})
    np.testing.assert_allclose(result["x"][:, -1], np.exp([-1.0, -2.0]), rtol=1e-7)


def _rotators(coupling):
    return jn.models.Network(jn.models.PhaseOscillator([1.0, 1.5]), coupling, jn.models.pair())


def _pull(k, post, pre):
    return k * jnp.sin(pre - post)


@pytest.mark.parametrize(
    "build",
    [
        lambda k: _rotators(lambda post, pre: k * jnp.sin(pre - post)),
        lambda k: _rotators(lambda post, pre, k=2 * k: k * jnp.sin(pre - post)),
        lambda k: _rotators(functools.partial(_pull, k)),
        lambda k: _rotators(functools.partial(_pull, float(k))),
    ],
)
def test_a_swept_value_inside_a_function_is_refused_with_the_cure(build):
    with pytest.raises(jn.InputError, match=r"jax\.tree_util\.Partial"):
        jn.simulate(build, 1, dt=0.1, over={"k": [0.3, 0.5]})


def test_a_couplings_strength_is_swept_by_partial_or_by_the_weights():
    strengths = np.array([0.3, 0.5])
    for source, name in (
        (lambda k: _rotators(jax.tree_util.Partial(_pull, k)), "k"),
        (_rotators(lambda post, pre: jnp.sin(pre - post)), "graph.weights"),
    ):
        ends = jn.simulate(source, 80, dt=0.1, over={name: strengths}).final_state
        np.testing.assert_allclose(np.sin(np.diff(ends)[:, 0]), 0.25 / strengths, rtol=1e-6)


def test_a_builders_class_may_use_a_swept_value_to_fill_its_fields():
    def build(k):
        class Steady(jn.models.PhaseOscillator):
            def __init__(self):
                self.omega = 2 * k

        return Steady()

    ends = jn.simulate(build, 1, dt=0.1, over={"k": [0.3, 0.5]}).final_state
    np.testing.assert_allclose(ends[:, 0], [0.6, 1.0])
