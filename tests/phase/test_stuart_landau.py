"""The whole phase description of the one oscillator for which it is known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxneuro as jn
from jaxneuro import phase
from jaxneuro.models import GapJunction, NoisyStuartLandau, pair, phase_network

pytestmark = pytest.mark.usefixtures("unoptimised")

C0, C2, D = 3.5, 1.5, 0.002
OMEGA = C0 - C2


@pytest.fixture(scope="module")
def cycle():
    return jn.limit_cycle(NoisyStuartLandau(C0, C2, D), initial=[0.01, 0.3])


def exact_phase(y, c2=C2):
    y = np.asarray(y)
    angle = np.arctan2(y[..., 1], y[..., 0]) - c2 * np.log(np.hypot(y[..., 0], y[..., 1]))
    return angle / (2 * np.pi)


def apart(a, b):
    return np.abs((np.asarray(a) - b + 0.5) % 1 - 0.5)


@given(st.floats(0.3, 5), st.floats(-2, 2))
def test_period_and_multiplier(omega, c2):
    found = jn.limit_cycle(NoisyStuartLandau(omega + c2, c2), initial=[0.01, 0.3])
    assert found.period == pytest.approx(2 * np.pi / omega, rel=1e-10)
    np.testing.assert_allclose(found.multipliers, [1, np.exp(-4 * np.pi / omega)], atol=1e-9)
    assert found.residual < 1e-9


def test_a_start_on_the_unstable_equilibrium_still_finds_the_cycle():
    found = jn.limit_cycle(NoisyStuartLandau(C0, C2), initial=[0.0, 0.0])
    assert found.period == pytest.approx(2 * np.pi / OMEGA)


def test_tensors_to_order_four(cycle):
    phases = np.linspace(0, 1, 7)
    z = np.exp(2j * np.pi * phases)
    for k, tensor in enumerate(jn.phase_tensors(cycle, order=4)(phases), 1):
        for index in np.ndindex((2,) * k):
            exact = np.prod(-np.arange(1.0, k)) * ((1 - 1j * C2) * 1j ** sum(index) / z**k).imag
            np.testing.assert_allclose(tensor[(..., *index)], exact / OMEGA, atol=1e-8)


@pytest.mark.parametrize("order", [2, 4])
def test_a_local_isochron_has_its_order(cycle, order):
    offsets = np.array([[0.02], [0.01]]) * np.asarray(cycle.state(0.2))
    errors = apart(exact_phase(jn.phase_tensors(cycle, order).isochron(0.2, offsets)), 0.2)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.2)


def test_asymptotic_phase_of_a_batch_and_of_the_phaseless_point(cycle):
    points = np.random.default_rng(0).uniform(-3, 3, (256, 2))
    points[7] = 0
    with pytest.warns(jn.JaxneuroWarning, match="1 outside_basin"):
        phases = np.array(jn.asymptotic_phase(cycle, points))
    assert np.isnan(phases[7])
    assert apart(np.delete(phases, 7), exact_phase(np.delete(points, 7, axis=0))).max() < 1e-8


def test_global_isochrons(cycle):
    for wanted, lines in zip([0, 0.4], phase.isochrons(cycle, [0, 0.4], points=32), strict=True):
        points = np.concatenate(lines)
        assert apart(exact_phase(points), wanted).max() < 1e-5
        assert np.hypot(*points.T).min() < 0.4 < 1.4 < np.hypot(*points.T).max()


def test_finite_pulses(cycle):
    old = np.arange(8) / 8 + 0.01
    kicked = np.asarray(cycle.state(old)) + np.array([1.5, 0])
    assert apart(phase.pulse_response(cycle, old, 1.5).new_phase, exact_phase(kicked)).max() < 1e-8


def test_a_lasting_pulse_averages_the_response(cycle):
    old, duration = np.array([0.1, 0.7]), 0.5
    shift = phase.pulse_response(cycle, old, {"y": 1e-4}, duration=duration).shift
    during = old[:, None] + (np.arange(200) + 0.5) / 200 * duration / cycle.period
    mean = jn.phase_response(cycle)(during)[..., 1].mean(axis=1)
    np.testing.assert_allclose(shift * cycle.period / 1e-4, mean, atol=2e-4)


def test_the_amplitude_responds_along_the_radius(cycle):
    np.testing.assert_allclose(phase.isostable_response(cycle)(0.3), cycle.state(0.3), atol=1e-8)


def test_period_statistics(cycle):
    statistics = jn.period_statistics(cycle)
    assert statistics.mean - cycle.period == pytest.approx(np.pi * D * C2 / (2 * OMEGA**2))
    assert statistics.variance == pytest.approx(np.pi * D * (1 + 3 * C2**2) / (2 * OMEGA**3))
    assert statistics.phase_diffusion == pytest.approx(statistics.variance / 2 / cycle.period**3)


def test_variance_on_a_section():
    # From a Lyapunov equation integrated with SciPy, and checked by Monte Carlo.
    found = jn.limit_cycle(NoisyStuartLandau(3.0, 2.0, 1.0), initial=[0.01, 0.3])
    assert jn.period_statistics(found, section={"y": 0.0}).variance == pytest.approx(19.27035626)
    with pytest.raises(jn.ComputationError, match="no_section"):
        jn.period_statistics(found, section={"y": 2.0})


def test_both_forms_of_the_phase_equation_differ_by_the_ito_term(cycle):
    ito, other = (phase.stochastic_phase(cycle, calculus=c) for c in ("ito", "stratonovich"))
    y = jnp.array([0.3])
    noise, slope = jax.jvp(lambda y: ito.diffusion(0, y)[0, 0], (y,), (jnp.ones(1),))
    angle = 2 * np.pi * 0.3
    exact = -np.sqrt(2 * D) * np.cos(angle) * (np.sin(angle) + C2 * np.cos(angle)) / (2 * np.pi)
    assert noise == pytest.approx(exact)
    assert (ito.drift(0, y) - other.drift(0, y))[0] == pytest.approx(noise * slope / 2)


def test_diffusive_coupling(cycle):
    coupled, phi = jn.interaction(cycle, GapJunction(g=0.1)), np.linspace(0, 1, 8)
    angle = 2 * np.pi * phi
    exact = 0.05 / OMEGA * (np.sin(angle) + C2 * (1 - np.cos(angle)))
    np.testing.assert_allclose(coupled.h(phi), exact, atol=1e-10)
    widest = 0.1 / (2 * np.pi)
    assert coupled.locking_range() == pytest.approx(widest)
    near, far = coupled.locked_states(widest / 2)
    assert (near.phase, far.phase) == pytest.approx((1 / 12, 5 / 12))
    assert (near.stable, near.basin, far.stable, far.basin) == (True, pytest.approx(1), False, 0)
    assert near.rate == pytest.approx(-0.1 * np.cos(np.pi / 6))
    assert len(coupled.locked_states(0.99999 * widest)) == 2
    assert len(coupled.locked_states(1.00001 * widest)) == 0

    reduced = phase_network(coupled, pair(), mismatch=[0, widest / 2], initial=[0, 0.3])
    first, second = jn.simulate(reduced, 300, dt=0.1, save_every=300).final_state
    assert second - first == pytest.approx(1 / 12)


def test_a_locked_state_moves_with_the_mismatch(cycle):
    coupled, widest = jn.interaction(cycle, GapJunction(g=0.1)), 0.1 / (2 * np.pi)

    def first_rate(share):
        return coupled.locked_states(share * widest)._rate[0]

    # The rate is -0.1 cos(2π phase), where sin(2π phase) is the share.
    assert jax.jvp(first_rate, (0.5,), (1.0,))[1] == pytest.approx(0.1 * np.tan(np.pi / 6))


def test_a_coupling_that_jumps_is_integrated_exactly(cycle):
    coupled = jn.interaction(cycle, lambda post, pre: jnp.where(pre[1] > 0.5, 1.0, 0.0))
    start, stop = np.pi / 6 - 0.4 * np.pi, 5 * np.pi / 6 - 0.4 * np.pi
    exact = np.diff(np.cos([start, stop]) - C2 * np.sin([start, stop]))[0] / (2 * np.pi * OMEGA)
    assert coupled.h(0.2) == pytest.approx(exact, rel=1e-9)


def test_arnold_tongue(cycle):
    amplitudes = np.array([0.0, 0.1])
    tongue = phase.arnold_tongue(cycle, amplitudes, forcing=_twice, ratio=(1, 2))
    half = amplitudes * np.hypot(1, C2) / (4 * OMEGA)
    np.testing.assert_allclose(tongue.lower, (1 - half) * OMEGA / np.pi)
    np.testing.assert_allclose(tongue.upper, (1 + half) * OMEGA / np.pi)


def _twice(forcing_phase, y):
    return y[0] * jnp.sin(2 * jnp.pi * forcing_phase)


def test_gradients_of_the_period_the_multiplier_z_and_the_variance():
    def results(c2):
        found = jn.limit_cycle(NoisyStuartLandau(C0, c2, D), initial=[0.01, 0.3])
        z, variance = jn.phase_response(found)(0.0)[0], jn.period_statistics(found).variance
        return jnp.stack([found.period, found.multipliers[1].real, z, variance])

    def exact(c2):
        omega = C0 - c2
        variance = np.pi * D * (1 + 3 * c2**2) / (2 * omega**3)
        return jnp.stack([2 * np.pi / omega, jnp.exp(-4 * np.pi / omega), -c2 / omega, variance])

    np.testing.assert_allclose(jax.jacfwd(results)(C2), jax.jacfwd(exact)(C2), rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: jn.phase_response(c.model), "takes a cycle"),
        (lambda c: jn.phase_tensors(c, 0), "order must be"),
        (lambda c: jn.asymptotic_phase(c, [1.0, 2, 3]), "the variables last"),
        (lambda c: jn.interaction(c, GapJunction), "must be a Synapse"),
        (lambda c: jn.interaction(c, lambda post, pre: jnp.zeros(3)), r"shape \(3,\)"),
        (lambda c: jn.interaction(c, lambda post, pre: np.sin(pre)), "jax.numpy"),
        (lambda c: phase.pulse_response(c, 0.1, {"X": 1.0}), "did you mean 'x'"),
        (lambda c: jn.period_statistics(c, section="reset"), "section must be"),
        (lambda c: jn.limit_cycle(c.model, initial=[np.nan, 0]), "NaN"),
    ],
)
def test_bad_input(cycle, call, message):
    with pytest.raises(jn.InputError, match=message):
        call(cycle)


def test_locked_branches_refuses_a_pair_whose_g_is_not_odd():
    def one_sided(cell):
        gap = jn.models.GapJunction
        return jn.interaction(jn.limit_cycle(cell), gap(g=0.01), back=gap(g=0.02))

    name = next(iter(jn.parameters(jn.models.StuartLandau())))
    with pytest.raises(jn.InputError, match="two copies of a cell"):
        jn.phase.locked_branches(one_sided, jn.models.StuartLandau(), {name: (1.0, 1.1)})
