"""No GPU is needed to see that the programs lower for one and never call back to the host."""

import re

import jax
import pytest

import jaxneuro as jn
from jaxneuro import models, records

pair = models.plastic_pair


def run(model, **options):
    return jn.simulate(model, 10, **options).final_state


PROGRAMS = {
    "ode": lambda x: run(models.HodgkinHuxley(x)),
    "sde": lambda x: run(models.NoisyMorrisLecar(x), dt=0.1, trials=4),
    "plastic": lambda x: run(pair(amplitude=x), dt=0.1, discard=2, record=records.Desync()),
    "reset": lambda x: run(models.LIF(x), dt=0.1, record=records.Spikes()),
    "prc": lambda x: jn.phase_response(jn.limit_cycle(models.MorrisLecar(x)))(0.5),
}


def host_calls(function):
    export = jax.export.export(jax.jit(function), platforms=["cuda"])
    text = export(1.0).mlir_module()
    assert "stablehlo.while" in text
    return re.findall(r"callback|lapack|stablehlo\.(?:send|recv|infeed|outfeed)", text)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_lowers_for_cuda(name):
    assert host_calls(PROGRAMS[name]) == []


def test_a_callback_would_be_noticed():
    def chatty(x):
        return jax.lax.fori_loop(0, 3, lambda i, y: (jax.debug.print("{}", y), y)[1], x)

    with pytest.raises(ValueError, match="backend cpu is different"):
        host_calls(chatty)
