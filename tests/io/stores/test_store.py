"""The store's layout, and what it does about crashes, damage and other people's files."""

import errno
import math
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from xarray.testing import assert_equal

import jaxneuro as jn
from benchmarks.scale_faults import contents
from jaxneuro.io.results.files import load, save
from jaxneuro.io.stores import manifest
from jaxneuro.io.stores.layout import Chunks, contiguous_block
from jaxneuro.io.stores.writer import Writer
from jaxneuro.sweeps.executors import stored
from tests.sweeps.toy import Toy, interrupt

shapes = st.lists(st.integers(1, 6), max_size=3).map(tuple)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "undisturbed.zarr"
    Toy().execute(path)
    return path


def plain(path):
    return xarray.open_zarr(path, chunks=None).load()


def assert_finished_rows(dataset, rows):
    """These rows of the toy's grid are right; the others are unfinished, and NaN throughout."""
    expected = Toy().expected().isel(event=slice(dataset.sizes["event"]))
    assert_equal(dataset.isel(a=rows), expected.isel(a=rows))
    others = dataset.isel(a=[row for row in range(3) if row not in rows])
    assert (others["status"] == jn.Status.UNFINISHED).all()
    assert all(others[name].isnull().all() for name in others if name != "status")


@given(shapes, st.integers(1, 300))
def test_chunks_are_runs_of_members_that_cover_the_grid(shape, most):
    chunks = Chunks(shape, contiguous_block(shape, most))
    numbers = np.arange(math.prod(shape)).reshape(shape)
    assert math.prod(chunks.block) <= most
    assert [m for chunk in range(len(chunks)) for m in chunks.members(chunk)] == list(numbers.flat)
    for chunk in range(len(chunks)):
        sides = zip(chunks.place(chunk), chunks.block, strict=True)
        block = numbers[tuple(slice(i * n, (i + 1) * n) for i, n in sides)]
        assert list(np.ravel(block)) == list(chunks.members(chunk))
        assert {chunks.holding(member) for member in chunks.members(chunk)} == {chunk}


@given(shapes, st.integers(1, 40))
def test_plain_xarray_reads_any_grid_in_any_tiles(shape, tile_size):
    toy = Toy(shape, tile_size + math.prod(shape) // 8)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_equal(toy.execute(folder), toy.expected())
        found = plain(folder)
    assert_equal(found, toy.expected())
    assert {n: found[n].dtype for n in found} == {n: f.dtype for n, f in toy.fields.items()}
    assert found["trace"].attrs["units"] == "mV"


def test_a_member_larger_than_a_chunk_is_cut_into_files(store, monkeypatch):
    monkeypatch.setattr(manifest, "_CHUNK_BYTES", 32)
    Toy().execute(store)
    assert zarr.open_array(store / "trace").chunks == (1, 1, 2, 2)
    assert_equal(load(store), Toy().expected())


def test_an_interrupted_store_marks_the_rest_and_resumes(store, undisturbed):
    assert "8 of 12 members are kept" in interrupt(store)
    assert_finished_rows(plain(store), [0, 1])
    with pytest.warns(jn.JaxneuroWarning, match="4 of 12 members are unfinished"):
        assert_finished_rows(load(store), [0, 1])
    toy = Toy(tile_size=3)  # The store's own tiles are used, so that the bits are the same.
    assert_equal(toy.execute(store), toy.expected())
    assert toy.tiles == [[8, 9, 10, 11]]
    assert contents(store) == contents(undisturbed)


def test_a_store_resumes_in_smaller_tiles_where_memory_is_short(store, undisturbed):
    interrupt(store)
    toy = Toy()
    toy.execute(store, device_bytes=32)
    assert sorted(toy.tiles) == [[8, 9], [10, 11]]
    assert contents(store) == contents(undisturbed)


def test_a_finished_store_is_neither_computed_nor_written_again(undisturbed):
    def times():
        return {file: (undisturbed / file).stat().st_mtime_ns for file in contents(undisturbed)}

    before, toy = times(), Toy()
    assert_equal(toy.execute(undisturbed), toy.expected())
    assert not toy.tiles and times() == before


def test_a_crash_before_any_file_loses_no_finished_chunk(store, undisturbed, monkeypatch):
    crashes, put = [], Writer._put

    def copy_first(self, *args, **kwargs):
        crashes.append(shutil.copytree(store, store.with_name(f"{len(crashes)}.zarr")))
        (crashes[-1] / "_jaxneuro/partial").write_bytes(b"half a fi")
        put(self, *args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "_put", copy_first)
        Toy().execute(store, workers=1)
    assert len(crashes) > 30
    for crashed in crashes:
        finished, toy = len(list(crashed.glob("status/c/*/*"))), Toy()
        if finished:
            assert_equal(plain(crashed)["trace"][:finished], toy.expected()["trace"][:finished])
        toy.execute(crashed)
        assert len(toy.tiles) == 3 - finished
        assert contents(crashed) == contents(undisturbed)


def test_a_full_disk_keeps_what_is_finished(store, undisturbed, monkeypatch):
    opened = Path.open

    def open_until_full(path, mode="r", *args, **kwargs):
        if "w" in mode and (store / "status/c/0/0").exists():
            opened(path, mode).close()
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_until_full)
        with pytest.raises(jn.InputError, match=r"No space left.*make the same call again"):
            Toy().execute(store, workers=1)
    assert_finished_rows(plain(store), [0])
    Toy().execute(store)
    assert contents(store) == contents(undisturbed)


def test_a_disk_that_is_too_small_is_named_at_the_start(store, monkeypatch):
    usage = shutil.disk_usage(store.parent)._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.warns(jn.JaxneuroWarning, match="will stop when it is full"):
        Toy().execute(store)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 4
    file.write_bytes(content)


DAMAGES = {
    "flipped": lambda s: flip(s / "trace/c/1/0/0/0"),
    "cut short": lambda s: (s / "events/c/1/0/0").write_bytes(b"\x28\xb5"),
    "emptied": lambda s: (s / "status/c/1/0").write_bytes(b""),
    "deleted": lambda s: (s / "events/c/1/0/1").unlink(),
    "swapped": lambda s: shutil.copy(s / "count/c/0/0", s / "count/c/1/0"),
    "added": lambda s: shutil.copy(s / "events/c/1/0/0", s / "events/c/1/0/2"),
    "checksum": lambda s: flip(s / "_jaxneuro/checksums"),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_chunk_is_not_trusted(damage, store, undisturbed):
    DAMAGES[damage](shutil.copytree(undisturbed, store))
    with pytest.warns(jn.JaxneuroWarning, match="1 of 3 chunks are damaged"):
        assert_finished_rows(load(store), [0, 2])
    toy = Toy()
    with pytest.warns(jn.JaxneuroWarning, match="1 of 3 chunks were damaged"):
        assert_equal(toy.execute(store), toy.expected())
    assert toy.tiles == [[4, 5, 6, 7]]
    assert contents(store) == contents(undisturbed)


def test_plain_xarray_notices_a_flipped_bit(store, undisturbed):
    DAMAGES["flipped"](shutil.copytree(undisturbed, store))
    with pytest.raises(ValueError, match="checksum"):
        plain(store)


def test_damaged_labels_are_repaired_without_computing(store, undisturbed):
    shutil.copytree(undisturbed, store)
    (store / "zarr.json").write_text("{")
    (store / "events/zarr.json").unlink()
    assert_equal(load(store), Toy().expected())
    (store / "a/c/0").unlink()
    with pytest.raises(jn.InputError, match=r"coordinate 'a' .* is damaged"):
        load(store)
    toy = Toy()
    toy.execute(store)
    assert not toy.tiles and contents(store) == contents(undisturbed)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"tile_size": 4', '"tile_size": 5', "damaged"), ('format": 1', 'format": 2', "upgrade")],
)
def test_a_manifest_that_cannot_be_trusted_stops_everything(old, new, message, store, undisturbed):
    manifest = shutil.copytree(undisturbed, store) / "_jaxneuro/run.json"
    manifest.write_text(manifest.read_text().replace(old, new))
    before = contents(store)
    for use in (load, Toy().execute):
        with pytest.raises(jn.InputError, match=message):
            use(store)
    assert contents(store) == before


def test_a_users_own_attributes_survive_resuming(store):
    interrupt(store)
    zarr.open_group(store).attrs["note"] = "for figure 3"
    Toy().execute(store)
    assert load(store).attrs["note"] == plain(store).attrs["note"] == "for figure 3"


def test_a_second_writer_is_refused(store):
    def write_too(_):
        with pytest.raises(jn.InputError, match="another run is writing"):
            Toy().execute(store)

    assert_equal(Toy(before=write_too).execute(store), Toy().expected())


def test_other_files_are_never_overwritten(tmp_path, undisturbed):
    (tmp_path / "notes.txt").write_text("mine")
    save(Toy().expected(), tmp_path / "saved.zarr")
    before = contents(tmp_path)
    for path, message in [
        (tmp_path, "not a run's store"),
        (tmp_path / "saved.zarr", "not a run's store"),
        (tmp_path / "notes.txt", "is a file"),
        (tmp_path / "notes.txt/run.zarr", "cannot write"),
        ("s3://bucket/run.zarr", "path of a folder"),
        ("", "path of a folder"),
        (True, "path of a folder"),
    ]:
        with pytest.raises(jn.InputError, match=message):
            Toy().execute(path)
    assert contents(tmp_path) == before
    with pytest.raises(jn.InputError, match="a run's store"):
        save(Toy().expected(), undisturbed)


def test_large_results_stay_on_disk(store, monkeypatch):
    monkeypatch.setattr(stored, "_LOADED_BYTES", 100)
    dataset = Toy().execute(store)
    (store / "trace/c/0/0/0/0").write_bytes(b"never read")
    assert_equal(dataset.isel(a=[1, 2]), Toy().expected().isel(a=[1, 2]))
    with pytest.raises(ValueError, match="checksum"):
        dataset["trace"].load()


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_store_converts_to_other_files(suffix, tmp_path, undisturbed):
    save(load(undisturbed), tmp_path / f"copy{suffix}")
    assert_equal(load(tmp_path / f"copy{suffix}"), Toy().expected())


def test_format_1_is_read_and_resumed(tmp_path):
    """The archive was written by release 0.1.0 from the toy job. Never write it again."""
    shutil.unpack_archive(Path(__file__).parents[1] / "samples/format1.zip", tmp_path)
    finished, unfinished = tmp_path / "finished.zarr", tmp_path / "unfinished.zarr"
    for read in (load, plain):
        assert_equal(read(finished), Toy().expected())
        assert read(finished)["trace"][2, 1, 2, 1] == 9.625
        assert read(finished).attrs["jaxneuro_format"] == 1
    with pytest.warns(jn.JaxneuroWarning, match="unfinished"):
        assert_finished_rows(load(unfinished), [0, 1])
    toy = Toy()
    assert_equal(toy.execute(unfinished), toy.expected())
    assert len(toy.tiles) == 1
    assert_equal(plain(unfinished), toy.expected())
