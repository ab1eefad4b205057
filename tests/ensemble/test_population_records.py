import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import measures, models
from jaxneuro.records import Chi, PopulationRate, Spikes

ANGLES = np.array([0.0, 0.4, 1.1, 2.0, 2.3])
ENGINES = pytest.mark.parametrize("engine", ["kernel", "xla"])


def uncoupled(cell, **initial):
    graph = models.Graph([], [], size=len(ANGLES))
    return models.Network(cell, models.GapJunction(), graph, initial=initial)


def circling(spread=1.0):
    angles = spread * ANGLES
    return uncoupled(models.StuartLandau(), x=jnp.cos(angles), y=jnp.sin(angles))


def histogram(spikes, edges):
    times = np.asarray(spikes)
    return np.histogram(times[~np.isnan(times)], edges)[0] / np.diff(edges) / len(times)


@ENGINES
@pytest.mark.parametrize("dt", [0.01, None])
def test_cells_on_a_circle(engine, dt):
    """Chi is their order parameter, and x rises through 0 at the angle 3π/2."""
    records = Chi(), PopulationRate(0.3, "x")
    run = jn.simulate(circling(), 1 + 4 * np.pi, dt=dt, discard=1, record=records, engine=engine)
    assert run["chi"] == pytest.approx(abs(np.exp(1j * ANGLES).mean()), rel=1e-5)
    edges = np.append(np.arange(1, run.t_end, 0.3), run.t_end)
    spikes = np.pi * np.array([1.5, 3.5]) - ANGLES[:, None]
    np.testing.assert_allclose(run["population_rate"], histogram(spikes, edges))
    np.testing.assert_allclose(run.to_xarray()["bin"], (edges[1:] + edges[:-1]) / 2)


def test_chi_has_a_derivative():
    def chi(spread):
        return jn.simulate(circling(spread), 2 * np.pi, dt=0.05, record=Chi())["chi"]

    exact = jax.grad(lambda spread: jnp.abs(jnp.exp(1j * spread * ANGLES).mean()))
    assert jax.grad(chi)(1.0) == pytest.approx(float(exact(1.0)), rel=1e-3)


def test_located_resets_in_a_continued_run_with_a_short_last_bin():
    network, records = uncoupled(models.LIF(), v=ANGLES / 3), PopulationRate(0.7)
    first = jn.simulate(network, 3.0, dt=0.01, record=records)
    run = jn.simulate(network, 6.0, dt=0.01, record=records, initial=first)
    spikes = np.log((1.6 - ANGLES[:, None] / 3) / 0.6) + np.log(1.6 / 0.6) * np.arange(9)
    expected = histogram(spikes, [3, 3.7, 4.4, 5.1, 5.8, 6])
    assert expected[-1] > 0
    np.testing.assert_allclose(run["population_rate"], expected)


def test_resets_at_every_steps_end_give_a_flat_rate():
    cell, records = models.LIF(current=100.0), [PopulationRate(0.3), Spikes()]
    run = jn.simulate(cell, 30.0, dt=0.1, discard=0.9, record=records, locate_resets=False)
    np.testing.assert_allclose(run["population_rate"], np.full(97, 10))
    offline = measures.population_rate(run["spikes"], 0.3, t_start=0.9, t_end=30, closed="right")
    np.testing.assert_allclose(offline.rate, run["population_rate"])


def grouped():
    """Uncoupled groups whose cells spike once in ln(current / (current - 1))."""
    currents = {"P": [1.3, 1.6, 2.5], "I": [1.9, 3.0]}
    groups = {name: (models.LIF(current=each), len(each)) for name, each in currents.items()}
    spikes = [
        np.log(x / (x - 1))[:, None] * np.arange(1, 20) for x in map(np.array, currents.values())
    ]
    return models.Populations(groups, []), spikes


@ENGINES
def test_each_group_has_its_own_values(engine):
    network, spikes = grouped()
    alone = Chi(group="I", name="chi_I"), PopulationRate(2, group="I", name="rate_I")
    records = "v", Chi(), PopulationRate(1), *alone
    run = jn.simulate(network, 4.0, dt=0.002, save_every=0.002, record=records, engine=engine)
    data = run.to_xarray()
    assert data["population"].values.tolist() == ["P", "I"]
    assert data["population_rate"].dims == ("population", "bin")
    np.testing.assert_allclose(data["population_rate"], [histogram(x, range(5)) for x in spikes])
    np.testing.assert_allclose(data["rate_I"], histogram(spikes[1], [0, 2, 4]))
    sampled = data["v"].groupby("group").map(measures.chi).sel(group=["P", "I"])
    np.testing.assert_allclose(data["chi"], sampled, rtol=5e-3)
    assert data["chi_I"].item() == pytest.approx(data["chi"].sel(population="I").item())


def test_a_group_must_exist():
    with pytest.raises(jn.InputError, match="no group 'E'"):
        jn.simulate(grouped()[0], 1.0, dt=0.1, record=Chi(group="E"))


def test_what_is_undefined_or_doubtful_gets_a_reason():
    records = Chi(), PopulationRate(0.5, "v")
    with pytest.warns(jn.JaxneuroWarning) as caught:
        run = jn.simulate(uncoupled(models.LIF(current=0.0)), 1.0, dt=0.1, record=records)
    assert np.isnan(run["chi"])
    said = " ".join(str(each.message) for each in caught)
    for part in "no cell varies", "write PopulationRate(width) to count":
        assert part in said


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (lambda: PopulationRate(0), "width must be"),
        (lambda: PopulationRate(1e-9), "widen the bins"),
        (lambda: PopulationRate(1, group="E"), "needs named groups"),
        (lambda: Chi(["v", "w"]), "takes one name"),
        (Chi, "Chi compares cells"),
    ],
)
def test_bad_input(record, message):
    with pytest.raises(jn.InputError, match=message):
        jn.simulate(models.LIF(), 1.0, dt=0.1, record=record())
