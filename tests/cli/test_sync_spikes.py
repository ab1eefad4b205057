"""`jaxneuro sync` on spike files, and the measures that it adds for signals."""

import numpy as np
import pytest
import xarray

import jaxneuro as jn
from jaxneuro import measures
from jaxneuro.cli import main

SPAN = {"t_start": 100, "t_end": 130}
UNITS = "sync units.csv --t-start 100 --t-end 130"


def write_trains(path, trains):
    rows = [f"{name},{float(time)!r}" for name, train in trains.items() for time in train]
    with open(path, "w") as file:
        file.write("\n".join(["unit,time_s", *rows]))


@pytest.fixture
def trains(command):
    """`=b` repeats spikes of `a`, and `c` fires just after the peaks of the field's `theta`."""
    random, t = np.random.default_rng(0), np.arange(6000) / 200
    a, b = (100 + x for x in measures.poisson_trains(8, t_end=29.9, trials=2))
    c = 100 + (np.arange(1, 179) + random.normal(0.1, 0.08, 178)) / 6
    found = {"=b": np.sort([*b, *a[::2] + 0.002]), "a": np.sort([*a, 110.0]), "c": c}
    write_trains("units.csv", found)
    fields = np.array([np.cos(2 * np.pi * 6 * t), 0 * t]) + random.normal(size=(2, len(t)))
    np.savetxt("lfp.csv", fields.T, delimiter=",", header="theta,noise", comments="")
    return list(found.values())


def test_pairs_population_windows_and_order(command, trains, capsys):
    data = command(f"{UNITS} --significance --window 10 --order-out order.csv")
    above = np.triu_indices(3, 1)
    assert data["train_a"].values.tolist() == ["=b", "=b", "a"]
    np.testing.assert_allclose(data["sttc"], measures.pairwise_sttc(trains, 0.005, **SPAN)[above])
    sync = measures.pairwise_spike_sync(trains, **SPAN)
    np.testing.assert_allclose(data["spike_sync"], sync[above])
    together = measures.population_sttc_significance(trains, 0.005, **SPAN)
    assert data["population_p_value"] == together
    whole = measures.population_spike_sync(trains, **SPAN)
    np.testing.assert_allclose(data["population_spike_sync"], whole)
    np.testing.assert_allclose(data["population_sttc"], data["sttc"].mean())
    assert (data["q_value"] < 0.05).values.tolist() == [True, False, False]
    order = jn.io.load("order.csv")
    np.testing.assert_allclose(order["order"], measures.spike_order(trains, order["time"]).order)
    for start in (100, 110, 120):  # The spike at 110 s belongs to the second window alone.
        inside = [x[(x >= start) & (x < start + 10)] for x in trains]
        expected = measures.pairwise_sttc(inside, 0.005, t_start=start, t_end=start + 10)
        window = data.sel(time=start + 5)
        np.testing.assert_allclose(window["sttc_in_window"], expected[above])
        mean = order["order"].sel(time=slice(start, start + 10)).mean()
        np.testing.assert_allclose(window["order_in_window"], mean)
    printed = capsys.readouterr().out
    assert "3 trains" in printed and "population: sttc" in printed and "chance level" in printed
    assert main(f"{UNITS} --significance --window 10 --out out.nc".split()) == 0
    xarray.testing.assert_equal(jn.io.load("out.nc"), data)


def test_locking_to_a_field(command, trains):
    line = f"{UNITS} --field lfp.csv --field-rate 200 --field-start 100 --band 4:8"
    data = command(line)
    assert (data["q_value"] < 0.01).values.tolist() == [[False, False]] * 2 + [[True, False]]
    locked = data.sel(train="c", channel="theta")
    assert float(locked["mean_phase"]) == pytest.approx(0.2 * np.pi, abs=0.1)
    assert float(locked["ppc"]) == pytest.approx(np.exp(-((0.16 * np.pi) ** 2)), abs=0.08)
    assert main([*line.split(), "--out", "out.nc"]) == 0
    xarray.testing.assert_equal(jn.io.load("out.nc"), data)


def test_signals_gain_the_lag_index_the_consistency_and_the_order(command):
    signals = np.random.default_rng(0).normal(size=(8, 3, 600))
    np.save("trials.npy", signals)
    options = {"band": (10, 30), "rate": 200}
    phases = measures.hilbert_phase(signals, edges="drop", **options)
    line = "sync trials.npy --rate 200 --band 10:30 --layout trial,channel,time --order-out o.nc"
    for across, axis in (("trials", 0), ("time --window 1", 2)):
        data = command(f"{line} --across {across}")
        a, b = signals[:, 0], signals[:, 2]
        expected = measures.wpli(a, b, axis=min(axis, 1), time_axis=1, **options)
        np.testing.assert_allclose(data["wpli"][1], expected, atol=1e-9)
        expected = measures.ppc(phases[:, 0], phases[:, 2], axis=min(axis, 1))
        np.testing.assert_allclose(data["ppc"][1], expected, atol=1e-9)
    order = measures.order_parameter(phases, axis=1)
    np.testing.assert_allclose(jn.io.load("o.nc")["order"], order, atol=1e-9)
    means = np.nanmean(order.reshape(8, 3, 200), axis=-1)
    np.testing.assert_allclose(data["order_in_window"], means, atol=1e-9)


def test_a_second_file_is_explained(capsys):
    assert main(["sync", "a.txt", "b.txt"]) == 2
    assert "b.txt is one argument too many" in capsys.readouterr().err


def test_too_few_spikes_say_so(command, capsys):
    write_trains("few.csv", {"a": [0.1, 0.5], "b": [0.7, 0.9], "c": [5.0]})
    data = command("sync few.csv --spikes --t-end 1 --significance")
    assert data["sttc"].isnull().values.tolist() == [False, True, True]
    said = capsys.readouterr()
    assert "no spike of 1 train (c)" in said.err and "fewer than 5 spikes" in said.err
    assert "no two trains have a phase at the same time" in said.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{UNITS} --band 4:8", "--band does not apply"),
        (f"{UNITS} --across time", "--across does not apply"),
        (f"{UNITS} --channels a", "two trains"),
        (f"{UNITS} --dt 50", "--dt is in seconds"),
        (f"{UNITS} --window 31", "--window is in seconds"),
        (f"{UNITS} --window 1 --step 1e-9", "limit"),
        (f"{UNITS} --field-rate 200", "needs --field"),
        (f"{UNITS} --field lfp.csv", "--field-rate"),
        (f"{UNITS} --field lfp.csv --window 5", "--window does not apply"),
        (f"{UNITS} --field lfp.csv --out lfp.csv", "it is an input"),
        (f"{UNITS} --field lfp.csv --field-rate 200 --field-start 0", "one clock"),
        (f"{UNITS} --out a.csv --order-out a.csv", "--order-out"),
        ("sync lfp.csv --rate 200 --dt 0.01", "--dt does not apply"),
        ("sync lfp.csv --rate 200 --signal --field lfp.csv", "--field does not apply"),
    ],
)
def test_a_mistake_exits_with_its_cause(trains, capsys, line, message):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
