"""Every wrapper, nested in any order, keeps everything that its cell has."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.core import abilities
from jaxneuro.core.dynamics import Dynamics
from jaxneuro.core.wrapper import Wrapper
from jaxneuro.models import (
    STDP,
    GapJunction,
    KineticSynapse,
    Network,
    Noisy,
    PoissonInput,
    Populations,
    Step,
    pair,
)
from tests.toys import Decay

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


class Bare(Wrapper):
    """It overrides nothing."""

    model: jn.Model

    @property
    def _wrapped(self):
        return self.model


WRAPPERS = {Bare: Bare, Noisy: noisy, Network: network}
WRAPPERS[PoissonInput] = lambda model: PoissonInput(model, 0.0, 1.0)
WRAPPERS[Populations] = lambda model: Populations({"A": (model, 1), "B": (model, 1)})
# These change what the cell shows, so whole runs try them in tests/models/inputs.
CHANGERS = {jn.models.Refractory, jn.models.OrnsteinUhlenbeck, jn.models.Spiking}
ABILITIES = [
    each
    for each in vars(abilities).values()
    if isinstance(each, type) and each.__module__ == abilities.__name__
]


def variance(dynamics, y):
    return (dynamics.diffusion(0.0, y) ** 2).sum(axis=1)


def variance_by_products(dynamics, y):
    columns = [dynamics.noise_product(0.0, y, unit) for unit in jnp.eye(dynamics.noise_count())]
    return sum(column**2 for column in columns)


def fired(dynamics, y):
    return dynamics.thresholds(0.0, y) < 0


def doubled_past(dynamics, y):
    return [2 * lag.of(y) for lag in dynamics.lags()]


class Echoing(Able):
    delays = (1.0, 2.0)

    def drift(self, t, y, past):
        return past[0] * past[1, ::-1]

    def history(self, t):
        return jnp.array([t, self.start])


# What shows each ability, for a state in which all cells are alike.
SHOWN_BY = {
    abilities.HasNoise: variance,
    abilities.MultipliesNoise: variance_by_products,
    abilities.ShiftsCalculus: lambda d, y: d.stratonovich_shift(0.0, y),
    abilities.HasReset: lambda d, y: (d.thresholds(0.0, y), d.reset(0.0, y, fired(d, y))),
    abilities.HasOutputs: lambda d, y: d.outputs(0.0, y),
    abilities.HasCapacitance: lambda d, y: jnp.asarray(d.capacitance),
    abilities.HasCalculus: lambda d, y: d.calculus,
    abilities.HasBounds: lambda d, y: d.bounds,
    abilities.HasUnits: lambda d, y: d.units,
    abilities.HasRunDefaults: lambda d, y: d.run_defaults,
    abilities.CountsSpikes: lambda d, y: d.spikes(0.0, y, fired(d, y)),
    abilities.Learns: lambda d, y: d.after_step(jnp.asarray(0.1), y, y),
    abilities.HasCoords: lambda d, y: d.coords,
    abilities.LooksBack: lambda d, y: (d.history(-1.0, y), d.drift(0.0, y, doubled_past(d, y))),
    abilities.SendsSpikes: lambda d, y: d.post().delays(),
    abilities.HoldsOff: lambda d, y: (d.openness(y), d.paced(y, jnp.asarray(0.7))),
    abilities.JumpsAtRandom: lambda d, y: d.jumped(0.5, y, jnp.full(d.jump_count(), 0.9)),
    abilities.SharesNoise: lambda d, y: d.noise_sharing()[1].any(),
    abilities.TellsLowered: lambda d, y: d.is_lowered(0.0, y),
}
CELLS = {
    abilities.LooksBack: Echoing(),
    abilities.SendsSpikes: Network(Able(), jn.models.DeltaSynapse(), pair(), delay=0.5),
    abilities.HoldsOff: jn.models.Refractory(Able(), 0.5),
    abilities.JumpsAtRandom: PoissonInput(Able(), 3.0, 0.1),
    abilities.SharesNoise: Noisy(Able(), 0.1, correlation=0.5, between="trials"),
    abilities.TellsLowered: jn.models.Refractory(Able(), 0.5),
}
OF_FILES = {
    abilities.HoldsKey: "x'=1\nglobal 0 t {x=ran(1)}",
    abilities.RenewsKey: "x'=-x\naux coin=ran(1)",
    abilities.ResetsAtRandom: "x'=1\nglobal 1 x-1 {x=ran(1)}",
    abilities.Iterates: "x(t+1)=x*x",
}
SHOWN_BY |= dict.fromkeys(OF_FILES, SHOWN_BY[abilities.JumpsAtRandom])
NOISE = {abilities.HasNoise, abilities.MultipliesNoise, abilities.ShiftsCalculus}
OF_NETWORKS = abilities.CountsSpikes, abilities.Learns, abilities.HasCoords


def test_no_wrapper_is_left_out():
    exported = (getattr(jn.models, name) for name in jn.models.__all__)
    wrappers = {each for each in exported if isinstance(each, type) and issubclass(each, Wrapper)}
    assert wrappers | {Bare} == set(WRAPPERS) | CHANGERS


@pytest.mark.parametrize("ability", ABILITIES)
@pytest.mark.parametrize("kind", WRAPPERS)
def test_every_wrapper_hands_on_every_ability(kind, ability, tmp_path):
    assert all(hasattr(Wrapper, name) for name in abilities.members(ability))
    cell = CELLS.get(ability, Able(shake=0.5))
    if ability in OF_FILES:
        (tmp_path / "cell.ode").write_text(OF_FILES[ability])
        cell = jn.load_ode(tmp_path / "cell.ode")
    if ability in OF_NETWORKS:
        cell = Network(cell, KineticSynapse(), pair(), STDP(0.01, 1.0))
    if isinstance(cell, Network) and kind in (Network, Populations):
        with pytest.raises(jn.InputError, match="not a network"):
            WRAPPERS[kind](cell)
        return
    inner, outer = Dynamics.of(cell), Dynamics.of(WRAPPERS[kind](cell))
    y, copies = jnp.linspace(0.2, 0.5, inner.size), outer.size // inner.size
    expected, found = SHOWN_BY[ability](inner, y), SHOWN_BY[ability](outer, jnp.repeat(y, copies))
    assert outer.has(ability)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, cells in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        if isinstance(cells, jax.Array):
            np.testing.assert_allclose(np.ravel(ours), np.repeat(cells, copies))
        else:
            np.testing.assert_array_equal(ours, cells)


@pytest.mark.parametrize(
    ("kind", "added"),
    [
        (Bare, set()),
        (Noisy, {*NOISE, abilities.SharesNoise}),
        (Network, {abilities.HasCoords}),
        (PoissonInput, {abilities.JumpsAtRandom}),
    ],
)
def test_a_wrapper_grants_no_method_that_its_cell_lacks(kind, added):
    granted = Dynamics.of(WRAPPERS[kind](Decay())).description.abilities
    assert granted - abilities.VALUES == added


@pytest.mark.parametrize("kind", WRAPPERS)
def test_a_wrapper_keeps_the_caveat_of_a_file(kind, tmp_path):
    (path := tmp_path / "stairs.ode").write_text("x'=1-flr(x)\ndone\n")
    cell = jn.load_ode(path)
    caveat = Dynamics.of(cell).description.gradient_caveat
    assert caveat and Dynamics.of(WRAPPERS[kind](cell)).description.gradient_caveat == caveat


@pytest.mark.parametrize("kind", [Bare, Noisy, Network])
def test_what_a_subclass_adds_or_overrides_counts(kind):
    class Changed(kind):
        def diffusion(self, t, y):
            return 3.0 + 0 * y

        def threshold(self, t, y):
            return y - 1

        def reset(self, t, y, fired):
            return y - fired

        def outputs(self, t, y):
            return {"total": y.sum()}

    parts = {Bare: (), Noisy: (0.5,), Network: (GapJunction(), pair())}[kind]
    dynamics = Dynamics.of(Bare(Changed(Decay(), *parts)))
    y = jnp.full(dynamics.size, 2.0)
    np.testing.assert_array_equal(variance_by_products(dynamics, y), 9)
    np.testing.assert_array_equal(dynamics.reset(0.0, y, dynamics.thresholds(0.0, y) > 0), 1)
    assert dynamics.outputs(0.0, y) == {"total": 2 * len(y)}


def test_a_wrapper_may_add_a_variable():
    class Clocked(Bare):
        @property
        def variables(self):
            return (*super().variables, "clock")

        def drift(self, t, y):
            return jnp.append(super().drift(t, y[:-1]), 1.0)

        def initial_state(self):
            return jnp.append(super().initial_state(), 0.0)

    assert jn.simulate(Clocked(Decay()), 2.0, dt=0.5)["clock"][-1] == pytest.approx(2)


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
