"""Tiles, their sizes, devices and the machine's limits."""

import _thread
import signal
import threading

import jax
import jax.numpy as jnp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xarray.testing import assert_equal

import jaxneuro as jn
from jaxneuro.grids.grid import Grid
from jaxneuro.grids.job import Capacity
from jaxneuro.sweeps.executors import machine
from jaxneuro.sweeps.executors.tiles import Tiles
from jaxneuro.sweeps.sweep import SweepJob
from tests.sweeps.toy import Toy, interrupt

GB = 2**30


@given(st.integers(1, 9), st.lists(st.booleans(), min_size=1, max_size=30))
def test_tiles_cover_what_is_wanted_once_and_keep_their_places(size, flags):
    wanted = [member for member, flag in enumerate(flags) if flag]
    tiles = Tiles(size, len(flags), [range(member, member + 1) for member in wanted])
    starts = sorted({member // size * size for member in wanted})
    assert list(tiles) == [range(start, min(start + size, len(flags))) for start in starts]
    assert (len(tiles), tiles.members) == (len(starts), sum(map(len, tiles)))


def test_the_largest_grid_is_cut_without_being_held():
    tiles = Tiles(1, 2**31 - 1, [range(2**31 - 1)])
    assert (len(tiles), next(iter(tiles))) == (2**31 - 1, range(1))


@given(st.integers(1, 10**7), st.integers(0, 12), st.integers(1, 64), st.sampled_from([1, 8]))
def test_a_tile_is_never_empty_or_too_large(members, power, workers, rounds):
    size = Capacity("cpu", workers, GB, GB, rounds).tile_size(members, 2**power)
    assert 1 <= size <= min(2**power, 2 * members + 8)


def test_several_rounds_shrink_tiles_but_keep_a_gpu_busy():
    assert Capacity("cpu", 2, GB, GB).tile_size(2048, 1024) == 1024
    assert Capacity("cpu", 2, GB, GB, rounds=8).tile_size(2048, 1024) == 512
    assert Capacity("gpu", 1, GB, GB, rounds=8).tile_size(2**16, 2**20) == 2**15


@pytest.mark.parametrize("memory", [{"device_bytes": 40}, {"host_bytes": 2000}])
def test_tiles_shrink_to_the_memory(memory):
    toy = Toy()
    assert_equal(toy.execute(**memory), toy.expected())
    assert {len(tile) for tile in toy.tiles} == {2}


def test_a_swept_functions_memory_is_estimated_from_its_program():
    def function(model):  # 80 MB, inside a loop, for a result of 8 bytes.
        return jax.lax.fori_loop(
            0, 2, lambda _, x: jnp.sin(x * jnp.arange(1e7)).sum(), model.current
        )

    capacity = Capacity("gpu", 1, 16 * GB, 16 * GB)
    grid = Grid(jn.models.FitzHughNagumo(), {"current": range(10_000)})
    assert 8 <= capacity.largest_tile(SweepJob(function, grid, 0, {}, {}, capacity)) <= 64


def test_a_tile_is_halved_when_the_device_runs_out_of_memory():
    def holding(most):
        def before(members):
            if len(members) > most:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

        return Toy(tile_size=7, before=before)

    assert_equal(holding(2).execute(), Toy().expected())
    with pytest.raises(jn.InputError, match="one member does not fit"):
        holding(0).execute()


def test_results_beyond_memory_are_refused_at_once():
    with pytest.raises(jn.InputError, match="store="):
        Toy(shape=(10**5, 10**5, 10**3)).execute()


def test_ctrl_c_without_a_store_says_what_would_keep_the_work():
    assert "store='run.zarr'" in interrupt(None)


def test_a_tile_that_outlives_its_run_writes_nothing(tmp_path):
    began, release, late = threading.Event(), threading.Event(), []

    def before(members):
        if members[0] == 0:
            late.append(threading.current_thread())
            began.set()
            release.wait()
        elif began.wait():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="0 of 12"):
        Toy(before=before).execute(tmp_path, workers=2)
    release.set()
    late[0].join()
    assert not list(tmp_path.glob("*/c/0/0"))


def test_threads_compute_in_the_callers_precision():
    seen = []
    with jax.enable_x64(False):
        Toy(before=lambda _: seen.append(jnp.asarray(1.0).dtype.name)).execute()
    assert seen == ["float32"] * 3


def test_devices_are_found_by_name_or_given():
    [first, *_] = devices = jax.local_devices(backend="cpu")
    assert machine.find_devices("CPU") == devices
    for choice in ("cpu:0", "cpu:0,0", first, [first], (first, first)):
        assert machine.find_devices(choice) == [first]


@pytest.mark.parametrize("choice", ["abacus", "", "cpu:99", "cpu:-1", "cpu:", 0, [], ["cpu"]])
def test_a_device_that_is_not_there_is_refused(choice):
    with pytest.raises(jn.InputError, match="device"):
        jn.simulate(jn.models.FitzHughNagumo(), 1.0, device=choice)


def test_threads_share_a_gpus_memory():
    class Gpu:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 12 * GB}

    assert machine.capacity_of([Gpu(), Gpu()], 4, 64 * GB) == Capacity("gpu", 4, 6 * GB, 16 * GB)


def test_a_batch_systems_memory_limit_is_found(tmp_path):
    files = {
        "self": "5:cpu:/slurm/job\n4:memory:/slurm/job\n0::/slurm/job/step",
        "memory/slurm/job/memory.limit_in_bytes": "3000\n",
        "slurm/job/memory.max": "2000\n",
        "slurm/job/step/memory.max": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.control_group_limits(tmp_path / "self", tmp_path) == [3000, 2000]
    assert machine.control_group_limits(tmp_path / "absent", tmp_path) == []


QUOTA, PERIOD = "cpu.cfs_quota_us", "cpu.cfs_period_us"


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "20000 100000", "pod/box/cpu.max": "800000 100000"}, 1),
        ("3:cpu,cpuacct:/docker/1", {f"cpu,cpuacct/{QUOTA}": "8", f"cpu,cpuacct/{PERIOD}": "2"}, 4),
        ("3:cpuacct,cpu:/job", {f"cpu/job/{QUOTA}": "4", f"cpu/job/{PERIOD}": "2"}, 2),
        ("3:cpu:/\n2:cpuset:/", {f"cpu/{QUOTA}": "-1", f"cpu/{PERIOD}": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(membership, files, cores, tmp_path, monkeypatch):
    for name, text in (files | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == cores


def test_ctrl_c_is_heard_where_it_wakes_no_wait():
    """`interrupt_main` only sets a flag for the main thread, as Ctrl-C does on Windows."""
    release, was_heard = threading.Event(), []

    def before(_):
        release.wait(0.3)  # The caller is waiting by then.
        _thread.interrupt_main()
        was_heard.append(release.wait(20))

    # A shell starts background jobs with the signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Toy(tile_size=12, before=before).execute(workers=1)
    finally:
        signal.signal(signal.SIGINT, inherited)
    release.set()
    assert False not in was_heard
