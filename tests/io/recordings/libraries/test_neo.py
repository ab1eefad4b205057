import shutil
import sys

import jax.numpy as jnp
import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import jaxneuro as jn
from jaxneuro.io import read_recording, read_spikes, to_neo
from jaxneuro.io.recordings.catalogue import holdings
from jaxneuro.measures.foreign import own_span
from tests.io.recordings.libraries import writers

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (2, 4096))
VALUES = COUNTS / 2
SPIKES = [(1000, 1), (2000, 2), (3000, 1), (900_000, 1)]  # The last comes after the signals end.
NAN = np.nan


def write(kind, folder):
    """The same signals from 2 s on, in blocks of unequal size. Gives the source and its data."""
    path, parts = folder / f"a.{kind}", [(0, 100), (100, 3000), (3000, 4096)]
    if kind == "abf":
        writers.abf(path, [COUNTS])
    elif kind == "smr":
        blocks = [[(200_000 + 100 * a, row[a:b]) for a, b in parts] for row in COUNTS]
        writers.spike2(path, {b"a": (100, blocks[0]), b"b": (100, blocks[1])}, SPIKES)
    elif kind == "plx":
        writers.plexon(path, [(80_000 + 40 * a, COUNTS[:, a:b]) for a, b in parts], SPIKES)
    elif kind == "binary":
        return folder, writers.open_ephys(folder, COUNTS, 2000 + np.arange(4096))
    else:
        writers.open_ephys_legacy(folder, COUNTS, 2000 + 1024 * np.arange(4))
        return folder, folder / "100_CH2.continuous"
    return path, path


KINDS = ["abf", "smr", "plx", "binary", "legacy"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_gives_its_values_and_any_part_of_them(tmp_path, kind):
    source, start = write(kind, tmp_path)[0], 0 if kind == "abf" else 2
    whole = read_recording(source)
    assert_allclose(whole, VALUES, rtol=1e-6)
    assert (whole.rate, whole.time[0]) == (1000, start)
    held = holdings(source)[0]
    assert (held.count, held.rate, held.start) == (4096, 1000, start)
    assert held.channels == list(whole.channel)
    for first, last in [(0, 100), (99, 3001), (100, 3000), (1024, 2048), (3500, 4096)]:
        times = {"t_start": start + first / 1000, "t_end": start + last / 1000}
        assert read_recording(source, channels=[1, 0], **times).equals(whole[::-1, first:last])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("kept", [0.002, 0.3, 0.9, 0.999])
def test_a_cut_file_is_named_as_such(tmp_path, kind, kept):
    source, data = write(kind, tmp_path)
    data.write_bytes(data.read_bytes()[: int(kept * data.stat().st_size)])
    with pytest.raises((jn.InputError, jn.JaxneuroWarning), match="cut short"):
        read_recording(source)


@pytest.mark.parametrize("kind", ["plx", "binary", "legacy"])
def test_lost_samples_are_a_gap_and_each_side_can_be_read(tmp_path, kind):
    source, numbers = tmp_path, np.r_[0:2048, 3072:5120]
    if kind == "plx":
        blocks = [(0, COUNTS[:, :2048]), (40 * 3072, COUNTS[:, 2048:])]
        writers.plexon(source := tmp_path / "a.plx", blocks, SPIKES)
    elif kind == "binary":
        writers.open_ephys(tmp_path, COUNTS, numbers)
    else:
        writers.open_ephys_legacy(tmp_path, COUNTS, numbers[::1024])
    with pytest.raises(jn.InputError, match=r"a gap.* 2\.04[78].* 3\.072"):
        read_recording(source)
    assert "gap" in holdings(source)[0].remark
    assert_array_equal(read_recording(source, t_end=2.048), VALUES[:, :2048])
    later = read_recording(source, t_start=3.072)
    assert_array_equal(later, VALUES[:, 2048:])
    assert_allclose(later.time, numbers[2048:] / 1000)


def test_recordings_that_were_paused_are_chosen_by_segment(tmp_path):
    writers.open_ephys(tmp_path, COUNTS[:, :100], np.arange(100))
    writers.open_ephys(tmp_path, COUNTS[:, 100:], np.arange(9100, 13096), recording=2)
    blocks = [(0, COUNTS[0, :100]), (910_000, COUNTS[0, 100:])]
    writers.spike2(tmp_path / "a.smr", {b"a": (100, blocks)}, SPIKES)
    for source in (tmp_path, tmp_path / "a.smr"):
        with pytest.raises(jn.InputError, match=r"segment0.*segment1.*--variables"):
            read_recording(source)
        second = read_recording(source, variables=["segment1"])
        assert_allclose(second[0], VALUES[0, 100:], rtol=1e-6)
        assert second.time[0] == pytest.approx(9.1)


def test_channels_of_two_rates_are_not_mixed(tmp_path):
    waves = {b"fast": (100, [(0, COUNTS[0])]), b"slow": (200, [(0, COUNTS[1, :2048])])}
    writers.spike2(tmp_path / "a.smr", waves, SPIKES)
    with pytest.raises(jn.InputError, match="'fast' at 1000 Hz, 'slow' at 500 Hz"):
        read_recording(tmp_path / "a.smr")
    assert read_recording(tmp_path / "a.smr", channels="slow").rate == 500


@pytest.mark.parametrize(("kind", "name", "rate"), [("smr", "cells", 1e5), ("plx", "sig001", 4e4)])
def test_each_sorted_unit_is_a_train(tmp_path, kind, name, rate):
    trains = read_spikes(write(kind, tmp_path)[0])
    assert list(trains.train) == [f"{name}#1", f"{name}#2"]
    assert_allclose(trains * rate, [[1000, 3000, 900_000], [2000, NAN, NAN]])


@pytest.mark.parametrize("says_starts", [True, False])
def test_sweeps_are_trials_beside_their_command(tmp_path, says_starts):
    sweeps = COUNTS[:, :1920].reshape(2, 3, 640).transpose(1, 0, 2)
    level = {"lEpochInitDuration": 100, "fEpochInitLevel": 10}
    epochs = [
        {"nEpochType": 0, **level},
        {"nEpochType": 1, "fEpochLevelInc": 20, **level},
        {"nEpochType": 2, "lEpochInitDuration": 51, "fEpochInitLevel": 0},
        {"nEpochType": 3, "lEpochPulsePeriod": 50, "lEpochPulseWidth": 2, **level},
    ]
    writers.abf(tmp_path / "a.abf", sweeps, epochs, says_starts=says_starts)
    assert_array_equal(read_recording(tmp_path / "a.abf"), sweeps / 2)
    both = read_recording(tmp_path / "a.abf", variables=["signals", "command"])
    assert list(both.channel) == ["Vm", "Im", "Cmd 0"] and both.channel_units == ["mV", "pA", "pA"]
    pulses = ([10] * 2 + [0] * 48) * 2
    assert_allclose(both[2, 2], [*[-5] * 10, *[50] * 100, *range(50, -1, -1), *pulses, *[-5] * 379])


def test_unequal_sweeps_and_a_command_from_a_file_are_not_guessed(tmp_path):
    writers.abf(tmp_path / "a.abf", [COUNTS[:, :100], COUNTS[:, 100:]])
    with pytest.raises(jn.InputError, match=r"sweep0.*sweep1"):
        read_recording(tmp_path / "a.abf")
    assert_array_equal(read_recording(tmp_path / "a.abf", variables="sweep1"), VALUES[:, 100:])
    writers.abf(tmp_path / "b.abf", [COUNTS], source=2)
    with pytest.raises(jn.InputError, match="stimulus file"):
        read_recording(tmp_path / "b.abf", variables="command")


def test_phy_gives_curated_clusters_and_runs_nothing(tmp_path):
    settings = f"dat_path = 'my rat.bin'\nopen({str(tmp_path / 'ran')!r}, 'w')\nsample_rate = 3e4\n"
    writers.phy(tmp_path, [300, 600, 900, 1200], [7, 12, 7, 3], settings)
    trains = read_spikes(tmp_path)
    assert list(trains.train) == ["3", "7", "12"] and not (tmp_path / "ran").exists()
    assert_allclose(trains, [[0.04, NAN], [0.01, 0.03], [0.02, NAN]])
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n3\tnoise\n7\tgood\n12\tgood\n")
    with pytest.warns(jn.JaxneuroWarning, match="1 of the clusters are labelled as noise"):
        read_spikes(tmp_path)
    assert read_spikes(tmp_path / "params.py", variables="good").equals(trains[1:])


def test_a_faulty_phy_folder_gets_its_cause(tmp_path):
    writers.phy(tmp_path, [300, 600], [1])
    with pytest.raises(jn.InputError, match=r"2 spikes, and spike_clusters\.npy 1"):
        read_spikes(tmp_path)
    np.save(tmp_path / "spike_clusters.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(jn.InputError, match="Python objects"):
        read_spikes(tmp_path)


def test_phy_without_its_settings_takes_the_rate(tmp_path):
    writers.phy(tmp_path, [300, 600], [1, 1])
    (tmp_path / "params.py").unlink()
    with pytest.raises(jn.InputError, match="--rate"):
        read_spikes(tmp_path)
    assert_allclose(read_spikes(tmp_path, rate=30_000), [[0.01, 0.02]])


@pytest.mark.parametrize("stated", [0, 2_000_000])
def test_spikes_span_the_whole_recording(tmp_path, stated):
    writers.spike2(tmp_path / "a.smr", {b"a": (100, [(0, COUNTS[0])])}, SPIKES, stated)
    writers.plexon(tmp_path / "a.plx", [(0, COUNTS)], SPIKES, stated)
    ticks = max(stated, 900_000) + 1
    for name, rate in [("a.smr", 1e5), ("a.plx", 4e4)]:
        assert own_span(read_spikes(tmp_path / name)) == pytest.approx((0, ticks / rate), abs=1e-9)


def test_a_session_of_open_ephys_is_read_by_node(tmp_path):
    (node := tmp_path / "Record Node 101").mkdir()
    writers.open_ephys_legacy(node, COUNTS, 2000 + 1024 * np.arange(4), [(2100, 1)])
    assert own_span(read_spikes(tmp_path)) == pytest.approx((2, 6.096))
    writers.open_ephys_legacy(node, COUNTS, 2000 + 1024 * np.arange(4), [(1500, 1), (7000, 1)])
    assert own_span(read_spikes(node)) == pytest.approx((1.5, 7.001))
    shutil.copytree(node, tmp_path / "Record Node 105")
    with pytest.raises(jn.InputError, match=r"2 record nodes.*Node 101.*Node 105"):
        read_recording(tmp_path)
    writers.open_ephys(tmp_path / "binary", COUNTS, np.arange(4096))
    with pytest.raises(jn.InputError, match="spikes and events are not read"):
        read_spikes(tmp_path / "binary")


def segment(start, values=VALUES):
    made, clock = neo.Segment(), {"sampling_period": 1 * pq.ms, "t_start": start * pq.ms}
    for name, row, unit in zip(("Vm", "Im"), values, ("mV", "pA"), strict=True):
        made.analogsignals.append(neo.AnalogSignal(row, unit, name=name, **clock))
    span = {"t_start": start, "t_stop": start + 4096}
    made.spiketrains.append(neo.SpikeTrain([start + 10, start + 30], units="ms", name="x", **span))
    return made


def test_segments_and_blocks():
    signals = read_recording(segment(500))
    assert_array_equal(signals, VALUES)
    assert list(signals.channel) == ["Vm", "Im"] and signals.channel_units == ["mV", "pA"]
    assert (signals.rate, signals.time[0]) == (1000, 0.5)
    for source in (segment(500), segment(500).spiketrains, segment(500).spiketrains[0]):
        trains = read_spikes(source)
        assert_allclose(trains.sel(train="x"), [0.51, 0.53])
        assert own_span(trains) == pytest.approx((0.5, 4.596))
    block = neo.Block()
    block.segments.extend([segment(500), segment(9000, -VALUES)])
    assert_array_equal(read_recording(block), [VALUES, -VALUES])
    assert_allclose(read_spikes(block, variables="segment1"), [[9.01, 9.03]])


def test_proxies_are_read_in_part_and_measured(tmp_path):
    lazy = neo.io.Spike2IO(str(write("smr", tmp_path)[0])).read_segment(lazy=True)
    part = read_recording(lazy.analogsignals[0], channels="b", t_start=2.101, t_end=5.003)
    assert_allclose(part[0], VALUES[1, 101:3003], rtol=1e-6)
    loaded = lazy.analogsignals[0].load()
    assert jn.measures.pairwise_locking(lazy.analogsignals[0]).equals(
        jn.measures.pairwise_locking(loaded)
    )


def test_spikes_go_to_neo_and_back():
    made = to_neo([[3600.5, 3601.0], [3602.0]], time_unit="s", t_start=3600, t_end=3603)
    trains = read_spikes(made)
    assert_array_equal(trains, [[3600.5, 3601], [3602, NAN]])
    for one, other in zip(made, to_neo(trains), strict=True):
        assert_array_equal(one, other)
        assert (other.name, other.t_start, other.t_stop) == (one.name, 3600 * pq.s, 3603 * pq.s)
    assert [len(train) for train in to_neo(trains, t_end=3_600_700 * pq.ms)] == [1, 0]
    own = jn.measures.binless_correlation(trains[0], trains[1], sigma=0.5)
    assert own == pytest.approx(jn.measures.binless_correlation(*made, sigma=0.5))


def test_a_ragged_array_goes_to_neo_row_by_row():
    ragged = jn.Ragged(np.array([[[1.0, 2], [3, NAN]], [[NAN, NAN], [4, 5]]]))
    trains = to_neo(ragged, time_unit="ms", t_end=10)
    assert [train.name for train in trains] == ["0/0", "0/1", "1/0", "1/1"]
    assert_allclose(trains[3].rescale("s").magnitude, [0.004, 0.005])
    for given, asked in [({"t_end": 10}, "time_unit="), ({"time_unit": "ms"}, "t_end=")]:
        with pytest.raises(jn.InputError, match=asked):
            to_neo(ragged, **given)
    with pytest.raises(jn.InputError, match="t_start="):
        to_neo([-1.0, 1.0], time_unit="s", t_end=2)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.abf", "neo.rawio", "neo"), ("a.edf", "mne", "mne"), ("a.vhdr", "mne", "mne")],
)
def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch, name, module, extra):
    (tmp_path / name).write_bytes(b"0" * 300)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(jn.InputError, match=rf"pip install 'jaxneuro\[{extra}\]'"):
        read_recording(tmp_path / name)


def test_events_and_the_spikes_of_a_later_segment(tmp_path):
    events = read_spikes(write("plx", tmp_path)[0], variables="events")
    assert_array_equal(events.sel(train="Event001"), [0.5])
    writers.open_ephys_legacy(tmp_path, COUNTS, 1024 * np.arange(4), [(100, 1), (300, 2)])
    later = [(9100, 2), (9200, 1), (9300, 2)]
    writers.open_ephys_legacy(tmp_path, COUNTS, 9000 + 1024 * np.arange(4), later, "_2")
    assert_allclose(read_spikes(tmp_path, variables="segment1.units"), [[9.2, NAN], [9.1, 9.3]])


def test_a_simulation_goes_to_neo():
    class Rotor(jn.Model):
        variables = ("v",)
        speed: float = 1.0

        def drift(self, t, y):
            return self.speed * jnp.cos(self.speed * t) * jnp.ones(1)

        def initial_state(self):
            return jnp.zeros(1)

    given = {"dt": 0.01, "over": {"speed": [1.0, 2.0]}, "record": jn.records.Spikes(threshold=0.5)}
    run = jn.simulate(Rotor(), 10, **given)
    for spikes in (run["spikes"], run.to_xarray()["spikes"]):
        slow, fast = to_neo(spikes, time_unit="ms", t_end=10)
        assert_allclose(slow.magnitude, np.pi / 6 + 2 * np.pi * np.arange(2), atol=0.02)
        assert (len(fast), fast.t_stop) == (4, 10 * pq.ms)
