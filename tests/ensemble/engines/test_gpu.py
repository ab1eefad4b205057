"""The GPU's path, with an imitated driver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, records
from jaxneuro.ensemble.engines import choice, member
from jaxneuro.grids.job import Capacity
from jaxneuro.sweeps.executors.machine import matmul_precision
from tools.imitated_gpu import Driver, imitated_gpu

CURRENTS = np.linspace(1.1, 9, 70)


def forget():
    for forgetting in (choice._faults.clear, member._programs.cache_clear, jax.clear_caches):
        forgetting()


@pytest.fixture(autouse=True)
def _untried():
    forget()
    yield
    forget()


def spiking(currents=CURRENTS, **options):
    record = ["v", records.Spikes()]
    return jn.simulate(
        models.LIF(), 20, dt=0.01, over={"current": currents}, record=record, **options
    )


def test_it_gives_the_bits_of_the_processor_plain_and_traced():
    expected = spiking()
    jax.clear_caches()
    with imitated_gpu() as driver:
        plain, launches = spiking(), driver.launches
        traced = jax.jit(lambda currents: spiking(currents, max_events=256))(CURRENTS)
    assert plain.to_xarray().attrs["engine"] == "kernel"
    assert launches > 3 and driver.launches == launches + 1  # The trial is not made again.
    for run in (plain, traced):
        np.testing.assert_array_equal(run["v"], expected["v"])
        np.testing.assert_array_equal(run["spikes"].counts, expected["spikes"].counts)
    np.testing.assert_array_equal(plain["spikes"].padded(), expected["spikes"].padded())


class Refusing(Driver):
    def cuLaunchKernel(self, *_):
        return (701,)


class Miscompiling(Driver):
    def cuModuleLoadData(self, image):
        module = self.modules[image]
        self.modules[image] = module._replace(text=module.text.replace("fsub", "fadd"))
        return super().cuModuleLoadData(image)


@pytest.mark.parametrize(
    ("driver", "cause"),
    [(Refusing, "cuLaunchKernel failed with 701"), (Miscompiling, "differ from XLA's")],
)
def test_a_faulty_kernel_is_noticed_and_xla_runs(driver, cause):
    with imitated_gpu(driver()):
        with pytest.warns(jn.JaxneuroWarning, match=cause):
            run = spiking()
        with pytest.raises(jn.InputError, match=cause):
            spiking(engine="kernel")
    assert (
        run.to_xarray().attrs["engine"] == "xla" and cause in run.to_xarray().attrs["engine_reason"]
    )
    np.testing.assert_allclose(run["spikes"].padded()[:, 0], -np.log(1 - 1 / CURRENTS), rtol=1e-8)


def test_one_network_is_left_to_xla():
    ring = models.Network(models.LIF(), models.GapJunction(g=0.1), models.ring(200))
    with imitated_gpu() as driver:
        attrs = jn.simulate(ring, 0.1, dt=0.01, locate_resets=False).to_xarray().attrs
    assert (attrs["engine"], driver.launches) == ("xla", 0) and "idle" in attrs["engine_reason"]


@pytest.mark.parametrize(
    ("members", "gpus", "rounds", "tiles"),
    [(33, 1, 1, 1), (30_000, 4, 1, 4), (10**6, 1, 8, 8), (10**6, 4, 1, 4), (5, 4, 8, 3)],
)
def test_tiles_keep_every_gpu_busy_with_little_padding(members, gpus, rounds, tiles):
    size = Capacity("gpu", gpus, 2**34, 2**34, rounds).tile_size(members, 2**20)
    assert -(-members // size) == tiles
    assert tiles * size <= 1.07 * members + 31


def test_a_store_moves_between_a_processor_and_a_gpu(tmp_path):
    def final(cell):
        return jn.simulate(cell, 1, dt=0.1).final_state

    def runs():
        jax.clear_caches()
        spiking(store=tmp_path / "run.zarr")
        return jn.sweep(
            final, models.LIF(), over={"current": [2, 3]}, store=tmp_path / "sweep.zarr"
        )

    begun = runs()
    with imitated_gpu():  # Other digests would be refused.
        assert runs().equals(begun)


def test_products_of_matrices_keep_the_callers_precision_or_all_of_it():
    assert (matmul_precision("cpu"), matmul_precision("gpu")) == (None, "highest")
    seen = set()

    class Mixing(jn.Model):
        variables = ("x", "y")

        def drift(self, t, y):
            seen.add(jax.default_matmul_precision.value)
            return jnp.ones((2, 2)) @ y

        def initial_state(self):
            return jnp.ones(2)

    with jax.default_matmul_precision("tensorfloat32"):
        assert matmul_precision("gpu") == "tensorfloat32"
        jn.simulate(Mixing(), 1, dt=0.5, engine="xla")
    assert seen == {"tensorfloat32"}
