"""The kernel's code for other processors, its cache, and the safety of its memory."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxneuro.programs import MemberProgram, Port, ptx
from jaxneuro.programs.kernels import kernel as kernel_module
from jaxneuro.programs.kernels.code import compiler, native, targets
from jaxneuro.programs.kernels.code.targets import Target
from tests.programs.kernels.running import by_jax, by_kernel, member_program

LINUX = "x86_64-unknown-linux-gnu"
# Each with the instruction that shows its widest vectors at work.
PROCESSORS = {
    "sse2": (Target(LINUX, "x86-64"), r"divpd\s+%xmm"),
    "avx2": (Target(LINUX, "haswell", "+avx2,+fma"), r"vfmadd\d+pd.*%ymm"),
    "avx512": (Target(LINUX, "skylake-avx512", "+avx512f,+avx512vl"), r"vfmadd\d+pd.*%zmm"),
    "aarch64": (Target("aarch64-unknown-linux-gnu", "neoverse-n1"), r"fmla\s+v\d+\.2d"),
    "apple": (Target("arm64-apple-darwin", "apple-m1"), r"fmla\.2d"),
}
P, Y = np.linspace(0.5, 2, 19), np.random.default_rng(0).normal(size=(3, 19))


def rate(p, y):
    gate = jnp.where(y > 0, 1 / (1 + jnp.exp(-y / p)), jnp.cosh(y))
    return gate * jnp.sin(y[y.argmax()]) + jnp.log(p)


@pytest.fixture(scope="module")
def kernel():
    return member_program(rate, P, Y).kernel((True, True))


@pytest.mark.parametrize("name", PROCESSORS)
def test_other_processors_get_their_widest_vectors(kernel, name):
    target, instruction = PROCESSORS[name]
    module = kernel.module(target, kernel.lanes(1024, target))
    text = compiler.compiled(module, target, as_text=True).decode()
    assert re.search(instruction, text)
    assert ("%zmm" in text) == (name == "avx512")
    assert not re.search(r"\b(call\w*|bl)\s+_?(exp|sin|cosh|log|fma)\b", text)


@pytest.mark.skipif(targets.host().family != "x86_64", reason="it runs x86 code")
@pytest.mark.parametrize("name", ["sse2", "masks"])
def test_code_for_other_kinds_of_x86_gives_the_same_values(name, monkeypatch):
    if name == "masks":  # AVX-512's text, which LLVM fits to this processor.
        monkeypatch.setattr(Target, "has_masks", True)
    else:
        for module in (native, kernel_module):
            monkeypatch.setattr(module, "host", lambda: Target(targets.host().triple, "x86-64"))
    np.testing.assert_allclose(by_kernel(rate, P, Y), by_jax(rate, P, Y), rtol=1e-13)


def test_the_ptx_rounds_as_the_processor_does_and_calls_nothing():
    text = ptx(member_program(rate, P, Y).kernel((True, True), for_gpu=True)).decode()
    assert ".entry run" in text and "fma.rn.f64" in text
    # Without `.rn`, the driver may fuse a product with a sum.
    assert not re.search(r"\b(call|(add|sub|mul)\.f64|\w+\.approx)", text)


def test_code_is_kept_on_disk_and_a_damaged_file_is_made_again(kernel, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNEURO_CACHE_DIR", str(tmp_path))
    made, emitted = [], compiler._emitted
    monkeypatch.setattr(compiler, "_emitted", lambda *args: made.append(1) or emitted(*args))

    def code(name="avx2"):
        return compiler.compiled(kernel.module(PROCESSORS["avx2"][0], 4), PROCESSORS[name][0])

    first = code()
    assert (code(), len(made)) == (first, 1)
    [file] = (tmp_path / "kernels").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert (code(), code(), len(made)) == (first, first, 2)
    assert code("sse2") != first
    for folder in (str(file), ""):  # One cannot be written to, and the other turns the cache off.
        monkeypatch.setenv("JAXNEURO_CACHE_DIR", folder)
        assert code() == first
    assert len(made) == 5


@pytest.mark.parametrize("lanes", [1, 4])
def test_no_index_reaches_outside_a_port(lanes):
    source, target = Port(0, np.dtype(float), False), Port(1, np.dtype(float), True)

    def visit(fuel, index):
        return target.write(fuel, index, source.read(index), True), True, source.read(index)

    program = MemberProgram(visit, [jax.ShapeDtypeStruct((), np.int64)], ports=[source, target])
    indices = np.array([-(2**63), -1, 0, 2, 3, 2**32, 2**61, 2**63 - 1])
    found, guarded = np.zeros(8), np.zeros((10, 3))
    arrays = [indices, found, np.array([9.0, 1, 2, 3, 9])[1:4], guarded[1:9]]
    program.kernel([True]).run(arrays, np.arange(8), 1, lanes)
    assert found.tolist() == [1, 1, 1, 3, 3, 3, 3, 3]
    assert np.argwhere(guarded).tolist() == [[3, 0], [4, 2]]


def test_arrays_of_the_wrong_size_are_refused(kernel):
    with pytest.raises(TypeError, match="a kernel got float64"):
        kernel.run([P, np.zeros((19, 3)), np.zeros((18, 3))], np.arange(19), 1, 4)
