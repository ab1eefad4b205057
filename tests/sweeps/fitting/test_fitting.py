import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import linprog

import jaxneuro as jn
from jaxneuro.models import LIF
from tests.toys import Decay, lif_period

pytestmark = pytest.mark.usefixtures("unoptimised")


def period(model):
    return jn.limit_cycle(model).period


def test_sensitivity_of_the_period():
    table = jn.sensitivity(period, LIF())
    slope = table["derivative"].to_series()
    assert slope["current"] == pytest.approx(1 / 1.6 - 1 / 0.6)
    assert slope["v_threshold"] == pytest.approx(1 / 0.6)
    assert slope["v_reset"] == pytest.approx(-1 / 1.6)
    assert table["elasticity"].sel(parameter="capacitance") == pytest.approx(1)


def test_sensitivity_of_several_quantities_and_of_a_builder():
    def build(a=2.0, b=3.0):
        return Decay(rate=a * b, drive=b)

    table = jn.sensitivity(lambda m: {"rate": m.rate, "drive": m.drive**2}, build)
    np.testing.assert_allclose(table["derivative"], [[3, 0], [2, 6]])
    assert list(table["quantity"].values) == ["rate", "drive"]


def test_solving_for_periods_some_near_the_onset_and_one_out_of_reach():
    targets = np.array([1.0, 6.0, 0.1])
    with pytest.warns(jn.JaxneuroWarning, match="1 no_solution"):
        currents = jn.solve_for(period, LIF(), {"current": (0, 3)}, target=targets)
    np.testing.assert_allclose(lif_period(currents[:2]), targets[:2], rtol=1e-8)
    assert np.isnan(currents[2])


def test_a_solution_has_derivatives_in_a_batch():
    def root(drive):
        return jn.solve_for(lambda m: m.rate**3 - m.drive, Decay(drive=drive), {"rate": (0, 8)})

    drives = jnp.array([1.0, 5.0, 27.0])
    np.testing.assert_allclose(jax.vmap(root)(drives), drives ** (1 / 3))
    np.testing.assert_allclose(jax.vmap(jax.grad(root))(drives), drives ** (-2 / 3) / 3)


def test_a_solution_has_a_derivative_by_what_the_function_closes_over():
    def root(level):
        return jn.solve_for(lambda m: m.rate**2 - level, Decay(), {"rate": (0, 8)})

    assert float(jax.grad(root)(9.0)) == pytest.approx(1 / 6)


def test_a_jump_past_the_target_is_no_solution():
    with pytest.raises(
        jn.ComputationError, match=r"no_solution.*past it, at rate = 0.31; jumps=True"
    ):
        jn.solve_for(lambda m: jnp.where(m.rate > 0.31, 1.0, -1), Decay(), {"rate": (0, 1)})
    with pytest.raises(jn.ComputationError, match="no solution in the range"):
        jn.solve_for(lambda m: m.rate + 1, Decay(), {"rate": (0, 1)})


def rosenbrock(model):
    return (1 - model.rate) ** 2 + 100 * (model.drive - model.rate**2) ** 2


def test_many_starts_reach_the_minimum():
    found = jn.fit(rosenbrock, Decay(-1.0, 1.5), {"rate": (-2, 2), "drive": (-1, np.inf)}, starts=6)
    assert (found.statuses == jn.Status.OK).all()
    np.testing.assert_allclose(list(found.all_parameters.values()), 1, atol=1e-3)
    assert found.model.rate == found.parameters["rate"]
    assert (np.diff(found.history) <= 0).all() and found.history[:, 0].min() > 1e3 * found.loss


def test_a_minimum_on_a_bound():
    found = jn.fit(rosenbrock, Decay(0.0, 0.0), {"rate": (-2, 0.5), "drive": None})
    assert list(found.parameters.values()) == pytest.approx([0.5, 0.25], abs=1e-5)


def test_an_optax_optimizer_that_runs_out_of_steps_says_so_and_keeps_its_progress():
    with pytest.warns(jn.JaxneuroWarning, match="steps ran out"):
        found = jn.fit(
            rosenbrock, Decay(0.5, 0.0), ["rate", "drive"], optimizer=optax.adam(0.05), steps=20
        )
    assert found.status == jn.Status.NOT_CONVERGED
    assert found.history.shape == (1, 20) and found.loss < found.history[0, 0] / 2


def test_a_fit_that_is_led_out_of_the_oscillating_region_stops_at_its_edge():
    def loss(model):
        return model.current + 0 * period(model)

    with pytest.warns(jn.JaxneuroWarning, match="settles to rest"):
        found = jn.fit(loss, LIF(), {"current": (0, 3)}, starts={"current": [2.0, 0.5]})
    assert found.statuses.tolist() == [jn.Status.AT_REST] * 2
    assert 1 < found.parameters["current"] < 1.001
    assert np.isnan(found.history[1]).all()


# A loss of x and y, the start, the bounds of both, and the minimum.
HARD = {
    "a narrow valley": (
        lambda x, y: 1e12 * (x - y) ** 2 + (x + y - 6) ** 2,
        (1, 1.1),
        None,
        (3, 3),
    ),
    "a bent valley": (lambda x, y: 1e5 * (y - x**2) ** 2 + (1 - x) ** 2, (0.7, 0.49), None, (1, 1)),
    "two scales": (lambda x, y: 1e9 * (x - 2) ** 2 + 1e-4 * (y - 3) ** 2, (1, 1), (0, 9), (2, 3)),
    "a tiny loss": (lambda x, y: 1e-30 * ((x - 2) ** 2 + (y - x) ** 2), (1, 5), None, (2, 2)),
    "a large offset": (lambda x, y: 1e12 + (x - 2) ** 2 + (y - x) ** 2, (1, 5), None, (2, 2)),
    "far away": (lambda x, y: (x - 1e6) ** 2 + (y - 2) ** 2, (1, 1), None, (1e6, 2)),
    "along a kink": (lambda x, y: 100 * abs(x - y) + (x + y - 6) ** 2, (1, 1), None, (3, 3)),
    "from a saddle": (lambda x, y: (x * y - 1) ** 2 + (x - y) ** 2, (0, 0), None, (1, 1)),
    "from an inflection": (lambda x, y: 4 * x**3 + x**4 + y**2, (0, 0), None, (3, 0)),
    "from a plateau": (
        lambda x, y: jnp.minimum((x - 4) ** 2, 4) + (y - 2) ** 2,
        (1, 1),
        (0, 5),
        (4, 2),
    ),
    "beside NaN": (lambda x, y: x + y - 0.01 * jnp.log(x * y), (3, 1), None, (0.01, 0.01)),
    "in a corner": (lambda x, y: x - y, (1, 2), (0.5, 3), (0.5, 3)),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_loss_is_minimised(name):
    loss, start, bounds, minimum = HARD[name]
    model, names = Decay(*map(float, start)), dict.fromkeys(["rate", "drive"], bounds)
    found = jn.fit(lambda m: loss(m.rate, m.drive), model, names)
    assert found.status == jn.Status.OK
    assert np.abs(list(found.parameters.values())) == pytest.approx(minimum, rel=1e-4, abs=1e-5)


def test_least_absolute_residuals_match_a_linear_program():
    random = np.random.default_rng(0)
    design, data = random.normal(size=(9, 2)), random.normal(size=9)
    found = jn.fit(
        lambda m: abs(design @ jnp.array([m.rate, m.drive]) - data).sum(),
        Decay(),
        {"rate": (-3, 3), "drive": (-3, 3)},
        starts=5,
    )
    rows = np.block([[design, -np.eye(9)], [-design, -np.eye(9)]])
    best = linprog([0, 0] + [1] * 9, rows, np.append(data, -data), bounds=(None, None)).x[:2]
    assert (found.statuses == jn.Status.OK).all()
    np.testing.assert_allclose(
        np.transpose(list(found.all_parameters.values())) - best, 0, atol=1e-4
    )


def test_more_parameters_than_the_test_of_a_minimum_has_directions():
    design = np.random.default_rng(0).normal(size=(50, 30))
    own = np.ones(30)

    def loss(model):
        return 1 + ((design @ (model.rate - 2)) ** 2).sum()

    found = jn.fit(loss, lambda rate=own: Decay(rate=rate), ["rate"])
    assert found.status == jn.Status.OK
    np.testing.assert_allclose(found.parameters["rate"], 2, atol=1e-5)


def test_an_optimizer_with_tiny_steps_has_not_converged_where_it_began():
    found = jn.fit(rosenbrock, Decay(0.5, 0.1), ["rate", "drive"], optimizer=optax.sgd(1e-12))
    assert found.status == jn.Status.OK
    assert list(found.parameters.values()) == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize(
    "loss", [lambda m: 3 + jnp.floor(m.rate / 9), lambda m: (m.rate - 3) ** 2 + 10 * (m.rate > 2)]
)
def test_a_plateau_or_a_jump_is_no_minimum(loss):
    with pytest.warns(jn.JaxneuroWarning, match="flat there, or jumps"):
        assert jn.fit(loss, Decay(), {"rate": (0, 4)}).status == jn.Status.STALLED


@pytest.mark.parametrize(
    ("function", "ends", "root"),
    [
        (lambda x: x**2 - 2, (0, 1e12), 2**0.5),
        (lambda x: x + 1.5, (-1e12, 2e12), -1.5),
        (lambda x: jnp.sinh(500 * (x - 0.3)), (-1, 1.2), 0.3),
        (lambda x: 1e-200 * (x - 0.7), (0, 1), 0.7),
        (lambda x: jnp.cbrt(x - 0.3), (0, 1), 0.3),
        (lambda x: (x - 0.3) ** 5, (0, 1), 0.3),
        (lambda x: jnp.log(x) + 9, (0, 1), np.exp(-9)),
        (lambda x: (x + 1) ** 2 - 1 + 1e-17, (-0.3, 1), 0),
        (lambda x: x - 1 - 1e-15, (0, 1), 1),
        (lambda x: x - 0.3 + 1e-9 * jnp.sign(jnp.sin(1e10 * x)), (0, 1), 0.3),
        (lambda x: 1 / (x - 0.3), (0, 1), np.nan),
        (lambda x: jnp.where(x > 0.3, jnp.exp(900 * (x - 0.3)), -1), (0, 1), np.nan),
    ],
)
def test_a_target_is_met_or_refused_at_any_scale(function, ends, root):
    found = jax.jit(lambda: jn.solve_for(lambda m: function(m.rate), Decay(), {"rate": ends}))()
    np.testing.assert_allclose(found, root, rtol=1e-8, atol=1e-14)
    if np.isfinite(root):
        plain = jn.solve_for(lambda m: function(m.rate), Decay(), {"rate": ends})
        np.testing.assert_allclose(plain, root, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize(("first", "second"), [(1.3, 5.5), (1.3, 6.0), (1.0, 6.0), (0.0, 5.5)])
def test_of_two_solutions_the_lower_is_given_and_the_higher_named(first, second):
    def solve():
        return jn.solve_for(lambda m: (m.rate - first) * (m.rate - second), Decay(), within)

    within = {"rate": (0, 8)}
    with pytest.warns(jn.JaxneuroWarning, match="again between rate = 5 and 6"):
        assert solve() == pytest.approx(first)
    assert jax.jit(solve)() == pytest.approx(first)


def test_a_solution_on_a_sample_counts_once():
    assert jn.solve_for(lambda m: m.rate, Decay(), {"rate": (0, 8)}, target=3.0) == 3


def test_sensitivity_and_targets_inside_a_sweep():
    def analyse(model):
        table = jn.sensitivity(lambda m: m.rate**2 * m.drive, model)
        return {
            "slopes": table["derivative"],
            "elasticity": table.elasticity.sel(parameter="rate").values,
            "root": jn.solve_for(lambda m: m.rate * m.drive, model, {"drive": (0, 9)}, target=6.0),
        }

    found = jn.sweep(analyse, Decay(drive=5.0), over={"rate": [2.0, 3.0]})
    np.testing.assert_allclose(found["slopes"], [[20, 4], [30, 9]])
    np.testing.assert_allclose([found["elasticity"], found["root"]], [[2, 2], [3, 2]])


def test_a_failure_under_sensitivity_reaches_the_sweep():
    def root(model):
        return jn.solve_for(lambda m: m.rate**2 - m.drive, model, {"rate": (0, 3)})

    with pytest.warns(jn.JaxneuroWarning, match="1 no_solution"):
        found = jn.sweep(
            lambda m: jn.sensitivity(root, m, "drive"), Decay(), over={"drive": [4, 16]}
        )
    np.testing.assert_allclose(found["derivative"], [[0.25], [np.nan]])


def test_the_table_of_sensitivities_passes_through_jit_vmap_and_grad():
    def table(rate):
        return jn.sensitivity(lambda m: {"cube": m.rate**3}, Decay(rate), ["rate", "drive"])

    found = jax.jit(jax.vmap(table))(jnp.array([1.0, 2.0]))["derivative"]
    assert found.dims == ("batch_0", "parameter", "quantity")
    np.testing.assert_allclose(found.sel(parameter="rate", quantity="cube"), [3, 12])
    assert jax.grad(lambda rate: table(rate)["derivative"].data[0, 0])(2.0) == 12


def fit_to(centre):
    return jn.fit(lambda m: (m.rate - centre) ** 2, Decay(), ["rate"]).loss


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jn.fit(rosenbrock, Decay(), ["Rate"]), "did you mean 'rate'"),
        (lambda: jn.fit(rosenbrock, Decay(), {"rate": (2, 1)}), "low, high"),
        (lambda: jn.fit(rosenbrock, Decay(), {"rate": (0, 1)}, starts={"rate": [2]}), "within"),
        (lambda: jn.fit(lambda m: jnp.ones(2), Decay(), ["rate"]), "one real number"),
        (lambda: jn.sweep(lambda m: fit_to(m.rate), Decay()), "outside sweep"),
        (lambda: jax.vmap(fit_to)(jnp.ones(2)), "outside sweep"),
        (lambda: jax.grad(fit_to)(1.0), "outside sweep"),
        (lambda: jn.solve_for(rosenbrock, Decay(), "rate"), "within must be"),
        (lambda: jn.sensitivity(lambda m: m, Decay()), "one real number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jn.InputError, match=message):
        call()


def test_a_repeated_call_compiles_nothing_unless_its_closure_has_changed(caplog):
    def root(scale):
        return jn.solve_for(lambda m: scale * m.rate, Decay(), {"rate": (0, 8)}, target=6.0)

    def minimum(centre):
        return jn.fit(lambda m: (m.rate - centre) ** 2, Decay(), ["rate"]).parameters["rate"]

    for value in (2.0, 3.0):
        assert (root(value), minimum(value)) == pytest.approx((6 / value, value), rel=1e-5)
    with jax.log_compiles():
        assert root(3.0) == pytest.approx(2)
    assert "Compiling" not in caplog.text


def test_a_count_and_a_sweep_in_a_loss_name_their_cures():
    def run(model):
        return jn.simulate(model, 5, dt=0.1, record=jn.records.Rate())

    cell = jn.models.LIF(current=2.0)
    with pytest.warns(jn.JaxneuroWarning, match="1 / mean_interval"):
        jax.jacfwd(lambda x: run(jn.replace(cell, current=x))["rate"])(2.0)
    assert jax.jit(lambda x: run(jn.replace(cell, current=x))["rate"])(2.0) == 7 / 5
    with pytest.raises(jn.InputError, match=r"jax\.vmap"):
        jn.fit(
            lambda m: jn.sweep(lambda x: x.g_L, m, over={"g_L": [1.0]})["value"], cell, "current"
        )


def test_a_threshold_is_the_place_of_a_jump():
    def threshold(length):
        def count(cell):
            return jn.simulate(cell, 3, dt=0.01, record=jn.records.Rate())["spike_count"]

        pulse = jn.models.PulseTrain(1.0, period=10.0, width=length, count=1)
        return jn.solve_for(
            count, LIF(current=pulse), {"amplitude": (0, 9)}, target=0.5, jumps=True
        )

    lengths = jnp.array([0.25, 1.0])
    np.testing.assert_allclose(jax.vmap(threshold)(lengths), 1 / -np.expm1(-lengths), rtol=1e-6)


def test_the_place_of_a_jump_has_no_derivative():
    def place(level):
        def step(model):
            return model.rate + jnp.where(model.rate > level, 10.0, -10.0)

        return jn.solve_for(step, Decay(), {"rate": (0, 8)}, jumps=True)

    assert place(2.3) == pytest.approx(2.3)

    def by_parameter(drive):
        step = lambda model: 1.0 * (model.rate > model.drive)  # noqa: E731
        return jn.solve_for(step, Decay(drive=drive), {"rate": (0, 8)}, target=0.5, jumps=True)

    for function in place, jax.jit(place), by_parameter:
        with pytest.raises(jn.InputError, match="no derivative"):
            jax.grad(function)(2.3)
