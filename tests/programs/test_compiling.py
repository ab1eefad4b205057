"""XLA ignores the name of a pass that it does not have, so each option is tried for its effect."""

import jax
import jax.numpy as jnp
import pytest

from jaxneuro.programs import compiling


def compiled(jit, size, monkeypatch):
    """The text of a small loop, with the options that `jit` hands to JAX."""

    def loop(x):
        return jax.lax.fori_loop(0, 9, lambda _, y: jnp.sin(y) * 2 + jnp.cos(x), x)

    def text_of(function, compiler_options=None):
        lowered = jax.jit(function, compiler_options=compiler_options).lower
        return lambda x: lowered(x).compile().as_text()

    monkeypatch.setattr(compiling.eqx, "filter_jit", text_of)
    return jit(loop)(jnp.ones(size))


def test_a_tuned_loop_keeps_to_one_core(monkeypatch):
    if "outer_dimension_partitions" not in compiled(compiling.lean_jit, 10**6, monkeypatch):
        pytest.skip("XLA splits no kernel on this machine")
    assert "outer_dimension_partitions" not in compiled(compiling.tuned_jit, 10**6, monkeypatch)


def test_an_option_that_xla_lacks_is_left_out():
    jitted = compiling._jit_with({"xla_cpu_no_such_option": True}, jnp.negative)
    assert jitted(jnp.ones(())) == -1
