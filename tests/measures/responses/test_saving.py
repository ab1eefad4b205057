"""Measured curves that are saved, or given as values."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxneuro as jn
from jaxneuro.measures import MeasuredResponse
from tests.measures.responses.cells import CELLS
from tests.measures.responses.test_estimation import estimate

PHASES = np.random.default_rng(0).random(50)
PLAIN = MeasuredResponse.from_values([0, 0.5, 1, 0.5, 0], 40.0)


@pytest.mark.parametrize("suffix", ["csv", "nc", "zarr"])
def test_a_saved_curve_comes_back_exactly(tmp_path, suffix):
    z = estimate(next(iter(CELLS)), "white")
    jn.io.save(z, tmp_path / f"z.{suffix}")
    back = MeasuredResponse.from_xarray(jn.io.load(tmp_path / f"z.{suffix}"))
    assert repr(back) == repr(z)
    assert (back.period, back.jitter) == (z.period, z.jitter)
    assert_array_equal(back.band(PHASES), z.band(PHASES))
    assert_array_equal(back.voltage(PHASES), z.voltage(PHASES))
    assert_array_equal(back.sample(3)(PHASES), z.sample(3)(PHASES))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(z=2 * d.z), "was changed"),
        (lambda d: d.assign(period=d.period / 1000), "was changed"),
        (lambda d: d.drop_vars("z"), "no whole measured response"),
        (lambda d: d.assign_attrs(measured_response='{"z": [[0], [1]]}'), "no whole measured"),
        (lambda d: d.drop_attrs(), "from_values"),
        (lambda d: d.z, "whole dataset"),
    ],
)
def test_a_changed_dataset_is_refused(change, message):
    with pytest.raises(jn.InputError, match=message):
        MeasuredResponse.from_xarray(change(PLAIN.to_xarray()))


@pytest.mark.parametrize(
    "use",
    [
        lambda d: jn.interaction(d, jn.models.GapJunction()),
        lambda d: jn.phase.arnold_tongue(d, 0.1),
        lambda d: MeasuredResponse.from_values(d, 1.0),
    ],
)
def test_a_dataset_in_place_of_a_curve_names_the_way_back(use):
    with pytest.raises(jn.InputError, match="from_xarray"):
        use(PLAIN.to_xarray())


def test_values_are_taken_at_their_own_phases():
    phases = np.arange(10) / 10
    labelled = xr.DataArray(3 * phases, {"phase": phases})
    z = MeasuredResponse.from_values(labelled, 1.0).with_voltage(labelled)
    assert_allclose([z(PHASES), z.voltage(PHASES)], [3 * PHASES] * 2)
    uneven = MeasuredResponse.from_values(3 * phases**2, 1.0, phases=phases**2)
    assert_allclose(uneven(PHASES), 3 * PHASES)
    for wrong, message in (6 * phases, "in cycles"), (phases / 2, "whole cycle"):
        with pytest.raises(jn.InputError, match=message):
            MeasuredResponse.from_values(phases, 1.0, phases=wrong)


def test_values_claim_no_certainty():
    for ask in PLAIN.band, PLAIN.sample:
        with pytest.raises(jn.InputError, match="no band"):
            ask(0)


def test_a_tongue_without_width_warns_at_the_callers_line():
    with pytest.warns(jn.JaxneuroWarning, match="2:1 has no width") as caught:
        jn.phase.arnold_tongue(PLAIN, 0.1, ratio=(2, 1))
    assert caught[0].filename == __file__
