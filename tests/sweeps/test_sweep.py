import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from tests.toys import Decay, Riccati


def test_results_are_labelled_over_several_tiles():
    times = np.array([0.0, 1.0, 2.0])
    data = jn.sweep(
        lambda m: {"rest": m.drive / m.rate, "curve": jnp.exp(-m.rate * times)},
        Decay(),
        over={"rate": np.linspace(1, 2, 101), "drive": [1, 2, 3]},
        dims={"curve": "time"},
        coords={"time": times},
    )
    assert list(data) == ["rest", "curve", "status"]
    np.testing.assert_allclose(data["rest"], (1 / data["rate"]) * data["drive"])
    np.testing.assert_allclose(data["curve"][:, 0], np.exp(-data["rate"] * data["time"]))


def test_a_failure_inside_the_function_becomes_the_members_status():
    with pytest.warns(jn.JaxneuroWarning, match="1 diverged"):
        data = jn.sweep(
            lambda m: jn.simulate(m, 2.0, dt=0.01, record=[]).final_state[0],
            Riccati(),
            over={"a": [0.5, 3.0]},
        )
    assert data["status"].values.tolist() == [jn.Status.OK, jn.Status.DIVERGED]
    np.testing.assert_allclose(data["value"], [1 / (1 - 0.5 * np.sin(2)), np.nan])


def test_each_trial_gets_its_own_seed():
    def draw(model, seed):
        return jax.random.normal(jax.random.key(seed))

    first, again = (jn.sweep(draw, Decay(), over={"rate": [1, 1]}, trials=4) for _ in range(2))
    assert len(np.unique(first["value"])) == 8
    assert first.equals(again)


def test_a_function_is_recompiled_exactly_when_it_changes(caplog, request):
    jax.config.update("jax_log_compiles", True)  # The context manager would miss other threads.
    request.addfinalizer(lambda: jax.config.update("jax_log_compiles", False))

    def scaled(factor):
        caplog.clear()
        data = jn.sweep(lambda m: factor * m.rate, Decay(), over={"rate": [1, 2]})
        return data["value"].values.tolist(), any("Compiling" in m for m in caplog.messages)

    assert [scaled(k) for k in (7, 9, 9)] == [([7, 14], True), ([9, 18], True), ([9, 18], False)]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda m: None, {}, "returned None"),
        (lambda m: {"x": m}, {}, "return a dict of arrays"),
        (lambda m: np.exp(m.rate), {}, "use jax.numpy"),
        (lambda m: {"rate": m.rate}, {}, "name of a swept parameter"),
        (lambda m: m.rate, {"trials": 2}, "argument `seed`"),
        (lambda m: m.rate, {"dims": {"valu": "x"}}, "did you mean 'value'"),
    ],
)
def test_a_function_that_cannot_be_swept_is_refused(function, options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.sweep(function, Decay(), over={"rate": [1, 2]}, **options)


def test_a_section_of_a_smooth_cycle_works_in_a_sweep():
    def variance(cell):
        return jn.period_statistics(jn.limit_cycle(cell), section={"y": 0.0}).variance

    cell = jn.models.Noisy(jn.models.StuartLandau(), sigma=0.1)
    swept = jn.sweep(variance, cell, over={"sigma": [0.1, 0.2]})["value"]
    np.testing.assert_allclose(swept, variance(cell) * np.array([1, 4]), rtol=1e-6)
