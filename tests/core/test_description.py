"""What is read from a user's class, however its members are given."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.core import changes, checks, description
from jaxneuro.core.abilities import HasBounds, HasCapacitance, HasReset
from jaxneuro.core.dynamics import Dynamics
from jaxneuro.models import LIF, StuartLandau
from tests.toys import Decay

pytestmark = pytest.mark.usefixtures("unoptimised")


class Ramp(jn.Model):
    variables = ("x",)

    def drift(self, t, y):
        return jnp.ones(1)

    def initial_state(self):
        return jnp.zeros(1)


def test_a_parameter_is_no_method_whatever_its_name():
    class Named(Ramp):
        threshold: float = 1.0
        reset: float = 0.0
        diffusion: float = 0.1
        capacitance: float = 2.0

    assert Dynamics.of(Named()).description.abilities == {HasCapacitance}


def test_a_users_private_helper_is_never_taken_for_a_hook():
    class Private(LIF):
        def _spikes(self):
            pytest.fail("it was called")

        _layout = _noise_count = _after_step = _coords = _describe = _spikes

    ours, plain = (jn.simulate(m, 9.0, record=jn.records.Rate()) for m in (Private(), LIF()))
    assert ours["spike_count"] == plain["spike_count"] > 0


def test_members_that_are_forwarded_dynamically_count():
    class Forwarding(Ramp):
        cell: jn.Model

        def __getattr__(self, name):
            if name in ("threshold", "reset"):
                return getattr(self.cell, name)
            raise AttributeError(name)

    assert Dynamics.of(Forwarding(LIF())).has(HasReset)


def test_bounds_follow_a_swept_parameter():
    class Capped(Ramp):
        top: float = 1.0

        @property
        def bounds(self):
            return {"x": (None, self.top)}

    assert Dynamics.of(Capped()).has(HasBounds)
    run = jn.simulate(Capped(), 3.0, dt=0.5, over={"top": [1.0, 2.0]})
    np.testing.assert_allclose(run.final_state[:, 0], [1, 2])


@pytest.mark.parametrize(
    "call",
    [
        lambda: jn.simulate(
            LIF(), 1.0, record=[jn.records.Spikes(), "v"], over={"current": [2, 3]}
        ),
        lambda: jn.phase_response(jn.limit_cycle(StuartLandau()))(0.5),
    ],
    ids=["simulate", "phase"],
)
def test_a_call_reads_its_model_once(call, monkeypatch):
    reads = []
    monkeypatch.setattr(
        "jaxneuro.core.dynamics.describe", lambda m: reads.append(m) or description.describe(m)
    )
    call()
    assert len(reads) == 1


def test_programs_of_old_edits_are_dropped_in_the_end(monkeypatch):
    cleared = []
    monkeypatch.setattr(changes, "_MAX_VERSIONS", 3)
    monkeypatch.setattr(changes.jax, "clear_caches", lambda: cleared.append(factor))

    class Edited(Decay):
        def drift(self, t, y):
            return factor * y

    for factor in (1.0, 2.0, 1.0, 3.0, 4.0, 5.0):  # noqa: B007
        checks.checked(Edited())
    assert cleared == [4.0]


def test_a_snapshot_follows_a_model_that_is_put_into_it():
    snapshot = jn.records.Snapshot(LIF(), jnp.zeros(()), jnp.array([3.0]))
    assert eqx.tree_at(lambda each: each.model, snapshot, Ramp())["x"] == snapshot["v"] == 3
