"""One draw of features as a call of the phase functions, and what it should give."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxneuro as jn
from tests.crossing.phase_models import ADDED_NOISE, RANGES, build
from tests.crossing.phase_questions import QUESTIONS
from tests.crossing.phase_reference import Exact

ORDERS = {"value": 0, "forward": 1, "reverse": 1, "second": 2}
STENCILS = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
MEMBERS = np.array([1.0, 1.03125])


class Case:
    """One parameter is the input, so that the others have no derivative, not even zero."""

    def __init__(self, draw):
        vars(self).update(draw.features)
        random, self.dtype = np.random.default_rng(draw.seed), np.dtype(self.precision).type
        ranges = RANGES[self.dynamics]
        self.values = {name: self.dtype(random.uniform(*ranges[name])) for name in ranges}
        self.name = str(random.choice([name for name in ranges if name != "capacitance"]))
        self.input = self.values[self.name]
        self.inner = (jax.jacfwd, jax.jacrev)[random.integers(2)]
        options = QUESTIONS[self.function]
        self.kind = options[random.integers(len(options))]
        self.question = self.kind(self.exact(self.input), random, self.dtype)

    def exact(self, x):
        return Exact(self.dynamics, self.addition, self.values | {self.name: x})

    def cycle(self, x, drive):
        model = build(self.dynamics, self.addition, self.values | {self.name: x}, drive)
        is_noisy = self.function == "noise"
        return jn.limit_cycle(jn.models.Noisy(model, ADDED_NOISE) if is_noisy else model)

    def compute(self, x, drive):
        if self.members == "one":
            cycle = self.cycle(x, drive)
        else:
            cycle = jax.vmap(self.cycle, (0, None))(x * MEMBERS.astype(self.dtype), drive)
        return cycle.period, *self.question.ask(cycle)

    def answer(self, x):
        def one(x):
            exact = self.exact(x)
            return exact.period, *self.question.answer(exact)

        return one(x) if self.members == "one" else stacked([one(each) for each in x * MEMBERS])

    def called(self):
        """A function of the stimulus's amplitude."""
        x, function = (
            jnp.asarray(self.input),
            {
                "value": self.compute,
                "forward": jax.jacfwd(self.compute),
                "reverse": jax.jacrev(self.compute),
                "second": jax.jacfwd(self.inner(self.compute)),
            }[self.derivative],
        )
        if self.call == "vmap":
            x, function = x * MEMBERS[::-1].astype(self.dtype), jax.vmap(function, (0, None))
        return functools.partial(jax.jit(function) if self.call == "jit" else function, x)

    def expected(self):
        """The values, and the sizes beside which an error is judged."""
        x, order = float(self.input), ORDERS[self.derivative]

        def derivative(x):
            step = 3e-3 * x
            around = stacked([self.answer(x + k * step) for k in range(-2, 3)])
            return [np.tensordot(STENCILS[order], each, 1) / step**order for each in around]

        sizes = [np.abs(each).max() / x**order for each in self.answer(x)]
        function = derivative if order else self.answer
        if self.call == "vmap":
            return stacked([function(each) for each in x * MEMBERS[::-1]]), sizes
        return function(x), sizes


def stacked(rows):
    return [np.stack(column) for column in zip(*rows, strict=True)]


def check_a_drive_is_refused(case, call):
    if case.members == "one" and case.call == "plain":
        with pytest.raises(jn.ComputationError, match="needs an autonomous model"):
            call(0.2)
    else:
        assert np.isnan(call(0.2)[0]).all()


def check(draw):
    case = Case(draw)
    call = case.called()
    if case.function == "asymptotic" and case.derivative == "second":
        with pytest.raises(jn.InputError, match="first derivatives only; phase_tensors gives more"):
            call(0.0)
        return
    tolerance = 1e-6 * 10 ** ORDERS[case.derivative]
    for found, expected, size in zip(call(0.0), *case.expected(), strict=True):
        np.testing.assert_allclose(
            found,
            expected,
            rtol=tolerance,
            atol=tolerance * size,
            equal_nan=False,
            err_msg=f"{case.kind.__name__}, with {case.name} as the input",
        )
    if case.addition == "stimulus":
        check_a_drive_is_refused(case, call)
