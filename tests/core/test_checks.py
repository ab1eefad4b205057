"""A newcomer's mistakes get the right result, or a message with the cure."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from tests.toys import Decay


def run(**members):
    model = type("Mine", (Decay,), members)()
    return jn.simulate(model, 1.0, dt=0.01, record=[]).final_state[0]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"drift": lambda self, t, y: np.exp(y)}, r"use jax.numpy.*test_checks.py, line \d+"),
        ({"drift": lambda self, t, y: np.array([-y[0]])}, "use jax.numpy"),
        ({"drift": lambda self, t, y: jnp.array([math.exp(y[0])])}, "math.exp"),
        ({"drift": lambda self, t, y: y if y[0] > 0 else -y}, "jnp.where"),
        ({"drift": lambda self, t, y: y if self.rate > 0 else -y}, "jnp.where"),
        ({"drift": lambda self, t, y: jnp.ones(2)}, r"shape \(2,\); it must return .* \(1,\)"),
        ({"drift": lambda self, t, y: None}, "returned None"),
        ({"drift": lambda self, y: y}, "TypeError"),
        ({"drift": lambda self, t, y: y + y[1]}, "index 1"),
        ({"drift": lambda self, t, y: y + y[-2]}, "index -2"),
        ({"drift": lambda self, t, y: y.at[3].add(1.0)}, "index 3"),
        ({"drift": jn.Model.drift}, "drift is not defined"),
        ({"initial_state": lambda self: [1.0, 2.0]}, "initial_state returned"),
        ({"diffusion": lambda self, t, y: jnp.ones((2, 1))}, r"\(1, noises\)"),
        ({"threshold": lambda self, t, y: y[0]}, "needs both"),
        (
            {"threshold": lambda self, t, y: y[0] > 1, "reset": lambda self, t, y: y},
            "rises through zero",
        ),
        ({"variables": "x"}, "tuple of names"),
        ({"calculus": "stratonovitch"}, "did you mean 'stratonovich'"),
        ({"bounds": {"y": (0, 1)}}, "no variable 'y'"),
        ({"run_defaults": {"step": 0.1}}, "no run default 'step'"),
    ],
)
def test_a_mistake_is_named(members, message):
    with pytest.raises(jn.InputError, match=message):
        run(**members)


def test_lists_and_integers_stand_for_arrays_and_reals():
    final = run(drift=lambda self, t, y: [-self.rate * y[0]], initial_state=lambda self: [1])
    assert final == pytest.approx(np.exp(-1))


def test_replace_and_parameters_reach_nested_names():
    network = jn.replace(jn.models.plastic_pair(), {"synapse.g": 1}, g_K=4)
    values = jn.parameters(network)
    assert (values["synapse.g"], values["cell.g_K"], values["cell.g_Na"]) == (1, 4, 1)
    assert values["cell.g_K"].dtype == float
    with pytest.raises(jn.InputError, match=r"ambiguous.*synapse.threshold, plasticity.threshold"):
        jn.replace(network, threshold=0)


def test_a_constant_without_annotation_is_told_from_a_parameter():
    with pytest.raises(jn.InputError, match="write `k: float"):
        jn.replace(type("Mine", (Decay,), {"k": 2.0})(), k=3)


def test_only_simulate_takes_a_number_as_text():
    assert jn.simulate(Decay(), "1", dt="5e-1").t_end == 1
    with pytest.raises(jn.InputError, match="rate must be a finite number"):
        jn.measures.poisson_trains("5", t_end=1)
