import edfio
import eeglabio.epochs
import eeglabio.raw
import mne
import numpy as np
import pybv
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import jaxneuro as jn
from jaxneuro.cli import main
from jaxneuro.io import read_recording
from jaxneuro.io.recordings.catalogue import holdings

MICROVOLTS = np.random.default_rng(0).normal(0, 20, (3, 1000))
TRIALS = MICROVOLTS.reshape(3, 4, 250).transpose(1, 0, 2)
NAMES = ["Fz", "Cz", "Pz"]


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def raw():
    return mne.io.RawArray(MICROVOLTS * 1e-6, mne.create_info(NAMES, 250, "eeg"), first_samp=500)


def epochs():
    return mne.EpochsArray(TRIALS * 1e-6, raw().info, tmin=-0.2)


def write(name, folder, mark=None):
    """Gives the file to open, and the one that holds the samples. A mark is set at 2 s."""
    path = folder / name
    if name.endswith("df"):
        kind = path.suffix[1:].title()
        make = getattr(edfio, f"{kind}Signal")
        rows = zip(MICROVOLTS, NAMES, strict=True)
        signals = [make(row, 250, label=label, physical_dimension="uV") for row, label in rows]
        getattr(edfio, kind)(signals, annotations=[]).write(path)
    elif name.endswith("vhdr"):
        given = {"data": MICROVOLTS * 1e-6, "sfreq": 250, "ch_names": NAMES}
        given["meas_date"] = "20200101120000000000"
        pybv.write_brainvision(**given, fname_base=path.stem, folder_out=folder)
        if mark:
            with path.with_suffix(".vmrk").open("a") as file:
                file.write(f"Mk2={mark},,501,1,0\n")
        return path, path.with_suffix(".eeg")
    elif name.endswith("set"):
        marks = mark and [np.array([mark]), np.array([1.998]), np.array([0.0])]
        eeglabio.raw.export_set(str(path), MICROVOLTS * 1e-6, 250, NAMES, annotations=marks)
        if name == "two.set":
            fields = {k: v for k, v in scipy.io.loadmat(path).items() if k[0] != "_"}
            fields["data"].T.astype("<f4").tofile(path.with_suffix(".fdt"))
            scipy.io.savemat(path, {"EEG": fields | {"data": "two.fdt"}}, appendmat=False)
            return path, path.with_suffix(".fdt")
    else:
        raw().set_annotations(mark and mne.Annotations([2], [0], [mark])).save(path)
    return path, path


FILES = ["a.edf", "a.bdf", "a.vhdr", "one.set", "two.set", "a_raw.fif", "a_raw.fif.gz"]


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_values_and_any_part_of_them(tmp_path, name):
    path, data = write(name, tmp_path)
    whole = read_recording(path)
    scale = {"uV": 1, "V": 1e6}[whole.channel_units[0]]
    assert_allclose(whole * scale, MICROVOLTS, atol=2e-3)
    assert (list(whole.channel), whole.rate, whole.time[0]) == (NAMES, 250, 0)
    part = read_recording(data, channels=["Pz", "Fz"], t_start=0.9, t_end=3.1)
    assert part.equals(whole[[2, 0], 225:775])
    (held,) = holdings(path)
    assert (held.channels, held.count, held.rate, held.end) == (NAMES, 1000, 250, 4)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.95])
def test_a_cut_file_is_named_as_such(tmp_path, name, kept):
    path, data = write(name, tmp_path)
    data.write_bytes(data.read_bytes()[: int(kept * data.stat().st_size) + 1])
    with pytest.raises((jn.InputError, jn.JaxneuroWarning), match="cut short"):
        read_recording(path)


@pytest.mark.parametrize("name", ["a.vhdr", "two.set"])
def test_a_missing_companion_is_named(tmp_path, name):
    path, data = write(name, tmp_path)
    data.rename(tmp_path / f"other{data.suffix}")
    with pytest.raises(jn.InputError, match=data.name):
        read_recording(path)
    with pytest.raises(jn.InputError, match=f"without its header, other{path.suffix}"):
        read_recording(tmp_path / f"other{data.suffix}")


@pytest.mark.parametrize(
    ("name", "mark"),
    [("a.vhdr", "New Segment"), ("one.set", "boundary"), ("a_raw.fif", "EDGE boundary")],
)
def test_a_join_is_a_gap(tmp_path, name, mark):
    path = write(name, tmp_path, mark)[0]
    with pytest.raises(jn.InputError, match=f"a gap at 2 s.*{mark}"):
        read_recording(path)
    assert read_recording(path, t_end=2).shape == read_recording(path, t_start=2).shape == (3, 500)
    assert read_recording(path, ignore_times=True).shape == (3, 1000)


def test_edf_keeps_its_units_names_and_rates(tmp_path):
    kinds = [("a", "uV", 250), ("slow", "mV", 50), ("a", "nV", 250), ("Status", "", 250)]
    signals = [
        edfio.EdfSignal(MICROVOLTS[i % 3, : 4 * rate], rate, label=label, physical_dimension=unit)
        for i, (label, unit, rate) in enumerate(kinds)
    ]
    edfio.Edf(signals).write(path := tmp_path / "a.edf")
    with pytest.raises(jn.InputError, match=r"different rates.*'slow' at 50 Hz"):
        read_recording(path)
    fast = read_recording(path, channels=[0, 2, 3])
    assert list(fast.channel) == ["a", "a_2", "Status"] and fast.channel_units == ["uV", "nV", ""]
    stored = [signal.data for signal in edfio.read_edf(path).signals]
    assert_allclose(fast, [stored[0], *stored[2:]], atol=1e-11)
    assert_allclose(read_recording(path, channels="slow"), stored[1:2], atol=1e-11)
    assert [(held.name, len(held.channels)) for held in holdings(path)] == [
        ("250Hz", 3),
        ("50Hz", 1),
    ]


def test_discontinuous_edf_is_refused_and_bdf_is_known_by_its_first_bytes(tmp_path):
    path = write("a.edf", tmp_path)[0]
    path.write_bytes(path.read_bytes().replace(b"+3\x14\x14", b"+7\x14\x14"))
    with pytest.raises(jn.InputError, match=r"EDF\+D"):
        read_recording(path)
    write("a.bdf", tmp_path)[0].replace(path)
    assert_allclose(read_recording(path), MICROVOLTS, atol=1e-4)


def test_epochs_are_trials_and_averages_are_chosen(tmp_path):
    epochs().save(tmp_path / "a-epo.fif")
    given = (TRIALS * 1e-6, 250, epochs().events, -0.2, 0.796, NAMES)
    eeglabio.epochs.export_set(str(tmp_path / "a.set"), *given)
    for source, scale in [(epochs(), 1e6), (tmp_path / "a-epo.fif", 1e6), (tmp_path / "a.set", 1)]:
        read = read_recording(source, channels=[2, 1], t_start=0)
        assert_allclose(read * scale, TRIALS[:, [2, 1], 50:], atol=1e-4)
    averages = [epochs()[:2].average(), epochs()[2:].average()]
    averages[0].comment, averages[1].comment = "left", "right"
    mne.write_evokeds(tmp_path / "a-ave.fif", averages)
    with pytest.raises(jn.InputError, match=r"left.*right.*--variables"):
        read_recording(tmp_path / "a-ave.fif")
    for read in (
        read_recording(tmp_path / "a-ave.fif", variables="right"),
        read_recording(averages[1]),
    ):
        assert_allclose(read * 1e6, TRIALS[2:].mean(0), atol=1e-4)
        assert read.time[0] == pytest.approx(-0.2)


def test_eeglab_that_mne_cannot_read_is_not_guessed_at(tmp_path):
    fields = {"srate": 128, "nbchan": 3, "pnts": 1000, "data": "a.fdt", "colour": [1, 0.9, 0.7]}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": fields}, appendmat=False)
    with pytest.raises(jn.InputError, match="not a whole EEGLAB dataset"):
        read_recording(tmp_path / "a.set")


def cells(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def fieldtrip(path, trials, start=-0.2):
    times = [start + np.arange(trial.shape[-1]) / 250 for trial in trials]
    fields = {"trial": cells(trials), "time": cells(times), "label": cells(NAMES[: len(trials[0])])}
    scipy.io.savemat(path, {"data": fields | {"fsample": 250.0}})
    return path


@pytest.mark.parametrize(("trials", "channels"), [(4, 3), (1, 3), (4, 1), (1, 1), (3, 3)])
def test_fieldtrip_of_any_shape(tmp_path, trials, channels):
    path = fieldtrip(tmp_path / "a.mat", values := TRIALS[:trials, :channels])
    for variables in ([], ["data.trial"]):
        read = read_recording(path, variables=variables)
        assert_array_equal(read, values if trials > 1 else values[0])
        assert (list(read.channel), read.rate, read.time[0]) == (NAMES[:channels], 250, -0.2)
    if trials > 1 and channels > 1:
        reference = mne.read_epochs_fieldtrip(path, None)
        assert_array_equal(read, reference.get_data())
        assert_allclose(read.time, reference.times, atol=1e-12)


def test_fieldtrip_with_unequal_trials_or_nan(tmp_path):
    holed = np.where(np.arange(100) == 75, np.nan, TRIALS[1, :, :100])
    path = fieldtrip(tmp_path / "a.mat", [TRIALS[0], holed])
    with pytest.raises(jn.InputError, match=r"data\.trial0, data\.trial1"):
        read_recording(path)
    assert_array_equal(read_recording(path, variables="trial0"), TRIALS[0])
    with pytest.raises(jn.InputError, match=r"'Fz' has no finite value at 0\.1 s"):
        read_recording(path, variables="trial1")


def test_objects_go_to_the_measures_and_what_is_bad_is_named():
    locking = jn.measures.pairwise_locking(raw()).sel(channel_a="Fz", channel_b="Cz")
    assert locking == pytest.approx(abs(np.exp(1e-6j * (MICROVOLTS[0] - MICROVOLTS[1])).mean()))
    joined = mne.concatenate_raws([raw(), raw()])
    joined.info["bads"] = ["Cz"]
    with pytest.warns(jn.JaxneuroWarning, match=r"channel 'Cz', stretch '.* boundary'"):
        read_recording(joined)
    assert_array_equal(read_recording(joined, channels="Fz", t_end=4)[0], MICROVOLTS[0] * 1e-6)
    with pytest.raises(jn.InputError, match="no trials"):
        read_recording(epochs().drop(range(4)))


def test_fieldtrip_time_locked_with_its_trials_kept(tmp_path):
    fields = {"trial": TRIALS, "avg": TRIALS.mean(0), "time": np.arange(250) / 250}
    scipy.io.savemat(path := tmp_path / "a.mat", {"erp": fields | {"label": cells(NAMES)}})
    assert_array_equal(read_recording(path), TRIALS)
    assert_array_equal(read_recording(path, variables="erp.avg"), TRIALS.mean(0))


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [
        (".vhdr", "NumberOfChannels", "DataPoints=1000\nNumberOfChannels"),
        (".vhdr", "=MULTIPLEXED\n", "=VECTORIZED\nDataPoints=1000\n"),
        (".vmrk", "S1,501,1,", "S1,501,1,"),
        (".vmrk", "S1,501,1,", "S1,301,200,"),
    ],
)
def test_brainvision_cut_between_samples_shows_by_header_or_markers(tmp_path, suffix, old, new):
    path, data = write("a.vhdr", tmp_path, "Stimulus" * (suffix == ".vmrk"))
    text = path.with_suffix(suffix).read_text("utf-8").replace("Stimulus,,", "Stimulus,S1,")
    path.with_suffix(suffix).write_text(text.replace(old, new), "utf-8")
    read_recording(path)
    data.write_bytes(data.read_bytes()[: 400 * 3 * 4])
    with pytest.raises((jn.InputError, jn.JaxneuroWarning), match="cut short"):
        read_recording(path)


def test_spectrum_needs_no_flag_for_a_format_of_signals(tmp_path, capsys):
    wave = np.sin(2 * np.pi * 10 * np.arange(1000) / 100)
    edfio.Edf([edfio.EdfSignal(wave, 100, label="O1")]).write(tmp_path / "a.edf")
    assert main(["spectrum", str(tmp_path / "a.edf")]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[:2] == ["O1", "10"]
