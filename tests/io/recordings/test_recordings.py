import errno
import pickle

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import jaxneuro as jn
from jaxneuro.io import read_movie, read_recording, read_spikes

VALUES = np.round(np.random.default_rng(0).normal(size=(2, 50)), 2)
ROWS = [f"{i * 2},{a},{b}" for i, (a, b) in enumerate(VALUES.T)]
CLEAN = "\n".join(["time (ms),left,rückwärts", *ROWS]) + "\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings")


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    above=st.sampled_from(["", "# a comment\n", "Rat 3\n\n"]),
)
def test_text_however_it_was_saved(folder, encoding, marks, ending, above):
    text = above + CLEAN.translate(str.maketrans(",.", marks))
    (folder / "a.csv").write_bytes(text.replace("\n", ending).encode(encoding))
    signals = read_recording(folder / "a.csv")
    np.testing.assert_array_equal(signals, VALUES)
    assert signals.attrs["rate"] == 500 and list(signals.channel) == ["left", "rückwärts"]


def mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["lfp"] = VALUES.T
        file["lfp"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "a.txt": lambda path: np.savetxt(path, VALUES.T),
    "a.npy": lambda path: np.save(path, VALUES),
    "a.npz": lambda path: np.savez(path, lfp=VALUES.T),
    "a.mat": lambda path: scipy.io.savemat(path, {"lfp": VALUES}),
    "b.mat": mat_73,
    "a.xlsx": lambda path: pandas.DataFrame(VALUES.T, columns=["a", "b"]).to_excel(
        path, index=False
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_values_and_asks_for_the_rate(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_allclose(read_recording(tmp_path / name, rate=50), VALUES)
    with pytest.raises(jn.InputError, match="--rate"):
        read_recording(tmp_path / name)


def test_hdf5_opens_on_a_file_system_without_locks(tmp_path, monkeypatch):
    mat_73(tmp_path / "a.mat")
    real = h5py.File

    def lockless(path, mode, locking=None):
        if locking is not False:
            raise OSError(errno.ENOSYS, "Unable to open file (unable to lock file)")
        return real(path, mode, locking=False)

    monkeypatch.setattr(h5py, "File", lockless)
    np.testing.assert_allclose(read_recording(tmp_path / "a.mat", rate=50), VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(ROWS[20] + "\n", ""), "line 22"),
        (CLEAN.replace(ROWS[20], "40,,1"), "left.*line 22|line 22.*left"),
        (CLEAN.replace(ROWS[20], "40,oops,1"), "line 22"),
        (CLEAN.replace(" (ms)", ""), "--time-unit"),
        ("", "empty|no "),
    ],
    ids=["gap", "missing", "word", "unit", "empty"],
)
def test_a_faulty_file_gets_a_message_with_its_place(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(jn.InputError, match=message):
        read_recording(tmp_path / "a.csv")


def test_a_flat_channel_is_named(tmp_path):
    np.save(tmp_path / "a.npy", VALUES * [[1], [0]])
    with pytest.warns(jn.JaxneuroWarning, match="flat"):
        read_recording(tmp_path / "a.npy", rate=50)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}]), allow_pickle=True)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(VALUES))
    for name in ("a.npy", "b.npy"):
        with pytest.raises(jn.InputError, match=r"pickle|Python objects"):
            read_recording(tmp_path / name, rate=1)


@pytest.mark.parametrize(
    "text", ["a,b\n30,15\n10,\n20,\n", "unit,time\na,30\nb,15\na,10\na,20\n"], ids=["wide", "long"]
)
def test_spike_times_are_sorted_and_in_seconds(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    trains = read_spikes(tmp_path / "s.csv", time_unit="ms")
    np.testing.assert_allclose(trains, [[0.01, 0.02, 0.03], [0.015, np.nan, np.nan]])
    with pytest.raises(jn.InputError, match="--time-unit"):
        read_spikes(tmp_path / "s.csv")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_tiff_stack(tmp_path, compression):
    frames = np.arange(40 * 6 * 5, dtype=np.uint16).reshape(40, 6, 5)
    tifffile.imwrite(tmp_path / "m.tif", frames, compression=compression)
    np.testing.assert_array_equal(read_movie(tmp_path / "m.tif", rate=90).frames[:], frames)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("unit,time\na,#DIV/0!\nb,2\na,3\nb,4\n", 2),
        ("unit,time\na,about 1\nb,2\na,3\nb,4\n", 2),
        ("unit,time (s)\n1,about 12.5\n2,13.5\n1,20.5\n2,30.5\n", 2),
        ("unit,time\na,about 1\nb,2\nc,3\nd,4\n", 2),
        ("unit,time\n1,?\n2,x\n1,2\n2,3\n1,4\n2,5\n", 2),
        ("time\nabout 1\n2\n3\n", 2),
        ("1,about 12.5\n2,13.5\n1,20.5\n2,30.5\n", 1),
        ("time\n#VALUE!\n2\n3\n", 2),
        ("unit,time\na,1\nb,2\na,3\nTotal,6\n", 5),
    ],
)
def test_a_faulty_first_row_is_no_header_and_a_total_is_no_spike(tmp_path, text, line):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(jn.InputError, match=f"line {line}"):
        read_spikes(tmp_path / "s.csv", time_unit="s")


@pytest.mark.parametrize("above", ["name,value\ntime,1", "Rat,Wistar\ntime,ch 1", "time,a\nms,mV"])
def test_a_header_of_two_rows_is_no_faulty_data(tmp_path, above):
    (tmp_path / "a.csv").write_text(f"{above}\n0,1.5\n1,2.5\n2,0.5\n")
    signals = read_recording(tmp_path / "a.csv", time_unit="ms")
    np.testing.assert_array_equal(signals, [[1.5, 2.5, 0.5]])


@pytest.mark.parametrize("header", ["unit,time (ms)\n", "unit,when\n", "a,b\n", ""])
@pytest.mark.parametrize("unit", [" ms", "ms"])
def test_times_with_units_in_their_cells_are_refused(tmp_path, header, unit):
    (tmp_path / "s.csv").write_text(f"{header}1,12.5{unit}\n2,13.5{unit}\n1,20.5{unit}\n")
    with pytest.raises(jn.InputError, match=f"'12.5{unit}' in .* is not a number"):
        read_spikes(tmp_path / "s.csv", time_unit="ms")


def test_labels_never_stand_in_for_times_that_are_text(tmp_path):
    (tmp_path / "s.csv").write_text("unit,onset\n1,early\n2,late\n")
    with pytest.raises(jn.InputError, match="'early' in 'onset'"):
        read_spikes(tmp_path / "s.csv", time_unit="ms")


@pytest.mark.parametrize("header", ["unit, time\n", ""])
@pytest.mark.parametrize("row", ["{}, {}.0\n", "{}, {}\n", "{} ,{}\n"])
def test_a_comma_beside_a_blank_separates_cells(tmp_path, header, row):
    rows = [row.format(*cells) for cells in [(1, 12), (2, 13), (1, 20), (2, 30)]]
    (tmp_path / "s.csv").write_text(header + "".join(rows))
    trains = read_spikes(tmp_path / "s.csv", time_unit="s")
    assert list(trains.train) == ["1", "2"] and trains.values.tolist() == [[12, 20], [13, 30]]


def test_a_rate_that_contradicts_a_spike_file_warns(tmp_path):
    np.savez(tmp_path / "s.npz", spikes=[100, 300], fs=1000)
    np.testing.assert_allclose(read_spikes(tmp_path / "s.npz", time_unit="samples"), [[0.1, 0.3]])
    with pytest.warns(jn.JaxneuroWarning, match="states a rate of 1000"):
        read_spikes(tmp_path / "s.npz", time_unit="samples", rate=100)
