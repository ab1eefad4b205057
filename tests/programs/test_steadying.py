"""Derivatives through overflow and underflow, against differences in decimals of 480 digits."""

import decimal
import math
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from jaxneuro.core.checks import checked
from jaxneuro.programs import Switched, steadied

pytestmark = pytest.mark.usefixtures("unoptimised")
D = decimal.Decimal
EXACT = types.SimpleNamespace(
    number=D,
    exp=D.exp,
    log=D.ln,
    sqrt=D.sqrt,
    log1p=lambda x: (1 + x).ln(),
    expm1=lambda x: x.exp() - 1,
    cosh=lambda x: (x.exp() + (-x).exp()) / 2,
    sinh=lambda x: (x.exp() - (-x).exp()) / 2,
    tanh=lambda x: 2 / (1 + (-2 * min(x, D(5000))).exp()) - 1,
    sigmoid=lambda x: 1 / (1 + (-x).exp()),
    softplus=lambda x: (1 + x.exp()).ln(),
    where=lambda flag, a, b: D(a if flag else b),
    maximum=lambda a, b: D(max(a, b)),
    minimum=lambda a, b: D(min(a, b)),
    array=np.array,
    each_exp=lambda x: np.array([each.exp() for each in x]),
)
TRACED = types.SimpleNamespace(
    **{name: getattr(jnp, name) for name in vars(EXACT) if hasattr(jnp, name)}
    | {"number": float, "sigmoid": jax.nn.sigmoid, "softplus": jax.nn.softplus, "each_exp": jnp.exp}
)
WIDE = (-900.0, -400.0, -45.0, 0.7, 45.0, 400.0, 900.0)
SIZES = (1e-60, 1e-20, 0.3, 2.0, 1e20)
CASES = {
    "sigmoid": (lambda m, x: 1 / (1 + m.exp(x)), WIDE),
    "root of it": (lambda m, x: (1 / (1 + m.exp(-x))) ** m.number(1 / 80), WIDE),
    "negative power": (lambda m, x: (1 + m.exp(x)) ** m.number(-0.01) + (2 + m.exp(x)) ** -2, WIDE),
    "root of JAX's": (lambda m, x: m.sigmoid(x) ** m.number(0.01), WIDE),
    "root of softplus": (lambda m, x: m.softplus(x) ** m.number(0.01), WIDE),
    "root of tanh": (lambda m, x: (3 - 3 * m.tanh(x / 2)) ** m.number(0.01), WIDE),
    "sqrt": (lambda m, x: m.sqrt(m.exp(-x * x / 700)), WIDE),
    "varying power": (lambda m, x: (1 + m.exp(x)) ** (1 / x), WIDE),
    "rate": (lambda m, x: x / (m.exp(x) - 1) + x / m.expm1(-x), WIDE),
    "hyperbolic": (lambda m, x: m.sinh(x) / m.cosh(x - 1) * x + 1 / m.cosh(x), WIDE),
    "softmax": (lambda m, x: x * m.exp(x) / m.each_exp(m.array([x, x + 1, -x])).sum(), WIDE),
    "logarithms": (lambda m, x: m.log(1 + m.exp(x)) + m.log1p(m.exp(-x)) * 3, WIDE),
    "branch": (lambda m, x: m.where(x < 1, m.exp(x), x) + m.minimum(m.exp(x), 5), WIDE),
    "levelling": (lambda m, x: x * m.tanh(m.exp(x)), WIDE),
    "rectified": (lambda m, x: m.sqrt(m.maximum(x, 0)) + m.sqrt((x < 0) * -x), WIDE),
    "Hill": (lambda m, x: x**40 / (m.number(1e-6) ** 40 + x**40), (0.0, 1.1e-6, 0.9e-6, 1e20)),
    "inverse Hill": (lambda m, x: x / (1 + (2 / x) ** m.number(30.5)), SIZES),
    "small divisor": (lambda m, x: x * m.number(1e-200) / ((1 + x * x) * m.number(1e-200)), WIDE),
}  # fmt: skip


def exact_derivatives(formula, x):
    with decimal.localcontext(prec=480):
        h = D(abs(x) or 1e-20) * D("1e-25")
        a, b, c = (formula(EXACT, D(x) + k * h) for k in (-1, 0, 1))
        return float(b), float((c - a) / (2 * h)), float((c - 2 * b + a) / h**2)


@pytest.mark.parametrize("name", CASES)
def test_two_derivatives_are_right_in_both_modes(name):
    formula, points = CASES[name]

    def function(x):
        return steadied(lambda x: formula(TRACED, x), x)

    def both_ways(x):
        modes = jax.jacfwd, jax.grad
        return [
            [mode(function)(x), other(mode(function))(x)] for mode, other in (modes, modes[::-1])
        ]

    found = np.array(jax.jit(jax.vmap(both_ways))(np.array(points)))
    for x, slopes in zip(points, np.moveaxis(found, 2, 0), strict=True):
        value, *expected = exact_derivatives(formula, x)
        for order in (0, 1):  # Terms of the value's own size may cancel.
            rounding = 1e-12 * abs(value) / min(abs(x) or 1, 1) ** (order + 1) + 1e-280
            np.testing.assert_allclose(slopes[:, order], expected[order], 1e-9, rounding, err_msg=x)


def steep(x, width=80.0):
    return (1 / (1 + jnp.exp((6 - x) * width))) ** (1 / width)


def test_values_stay_as_they_were_unless_exact_ones_are_asked_for():
    x = jnp.linspace(-5, 7, 25)
    value, _ = jax.jvp(lambda x: steadied(steep, x), (x,), (x,))
    np.testing.assert_array_equal(value, steep(x))
    assert value[0] == 0
    assert steadied(steep, x, exact=True)[0] == pytest.approx(math.exp(-11), rel=1e-12)


def test_single_precision_and_closed_over_values():
    def scaled(shift):
        return steadied(lambda x: steep(x + shift), jnp.float32(0))

    slope = jax.grad(scaled)(jnp.float32(1))
    assert slope.dtype == jnp.float32 and slope == pytest.approx(math.exp(-5), rel=1e-5)


def test_switches_are_still_found_and_held():
    def function(x):
        return steadied(lambda x: jnp.where(steep(x) > 0.5, 0.0, steep(x)), x)

    switched = Switched(function, 0.0)
    assert switched.count == 1
    slopes = jax.jit(jax.jacrev(lambda x: [switched(np.array([-1]), x), *switched.levels(x)[0]]))(
        0.0
    )
    np.testing.assert_allclose(slopes, math.exp(-6))


FILE = "par a=100\ns={}\nx'=x-y-x*(x^2+y^2)+a*s\ny'=y+x-y*(x^2+y^2)\naux r=s\ninit x=1\ndone\n"


def test_a_file_behaves_like_its_simplified_form(tmp_path):
    def results(formula):
        (path := tmp_path / "cell.ode").write_text(FILE.format(formula))
        model = jn.load_ode(path)

        def end(a):
            return jn.simulate(jn.replace(model, a=a), 4.0, dt=0.1, record="r")["r"][-1]

        cycle = jn.limit_cycle(model)
        return cycle.period, jn.phase_response(cycle)(0.3)[0], jax.jit(jax.jacfwd(end))(100.0)

    found = results("(1/(1+exp((6-x)*80)))^(1/80)")
    np.testing.assert_allclose(found, results("exp(x-6)"), rtol=1e-7)


@pytest.mark.parametrize("cell", [jn.models.WangBuzsaki(), jn.models.MiddletonCell()])
def test_built_in_rates_need_no_help(cell):
    dynamics = checked(cell)
    states = np.tile(dynamics.initial_state(), (5, 1))
    states[:, 0] = -2000, -500, 0, 500, 2000

    def slopes(y):
        own = jax.jacrev(dynamics.drift, 1)(0.0, y)
        return own, jax.jacrev(lambda y: steadied(lambda y: dynamics.drift(0.0, y), y))(y)

    np.testing.assert_allclose(*jax.jit(jax.vmap(slopes))(states), 1e-9, 1e-12, equal_nan=False)
