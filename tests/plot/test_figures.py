import numpy as np
import pytest
import xarray
import xarray as xr
from matplotlib import pyplot
from scipy import ndimage

import jaxneuro as jn
from jaxneuro.plot.sampling import refined


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_map_averages_angles_on_the_circle_and_the_rest_on_the_line():
    values = ("current", "trial"), [[3.0, -3.1], [0.2, 0.4]]
    data = xarray.Dataset({"preferred_phase": values, "rate": values}, {"current": [1, 2]})
    for name, expected in [("preferred_phase", [np.pi - 0.05, 0.3]), ("rate", [-0.05, 0.3])]:
        [line] = jn.plot.parameter_map(data, name).axes[0].lines
        np.testing.assert_allclose(line.get_ydata(), expected)


def test_traces_of_named_channels():
    data = xarray.Dataset({"lfp": (("channel", "time"), np.eye(2))}, {"channel": ["a", "b"]})
    lines = jn.plot.traces(data).axes[0].lines
    assert [line.get_label() for line in lines] == ["channel = a", "channel = b"]


def test_a_raster_has_a_tick_for_each_spike():
    [ticks] = jn.plot.raster([[1.0, 2.0], [], [3.0]]).axes[0].collections
    np.testing.assert_allclose(np.mean(ticks.get_segments(), 1), [[1, 0], [2, 0], [3, 2]])


def test_a_return_map_puts_the_preferred_phase_in_the_first_quadrant():
    preferred = 0.9 * np.pi  # The centre of a bin.
    line = jn.plot.return_map(preferred - np.array([0, 0, np.pi, 0])).axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata() / (np.pi / 2), [[1, 1], [1, -1], [-1, 1]])


def pixels(figure):
    """The colours inside the frame of the first axes."""
    figure.canvas.draw()
    left, low, right, high = figure.axes[0].get_window_extent().extents.round().astype(int)
    return np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3][
        low + 2 : high - 2, left + 2 : right - 2
    ]


def result(values, *dims):
    coords = {dim: np.arange(size) for dim, size in zip(dims, np.shape(values), strict=True)}
    return xarray.Dataset({"v": (dims, values)}, coords)


@pytest.mark.parametrize("rows", [40, 5000])
def test_every_spike_of_a_raster_leaves_a_mark(rows):
    spiking = np.linspace(0, rows - 1, 40).astype(int)
    trains = ([float(row)] if row in spiking else [] for row in range(rows))
    assert ndimage.label(pixels(jn.plot.raster(trains))[..., 0] < 200)[1] == 40


@pytest.mark.parametrize("samples", [20, 5000])
def test_a_line_that_is_thinned_out_still_shows(samples):
    values = np.zeros((450, samples))
    values[1, samples // 2] = 9
    image = pixels(jn.plot.traces(result(values, "cell", "time")))
    assert (image[int(0.8 * len(image)) :] < 250).any()


def test_a_value_between_failures_shows_and_so_does_their_extent():
    values = np.full(300, np.nan)
    values[150] = 1
    figure = jn.plot.parameter_map(result(values, "current"), "v")
    assert (pixels(figure) < 250).any()
    assert figure.axes[0].get_xlim()[0] <= 0 and figure.axes[0].get_xlim()[1] >= 299


def test_a_few_large_counts_keep_different_colours():
    counts = np.zeros((20, 20))
    counts[0, :4] = 1, 8, 40, 300
    [mesh] = jn.plot.parameter_map(result(counts, "a", "b"), "v").axes[0].collections
    assert len(np.unique(mesh.to_rgba(counts[0]), axis=0)) == 5


def test_every_column_of_a_wide_map_gets_a_pixel():
    stripes = np.arange(1200)[:, None] % 2 * np.full(2, 0.5)
    image = pixels(jn.plot.parameter_map(result(stripes, "a", "b"), "v"))
    assert ndimage.label(image[10, :, 0] > 200)[1] >= 598  # The frame covers the outer ones.


def test_a_histogram_shows_a_rare_value_and_counts_the_failures():
    values = np.append(np.random.default_rng(0).normal(size=10**6), [50, np.nan])
    figure = jn.plot.histogram(result(values, "trial"), "v")
    image = pixels(figure)
    assert (image[:, image.shape[1] // 2 :] < 250).any()
    assert "without 1 of 1,000,002" in figure.axes[0].get_title("right")


@pytest.mark.usefixtures("unoptimised")
def test_the_curves_of_a_burster_reach_their_peaks():
    cycle = jn.limit_cycle(jn.models.Izhikevich(c=-55.0, d=1.5))
    v, z, _ = (ax.lines[0].get_ydata() for ax in jn.plot.phase_response(cycle).axes)
    peaks = v[np.diff(v, append=v[0]) < -50]
    assert len(peaks) > 1
    np.testing.assert_allclose(peaks, 30, atol=1e-6)
    dense = jn.phase_response(cycle)(np.linspace(0, 1, 200_000))[:, 0]
    assert z.max() > 0.999 * dense.max() and z.min() < 0.999 * dense.min()


def test_an_interaction_is_sampled_up_to_a_sharp_peak():
    def h(phase):
        return np.exp(-((phase - 0.3001) % 1) / 1e-3)

    phases = refined(h)
    assert h(phases).max() > 0.999
    np.testing.assert_array_equal(phases[1:], 1 - phases[:0:-1])  # g is read off h by this.


def test_a_cycles_response_is_labelled_with_its_units():
    figure = jn.plot.phase_response(jn.limit_cycle(jn.models.MorrisLecar()))
    assert [ax.get_ylabel() for ax in figure.axes] == ["v (mV)", "z_v (ms per mV)", "z_w (ms)"]


def test_traces_of_the_same_members_share_one_legend():
    run = jn.simulate(jn.models.StuartLandau(), 1, dt=0.1, over={"c0": [2.0, 3.0]})
    assert [ax.get_legend() is not None for ax in jn.plot.traces(run).axes] == [True, False]


def test_a_measures_array_is_drawn_as_it_is_and_a_geometric_grid_in_logarithms():
    values = xr.DataArray([1.0, 2.0, 4.0, 3.0], {"sigma": [0.01, 0.1, 1.0, 10.0]})
    [ax] = jn.plot.parameter_map(values).axes
    assert ax.get_xscale() == "log" and ax.lines[0].get_ydata().tolist() == [1, 2, 4, 3]
    assert sum(bar.get_height() for bar in jn.plot.histogram(values).axes[0].patches) == 4


def test_a_raster_names_the_members_of_a_sweep():
    spikes = xr.DataArray(np.ones((2, 5, 1)), {"g": [0.1, 0.3]}, ("g", "cell", "spike"))
    [ax] = jn.plot.raster(spikes).axes
    assert [(x.get_position()[1], x.get_text()) for x in ax.get_yticklabels()] == [
        (2, "0.1"),
        (7, "0.3"),
    ]


def test_a_sweeps_own_curves_and_single_trains_are_named_by_their_values():
    coords = {"g": [0.002, 0.5], "phase": [0.0, 0.5, 0.9]}
    curves = xr.Dataset({"z": (("g", "phase"), np.eye(2, 3))}, coords)
    [ax] = jn.plot.phase_response(curves).axes
    assert ax.lines[1].get_ydata().tolist() == [0, 1, 0] and ax.get_ylabel() == "z"
    [ax] = jn.plot.raster(curves["z"].rename(phase="spike")).axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["0.002", "0.5"]


@pytest.mark.parametrize("grid", [(1, 2), (2, 1)])
def test_axes_of_a_grid_each_get_the_first_response_and_keep_their_labels(grid):
    cycle = jn.limit_cycle(jn.models.StuartLandau())
    for ax in pyplot.subplots(*grid)[1]:
        jn.plot.phase_response(cycle, ax=ax)
        assert ax.get_ylabel().startswith("z_x") and ax.get_xlabel().startswith("phase")
        assert ax.get_yticklabels() and ax.get_xticklabels()
    *upper, lowest = jn.plot.phase_response(cycle).axes
    assert lowest.get_xlabel() and not any(ax.get_xlabel() for ax in upper)


def test_a_long_records_durations_are_drawn_up_to_the_longest():
    phases = np.full(2000, 0.3)
    phases[100:103] = phases[200:203] = phases[300:312] = 3.0
    [ax] = jn.plot.histogram(jn.measures.desynchronization(phases)).axes
    heights = [bar.get_height() for bar in ax.patches]
    assert len(heights) == 13 and (heights[2], heights[11]) == pytest.approx((2 / 3, 1 / 3))


def test_a_histogram_takes_a_plain_array():
    [ax] = jn.plot.histogram(np.array([1.0, 1.0, 2.0]), "count of spikes").axes
    assert [bar.get_height() for bar in ax.patches] == [2, 1]
    assert ax.get_xlabel() == "count of spikes"
