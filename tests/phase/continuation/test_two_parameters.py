import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro import models, phase


def test_morris_lecar_agrees_with_auto():
    # From AUTO-07p 0.9.2, with ISW=2 from each fold and Hopf point in the current, at tolerances
    # of 1e-7. It takes derivatives by differences, which blurs its Bautin point by 1e-4.
    cell = models.MorrisLecar(g_Ca=4.0, v3=12.0, v4=17.4, phi=0.23)
    diagram = phase.bifurcation_curves(cell, {"current": (-50, 300), "v3": (-5, 30)})
    found = {each.kind: (each.value, each.at["v3"]) for each in diagram.bifurcations}
    assert [each.kind for each in diagram.bifurcations] == ["bogdanov-takens", "cusp", "bautin"]
    assert found["bogdanov-takens"] == pytest.approx((44.8814762, 4.9273005), abs=1e-6)
    assert found["cusp"] == pytest.approx((47.8686011, 4.2912990), abs=1e-6)
    assert found["bautin"] == pytest.approx((90.23480, 8.334370), abs=2e-4)
    ends = {
        kind: np.concatenate(
            [np.c_[b["current"], b["v3"]][[0, -1]] for b in diagram.branches if b.kind == kind]
        )
        for kind in ("fold", "hopf")
    }
    for kind, end in [
        ("fold", (37.1451546, 30)),
        ("fold", (-50, 16.6856398)),
        ("hopf", (-50, 18.6580918)),
        ("hopf", (276.984636, -5)),
    ]:
        assert abs(ends[kind] - end).max(axis=1).min() < 1e-5
    legend = jn.plot.bifurcation_diagram(diagram).axes[0].get_legend()
    assert {"folds", "subcritical hopf points", "cusp"} < {x.get_text() for x in legend.get_texts()}
    assert diagram.to_xarray().sizes["point"] == sum(map(len, diagram.branches))


class Ring(jn.Model):
    """Hopf points on the unit circle of (a, b), with the coefficient b / 2.

    It has a protocol, a frozen variable, a conserved sum and an angle.
    """

    variables = ("x", "y", "closed", "open", "frozen", "angle")
    circular = {"angle": 2 * np.pi}
    a: float = 0.0
    b: float = 0.3

    def drift(self, t, state):
        x, y, closed, opened, frozen, angle = state
        rate = self.a**2 + self.b**2 - closed - opened + self.b * (x**2 + y**2)
        omega, flux = jnp.where(t > 5, frozen, 1.0), (1 + x**2) * closed - opened
        turning = -jnp.sin(angle)
        return jnp.array([rate * x - omega * y, rate * y + omega * x, -flux, flux, 0.0, turning])

    def initial_state(self):
        return jnp.array([0.0, 0.0, 0.7, 0.3, 4.0, 0.1])


def test_closed_curves_of_a_model_as_authors_write_them():
    within = {"a": (-1.5, 1.5), "b": (-1.5, 1.5)}
    diagram = phase.bifurcation_curves(Ring(), within, at_time=10)
    assert sorted(abs(each["angle"][0]) for each in diagram.branches) == pytest.approx([0, np.pi])
    for curve in diagram.branches:
        assert curve.ends[1] == "it closes on itself"
        np.testing.assert_allclose(np.hypot(curve["a"], curve["b"]), 1, atol=1e-9)
        np.testing.assert_allclose(curve["frequency"], 4 / (2 * np.pi))
        np.testing.assert_allclose(curve["lyapunov_coefficient"], curve["b"] / 2, atol=1e-9)
    assert [each.kind for each in diagram.bifurcations] == ["bautin"] * 4
    assert [each.value for each in diagram.bifurcations] == pytest.approx([-1, -1, 1, 1])


def test_a_protocol_that_does_not_show_at_rest_is_refused():
    with pytest.raises(jn.ComputationError, match=r"branches failed.*t = 5.*at_time"):
        phase.branches(Ring(), {"a": (0, 1.5)})
