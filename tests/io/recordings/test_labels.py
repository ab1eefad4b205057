import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import jaxneuro as jn
from jaxneuro.io import read_recording, read_spikes

TIMES = np.sort(np.random.default_rng(0).uniform(0, 20, (4, 30))).round(4)
WAVES = np.random.default_rng(1).normal(size=(3, 50)).round(3)


@pytest.fixture
def saved(tmp_path):
    def saved(table):
        text = table if isinstance(table, str) else pandas.DataFrame(table).to_csv(index=False)
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return saved


def listed(values):
    columns = {"region": np.repeat(values, 60), "unit": np.repeat([1, 2, 1, 2], 30)}
    return pandas.DataFrame(columns | {"time (s)": TIMES.ravel()})


@pytest.mark.parametrize("values", [["a", "b"], [3, 7], [0.1, 0.5]])
def test_a_second_label_of_unknown_name_is_asked_about(saved, values):
    path = saved(listed(values))
    with pytest.raises(jn.InputError, match=r"start again.*'time \(s\),unit,region' if so"):
        read_spikes(path)
    assert_allclose(read_spikes(path, variables=["time (s)", "region", "unit"]), TIMES)
    assert read_spikes(path, variables=["time (s)", "unit"]).shape == (2, 60)


def test_what_may_be_one_train_is_read_with_a_warning_unless_it_runs_in_stages(saved):
    table = listed(["a", "b"])
    with pytest.warns(jn.JaxneuroWarning, match="'region' also say whose"):
        read_spikes(saved(table.sort_values("time (s)")))
    with pytest.warns(jn.JaxneuroWarning, match="start again"):
        read_spikes(saved(table.drop(columns="region")))
    table.loc[60:, "time (s)"] += 20
    assert_allclose(read_spikes(saved(table)), np.c_[TIMES[:2], TIMES[2:] + 20])


@pytest.mark.parametrize(
    "labels", [["1.1", "1.10", "2", "10.1"], [str(864691135000000001 + i) for i in range(4)]]
)
@pytest.mark.parametrize(("heading", "picked"), [("unit", []), ("x", ["time (s)", "x"])])
def test_labels_of_one_value_stay_apart(saved, labels, heading, picked):
    path = saved({"time (s)": TIMES.ravel(), heading: np.repeat(labels, 30)})
    trains = read_spikes(path, variables=picked)
    assert list(trains.train) == labels
    assert_allclose(trains, TIMES)


def test_a_whole_number_is_one_label_however_it_is_written(saved):
    path = saved({"time (s)": TIMES[0], "unit": ["1", "1.0", "01"] * 10})
    assert list(read_spikes(path).train) == ["1"]


@pytest.mark.parametrize("heading", ["Spike #", "spike", "Spike number", "Event No."])
@pytest.mark.parametrize("first", [1, 101])
def test_a_counter_is_no_train(saved, heading, first):
    counter = {heading: first + np.arange(30)}
    assert_allclose(read_spikes(saved(counter | {"Time (s)": TIMES[0]})), TIMES[:1])
    by_unit = {heading: [*counter[heading]] * 4, "unit": np.repeat(range(4), 30)}
    assert_allclose(read_spikes(saved(by_unit | {"Time (s)": TIMES.ravel()})), TIMES)


@pytest.mark.parametrize(
    ("header", "between"),
    [
        (" , a, b, c\nTime(s)/Cell Status, accepted, rejected, accepted\n", ", "),
        ("Interval=\t0.05 s\nChannelTitle=\ta\tb\tc\nRange=\t10 V\t10 V\t2 V\n", "\t"),
        ("Interval=\t0.05 s\nChannelTitle=\ta\tb\tc\nTopValue=\t10.0\t10.0\t2.5\n", "\t"),
        ("time (s),a,b,c\n,raw,raw,raw\n", ","),
    ],
)
def test_the_names_are_found_among_several_header_rows(saved, header, between):
    rows = np.c_[np.arange(50) / 20, WAVES.T]
    signals = read_recording(saved(header + "\n".join(between.join(map(str, r)) for r in rows)))
    assert (list(signals.channel), signals.rate) == (["a", "b", "c"], 20)
    assert_allclose(signals, WAVES)
