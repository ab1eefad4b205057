import h5py
import neo
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import jaxneuro as jn
from jaxneuro.io import read_recording, read_spikes
from jaxneuro.io.recordings.contents import contents
from jaxneuro.measures.foreign import own_span

NAN = np.nan
TRAINS = [[3.0, 50, 170], [20.0], []]
PADDED = np.array([[3, 50, 170], [20, NAN, NAN], [NAN] * 3])
RASTER = np.array([np.isin(np.arange(200), train) for train in TRAINS])
WAVES = np.random.default_rng(0).normal(size=(2, 100))


def structs(**fields):
    rows = list(zip(*fields.values(), strict=True))
    return np.array(rows, [(name, object) for name in fields])


def test_a_struct_array_has_a_train_in_each_element(tmp_path):
    path = tmp_path / "a.mat"
    unit = structs(name="xyz", depth=[9, 8, 7], times=map(np.array, TRAINS))
    scipy.io.savemat(path, {"unit": unit})
    assert contents(path, [], None, None).kind == "spikes"
    scipy.io.savemat(path, {"unit": unit, "lfp": WAVES})
    for variables in ([], ["unit"], ["unit.times"]):
        trains = read_spikes(path, time_unit="s", variables=variables)
        assert list(trains.train) == ["x", "y", "z"]
        assert_array_equal(trains, PADDED)
    assert_array_equal(read_recording(path, rate=1), WAVES)


def test_a_struct_array_of_signals_is_no_spike_list(tmp_path):
    trial = structs(time=[np.arange(100) / 10] * 2, data=WAVES)
    scipy.io.savemat(tmp_path / "a.mat", {"trial": trial})
    with pytest.raises(jn.InputError, match="sampled signal"):
        read_spikes(tmp_path / "a.mat", time_unit="s")


def test_a_mat_file_of_neo_gives_its_unit_and_span(tmp_path):
    block, segment = neo.Block(), neo.Segment()
    segment.spiketrains.extend([neo.SpikeTrain(own, 200, "ms") for own in TRAINS[:2]])
    block.segments.append(segment)
    neo.io.NeoMatlabIO(tmp_path / "a.mat").write_block(block)
    trains = read_spikes(tmp_path / "a.mat")
    assert_allclose(trains, PADDED[:2] / 1000)
    assert own_span(trains) == pytest.approx((0, 0.2))


def sparse_73(path):
    matrix = scipy.sparse.csc_array(RASTER * 1.0)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["s/data"], file["s/ir"], file["s/jc"] = matrix.data, matrix.indices, matrix.indptr
        file["s"].attrs["MATLAB_sparse"] = 3
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3")


RASTERS = {
    "bool.npy": lambda path: np.save(path, RASTER),
    "columns.npy": lambda path: np.save(path, RASTER.T.astype("u1")),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"s": scipy.sparse.csc_array(RASTER * 1.0)}),
    "sparse73.mat": sparse_73,
    "rows.txt": lambda path: np.savetxt(path, RASTER, "%d"),
    "indexed.csv": lambda path: pandas.DataFrame(RASTER.T * 1, columns=[*"abc"]).to_csv(path),
}


@pytest.mark.parametrize("name", RASTERS)
def test_a_raster_is_read_as_spikes(tmp_path, name):
    RASTERS[name](path := tmp_path / name)
    trains = read_spikes(path, rate=100)
    assert_allclose(trains, PADDED / 100)
    assert own_span(trains) == (0, 2)
    with pytest.raises(jn.InputError, match=r"raster.*--rate"):
        read_spikes(path)


def test_other_rasters_are_never_taken_for_times(tmp_path):
    np.save(tmp_path / "counts.npy", RASTER + 2 * np.roll(RASTER, 20) * [[0], [1], [0]])
    np.savez(tmp_path / "two.npz", a=RASTER * 1, b=WAVES[0])
    pandas.DataFrame({"time": np.arange(200), "a": RASTER[0] * 1}).to_csv(
        tmp_path / "clock.csv", index=False
    )
    for name, cause in [("counts.npy", "counts"), ("two.npz", "raster"), ("clock.csv", "raster")]:
        layout = "spike,train" if name == "clock.csv" else "train,spike"
        with pytest.raises(jn.InputError, match=cause):
            read_spikes(tmp_path / name, time_unit="samples", rate=100, layout=layout)
    assert_allclose(read_spikes(tmp_path / "two.npz", rate=1, variables="a"), PADDED)


@pytest.mark.parametrize(("name", "save"), [("a.txt", np.savetxt), ("a.npy", np.save)])
def test_many_short_trains_are_told_from_channels_on_rising_baselines(tmp_path, name, save):
    values = np.random.default_rng(0).uniform(0, 1, (100, 6))
    save(path := tmp_path / name, np.sort(values))
    assert_array_equal(read_spikes(path, time_unit="s"), np.sort(values))
    assert contents(path, [], None, None).kind != "signals"
    save(path, values + np.arange(6))
    assert contents(path, [], None, None).kind == "signals"


def test_an_attribute_gives_the_rate_of_its_own_arrays(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["lfp"] = file["eeg/data"] = file["other"] = WAVES
        file["lfp"].attrs["sampling_rate"], file["eeg"].attrs["fs"] = 500.0, 250
    assert read_recording(path, variables="lfp").rate == 500
    assert read_recording(path, variables="eeg.data").rate == 250
    with pytest.raises(jn.InputError, match="--rate"):
        read_recording(path, variables="other")
    with pytest.raises(jn.InputError, match="several rates"):
        read_recording(path, variables=["lfp", "eeg.data"])
