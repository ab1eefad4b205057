import re

import numpy as np
import pytest

from jaxneuro import measures
from jaxneuro.cli import main
from jaxneuro.cli.commands.imaging import _triggers


def test_demo_gives_the_published_shares(command):
    modes = command("demo")["desync_mode"]
    assert modes.shape == (40, 11)
    assert float((modes == 1).mean()) == pytest.approx(0.66, abs=0.08)
    assert float((modes == 2).mean()) == pytest.approx(0.21, abs=0.08)


def test_sweep(command):
    data = command("sweep lif --over current=1.5:3:4 --t-end 20 --dt 0.01 --measure rate")
    np.testing.assert_allclose(data["mean_interval"], -np.log1p(-1 / data["current"]), rtol=1e-8)


def test_prc(command):
    data = command("prc lif --set current=2")
    np.testing.assert_allclose(data["z_v"], 2 ** data["phase"] / 2, rtol=1e-8)


def test_lock(command, capsys):
    command("lock lif --set current=1.1 --set synapse.spike=0.2")
    assert "stable at 0.0000, 0.5000" in capsys.readouterr().out


def test_branch(command, capsys):
    command("branch morris-lecar --over current=0:150 --no-cycles")
    assert "hopf at current = 93.8576" in capsys.readouterr().out


def write_signals(path):
    t = np.arange(10_000) / 500
    drift = np.cumsum(np.random.default_rng(0).normal(0, 0.03, (2, len(t))), axis=1)
    signals = np.sin(2 * np.pi * 8 * t + drift[[0, 0, 1]] - [[0], [1], [0]] + [[0], [0], [3]] * t)
    np.savetxt(path, signals.T, delimiter=",", header="a,=b,c", comments="")


def test_sync(command, tmp_path):
    write_signals("lfp.csv")
    data = command("sync lfp.csv --rate 500 --band 4:12 --window 5 --significance")
    assert data["channel_b"].values.tolist() == ["=b", "c", "c"]
    assert data["locking"][0] > 0.99 and float(data["phase_difference"][0]) == pytest.approx(
        1, 0.01
    )
    assert (data["p_value"] < 0.05).values.tolist() == [True, False, False]
    assert data["locking_in_window"].shape == (3, 4)
    assert ",=b" not in (tmp_path / "out.csv").read_text()


def test_sync_across_trials(command):
    offsets = np.random.default_rng(0).uniform(0, 7, (40, 1, 1)) + [[0], [0.5]]  # noqa: RUF005
    np.save("trials.npy", np.sin(2 * np.pi * np.arange(200) / 20 + offsets))
    data = command("sync trials.npy --rate 100 --layout trial,channel,time --across trials")
    np.testing.assert_allclose(data["locking"], np.ones((1, 200)))
    np.testing.assert_allclose(data["phase_difference"], -0.5)


def test_sync_skips_a_flat_trial_in_the_difference_as_in_the_locking(command):
    signals = np.tile(np.sin(2 * np.pi * np.arange(200) / 20 + [[0], [0.5]]), (4, 1, 1))
    signals[2, 0] = 0
    np.save("trials.npy", signals)
    data = command("sync trials.npy --rate 100 --layout trial,channel,time --across trials")
    np.testing.assert_allclose(data["phase_difference"], -0.5)


def test_sync_corrects_for_the_number_of_pairs(command, capsys):
    signals = np.random.default_rng(0).normal(size=(24, 3000))
    signals[1] += 2 * signals[0]
    np.save("many.npy", signals)
    data = command("sync many.npy --rate 100 --band 39.5:40.5 --significance")
    assert 0.03 <= (data["p_value"] <= 0.05).mean() <= 0.07
    assert np.flatnonzero(data["q_value"] <= 0.05).tolist() == [0]
    assert np.flatnonzero(data["mean_duration"].notnull()).tolist() == [0]
    assert "with q <= 0.05: 1 " in capsys.readouterr().out
    phases = measures.hilbert_phase(signals, band=(39.5, 40.5), rate=100, edges="drop")
    p_values = measures.pairwise_significance(phases).p_value
    np.testing.assert_allclose(data["p_value"], p_values[np.triu_indices(24, 1)])
    alone = measures.checked_desynchronization(phases[0], phases[1])
    assert data["mean_duration"][0] == pytest.approx(alone.pattern.mean_duration)


@pytest.mark.parametrize("across", ["trials", "time"])
def test_sync_does_not_take_shared_hum_for_locking(command, across):
    random, t = np.random.default_rng(0), np.arange(750) / 250
    hum = 10 * np.sin(2 * np.pi * (50 * t + random.uniform(size=(12, 1, 1))))
    np.save("hum.npy", hum + random.normal(size=(12, 10, len(t))))
    options = f"--rate 250 --layout trial,channel,time --band 4:8 --across {across} --significance"
    data = command(f"sync hum.npy {options}")
    assert 0.03 <= (data["p_value"] <= 0.05).sum() / data["p_value"].count() <= 0.07
    if across == "trials":
        assert (data["p_value"].isnull() == data["edge"]).all() and data["edge"].sum() == 2 * 155
        assert (
            command(f"sync hum.npy {options} --keep-edges --channels 0,1")["p_value"].count() == 750
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--across time", "it is flat"),
        ("--across trials", "fewer than two trials"),
        ("--across time --band 10:10.2", "too short for so narrow a band"),
    ],
)
def test_sync_says_why_a_p_value_is_missing(command, capsys, options, cause):
    np.save("flat.npy", np.random.default_rng(0).normal(size=(4, 3, 300)) * [[1], [1], [0]])
    data = command(f"sync flat.npy --rate 100 --layout trial,channel,time --significance {options}")
    assert data["p_value"][-1].isnull().all() and cause in data["note"].values.flat[-1]
    assert all(cause in stream for stream in capsys.readouterr())


def test_triggers_in_samples_keep_their_own_rate(tmp_path):
    np.savez(tmp_path / "own.npz", times=[500, 1500], fs=1000)
    np.savez(tmp_path / "frames.npz", times=[45, 135])
    for name in ("own.npz", "frames.npz"):
        np.testing.assert_allclose(_triggers(tmp_path / name, "samples", 90), [[0.5, 1.5]])


def test_spectrum_of_spikes_and_of_a_signal(command):
    np.savetxt("spikes.txt", 5 + np.arange(0, 4000, 20))
    data = command("spectrum spikes.txt --time-unit ms --t-end 4 --window 1 --band 1:60")
    np.testing.assert_allclose(data["power"][0], 2500 * (data["frequency"] == 50), atol=1e-9)
    np.save("lfp.npy", 3 * np.sin(2 * np.pi * 7 * np.arange(4000) / 200))
    power = command("spectrum lfp.npy --signal --rate 200 --window 2")["power"][0]
    assert power.idxmax() == 7 and float(power.sum()) / 2 == pytest.approx(4.5)


def test_imaging(command):
    truth = measures.synthetic_movie(shape=(4000, 12, 12))
    np.save("movie.npy", truth.movie)
    np.savetxt("heart.txt", truth.heartbeats)
    np.savetxt("breath.txt", truth.breaths)
    data = command(
        "imaging movie.npy --rate 90 --reference 6,6 --baseline 0:16 --window 5 "
        "--triggers heart.txt --triggers breath.txt --time-unit s"
    )
    assert truth.seizure[0] < data["seizure_area"].idxmax() < truth.seizure[1]
    assert data["peak_after"] > 2 * data["peak_before"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sync lfp.csv", "--rate"),
        ("sync lfp.csv --rate 500 --band 100:300", "Nyquist"),
        ("sync lfp.csv --rate 500 --band 8", "two numbers"),
        ("sync lfp.csv --rate 500 --channels a", "two channels"),
        ("sync lfp.csv --rate 500 --channels a,d", "'d'"),
        ("sync lfp.csv --rate 500 --out lfp.csv", "it is an input"),
        ("sync lfp.csv --rate 500 --window 1 --step 0", "must hold a sample"),
        ("sync none.csv", "none.csv"),
        ("spectrum lfp.csv --signal --rate 500 --window 99", "longer than the recording"),
        ("sweep lif --t-end 1e6 --out missing/a.csv", "missing"),
        ("sweep lif --over curent=1,2 --t-end 1", "did you mean 'current'"),
        ("prc lif --set current=0.5", "rest"),
    ],
)
def test_a_mistake_exits_with_its_cause(command, capsys, line, message):
    write_signals("lfp.csv")
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("band", "warns"), [("30:48", True), ("4:12", False)])
def test_sync_names_hum_that_passes_the_filter(command, capsys, band, warns):
    noise = np.random.default_rng(0).normal(size=(3, 10_000))
    np.save("lfp.npy", noise + np.sin(2 * np.pi * 50 * np.arange(10_000) / 500))
    command(f"sync lfp.npy --rate 500 --band {band}")
    assert ("a line at 50 Hz" in capsys.readouterr().err) == warns


def test_sync_says_when_trials_are_locked(command, capsys):
    noise = np.random.default_rng(0).normal(size=(30, 2, 400))
    noise[:, 1, 150:250] = noise[:, 0, 150:250]
    np.save("trials.npy", noise)
    reading = "--rate 100 --layout trial,channel,time"
    command(f"sync trials.npy {reading} --band 10:30 --across trials --significance")
    spans = re.findall(r"([\d.]+) to ([\d.]+) s", capsys.readouterr().out.splitlines()[-1])
    np.testing.assert_allclose(max(np.array(spans, float), key=np.ptp), [1.5, 2.5], atol=0.06)
