"""Summed synapses, populations, and sweeps over graphs. The crossing test has the rest."""

import jax
import jax.numpy as jnp
import networkx
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models
from jaxneuro.cli import main
from jaxneuro.models import LIF, ExponentialSynapse, Graph, Network, Populations, Projection
from jaxneuro.records import Spikes
from tests.crossing import plain_networks

UNLOCATED = {"dt": 0.01, "method": "euler", "locate_resets": False}


@pytest.mark.parametrize("rise", [0.2, 1.0 - 1e-6, 1.0, 3.0])
def test_a_double_exponential_peaks_at_one(rise):
    synapse = models.DoubleExponentialSynapse(0.0, rise, 1.0)
    network = Network(LIF(current=[1.6, 0.0], v_reset=-1e6), synapse, Graph([0], [1], 2.0))
    run = jn.simulate(network, 6, initial={"v": 0.99}, record=jn.records.Summary("s"))
    np.testing.assert_allclose(run["s_max"], [0, 2], 0, 1e-5)


def test_spikes_placed_cell_by_cell_are_of_second_order():
    features = {"synapse": "conductance", "delay": "edges", "cell": "refractory"}
    features |= {"weights": "fixed", "form": "network", "stepping": "located"}
    drawn = plain_networks.draw(features, np.random.default_rng(0))
    network = plain_networks.build(drawn, 0.05)
    exact = np.concatenate(list(jn.simulate(network, 3, record=Spikes())["spikes"]))

    def error(dt):
        run = jn.simulate(network, 3, dt=dt, cellwise=True, record=Spikes())
        return abs(np.concatenate(list(run["spikes"])) - exact).mean()

    assert np.log(error(0.008) / error(0.001)) / np.log(8) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("settings", [{"dt": 0.01}, UNLOCATED], ids=["located", "unlocated"])
def test_a_derivative_passes_through_prompt_synapses(settings):
    def total(g):
        cell = models.Refractory(LIF(current=np.linspace(1.3, 2.0, 18)), 0.13)
        network = Network(cell, ExponentialSynapse(g, 0.3), models.ring(18))
        return jn.simulate(network, 1.1, record=[], **settings).final_state[:18].sum()

    value, slope = jax.jvp(total, (0.1,), (1.0,))
    assert value == pytest.approx(float(total(0.1)), abs=1e-9)
    if "locate_resets" not in settings:
        assert slope == pytest.approx(float(total(0.1 + 1e-6) - total(0.1 - 1e-6)) / 2e-6, rel=1e-5)


def test_cells_that_fire_in_one_step_do_not_kick_each_other():
    network = Network(LIF(current=2.0), models.DeltaSynapse(0.1), models.pair())
    run = jn.simulate(network, 5, dt=0.01, cellwise=True, record=jn.records.Rate())
    np.testing.assert_allclose(run["mean_interval"], np.log(2), 0, 1e-4)


def test_each_spike_is_placed_to_second_order_unless_it_comes_every_step():
    currents = np.linspace(1.5, 3, 300)
    network = Network(LIF(current=currents), ExponentialSynapse(0.0), models.ring(300))
    spikes = jn.simulate(network, 2, dt=0.01, record=Spikes())["spikes"]
    np.testing.assert_allclose([x[0] for x in spikes], -np.log1p(-1 / currents), 0, 1e-4)
    with pytest.warns(jn.JaxneuroWarning, match="only once in each"):
        jn.simulate(jn.replace(network, current=100 * currents), 2, dt=0.01, record=Spikes())


class Subtracting(LIF):
    def reset(self, t, y):
        return y - 1


@pytest.mark.parametrize("size", [3, 6, 40])
def test_a_lifted_cell_is_reset_from_where_the_kick_took_it(size):
    """Small networks sum over all edges, and large ones deliver spike by spike."""
    cells = Subtracting(current=[1.0] + [0.0] * (size - 1), g_L=0.0)
    graph = Graph([0, 1, 1, 2], [1, 0, 2, 1], size=size)
    run = jn.simulate(Network(cells, models.DeltaSynapse(1.25), graph), 1.5, dt=0.3, record=[])
    np.testing.assert_allclose(run.final_state[:3], [0.5, 0.25, 0.25], 0, 1e-9)


def mixed():
    groups = {"E": (models.Izhikevich(current=[10.0, 12.0, 14.0]), 3)}
    groups["B"] = models.Refractory(LIF(current=1.2), 2.0), 2
    groups["A"] = models.Spiking(models.WangBuzsaki(current=2.0)), 1
    wires = [Projection("E", "B", ExponentialSynapse(0.0), delay=1.0, name="on")]
    return groups, Populations(groups, wires, initial={"B.v": [0.1, 0.5]})


def test_unlike_cells_do_in_a_network_what_they_do_alone():
    groups, network = mixed()
    record = [Spikes(), "v", "E.u", "B.v"]
    data = jn.simulate(network, 40, over={"A.cell.current": [2.0]}, record=record).to_xarray()
    assert list(data.group.values) == list("EEEBBA") and network.cells_of("B") == slice(3, 5)
    assert data["E.u"].dims[-1] == "E_cell" and data["B.v"].shape[-1] == 2
    alone = [(models.Izhikevich(current=each), None) for each in (10.0, 12.0, 14.0)]
    alone += [(groups["B"][0], {"v": v}) for v in (0.1, 0.5)] + [(groups["A"][0], None)]
    for (cell, initial), found in zip(alone, data.spikes.values[0], strict=True):
        expected = jn.simulate(cell, 40, initial=initial, record=Spikes())["spikes"]
        assert len(expected) > 1
        np.testing.assert_allclose(found[~np.isnan(found)], expected, 0, 1e-4)


def test_a_projection_joins_only_its_groups():
    groups = dict.fromkeys("EI", (LIF(), 30))
    wires = [Projection("E", ["I", "E"], ExponentialSynapse(), in_degree=4)]
    wires += [Projection("I", "E", ExponentialSynapse(), graph=Graph([1], [29]))]
    wires += [Projection("I", "I", models.GapJunction())] * 2
    graphs = {name: each.graph for name, each in Populations(groups, wires).projections.items()}
    assert (np.bincount(graphs["E_to_IE"].post) == 4).all() and graphs["E_to_IE"].pre.max() < 30
    assert (graphs["I_to_E"].pre[0], graphs["I_to_E"].post[0]) == (31, 29)
    assert len(graphs["I_to_I_2"].pre) == 30 * 29 and graphs["I_to_I"].pre.min() == 30


def rewired(seed=0, probability=0.2):
    spikes = models.random_graph(20, probability, seed=seed)
    gaps = models.small_world(20, 2, probability, seed=seed)
    delays = [0.02 + 0.01 * (spikes.pre + spikes.post), 0.05 + 0.01 * gaps.pre]
    synapses = [ExponentialSynapse(0.1, 0.3), models.GapJunction(0.05, 0.1)]
    cells = LIF(current=np.linspace(1.2, 2, 20))
    return Network(cells, synapses, [spikes, gaps], delay=delays)


def test_a_sweep_over_graphs_gives_what_each_graph_gives(tmp_path):
    over = {"seed": [0, 1], "probability": [0.1, 0.6]}
    swept = jn.simulate(rewired, 3, over=over, record=[], store=tmp_path / "a.zarr", **UNLOCATED)
    assert len(np.unique(swept.final_state[..., 0])) == 4
    alone = jn.simulate(rewired(1, 0.6), 3, record=[], **UNLOCATED)
    np.testing.assert_allclose(swept.final_state[1, 1], alone.final_state, 0, 1e-9)


def test_a_store_refuses_another_graph_whose_spikes_are_delayed(tmp_path):
    def run(graph):
        network = Network(LIF(), models.DeltaSynapse(), graph, delay=0.1)
        jn.simulate(network, 0.1, store=tmp_path / "a.zarr", **UNLOCATED)

    run(Graph([0, 1], [1, 2]))
    with pytest.raises(jn.JaxneuroError, match="equations"):
        run(Graph([0, 1], [2, 2]))


LEAK = 1.0


class Leaky(LIF):
    def drift(self, t, y):
        return -LEAK * y


class Fading(models.SummedSynapse):
    variables = ("s",)
    g: float = 1.0

    def drift(self, t, s, v_pre):
        return -LEAK * s

    def current(self, s, v_pre, v_post):
        return 0 * s[0]


@pytest.mark.parametrize(
    ("cell", "synapse", "name"), [(Leaky, ExponentialSynapse, "v"), (LIF, Fading, "s")]
)
def test_a_network_follows_an_edit_of_a_global(cell, synapse, name, monkeypatch):
    network = Network(cell(), synapse(g=0.0), models.pair(), initial={name: 0.5})
    for leak in (1.0, 2.0):
        monkeypatch.setitem(globals(), "LEAK", leak)
        found = jn.simulate(network, 0.1, dt=0.01)[name][-1, 0]
        assert found == pytest.approx(0.5 * np.exp(-0.1 * leak))


def test_the_command_line_sweeps_a_network(tmp_path, capsys):
    command = f"sweep {__file__}:rewired --over seed=0,1 --t-end 3 --dt 0.01 --method euler"
    command += " --no-locate-resets --measure chi,population-rate --bin-width 0.5 --max-in-flight 9"
    main([*command.split(), "--out", str(tmp_path / "a.nc"), "--plot", str(tmp_path / "a.png")])
    data = jn.io.load(tmp_path / "a.nc")
    assert data.population_rate.shape == (2, 6) and data.attrs["locate_resets"] == 0
    assert "chi" in capsys.readouterr().out


def test_a_networkx_graph_keeps_its_nodes_and_weights():
    source = networkx.Graph([("b", "a", {"weight": 2.0}), ("a", "c")])
    source.add_node("lonely")
    for each in (source, networkx.DiGraph([*source.edges(data=True)])):
        graph, matrix = Graph.from_networkx(each), np.zeros((len(each),) * 2)
        matrix[graph.pre, graph.post] = graph.weights
        np.testing.assert_array_equal(matrix, networkx.to_numpy_array(each))
        assert graph.size == len(each)


class Saturating(ExponentialSynapse):
    def on_spike(self, s):
        return jnp.minimum(s + 1, 5)


class Squared(ExponentialSynapse):
    def current(self, s, v_pre, v_post):
        return jnp.square(s[0])


def groups(*projections, **more):
    return Populations({"E": (LIF(), 4), "I": (LIF(), 2)}, projections, **more)


def plastic(seed):
    graph = models.fixed_in_degree(10, 2, seed=seed)
    return Network(LIF(), ExponentialSynapse(), graph, models.STDP(0.1, 1.0))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Network(models.WangBuzsaki(), ExponentialSynapse(), models.pair()), "Spiking"),
        (lambda: Network(LIF(), Saturating(), models.pair()), "must add a constant"),
        (lambda: Network(LIF(), Squared(), models.pair()), "must be linear"),
        (lambda: groups(Projection("E", "J", ExponentialSynapse())), "no group 'J'"),
        (lambda: groups(Projection("E", "I", ExponentialSynapse(), 0.1, 2)), "only one of"),
        (lambda: groups(Projection("E", "I", Fading(), graph=models.ring(4))), "the 2 of 'I'"),
        (lambda: groups(initial={"I.v": [0, 0, 0]}), "one number or 2"),
        (lambda: Populations({"E": (LIF(), 2), "I": (models.Wilson(), 1)}), "'I' has none"),
        (lambda: Populations({"E": LIF()}), "a cell and a count"),
        (lambda: jn.simulate(LIF(), 1, dt=0.1, cellwise=True), "SummedSynapse"),
        (lambda: jn.simulate(plastic, 1, dt=0.1, over={"seed": [0, 1]}), "loop over"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(jn.InputError, match=words):
        call()
