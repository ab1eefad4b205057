"""The commands on recordings take a simulation's saved spikes and traces."""

import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import measures, models, records
from jaxneuro.cli import main

CELL = models.Noisy(models.WangBuzsaki(current=1.0), sigma=0.5)


def run(**options):
    spikes = records.Spikes(threshold=-20, hysteresis=20)
    return jn.simulate(CELL, 1100, dt=0.02, discard=100, trials=4, record=spikes, **options)


@pytest.mark.parametrize("name", ["a.csv", "a.nc", "a.zarr", "store.zarr"])
def test_sync_takes_the_unit_and_the_span_from_the_file(command, capsys, name):
    result = run(store=name) if name == "store.zarr" else run()
    if name != "store.zarr":
        jn.io.save(result, name)
    data = command(f"sync {name} --dt 0.002")
    assert (data.attrs["t_start"], data.attrs["t_end"]) == pytest.approx((0.1, 1.1))
    expected = measures.pairwise_sttc(result["spikes"], 2)[np.triu_indices(4, 1)]
    np.testing.assert_allclose(data["sttc"], expected, atol=1e-12)
    capsys.readouterr()
    assert main(["info", name]) == 0
    assert "4 trains" in capsys.readouterr().out
    assert main(["spectrum", name]) == 0


def test_a_file_without_the_spikes_own_span_has_the_runs(tmp_path):
    data = run().to_xarray()
    data["spikes"].attrs = {"units": "ms"}
    jn.io.save(data, tmp_path / "old.nc")
    trains = jn.io.read_spikes(tmp_path / "old.nc", channels=["spikes_2"])
    assert (trains.attrs["t_start"], trains.attrs["t_end"]) == pytest.approx((0.1, 1.1))
    np.testing.assert_allclose(1000 * trains[0], data["spikes"][2].dropna("spikes_event"))


def test_a_sweep_is_not_pooled(tmp_path):
    jn.io.save(run(over={"current": [1.0, 2.0]}), tmp_path / "sweep.nc")
    with pytest.raises(jn.InputError, match=r"by current and trial.*isel"):
        jn.io.read_spikes(tmp_path / "sweep.nc")


@pytest.mark.parametrize("name", ["a.csv", "a.nc", "a.zarr"])
def test_traces_are_signals_with_their_clock_and_trials(command, capsys, name):
    pair = models.Network(CELL, models.GapJunction(g=0.02), models.pair())
    record = ["v", "h", records.Spikes(threshold=-20, hysteresis=20)]
    result = jn.simulate(pair, 500, dt=0.02, discard=100, save_every=1, record=record, trials=2)
    jn.io.save(result, name)
    signals = jn.io.read_recording(name)
    assert signals["channel"].values.tolist() == ["v_0", "v_1", "h_0", "h_1"]
    assert (signals.attrs["rate"], float(signals["time"][0])) == pytest.approx((1000, 0.1))
    np.testing.assert_array_equal(signals[:, :2], np.swapaxes(result["v"], 1, 2))
    jn.io.save(result.to_xarray().isel(trial=0), name)
    assert command(f"sync {name} --variables v --band 40:80").sizes["pair"] == 1
    capsys.readouterr()
    assert main(["info", name]) == 0
    printed = capsys.readouterr().out
    assert "4 channels" in printed and "2 trains" in printed


def test_a_table_of_traces_that_was_edited_is_read_as_any_table(tmp_path):
    path = tmp_path / "a.csv"
    jn.io.save(jn.simulate(CELL, 50, dt=0.02, save_every=1).to_xarray()[["v"]], path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:21]))
    assert jn.io.read_recording(path, time_unit="ms").sizes == {"channel": 1, "time": 20}


def test_spectrum_knows_saved_traces_and_their_unit(command):
    jn.io.save(jn.simulate(CELL, 500, dt=0.02, save_every=0.5, record="v"), "a.nc")
    assert command("spectrum a.nc")["power"].attrs["units"] == "mV^2/Hz"


def test_independent_regular_trains_are_at_the_chance_level_of_spike_sync(command):
    jn.io.save(run(), "a.nc")
    data = command("sync a.nc")
    assert float(data["chance_spike_sync"]) > 0.8
    assert abs(data["population_spike_sync"] - data["chance_spike_sync"]) < 0.08
    np.save("poisson.npy", np.asarray(measures.poisson_trains(20, t_end=50, trials=3)))
    data = command("sync poisson.npy --spikes --time-unit s")
    assert float(data["chance_spike_sync"]) == pytest.approx(0.25, abs=0.02)


def test_the_pooled_spectrum_shows_a_rhythm_that_is_faster_than_the_cells(command, capsys):
    random = np.random.default_rng(0)
    times = random.integers(1, 1500, (50, 60)) / 150 + random.normal(0, 0.001, (50, 60))
    np.save("cells.npy", np.sort(times))
    data = command("spectrum cells.npy --time-unit s --t-end 10 --window 1 --layout train,spike")
    assert data["pooled_power"].idxmax() == 150
    printed = capsys.readouterr().out
    assert "pooled, peaks at 150 Hz" in printed
    ratios = data["pooled_power"] / data["power"].mean("train")
    assert (
        1.5 < ratios[:100].max() < float(printed.split("up to ")[1].split()[0]) < 3 < ratios.max()
    )
    assert float(data["pooled_power"][:100].mean()) == pytest.approx(6, rel=0.1)


def test_a_spike_at_the_end_of_a_run_counts(command):
    data = run().to_xarray().copy(deep=True)
    data["spikes"][0, int(data["spikes"][0].count()) - 1] = 1100.0
    jn.io.save(data, "a.nc")
    assert command("spectrum a.nc")["spikes"].sum() == data["spikes"].count()
