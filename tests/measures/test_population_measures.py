import itertools

import jax
import numpy as np
import pytest
import xarray as xr

from jaxneuro import InputError, Ragged, measures

RANDOM = np.random.default_rng(0)
SPIKES = np.where(RANDOM.random((2, 7, 30)) < 0.6, RANDOM.uniform(-5, 60, (2, 7, 30)), np.nan)
SPIKES[:, 3] = np.nan


def test_chi_of_shifted_sines_is_their_order_parameter():
    shifts = RANDOM.normal(size=(3, 1, 20))
    traces = 1e6 * np.arange(20) + np.sin(2 * np.pi * np.arange(64)[:, None] / 64 + shifts)
    expected = abs(np.exp(1j * shifts[:, 0]).mean(-1))
    labelled = xr.DataArray(traces, {"g": [1, 2, 3]}, ("g", "time", "cell"))
    for found in (
        measures.chi(traces, axis=1),
        measures.chi(traces.swapaxes(1, 2), axis=2),
        measures.chi(traces.T, axis=1, across=0),
        measures.chi(labelled.T).sel(g=[1, 2, 3]),
        jax.jit(lambda x: measures.chi(x, axis=-2))(traces),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_chi_is_nan_where_undefined():
    constant = np.full((7, 3), 0.1)
    for traces in constant, RANDOM.random((9, 1)), [[0, 1], [np.nan, 2]], np.zeros((0, 3)):
        assert np.isnan(measures.chi(traces, axis=0))


@pytest.mark.parametrize("silent", ["skip", "zero"])
def test_kappa_is_the_mean_over_pairs(silent):
    def plain(trains):
        edges = [*np.arange(2, 50, 2.5), 50]
        marks = [np.histogram(train[~np.isnan(train)], edges)[0] > 0 for train in trains]
        pairs = [
            (x & y).sum() / np.sqrt(x.sum() * y.sum()) if x.any() and y.any() else np.nan
            for x, y in itertools.combinations(marks, 2)
        ]
        return np.nanmean(pairs if silent == "skip" else np.nan_to_num(pairs))

    def kappa(spikes, **options):
        return measures.kappa(spikes, 2.5, t_start=2, t_end=50, silent=silent, **options)

    for found in (
        kappa(Ragged(np.sort(SPIKES))),
        kappa(SPIKES.swapaxes(0, 1), axis=0),
        kappa(xr.DataArray(SPIKES, dims=("trial", "cell", "spike")).T),
        jax.vmap(kappa)(SPIKES),
    ):
        np.testing.assert_allclose(found, [plain(each) for each in SPIKES])


def test_kappas_extremes():
    assert measures.kappa([[1, 5, 9]] * 20_000, 1e-6, t_end=10) == pytest.approx(1)
    assert measures.kappa([[1, 3], [2, 4]], 1, t_end=10) == 0
    for trains in [[1, 2], []], [[], []], [1, 2]:
        assert np.isnan(measures.kappa(trains, 1, t_end=10))
    assert measures.kappa([[], []], 1, t_end=10, silent="zero") == 0


def test_the_rate_is_a_histogram_with_a_right_last_bin():
    edges = np.array([2, 12, 22, 32, 35])
    expected = [np.histogram(x[~np.isnan(x)], edges)[0] / np.diff(edges) / 7 for x in SPIKES]

    def rate(spikes):
        return measures.population_rate(spikes, 10, t_start=2, t_end=35).rate

    labelled = rate(xr.DataArray(SPIKES, {"g": [1, 2]}, ("g", "cell", "spikes_event")))
    assert labelled.dims == ("g", "bin")
    assert labelled["bin"].values.tolist() == [7, 17, 27, 33.5]
    for found in labelled, rate(SPIKES), jax.vmap(rate)(SPIKES):
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("start", [0, 1000.3])
def test_rounding_moves_no_spike_over_an_edge(start):
    train, span = start + 0.1 * np.arange(301), {"t_start": start, "t_end": start + 30}
    for closed in ("left", "right"):
        rate = measures.population_rate(train, 0.3, closed=closed, **span).rate
        np.testing.assert_allclose(rate, np.full(100, 10))
    assert measures.population_rate([1], 1, t_end=2).rate.tolist() == [0, 1]
    assert measures.population_rate([1], 1, t_end=2, closed="right").rate.tolist() == [1, 0]


def test_neo_gives_the_span_and_the_unit():
    neo, units = pytest.importorskip("neo"), pytest.importorskip("quantities")
    trains = [neo.SpikeTrain(x, 300, "ms", t_start=100) for x in ([150, 250], [160])]
    times, rate = measures.population_rate(trains, 100 * units.ms)
    np.testing.assert_allclose([times, rate], [[0.15, 0.25], [10, 5]])
    assert measures.kappa(trains, 0.1 * units.s) == pytest.approx(0.5**0.5)
    signal = neo.AnalogSignal([[0, 0], [1, 0]], "mV", sampling_rate=1 * units.Hz)
    assert measures.chi(signal) == pytest.approx(0.5**0.5)


LABELLED = xr.DataArray(SPIKES, dims=("g", "trial", "spike"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measures.chi(np.ones((50, 50))), "which axis of the traces is time"),
        (lambda: measures.chi(np.ones(50), axis=0), "several cells"),
        (lambda: measures.kappa(SPIKES, 0, t_end=1), "width must be"),
        (lambda: measures.kappa(SPIKES, 1), "pass t_end="),
        (lambda: measures.kappa(SPIKES, 1, t_end=1, silent="drop"), "silent"),
        (lambda: measures.kappa(SPIKES, 1, t_end=1, axis=2), "no axis 2"),
        (lambda: measures.kappa(LABELLED, 1, t_end=1), "which of the dimensions"),
        (lambda: measures.kappa(LABELLED, 1, t_end=1, axis="spike"), "axis of the cells"),
        (lambda: measures.population_rate(SPIKES, 1e-9, t_end=10), "widen the bins"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
