from pathlib import Path

import numpy as np
import pytest
import xarray

import jaxneuro as jn
from tests.sweeps.toy import Toy

STORED = Path(__file__).parents[1] / "samples"


def sample():
    rate = [[0.1, np.nan], [1 / 3, 2e-300]]
    return xarray.Dataset(
        {
            "rate": (("current", "cell"), rate, {"units": "kHz"}),
            "status": ("current", np.int8([2, 0])),
        },
        {"current": [1.0, 2.5], "cell": [0, 1], "label": ("current", ["=1+1", "'é, b"])},
        {"model": "Cell"},
    )


def assert_is_the_sample(dataset):
    xarray.testing.assert_equal(dataset, sample())
    assert dataset["rate"].attrs["units"] == "kHz" and dataset.attrs["model"] == "Cell"


@pytest.mark.parametrize("suffix", ["csv", "nc", "zarr"])
def test_a_result_comes_back_whole(tmp_path, suffix):
    jn.io.save(sample(), tmp_path / f"a.{suffix}")
    assert_is_the_sample(jn.io.load(tmp_path / f"a.{suffix}"))


@pytest.mark.parametrize("name", ["format1.csv", "format1.nc"])
def test_released_formats_still_open(name):
    assert_is_the_sample(jn.io.load(STORED / name))


def test_text_cannot_become_a_formula(tmp_path):
    jn.io.save(sample(), tmp_path / "a.csv")
    assert ",'=1+1," in (tmp_path / "a.csv").read_text("utf-8")


def test_a_later_format_is_refused(tmp_path):
    later = xarray.load_dataset(STORED / "format1.nc").assign_attrs(jaxneuro_format=99)
    later.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(jn.InputError, match="99"):
        jn.io.load(tmp_path / "a.nc")


def test_zarr_keeps_the_order_of_the_variables(tmp_path):
    names = [*"vnmhwcabz"]
    jn.io.save(xarray.Dataset({name: ("x", [1.0]) for name in names}), tmp_path / "a.zarr")
    loaded = jn.io.load(tmp_path / "a.zarr")
    assert list(loaded) == names and loaded.attrs == {"jaxneuro_format": 1}


@pytest.mark.parametrize("suffix", ["csv", "nc", "zarr"])
def test_a_store_with_a_text_coordinate_is_saved_again(tmp_path, suffix):
    Toy().execute(store=tmp_path / "run.zarr")
    stored = jn.io.load(tmp_path / "run.zarr")
    jn.io.save(stored, tmp_path / f"a.{suffix}")
    loaded = jn.io.load(tmp_path / f"a.{suffix}")
    assert loaded["variable"].values.tolist() == ["v", "wµ"]
    np.testing.assert_array_equal(loaded["trace"], stored["trace"])


def test_a_table_names_its_types_as_numpy_once_did_or_is_damaged(tmp_path):
    jn.io.save(xarray.Dataset({"a": ("x", np.array(["v", "=w"], "T"))}), tmp_path / "a.csv")
    beside = tmp_path / "a.csv.json"
    written = beside.read_text()
    beside.write_text(written.replace('"T"', '"StringDType()"'))
    assert jn.io.load(tmp_path / "a.csv")["a"].values.tolist() == ["v", "=w"]
    beside.write_text(written.replace('"T"', '"words"'))
    with pytest.raises(jn.InputError, match="damaged"):
        jn.io.load(tmp_path / "a.csv")
