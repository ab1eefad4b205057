"""What each flag of `jaxneuro sweep` does to the result, on models with closed forms."""

import re

import numpy as np
import pytest
import xarray

import jaxneuro as jn
from jaxneuro.cli import main

pytestmark = pytest.mark.usefixtures("unoptimised")

MODELS = """
import jax.numpy as jnp
import jaxneuro as jn

class Decay(jn.Model):
    variables = ("x",)
    rate: float = 1.0
    drive: float = 0.0

    def drift(self, t, y):
        return self.drive - self.rate * y

    def initial_state(self):
        return jnp.ones(1)

class Walk(Decay):
    def diffusion(self, t, y):
        return jnp.ones(1)

class Circles(jn.Model):
    # (x, y) = (cos, sin)(2 pi t), and (u, v) turns twice as fast.
    variables = ("x", "y", "u", "v")

    def drift(self, t, y):
        return 2 * jnp.pi * jnp.array([-y[1], y[0], -2 * y[3], 2 * y[2]])

    def initial_state(self):
        return jnp.array([1.0, 0.0, 1.0, 0.0])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    (folder / "flagged.py").write_text(MODELS)
    return folder


@pytest.fixture
def sweep(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")

    def sweep(line, code=0):
        assert main(["sweep", *f"flagged.py:{line}".split(), "--out", "out.nc"]) == code
        return jn.io.load("out.nc")

    return sweep


def test_set_zip_initial_discard_and_save_every(sweep):
    data = sweep(
        "Decay --t-end 2 --dt 0.01 --set drive=3 --over rate=1,2 --over initial.x=5,7 --zip "
        "--discard 1 --save-every 0.5 --device cpu:0"
    )
    rate, start, t = np.array([[1], [2]]), np.array([[5], [7]]), np.array([1, 1.5, 2])
    np.testing.assert_allclose(data["time"], t)
    np.testing.assert_allclose(data["x"], 3 / rate + (start - 3 / rate) * np.exp(-rate * t))


def test_method_initial_and_dtype(sweep):
    x = sweep("Decay --t-end 1 --dt 0.25 --method euler --initial x=4 --dtype float32")["x"]
    assert x.dtype == np.float32
    np.testing.assert_array_equal(x, 4 * 0.75 ** np.arange(5))


def test_rtol_and_atol_each_bound_the_error(sweep):
    def error(flags):
        x = sweep(f"Decay --t-end 5 --save-every 5 --method bosh3 {flags}")["x"]
        return abs(float(x[-1]) - np.exp(-5))

    assert error("--rtol 1e-9 --atol 1e-12") < 1e-8
    assert 1e-6 < error("--rtol 1e-3 --atol 1e-12") < 1e-3
    # The state falls to 0.007, so an absolute tolerance is the looser of the two.
    assert error("--rtol 1e-3 --atol 1e-12") < error("--rtol 1e-9 --atol 1e-3") < 1e-2


def test_trials_and_seed(sweep):
    line = "Walk --set rate=0 --t-end 4 --dt 1 --trials 2000 --seed"
    first, again, other = (sweep(f"{line} {seed}")["x"][:, -1] for seed in (5, 5, 6))
    assert first.shape == (2000,) and first.equals(again)
    assert float(first.var()) == pytest.approx(4, rel=0.1)
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.1


def test_a_plane_needs_two_different_variables(sweep, capsys):
    assert main("sweep flagged.py:Circles --t-end 1 --measure order --plane x,x".split()) == 2
    assert "two different variables" in capsys.readouterr().err


def test_trace_keeps_only_what_it_names(sweep):
    data = sweep("Circles --t-end 1 --dt 0.001 --trace y,u --save-every 0.125")
    assert list(data) == ["y", "u", "final_state", "status"]
    np.testing.assert_allclose(data["u"], np.cos(4 * np.pi * data["time"]), atol=1e-7)


@pytest.mark.parametrize(
    ("flags", "times"),
    [
        ("", [0.75, 1.75]),
        ("--threshold 0.5", [5 / 6, 11 / 6]),
        ("--variable u --threshold 0", [0.375, 0.875, 1.375, 1.875]),
        ("--variable u --threshold 0 --dead-time 0.7", [0.375, 1.375]),
        ("--variable u --threshold 0 --hysteresis 0.9", [0.375, 0.875, 1.375, 1.875]),
        ("--variable v --threshold 0.5 --hysteresis 1.6", [1 / 24]),
    ],
)
def test_the_flags_that_define_a_spike(sweep, flags, times):
    data = sweep(f"Circles --t-end 2 --dt 0.001 --measure spikes,rate {flags}")
    np.testing.assert_allclose(data["spikes"], times, atol=1e-5)
    assert float(data["rate"]) == pytest.approx(len(times) / 2)


def test_plane_chooses_the_cells_whose_phases_are_compared(sweep):
    line = "Circles --t-end 10 --discard 4 --dt 0.002 --measure coherence --plane x,y --plane"
    assert float(sweep(f"{line} u,v")["coherence"]) == pytest.approx(0, abs=0.01)
    assert float(sweep(f"{line} x,y")["coherence"]) == pytest.approx(1)


@pytest.mark.parametrize(
    "flag", ["--rtol 1e-3", "--atol 1", "--seed 1", "--trials 1", "--set rate=2"]
)
def test_a_flag_without_effect_says_so(sweep, capsys, flag):
    sweep(f"Decay --t-end 2 --dt 0.01 --over rate=1,2 {flag}")
    assert re.fullmatch(f"warning: {flag.split()[0]} .*no effect.*\n", capsys.readouterr().err)


def test_a_sweep_fails_only_if_every_member_does(sweep, capsys):
    line = "Decay --t-end 2 --dt 0.01 --over rate="
    assert sweep(f"{line}1,1e9")["status"].values.tolist() == [0, jn.Status.DIVERGED]
    assert (sweep(f"{line}1e8,1e9 --plot none.png", code=2)["status"] == jn.Status.DIVERGED).all()
    assert "every member failed" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["prc", "lock"])
def test_a_table_of_cycles_fails_if_every_member_does(sweep, capsys, monkeypatch, command):
    status = np.full(2, jn.Status.AT_REST, np.int8)
    table = {"z_x": (("rate", "phase"), np.full((2, 3), np.nan)), "status": ("rate", status)}
    resting = xarray.Dataset(table, {"rate": [1.0, 2.0]})
    monkeypatch.setattr("jaxneuro.cli.cycles.tabulate", lambda *_, **__: resting)
    assert main([command, "flagged.py:Decay", "--over", "rate=1,2"]) == 2
    said = capsys.readouterr()
    assert "at_rest" in said.out and "every member failed" in said.err


def test_sync_fails_if_no_pair_has_a_phase(sweep, capsys):
    np.savetxt("flat.csv", np.ones((500, 2)), delimiter=",", header="a,b", comments="")
    assert main(["sync", "flat.csv", "--rate", "100"]) == 2
    assert "every pair failed" in capsys.readouterr().err


@pytest.mark.parametrize(("flag", "ran"), [("auto", "kernel"), ("xla", "xla")])
def test_engine(sweep, flag, ran):
    result = sweep(f"Decay --t-end 1 --engine {flag}")
    assert result.attrs["engine"] == ran
    np.testing.assert_allclose(result["x"][-1], np.exp(-1), rtol=1e-7)
