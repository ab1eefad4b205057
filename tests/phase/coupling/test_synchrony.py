import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.phase import master_stability, pattern_stability

C2, TURN = 1.0, -1.2


@pytest.fixture(scope="module")
def cycle():
    return jn.limit_cycle(models.StuartLandau(2.0, C2))


def two_harmonics(post, pre):
    z, w = post[0] + 1j * post[1], pre[0] + 1j * pre[1]
    added = 0.01 * (-0.3 * w + w**2 * z.conj())
    return jnp.array([added.real, added.imag])


def phase_rates(phases, weights):
    angle = 2 * np.pi * (phases - phases[:, None])
    h = sum(a * (np.sin(k * angle) - C2 * np.cos(k * angle)) for k, a in ((1, -0.3), (2, 1)))
    return (1 + 0.01 * (weights * h).sum(axis=1)) / (2 * np.pi)


@pytest.fixture(scope="module")
def pair(cycle):
    return jn.interaction(cycle, two_harmonics)


@given(st.integers(2, 7), st.integers(0, 99))
def test_twisted_states_on_any_ring(pair, size, seed):
    random = np.random.default_rng(seed)
    row, phases = random.normal(size=size), np.arange(size) * random.integers(size) / size
    weights = np.array([np.roll(row, k) for k in range(size)])
    found = pattern_stability(pair, models.Graph.from_matrix(weights), phases)
    jacobian = approx_fprime(phases, lambda x: phase_rates(x, weights), 1e-7)
    assert found.exists and found.frequency == pytest.approx(phase_rates(phases, weights)[0])
    gaps = np.abs(np.append(found.eigenvalues, 0)[:, None] - np.linalg.eigvals(jacobian))
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-6


def test_named_patterns(pair):
    graph = models.all_to_all(4)
    verdicts = [pattern_stability(pair, graph, clusters=k) for k in (1, 2, 3)]
    assert [(x.exists, x.stable) for x in verdicts] == [(True, True), (True, True), (False, False)]
    assert np.isnan(verdicts[2].rate) and not pattern_stability(pair, graph, "splay").stable
    assert not pattern_stability(pair, models.lattice(1, 3)).exists


def test_unequal_clusters_are_where_a_simulation_ends(pair):
    start, weights = np.array([0, 0, 0, 0.5, 0.5]), 1 - np.eye(5)
    found = pattern_stability(pair, models.all_to_all(5), start, solve=True)
    nudged = start + 0.01 * np.arange(5)
    ends = solve_ivp(lambda t, x: phase_rates(x, weights), (0, 900), nudged, max_step=5).y[:, -1]
    assert found.stable
    np.testing.assert_allclose(*np.exp(2j * np.pi * np.array([found.phases, ends - ends[0]])), 1e-6)


def diffusive(post, pre):
    x, y = pre - post
    return 0.1 * jnp.array([x - TURN * y, y + TURN * x])


def exact_rate(sigma):
    matrix = np.array([[-2, 0], [-2 * C2, 0]]) - 0.1 * sigma * np.array([[1, -TURN], [TURN, 1]])
    return np.linalg.eigvals(matrix).real.max()


def test_the_master_stability_function(cycle):
    found = master_stability(cycle, diffusive, models.ring(5, directed=True))
    sigmas = np.array([0, 0.5, 40, -3, 2 + 3j, 1 - 900j])
    np.testing.assert_allclose(found(sigmas), [*map(exact_rate, sigmas)], 1e-5, 1e-9)
    modes = 1 - np.exp(2j * np.pi * np.arange(1, 5) / 5)
    assert found.rate == pytest.approx(max(map(exact_rate, modes)))
    assert (found.exists, found.stable) == (True, False)
    assert master_stability(cycle, diffusive, models.all_to_all(4)).stable
    # Cells that receive unequally are synchronous too, if agreeing cells send nothing.
    assert master_stability(cycle, diffusive, models.lattice(1, 3)).exists
    assert not master_stability(cycle, diffusive, models.Graph([0], [1], size=3)).stable
    [ax] = jn.plot.master_stability(master_stability(cycle, diffusive, models.ring(4))).axes
    np.testing.assert_allclose(ax.lines[0].get_ydata()[-1], exact_rate(4.6))


def test_a_strong_synapse_against_the_whole_network(cycle):
    synapse = models.KineticSynapse(g=0.3, reversal=1.5, slope=0.5, alpha=2.0, beta=1.0)
    graph = models.ring(3, directed=True)
    found = master_stability(cycle, synapse, graph)
    network = models.Network(cycle.model, synapse, graph)

    @jax.jit
    def rates(t, both):
        y, tangents = both[:9], both[9:].reshape(9, 9)
        return jnp.append(network.drift(t, y), jax.jacfwd(network.drift, 1)(t, y) @ tangents)

    start = np.append(np.repeat(np.asarray(found.state(0.0)), 3), np.eye(9))
    end = solve_ivp(rates, (0, float(found.period)), start, "DOP853", rtol=1e-9, atol=1e-11).y
    np.testing.assert_allclose(end[:9, -1], start[:9], atol=1e-7)
    multipliers = np.linalg.eigvals(end[9:, -1].reshape(9, 9))
    for each in np.asarray(found.multiplier(found.eigenvalues)):
        assert np.abs(multipliers - each).min() < 1e-6
    assert not master_stability(cycle, synapse, models.Graph([0, 1], [1, 0], [0.9, 1.1])).exists


def test_cells_whose_order_of_firing_decides_are_refused():
    cycle, junction = jn.limit_cycle(models.LIF()), models.GapJunction(0.1)
    with pytest.raises(jn.ComputationError, match="order in which"):
        pattern_stability(jn.interaction(cycle, junction), models.ring(3))
    with pytest.raises(jn.ComputationError, match="order in which"):
        master_stability(cycle, junction)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c, p: pattern_stability(c, models.pair()), "result of interaction"),
        (lambda c, p: pattern_stability(p, np.ones((2, 2))), "from_matrix"),
        (lambda c, p: pattern_stability(p, models.pair(), "spaly"), "did you mean 'splay'"),
        (lambda c, p: pattern_stability(p, models.pair(), [0, 1, 2]), "each of 2 cells"),
        (lambda c, p: pattern_stability(p, models.pair(), 2), "clusters="),
        (lambda c, p: master_stability(c, lambda post, pre: jnp.abs(pre - post)), "corners"),
        (lambda c, p: master_stability(c, diffusive, models.pair(), in_strength=2), "not both"),
    ],
)
def test_bad_input(cycle, pair, call, message):
    with pytest.raises(jn.InputError, match=message):
        call(cycle, pair)
