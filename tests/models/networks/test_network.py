import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.models import LIF, STDP, GapJunction, Graph, KineticSynapse, Network
from tests.toys import Decay, lif_period

RANDOM = np.random.default_rng(0)
GRAPHS = {
    "pair": models.pair(),
    "ring": models.ring(30, neighbours=2),
    "lattice": models.lattice(5, 7),
    "torus": models.lattice(4, periodic=True, diagonals=True),
    "all to all": models.all_to_all(40),
    "even": Graph(RANDOM.integers(0, 50, 200), np.arange(200) % 50, RANDOM.random(200)),
    "star": Graph(np.arange(1, 40), np.zeros(39), RANDOM.random(39)),
    "repeats": Graph([0, 0, 1], [1, 1, 1], [1.0, 2.0, 3.0], size=3),
    "no edges": Graph([], [], size=3),
}


def adjacency(graph):
    matrix = np.zeros((graph.size, graph.size))
    np.add.at(matrix, (graph.post, graph.pre), graph.weights)
    return matrix


def assert_drift_is_the_dense_one(graph):
    rates, reversals, v, s = np.random.default_rng(1).random((4, graph.size))
    synapses = [KineticSynapse(0.3, reversal=reversals), GapJunction(0.2), lambda y, z: y * z**2]
    network = Network(Decay(rates), synapses, graph)
    matrix = adjacency(graph)
    chemical = matrix @ (s * reversals) - v * (matrix @ s)
    dv = -rates * v + 0.3 * chemical + 0.2 * (matrix @ v - matrix.sum(1) * v) + v * (matrix @ v**2)
    ds = 5 * (1 - s) / (1 + np.exp(-v / 0.2)) - 0.2 * s
    drift = jax.jit(lambda y: network.drift(0.0, y))(np.append(v, s))
    np.testing.assert_allclose(drift, np.append(dv, ds), atol=1e-12)


@pytest.mark.parametrize("name", GRAPHS)
def test_every_kind_of_graph_sums_as_a_dense_matrix_does(name):
    assert_drift_is_the_dense_one(GRAPHS[name])


@settings(max_examples=10)
@given(st.integers(1, 40), st.floats(0, 1), st.integers(0, 99))
def test_any_sparse_matrix_does(size, density, seed):
    matrix = scipy.sparse.random_array((size, size), density=density, rng=seed)
    graph = Graph.from_matrix(matrix)
    np.testing.assert_array_equal(adjacency(graph), matrix.toarray())
    assert_drift_is_the_dense_one(graph)


def test_the_built_in_graphs_have_the_right_neighbours():
    def heard_by(graph, cell):
        return sorted(graph.pre[graph.post == cell].tolist())

    assert heard_by(models.ring(5), 0) == [1, 4]
    assert heard_by(models.ring(5, directed=True), 0) == [4]
    assert heard_by(models.ring(3, neighbours=5), 0) == [1, 2]
    assert heard_by(models.lattice(3, 4), 3) == [2, 7]
    assert heard_by(models.lattice(3, 4, periodic=True), 3) == [0, 2, 7, 11]
    assert heard_by(models.lattice(3, 4, diagonals=True), 3) == [2, 6, 7]
    assert heard_by(models.all_to_all(4), 2) == [0, 1, 3]


@pytest.mark.parametrize("graph", [models.ring(4), models.lattice(6)])
def test_a_swept_linear_network_follows_the_matrix_exponential(graph):
    rates, start = np.random.default_rng(2).random((2, graph.size))
    network = Network(Decay(rates), GapJunction(), graph, initial={"x": start})
    data = jn.simulate(network, 1.0, dt=0.01, save_every=1.0, over={"g": [0.0, 0.7]}).to_xarray()
    assert data["x"].dims == ("g", "time", "cell")
    laplacian = adjacency(graph) - np.diag(adjacency(graph).sum(1))
    for g, final in zip([0.0, 0.7], data["x"][:, -1], strict=True):
        exact = scipy.linalg.expm(g * laplacian - np.diag(rates)) @ start
        np.testing.assert_allclose(final, exact, atol=1e-8)


def test_each_cell_has_its_own_noise():
    network = Network(models.Noisy(Decay(0.0), [1.0, 2.0, 3.0]), GapJunction(0.0), models.ring(3))
    final = jn.simulate(network, 1.0, dt=0.25, trials=20_000, record=[]).final_state
    np.testing.assert_allclose(
        np.cov(final.T) / np.outer([1, 2, 3], [1, 2, 3]), np.eye(3), atol=0.03
    )


class Kick(jn.Synapse):
    g: float = 0.3

    def current(self, s, v_pre, v_post):
        return 0.0

    def kick(self):
        return 1.0


@pytest.mark.parametrize("size", [4, 6])
def test_a_kick_that_reaches_threshold_fires_at_once_and_cascades(size):
    start = [0.0] + [0.8] * (size - 2) + [0.1]
    cells = LIF([1.6] + [0.0] * (size - 1), g_L=[1.0] + [0.0] * (size - 1))
    network = Network(cells, Kick(), models.ring(size, directed=True), initial={"v": start})
    run = jn.simulate(network, 1.0, record=jn.records.Spikes())
    np.testing.assert_allclose(run["spikes"].padded()[:-1, 0], lif_period(1.6), rtol=1e-7)
    np.testing.assert_allclose(run.final_state[1:], [0] * (size - 2) + [0.4], atol=1e-12)


def test_stdp_between_resetting_cells_follows_the_rule():
    rule = STDP(0.01, 2.0, depression=0.5, maximum=0.05)
    network = Network(LIF([1.6, 1.9]), lambda post, pre: 0.0, Graph([0], [1], 0.02), rule)
    run = jn.simulate(network, 12.0, dt=0.01, record=[jn.records.Spikes(), "weight"])
    events = sorted((t, cell) for cell in (0, 1) for t in run["spikes"][cell].tolist())
    weight, latest = 0.02, [-np.inf, -np.inf]
    for t, cell in events:
        change = 0.01 * np.exp(-2 * (t - latest[1 - cell])) * (1 if cell else -0.5)
        weight, latest[cell] = np.clip(weight + change, 0, 0.05), t
    assert run["weight"][-1, 0] == pytest.approx(weight, rel=1e-9)
    assert run["weight"].max() == 0.05


def test_a_cells_own_vector_parameter_is_not_taken_for_one_a_cell():
    class Plane(jn.Model):
        variables = ("a", "b")
        rates: jax.Array

        def drift(self, t, y):
            return self.rates * y

        def initial_state(self):
            return jnp.ones(2)

    network = Network(Plane(jnp.array([1.0, 2.0])), GapJunction(0.0), models.pair())
    assert network.drift(0.0, jnp.ones(4)).tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network(Decay([1, 2, 3]), GapJunction(), models.pair()), "network's 2 cells"),
        (lambda: Network(Decay(), GapJunction, models.pair()), "must be a Synapse"),
        (lambda: Network(Decay(), GapJunction(), np.ones((2, 2))), "Graph.from_matrix"),
        (lambda: Network(Decay(), lambda y, z: jnp.ones(3), models.pair()), r"shape \(1,\)"),
        (lambda: Network(Decay(), GapJunction(), models.pair(), initial={"v": 0}), "no variable"),
        (lambda: Network(Decay(), GapJunction(-1), models.pair(), STDP(1, 1)), "start below"),
        (lambda: Graph([0, -1], [1, 0]), "counted from 0"),
        (lambda: Graph([0, 5], [1, 0], size=3), "at least 6"),
        (lambda: Graph([0], [1], [1, 2]), "one for each of the 1 edges"),
        (lambda: models.all_to_all(10**5), "the limit is"),
    ],
)
def test_a_network_that_cannot_work_is_refused(build, message):
    with pytest.raises(jn.InputError, match=message):
        jn.simulate(build(), 1.0, dt=0.1)


class Counting(jn.Synapse):
    variables = ("s",)
    g: float = 0.1

    def on_spike(self, s):
        return s + 1

    def current(self, s, v_pre, v_post):
        return s[0]


class Following(Counting):
    def drift(self, t, s, v_pre):
        return (v_pre > 0) - s


def test_a_users_synapse_that_no_spike_can_reach_warns():
    cell, pair = jn.models.HodgkinHuxley(), jn.models.pair()
    with pytest.warns(jn.JaxneuroWarning, match=r"Counting is driven by spikes.*Spiking"):
        jn.simulate(jn.models.Network(cell, Counting(), pair), 1, dt=0.02)
    for cells, synapse in (cell, Following()), (jn.models.Spiking(cell, 0.0), Counting()):
        assert jn.simulate(jn.models.Network(cells, synapse, pair), 20, dt=0.02)["s"].max() > 0.1
