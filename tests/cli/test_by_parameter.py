import re

import numpy as np
import pytest
import xarray
from scipy import stats

from jaxneuro import Status
from jaxneuro.cli import main
from jaxneuro.cli.summary import overview


def grid(function, name="y", **axes):
    axes = {dim: np.asarray(values) for dim, values in axes.items()}
    values = function(*np.meshgrid(*axes.values(), indexing="ij")) + 0.0
    status = np.zeros(values.shape, np.int8)
    return xarray.Dataset({name: ([*axes], values), "status": ([*axes], status)}, axes)


def rows(text):
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]


def test_a_long_axis_shows_its_ends_and_counts_what_lies_between():
    data = grid(lambda a: 2 * a, a=range(1001))
    data["y"][7], data["status"][8] = -5, Status.DIVERGED
    text = overview(data)
    assert rows(text)[2:23] == [[str(a), str(2 * a), "ok"] for a in range(0, 1001, 50)]
    assert ["y", "1000", "-5", "1001", "2000"] in rows(text)
    assert "1 of 1,001 members failed: 1 diverged" in text


def test_trials_give_a_mean_a_spread_and_a_count_of_failures():
    data = grid(lambda a, trial: a + trial, a=[10, 20, 30], trial=range(3))
    data["status"][1, 2] = data["status"][2] = Status.DIVERGED
    assert rows(overview(data))[:4] == [
        ["a", "y", "failed"],
        ["10", "11 ± 1", "0 of 3"],
        ["20", "20.5 ± 0.71 (n=2)", "1 of 3"],
        ["30", "NaN", "3 of 3"],
    ]


def test_angles_and_modes_are_not_averaged_as_numbers():
    angles = np.array([3.0, -3.1, 2.9, -2.9])
    data = grid(lambda trial: angles, "phase_difference", trial=range(4))
    data["desync_mode"] = "trial", [1.0, 1.0, 1.0, 9.0]
    mean, spread = stats.circmean(angles, np.pi, -np.pi), stats.circstd(angles)
    assert rows(overview(data))[1][:2] == [f"{mean:.4g} ± {spread:.2g}", "1 in 75%"]


def test_two_axes_give_a_map():
    data = grid(lambda a, c, b: 100 * a + b, a=range(21), c=[7], b=range(11))
    data["status"][2, 0, 10] = Status.AT_REST
    found = rows(overview(data))
    assert found[0] == ["y, at 11 x 6 of 21 x 11 values:"]
    assert found[1] == ["a \\ b", "0", "2", "4", "6", "8", "10"]
    assert found[3] == ["2", "200", "202", "204", "206", "208", "at_rest"]


def test_three_axes_give_a_table_for_each():
    text = overview(grid(lambda a, b, c: b, a=range(3), b=range(4), c=range(3)))
    assert ["3", "3 ± 0", "0 of 9"] in rows(text) and ["2", "1.5 ± 1.2", "0 of 12"] in rows(text)
    assert "over the other parameters" in text


def test_zipped_and_close_values_are_told_apart():
    data = grid(lambda a: 0 * a, a=[1, 1 + 1e-8]).assign_coords(b=("a", [5, 6]))
    assert rows(overview(data))[1:] == [["1", "5", "0", "ok"], ["1.00000001", "6", "0", "ok"]]


def test_a_network_gives_its_mean_over_cells_and_names_the_rest():
    data = grid(lambda a: a, a=[1, 2]).drop_vars("y")
    data["rate"] = ("a", "cell"), [[1, 2, 6], [np.nan, 2, 4]]
    data["v"] = ("a", "time"), np.zeros((2, 5))
    text = overview(data)
    assert rows(text)[1:3] == [["1", "3", "ok"], ["2", "3", "ok"]]
    assert "Means over the cells" in text and "v: (a: 2, time: 5)" in text


@pytest.mark.parametrize("shape", [(1,), (30,), (1, 30), (5, 5), (40, 40), (2, 1, 2), (9, 9, 9)])
@pytest.mark.parametrize("trials", [{}, {"trial": range(1)}, {"trial": range(3)}])
def test_any_grid_fits_the_width_of_a_terminal(shape, trials):
    axes = {f"axis_{i}": np.linspace(0, 1, n) for i, n in enumerate(shape)} | trials
    random = np.random.default_rng(0)
    data = grid(lambda a, *_: random.choice([np.nan, np.inf, -1e-7 / 3, 2e9], a.shape), **axes)
    lines = overview(data.assign({f"result_{i}": data["y"] for i in range(4)})).splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) < 100


def test_the_command_prints_an_f_i_curve(capsys, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    line = "sweep lif --over current=2:6:41 --t-end 10 --dt 0.01 --measure rate"
    assert main(line.split()) == 0
    header, *body = rows(capsys.readouterr().out)[1:23]
    table = dict(zip(header, np.array(body).T, strict=True))
    current = table["current"].astype(float)
    expected = np.log(current / (current - 1))
    assert table["mean_interval"].astype(float) == pytest.approx(expected, rel=1e-5)
