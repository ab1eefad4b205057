import numpy as np
import pytest

import jaxneuro as jn
from tests.phase import oscillators
from tests.phase.oscillators import CYCLING, FAILING, model_of, scipy_flow


@pytest.mark.parametrize("field", CYCLING)
def test_the_response_agrees_with_direct_perturbation(field):
    cycle = jn.limit_cycle(model_of(field))
    period, orbit = float(cycle.period), np.asarray(cycle.state(np.arange(400) / 400))
    sizes = np.ptp(orbit, axis=0)
    y, z = np.asarray(cycle.state(0.3)), np.asarray(jn.phase_response(cycle)(0.3))
    assert np.abs((scipy_flow(field, y, period) - y) / sizes).max() < 1e-6
    assert cycle.state(0.0)[0] >= orbit[:, 0].max() - 1e-7 * sizes[0]

    laps = max(2, int(np.log(1e-5) / np.log(abs(cycle.multipliers[1]) + 1e-9)) + 1)
    kick = 1e-5 * np.minimum(sizes, np.abs(y) + 1e-2 * sizes) * [1, -0.7, 0.4]
    ahead, behind = (scipy_flow(field, y + sign * kick, laps * period) for sign in (1, -1))
    rate = np.array(field(*y)) / sizes
    advance = (ahead - behind) / sizes @ rate / (rate @ rate) / 2
    assert abs(advance - z @ kick) < 1e-3 * np.abs(z * kick).sum()


@pytest.mark.parametrize(
    ("field", "peaks"), [(oscillators._doubled_rossler, 2), (oscillators._goodwin, 1)]
)
def test_the_least_period_holds_all_its_peaks_once(field, peaks):
    x = np.asarray(jn.limit_cycle(model_of(field)).state(np.arange(500) / 500))[:, 0]
    assert ((x > np.roll(x, 1)) & (x > np.roll(x, -1))).sum() == peaks


@pytest.mark.parametrize("field", [oscillators._goodwin, oscillators._hindmarsh_rose])
def test_units_of_the_variables_do_not_matter(field):
    plain, scaled = (jn.limit_cycle(model_of(field, unit=unit)) for unit in (1.0, 1e7))
    assert scaled.period == pytest.approx(float(plain.period), rel=1e-9)
    z = jn.phase_response(scaled)(0.6) * np.array([1, 1e7, 1e-7])
    np.testing.assert_allclose(z, jn.phase_response(plain)(0.6), rtol=1e-5)


@pytest.mark.parametrize(("field", "status"), FAILING.items())
def test_what_is_no_cycle_is_named(field, status):
    with pytest.raises(jn.ComputationError, match=status.name.lower()) as failure:
        jn.limit_cycle(model_of(field))
    assert failure.value.status == status
