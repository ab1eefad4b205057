import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxneuro as jn
from tests.toys import Decay, Riccati


def error(**options):
    final = jn.simulate(Riccati(), 2.0, record=[], **options).final_state[0]
    return abs(final - 1 / (1 - 0.5 * np.sin(2.0)))


@pytest.mark.parametrize(
    ("method", "order", "dt"),
    [
        ("euler", 1, 0.01),
        ("heun", 2, 0.01),
        ("rk4", 4, 0.02),
        ("bosh3", 3, 0.01),
        ("tsit5", 5, 0.02),
        ("dopri5", 5, 0.025),
        ("dopri8", 8, 0.5),
        ("implicit_euler", 1, 0.01),
        ("kvaerno3", 3, 0.01),
        ("kvaerno5", 5, 0.04),
        (diffrax.Midpoint(), 2, 0.01),
    ],
)
def test_each_method_converges_at_its_order(method, order, dt):
    coarse, fine = (error(method=method, dt=h, rtol=1e-14, atol=1e-14) for h in (dt, dt / 2))
    assert order - 0.3 < np.log2(coarse / fine) < order + 1.3


def test_adaptive_error_follows_the_tolerance():
    for rtol in (1e-4, 1e-7, 1e-11):
        assert rtol * 1e-3 < error(rtol=rtol, atol=rtol / 100) < rtol * 20


def test_stiff_solver_agrees_with_radau():
    model = jn.models.VanDerPol(mu=1000.0)
    ours = jn.simulate(model, 1000.0, method="kvaerno5", record=[]).final_state

    def field(t, y):
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    radau = solve_ivp(field, (0, 1000), model.initial_state(), "Radau", rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(ours, radau.y[:, -1], rtol=1e-5)


def test_no_limit_on_the_number_of_steps():
    result = jn.simulate(Riccati(), 3e4, record=[], rtol=1e-11, atol=1e-13)
    assert result.final_state[0] == pytest.approx(1 / (1 - 0.5 * np.sin(3e4)), rel=1e-5)


def test_each_member_keeps_its_own_adaptive_steps():
    def first(other):
        return jn.simulate(Decay(), 1.0, over={"rate": [1.0, other]}, record=[]).final_state[0]

    assert first(2.0) == first(5000.0)


def test_max_step_catches_a_brief_pulse():
    class Pulsed(Decay):
        def drift(self, t, y):
            return jnp.exp(-(((t - 70) / 0.01) ** 2)) + 0 * y

    result = jn.simulate(Pulsed(), 100.0, record=[], max_step=0.02)
    assert result.final_state[0] == pytest.approx(1 + 0.01 * np.sqrt(np.pi), rel=1e-7)


@pytest.mark.parametrize("dt", [0.01, None])
def test_float32_stays_float32_and_accurate(dt):
    result = jn.simulate(
        Riccati(), 2.0, dt=dt, dtype="float32", over={"a": np.linspace(0, 0.5, 32)}
    )
    assert result["x"].dtype == np.float32
    np.testing.assert_allclose(result["x"][-1], 1 / (1 - 0.5 * np.sin(result.t)), rtol=2e-5)


def test_a_run_of_many_segments_compiles_its_loop_once():
    class Fresh(jn.models.FitzHughNagumo):
        pass

    compiled = []

    def note(event, _, fun_name=None, **more):
        if event.endswith("backend_compile_duration"):
            compiled.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        jn.simulate(Fresh(), 100, dt=0.01, record=[], engine="xla")
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert compiled.count("jit(_segment)") == 1
