import diffrax
import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxneuro as jn
from jaxneuro.ensemble import job, noise
from jaxneuro.models import GapJunction, Network, Noisy, pair
from tests.toys import Decay, Geometric, StratonovichGeometric, Walk


def test_the_hash_is_threefry():
    key, counter = np.array([7, 2**31 + 5], np.uint32), np.array([123456, 2**32 - 1], np.uint32)
    ours = np.ravel(noise.threefry(key[:, None], counter[:, None]))
    np.testing.assert_array_equal(ours, jax.extend.random.threefry_2x32(key, counter))


def test_increments_are_normal_and_independent():
    result = jn.simulate(Walk(), 50.0, dt=0.25, trials=512, seed=1)
    draws = np.diff(np.stack([result[name] for name in result]), axis=-1) / 0.5
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert stats.kurtosis(draws.ravel()) == pytest.approx(0, abs=0.03)
    for axis in range(3):  # across noises, trials and steps
        for power in (1, 2):
            shifted = np.roll(draws, 1, axis)
            assert abs(np.corrcoef(draws.ravel() ** power, shifted.ravel() ** power)[0, 1]) < 0.007


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize(("model", "shift"), [(Geometric(), 0.0), (StratonovichGeometric(), 0.18)])
def test_every_method_keeps_the_calculus(model, shift, method):
    x = jn.simulate(model, 1.0, dt=0.004, method=method, trials=32768, record=[]).final_state
    mean = np.exp(-0.5 + shift)
    assert x.mean() == pytest.approx(mean, rel=0.012)
    assert x.var() == pytest.approx(mean**2 * np.expm1(0.36), rel=0.06)


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 0.5), ("heun", 1.0), (diffrax.ItoMilstein(), 1.0)]
)
def test_strong_order_against_the_exact_path(method, order):
    class Tracked(jn.Model):
        variables = ("x", "w")

        def drift(self, t, y):
            return jnp.array([-0.5 * y[0], 0.0])

        def diffusion(self, t, y):
            return jnp.array([[0.6 * y[0]], [1.0]])

        def initial_state(self):
            return jnp.array([1.0, 0.0])

    def error(dt):
        run = jn.simulate(Tracked(), 1.0, dt=dt, method=method, trials=1024, record=[])
        x, w = run.final_state.T
        return np.abs(x - np.exp(-0.68 + 0.6 * w)).mean()

    assert np.log(error(1 / 64) / error(1 / 1024)) / np.log(16) == pytest.approx(order, abs=0.1)


def test_a_solver_with_levy_areas_gives_the_ornstein_uhlenbeck_variance_at_a_long_step():
    model = jn.models.Noisy(Decay(), sigma=2.0)
    run = jn.simulate(model, 8.0, dt=0.25, method=diffrax.ShARK(), trials=32768, record=[])
    assert run.final_state.var() == pytest.approx(2.0, rel=0.025)  # Euler gives 2.29


def test_noise_depends_only_on_seed_and_place(monkeypatch):
    def final(**options):
        options = {"over": {"sigma": [1.0, 1.0]}, "trials": 40, "seed": 3, "record": []} | options
        return np.asarray(jn.simulate(Walk(), 1.0, dt=0.125, **options).final_state)

    whole = final()
    assert len(np.unique(whole)) == whole.size
    np.testing.assert_array_equal(final(record=["x", jn.records.Rate()], discard=0.5), whole)
    np.testing.assert_allclose(final(trials=3), whole[:, :3], rtol=1e-6)
    assert not np.isclose(final(seed=4), whole).any()
    monkeypatch.setattr(job, "_CPU_TILE_MEMBERS", 16)
    np.testing.assert_allclose(final(), whole, rtol=1e-6)


def test_a_continued_run_equals_an_unbroken_one():
    options = {"dt": 0.125, "over": {"sigma": [1.0, 1.0]}, "trials": 40, "record": []}
    half = jn.simulate(Walk(), 1.0, **options)
    both = jn.simulate(Walk(), 2.0, initial=half, **options)
    np.testing.assert_array_equal(both.final_state, jn.simulate(Walk(), 2.0, **options).final_state)


def test_bounded_variables_stay_inside():
    class Gated(Walk):
        bounds = {"x": (0, 1), "z": (None, 0.0)}

    result = jn.simulate(Gated(), 10.0, dt=0.1, trials=16)
    assert (result["x"].min(), result["x"].max(), result["z"].max()) == (0, 1, 0)
    assert result["y"].max() > 1
    assert result["z"].min() < -1


def test_one_noisy_member_is_the_same_when_traced():
    def end(sigma):
        return jn.simulate(Walk(sigma), 1.0, dt=0.01, seed=3, record=[]).final_state

    unit = end(1.0)
    np.testing.assert_allclose(jax.jit(end)(2.0), 2 * unit, rtol=1e-12)
    np.testing.assert_allclose(jax.jacrev(end)(2.0), unit, rtol=1e-6)


def test_levy_areas_in_a_float32_network():
    cells = Network(Noisy(Decay(), sigma=2.0), GapJunction(g=0.5), pair())
    options = {"method": diffrax.ShARK(), "trials": 16384, "dtype": "float32", "record": []}
    ends = np.asarray(jn.simulate(cells, 8.0, dt=0.1, **options).final_state)
    # The sum decays at the rate 1, and the difference at 1 + 2g.
    np.testing.assert_allclose(np.var(ends @ [[1, 1], [1, -1]], axis=0), [4, 2], rtol=0.035)


def test_a_solver_for_additive_noise_refuses_other_noise_and_the_cure_works():
    with pytest.raises(jn.InputError, match="GeneralShARK"):
        jn.simulate(Geometric(), 1.0, dt=0.1, method=diffrax.ShARK())
    run = jn.simulate(Geometric(), 1.0, dt=0.05, method=diffrax.GeneralShARK(), trials=16384)
    assert run.final_state.mean() == pytest.approx(np.exp(-0.5), rel=0.015)


def test_forward_mode_passes_a_solver_with_levy_areas():
    def end(sigma):
        model = Noisy(Decay(), sigma=sigma)
        return jn.simulate(model, 1.0, dt=0.1, method=diffrax.ShARK(), record=[]).final_state

    np.testing.assert_allclose(jax.jacfwd(end)(1.0), end(2.0) - end(1.0), rtol=1e-6)
