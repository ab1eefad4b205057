import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxneuro as jn
from jaxneuro import models, phase


class Fork(jn.Model):
    """A bent trunk, which another branch crosses at mu = `at`. Without `tilt` it is a pitchfork."""

    variables = ("x", "y")
    mu: float = 0.0
    at: float = 0.0
    bend: float = 0.0
    tilt: float = 0.0

    def drift(self, t, y):
        u = y[0] - self.bend * self.mu**2
        return jnp.array([u * (self.mu - self.at - self.tilt * u - u**2), y[0] - y[1]])

    def initial_state(self):
        return jnp.array([0.3, 0.0])


@pytest.mark.parametrize("seed", range(6))
def test_a_branch_point_is_listed_once_and_is_no_fold(seed):
    at, bend, tilt = np.random.default_rng(seed).uniform([-0.4, -1, 0.3], [0.4, 1, 1]) * (seed > 0)
    tilt *= seed % 2
    diagram = phase.branches(Fork(at=at, bend=bend, tilt=tilt), {"mu": (-1, 1)}, cycles=False)
    kinds, values, _ = zip(*diagram.bifurcations, strict=True)
    assert kinds == (("fold", "branch point") if tilt else ("branch point",))
    assert values == pytest.approx([at - tilt**2 / 4, at][-len(kinds) :], abs=1e-9)
    assert [list(each["bifurcation"]).count("branch point") for each in diagram.branches] == [1, 1]


@pytest.mark.parametrize("g", [0.05, -0.05, 1e-4])
def test_equal_pairs_that_cross_together_are_a_hopf_point(g):
    trio = models.Network(models.FitzHughNagumo(), models.GapJunction(g=g), models.ring(3))
    diagram = phase.branches(trio, {"current": (0, 2)}, cycles=False)
    v = np.outer([-1, 1], np.sqrt([0.936, 0.936 - 3 * g])).ravel()
    assert [each.kind for each in diagram.bifurcations] == ["hopf"] * 4
    expected = np.sort((v + 0.7) / 0.8 - v + v**3 / 3)
    assert [each.value for each in diagram.bifurcations] == pytest.approx(expected, abs=1e-9)


def test_critical_curve_traces_what_it_can_and_calls_the_rest():
    calls = []

    def circle(model):
        calls.append(model)
        radius = jax.lax.fori_loop(0, 1, lambda _, x: x + model.at**2, model.mu**2)
        return {"zero": radius - 0.25, "also": model.at}

    def plain(model):
        return float(model.mu) ** 2 + float(model.at) ** 2 - 0.25

    for function in (circle, plain):
        [curve] = phase.critical_curve(function, Fork(), {"mu": (-1, 1), "at": (-1, 1)}).branches
        np.testing.assert_allclose(np.hypot(curve["mu"], curve["at"]), 0.5, atol=1e-8)
    assert len(calls) == 1


def test_a_probe_exactly_at_a_hopf_point_starts_no_branch(tmp_path):
    """The Brusselator's Hopf point is at B = 1 + A^2. An .ode file's names have no case."""
    text = "par A=1, B=1.5\nx'=A-(B+1)*x+x^2*y\ny'=B*x-x^2*y\ninit x=1.2, y=1\ndone\n"
    (tmp_path / "b.ode").write_text(text)
    diagram = jn.phase.branches(jn.load_ode(tmp_path / "b.ode"), {"B": (1, 4)})
    [cycles] = [branch for branch in diagram.branches if branch.kind == "cycles"]
    assert cycles["B"].min() == pytest.approx(2, abs=1e-3)
    assert cycles["period"].min() == pytest.approx(2 * np.pi, rel=1e-3)


def test_a_period_doubling_just_beside_a_fold_is_found():
    diagram = phase.branches(models.HodgkinHuxley(), {"current": (7, 10)})
    kinds = [point.kind for point in diagram.bifurcations]
    assert kinds == ["fold of cycles", *["period doubling"] * 2, "fold of cycles", "hopf"]
    doubling, fold = diagram.bifurcations[2:4]
    assert 0 < fold.value - doubling.value < 1e-5
    [branch] = [each for each in diagram.branches if doubling.value in each["current"]]
    cycle = branch.cycle(int(np.flatnonzero(branch["current"] == doubling.value)[0]))
    cell = models.HodgkinHuxley(current=doubling.value)
    slopes = jax.jit(jax.jacfwd(lambda y: cell.drift(0.0, y)))
    rates = jax.jit(lambda y: cell.drift(0.0, y))

    def moves(t, x):
        return np.append(rates(x[:4]), np.asarray(slopes(x[:4])) @ x[4:].reshape(4, 4))

    # The cycle is very unstable, so each eighth starts on it again.
    monodromy, eighth = np.eye(4), (0, float(cycle.period) / 8)
    for start in np.asarray(cycle.state(np.arange(8) / 8)):
        end = solve_ivp(
            moves, eighth, np.append(start, np.eye(4)), "DOP853", rtol=1e-11, atol=1e-13
        )
        monodromy = end.y[4:, -1].reshape(4, 4) @ monodromy
    assert np.abs(np.linalg.eigvals(monodromy) + 1).min() < 0.01


def test_a_diagram_has_the_models_units():
    diagram = phase.branches(models.HodgkinHuxley(), {"current": (0, 5)}, cycles=False)
    units = models.HodgkinHuxley.units
    assert diagram.to_xarray()["v"].attrs == {"units": "mV"}
    [ax] = jn.plot.bifurcation_diagram(diagram).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"current ({units['current']})", "v (mV)")


class Logistic(jn.Model):
    """It rests at r = 0 and at r = mu, which is no rate where mu is negative."""

    variables = ("r",)
    bounds = {"r": (0, None)}
    mu: float = 0.5

    def drift(self, t, y):
        return y * (self.mu - y)

    def initial_state(self):
        return jnp.ones(1)


def test_equilibria_outside_the_bounds_are_left_out():
    diagram = phase.branches(Logistic(), {"mu": (-1, 1)}, cycles=False)
    assert [each["r"].min() > -1e-7 for each in diagram.branches] == [True, True]
    assert "it leaves the model's bounds" in {end for b in diagram.branches for end in b.ends}
    [point] = diagram.bifurcations
    assert (point.kind, point.value) == ("branch point", pytest.approx(0, abs=1e-6))


class Following(Logistic):
    bounds = {"r": (0, 1)}

    def drift(self, t, y):
        return self.mu - y


@pytest.mark.parametrize("ends", [(-1, 2), (-1, 5)])
def test_a_branch_runs_once_from_bound_to_bound(ends):
    [branch] = phase.branches(Following(), {"mu": ends}, cycles=False).branches
    np.testing.assert_allclose(branch["mu"][[0, -1]], [0, 1], atol=1e-4)


def test_a_branch_that_turns_back_prints_how_far_it_goes():
    columns = {"a": np.array([0.0, 0.125, 0.0]), "bifurcation": np.full(3, "")}
    assert repr(phase.Branch("hopf", ("x", "y"), columns)).endswith("(y), and out to 0.125")
