"""Real processes: signals, several devices, and a Dask cluster on the loopback interface."""

import os
import signal
import socket
import sys

import psutil
import pytest
import xarray

import jaxneuro as jn
from benchmarks import scale_faults as faults
from jaxneuro.cli import execution, main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it limits running processes")

ENDLESS = """
import sys, jax, jax.numpy as jnp, jaxneuro as jn

model, store = jn.models.FitzHughNagumo(), sys.argv[1]
def endless(model):
    return jax.lax.while_loop(lambda x: x < 9, lambda x: jnp.cos(x), model.current)
try:
    jn.simulate(model, 1e9, dt=0.5, save_every=1e9, over={"current": [0.4, 0.5]}, store=store + "1")
except KeyboardInterrupt as interruption:
    print(interruption, file=sys.stderr)
jn.sweep(endless, model, over={"current": [9] * 100 + [0]}, store=store + "2")
"""

SCRIPT = """
import contextlib, os, sys, threading
from unittest import mock
import diffrax, distributed, equinox as eqx, jax, jax.numpy as jnp, numpy as np, pytest
import jaxneuro as jn
from jaxneuro.sweeps.executors import cluster

SLOPE = 2.0

class Line(jn.Model):
    variables = ("x",)
    rate: float = 1.0
    offset: float = 0.0
    power: int = eqx.field(default=1, static=True)

    def drift(self, t, y):
        return jnp.array([SLOPE * self.rate**self.power + self.offset])

    def initial_state(self):
        return jnp.zeros(1)

class Steeper(Line):
    extra: float

    def __init__(self, extra):
        self.rate, self.offset, self.power, self.extra = 1.0, 0.5, 2, extra

    def drift(self, t, y):
        return super().drift(t, y) + self.extra

rates = np.arange(40.0)
with distributed.Client(sys.argv[1]) as client:
    for SLOPE in (2.0, 3.0):  # The workers must not keep the first program.
        found = jn.sweep(
            lambda m: m.drift(0, 0)[0], Steeper(0.25), over={"rate": rates}, executor=client
        )
        assert (found["value"] == SLOPE * rates**2 + 0.75).all(), found
        cluster._INLINE_BYTES = 0

    decay = jn.simulate(
        jn.load_ode("decay.ode"), 1.0, dt=0.01, over={"k": rates / 40},
        executor=client, device="cpu"
    )
    np.testing.assert_allclose(decay["x"][:, -1], np.exp(-rates / 40), rtol=1e-9)

    class Foreign(Line):
        def drift(self, t, y):
            return y + len(sys.argv)

    class ForeignSolver(diffrax.Euler):
        def step(self, *arguments, **more):
            y, *rest = super().step(*arguments, **more)
            return y + len(sys.argv), *rest

    newer = cluster.versions() | {"jax": "99"}
    for model, method, patch, message in [
        (Foreign(), None, {}, "the model's equations changed on the way"),
        (Line(), ForeignSolver(), {}, "solver or a record changed on the way"),
        (Line(), None, {f"{cluster.__name__}.versions": newer}, "where the caller has 99"),
        (Line(), None, {"jaxneuro.grids.provenance.own_code": "1"}, "other code of jaxneuro"),
    ]:
        with contextlib.ExitStack() as stack:
            for name, value in patch.items():
                stack.enter_context(mock.patch(name, return_value=value))
            with pytest.raises(jn.InputError, match=message):
                jn.simulate(model, 1.0, dt=0.5, method=method, executor=client)

    class Flaky(Line):
        def drift(self, t, y):
            if os.path.exists("fail once"):  # Only in the workers' folder.
                os.remove("fail once")
                raise OSError("a passing fault")
            return super().drift(t, y)

    open("elsewhere/fail once", "w").close()
    assert jn.simulate(Flaky(), 1.0, dt=0.5, executor=client).final_state == SLOPE
    assert not os.path.exists("elsewhere/fail once")

    lock = threading.Lock()
    for options, message in [
        ({"function": lambda m: lock and m.rate}, "cannot be sent"),
        ({"function": lambda m: m.rate * len(sys.argv)}, "changed on the way"),
        ({"device": "cpu:9"}, "no device"),
        ({"device": jax.devices()[0]}, "as a name"),
    ]:
        try:
            jn.sweep(**{"function": lambda m: m.rate} | options, model=Line(), executor=client)
        except jn.InputError as error:
            assert message in str(error), error
        else:
            raise AssertionError(message)
"""


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return faults.Sweep(tmp_path_factory.mktemp("sweep"), chunks=32, t_end=100)


def test_kills_a_full_disk_damage_and_other_devices_change_no_byte(sweep):
    store = sweep.folder / "run.zarr"
    finished = faults.kill(sweep, store, moments=2)
    finished = faults.damage(store, faults.fill_disk(sweep, store, finished))
    assert "chunks were damaged" in sweep.finish(store, JAX_NUM_CPU_DEVICES="2")
    sweep.check_final(store, finished)


def test_a_run_listens_on_no_port_refuses_a_second_writer_and_stops_on_ctrl_c(sweep, capsys):
    store = sweep.folder / "interrupted.zarr"
    with sweep.start(store) as process:
        faults.wait_for_chunks(store, 1, process)
        process.send_signal(signal.SIGSTOP)
        assert not psutil.Process(process.pid).net_connections()
        assert main([*map(str, sweep.arguments), "--out", str(store)]) == 2
        assert "another run is writing" in capsys.readouterr().err
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        said = process.communicate()[1]
    kept = int((xarray.open_zarr(store, chunks=None)["status"] == 0).sum())
    assert process.returncode == 130 and f"{kept:,} of 32,768 members are kept" in said
    assert "to resume" in said and sweep.check(store, {})


def test_ctrl_c_stops_a_run_without_end(tmp_path):
    first, second = tmp_path / "run1", tmp_path / "run2"
    with faults.running("-c", ENDLESS, tmp_path / "run") as process:
        faults.wait_for((first / "zarr.json").exists, process)
        cpu = psutil.Process(process.pid).cpu_times
        begun = cpu().user
        faults.wait_for(lambda: cpu().user > begun + 1.5, process)
        process.send_signal(signal.SIGINT)
        faults.wait_for(lambda: len(list(second.glob("status/c/*"))) > 0, process)
        begun = cpu().user
        faults.wait_for(lambda: cpu().user > begun + 0.5, process)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert said.count("to resume") == 2 and "0 of 2 members" in said
    assert process.returncode == -signal.SIGINT


def test_every_device_is_used_unless_some_are_chosen():
    script = """
import jax, numpy as np, jaxneuro as jn
from jaxneuro.sweeps import sweep as module
evaluate = module._evaluate
def spy(*arguments):
    results = evaluate(*arguments)
    used.update(device.id for device in results["value"].devices())
    return results
module._evaluate = spy
found = []
for device, expected in [(None, {0, 1, 2}), ("cpu:0,2", {0, 2}), (jax.devices()[1], {1})]:
    used = set()
    found.append(jn.sweep(
        lambda m, seed: m.current * jax.random.normal(jax.random.key(seed)),
        jn.models.FitzHughNagumo(), over={"current": np.arange(1920)}, device=device,
    ))
    assert used == expected and found[0].equals(found[-1]), (device, used)
run = jn.simulate(jn.models.LIF(), 1, dt=0.1, device="cpu:2")
assert run["v"].devices() == run.status.devices() == {jax.devices()[2]}
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    with faults.running("-c", script, env=environment) as process:
        said = process.communicate()[1]
    assert process.returncode == 0, said


def test_a_cluster_runs_users_models_and_survives_a_killed_worker(sweep, tmp_path):
    (workers_folder := tmp_path / "elsewhere").mkdir()
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "decay.ode").write_text("par k=1\nx'=-k*x\ninit x=1\ndone\n")
    with faults.cluster(workers_folder) as (address, workers):
        faults.kill_worker(sweep, tmp_path / "run.zarr", address, workers[0])
        with faults.running("script.py", address, cwd=tmp_path) as process:
            said = process.communicate()[1]
        assert process.returncode == 0, said


def test_a_scheduler_that_is_not_there_is_named(monkeypatch, capsys):
    monkeypatch.setattr(execution, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        silent = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for address, message in [(silent, "no Dask scheduler"), ("", "takes an address")]:
            assert main(["sweep", "plastic-pair", "--t-end", "1", "--scheduler", address]) == 2
            assert message in capsys.readouterr().err
    with pytest.raises(jn.InputError, match="Dask Client"):
        jn.simulate(jn.models.FitzHughNagumo(), 1.0, executor=silent)
