from pathlib import Path

import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.cli import main
from jaxneuro.cli.recordings import Reading
from jaxneuro.io.recordings import table


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time = np.arange(500) / 250
    signal = np.c_[time, np.sin(16 * np.pi * time), np.cos(16 * np.pi * time)]
    np.savetxt("signal.csv", signal, delimiter=",", header="time (s),a,b", comments="")
    late = 3600 + np.sort(np.random.default_rng(0).uniform(0, 60, 300))
    np.savetxt("late.csv", late, header="time (s)", comments="")
    np.savetxt("either.csv", np.c_[late, late % 1], delimiter=",", header="time,v", comments="")


def spectrum(line):
    assert main(["spectrum", *line.split(), "--out", "out.csv"]) == 0
    return jn.io.load("out.csv")


def test_a_signal_needs_its_flag_and_is_then_described(capsys):
    assert main(["spectrum", "signal.csv"]) == 2
    assert "--signal" in capsys.readouterr().err
    assert spectrum("signal.csv --signal")["power"][0].idxmax() == 8
    first = capsys.readouterr().out.splitlines()[0]
    assert first == "read signal.csv: 2 channels (a, b), 500 samples at 250 Hz, 0 to 2 s"


def test_a_late_start_is_asked_for(capsys):
    assert main(["spectrum", "late.csv", "--window", "1"]) == 2
    assert "--t-start" in capsys.readouterr().err
    assert spectrum("late.csv --window 1 --t-start 3600 --t-end 3660")["rate_hz"] == 5
    first = capsys.readouterr().out.splitlines()[0]
    assert first == "read late.csv: 1 train (time (s)), 300 spikes, 5 Hz a train, 3600 to 3660 s"
    assert Reading(t_start=0).spikes(Path("late.csv")).attrs["t_start"] == 0


@pytest.mark.parametrize("start", [0, -1, 0.7, 3600.3, 1.7e9])
@pytest.mark.parametrize("has_end", [True, False])
def test_one_spike_on_the_edge_of_each_window(start, has_end):
    np.savetxt("edges.txt", start + np.arange(30) / 10, "%.1f")
    end = f"--t-end {start + 3:.1f}" * has_end
    data = spectrum(f"edges.txt --time-unit s --window 0.1 --band 0:30 --t-start={start} {end}")
    np.testing.assert_allclose(data["power"], 10)
    assert data["spikes"] == 30


def test_a_crop_has_its_start_and_not_its_end():
    np.savetxt("a.txt", [0.1, 0.7 - 0.4, 0.5, 0.1 + 0.7, 0.9])  # Each sum is a little short.
    trains = Reading(time_unit="s", t_start=0.3, t_end=0.8).spikes(Path("a.txt"))
    assert trains.values.tolist() == [[0.3, 0.5]]
    with pytest.warns(jn.JaxneuroWarning, match="no spikes from 5 to 6"):
        Reading(time_unit="s", t_start=5, t_end=6).spikes(Path("a.txt"))


def test_the_kind_is_evident_or_told_or_asked_for():
    assert Reading().kind(Path("signal.csv"), False, False) == "signals"
    assert Reading().kind(Path("late.csv"), False, False) == "spikes"
    assert Reading().kind(Path("either.csv"), False, True) == "spikes"
    assert Reading(ignore_times=True).kind(Path("either.csv"), False, False) == "signals"
    for both in (False, True):
        with pytest.raises(jn.InputError, match="--signal or --spikes"):
            Reading().kind(Path("either.csv"), both, both)


def test_text_is_parsed_once_and_not_kept(monkeypatch):
    calls, real = [], table.text_rows
    monkeypatch.setattr(table, "text_rows", lambda *given: calls.append(1) or real(*given))
    reading = Reading()
    reading.kind(Path("signal.csv"), False, False)
    assert reading.signals(Path("signal.csv")).shape == (2, 500) and len(calls) == 1
    del reading
    jn.io.read_recording("signal.csv")
    assert len(calls) == 2
