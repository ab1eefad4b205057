"""Each kind of chance in an .ode file, with each way to run it, against its mean and variance."""

import numpy as np
import pytest

import jaxneuro as jn
from tests.crossing.draws import draws

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*a random number is drawn"),
    pytest.mark.usefixtures("unoptimised"),
]

AXES = {
    "chance": ("formula", "markov", "events", "map"),
    "form": ("bare", "network"),
    "engine": ("kernel", "xla"),
    "call": ("whole", "continued"),
    "dtype": ("float64", "float32"),
}
TRIALS, RATES = 3000, np.array([0.5, 1.0])
# Eight steps of 1/2, or four of a map. Each has the mean and variance of x at the end.
FILES = {
    "formula": ("x'=a*ran(1)\n@ meth=modeuler,dt=.5", lambda a: (2 * a, a * a / 12)),
    "markov": (
        "markov x 2\n{0} {a*heav(t-2.75)/2}\n{0} {0}\ny'=x\n@ meth=euler,dt=.5",
        lambda a: (1 - (1 - a / 4) ** 3, (1 - (1 - a / 4) ** 3) * (1 - a / 4) ** 3),
    ),
    "events": (
        "x'=0\nwait'=-1\nglobal 0 t {wait=-ln(ran(1))/a}\n"
        "global -1 wait {x=x+1;wait=-ln(ran(1))/a}\n@ meth=euler,dt=.5",
        lambda a: (4 * a, 4 * a),
    ),
    "map": ("x(t+1)=x/2+normal(t,a)", lambda a: (4.25, a * a * 85 / 64)),
}


@pytest.mark.parametrize("case", draws(AXES), ids=str)
def test_it_has_its_distribution(tmp_path, case):
    features, (text, moments) = case.features, FILES[case.features["chance"]]
    (tmp_path / "cell.ode").write_text(f"par a=1\n{text}\n")
    model = jn.load_ode(tmp_path / "cell.ode")
    if features["form"] == "network":
        model = jn.models.Network(model, jn.models.GapJunction(0.0), jn.models.pair())
    options = {"over": {"a": RATES}, "trials": TRIALS, "seed": case.seed, "record": "x"}
    options |= {name: features[name] for name in ("engine", "dtype")}
    run = jn.simulate(model, 4, **options)
    if features["call"] == "continued":
        again = jn.simulate(model, 4, initial=jn.simulate(model, 2, **options), **options)
        np.testing.assert_array_equal(again["x"][:, :, -1], run["x"][:, :, -1])
    ends = np.asarray(run["x"][:, :, -1], float).reshape(len(RATES), TRIALS, -1)
    for rate, cells in zip(RATES, ends, strict=True):
        mean, variance = moments(rate)
        np.testing.assert_allclose(cells.mean(axis=0), mean, 0, 4.5 * np.sqrt(variance / TRIALS))
        np.testing.assert_allclose(cells.var(axis=0), variance, 0.14)
    shared = np.corrcoef(ends.transpose(0, 2, 1).reshape(-1, TRIALS))
    assert abs(shared - np.eye(len(shared))).max() < 4.5 / np.sqrt(TRIALS)
