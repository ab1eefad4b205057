"""The kernel must give what plain jitted JAX gives."""

import itertools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.numpy import cos, cosh, exp, expm1, floor, log, sin, sqrt, tanh

import jaxneuro as jn
from tests.crossing.array_programs import Program, Updates
from tests.crossing.draws import FIRST_ROUND, ROUNDS, draws
from tests.crossing.expressions import enclosure, expression, extreme_arguments, in_jax, merged
from tests.programs.kernels.running import both, by_kernel

DTYPES = ["float32", "float64"]
LAYOUTS = ["unrolled", "alone"]
SEEDS = range(FIRST_ROUND, FIRST_ROUND + ROUNDS)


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

    holds, shares = by_kernel(evaluate, np.asarray(49, dtype), x)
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
    style = pick("edge", "wrap", "reflect", "constant")
    matrix = random.choice([0, 0, 1, 2], (2, 3)).astype(dtype)
    reduction = pick(jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.any, jnp.all, jnp.cumsum, jnp.argmax)
    return [
        lambda a: a.at[index].get(mode=mode, fill_value=fill),
        lambda a: a.at[index, index[::-1]].get(mode="fill", fill_value=fill),
        lambda a: jnp.take(a, index, axis, mode="wrap"),
        lambda a: jnp.take(a, np.array([1, 7]), axis, fill_value=fill),
        lambda a: a.at[distinct].set(a[:2] * a[1:], mode="drop"),
        lambda a: getattr(a.at[index], update)(a, mode=mode),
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
    [
        *itertools.product(["float32", "int8", "bool"], ["unrolled"]),
        ("float64", "loops"),
        ("int8", "alone"),
    ],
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


@pytest.mark.parametrize("number", range(int(os.environ.get("CROSSING_PROGRAMS", "12"))))
@pytest.mark.parametrize("seed", SEEDS)
def test_random_programs_on_arrays(seed, number):
    random = np.random.default_rng([seed, number])
    dtype, layout = (
        random.choice(["float32", "float64", "int32"]),
        ["loops", "alone", "gpu"][number % 3],
    )
    y = random.integers(-4, 5, (60, 7)).astype(dtype)
    if dtype in DTYPES:
        y[:, 4:] = np.where(
            random.random((60, 3)) < 0.1, random.choice(NOT_FINITE, (60, 3)), y[:, 4:]
        )
    p = np.asarray(random.integers(-2, 3, (7,) * (number % 2)), dtype)
    for place, found in enumerate(
        zip(*both(Program([seed, number], 8), p, y, layout), strict=True)
    ):
        np.testing.assert_array_equal(*found, err_msg=f"result {place}", strict=True)


@pytest.mark.parametrize("number", range(8))
@pytest.mark.parametrize("seed", SEEDS)
def test_random_updates_in_place(seed, number):
    y = np.random.default_rng([seed, number]).integers(11, size=(60, 5)).astype(float)
    layout = ["alone", "loops", "gpu", "alone"][number % 4]
    np.testing.assert_array_equal(*both(Updates([seed, number]), np.asarray(2.0), y, layout))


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
