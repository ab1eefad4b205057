import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import jaxneuro as jn
from jaxneuro import models

C2, TURN = 1.0, -1.2


def landau(speed):
    return jn.limit_cycle(models.StuartLandau(speed + C2, C2))


@pytest.fixture(scope="module")
def cycle():
    return landau(1.0)


class Diffusive(eqx.Module):
    strength: jax.Array = eqx.field(converter=np.float64)

    def __call__(self, post, pre):
        x, y = pre - post
        return self.strength * jnp.array([x - TURN * y, y + TURN * x])


def simulated(speeds, coupling, start, duration):
    """The two asymptotic phases at the end, in cycles."""

    def rates(t, z):
        return (1 + 1j * (speeds + C2) - (1 + 1j * C2) * abs(z) ** 2) * z + coupling(z, z[::-1])

    first = np.exp(2j * np.pi * np.array(start))
    z = solve_ivp(rates, (0, duration), first, "DOP853", rtol=1e-7, atol=1e-9).y[:, -1]
    return (np.angle(z) - C2 * np.log(abs(z))) / (2 * np.pi)


def test_the_second_order_sees_synchrony_become_stable(cycle):
    for strength, is_stable in ((0.03, False), (0.12, True)):

        def coupling(post, pre, strength=strength):
            return strength * (1 + 1j * TURN) * (pre - post)

        first, second = simulated(np.ones(2), coupling, [0, 0.01], 200)
        assert (abs((second - first + 0.5) % 1 - 0.5) < 0.01) == is_stable
        pair = jn.interaction(cycle, Diffusive(strength), order=2)
        assert pair.locked_states()[0].stable == is_stable
        # The series of the exact rate. Its first term is positive at any strength.
        k = 2 * strength
        series = -k * (1 + TURN * C2) - (k * TURN) ** 2 * (1 + C2**2) / 2
        assert pair.rate(0.0) == pytest.approx(series)
    with pytest.raises(jn.InputError, match="three cells"):
        models.phase_network(pair, models.ring(3))
    with pytest.raises(jn.InputError, match="three cells"):
        jn.phase.pattern_stability(pair, models.pair())


def test_the_second_order_across_resets_kicks_and_a_delay():
    """The frequency of two integrate-and-fire cells, whose locked state is solved exactly."""

    def error(kick, delay=0.3):
        currents = np.array([1.3, 1.3 + 0.05 * kick])
        cycle, other = (jn.limit_cycle(models.LIF(current=each)) for each in currents)
        pair = jn.interaction(cycle, models.DeltaSynapse(kick), other, delay=delay, order=2)
        state = min(pair.locked_states(), key=lambda each: abs(each.phase - 0.5))
        assert np.isfinite(state.rate)

        def voltages(unknowns):
            period, lead = unknowns
            arrivals = (delay + np.array([-lead, lead]) * period) % period
            return currents * (1 - np.exp(-period)) + kick * np.exp(arrivals - period) - 1

        period, lead = fsolve(voltages, [cycle.period, state.phase], xtol=1e-12)
        assert state.phase == pytest.approx(lead, abs=abs(kick))
        return (1 + pair.h(state.phase)) / pair.period - 1 / period

    assert error(-0.004) / error(-0.002) == pytest.approx(8, rel=0.05)


def squared(post, pre):
    return 0.01 * jnp.array([pre[0] ** 2 - pre[1] ** 2, 2 * pre[0] * pre[1]])


def halved(post, pre):
    return 0.004 * jnp.array([pre @ post, pre[1] * post[0] - pre[0] * post[1]])


def test_two_cycles_to_one(cycle):
    speeds = np.array([1.0, 0.503])
    pair = jn.interaction(cycle, squared, landau(speeds[1]), (4, 2), back=halved)
    assert (pair.ratio, pair.detuning) == ((2, 1), pytest.approx(0.003 / (2 * np.pi)))
    angle = 2 * np.pi * (phi := np.linspace(0, 1, 7))
    shape = np.sin(angle) - C2 * np.cos(angle)
    np.testing.assert_allclose(pair.h(phi), 0.01 * shape, atol=1e-10)
    np.testing.assert_allclose(pair.other_h(phi), 0.004 * shape / speeds[1], atol=1e-10)

    def coupling(post, pre):
        return np.array([0.01 * pre[0] ** 2, 0.004 * pre[1] * post[1].conj()])

    [state] = (each for each in pair.locked_states() if each.stable)
    first, second = simulated(speeds, coupling, [0, 0.1], 500)
    assert (2 * second - first) % 1 == pytest.approx(state.phase, abs=2e-3)
    reduced = models.phase_network(pair, models.pair(), initial=[0, 0.1])
    first, second = jn.simulate(reduced, 1000, dt=1.0, save_every=1000).final_state
    assert (2 * second - first) % 1 == pytest.approx(state.phase, abs=1e-6)

    lower, upper = pair.mismatch_limits()
    assert pair.locking_range() == pytest.approx(np.hypot(0.018, 0.002) / (4 * np.pi))
    for limit, inwards in ((lower, 1e-8), (upper, -1e-8)):
        assert [len(pair.locked_states(limit + k * inwards)) for k in (1, -1)] == [2, 0]

    h, g = jn.plot.interaction(pair).axes
    np.testing.assert_allclose(g.lines[0].get_ydata()[::99], pair.g(g.lines[0].get_xdata()[::99]))
    assert len(h.get_legend().texts) == 2
    with pytest.raises(jn.InputError, match="those two"):
        models.phase_network(pair, models.ring(3))


@pytest.mark.parametrize("ratio", [(2, 1), (1, 3)])
def test_a_tongue_without_width(cycle, ratio):
    with pytest.warns(jn.JaxneuroWarning, match="no width to first order"):
        tongue = jn.phase.arnold_tongue(cycle, 0.1, ratio=ratio)
    np.testing.assert_allclose(tongue[:2], ratio[1] / ratio[0] / (2 * np.pi), rtol=1e-9)


def test_rotators():
    cycle = jn.limit_cycle(models.Adler(detuning=2.0, coupling=0.0))
    pair = jn.interaction(cycle, lambda post, pre: 0.1 * jnp.sin(pre - post), delay=0.4)
    assert pair.h(0.2) == pytest.approx(0.05 * np.sin(0.4 * np.pi - 0.8))
    with pytest.raises(jn.InputError, match="a turn later"):
        jn.interaction(cycle, models.GapJunction())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": (2, 1)}, "other="),
        ({"ratio": 2}, "must be a pair"),
        ({"ratio": (1.5, 1)}, "whole number"),
        ({"delay": -1}, "at least 0"),
        ({"delay": np.nan}, "finite"),
        ({"delay": [1, 2]}, "one number"),
        ({"order": 3}, "from 1 to 2"),
        ({"other": models.LIF()}, "takes a cycle"),
        ({"order": 2}, "steep sigmoid"),
    ],
)
def test_bad_input(cycle, options, message):
    with pytest.raises(jn.InputError, match=message):
        jn.interaction(cycle, lambda post, pre: 1.0 * (pre[0] > 0), **options)
