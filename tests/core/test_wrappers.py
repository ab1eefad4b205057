"""Every wrapper, nested in any order, keeps everything that its cell has."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.core.dynamics import Dynamics
from jaxneuro.models import STDP, GapJunction, KineticSynapse, Network, Noisy, Step, pair

pytestmark = pytest.mark.usefixtures("unoptimised")


class Able(jn.Model):
    """It has every ability. Its parameters' annotations do not say that each is one number."""

    variables = ("v", "w")
    calculus = "stratonovich"
    bounds = {"w": (0, 0.6)}
    units = {"v": "mV", "t": "ms"}
    run_defaults = {"t_end": 3.0, "dt": 0.01}
    current: Any = 1.0
    capacitance: Any = 2.0
    top: Any = 1.0
    bottom: Any = 0.1
    start: Any = 0.2
    shake: Any = 0.0

    def drift(self, t, y):
        return jnp.array([jnp.where(y[0] > 0.5, 2.0, 1.0) * self.current, 0.3])

    def diffusion(self, t, y):
        return jnp.array([[0.0], [self.shake * y[1]]])

    def threshold(self, t, y):
        return y[0] - self.top

    def reset(self, t, y):
        return jnp.array([self.bottom, y[1]])

    def outputs(self, t, y):
        return {"product": y[0] * y[1]}

    def initial_state(self):
        return jnp.array([self.start, 0.0])


def noisy(model):
    return Noisy(model, 0.0)


def network(model):
    return Network(model, GapJunction(0.0), pair())


NESTINGS = [(noisy,), (network,), (noisy, noisy), (noisy, network), (network, noisy)]
NESTINGS += [(noisy, network, noisy)]
nestings = pytest.mark.parametrize(
    "nesting", NESTINGS, ids=lambda each: "-".join(wrapper.__name__ for wrapper in each)
)


def wrapped(model, nesting):
    for wrapper in nesting:
        model = wrapper(model)
    return model


@nestings
def test_declarations_are_kept(nesting):
    model = wrapped(Able(), nesting)
    for name in ("variables", "calculus", "bounds", "units", "run_defaults"):
        assert getattr(model, name) == getattr(Able, name)
    np.testing.assert_array_equal(model.capacitance, 2.0)


@nestings
def test_the_cells_own_noise_is_kept(nesting):
    model, cells = wrapped(Able(shake=0.5), nesting), 1 + (network in nesting)
    y = jnp.arange(1.0, 1 + 2 * cells)
    w = np.append(np.zeros(cells), y[cells:])
    matrix = jax.jit(lambda y: model.diffusion(0.0, y))(y)
    np.testing.assert_allclose(matrix @ matrix.T, np.diag((0.5 * w) ** 2))
    shift = jax.jit(lambda y: Dynamics.of(model).stratonovich_shift(0.0, y))(y)
    np.testing.assert_allclose(shift, 0.5**2 * w / 2)


@nestings
def test_a_run_keeps_stimuli_switches_resets_bounds_and_outputs(nesting):
    model = wrapped(Able(current=Step(0.0, 1.0, 0.5)), nesting)
    run = jn.simulate(model, 3.3, seed=0, record=["product", jn.records.Rate()])
    # It starts at 0.5, first fires 0.3 + 0.25 later, and then every 0.4 + 0.25.
    np.testing.assert_array_equal(run["spike_count"], 4)
    np.testing.assert_allclose(run["mean_interval"], 0.65, atol=0.01)
    v, w = np.reshape(run.final_state, (2, -1))
    np.testing.assert_allclose(w, 0.6)
    np.testing.assert_allclose(run["product"][-1], v * w)


@pytest.mark.parametrize("name", ["current", "capacitance", "top", "bottom", "start", "shake"])
def test_any_parameter_may_have_a_value_for_each_cell(name):
    def parts(model, y, *fired):
        dynamics = Dynamics.of(model)
        noise = dynamics.noise_product(0.0, y, jnp.ones(dynamics.noise_count()))
        states = model.initial_state(), model.drift(0.0, y), model.reset(0.0, y, *fired), noise
        return jnp.hstack([*states, model.threshold(0.0, y), model.capacitance])

    values, y = [0.3, 0.7], jnp.array([[0.2, 0.8], [0.4, 0.5]])
    model = Noisy(network(Noisy(Able(**{name: values}), 0.0)), 0.0)
    found = jax.jit(lambda y: parts(model, y, jnp.ones(2, bool)))(y.ravel())
    expected = [parts(Able(**{name: value}), y[:, k]) for k, value in enumerate(values)]
    np.testing.assert_allclose(found, np.transpose(expected).ravel())


def test_a_network_has_its_synapses_units():
    class Labelled(KineticSynapse):
        units = {"s": "1", "g": "nS"}

    model = Network(Able(), [Labelled(), Labelled()], pair())
    assert model.units == Able.units | {"s": "1", "s_2": "1", "g": "nS"}


def test_noise_reaches_a_variable_that_has_no_drift(tmp_path):
    path = tmp_path / "held.ode"
    path.write_text("x'=1\npar n=0\nglobal 1 x-9 {n=n+1}\ndone\n")
    model = Noisy(jn.load_ode(path), 1.0, variable="n")
    ends = jn.simulate(model, 1.0, dt=0.1, seed=0, trials=2000).final_state
    assert np.var(ends[:, 1]) == pytest.approx(1, rel=0.1)


def test_noise_on_plastic_weights_is_refused():
    plastic = Network(Able(), KineticSynapse(), pair(), STDP(0.01, 1.0))
    with pytest.raises(jn.InputError, match="variable of the cells"):
        Noisy(plastic, 0.1, variable="weight")
