"""Whatever the engine rewrites must give what plain jitted JAX gives."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.numpy import cos, cosh, exp, expm1, floor, log, sin, sqrt, tanh

import jaxneuro as jn
from jaxneuro.ensemble.steps.lanes import Lanes
from tests.crossing.draws import FIRST_ROUND, ROUNDS, draws
from tests.crossing.expressions import enclosure, expression, extreme_arguments, in_jax, merged

DTYPES = ["float32", "float64"]
LAYOUTS = ["unrolled", "whole"]
SEEDS = range(FIRST_ROUND, FIRST_ROUND + ROUNDS)


def rewritten(function, p, y, layout="unrolled"):
    """`function(p, y)` for each column of y. A p without an axis is shared by the members."""
    varying, shared = (p, None) if jnp.ndim(p) else (None, p)
    return Lanes(varying, shared, y.shape[-1], True, layout == "unrolled", True).map(function)(y)


def plain(function, p, y):
    return jax.vmap(function, (-1 if jnp.ndim(p) else None, -1), -1)(p, y)


def both(function, p, y, layout="unrolled"):
    ours = jax.jit(lambda p, y: rewritten(function, p, y, layout))(p, y)
    return jax.device_get((ours, jax.jit(lambda p, y: plain(function, p, y))(p, y)))


def is_within(value, low, high):
    return (low <= value) & (value <= high) | np.isnan(value) & np.isnan(low)


@pytest.mark.parametrize(
    "draw", draws({"dtype": DTYPES, "layout": LAYOUTS, "p": ["swept", "shared"]}), ids=str
)
def test_random_expressions_at_extreme_arguments(draw):
    random, (dtype, layout, sharing) = np.random.default_rng(draw.seed), draw.features.values()
    nodes = [expression(random, 1 + number % 3) for number in range(45)]
    x, y, p = (extreme_arguments(random, dtype, 1024) for _ in range(3))
    y, p = (np.where(random.random(1024) < 0.15, x, each) for each in (y, p))
    p = p if sharing == "swept" else np.asarray(random.choice([49, -0.3, 3]), dtype)

    def evaluate(p, state):
        return [in_jax(node, {"x": state[0], "y": state[1], "p": p}) for node in nodes]

    judged = []
    for node, ours, theirs in zip(nodes, *both(evaluate, p, np.stack([x, y]), layout), strict=True):
        assert ours.dtype == theirs.dtype
        with np.errstate(all="ignore"):
            names = {"x": x, "y": y, "p": p}
            low, high, unknown = enclosure(node, names, dtype)
            *other, untold = enclosure(merged(node), names, dtype)
            is_right, is_usual = (
                is_within(value, low, high) | is_within(value, *other) for value in (ours, theirs)
            )
            # XLA has more algebra, as |x| for sqrt(x x), which can get round an overflow.
            is_right |= ~is_usual & (np.isfinite(ours) == np.isfinite(theirs))
            is_right |= unknown | untold
            is_vague = ~is_usual | unknown | untold | (high - low > 1e-3 * np.abs(high))
            judged.append(np.mean(~is_vague))
        at = np.argmin(is_right)
        assert is_right.all(), (
            f"{node} at x={x[at]!r}, y={y[at]!r}, p={np.resize(p, 1024)[at]!r} "
            f"is {ours[at]!r}; JAX gives {theirs[at]!r}"
        )
    assert np.mean(judged) > 0.8


# Each must hold for every x but NaN.
BOUNDS = {
    "cos": lambda x: ~(jnp.abs(cos(x)) > 1),
    "sin": lambda x: ~(jnp.abs(sin(x)) > 1),
    "cosh": lambda x: cosh(x) >= 1,
    "tanh": lambda x: (jnp.abs(tanh(x)) <= 1) & (tanh(-x) == -tanh(x)),
    "exp": lambda x: (exp(x) >= 0) & jnp.where(x > 0, exp(x) >= 1, exp(x) <= 1),
    "expm1": lambda x: (expm1(x) >= -1) & (jnp.sign(expm1(x)) == jnp.sign(x)),
    "log": lambda x: jnp.sign(log(jnp.abs(x))) == jnp.sign(jnp.abs(x) - 1),
}
# Each must lie in [0, 1] or be NaN. Nothing here is compared inside the engine, which would notice.
SHARES = {
    "sigmoid": lambda p, x: jax.nn.sigmoid(x),
    "1 / (1 + e)": lambda p, x: 1 / (1 + exp(x)),
    "e / (1 + e)": lambda p, x: exp(x) / (1 + exp(x)),
    "3 / (3 + e)": lambda p, x: 3 / (3 + exp(x)),
    "p - p / (1 + e)": lambda p, x: (p - p / (1 + exp(x))) * 2.0**-6,
    "(e - 1) / (e + 1)": lambda p, x: jnp.abs((exp(x) - 1) / (exp(x) + 1)),
    "a share to a power": lambda p, x: jax.nn.sigmoid(x) ** (p / 20),
    "1 / cosh": lambda p, x: 1 / cosh(x),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_bounds_hold_exactly(dtype, seed):
    x = extreme_arguments(np.random.default_rng(seed), dtype, 200_000)
    x = x[~np.isnan(x)]

    def evaluate(p, x):
        return {n: f(x) for n, f in BOUNDS.items()}, {n: f(p, x) for n, f in SHARES.items()}

    holds, shares = jax.jit(lambda p, x: rewritten(evaluate, p, x))(np.asarray(49, dtype), x)
    holds |= {name: ~((share < 0) | (share > 1)) for name, share in shares.items()}
    assert {name: x[~np.asarray(ok)][:3] for name, ok in holds.items() if not ok.all()} == {}


WHOLE = np.arange(1.0, 200)
NOT_FINITE = [np.inf, -np.inf, np.nan, 1.0]
SPARSE = np.array([[1.0, 0, 0], [0, 0, 2], [0, 0, 0]])
# A function of p and x, and the values of x, which are those of p too.
EXACT = {
    "at zero": (
        lambda p, x: [f(x) for f in (cos, cosh, exp, jax.nn.sigmoid, lambda x: 1 / (1 + exp(x)))],
        [0.0, -0.0, 1e-30, -1e-30],
    ),
    "signed zeros": (lambda p, x: [1 / f(x) for f in (sin, tanh, expm1)] + [x**-3.0], [0.0, -0.0]),
    "peaks": (lambda p, x: [sin(x + np.pi / 2), cos(x)], [0.0, np.pi, -np.pi, 2 * np.pi]),
    "saturation": (lambda p, x: [tanh(x), expm1(x), 3 / (1 + exp(x))], [-800.0, 800.0]),
    "quotients": (lambda p, x: [floor(x / p), sqrt(1 - x / p), x / p >= 1], WHOLE),
    "inside a call": (lambda p, x: jnp.round(jax.jit(jnp.divide)(x, 2 * p) * 3), WHOLE),
    "powers": (lambda p, x: [floor(2**x), sqrt(x**p - p**x), (x * x) ** 0.5 == x], WHOLE[:20]),
    "logarithms": (lambda p, x: floor(log(x) / log(p)), WHOLE[1:]),
    "cancelling": (lambda p, x: 1 - exp(x * jnp.finfo(x.dtype).eps), WHOLE / 7 - 14.1),
    "times zero": (lambda p, x: [0 * x, x - x, *(np.zeros(2, x.dtype) * x)], NOT_FINITE),
    "a sparse matrix": (lambda p, x: SPARSE @ jnp.array([x, 1, 2], x.dtype), NOT_FINITE),
    "special powers": (
        lambda p, x: [
            x ** (0 * jnp.isnan(p) + jnp.array(y, x.dtype)) for y in (*NOT_FINITE, 0.5, -3)
        ],
        [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan],
    ),
    "integer exponents": (lambda p, x: x ** jnp.array([3, 0, -1, 2]), [0.0, 1.0, -1.0, np.inf]),
    "constants": (
        lambda p, x: lax.convert_element_type(np.array([1e30, np.nan, -2.7]), "int32") + (x > 0),
        [1.0, -1.0],
    ),
}


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # JAX's own folding.
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_exact_results_stay_exact(dtype, layout):
    x = np.array([np.resize(values, len(WHOLE)) for _, values in EXACT.values()], dtype)

    def evaluate(p, x):
        return [function(p[row], x[row]) for row, (function, _) in enumerate(EXACT.values())]

    for name, *found in zip(EXACT, *both(evaluate, x, x, layout), strict=True):
        np.testing.assert_array_equal(*found, err_msg=name)


def random_move(random, dtype):
    """A rearrangement of a 3 x 4 array, with indices on both sides of its ends."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    index, start = random.integers(-6, 7, 3), random.integers(-5, 6, 2).tolist()
    distinct = random.permutation(7)[:2]  # Which of two writes to one place wins is undefined.
    mode, axis, fill = pick("clip", "fill", "drop"), pick(0, 1), pick(None, 0, 1, 1, 2)
    fill = None if fill is None else np.asarray(fill).astype(dtype).item()
    update = pick("min", "max", *["add", "add", "multiply"] * (dtype != "bool"))
    padding = [(*random.integers(-1, 3, 2).tolist(), pick(0, 1)) for _ in range(2)]
    style, function = pick("edge", "wrap", "reflect", "constant"), pick(jnp.square, jnp.abs)
    matrix = random.choice([0, 0, 1, 2], (2, 3)).astype(dtype)
    reduction = pick(jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.any, jnp.all, jnp.cumsum, jnp.argmax)
    return [
        lambda a: a.at[index].get(mode=mode, fill_value=fill),
        lambda a: a.at[index, index[::-1]].get(mode="fill", fill_value=fill),
        lambda a: jnp.take(a, index, axis, mode="wrap"),
        lambda a: jnp.take(a, np.array([1, 7]), axis, fill_value=fill),
        lambda a: a.at[distinct].set(a[:2] * a[1:], mode="drop"),
        lambda a: getattr(a.at[index], update)(a, mode=mode),
        lambda a: a.at[start[0] % 3].apply(function),
        lambda a: a.ravel()[jnp.argmax(a[0]) + index],
        lambda a: lax.pad(a, a[0, 0], padding),
        lambda a: jnp.pad(a, ((1, 2), (0, 3)), style),
        lambda a: lax.dynamic_slice(a, start, (2, 2)),
        lambda a: lax.dynamic_update_slice(a, a[1:, :2], start),
        lambda a: jnp.roll(a, start[0], axis)[::-1, 1::2].T.reshape(-1),
        lambda a: lax.reshape(a, (2, 6), (1, 0)),
        lambda a: jnp.tile(jnp.stack(jnp.split(a, 2, 1), axis), (2, 1, 1)),
        lambda a: jnp.concatenate([jnp.stack(jnp.unstack(a, axis=axis), axis), a[:0]]),
        lambda a: jnp.broadcast_to(a[:, None, :1], (2, 3, 2, 2)),
        lambda a: jnp.where(np.eye(3, 4, dtype=bool), a, jnp.triu(a, 1)),
        lambda a: reduction(a, axis=axis),
        lambda a: matrix @ a,
        lambda a: a @ a.T,
    ]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("dtype", "layout"),
    [*itertools.product(["float32", "int8", "bool"], ["unrolled"]), ("float64", "whole")],
)
def test_random_moves_of_every_type(dtype, layout, seed):
    random = np.random.default_rng([seed, *dtype.encode()])
    moves = random_move(random, dtype)
    y = random.integers(-4, 5, (3, 4, 32)).astype(dtype)  # Their sums and products are exact.
    if dtype in DTYPES:
        y = np.where(random.random(y.shape) < 0.04, random.choice(NOT_FINITE, y.shape), y)

    found = both(lambda p, a: [move(a) for move in moves], 0.0, y.astype(dtype), layout)
    for move, ours, theirs in zip(moves, *found, strict=True):
        place = f"line {move.__code__.co_firstlineno}"
        np.testing.assert_array_equal(ours, theirs, err_msg=place, strict=True)


@jax.custom_jvp
def surrogate_step(x):
    return jnp.where(x > 0, 1.0, 0.0)


surrogate_step.defjvp(lambda x, dx: (surrogate_step(*x), dx[0] / (1 + x[0] ** 2)))


@pytest.mark.parametrize("derivative", [jax.grad, jax.hessian])
def test_derivatives_are_those_of_the_model_as_written(derivative):
    y = jnp.array([[0.0, 0.4, -2.0], [1.0, 0.3, 2.5]])

    def total(evaluate, p):
        def rate(q, y):  # It closes over p, as a stepper does over its clock.
            smooth = cos(y[0] * q) + sin(y[0] * p) + tanh(y[0] * q) + y[1] ** q + log(y[1] * p)
            return smooth + cosh(q * y[1]) / (1 + exp(p * y[0])) + surrogate_step(q * y[1])

        return evaluate(rate, p, y).sum()

    ours = jax.jit(derivative(jax.jit(lambda p: total(rewritten, p))))(0.7)
    np.testing.assert_allclose(ours, jax.jit(derivative(lambda p: total(plain, p)))(0.7), 1e-13)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_run_keeps_bounds_and_reaches_the_largest_floats(dtype):
    class Probe(jn.Model):
        variables = ("x", "root", "ratio", "current")

        def drift(self, t, y):
            e = exp(y[0])
            return jnp.array([0, sqrt(1 - cos(y[0])), e / (1 + e), y[0] * (1 - e / 4) / (1 + e)])

        def initial_state(self):
            return jnp.zeros(4)

    top = np.log(float(np.finfo(dtype).max))
    x = np.array([0, 39.25, top - 6.5], dtype).astype(float)
    run = jn.simulate(Probe(), 1, dt=1, method="euler", over={"initial.x": x}, dtype=dtype)
    expected = [x, np.sqrt(1 - np.cos(x)), [0.5, 1, 1], [0, -x[1] / 4, -x[2] / 4]]
    np.testing.assert_allclose(run.final_state.T, expected, rtol=1e-5)
    assert (run.final_state[:, 2] <= 1).all()
