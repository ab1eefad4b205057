"""A run's spikes know when they were recorded."""

import jax
import numpy as np
import pytest
import xarray

import jaxneuro as jn
from jaxneuro import measures, models, records

CELL = models.Noisy(models.LIF(current=1.1), sigma=0.3)
MEASURES = [
    lambda x, **span: measures.population_sttc(x, 0.1, axis=0, **span),
    lambda x, **span: measures.kappa(x, 0.3, axis=0, **span),
    lambda x, **span: measures.population_rate(x, 5, axis=0, **span).rate,
    lambda x, **span: measures.spike_spectrum(x, [0.3, 0.5], **span),
    lambda x, **span: measures.pairwise_spike_sync(x[1:], axis=0, **span),
]


def run(t_end=60, discard=10, **options):
    options = {"dt": 0.01, "trials": 6, "record": records.Spikes()} | options
    return jn.simulate(CELL, t_end, discard=discard, **options)


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spans")
    result = run(store=folder / "store.zarr")
    paths = [folder / name for name in ("a.csv", "a.nc", "a.zarr")]
    for path in paths:
        jn.io.save(result, path)
    loaded = [jn.io.load(path)["spikes"] for path in (*paths, folder / "store.zarr")]
    return [result["spikes"], result.to_xarray()["spikes"], *loaded]


@pytest.mark.parametrize("measure", MEASURES)
def test_every_form_of_a_runs_spikes_leaves_out_the_transient(measure, forms):
    expected = measure(np.asarray(forms[0]), t_start=10, t_end=60)
    for spikes in forms:
        np.testing.assert_allclose(measure(spikes), expected)
        np.testing.assert_allclose(measure(spikes, t_end=60), expected)


def test_the_span_follows_a_continued_run_a_rounded_transient_and_a_records_name():
    later = run(100, 5.004, initial=run(), record=records.Spikes(name="fired"))
    assert later.to_xarray()["fired"].attrs == {"t_start": 65, "t_end": 100}
    assert measures.population_rate(later["fired"], 35).times.tolist() == [82.5]


def test_the_span_survives_tracing():
    traced = jax.jit(lambda: measures.population_rate(run()["spikes"], 50, closed="right").rate)()
    np.testing.assert_allclose(traced, [run()["spikes"].counts.mean() / 50])


@pytest.mark.parametrize(
    ("discard", "change"), [(10, lambda t: t - 10), (10, lambda t: t / 1000), (0, lambda t: t * 2)]
)
def test_times_that_were_shifted_or_scaled_lose_it(discard, change):
    labelled = run(discard=discard).to_xarray()["spikes"]
    spikes, end = labelled.copy(data=change(labelled.values)), change(60)
    with pytest.raises(jn.InputError, match=f"recorded from {discard} to 60"):
        measures.spike_spectrum(spikes, 0.3)
    expected = measures.spike_spectrum(spikes.values, 0.3, t_end=end)
    np.testing.assert_allclose(measures.spike_spectrum(spikes, 0.3, t_end=end), expected)


def test_a_short_shift_to_zero_shows_by_the_end_that_is_given():
    labelled = run(60.1, 0.1).to_xarray()["spikes"]
    spikes = labelled.copy(data=labelled.values - 0.1)
    assert spikes.min() > 0.1
    expected = measures.spike_spectrum(spikes.values, 0.3, t_end=60)
    np.testing.assert_allclose(measures.spike_spectrum(spikes, 0.3, t_end=60), expected)


@pytest.mark.parametrize("factor", [2, 1000])
def test_times_that_were_scaled_down_within_the_span_warn(factor):
    labelled = run(discard=0).to_xarray()["spikes"]
    with pytest.warns(jn.JaxneuroWarning, match="if the times were rescaled"):
        measures.spike_spectrum(labelled.copy(data=labelled.values / factor), 0.3)


def test_a_recording_keeps_its_span_with_a_stray_spike_or_an_early_end():
    for times in [1.0, 120, 150, 190], [100.2, 100.4, 100.6]:
        train = xarray.DataArray(times, dims="spike", attrs={"t_start": 100, "t_end": 200})
        expected = measures.spike_spectrum(times, 0.3, t_start=100, t_end=200)
        assert measures.spike_spectrum(train, 0.3) == expected


def test_the_spikes_of_any_two_runs_are_one_kind_of_pytree():
    first = run()
    both = first["spikes"], run(100, 0, initial=first)["spikes"]
    joined = jax.tree.map(lambda *x: np.concatenate(x, -1), *both)
    np.testing.assert_array_equal(joined.counts, both[0].counts + both[1].counts)
    with pytest.raises(jn.InputError, match="pass t_end="):
        measures.spike_spectrum(joined, 0.3)


def test_arithmetic_on_a_ragged_moves_the_span_with_the_times(forms):
    seconds = (forms[0] - 10) / 1000
    expected = measures.population_sttc(forms[0], 0.1)
    assert measures.population_sttc(seconds, 1e-4) == pytest.approx(expected)
    assert measures.population_sttc(1000 * seconds + 3, 0.1) == pytest.approx(expected)
    assert isinstance(forms[0] * np.ones(1), np.ndarray)


def test_a_dt_that_tiles_the_whole_span_warns(forms):
    with pytest.warns(jn.JaxneuroWarning, match="unit of time"):
        measures.population_sttc(forms[0], 10)


def test_neo_gets_the_span():
    pytest.importorskip("neo")
    first, *_ = jn.io.to_neo(run()["spikes"], time_unit="ms")
    assert (float(first.t_start), float(first.t_stop)) == (10, 60)
