import re

import jax
import numpy as np
import pytest
import tifffile

import jaxneuro as jn
from jaxneuro.cli import main, overview


def report(capsys):
    assert main(["info"]) == 0
    return dict(re.split(" {2,}", line) for line in capsys.readouterr().out.splitlines())


def test_it_reports_devices_precision_and_versions(capsys):
    lines = report(capsys)
    assert lines["precision"] == "float64"
    assert (lines["jaxneuro"], lines["jax"]) == (jn.__version__, jax.__version__)
    assert sum(name.startswith("device ") for name in lines) == jax.local_device_count()
    with jax.enable_x64(False):
        assert report(capsys)["precision"].startswith("float32")


@pytest.fixture
def info(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def info(line):
        assert main(["info", *line.split()]) == 0
        return capsys.readouterr().out.splitlines()

    return info


def test_a_signal_is_shown_as_far_as_it_is_known(info):
    np.save("a.npy", np.random.default_rng(0).normal(size=(2, 3000)))
    known, lack = info("a.npy")
    assert known == "read a.npy: 2 channels (0, 1), 3,000 samples" and "--rate" in lack
    assert info("a.npy --rate 1000 --channels 1 --t-start 1") == [
        "read a.npy: 1 channel (1), 2,000 samples at 1000 Hz, 1 to 3 s"
    ]


def test_spikes_are_shown_as_far_as_they_are_known(info):
    np.savez("a.npz", spike_times=[100, 250, 300, 500], unit=[1, 2, 1, 2])
    for line, flag in [("a.npz", "--time-unit"), ("a.npz --time-unit samples", "--rate")]:
        known, lack = info(line)
        assert known == "read a.npz: 2 trains (1, 2), 4 times from 100 to 500" and flag in lack
    assert info("a.npz --time-unit ms") == [
        "read a.npz: 2 trains (1, 2), 4 spikes, 4 Hz a train, 0 to 0.5 s"
    ]


def test_an_open_layout_leaves_the_shape(info):
    np.savez("a.npz", x=np.random.default_rng(0).normal(size=(4, 2, 30)))
    known, lack = info("a.npz")
    assert known == "a.npz has x 4 x 2 x 30" and "--layout" in lack
    assert "4 trials of 30 samples" in info("a.npz --layout trial,channel,time --rate 10")[0]


def test_a_movie(info):
    tifffile.imwrite("m.tif", np.zeros((40, 6, 5), np.uint16))
    assert "40 frames" in info("m.tif")[0] and "--rate" in info("m.tif")[1]
    assert info("m.tif --rate 20") == ["read m.tif: 6 x 5 pixels, 40 frames at 20 Hz, 0 to 2 s"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_only_the_start_of_a_long_text_is_parsed(info, monkeypatch, encoding):
    monkeypatch.setattr(overview, "_WHOLE_TEXT_BYTES", 2000)
    monkeypatch.setattr(overview, "_HEAD_BYTES", 1000)
    rows = "".join(f"{i},{np.sin(i):.3f}\n" for i in range(998))
    with open("a.csv", "w", encoding=encoding) as file:
        file.write(f"time (ms),a\n{rows}never,parsed\n")
    extent, start, whole = info("a.csv")
    assert "1,000 lines" in extent and whole.endswith("999 samples at 1000 Hz, 0 to 0.999 s")
    assert re.fullmatch(r"the start of a.csv: 1 channel \(a\), \d+ samples at 1000 Hz, .*", start)


@pytest.mark.parametrize(("line", "cause"), [("cut.npy", "cut.npy"), ("--rate 5", "name its file")])
def test_a_fault_is_an_error(info, tmp_path, capsys, line, cause):
    np.save("cut.npy", np.zeros(100))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:300])
    assert main(["info", *line.split()]) == 2
    assert cause in capsys.readouterr().err
