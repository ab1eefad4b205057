"""`simulate` and `sweep` with a store: the same numbers, and no other run's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from xarray.testing import assert_equal, assert_identical

import jaxneuro as jn
from benchmarks.scale_faults import contents
from jaxneuro.ensemble.job import SimulationJob
from jaxneuro.grids import provenance
from jaxneuro.grids.grid import Grid
from jaxneuro.grids.job import Capacity
from jaxneuro.sweeps.executors import stored

# The noise crosses zero in bursts, which gives the store lists of uneven lengths.
pytestmark = pytest.mark.filterwarnings("ignore:.*give hysteresis=")

GAIN = 1.0


class Spiral(jn.Model):
    variables = ("x", "noise")
    rate: float = 1.0
    sigma: float = 0.5

    def drift(self, t, y):
        return jnp.array([GAIN * jnp.cos(self.rate * t) - jnp.tanh(y[0]), 0.0])

    def diffusion(self, t, y):
        return jnp.array([[self.sigma], [1.0]])

    def initial_state(self):
        return jnp.zeros(2)


RATES = np.linspace(1, 3, 5)
# With a step of 1/4, the variable `noise` sums the draws without rounding.
RUN = {"t_end": 20, "dt": 0.25, "save_every": 5, "over": {"rate": RATES}, "trials": 8}


def run(model=None, **changes):
    record = ["x", "noise", jn.records.Spikes("x")]
    return jn.simulate(model or Spiral(), **{"record": record} | RUN | changes)


@pytest.fixture(scope="module", autouse=True)
def tiles_of_16():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Capacity, "tile_size", lambda *_: 16)
        patch.setattr("jaxneuro.ensemble.job._FEWEST_LANES", 16)
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "run.zarr"
    run(store=path)
    return path


def test_a_store_holds_the_same_bits_as_memory(finished):
    expected, again = run().to_xarray(), run(store=finished)
    assert isinstance(again["x"], jax.Array)
    assert_identical(again.to_xarray(), expected)
    assert_equal(xarray.open_zarr(finished, chunks=None), expected)
    assert np.unique(expected["noise"][..., -1]).size == 40


def test_one_chunk_has_the_same_noise_as_many(finished, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxneuro.ensemble.job._tile_size", lambda *_: 40)
    one, many = run(store=tmp_path).to_xarray(), xarray.open_zarr(finished, chunks=None)
    assert [len(list(path.glob("status/c/*"))) for path in (tmp_path, finished)] == [1, 3]
    assert_equal(one["noise"], many["noise"])
    xarray.testing.assert_allclose(one, many, rtol=1e-12, atol=1e-12)


def test_a_resumed_run_equals_an_undisturbed_one(finished, tmp_path, monkeypatch):
    compute = SimulationJob.run

    def fail_last(job, members, *rest):
        if members[0] == 32:
            raise KeyboardInterrupt
        return compute(job, members, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(SimulationJob, "run", fail_last)
        with pytest.raises(KeyboardInterrupt, match="to resume"):
            run(store=tmp_path)
    assert xarray.open_zarr(tmp_path, chunks=None)["x"][-1].isnull().all()
    run(store=tmp_path)
    assert contents(tmp_path) == contents(finished)


def test_large_results_are_read_on_demand(finished, monkeypatch):
    monkeypatch.setattr(stored, "_LOADED_BYTES", 0)
    result, expected = run(store=finished), run()
    assert isinstance(result["x"], xarray.DataArray) and result.ok.all()
    np.testing.assert_array_equal(result["x"][3, 2], expected["x"][3, 2])
    np.testing.assert_array_equal(result["spikes"][3, 2], expected["spikes"][3, 2])
    assert_identical(result.to_xarray(), expected.to_xarray())
    later = [run(initial=each, t_end=40).to_xarray() for each in (result, expected)]
    assert_identical(*later)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"dt": 0.125}, "dt is 0.25 there and 0.125 here"),
        ({"method": "heun"}, "method is euler there and heun here"),
        ({"trials": 9}, "the grid is .*'trial': 8.* there and .*'trial': 9"),
        ({"over": {"rate": RATES + 1}}, "rate has 5 values from 1.0 to 3.0 there and .* 4.0 here"),
        ({"over": {"rate": RATES[[0, 2, 1, 3, 4]]}}, "other values between"),
        ({"model": Spiral(sigma=0.4)}, "parameter sigma is 0.5 there and 0.4 here"),
        ({"initial": [1.0, 0.0]}, "initial is absent there"),
        ({"record": "x"}, "records is"),
    ],
)
def test_another_runs_store_is_refused_and_untouched(finished, changes, named):
    before = {file: file.stat().st_mtime_ns for file in finished.rglob("*")}
    with pytest.raises(jn.InputError, match=named):
        run(store=finished, **changes)
    assert {file: file.stat().st_mtime_ns for file in finished.rglob("*")} == before


def test_sweep_stores_whole_numbers_and_knows_its_function_and_builder(tmp_path):
    def sweep(power=2, factor=2, name="power"):
        return jn.sweep(
            lambda model, seed: {name: model.rate**power, "seed": seed, "fast": model.rate > 3},
            lambda scale: Spiral(rate=factor * scale),
            over={"scale": RATES},
            store=tmp_path,
        )

    first = sweep()
    np.testing.assert_array_equal(first["power"], (2 * RATES) ** 2)
    assert (first["seed"].dtype, first["fast"].dtype) == (np.uint64, bool)
    assert_identical(sweep(), first)
    for changes, named in [
        ({"power": 3}, "the swept function changed"),
        ({"factor": 3}, "the function that builds the model changed"),
        ({"name": "square"}, "the result power"),
        ({"name": "a/b"}, "cannot hold an array named"),
    ]:
        with pytest.raises(jn.InputError, match=named):
            sweep(**changes)


def test_other_versions_are_named_and_the_model_is_not_blamed(finished, monkeypatch):
    newer = provenance.versions() | {"jax": "99.0"}
    monkeypatch.setattr(provenance, "versions", lambda: newer)
    monkeypatch.setattr(Grid, "fingerprint", lambda _: {"model's equations": "traced otherwise"})
    with pytest.raises(jn.InputError, match=f"jax is {jax.__version__} there and 99.0") as refusal:
        run(store=finished)
    assert "equations" not in str(refusal.value) and "load opens it" in str(refusal.value)
    with pytest.raises(jn.InputError, match=r"99.0 here.*differs too: seed is 0 there"):
        run(store=finished, seed=1)
    assert (jn.io.load(finished)["status"] == 0).all()


def test_another_engine_of_the_same_version_is_refused(finished, monkeypatch):
    monkeypatch.setattr(provenance, "own_code", lambda: "edited")
    with pytest.raises(jn.InputError, match="jaxneuro's own code changed, though both say"):
        run(store=finished)


def test_changed_equations_are_refused(finished, monkeypatch):
    monkeypatch.setitem(globals(), "GAIN", 1.001)
    with pytest.raises(jn.InputError, match="the model's equations changed"):
        run(store=finished)
