"""Declaring variables on a circle."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.core.checks import checked
from jaxneuro.core.dynamics import Dynamics
from jaxneuro.models import GapJunction, Network, Noisy, OrnsteinUhlenbeck, Populations, pair

pytestmark = pytest.mark.usefixtures("unoptimised")


class Line(jn.Model):
    variables = ("x", "angle")

    def drift(self, t, y):
        return jnp.array([-y[0], 1.0])

    def initial_state(self):
        return jnp.zeros(2)


def declaring(circular, **more):
    return type("Rotor", (Line,), {"circular": circular, **more})()


def test_wrappers_and_networks_keep_the_circles():
    cell = declaring({"angle": 3})
    assert checked(cell).circular == {"angle": 3.0}
    wrapped = OrnsteinUhlenbeck(Noisy(cell, 0.1), 0.1, 1.0)
    np.testing.assert_array_equal(Dynamics.of(wrapped).circles, [0, 3, 0])
    network = Noisy(Network(cell, GapJunction(), pair()), 0.1)
    np.testing.assert_array_equal(Dynamics.of(network).circles, [0, 0, 3, 3])
    mixed = checked(Populations({"A": (Line(), 1), "B": (cell, 2)}))
    assert mixed.circular == {"B.angle": 3.0}
    np.testing.assert_array_equal(mixed.circles, [0, 0, 0, 0, 3, 3])


@pytest.mark.parametrize(
    ("circular", "message"),
    [
        ({"angel": 1.0}, "did you mean 'angle'"),
        ({0: 1.0}, "no variable"),
        (("angle",), "each circle's length"),
        ("angle", "each circle's length"),
        *(({"angle": bad}, "positive number") for bad in (0, -1, np.nan, True, "2pi", (0, 1))),
    ],
)
def test_a_malformed_declaration_is_refused(circular, message):
    with pytest.raises(jn.InputError, match=message):
        checked(declaring(circular))


def test_a_circle_has_no_bounds():
    with pytest.raises(jn.InputError, match="no ends"):
        checked(declaring({"angle": 1}, bounds={"angle": (0, 1)}))


def test_a_length_may_be_a_static_field_but_no_parameter():
    class Fixed(Line):
        length: float = eqx.field(default=2.0, static=True)

        @property
        def circular(self):
            return {"angle": self.length}

    class Varying(Fixed):
        length: float = 2.0

    assert checked(Fixed(5.0)).circular == {"angle": 5.0}
    with pytest.raises(jn.InputError, match="depends on a parameter"):
        checked(Varying())


@pytest.mark.parametrize("value", [True, 0.5, [1.0, 2.0], "yes", {"radius": 2.0}])
def test_a_parameter_may_be_called_circular(value):
    class Ring(Line):
        circular: object

    assert checked(Noisy(Ring(value), 0.1)).circular == {}


def test_a_length_without_a_name_is_pointed_out():
    with pytest.warns(jn.JaxneuroWarning, match="names no variable"):
        assert checked(declaring(6.28)).circular == {}
