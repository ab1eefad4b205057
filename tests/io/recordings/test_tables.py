import numpy as np
import pandas
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxneuro as jn
from jaxneuro.io import read_recording, read_spikes
from jaxneuro.io.recordings.contents import contents

RANDOM = np.random.default_rng(0)
TRAINS = [np.sort(RANDOM.uniform(0, 10, count)).round(4) for count in (20, 26, 17)]
ORDER = np.argsort(np.concatenate(TRAINS))
TIMES = np.concatenate(TRAINS)[ORDER]
WHOSE = np.repeat([0, 1, 2], [20, 26, 17])[ORDER]
AMPLITUDES = RANDOM.normal(50, 9, len(TIMES)).round(2)


def waves(channels, samples):
    random = np.random.default_rng(1)
    phases = np.arange(samples) / 4 + random.uniform(0, 6, (channels, 1))
    return (np.sin(phases) + random.normal(0, 0.1, phases.shape)).round(3)


def padded(trains, filler=np.nan):
    longest = max(map(len, trains))
    return np.array([[*train, *[filler] * (longest - len(train))] for train in trains])


def lines(trains, start=""):
    return "".join(start.format(i + 1) + " ".join(map(str, t)) + "\n" for i, t in enumerate(trains))


def csv(table, **options):
    return lambda path: pandas.DataFrame(table).to_csv(path, **{"index": False} | options)


def text(content):
    return lambda path: path.write_text(content)


def spikes_of(path, **options):
    return read_spikes(path, time_unit="s", **options)


@pytest.fixture
def saved(tmp_path):
    def saved(name, write):
        write(tmp_path / name)
        return tmp_path / name

    return saved


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.npy"])
@pytest.mark.parametrize(("cells", "samples"), [(40, 36), (100, 20)])
@pytest.mark.parametrize("layout", ["time,channel", "channel,time"])
def test_more_cells_than_samples_asks_for_the_layout(tmp_path, name, cells, samples, layout):
    values, path = waves(cells, samples), tmp_path / name
    table = pandas.DataFrame(values.T if layout == "time,channel" else values)
    if name == "a.npy":
        np.save(path, table.values)
    else:
        (table.to_csv if name == "a.csv" else table.to_excel)(path, index=False, header=False)
    with pytest.raises(jn.InputError, match="--layout"):
        read_recording(path, rate=1)
    np.testing.assert_array_equal(read_recording(path, rate=1, layout=layout), values)


SIGNALS = {
    "columns": lambda x: csv(x.T, header=False),
    "rows": lambda x: csv(x, header=False),
    "numbered rows": lambda x: csv(x, index=True),
    "numbered columns": lambda x: csv(x.T, index=True),
    "a clock": lambda x: csv(np.c_[np.arange(x.shape[1]) / 10, x.T], header=False),
    "a clock on top": lambda x: csv(np.vstack([np.arange(x.shape[1]) / 10, x]), header=False),
}


@pytest.mark.parametrize("form", SIGNALS)
@pytest.mark.parametrize("baselines", [0, 100])
def test_an_evident_signal_is_read_unasked_and_is_no_spike_list(saved, form, baselines):
    values = waves(20, 60) + baselines * np.arange(20)[:, None]
    path = saved("a.csv", SIGNALS[form](values))
    np.testing.assert_allclose(read_recording(path, rate=10), values)
    assert contents(path, [], None, None).kind == "signals"
    with pytest.raises(jn.InputError, match="--signal"):
        spikes_of(path)


def test_a_clock_settles_a_wide_table(saved):
    values = waves(40, 10)
    path = saved("a.csv", SIGNALS["a clock"](values))
    np.testing.assert_array_equal(read_recording(path, time_unit="s"), values)


CLOCK, WAVE = np.arange(200) / 256, waves(1, 200)[0]
SAMPLED = {
    "timed.csv": csv({"time": CLOCK, "a": WAVE}),
    "rounded.csv": csv({"time": CLOCK.round(3), "a": WAVE}),
    "trials.csv": csv({"trial": np.repeat([1, 2], 100), "time": [*CLOCK[:100]] * 2, "a": WAVE}),
    "converter.csv": csv(np.c_[CLOCK, np.round(500 + 4 * WAVE)], header=False),
    "positive.txt": lambda path: np.savetxt(path, WAVE + 2),
    "raster.npy": lambda path: np.save(path, (WAVE > 1).astype(int)),
    "timed.npz": lambda path: np.savez(path, time=CLOCK, lfp=WAVE),
}


@pytest.mark.parametrize("name", SAMPLED)
def test_samples_are_not_taken_for_spike_times(saved, name):
    path = saved(name, SAMPLED[name])
    assert contents(path, [], None, None).kind == "signals"
    with pytest.raises(jn.InputError, match="--signal"):
        spikes_of(path)


def test_a_signal_in_long_form_gets_its_cause(saved):
    table = {"time (s)": np.repeat(CLOCK[:100], 2), "channel": ["a", "b"] * 100, "v": WAVE}
    path = saved("a.csv", csv(table))
    with pytest.raises(jn.InputError, match="column of its own"):
        read_recording(path)
    with pytest.raises(jn.InputError, match="--signal"):
        read_spikes(path)


@pytest.mark.parametrize(
    "table",
    [{"time": CLOCK}, {"time": CLOCK, "unit": 1}, {"spike time": CLOCK, "amplitude": WAVE}],
    ids=["alone", "labelled", "said"],
)
def test_a_regular_train_is_a_train(saved, table):
    np.testing.assert_array_equal(spikes_of(saved("a.csv", csv(table))), [CLOCK])


SPIKES = {
    "lines.txt": text(lines(TRAINS)),
    "numbered.txt": text(lines(TRAINS, "{} ")),
    "named.txt": text(lines(TRAINS, "cell{} ")),
    "headed.txt": text("unit\ttimes\n" + lines(TRAINS, "cell{} ").replace(" ", "\t")),
    "blocks.txt": text("".join("# a cell\n" + lines(train[:, None]) for train in TRAINS)),
    "rows.csv": csv(padded(TRAINS), index=True),
    "columns.csv": csv(padded(TRAINS).T, header=False),
    "electrodes.csv": csv({"Time (s)": TIMES, "Electrode": WHOSE, "Amplitude": AMPLITUDES}),
    "wells.csv": csv({"time": TIMES, "Well": np.array(["A1", "A2", "B1"])[WHOSE]}),
    "tetrodes.csv": csv({"tetrode": WHOSE // 2, "unit": WHOSE % 2, "time": TIMES}),
    "dotted.csv": csv({"unit": 3.1 + WHOSE / 10, "time": TIMES}),
    "list.npy": lambda path: np.save(path, [WHOSE, TIMES]),
    "brian.npz": lambda path: np.savez(path, t=TIMES, i=WHOSE),
    "names.npz": lambda path: np.savez(path, spike_times=TIMES, site=np.array([*"abc"])[WHOSE]),
}


@pytest.mark.parametrize("name", SPIKES)
def test_trains_however_they_are_laid_out_are_no_signal(saved, name):
    path = saved(name, SPIKES[name])
    np.testing.assert_array_equal(spikes_of(path), padded(TRAINS))
    assert contents(path, [], None, None).kind == "spikes"
    with pytest.raises(jn.InputError, match="spike times"):
        read_recording(path, rate=1000)


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(3, 30), st.integers(4, 30), st.booleans(), st.booleans())
def test_trains_are_read_the_right_way_or_asked_about(folder, seed, cells, spikes, by_row, locked):
    random = np.random.default_rng(seed)
    steps = np.ones((cells, spikes)) if locked else random.exponential(1, (cells, spikes))
    times = (steps.cumsum(1) + random.uniform(0, 0.1, steps.shape) + 0.1).round(5)
    times.sort()
    np.savetxt(folder / "a.txt", times if by_row else times.T)
    try:
        found = spikes_of(folder / "a.txt")
    except jn.InputError as question:
        assert "--layout" in str(question) and max(cells / spikes, spikes / cells) > 1
        found = spikes_of(folder / "a.txt", layout="train,spike" if by_row else "spike,train")
    np.testing.assert_array_equal(found, times)


def test_times_that_rise_both_ways_ask_for_the_layout(saved):
    times = np.arange(1, 5) / 4 + np.arange(9)[:, None] / 1000
    with pytest.raises(jn.InputError, match="train,spike for 9 in rows"):
        spikes_of(saved("a.txt", text(lines(times))))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("filler", [0, -1])
def test_padding_is_no_spike(saved, turn, filler):
    path = saved("a.mat", lambda p: scipy.io.savemat(p, {"x": turn(padded(TRAINS, filler))}))
    with pytest.warns(jn.JaxneuroWarning, match="padding"):
        np.testing.assert_array_equal(spikes_of(path), padded(TRAINS))


def test_a_variable_with_one_spike_or_none_is_a_train(saved):
    path = saved("a.npz", lambda p: np.savez(p, cell1=[1.5, 2], cell2=[3.5], cell3=[], seed=7))
    np.testing.assert_array_equal(spikes_of(path).count("spike"), [2, 1, 0])


UNKNOWN = {"time": TIMES, "kind": WHOSE, "size": AMPLITUDES}


@pytest.mark.parametrize(
    ("name", "write", "chosen"),
    [
        ("a.csv", csv(UNKNOWN), ["time", "kind"]),
        ("a.csv", csv(UNKNOWN, header=False), ["0", "1"]),
        ("a.xlsx", lambda p: pandas.DataFrame(UNKNOWN).to_excel(p), ["time", "kind"]),
        ("a.npz", lambda p: np.savez(p, **UNKNOWN), ["time", "kind"]),
    ],
)
def test_a_column_that_may_be_labels_is_asked_about(saved, name, write, chosen):
    path = saved(name, write)
    with pytest.raises(jn.InputError, match=f"--variables.*'{','.join(chosen)}'"):
        spikes_of(path)
    np.testing.assert_array_equal(spikes_of(path, variables=chosen), padded(TRAINS))
    np.testing.assert_array_equal(spikes_of(path, variables=chosen[:1]), [TIMES])


def test_amplitudes_are_no_second_train(saved):
    with pytest.raises(jn.InputError, match="--variables"):
        spikes_of(saved("a.csv", csv(np.c_[TIMES, AMPLITUDES], header=False)))


def test_columns_that_part_nothing_leave_the_names(saved):
    table = {"unit": WHOSE, "shank": WHOSE // 2, "time": TIMES, "note": ["ok", "ok", "odd"] * 21}
    assert spikes_of(saved("a.csv", csv(table))).train.values.tolist() == ["0", "1", "2"]


def test_trains_end_to_end_give_a_warning(saved):
    path = saved("a.txt", lambda path: np.savetxt(path, np.concatenate(TRAINS)))
    with pytest.warns(jn.JaxneuroWarning, match="out of order"):
        np.testing.assert_array_equal(spikes_of(path), [TIMES])


@pytest.mark.parametrize(
    "other",
    ["é\xa0a-1", "é\u202fa-1", "é  a-1\xa0", "\u200bé a-1", "e\u0301 a-1", "é a\u20111"],
    ids=ascii,
)
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_labels_that_look_the_same_are_the_same(tmp_path, name, other):
    def written(table):
        frame = pandas.DataFrame(table)
        (frame.to_csv if name == "a.csv" else frame.to_excel)(tmp_path / name, index=False)
        return tmp_path / name

    path = written({"unit": ["é a-1", other, "b"], "time\xa0(s)": [0.1, 0.2, 0.3]})
    assert read_spikes(path).train.values.tolist() == ["b", "é a-1"]
    np.testing.assert_array_equal(read_spikes(path, channels=[other]), [[0.1, 0.2]])
    path = written({"b": -WAVE, other: WAVE})
    np.testing.assert_array_equal(read_recording(path, rate=1, channels=["é a-1"]), [WAVE])


def test_labels_that_differ_in_case_give_a_warning(saved):
    with pytest.warns(jn.JaxneuroWarning, match="only in case"):
        assert len(read_spikes(saved("a.csv", text("unit,time (s)\nA,1\na,2\nA,3\n")))) == 2


def test_a_no_break_space_between_blanks_groups_thousands(saved):
    path = saved("a.txt", text("time unit\n999.5 1\n1\xa0200.5 1\n1\xa0300.5 1\n"))
    np.testing.assert_array_equal(spikes_of(path), [[999.5, 1200.5, 1300.5]])


def test_a_row_of_units_may_repeat_the_heading(saved):
    path = saved("a.csv", text("time (ms),electrode\nms,\n10,a\n20,b\n30,a\n"))
    np.testing.assert_array_equal(read_spikes(path), [[0.01, 0.03], [0.02, np.nan]])


@pytest.mark.parametrize(
    "block", ["t\tSpikes {}\tUnit\n[ms]\t[uV]\n10.5\t-9.1\t0\n55.5\t-9.3\t0\n", "time\n1.5\n2.5\n"]
)
@pytest.mark.parametrize("read", [read_spikes, read_recording])
def test_a_second_table_below_the_first_is_named(saved, block, read):
    with pytest.raises(jn.InputError, match=f"line {block.count(chr(10)) + 1}: .* second table"):
        read(saved("a.txt", text(block.format(1) + block.format(2))))
