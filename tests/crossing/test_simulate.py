"""Every two features of `simulate` together, against NumPy and SciPy.

A new feature joins by a value in `AXES`, its equations in `drawn_cells` and `plain_solvers`, and
any refusal in `refusals`.
"""

import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from tests.crossing.drawn_cells import DT, EDGES, brownian_increments, draw_setup, measure
from tests.crossing.draws import draws
from tests.crossing.plain_solvers import Reference

KINDS = ("smooth", "reset", "switch", "stimulus", "noise", "network", "refractory", "delay")
KINDS += ("circle",)
AXES = {
    "stepping": ("fixed", "adaptive", "stiff"),
    "kind": KINDS,
    "with": KINDS,
    "members": ("one", "many"),
    "call": ("plain", "jit", "vmap", "forward", "reverse", "second"),
    "dtype": ("float32", "float64"),
}
COSTS = {"second": 4, "reverse": 2.5, "forward": 1.7, "stiff": 2.2, "adaptive": 1.3, "reset": 2.2}
COSTS |= {"refractory": 2.5}
COSTS |= dict.fromkeys(("switch", "stimulus", "network"), 1.3)
ORDERS = {"forward": 1, "reverse": 1, "second": 2}
# The step of the differences, and the points in units of it with their weights, for each order.
STENCILS = {
    0: (0.0, {0: 1.0}),
    1: (1e-5, {-1: -0.5, 0: 0.0, 1: 0.5}),
    2: (5e-4, {-1: 1.0, 0: -2.0, 1: 1.0}),
}
# Shares of the largest entry, by order of derivative.
TOLERANCES = {"float64": (1e-7, 1e-4, 2e-3), "float32": (2e-3, 1e-2, 3e-2)}
BESIDE = 0.05  # The other point of a `vmap`.


@dataclasses.dataclass(frozen=True, eq=False)
class Line:
    """A run as a function of one number, which moves all of its parameters at once."""

    setup: object
    direction: dict
    dtype: str
    engine: str = "auto"

    def parameters(self, x):
        values = self.setup.values
        return values | {name: values[name] + x * slope for name, slope in self.direction.items()}

    def __call__(self, x):
        return measure(self.setup, self.parameters(x), self.dtype, self.engine)

    def references(self, x):
        members = zip(self.setup.gains, brownian_increments(self.setup), strict=True)
        return [Reference(self.setup, self.parameters(x), *member) for member in members]

    def changed(self, **settings):
        return dataclasses.replace(self, setup=dataclasses.replace(self.setup, **settings))

    def without(self, names):
        direction = {name: slope for name, slope in self.direction.items() if name not in names}
        return dataclasses.replace(self, direction=direction)


def refusals(line, order):
    """The lines that must be refused, each with the cure to be named; and the line once cured."""
    refused = []

    def cure(words, cured):
        refused.append((line, words))
        return cured

    if line.setup.noise and not line.setup.dt:
        line = cure("give dt", line.changed(dt=DT))
        if line.setup.method.startswith(("kvaerno", "rodas")):
            cure("use 'euler', 'heun' or 'rk4'", None)
        line = line.changed(method="heun")
    if order and line.setup.delay:
        line = cure("take differences", line.changed(delay=None))
    if line.setup.switch == "jump" and (order == 2 or (order and line.setup.dt)):
        line = cure("use a steep sigmoid", line.changed(switch="smoothed"))
    if order == 2 and line.setup.dt and line.setup.stimulus in ("step", "pulses"):
        line = cure("use a smooth stimulus", line.without(EDGES))
    if order == 2 and line.setup.switch == "kink":
        line = cure("use jax.nn.softplus", line.changed(switch="smoothed"))
    return refused, line


def expectation(line, order, points):
    """The reference's derivative at each point; None if a spike is about to pass another event."""
    step, weights = STENCILS[order]
    expected = []
    for x in points:
        runs = {shift: line.references(x + shift * step) for shift in weights}
        for same in zip(*runs.values(), strict=True):
            is_clear = same[0].clearance() > 2e-3 or not line.setup.locate
            if not is_clear or any(each.pattern() != same[0].pattern() for each in same):
                return None
        values = {shift: np.array([run.measures for run in runs[shift]]) for shift in runs}
        if order:  # Differences fail where a spike barely reaches its threshold.
            bend, rise = values[1] - 2 * values[0] + values[-1], values[1] - values[-1]
            if np.nanmax(np.abs(bend)) > 0.01 * np.nanmax(np.abs(rise)):
                return None
        expected.append(sum(weights[s] * values[s] for s in weights) / step**order)
    return np.array(expected)


def transformed(line, call, weights=1.0):
    def total(x):
        return jnp.where(weights != 0, weights * line(x), 0).sum()

    return {
        "plain": lambda x: line(float(x[0]))[None],
        "jit": lambda x: jax.jit(line)(x[0])[None],
        "vmap": jax.vmap(line),
        "forward": lambda x: jax.jacfwd(line)(x[0])[None],
        "reverse": lambda x: jax.grad(total)(x[0]),
        "second": lambda x: jax.hessian(total)(x[0]),
    }[call]


def drawn_line(features, order, random):
    kinds = {features["kind"], features["with"]}
    setup = draw_setup(kinds, features["stepping"], features["members"], order == 0, random)
    direction = {
        name: value * random.uniform(-0.5, 0.5, np.shape(value))
        for name, value in setup.values.items()
    }
    return Line(setup, direction, features["dtype"])


@pytest.mark.filterwarnings("ignore:.*a spike on that very level")
@pytest.mark.parametrize("draw", draws(AXES, COSTS), ids=str)
def test_it_is_right_or_refused_with_the_cure(draw):
    call, random = draw.features["call"], np.random.default_rng(draw.seed)
    order, points = ORDERS.get(call, 0), np.array([0.0, BESIDE] if call == "vmap" else [0.0])
    for _ in range(20):
        refused, line = refusals(drawn_line(draw.features, order, random), order)
        if (expected := expectation(line, order, points)) is not None:
            break
    assert expected is not None

    for attempt, cure in refused:
        with pytest.raises((jn.InputError, jn.JaxneuroWarning), match=re.escape(cure)):
            jax.eval_shape(transformed(attempt, call if order else "jit"), points)

    weights = np.where(np.isnan(expected[0]), 0, random.uniform(0.5, 1, expected[0].shape))
    allowed = TOLERANCES[line.dtype][order] * np.nanmax(np.abs(expected))
    if call in ("reverse", "second"):
        expected = np.nansum(weights * expected)
    for engine in ["auto"] if order else ["kernel", "xla"]:  # A derivative is XLA's either way.
        function = transformed(dataclasses.replace(line, engine=engine), call, weights)
        if order:  # These programs take far longer to optimise than to run.
            function = jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})
        found = np.asarray(function(points))
        if call == "forward":  # The mean of no intervals is NaN, and has no derivative.
            found = np.where(np.isnan(expected), np.nan, found)
        np.testing.assert_allclose(found, expected, 0, allowed, err_msg=f"{engine}: {line.setup}")
