"""Random expressions, and an enclosure of what floats may make of them.

The enclosure is interval arithmetic in long doubles. Each operation widens it by the roundings that
it is allowed, so it is wide exactly where an expression is ill-conditioned.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

# By name: the function in JAX and in NumPy, and the roundings allowed in arguments and in result.
UNARY = {
    name: (getattr(jnp, name), getattr(np, name), before, after)
    for name, before, after in [
        *[("exp", 8, 4), ("expm1", 8, 8), ("cosh", 2, 8), ("tanh", 2, 8), ("log", 0, 4)],
        *[("sin", 1, 4), ("cos", 1, 4), ("sqrt", 0, 1), ("abs", 0, 0), ("negative", 0, 0)],
        ("floor", 0, 0),
    ]
} | {"sigmoid": (jax.nn.sigmoid, lambda x: 1 / (1 + np.exp(-x)), 2, 8)}
BINARY = {
    name: (getattr(jnp, name), getattr(np, name), 0, after)
    for name, after in [("add", 1), ("subtract", 1), ("multiply", 1), ("divide", 8), ("power", 8)]
}
OPERATIONS = UNARY | BINARY
CONSTANTS = (0.0, 1.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, 0.1, 40.0)


def expression(random, depth):
    """Nested tuples of names, with the shapes that the engine looks for made likely."""

    def pick(choices):
        return list(choices)[random.integers(len(choices))]

    if depth == 0:
        return pick(["x", "x", "y", "p"])
    a, b = (expression(random, random.integers(depth)) for _ in range(2))
    constant, name = pick(CONSTANTS), pick(BINARY)
    return pick(
        [
            *[(pick(UNARY), a)] * 4,
            *[(name, a, b), (name, a, a), (name, a, constant), (name, constant, a)],
            ("divide", b, (pick(["add", "subtract"]), 1.0, ("exp", a))),
            ("divide", ("exp", a), ("add", ("exp", a), constant)),
            (name, ("exp", a), pick([("exp", b), b])),
            ("log", pick([("exp", a), ("power", a, b)])),
            ("divide", a, "p"),
        ]
    )


def in_jax(node, names):
    if not isinstance(node, tuple):
        return names.get(node, node)
    return OPERATIONS[node[0]][0](*(in_jax(part, names) for part in node[1:]))


def extreme_arguments(random, dtype, count):
    """Ordinary numbers, mixed with every size and with the neighbours of each special place."""
    kind = np.finfo(dtype)
    top, bottom = np.log(kind.max), np.log(kind.tiny)
    special = [0.0, np.inf, np.nan, 1, 2, 3, 49, 0.5, np.pi, np.pi / 2, 8 * kind.tiny, kind.max / 8]
    pools = [
        random.normal(0, 3, count),
        random.normal(0, 30, count),
        random.choice(special, count),
        np.exp(random.uniform(bottom + 2, top - 2, count)),
        np.exp(random.uniform(np.log(kind.eps) - 2, 0, count)),
        random.choice([top, bottom, top / 2], count) + random.normal(0, 1.5, count),
        random.choice([1, 40, np.pi], count) * (1 + kind.eps * random.integers(-4, 5, count)),
    ]
    chosen = np.choose(random.integers(len(pools), size=count), pools)
    return (chosen * random.choice([-1, 1], count)).astype(dtype)


def merged(node):
    """With exponentials combined by their arguments, as some versions of XLA do."""
    match node if isinstance(node, str | float) else (node[0], *map(merged, node[1:])):
        case ("add", a, 0.0) | ("add", 0.0, a) | ("multiply", a, 1.0) | ("multiply", 1.0, a):
            return a  # So that exp(x) / (exp(x) + 0) is 1, as it is without the 0.
        case ("log", ("exp", a)):
            return a
        case ("multiply" | "divide" as name, ("exp", a), ("exp", b)):
            return "exp", ("add" if name == "multiply" else "subtract", a, b)
        case ("power", ("exp", a), b):
            return "exp", ("multiply", a, b)
        case other:
            return other


def enclosure(node, names, dtype):
    """The least and greatest result, and where nothing can be said, as at a pole."""
    if not isinstance(node, tuple):
        value = np.asarray(names.get(node, node), dtype).astype(np.longdouble)
        return value, value, np.False_
    name, kind = node[0], np.finfo(dtype)
    _, function, before, after = OPERATIONS[name]
    parts = [enclosure(part, names, dtype) for part in node[1:]]
    ends = [_widened(low, high, before * kind.eps) for low, high, _ in parts]
    unknown = sum(part[2] for part in parts) > 0
    if name in ("add", "subtract"):  # A product that is fused with the sum does not overflow.
        ends = [
            (np.minimum(low, kind.max), np.maximum(high, -kind.max))
            if isinstance(part, tuple)
            else (low, high)
            for part, (low, high) in zip(node[1:], ends, strict=True)
        ]
    if name == "power":  # As exp(y log x), it has roundings in the exponent's size.
        slack = np.where(np.isfinite(parts[1][0]) & (parts[0][0] != 0), 10 * kind.eps, 0)
        ends[1] = _widened(*ends[1], slack * (np.abs(parts[0][0]) != 1))
        unknown = unknown | (ends[0][0] <= 0) & (ends[1][0] < ends[1][1])
    # Between these points each function is monotonic, but for the sine and the cosine.
    points = [(low, high, np.where(low * high < 0, 0, low)) for low, high in ends]
    values = np.stack(np.broadcast_arrays(*itertools.starmap(function, itertools.product(*points))))
    unknown = unknown | (np.isnan(values).any(0) != np.isnan(values).all(0))
    low, high = _widened(values.min(0), values.max(0), after * kind.eps)
    if name == "exp":
        low, high = (np.where((ends[0][0] == 0) & (ends[0][1] == 0), 1, e) for e in (low, high))
    if name in ("sin", "cos"):
        bulge = (ends[0][1] - ends[0][0]) ** 2
        low, high = np.maximum(low - bulge, -1), np.minimum(high + bulge, 1)
    if name == "divide":
        unknown = unknown | _straddles_zero(*ends[1])
        # A reciprocal may underflow first.
        lost = np.maximum(*map(np.abs, ends[1])) > 0.5 / kind.tiny
        unknown = unknown | lost & (np.isinf(ends[0][0]) | np.isinf(ends[0][1]))
        low, high = np.where(lost & (low > 0), 0, low), np.where(lost & (high < 0), -0.0, high)
    if name == "power":
        unknown = unknown | _straddles_zero(*ends[0])
    return (*_in_range(low, high, kind), unknown)


def _straddles_zero(low, high):
    return (low <= 0) & (high >= 0) & (low < high)


def _widened(low, high, share):
    share = np.longdouble(1) * share
    return low * (1 - share * np.sign(low)), high * (1 + share * np.sign(high))


def _in_range(low, high, kind):
    """XLA flushes what is too small to be a normal float, except inside a fused operation."""
    low, high = (np.where(np.abs(end) > kind.max, end * np.inf, end) for end in (low, high))
    low, high = (np.where(np.abs(end) < kind.tiny * kind.eps, end * 0, end) for end in (low, high))
    is_small = np.abs(low) < kind.tiny, np.abs(high) < kind.tiny
    return np.where(is_small[0] & (low > 0), 0, low), np.where(is_small[1] & (high < 0), -0.0, high)
