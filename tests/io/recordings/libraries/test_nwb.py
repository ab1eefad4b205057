import datetime
import sys

import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pynwb import ecephys, icephys

import jaxneuro as jn
from jaxneuro.cli.recordings import Reading
from jaxneuro.io import read_recording, read_spikes
from jaxneuro.io.recordings.catalogue import holdings
from jaxneuro.measures.foreign import own_span

COUNTS = np.random.default_rng(0).integers(-999, 999, (1000, 3)).astype(np.int16)
VOLTS = (COUNTS * 1e-6 * [1, 2, 4] + 0.5).T
STAMPS = np.r_[0:500, 700:1200] / 100
TRAINS = [[100.5, 101.0, 104.0], [], [100.25, 103.0]]


def session():
    file = pynwb.NWBFile(
        session_description="s",
        identifier="i",
        session_start_time=datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC),
    )
    device = file.create_device(name="d")
    group = file.create_electrode_group(name="g", description="g", location="CA1", device=device)
    for number in range(10, 14):
        file.add_electrode(id=number, group=group, location="CA1")
    lfp = ecephys.LFP()
    file.create_processing_module(name="ecephys", description="e").add(lfp)
    scales = {"conversion": 1e-6, "channel_conversion": [1.0, 2.0, 4.0], "offset": 0.5}
    region = file.create_electrode_table_region([3, 0, 1], "r")
    lfp.create_electrical_series(
        name="lfp", data=COUNTS, electrodes=region, rate=1250.0, starting_time=100.0, **scales
    )
    pipette = file.create_icephys_electrode(name="p", description="p", device=device)
    clamp = {"electrode": pipette, "gain": 1.0, "rate": 1e4, "starting_time": 5.0}
    file.add_acquisition(
        icephys.CurrentClampSeries(name="vm", data=COUNTS[:, 0], conversion=1e-3, **clamp)
    )
    file.add_stimulus(icephys.CurrentClampStimulusSeries(name="noise", data=COUNTS[:, 1], **clamp))
    place = {"data": COUNTS[:, 2], "unit": "cm"}
    file.add_acquisition(pynwb.TimeSeries(name="paused", timestamps=STAMPS, **place))
    file.add_acquisition(pynwb.TimeSeries(name="late", rate=1e4, starting_time=5.01, **place))
    for number, train in zip((7, 8, 20), TRAINS, strict=True):
        observed = [[100.0, 102.0], [103.0, 105.0]] if number == 8 else [[100.0, 105.0]]
        file.add_unit(id=number, spike_times=train, obs_intervals=observed)
    file.add_trial(1.0, 2.0)
    file.add_trial(3.0, 4.0)
    return file


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("nwb") / "a.nwb"
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(session())
    return path


@pytest.mark.parametrize(
    "name", ["lfp", "processing/ecephys/LFP/lfp", "processing.ecephys.LFP.lfp.data"]
)
def test_a_series_has_its_rate_start_and_scales(path, name):
    part = read_recording(path, variables=name, channels=[2, 0], t_start=100.2)
    assert_allclose(part, VOLTS[[2, 0], 250:], rtol=1e-12)
    assert (part.rate, part.time[0], part.channel_units) == (1250, 100.2, ["V", "V"])
    assert list(part.channel) == ([f"{name}_2", f"{name}_0"] if "data" in name else ["11", "13"])


def test_several_series_are_listed_and_asked_for(path):
    with pytest.raises(jn.InputError, match=r"acquisition\.vm.*presentation\.noise.*--variables"):
        read_recording(path)
    with pytest.raises(jn.InputError, match="no signal 'lpf'"):
        read_recording(path, variables="lpf")
    held = {holding.name: holding for holding in holdings(path)}
    assert held["acquisition.vm"][3:7] == (1000, 1e4, 5, 5.1)
    assert held["units"][2:7] == (["7", "8", "20"], 5, None, 100, 105)
    assert "gaps" in held["acquisition.paused"].remark
    assert [holding.kind for holding in holdings(path, ["units.spike_times"])] == ["spikes"]


def test_series_on_one_clock_are_read_together(path):
    both = read_recording(path, variables=["vm", "noise"])
    assert_allclose(both, [COUNTS[:, 0] * 1e-3, COUNTS[:, 1]])
    assert list(both.channel) == ["vm", "noise"] and both.channel_units == ["V", "A"]
    with pytest.warns(jn.JaxneuroWarning, match=r"common part, from 5\.01 to 5\.1 s"):
        both = read_recording(path, variables=["noise", "late"])
    assert_array_equal(both, [COUNTS[100:, 1], COUNTS[:900, 2]])
    assert both.time[0] == pytest.approx(5.01)
    with pytest.raises(jn.InputError, match="different rates"):
        read_recording(path, variables=["vm", "lfp"])


def test_timestamps_with_a_gap(path):
    with pytest.raises(jn.InputError, match=r"sample 500: a gap.* 4\.99 to 7"):
        read_recording(path, variables="paused")
    later = read_recording(path, variables="paused", t_start=6)
    assert_array_equal(later[0], COUNTS[500:, 2])
    assert_allclose(later.time, STAMPS[500:])


@pytest.mark.parametrize("given", [{}, {"variables": "units.spike_times", "time_unit": "s"}])
def test_each_unit_is_a_train_with_its_span(path, given):
    with pytest.warns(jn.JaxneuroWarning, match="not observed for up to 1 s"):
        trains = read_spikes(path, **given)
    assert list(trains.train) == ["7", "8", "20"]
    assert [row[~np.isnan(row)].tolist() for row in trains.values] == TRAINS
    assert own_span(read_spikes(path, channels=["20", "7"], **given)) == (100, 105)


def test_other_columns_are_still_plain_arrays(path):
    starts = read_spikes(path, variables="intervals.trials.start_time", time_unit="s")
    assert_array_equal(starts, [[1, 3]])


def test_objects_in_memory():
    file = session()
    series = file.processing["ecephys"]["LFP"]["lfp"]
    assert_allclose(read_recording(series), VOLTS)
    assert read_recording(file, variables="lfp").identical(read_recording(series))
    assert_allclose(jn.measures.pairwise_locking(series), jn.measures.pairwise_locking(VOLTS))
    assert_array_equal(read_spikes(file.units, channels="7"), TRAINS[:1])
    made = jn.io.to_neo(file.units, t_start=100, t_end=105)
    assert [train.magnitude.tolist() for train in made] == TRAINS


def test_a_cut_file_and_a_missing_extra(path, tmp_path, monkeypatch):
    (tmp_path / "a.nwb").write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(jn.InputError, match="cut short"):
        read_spikes(tmp_path / "a.nwb")
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(jn.InputError, match=r"pip install 'jaxneuro\[nwb\]'"):
        read_spikes(path, variables="units.spike_times", time_unit="s")


def test_the_file_is_free_again_after_reading(path, tmp_path):
    (copy := tmp_path / "a.nwb").write_bytes(path.read_bytes())
    signals, trains = read_recording(copy, variables="vm"), read_spikes(copy, channels="7")
    with pynwb.NWBHDF5IO(copy, "r+") as io:
        assert_allclose(signals[0], io.read().acquisition["vm"].get_data_in_units())
        assert_array_equal(trains[0], io.read().units["spike_times"][0])


def test_invalid_times_warn_only_inside_the_span():
    file = session()
    file.add_invalid_time_interval(2.0, 3.0)
    file.add_invalid_time_interval(100.5, 100.6)
    for name, clean in [("lfp", 100.5), ("paused", 2)]:
        read_recording(file, variables=name, t_end=clean)
        with pytest.warns(jn.JaxneuroWarning, match=f"invalid.*: {clean} to"):
            read_recording(file, variables=name, t_end=clean + 0.05)
    with pytest.warns(jn.JaxneuroWarning, match=r"invalid.*: 100\.5 to 100\.6 s;"):
        read_spikes(file.units, channels="7")
    assert Reading(t_start=101, channels=["7"]).trains(file).count() == 3
