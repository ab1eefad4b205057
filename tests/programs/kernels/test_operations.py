"""Every elementwise primitive that the kernel has, against plain JAX, at extreme arguments."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.ad_checkpoint import checkpoint_name

from jaxneuro.programs import Unsupported
from jaxneuro.programs.kernels.scalars.algebra import ELEMENTWISE
from tests.crossing.expressions import extreme_arguments
from tests.programs.kernels.running import both, by_kernel

TYPES = "bool int8 int32 int64 uint8 uint32 uint64 float32 float64".split()


def unary(names):
    return {n: lambda a, b, n=n: getattr(lax, n)(a) for n in names.split() if hasattr(lax, n)}


def binary(names):
    return {name: getattr(lax, name) for name in names.split()}


def rank(name):
    return getattr(jax.extend.core.primitives, f"{name}_p").bind


EXACT_ON_ALL = binary("eq ne lt le gt ge max min") | {
    "select_n": lambda a, b: lax.select_n(a > b, a, b),
    "three choices": lambda a, b: lax.select_n((a > b) + (a >= b).astype("int32"), a, b, a),
    "copy": lambda a, b: jnp.copy(lax.stop_gradient(checkpoint_name(a, "a"))),
    **{f"to {t}": lambda a, b, t=t: lax.convert_element_type(a, t) for t in TYPES},
}
EXACT_ON_NUMBERS = binary("add sub mul div rem") | unary("neg sign square")
EXACT_ON_NUMBERS["bits"] = lambda a, b: lax.bitcast_convert_type(a, f"uint{8 * a.itemsize}")
EXACT_ON_NUMBERS["clamp"] = lambda a, b: lax.clamp(b, a, jnp.ones_like(a))
ON_BITS = binary("bitwise_and bitwise_or bitwise_xor") | unary("bitwise_not")
ON_INTEGERS = binary("shift_left shift_right_arithmetic shift_right_logical")
ON_INTEGERS["cube"] = lambda a, b: a**3
EXACT_ON_FLOATS = unary("abs ceil floor is_finite sqrt round") | {
    "to even": lambda a, b: jnp.round(a),
    "below": lambda a, b: a - b < 0,
    "not below": lambda a, b: a - b >= 0,
    "add_any": lambda a, b: jax.extend.core.primitives.add_jaxvals_p.bind(a, b),
    **{name: rank(name) for name in ("eq_to", "le_to", "lt_to")},
}
ROUNDED = unary("exp exp2 expm1 log log1p sinh cosh tanh logistic rsqrt") | binary("pow")
ROUNDED["integer_pow"] = lambda a, b: a**-3
ROUNDED["slope of tanh"] = lambda a, b: jax.grad(jnp.tanh)(a / (1 + jnp.abs(a)))
ROUNDED["polynomial"] = lambda a, b: jnp.polyval(jnp.array([2, 3, 5], a.dtype), jnp.abs(a))
ROUNDED |= {
    n: lambda a, b, n=n: getattr(lax, n)(a, a, jnp.abs(b))
    for n in ("fma", "fmuladd")
    if hasattr(lax, n)
}
ANGULAR = unary("sin cos sinpi cospi")
FROM_C = unary("acos acosh asin asinh atan atanh cbrt erf erfc lgamma log2 tan") | binary("atan2")
COARSE_IN_XLA = ("atanh", "lgamma", "log1p")  # `test_elementary` holds our log1p to NumPy's.


def exact_operations(dtype):
    kind = np.dtype(dtype).kind
    return {
        "b": EXACT_ON_ALL | ON_BITS,
        "i": EXACT_ON_ALL | ON_BITS | EXACT_ON_NUMBERS | ON_INTEGERS | unary("abs"),
        "u": EXACT_ON_ALL | ON_BITS | EXACT_ON_NUMBERS | ON_INTEGERS,
        "f": EXACT_ON_ALL | EXACT_ON_NUMBERS | EXACT_ON_FLOATS,
    }[kind]


def arguments(dtype, count=2048):
    random, kind = np.random.default_rng([*dtype.encode()]), np.dtype(dtype).kind

    def draw():
        if kind == "f":
            return extreme_arguments(random, dtype, count)
        if kind == "b":
            return random.random(count) < 0.5
        limits = np.iinfo(dtype)
        anything = random.integers(limits.min, limits.max, count, dtype, endpoint=True)
        special = np.array([limits.min, limits.max, 0, 1, limits.bits - 1, limits.bits], dtype)
        pools = [
            anything,
            random.choice(special, count),
            random.integers(-3, 9, count).astype(dtype),
        ]
        return np.choose(random.integers(3, size=count), pools)

    return draw(), draw()


def each(operations):
    # Both are the state's, since a division by a parameter may be one by its reciprocal.
    return lambda _, y: {name: f(y[0], y[1]) for name, f in operations.items()}


@pytest.mark.parametrize("layout", ["unrolled", "gpu"])
@pytest.mark.parametrize("dtype", TYPES)
def test_exact_operations_give_the_same_values(dtype, layout):
    y = np.stack(arguments(dtype))
    ours, theirs = both(each(exact_operations(dtype)), 0.0, y, layout)
    for name in ours:
        judged = np.ones(y.shape[1], bool)
        if name == "rem" and y.dtype.kind == "f":
            with np.errstate(all="ignore"):
                judged = ~(np.abs(y[0] / y[1]) > 2.0**52) | (layout != "gpu") | (y[1] == 0)
            judged &= ~(np.abs(theirs[name]) < np.finfo(dtype).tiny) | (theirs[name] == 0)
        assert ours[name].dtype == theirs[name].dtype
        np.testing.assert_array_equal(ours[name][judged], theirs[name][judged], err_msg=name)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_threshold_that_is_a_parameter_is_compared_as_its_difference_is(dtype):
    ends = np.array([-np.inf, -np.finfo(dtype).max, -1, 0, 1, np.finfo(dtype).max, np.inf, np.nan])
    p, x = (each.ravel().astype(dtype) for each in np.meshgrid(ends, ends))
    np.testing.assert_array_equal(*both(lambda p, x: [x - p < 0, x - p >= 0], p, x))


@pytest.mark.parametrize("layout", ["unrolled", "gpu"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_functions_are_as_accurate_as_their_arguments(dtype, layout):
    (a, b), kind = arguments(dtype), np.finfo(dtype)
    operations = ROUNDED | ANGULAR | (FROM_C if layout != "gpu" else {})
    ours = by_kernel(each(operations), 0.0, np.stack([a, b]), layout)
    # JAX in float64, at arguments a few roundings to either side.
    shifts = np.array([[1, 1], [1 - 8 * kind.eps] * 2, [1 + 8 * kind.eps] * 2])
    around = np.stack([a, b]).astype(float) * shifts[:, :, None]
    reference = jax.jit(jax.vmap(jax.vmap(functools.partial(each(operations), 0.0), -1)))(around)
    for name, values in jax.device_get(reference).items():
        with np.errstate(all="ignore"):
            exact, allowed = (
                values[0].astype(dtype),
                np.nanmax(np.abs(values - values[0]), 0, initial=0),
            )
            # A power, and XLA's cube root, are the exponential of a logarithm.
            roundings = 16 + np.nan_to_num(np.abs(np.log(np.abs(exact)))) * (
                name in ("pow", "cbrt")
            )
            allowed += roundings * kind.eps * np.abs(exact)
            allowed += 8 * kind.tiny + 64 * kind.eps * (name in COARSE_IN_XLA)
            is_right = (np.abs(ours[name] - exact) <= allowed) | (ours[name] == exact)
            is_right |= np.isnan(exact) & np.isnan(ours[name])
            is_right |= (name in ANGULAR) & (np.abs(a) > 1e7) & np.isfinite(ours[name])
        at = np.argmin(is_right)
        assert is_right.all(), (
            f"{name}({a[at]!r}, {b[at]!r}) is {ours[name][at]!r}, not {exact[at]!r}"
        )


def test_no_primitive_is_left_out():
    def names(jaxpr):
        inner = (name for each in jax.extend.core.subjaxprs(jaxpr) for name in names(each))
        return {equation.primitive.name for equation in jaxpr.eqns} | set(inner)

    tables = {dtype: exact_operations(dtype) for dtype in ("int32", "float64")}
    tables["float64"] = tables["float64"] | ROUNDED | ANGULAR | FROM_C
    tried = set()
    for dtype, operations in tables.items():
        tried |= names(jax.make_jaxpr(each(operations))(0.0, np.ones(2, dtype)).jaxpr)
    known = {getattr(each, "name", "") for each in vars(jax.extend.core.primitives).values()}
    assert (ELEMENTWISE & known) - tried == set()


def test_a_gpu_is_refused_what_only_the_c_library_has():
    with pytest.raises(Unsupported, match="GPU's kernel has no atan2"):
        by_kernel(jnp.arctan2, 1.0, np.ones(4), "gpu")
