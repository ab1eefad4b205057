import datetime

import numpy as np
import pandas
import pynwb
import pytest
from numpy.testing import assert_allclose

import jaxneuro as jn
from jaxneuro.cli import main
from tests.measures.responses.cells import RATE, adjoint, cycle_of, run, white


@pytest.fixture(scope="module")
def cell():
    stimulus, own = white("wang-buzsaki", 1, (2, 15_000 * RATE), seed=0) * [[0.08], [0.01]]
    [spikes], [voltage] = run("wang-buzsaki", (stimulus + own)[None])
    return spikes, stimulus, voltage


def assert_is_the_adjoint(data):
    assert_allclose(data["z"], adjoint("wang-buzsaki"), atol=0.2 * adjoint("wang-buzsaki").max())
    assert np.linalg.norm(data["z"] - adjoint("wang-buzsaki")) < 0.08 * np.linalg.norm(data["z"])
    assert float(data["period"]) == pytest.approx(0.0402, rel=0.01)


def test_from_a_table_of_voltage_and_current_to_locked_states(command, cell, capsys):
    _, stimulus, voltage = cell
    columns = {"time (ms)": np.arange(len(voltage)) / RATE, "Im (pA)": stimulus, "Vm (mV)": voltage}
    pandas.DataFrame(columns).to_csv("cell.csv", index=False, float_format="%.7g")
    data = command("prc cell.csv --synapse gap --set synapse.g=0.001")
    assert_is_the_adjoint(data)
    assert data["z"].attrs["units"] == "1/pA"
    leads, stable = data["locked_phase"].values, data["locked_stable"].values
    assert np.cos(2 * np.pi * leads[stable]).min() > 0.98
    assert data["locked_support"][leads == 0.5] > 0.95 and not stable[leads == 0.5]
    assert "2 channels" in capsys.readouterr().out

    jn.io.save(data, "saved.csv")
    again = command("prc saved.csv --synapse gap --set synapse.g=0.001")
    assert again.equals(data) and again["z"].attrs == data["z"].attrs


def test_a_curve_saved_from_python_needs_its_time_unit(command, capsys):
    values = 1 - np.cos(np.linspace(0, 2 * np.pi))
    jn.io.save(jn.measures.MeasuredResponse.from_values(values, 40.0), "z.nc")
    assert main(["prc", "z.nc"]) != 0
    assert "--time-unit" in capsys.readouterr().err
    assert float(command("prc z.nc --time-unit ms")["period"]) == pytest.approx(0.04)
    assert "has no band" in capsys.readouterr().out


def test_an_nwb_file_with_a_series_for_each_sweep_and_a_waveform_in_other_units(command, cell):
    _, stimulus, voltage = cell
    file = pynwb.NWBFile("a cell", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    for number, part in enumerate(np.split(np.arange(len(voltage)), [40_000, 100_000])):
        clock = {"rate": 1e4, "starting_time": 100.0 * number}
        own, given = 1e-3 * voltage[part], 1e-12 * stimulus[part]
        file.add_acquisition(pynwb.TimeSeries(name=f"in{number}", data=own, unit="volts", **clock))
        file.add_stimulus(
            pynwb.TimeSeries(name=f"out{number}", data=given, unit="amperes", **clock)
        )
    with pynwb.NWBHDF5IO("cell.nwb", "w") as writer:
        writer.write(file)
    times = np.arange(-100, 600) / 10
    opened = 1e-3 * np.maximum(times, 0) * np.exp(-times / 3)
    pandas.DataFrame({"time (ms)": times, "g (nS)": opened}).to_csv("ipsg.csv", index=False)
    data = command("prc cell.nwb --waveform ipsg.csv --reversal=-0.075")
    assert_is_the_adjoint(data.assign(z=data["z"] * 1e-12))
    synapse = jn.phase.synaptic_waveform(opened[100:], rate=10, reversal=-75)
    expected = jn.interaction(cycle_of("wang-buzsaki"), synapse).h(data["phase"].values)
    assert_allclose(data["h"], expected, rtol=0.15)


@pytest.mark.parametrize(
    "line",
    [
        "both.npz --spikes fired --stimulus x --spike-unit ms",
        "spikes.txt --stimulus x.npy --rate 10000 --time-unit ms",
        "x.npy --spikes spikes.txt --rate 10000 --time-unit ms",
        "sweeps.npy --layout trial,channel,time --rate 10000 --voltage 0",
    ],
)
def test_spikes_and_stimulus_however_they_are_kept(command, cell, line):
    spikes, stimulus, voltage = cell
    np.savez("both.npz", fired=spikes, x=stimulus, fs=10_000)
    np.savetxt("spikes.txt", spikes)
    np.save("x.npy", stimulus)
    np.save("sweeps.npy", np.stack([voltage.reshape(5, -1), stimulus.reshape(5, -1)], axis=1))
    assert_is_the_adjoint(command(f"prc {line}"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("prc two.npy --rate 10000", "Give --stimulus and --voltage"),
        ("prc two.npy --rate 10000 --voltage 1", "give --threshold"),
        ("prc two.npy --rate 10000 --voltage 0 --t-end 1", "too few spikes"),
        ("prc two.npy --rate 10000 --voltage 0 --delay 0.002", "need a --synapse"),
        ("prc two.npy --over current=1,2", "is a recording"),
        ("prc lif --voltage 0", "for a recording"),
        ("prc lost.abf", "no file lost.abf"),
        ("lock two.npy", "`jaxneuro prc` takes a recording"),
    ],
)
def test_a_mistake_exits_with_its_cause(command, cell, capsys, line, message):
    np.save("two.npy", cell[:0:-1])
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
