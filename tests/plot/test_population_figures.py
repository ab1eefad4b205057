import numpy as np
import pytest
import xarray
from matplotlib import colors, pyplot

import jaxneuro as jn


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_raster_colours_and_names_the_groups_in_every_member():
    spikes = ("trial", "cell", "spikes_event"), np.arange(6.0).reshape(2, 3, 1)
    data = xarray.Dataset({"spikes": spikes}, {"group": ("cell", ["P", "P", "I"])})
    [ax] = jn.plot.raster(data).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["I", "P"]
    for ticks, colour, rows in zip(
        ax.collections, ["C0", "C1"], [[0, 1, 3, 4], [2, 5]], strict=True
    ):
        assert colors.same_color(ticks.get_color()[0], colour)
        np.testing.assert_allclose(np.mean(ticks.get_segments(), 1).T, [rows, rows])


def test_the_rate_has_a_line_for_each_group():
    rates = ("population", "bin"), [[1.0, 2.0], [3.0, 4.0]]
    data = xarray.Dataset({"population_rate": rates, "chi": 1}, {"population": ["E", "I"]})
    lines = jn.plot.population_rate(data).axes[0].lines
    assert [line.get_label() for line in lines] == ["population = E", "population = I"]
    with pytest.raises(jn.InputError, match="no bins of time"):
        jn.plot.population_rate(data, "chi")


def test_a_locking_diagram_over_a_geometric_range_has_a_logarithmic_axis():
    states = ("tau", "state"), np.zeros((5, 1))
    for taus, scale in ((np.geomspace(0.5, 30, 5), "log"), (np.linspace(0.5, 30, 5), "linear")):
        data = xarray.Dataset({"locked_phase": states}, {"tau": taus})
        data["locked_stable"] = data["locked_phase"] == 0
        assert jn.plot.locking_diagram(data).axes[0].get_xscale() == scale


@pytest.mark.parametrize(
    ("model", "save_every", "is_coarse"),
    [("HodgkinHuxley", 2.0, True), ("HodgkinHuxley", 0.05, False), ("LIF", 0.05, False)],
)
def test_a_trace_says_when_its_samples_miss_the_peaks(model, save_every, is_coarse):
    result = jn.simulate(getattr(jn.models, model)(), 60, dt=0.01, save_every=save_every)
    [ax] = jn.plot.traces(result, "v").axes
    assert ("miss the peaks" in ax.get_title("right")) == is_coarse
