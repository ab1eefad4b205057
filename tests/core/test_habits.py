"""What people bring along from plain Python, odeint and Brian2."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, records


class Decay(jn.Model):
    variables = ("v",)
    R: float = 1.0
    tau: float = 1.0

    def drift(self, t, y):
        return -y / self.tau

    def initial_state(self):
        return jnp.ones(1)


class DerivedAfter(Decay):
    def __post_init__(self):
        self.tau = 2 * self.R


class DerivedInside(Decay):
    def __init__(self, R=1.0):
        self.R, self.tau = R, 2 * np.sqrt(R) ** 2


class Validated(Decay):
    def __init__(self, R=1.0, tau=1.0):
        self.R, self.tau = R, float(tau)


@pytest.mark.parametrize("cls", [DerivedAfter, DerivedInside])
def test_a_derived_parameter_never_goes_stale(cls):
    pair = models.Network(cls(), models.GapJunction(), models.pair())
    for change in (
        lambda: jn.simulate(cls(), 1, over={"R": [1, 2]}),
        lambda: jn.replace(pair, R=2.0),
        lambda: jax.grad(lambda R: jn.replace(cls(), R=R).tau)(2.0),
    ):
        with pytest.raises(jn.InputError, match=r"computes 'tau' from 'R'.*@property"):
            change()
    assert jn.replace(cls(), R=2.0, tau=7.0).tau == jn.replace(cls(), tau=7.0).tau == 7
    ends = jn.simulate(cls, 1, dt=0.01, over={"R": [1, 2]}, record=[]).final_state
    np.testing.assert_allclose(ends[:, 0], np.exp([-1 / 2, -1 / 4]))


def test_the_class_serves_as_a_builder_for_derivatives_too():
    found = jn.sensitivity(lambda model: model.tau, DerivedAfter, ["R"])
    assert found["derivative"].item() == 2


def test_a_constructor_that_derives_nothing_is_no_obstacle():
    assert jn.replace(Validated(), R=2.0).R == 2


@pytest.mark.parametrize(
    ("base", "body", "message"),
    [
        (Decay, {"tau": 3}, "write `tau: float"),
        (models.GapJunction, {"g": 3.0}, "write `g: float"),
        (Decay, {"drift": lambda self, y, t: -y}, "time comes first"),
        (Decay, {"threshold": "v > 1", "reset": "v = 0"}, "write it as a method"),
    ],
)
def test_a_class_that_would_be_misread_is_refused(base, body, message):
    with pytest.raises(jn.InputError, match=message):
        type(base)("Cell", (base,), body)


def test_a_misspelt_method_warns():
    with pytest.warns(jn.JaxneuroWarning, match="did you mean 'diffusion'"):
        type(Decay)("Cell", (Decay,), {"difusion": lambda self, t, y: y})


def test_numpy_noise_is_refused_every_time():
    random = np.random.default_rng(0)

    class Cell(Decay):
        def drift(self, t, y):
            return random.normal() - y

    for run in (lambda cell: jn.simulate(cell, 1), jn.limit_cycle):
        with pytest.raises(jn.InputError, match="Put noise in diffusion"):
            run(Cell())


@pytest.mark.parametrize(("name", "cure"), [("tau", "replace"), ("other", "annotate")])
def test_an_assignment_names_its_cure(name, cure):
    with pytest.raises(dataclasses.FrozenInstanceError, match=cure):
        setattr(Decay(), name, 2.0)


PAIR = models.Network(models.FitzHughNagumo(), models.GapJunction(), models.pair())


@pytest.mark.parametrize(
    ("model", "options", "cure"),
    [
        (models.QIF(current=[1.0, 2.0]), {}, "give over="),
        (lambda t, y: -y, {}, "method `drift`"),
        (Decay(tau=lambda t: 1.0), {}, "Stimulus"),
        (Decay(), {"method": "RK45"}, "dopri5"),
        (Decay(), {"t_end": np.arange(5.0)}, "save_every"),
        (Decay(), {"record": "spikes"}, r"Spikes\(\)"),
        (PAIR, {"initial": np.zeros((2, 2))}, "variable after variable; a dict"),
    ],
)
def test_a_call_from_another_tool_names_its_cure(model, options, cure):
    with pytest.raises(jn.InputError, match=cure):
        jn.simulate(model, **{"t_end": 1} | options)


@pytest.mark.parametrize(
    ("model", "options", "caveat"),
    [
        (models.LIF(), {"record": records.Rate("v")}, "count the model's resets"),
        (models.LIF(), {"initial": [1.2], "record": records.Rate()}, "start them below"),
        (models.LIF(current=50.0), {"record": records.Rate()}, "reduce dt"),
    ],
)
def test_a_misleading_rate_warns(model, options, caveat):
    with pytest.warns(jn.JaxneuroWarning, match=caveat):
        jn.simulate(model, 5, dt=0.1, **options)


def test_a_cell_that_has_fired_is_not_said_to_stay_above_its_threshold():
    run = jn.simulate(models.Spiking(models.StuartLandau()), 6, record=records.Spikes())
    np.testing.assert_allclose(run["spikes"], [1.5 * np.pi], rtol=1e-4)


def test_the_coherence_of_unrelated_spiking_cells_is_shown_to_be_chance():
    cells = models.HodgkinHuxley(current=[10.0, 14.0])
    pair = models.Network(cells, models.GapJunction(g=0.0), models.pair())
    with pytest.warns(jn.JaxneuroWarning, match="spike_phase"):
        run = jn.simulate(pair, 5000, dt=0.02, discard=100, record=records.Coherence())
    assert run["coherence"] > 0.5
    np.testing.assert_allclose(run["chance_coherence"], run["coherence"], atol=0.01)
    with pytest.warns(jn.JaxneuroWarning, match="a gamma of up to"):
        run = jn.simulate(pair, 5000, dt=0.02, discard=100, record=records.Desync())
    np.testing.assert_allclose(run["chance_gamma"], run["gamma"], atol=0.02)


def test_the_order_of_unrelated_spiking_cells_is_shown_to_be_chance():
    cells = models.HodgkinHuxley(current=np.linspace(10, 20, 60))
    network = models.Network(cells, models.GapJunction(g=0.0), models.ring(60))
    options = {"dt": 0.02, "discard": 200, "save_every": 0.5}
    with pytest.warns(jn.JaxneuroWarning, match="an R_1 of up to"):
        run = jn.simulate(network, 1000, record=records.OrderParameter(), **options)
    assert run["R_1"].mean() > 0.5
    np.testing.assert_allclose(run["chance_R_1"], run["R_1"].mean(), atol=0.02)


@pytest.mark.parametrize("omega", [0.0, 1.0])
def test_the_order_of_locked_rotators_is_no_chance(omega):
    record = records.OrderParameter(plane="theta")
    model = models.Kuramoto(n=8, coupling=2.0, omega=omega)
    run = jn.simulate(model, 100, dt=0.1, discard=40, record=record)
    assert run["R_1"].min() > 0.99 and not run["chance_R_1"] > 0.05
