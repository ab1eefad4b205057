"""Models past 128 variables, against closed forms and against SciPy's direct perturbation."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.core.status import Status
from jaxneuro.phase.cycles.large import search

pytestmark = pytest.mark.usefixtures("unoptimised")
CELLS = 66
PHASES = np.linspace(0, 1, 23, endpoint=False)
WAVES = 2 * np.pi * np.arange(CELLS) / CELLS


class Diffusion(jn.Model):
    """A ring of Stuart-Landau cells, which gain (along + i across) times the second difference."""

    variables = tuple(f"{name}{k}" for name in "xy" for k in range(CELLS))
    growth: float = 1.0
    cubic: float = 1.0
    shear: float = 1.0
    along: float = 0.01
    across: float = 0.0
    detuning: float = 0.0

    def drift(self, t, y):
        z = y.reshape(2, -1)
        r2, bend = (z**2).sum(axis=0), jnp.roll(z, 1, axis=1) + jnp.roll(z, -1, axis=1) - 2 * z
        turning = 2 + self.detuning * np.sin(np.arange(CELLS) ** 2)
        turned = (turning - self.shear * r2) * z + self.across * bend
        own = (self.growth - self.cubic * r2) * z + self.along * bend
        return (own + jnp.stack([-turned[1], turned[0]])).ravel()

    def initial_state(self):
        return jnp.repeat(jnp.array([0.7, 0.1]), CELLS)


def spread(seed, size=0.2):
    angles = size * np.random.default_rng(seed).standard_normal(CELLS)
    return np.concatenate([np.cos(angles), np.sin(angles)])


def assert_synchronous(cycle):
    angle = 2 * np.pi * PHASES[:, None] * np.ones(CELLS)
    cos, sin = np.cos(angle), np.sin(angle)
    assert cycle.period == pytest.approx(2 * np.pi, rel=1e-9)
    assert cycle.error < 1e-6
    allowed = 4 * cycle.error  # Each variable's range is 2 or more.
    np.testing.assert_allclose(cycle.state(PHASES), np.hstack([cos, sin]), atol=allowed)
    z = CELLS * jn.phase_response(cycle)(PHASES)
    np.testing.assert_allclose(z, np.hstack([-sin - cos, cos - sin]), atol=allowed)


@pytest.mark.parametrize("along", [1e-3, 1.0, 1e4], ids=["weak", "moderate", "stiff"])
def test_a_ring_has_its_closed_forms_and_lists_each_double_multiplier_twice(along):
    cycle = jn.limit_cycle(Diffusion(along=along), initial=spread(0))
    assert_synchronous(cycle)
    rates = 2 * along * (1 - np.cos(WAVES))
    exact = np.sort(np.exp(-2 * np.pi * np.append(rates, rates + 2)))[::-1]
    np.testing.assert_allclose(cycle.multipliers, exact[:8], atol=1e-7)


def test_a_twisted_wave_is_found_from_near_it():
    start = np.concatenate([np.cos(3 * WAVES), np.sin(3 * WAVES)]) + 0.01 * spread(1, 9.0)
    cycle = jn.limit_cycle(Diffusion(along=0.5), initial=start)
    radius2 = 1 - (1 - np.cos(3 * WAVES[1]))
    assert cycle.period == pytest.approx(2 * np.pi / (2 - radius2), rel=1e-9)


def test_it_leaves_an_equilibrium_and_a_synchrony_that_repel():
    assert_synchronous(jn.limit_cycle(Diffusion(along=1e4), initial=np.zeros(2 * CELLS)))
    # Repulsion makes neighbours alternate, with a few twists at most.
    cycle = jn.limit_cycle(Diffusion(along=-0.5, shear=0.0))
    x, y = np.split(np.asarray(cycle.state(0.0)), 2)
    assert (x * np.roll(x, 1) + y * np.roll(y, 1) < -2).all()
    assert cycle.period == pytest.approx(np.pi, rel=1e-9)


def test_a_mesh_has_at_least_the_intervals_asked_for():
    cycle = jn.limit_cycle(Diffusion(along=1.0), intervals=100)
    assert len(cycle._orbit.share) >= 100
    assert_synchronous(cycle)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"growth": -0.05}, Status.AT_REST),
        ({"cubic": -1.0, "shear": 0.0}, Status.DIVERGED),
        ({"along": 0.0}, Status.NOT_ISOLATED),
        ({"along": 0.0, "detuning": 0.3}, Status.QUASIPERIODIC),
        ({"along": 0.3, "across": -0.9, "shear": 3.0}, Status.CHAOTIC),
    ],
)
def test_a_model_without_a_cycle_says_what_it_does(changes, status, monkeypatch):
    monkeypatch.setattr(search, "_WORK", 1500)
    with pytest.raises(jn.ComputationError) as caught:
        jn.limit_cycle(Diffusion(**changes), initial=spread(2))
    assert caught.value.status == status


def test_a_driven_network_is_refused():
    cell = models.FitzHughNagumo(current=models.Step(0.0, 0.5, 30.0))
    with pytest.raises(jn.ComputationError) as caught:
        jn.limit_cycle(models.Network(cell, models.GapJunction(), models.ring(CELLS)))
    assert caught.value.status == Status.TIME_DEPENDENT


class Theta(jn.Model):
    variables = ("theta",)
    circular = {"theta": 2 * np.pi}

    def drift(self, t, y):
        return 1 - jnp.cos(y) + (1 + jnp.cos(y)) / 4

    def initial_state(self):
        return jnp.zeros(1)


def test_theta_neurons_that_all_hear_each_other_rotate_as_one():
    count, turns = 130, 2 * np.pi * (np.arange(130) % 3)
    network = models.Network(
        Theta(), lambda own, other: 1e-3 * jnp.sin(other - own), models.all_to_all(count)
    )
    cycle = jn.limit_cycle(network, initial=turns + 0.1 * np.cos(np.arange(count)))
    assert cycle.period == pytest.approx(2 * np.pi, rel=1e-9)
    theta = np.asarray(cycle.state(PHASES))
    assert np.cos(theta[0]) == pytest.approx(-1)
    speed = 1 - np.cos(theta) + (1 + np.cos(theta)) / 4
    np.testing.assert_allclose(count * jn.phase_response(cycle)(PHASES) * speed, 1, atol=1e-6)
    np.testing.assert_allclose(cycle.multipliers[1:], np.exp(-2e-3 * np.pi * count), atol=1e-7)


def test_a_stiff_cable_answers_a_kick_as_scipy_finds():
    currents, strength = np.where(np.arange(CELLS) < 20, 1.0, 0.3), 400.0
    cells = np.arange(CELLS)
    chain = models.Graph(np.r_[cells[:-1], cells[1:]], np.r_[cells[1:], cells[:-1]], size=CELLS)
    cable = models.Network(models.FitzHughNagumo(currents), models.GapJunction(strength), chain)
    cycle = jn.limit_cycle(cable)

    def drift(t, y):
        v, w = y.reshape(-1, 2).T
        axial = strength * np.diff(v, 2, prepend=v[0], append=v[-1])
        return np.c_[v - v**3 / 3 - w + currents + axial, 0.08 * (v + 0.7 - 0.8 * w)].ravel()

    def third_rise(y):
        def rise(t, y):
            return y[0]

        rise.direction, rise.terminal = 1, 3
        options = {"rtol": 1e-11, "atol": 1e-12, "lband": 2, "uband": 2, "events": rise}
        return solve_ivp(drift, (0, 200), y.reshape(2, -1).T.ravel(), "LSODA", **options).t_events[
            0
        ]

    y, z = np.asarray(cycle.state(0.6)), np.asarray(jn.phase_response(cycle)(0.6))
    kick = 1e-4 * np.random.default_rng(3).uniform(0, 1, len(y))
    early, late = third_rise(y + kick), third_rise(y - kick)
    assert cycle.period == pytest.approx(early[2] - early[1], rel=1e-8)
    assert z @ kick == pytest.approx((late[2] - early[2]) / 2, rel=1e-4)


def test_cells_whose_order_of_firing_matters_are_refused_with_the_cure():
    network = models.Network(models.LIF(), models.GapJunction(g=0.2), models.ring(130))
    with pytest.raises(jn.ComputationError, match="Start the cells apart") as caught:
        jn.limit_cycle(network)
    assert caught.value.status == Status.NOT_SMOOTH
