"""The kernel against XLA and closed forms, and the choice between the two."""

import functools
import subprocess
import sys

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, records
from jaxneuro.ensemble.engines import by_kernel


def engine_of(run):
    attrs = run.to_xarray().attrs
    return attrs["engine"], attrs["engine_reason"]


def assert_same(ours, theirs, tolerance=1e-9):
    ours, theirs = ours.to_xarray(), theirs.to_xarray()
    assert list(ours) == list(theirs)
    for name in ours:
        np.testing.assert_allclose(ours[name], theirs[name], tolerance, tolerance, err_msg=name)


def random_graph(size, chance, weights=1.0):
    random = np.random.default_rng(size)
    chances = chance * random.uniform(0, 2, (size, 1)) ** 3  # A few cells hear many.
    return models.Graph.from_matrix(
        weights * (random.random((size, size)) < chances) * ~np.eye(size, dtype=bool)
    )


def prepared(model, t_end, **options):
    return functools.partial(jn.simulate, model, t_end, **options)


def network(cell, synapse, graph, low, high, *more):
    start = np.random.default_rng(1).uniform(low, high, graph.size)
    return models.Network(cell, synapse, graph, *more, initial={"v": start})


WILSON, ALPHA, GAP = models.Wilson(), models.AlphaSynapse(), models.GapJunction(g=0.02, spike=0.5)
RUNS = {
    "noisy lattice": lambda: prepared(
        network(models.Noisy(WILSON, 0.02), ALPHA, models.lattice(7), -0.7, 0),
        20,
        dt=0.01,
        record=[records.Spikes(), records.MeanField()],
        trials=5,
    ),
    "kicks on a random graph": lambda: prepared(
        network(models.LIF(), GAP, random_graph(60, 0.05), 0, 0.9),
        3,
        dt=0.01,
        record=records.Spikes(),
        over={"cell.current": np.linspace(1.5, 2, 6)},
    ),
    "all to all, adaptive": lambda: prepared(
        network(WILSON, models.GapJunction(g=0.01), models.all_to_all(40), -0.7, 0),
        5,
        rtol=1e-11,
        atol=1e-12,
        save_every=1,
        record=records.OrderParameter((1, 2), centre=(-0.5, 0.3)),
    ),
    "learning ring": lambda: prepared(
        network(WILSON, ALPHA, models.ring(30), -0.7, 0, models.STDP(0.01, 0.1)),
        40,
        dt=0.01,
        save_every=10,
        record="weight",
    ),
    "plastic pairs": lambda: prepared(
        functools.partial(models.plastic_pair, eps=0.15),
        800.05,
        dt=0.1,
        discard=300,
        record=records.Desync(),
        over={"amplitude": np.linspace(0.001, 0.002, 9)},
    ),
    "a solver of diffrax's": lambda: prepared(
        models.NoisyStuartLandau(), 2, dt=0.1, method=diffrax.GeneralShARK(), trials=3
    ),
    "a wrapped solver": lambda: prepared(
        models.StuartLandau(), 1, dt=0.1, method=diffrax.HalfSolver(diffrax.Heun())
    ),
}


@pytest.mark.filterwarnings("ignore:.*angles advance so unevenly")
@pytest.mark.parametrize("name", RUNS)
def test_the_engines_agree(name):
    ours, theirs = (RUNS[name]()(engine=each) for each in ("auto", "xla"))
    assert engine_of(ours) == ("kernel", "it has every operation")
    assert engine_of(theirs) == ("xla", "it was asked for")
    assert_same(ours, theirs, 1e-6 if "noisy" in name or "diffrax" in name else 1e-9)


class Solving(jn.Model):
    variables = ("x", "y")

    def drift(self, t, y):
        return jnp.linalg.solve(jnp.array([[2.0, 0], [0, 4]]), -y)

    def initial_state(self):
        return jnp.ones(2)


def test_what_the_kernel_lacks_goes_to_xla_and_says_why():
    engine, reason = engine_of(run := jn.simulate(Solving(), 4))
    assert engine == "xla" and reason.startswith("the kernel has no")
    np.testing.assert_allclose(run.final_state, np.exp([-2, -1]), rtol=1e-7)
    np.testing.assert_allclose(
        jax.jit(lambda: jn.simulate(Solving(), 4).final_state)(), run.final_state
    )
    for call in (lambda f: f, jax.jit):
        with pytest.raises(jn.InputError, match=f"because {reason}; use engine='auto'"):
            call(lambda: jn.simulate(Solving(), 4, engine="kernel"))()


def test_a_start_may_close_over_a_traced_value():
    def final(x):
        class Closing(Solving):
            def drift(self, t, y):
                return -y

            def initial_state(self):
                return x * jnp.ones(2)

        return jn.simulate(Closing(), 1).final_state

    np.testing.assert_allclose(jax.jit(final)(3.0), 3 / np.e, rtol=1e-7)


def test_an_unknown_engine_is_named():
    with pytest.raises(jn.InputError, match="did you mean 'kernel'"):
        jn.simulate(models.LIF(), 1, engine="kernal")


def test_a_start_and_a_finish_that_the_kernel_lacks_leave_it_the_loop():
    class Drawn(Solving):
        def drift(self, t, y):
            return -y

        def initial_state(self):
            return jax.random.uniform(jax.random.key(3), (2,))

    class Spectrum(records.Record):
        def start(self, now):
            return now.y

        def finish(self, memory, events):
            return {"power": jnp.abs(jnp.fft.fft(memory))}

    run, first = (
        jn.simulate(Drawn(), 1, record=Spectrum(), engine="kernel"),
        Drawn().initial_state(),
    )
    np.testing.assert_allclose(run.final_state, first / np.e, rtol=1e-7)
    np.testing.assert_allclose(run["power"], np.abs(np.fft.fft(first)))


@pytest.mark.parametrize("locate", [True, False])
def test_members_that_pause_for_room_at_other_times_lose_no_spike(locate):
    currents = np.random.default_rng(0).permutation(np.geomspace(1.01, 30, 150))
    options = {"dt": 2.0**-8, "locate_resets": locate, "record": records.Spikes()}
    spikes = jn.simulate(models.LIF(), 20, over={"current": currents}, **options)["spikes"]
    interval = -np.log(1 - 1 / currents)
    interval = interval if locate else np.ceil(interval * 2**8) / 2**8
    expected = interval[:, None] * np.arange(1, spikes.counts.max() + 1)
    np.testing.assert_allclose(spikes.padded(), np.where(expected <= 20, expected, np.nan), 1e-7)


def test_neighbours_and_pauses_change_no_bit(monkeypatch):
    def run(mu):
        return jn.simulate(models.VanDerPol(), 30, over={"mu": mu}, record=["x", records.Rate()])

    mu = np.append(np.linspace(0.5, 3, 40), 200)
    together = run(mu)
    monkeypatch.setattr(by_kernel, "next_budget", lambda *_: 97)
    monkeypatch.setattr(by_kernel, "_LONELY_SECONDS", 0)
    for chosen in ([40], [3, 40, 17], np.arange(41)[::-1]):
        apart = run(mu[chosen])
        for name in together:
            np.testing.assert_array_equal(apart[name], np.asarray(together[name])[chosen])


def test_a_finished_lane_takes_the_next_member(monkeypatch):
    turns, visit = [], by_kernel._OnCpu.visit

    def counted(*args):
        turns.append(visit(*args))
        return turns[-1]

    def turns_of(mu):
        turns.clear()
        jn.simulate(models.VanDerPol(), 20, over={"mu": mu}, record=[], rtol=1e-6)
        return sum(turns)

    monkeypatch.setattr(by_kernel._OnCpu, "visit", counted)
    monkeypatch.setattr(by_kernel._OnCpu, "note", lambda *_: None)
    monkeypatch.setattr("jaxneuro.sweeps.executors.local.usable_cores", lambda: 1)
    # In fixed groups, each hard member would hold up a group of its own.
    assert turns_of(np.where(np.arange(128) % 64, 1.0, 1000.0)) < 1.5 * turns_of(np.array([1000.0]))


def lif_run(current, level=1.0, engine="kernel"):
    cell, record = (
        models.Noisy(models.LIF(current, v_threshold=level), 0.1),
        ["v", records.Spikes()],
    )
    run = jn.simulate(cell, 3, dt=0.01, trials=3, record=record, max_events=64, engine=engine)
    return run["v"], run["spikes"].counts


def test_nested_maps_become_more_members():
    currents, levels = np.array([1.5, 2, 3]), np.array([0.8, 1.1])
    mapped = jax.vmap(jax.vmap(lif_run, (0, None)), (None, 0))
    assert "buffer" in jax.jit(mapped).lower(currents, levels).as_text()
    for found in (mapped(currents, levels), jax.jit(mapped)(currents, levels)):
        for i, j in np.ndindex(2, 3):
            for ours, plain in zip(found, lif_run(currents[j], levels[i]), strict=True):
                np.testing.assert_allclose(ours[i, j], plain, rtol=0, atol=1e-12)


def test_an_exported_program_holds_no_kernel():
    exported = jax.export.export(jax.jit(lif_run))(2.0)
    found = jax.export.Exported.call(exported, 2.0)
    assert "buffer" not in exported.mlir_module()
    np.testing.assert_allclose(found[0], lif_run(2.0)[0], rtol=0, atol=1e-6)


INTERRUPTED = """
import os, signal, threading
import jax, numpy as np, jaxneuro as jn
from jaxneuro.programs import Kernel

def interrupted(kernel, arrays, members, fuel, lanes):
    if fuel > 10_000 and first.acquire(blocking=False):
        os.kill(os.getpid(), signal.SIGINT)
    return run(kernel, arrays, members, fuel, lanes)

def endless(currents):
    cell = jn.models.HodgkinHuxley()
    return jn.simulate(cell, 2e7, dt=0.01, over={"current": currents}, record=[]).status

signal.signal(signal.SIGINT, signal.default_int_handler)
first, run, Kernel.run = threading.Lock(), Kernel.run, interrupted
try:
    jax.block_until_ready(CALL(endless)(np.linspace(5, 10, 64)))
except (KeyboardInterrupt, jax.errors.JaxRuntimeError) as error:
    print(repr(error), flush=True)
    os._exit(0)
"""


@pytest.mark.parametrize("call", ["", "jax.jit"], ids=["plain", "jit"])
def test_ctrl_c_is_heard_inside_one_endless_stretch_of_steps(call):
    """In a process of its own, so that a late signal cannot reach another test."""
    command = [sys.executable, "-c", INTERRUPTED.replace("CALL", call)]
    assert "KeyboardInterrupt" in subprocess.check_output(command, text=True, timeout=300)


def test_a_store_says_which_engine_began_it(tmp_path):
    run = functools.partial(jn.simulate, models.LIF(), 1, dt=0.1, store=tmp_path / "run.zarr")
    run(), run(engine="kernel")
    assert jn.io.load(tmp_path / "run.zarr").attrs["engine"] == "kernel"
    with pytest.raises(jn.InputError, match="engine is kernel there and xla here"):
        run(engine="xla")
