"""Any name comes back from any file, or is refused before work is done."""

import csv
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from xarray.testing import assert_identical

import jaxneuro as jn
from jaxneuro.io import names
from tests.sweeps.toy import Toy
from tests.toys import Decay

ARRAYS = ["dv/dt", "a\\b", "/", ".", "..", "", "zarr.json", "_jaxneuro", "__values__", "a\0b"]
ARRAYS += ["_nc4_non_coord_a", "é" * 200]
NAMES = [*ARRAYS, "dv_dt", "a b", " a", "a\rb", "a\nb", "a.b", "v", "V", "c"]
ATTRIBUTES = ["", "coordinates", "scale_factor", "_FillValue", "CLASS", "jaxneuro_names", "dtype"]


def named(role):
    ones = [float(number) for number, _ in enumerate(NAMES)]
    along = {name: ("x", [one, -1]) for name, one in zip(NAMES, ones, strict=True)}
    if role == "variables":
        return xarray.Dataset(along)
    if role == "coordinates":
        return xarray.Dataset({"y": ("x", [1.0, 2.0])}, along)
    if role == "dimensions":
        variables = {f"y{one}": ((name,), [one]) for name, one in zip(NAMES, ones, strict=True)}
        return xarray.Dataset(variables, {name: ((name,), [7]) for name in NAMES[::2]})
    attributes = dict.fromkeys(ATTRIBUTES, 2) | {"units": "ms since onset"}
    variables = {"y": ("x", [1.0, 2.0], attributes), "z": ("x", [3.0, 4.0], {"units": "mV"})}
    return xarray.Dataset(variables, attrs=attributes)


@pytest.mark.parametrize("suffix", ["csv", "nc", "zarr"])
@pytest.mark.parametrize("role", ["variables", "coordinates", "dimensions", "attributes"])
def test_any_name_comes_back(tmp_path, role, suffix):
    dataset = named(role)
    jn.io.save(dataset, tmp_path / f"a.{suffix}")
    loaded = jn.io.load(tmp_path / f"a.{suffix}")
    assert_identical(loaded, named(role).assign_attrs(jaxneuro_format=1))
    assert list(loaded) == list(dataset)
    assert_identical(dataset, named(role))


def test_plain_xarray_sees_a_stand_in(tmp_path, monkeypatch):
    monkeypatch.setattr(names, "ignores_case", lambda _: True)
    dataset = xarray.Dataset({"dv/dt": 1.0, "v": 2.0, "V": 3.0})
    jn.io.save(dataset, tmp_path / "a.zarr")
    plain = xarray.open_zarr(tmp_path / "a.zarr", chunks=None, consolidated=False)
    assert {name: float(plain[name]) for name in plain} == {"dv_dt": 1, "v": 2, "V_": 3}
    assert jn.io.load(tmp_path / "a.zarr").equals(dataset)


def test_a_name_that_is_no_text_is_refused(tmp_path):
    with pytest.raises(jn.InputError, match="rename 1"):
        jn.io.save(xarray.Dataset({1: 1.0}), tmp_path / "a.csv")


def test_a_tables_columns_have_distinct_names(tmp_path):
    dataset = xarray.Dataset({"rate": ("cell", [1, 2]), "rate_0": 3, "status": np.int8(0)})
    jn.io.save(dataset, tmp_path / "a.csv")
    [row] = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert row == {"rate_0": "1", "rate_1": "2", "rate_0_": "3", "status": "ok"}


def test_a_missing_array_is_reported(tmp_path):
    jn.io.save(xarray.Dataset({"v": 1.0, "w": 2.0}), tmp_path / "a.zarr")
    shutil.rmtree(tmp_path / "a.zarr/w")
    with pytest.warns(jn.JaxneuroWarning, match="should hold 'w'"):
        jn.io.load(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", [*ARRAYS, "trace"])
def test_a_store_refuses_a_name_before_any_work(tmp_path, name):
    toy = Toy()
    toy.labels.coords[name] = (("a",), np.arange(3))
    with pytest.raises(jn.InputError, match="rename"):
        toy.execute(tmp_path / "run.zarr")
    assert not toy.tiles and not list(tmp_path.iterdir())


def test_a_store_keeps_a_coordinate_with_a_space(tmp_path):
    toy = Toy()
    toy.labels.coords["time constant"] = (("a",), np.arange(3))
    toy.execute(tmp_path)
    assert jn.io.load(tmp_path).equals(toy.expected())


@pytest.mark.parametrize(
    ("name", "options"), [("time", {}), ("trial", {"trials": 2}), ("state", {"record": []})]
)
def test_a_swept_name_is_never_overwritten_by_an_axis(name, options):
    over = jn.zipped({"rate": [1.0, 2.0], name: [3.0, 4.0]})
    with pytest.raises(jn.InputError, match=repr(name)):
        jn.simulate(lambda rate, **_: Decay(rate), 1.0, dt=0.5, over=over, **options)


def test_a_result_is_never_overwritten_by_a_coordinate():
    with pytest.raises(jn.InputError, match="both a result and a coordinate"):
        jn.sweep(lambda _: {"k": jnp.ones(2)}, Decay(), dims={"k": "k"}, coords={"k": [1, 2]})
