"""Choosing channels and times in plain arrays reads only that part."""

import itertools

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxneuro as jn
from jaxneuro.io import read_recording
from jaxneuro.io.recordings import choosing, clock, files, sources
from jaxneuro.io.recordings.signals import outline

VALUES = np.random.default_rng(0).normal(size=(3, 7, 400))


@pytest.fixture(autouse=True)
def everything_counts_as_large(monkeypatch):
    monkeypatch.setattr(choosing, "_PIECE", 100)
    monkeypatch.setattr(clock, "_CHECKED_WHOLE", 100)
    monkeypatch.setattr(sources, "_PROBED", 100)
    monkeypatch.setattr(files, "_MAPPED_BYTES", 100)


def save(path, array):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["lfp"] = array
    else:
        np.save(path, array) if path.suffix == ".npy" else np.savez(path, lfp=array)
    return path


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5"])
@pytest.mark.parametrize("order", "CF")
def test_a_part_in_any_layout(tmp_path, name, order):
    for axes in [*itertools.permutations(range(3)), (1, 2), (2, 1)]:
        values = VALUES if len(axes) == 3 else VALUES[0]
        stored = np.asarray(values.transpose(np.array(axes) - min(axes))[None], order=order)
        layout = [("trial", "channel", "time")[axis] for axis in axes]
        path = save(tmp_path / f"{''.join(layout)}{name}", stored)
        part = read_recording(path, rate=100, layout=layout, channels=[6, 1], t_start=1, t_end=3.5)
        assert_array_equal(part, values[..., [6, 1], 100:350])


@pytest.mark.parametrize("given", [{"rate": 100}, {"time_unit": "ms"}])
def test_a_part_by_a_column_of_times(tmp_path, given):
    times = np.r_[0:200, 300:500] * 10.0 if "time_unit" in given else np.arange(100, 500) * 10.0
    path = save(tmp_path / "a.npy", np.vstack([times, VALUES[0]]).T)
    part = read_recording(path, t_start=3.5, t_end=4, **given)
    assert_array_equal(part, VALUES[0, :, 250:300])
    assert_allclose(part.time, times[250:300] / 1000)


def test_the_limit_applies_to_what_is_chosen(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("lfp", (64, 10**9), "i2", chunks=(1, 1000))[:2, :400] = (
            VALUES[0, :2] * 99
        )
    held = outline(path, rate=1000)
    assert (len(held.channels), held.count, held.end) == (64, 10**9, 10**6)
    assert read_recording(path, rate=1000, channels=[0, 1], t_end=10).shape == (2, 10_000)
    with pytest.raises(jn.InputError, match=r"512 GB.*--channels"):
        read_recording(path, rate=1000)


def test_an_hdf5_file_is_free_again_after_reading(tmp_path):
    for values in VALUES:
        assert_array_equal(read_recording(save(tmp_path / "a.h5", values), rate=1), values)
